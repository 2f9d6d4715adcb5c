"""From frames to the arrays that the kernels read, with what each train could do alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from railcliques.transforms.candidates.paths import records
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.candidates.paths.ties import excuses_by_key, keyed_by_vehicle, ties_of
from railcliques.transforms.cliques.kernels import entry, routine
from railcliques.transforms.cliques.merge import common_states, stays_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import Array, group_offsets, offsets_of
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.core.settings import Touching

_FAR = NEVER // 8
"""For a limit that is not set. Sums of a few stay well below `NEVER`."""
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_CAPACITIES = schema_of(resource=pl.String, capacity=pl.Int64)
_Bound = tuple[float, float, int]
"""`(cost, rate, due)` stands for `cost + rate * max(0, t - due)`."""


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


@dataclass(frozen=True)
class Coded:
    network: Network
    trains: pl.Series
    """Their names, by number."""
    cost_unit: float
    """The kernels count costs in the smallest price that there is."""
    planned: Array
    """By step: its stay in the plan, with the step `NOBODY` if the plan does not take it."""
    firm_holds: Array
    """The obstacles, and where trains begin. `start` and `end` are times."""
    firm_trains: Array
    first_slot: Array
    """As in `Plan`, with room for all that could hold each resource."""
    is_plan_trusted: bool


def as_arrays(situation: Situation) -> Coded:
    steps = situation.steps.steps.with_row_index("row").with_columns(
        number=pl.col("train").rle_id(),
        first_row=pl.col("row").min().over("train"),
        is_only_first=pl.col("is_first").sum().over("train") == 1,
        track_code=pl.col("track").rank("dense").fill_null(records.AS_PLANNED).cast(pl.Int64),
    )
    holds, firm = _keyed_holds(situation, steps)
    pieces = _in_pieces(holds)
    prices = situation.steps.step_prices.join(
        steps.select("train", "step", "row"), on=["train", "step"], maintain_order="left"
    ).with_columns(rate=pl.col("per_minute") / UNIT_MS["m"])
    shifts = pl.DataFrame(situation.shifts, {"length": pl.Int64, "cost": pl.Float64}, orient="row")
    costs = pl.concat([steps["cost"], shifts["cost"], prices["jump"], prices["rate"] * 1000])
    unit = float(costs.filter(costs > 0).to_numpy().min(initial=np.inf))
    unit = unit if np.isfinite(unit) else 1.0
    ties = ties_of(situation.steps, situation.links, situation.hold_pairs, steps, pieces)
    # Like the holds, waits and overlaps end later by the gap.
    gap, is_wait = gap_ms(situation.touching), pl.col("hold").is_not_null()
    ties = ties.with_columns(pl.col("other_offset") + pl.when(is_wait).then(gap).otherwise(0))
    # A pair without a length may meet only as one vehicle, which its hold pairs allow.
    allowances = situation.allowances.drop_nulls("overlap_ms")
    allowances = allowances.with_columns(pl.col("end_ms", "overlap_ms") + gap)
    excuses = excuses_by_key(steps, holds, firm, situation.hold_pairs, allowances)

    held_by_ties = pieces["code"].gather(ties["hold"].drop_nulls())
    first_slot = offsets_of(np.bincount(pl.concat([pieces["code"], firm["code"], held_by_ties])))
    next_steps = steps.select(pl.col("next_steps") + pl.col("first_row")).to_series()
    network = Network(
        _trains(steps, ties, situation.pinned),
        _steps(steps, pieces, prices, unit),
        next_steps.explode().drop_nulls().to_numpy().astype(np.int64),
        _holds(pieces),
        _filled(
            records.PRICE,
            prices,
            after="after_ms",
            rate=pl.col("rate").fill_null(0) / unit,
            jump=pl.col("jump").fill_null(0) / unit,
        ),
        _filled(records.TIE, ties, hold=pl.col("hold").fill_null(NOBODY)),
        _filled(records.EXCUSE, excuses),
        group_offsets(excuses["key"].to_numpy(), len(holds) + len(firm)),
        _filled(
            records.SHIFT,
            shifts.sort("cost", pl.col("length").abs(), -pl.col("length")),
            cost=pl.col("cost") / unit,
        ),
    )
    _look_ahead(network, steps["most_late_ms"].fill_null(_FAR).to_numpy(writable=True))
    in_plan = pl.when(pl.col("planned_entry_ms").is_not_null()).then("row").otherwise(NOBODY)
    planned = _filled(
        records.STAY,
        steps,
        step=in_plan,
        entry=pl.col("planned_entry_ms").fill_null(0),
        exit=pl.col("planned_exit_ms").fill_null(0),
    )
    names = steps["train"].unique(maintain_order=True)
    firm_trains = firm["number"].cast(pl.Int64).fill_null(NOBODY).to_numpy(writable=True)
    firmly = _holds(firm), firm_trains
    return Coded(network, names, unit, planned, *firmly, first_slot, situation.is_plan_trusted)


def _keyed_holds(situation: Situation, steps: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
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
    firm = firm.with_row_index("key", len(holds)).with_columns(from_exit=False, until_exit=False)
    firm = firm.join(situation.capacities, on="resource", how="left", maintain_order="left")

    resources = pl.Enum(holds["resource"].unique().sort())
    states = pl.Enum(pl.concat([holds["state"], firm["state"]]).drop_nulls().unique().sort())
    gap = gap_ms(situation.touching)  # so that no span includes its end
    holds, firm = (
        rows.with_columns(
            pl.col("^(end_ms|least_ms)$") + gap,
            code=pl.col("resource").cast(resources).to_physical().cast(pl.Int64),
            state_code=pl.col("state").cast(states).to_physical().cast(pl.Int64) + 1,
        )
        for rows in (_with_one_state(holds), firm)
    )
    return holds, firm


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


def _in_pieces(holds: pl.DataFrame) -> pl.DataFrame:
    """A hold with a least length is two: that much from its start, and the whole."""
    least = holds.drop_nulls("least_ms").with_columns(
        until_exit="from_exit", end_ms=_START + pl.col("least_ms")
    )
    return pl.concat([holds, least]).sort("row", maintain_order=True).with_row_index("piece")


def _trains(steps: pl.DataFrame, ties: pl.DataFrame, pinned: Sequence[str]) -> Array:
    firsts = steps.filter(pl.col("row") == pl.col("first_row"))
    return _filled(
        records.TRAIN,
        firsts,
        weight="weight" if "weight" in steps else 1.0,
        tick="tick_ms",
        grain=pl.col("grain_ms").fill_null(1),
        **_ranges("step", steps["number"], len(firsts)),
        **_ranges("tie", ties["listed_under"], len(firsts)),
        is_fixed=pl.col("train").is_in(pl.Series(pinned, dtype=pl.String).implode()),
    )


def _steps(steps: pl.DataFrame, pieces: pl.DataFrame, prices: pl.DataFrame, unit: float) -> Array:
    ways = offsets_of(steps["next_steps"].list.len().to_numpy())
    return _filled(
        records.STEP,
        steps,
        least="least_ms",
        slowed=pl.col("slowed_ms").fill_null(0),
        earliest_entry=pl.col("earliest_entry_ms").fill_null(-_FAR),
        latest_entry=pl.col("latest_entry_ms").fill_null(_FAR),
        earliest_exit=pl.col("earliest_exit_ms").fill_null(-_FAR),
        latest_exit=pl.lit(_FAR),
        cost=pl.col("cost").fill_null(0) / unit,
        call=pl.col("call").fill_null(NOBODY),
        track="track_code",
        first_next=ways[:-1],
        stop_next=ways[1:],
        **_ranges("hold", pieces["row"], len(steps)),
        **_ranges("price", prices["row"], len(steps)),
    )


def _holds(rows: pl.DataFrame) -> Array:
    return _filled(
        records.HOLD,
        rows,
        start="start_ms",
        end="end_ms",
        resource="code",
        state=pl.col("state_code").fill_null(0),
        capacity=pl.col("capacity").fill_null(1),
    )


def _ranges(name: str, owners: pl.Series, owner_count: int) -> dict[str, Array]:
    offsets = group_offsets(owners.to_numpy(), owner_count)
    return {f"first_{name}": offsets[:-1], f"stop_{name}": offsets[1:]}


def _filled(record: np.dtype, rows: pl.DataFrame, **computed: Any) -> Array:
    """Fields that are neither computed nor among the columns stay 0."""
    filled, rows = np.zeros(len(rows), record), rows.with_columns(**computed)
    for name in {*(record.names or ())} & {*rows.columns}:
        filled[name] = rows[name].to_numpy()
    return filled


@entry
def _look_ahead(network: Network, most_late: Array) -> None:
    """Fill in each step's outlook, and let it be entered at most `most_late[step]` too late."""
    steps = network.steps
    for here in steps:
        here.soonest = here.earliest_entry if here.is_first else NEVER
    for at in range(len(steps)):
        here = steps[at]
        here.latest_entry = min(here.latest_entry, here.soonest + most_late[at])
        ready = max(here.soonest + here.least, here.earliest_exit)
        for way in range(here.first_next, here.stop_next):
            following = steps[network.next_steps[way]]
            following.soonest = min(following.soonest, max(ready, following.earliest_entry))
            following.depth = max(following.depth, here.depth + 1)
    for at in range(len(steps) - 1, -1, -1):
        here = steps[at]
        here.horizon = -NEVER
        for way in range(here.first_next, here.stop_next):
            here.horizon = max(here.horizon, steps[network.next_steps[way]].latest_entry)
        bound = _with_prices(network, at, True, _least_of_next(network, at))
        cost, rate, due = _no_sooner(bound, here.earliest_exit)
        bound = _with_prices(network, at, False, (cost + here.cost, rate, due - here.least))
        here.rest_cost, here.rest_rate, here.due = _no_sooner(bound, here.soonest)


