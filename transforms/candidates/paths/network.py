"""From frames to the arrays that the kernels read, with what each train could do alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.candidates.paths import records
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Board
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.candidates.paths.ties import excuses_by_key, keyed_by_vehicle, ties_of
from railcliques.transforms.cliques.kernels import entry, routine
from railcliques.transforms.cliques.merge import common_states, stays_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import Array, group_offsets, offsets_of, ranges
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Touching

_FAR = NEVER // 8
"""For a limit that is not set. Sums of a few stay well below `NEVER`."""
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_CAPACITIES = schema_of(resource=pl.String, capacity=pl.Int64)


@dataclass(frozen=True)
class Situation:
    """The trains to plan, and all that binds them."""

    steps: Steps
    touching: Touching = "allow"
    obstacles: shapes.Obstacles = field(default_factory=schemas.READ_ALLOCATIONS.to_frame)
    links: shapes.StatedLinkRows = field(default_factory=schemas.READ_LINKS.to_frame)
    hold_pairs: shapes.ReadHoldPairs = field(default_factory=schemas.READ_HOLD_PAIRS.to_frame)
    pinned: Sequence[str] = ()
    shifts: Sequence[tuple[int, float]] = ((0, 0.0),)
    """Each with its cost."""
    allowances: shapes.Excused = field(default_factory=schemas.EXCUSED.to_frame)
    """Each conflict that a trusted plan has, with how long that pair may overlap there."""
    capacities: shapes.Capacities = field(default_factory=_CAPACITIES.to_frame)
    """Of the resources that hold several trains. There, each obstacle takes the room of one."""
    as_one_stay: shapes.ReadHoldPairs = field(default_factory=schemas.READ_HOLD_PAIRS.to_frame)
    """The `hold_pairs` that count once there."""
    is_plan_trusted: bool = False
    """Then the plan's order of trains is one that can run."""


class Coded(NamedTuple):
    board: Board
    """With the obstacles and the places where trains begin reserved, and no train placed."""
    trains: pl.Series
    """Their names, by number."""
    cost_unit: float
    """The kernels count costs in the smallest price that there is."""


def as_arrays(situation: Situation) -> Coded:
    steps = situation.steps.steps.with_row_index("row").with_columns(
        number=pl.col("train").rle_id().cast(pl.Int64),
        first_row=pl.col("row").min().over("train"),
        is_only_first=pl.col("is_first").sum().over("train") == 1,
        track_code=pl.col("track").rank("dense").fill_null(records.AS_PLANNED).cast(pl.Int64),
    )
    gap = gap_ms(situation.touching)  # all ends are later by this, so that no span includes its own
    holds, firm = _keyed_holds(situation, steps, gap)
    # A hold with a least length is two pieces: that much from its start, and the whole.
    least = holds.drop_nulls("least_ms")
    least = least.with_columns(until_exit="from_exit", end_ms=_START + pl.col("least_ms"))
    pieces = pl.concat([holds, least]).sort("row", maintain_order=True).with_row_index("piece")
    prices = situation.steps.step_prices.join(
        steps.select("train", "step", "row"), on=["train", "step"], maintain_order="left"
    ).with_columns(rate=pl.col("per_minute") / UNIT_MS["m"])
    shifts = pl.DataFrame(situation.shifts, {"length": pl.Int64, "cost": pl.Float64}, orient="row")
    shifts = shifts.sort("cost", pl.col("length").abs(), -pl.col("length"))
    costs = pl.concat([steps["cost"], shifts["cost"], prices["jump"], prices["rate"] * 1000])
    unit = min(costs.filter(costs > 0).unique(), default=1.0)
    ties = ties_of(situation.steps, situation.links, situation.hold_pairs, steps, pieces, gap)
    # A pair without a length may meet only as one vehicle, which its hold pairs allow.
    allowances = situation.allowances.drop_nulls("overlap_ms")
    allowances = allowances.with_columns(pl.col("end_ms", "overlap_ms") + gap)
    excuses = excuses_by_key(steps, holds, firm, situation.hold_pairs, allowances)

    firsts = steps.filter(pl.col("row") == pl.col("first_row"))
    trains = _trains(firsts, steps, ties, situation.pinned)
    next_steps = steps.select(pl.col("next_steps") + pl.col("first_row")).to_series()
    board = Board(
        trains,
        _steps(steps, pieces, prices, unit),
        next_steps.explode().drop_nulls().to_numpy().astype(np.int64),
        _filled(records.HOLD, pieces, resource="code", capacity=pl.col("capacity").fill_null(1)),
        _filled(records.PRICE, prices, rate=pl.col("rate") / unit, jump=pl.col("jump") / unit),
        _filled(records.TIE, ties, train="number", hold=pl.col("hold").fill_null(NOBODY)),
        _filled(records.EXCUSE, excuses),
        group_offsets(excuses["key"].to_numpy(), len(holds) + len(firm)),
        _filled(records.SHIFT, shifts, cost=pl.col("cost") / unit),
        *_reservations(firm, pieces["code"], pieces["code"].gather(ties["hold"].drop_nulls())),
        *records.no_runs(trains),
        **records.new_desk(trains, seed=0),
    )
    _look_ahead(board, steps["most_late_ms"].fill_null(_FAR).to_numpy(writable=True))
    return Coded(board, firsts["train"], unit)