@routine
def _least_of_next(network: Network, at: int) -> _Bound:
    """A bound that lies below those of all the next steps."""
    here, steps = network.steps[at], network.steps
    cost, rate, due = 0.0, 0.0, -NEVER
    for way in range(here.first_next, here.stop_next):
        following, is_first = steps[network.next_steps[way]], way == here.first_next
        cost = following.rest_cost if is_first else min(cost, following.rest_cost)
        rate = following.rest_rate if is_first else min(rate, following.rest_rate)
    if not rate:
        return cost, rate, due
    for way in range(here.first_next, here.stop_next):
        following = steps[network.next_steps[way]]
        head_start = min((following.rest_cost - cost) / rate + 1e-3, NEVER / 4)
        due = max(due, following.due - int(head_start))
    return cost, rate, due


@routine
def _with_prices(network: Network, at: int, at_exit: bool, bound: _Bound) -> _Bound:
    here = network.steps[at]
    cost, rate, due = bound
    for price in network.prices[here.first_price : here.stop_price]:
        if price.at_exit != at_exit:
            continue
        if here.soonest >= price.after:
            cost += price.jump
        if price.rate:
            due = max(due, price.after) if rate else price.after
            rate += price.rate
    return cost, rate, due


@routine
def _no_sooner(bound: _Bound, time: int) -> _Bound:
    cost, rate, due = bound
    return cost + rate * max(0, time - due), rate, max(due, time)