def _keyed_holds(situation: Situation, steps: pl.DataFrame, gap: int) -> list[pl.DataFrame]:
    """The steps' holds, and the firm ones. Those of steps with one `call` may share a `key`."""
    holds = situation.steps.step_holds.join(steps, on=["train", "step"], suffix="_of_step")
    start, end = _of_plan("from_exit") + _START, _of_plan("until_exit") + _END
    holds = holds.sort("row", *schemas.STEP_HOLDS).with_columns(
        planned_start=start,
        planned_end=pl.max_horizontal(end, start + pl.col("least_ms")),
        position=pl.coalesce("call", -1 - pl.col("step")),
    )
    identity = ["train", "origin"]
    if holds["origin"].has_nulls():
        identity = ["position", *(name for name in schemas.STEP_HOLDS if name != "step")]
    holds = holds.with_row_index("key").with_columns(pl.col("key").min().over(identity))
    # A copy in another step is excused as the plan's own hold is.
    holds = holds.with_columns(pl.col("planned_start", "planned_end").min().over("key"))
    holds = holds.join(situation.capacities, on="resource", how="left", maintain_order="left")
    holds = keyed_by_vehicle(holds, situation.as_one_stay)
    obstacles = situation.obstacles.select("resource", "train", "state", "start_ms", "end_ms")
    obstacles = obstacles.filter(pl.col("resource").is_in(holds["resource"].unique().implode()))
    firm = pl.concat([obstacles.sort(pl.all()), _footholds(holds)], how="diagonal")
    firm = firm.with_row_index("key", len(holds))

    resources = pl.Enum(holds["resource"].unique().sort())
    states = pl.Enum(pl.concat([holds["state"], firm["state"]]).drop_nulls().unique().sort())
    return [
        rows.with_columns(
            pl.col("^(end_ms|least_ms)$") + gap,
            code=pl.col("resource").cast(resources).to_physical().cast(pl.Int64),
            state=pl.col("state").cast(states).to_physical().cast(pl.Int64) + 1,
        )
        for rows in (_with_one_state(holds), firm)
    ]


def _of_plan(at_exit: str) -> pl.Expr:
    return pl.when(at_exit).then("planned_exit_ms").otherwise("planned_entry_ms")


def _with_one_state(holds: pl.DataFrame) -> pl.DataFrame:
    """Holds of one train that touch become one allocation, which has no state if theirs differ."""
    own = ["train", "resource"]
    mixed = holds.filter(pl.col("state").n_unique().over(own) > 1).drop_nulls("planned_start")
    _, stay = stays_by(mixed.select(*own, start_ms="planned_start", end_ms="planned_end"), *own)
    loses_state = common_states(mixed["state"], stay).ne_missing(mixed["state"])
    merging = mixed.filter(loses_state).select(pl.struct(own))
    is_merging = pl.struct(own).is_in(merging.to_series().implode())
    return holds.with_columns(state=pl.when(~is_merging).then("state"))


def _footholds(holds: pl.DataFrame) -> pl.DataFrame:
    """What a train holds in any run, because it must be on its only first step by some time."""
    first = holds.filter("is_first", "until_exit", ~pl.col("from_exit"), "is_only_first")
    # Where trains are counted or linked, a firm copy would stand in its own vehicle's way.
    first = first.filter(pl.col("hold").is_null(), pl.col("capacity").is_null())
    earliest, latest = pl.col("earliest_entry_ms"), pl.col("latest_entry_ms")
    ready = pl.max_horizontal(earliest + pl.col("least_ms_of_step"), "earliest_exit_ms")
    return first.select(
        "resource", "train", "state", "number", start_ms=latest + _START, end_ms=ready + _END
    ).filter(_END > _START)


def _trains(
    firsts: pl.DataFrame, steps: pl.DataFrame, ties: pl.DataFrame, pinned: Sequence[str]
) -> Array:
    return _filled(
        records.TRAIN,
        firsts,
        weight="weight" if "weight" in steps else 1.0,
        grain=pl.col("grain_ms").fill_null(1),
        **_ranges("step", steps["number"], len(firsts)),
        **_ranges("tie", ties["number"], len(firsts)),
        is_fixed=pl.col("train").is_in(pl.Series(pinned, dtype=pl.String).implode()),
    )


def _steps(steps: pl.DataFrame, pieces: pl.DataFrame, prices: pl.DataFrame, unit: float) -> Array:
    ways = offsets_of(steps["next_steps"].list.len().to_numpy())
    return _filled(
        records.STEP,
        steps,
        earliest_entry=pl.col("earliest_entry_ms").fill_null(-_FAR),
        latest_entry=pl.col("latest_entry_ms").fill_null(_FAR),
        earliest_exit=pl.col("earliest_exit_ms").fill_null(-_FAR),
        latest_exit=pl.lit(_FAR),
        is_planned=pl.col("planned_entry_ms").is_not_null(),
        planned_entry=pl.col("planned_entry_ms").forward_fill(),
        planned_exit=pl.col("planned_exit_ms").forward_fill(),
        cost=pl.col("cost") / unit,
        call=pl.col("call").fill_null(NOBODY),
        track="track_code",
        first_next=ways[:-1],
        stop_next=ways[1:],
        **_ranges("hold", pieces["row"], len(steps)),
        **_ranges("price", prices["row"], len(steps)),
    )


def _reservations(firm: pl.DataFrame, *to_come: pl.Series) -> tuple[Array, Array, Array]:
    """As a `Board` has them, with a free slot for each code of a resource that is `to_come`."""
    first_slot = offsets_of(np.bincount(pl.concat([firm["code"], *to_come])))
    counts = np.bincount(firm["code"], minlength=len(first_slot))
    reservations = np.zeros(first_slot[-1], records.RESERVATION)
    reservations[ranges(first_slot, counts)] = _filled(
        records.RESERVATION,
        firm.sort("code", "start_ms", maintain_order=True),
        reach=_END.cum_max().over("code"),
        is_firm=True,
        **dict.fromkeys(("train", "partner"), pl.col("number").fill_null(NOBODY)),
        **dict.fromkeys(("start_event", "end_event"), NOBODY),
    )
    return reservations, first_slot, first_slot + counts


def _ranges(name: str, owners: pl.Series, owner_count: int) -> dict[str, Array]:
    offsets = group_offsets(owners.to_numpy(), owner_count)
    return {f"first_{name}": offsets[:-1], f"stop_{name}": offsets[1:]}


def _filled(record: np.dtype, rows: pl.DataFrame, **computed: Any) -> Array:
    """Each field is computed, or the column of that name, with or without `_ms`; or else 0."""
    filled, rows = np.zeros(len(rows), record), rows.with_columns(**computed)
    for name in record.names or ():
        if (column := name if name in rows else f"{name}_ms") in rows:
            filled[name] = rows[column].fill_null(0).to_numpy()
    return filled


@entry
def _look_ahead(board: Board, most_late: Array) -> None:
    """Fill in each step's outlook, and let it be entered at most `most_late[step]` too late."""
    steps = board.steps
    for here in steps:
        here.soonest = here.earliest_entry if here.is_first else NEVER
    for at in range(len(steps)):
        here = steps[at]
        here.latest_entry = min(here.latest_entry, here.soonest + most_late[at])
        ready = max(here.soonest + here.least, here.earliest_exit)
        for way in board.next_steps[here.first_next : here.stop_next]:
            steps[way].soonest = min(steps[way].soonest, max(ready, steps[way].earliest_entry))
            steps[way].depth = max(steps[way].depth, here.depth + 1)
    for here in steps[::-1]:
        # First a bound that lies below those of all the next steps, and then its own prices.
        ways = board.next_steps[here.first_next : here.stop_next]
        here.horizon = here.due = -NEVER
        here.rest_cost = here.rest_rate = np.inf if len(ways) else 0.0
        for way in ways:
            here.horizon = max(here.horizon, steps[way].latest_entry)
            here.rest_cost = min(here.rest_cost, steps[way].rest_cost)
            here.rest_rate = min(here.rest_rate, steps[way].rest_rate)
        for way in ways:
            if here.rest_rate:
                head_start = (steps[way].rest_cost - here.rest_cost) / here.rest_rate + 1e-3
                here.due = max(here.due, steps[way].due - int(min(head_start, NEVER / 4)))
        _add_prices(here, board.prices, True, here.earliest_exit)
        here.rest_cost, here.due = here.rest_cost + here.cost, here.due - here.least
        _add_prices(here, board.prices, False, here.soonest)


@routine
def _add_prices(here: Any, prices: Array, at_exit: bool, earliest: int) -> None:
    """To the step's outlook: those of its entry or its exit, which is no sooner than `earliest`."""
    for price in prices[here.first_price : here.stop_price]:
        if price.at_exit == at_exit and here.soonest >= price.after:
            here.rest_cost += price.jump
        if price.at_exit == at_exit and price.rate:
            here.due = max(here.due, price.after) if here.rest_rate else price.after
            here.rest_rate += price.rate
    here.rest_cost += here.rest_rate * max(0, earliest - here.due)
    here.due = max(here.due, earliest)
