"""From frames to the arrays that the kernels read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from railcliques.transforms.candidates.paths import records
from railcliques.transforms.candidates.paths.outlook import look_ahead
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.candidates.paths.ties import excuses_of, ties_of
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import Array, group_offsets, offsets_of
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.settings import Touching

NO_OBSTACLES = schemas.READ_ALLOCATIONS.to_frame()
_FAR = NEVER // 8
"""For a limit that is not set. Sums of a few stay well below `NEVER`."""
_LENGTH = pl.col("end_ms") - pl.col("start_ms")


@dataclass(frozen=True)
class Situation:
    """The trains to plan, and all that binds them."""

    steps: Steps
    touching: Touching = "allow"
    obstacles: shapes.Obstacles = field(default_factory=NO_OBSTACLES.clear)
    links: shapes.StatedLinkRows = field(default_factory=schemas.READ_LINKS.to_frame)
    hold_pairs: shapes.ReadHoldPairs = field(default_factory=schemas.READ_HOLD_PAIRS.to_frame)
    pinned: Sequence[str] = ()
    shifts: Sequence[tuple[int, float]] = ((0, 0.0),)
    """Each with its cost."""
    trusts_plan: bool = False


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


def as_arrays(situation: Situation) -> Coded:
    steps = situation.steps.steps.with_row_index("row").with_columns(
        number=pl.col("train").rle_id(),
        first_row=pl.col("row").min().over("train"),
        is_only_first=pl.col("is_first").sum().over("train") == 1,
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
    excuses = excuses_of(holds, firm, situation.hold_pairs, trusts_plan=situation.trusts_plan)

    held_by_ties = pieces["code"].gather(ties["hold"].drop_nulls())
    codes = pl.concat([pieces["code"], firm["code"], held_by_ties]).to_numpy()
    key_count = len(holds) + len(firm)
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
        group_offsets(excuses["key"].to_numpy(), key_count),
        _filled(
            records.SHIFT,
            shifts.sort("cost", pl.col("length").abs(), -pl.col("length")),
            cost=pl.col("cost") / unit,
        ),
        offsets_of(np.bincount(codes)),
    )
    look_ahead(network, steps["most_late_ms"].fill_null(_FAR).to_numpy(writable=True))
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
    return Coded(network, names, unit, planned, _holds(firm), firm_trains)


def _keyed_holds(situation: Situation, steps: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The steps' holds, and the firm ones. Those of steps with one `call` may share a `key`."""
    holds = situation.steps.step_holds.join(steps, on=["train", "step"], suffix="_of_step")
    holds = holds.sort("row", *schemas.STEP_HOLDS).with_columns(
        planned_start=pl.col("start_ms") + _of_plan("from_exit"),
        planned_end=pl.max_horizontal(
            pl.col("end_ms") + _of_plan("until_exit"),
            pl.col("start_ms") + _of_plan("from_exit") + pl.col("least_ms"),
        ),
        position=pl.coalesce("call", -1 - pl.col("step")),
    )
    identity = ["position", *(name for name in schemas.STEP_HOLDS if name != "step")]
    holds = holds.with_row_index("key").with_columns(pl.col("key").min().over(identity))
    obstacles = situation.obstacles.select("resource", "train", "state", "start_ms", "end_ms")
    obstacles = obstacles.filter(pl.col("resource").is_in(holds["resource"].unique().implode()))
    firm = pl.concat([obstacles.sort(pl.all()), _footholds(holds)], how="diagonal")
    firm = firm.with_row_index("key", len(holds)).with_columns(from_exit=False, until_exit=False)

    resources = pl.Enum(holds["resource"].unique().sort())
    states = pl.Enum(pl.concat([holds["state"], firm["state"]]).drop_nulls().unique().sort())
    gap_ms = int(situation.touching == "conflict")  # so that no span includes its end
    holds, firm = (
        rows.with_columns(
            pl.col("^(end_ms|least_ms|planned_end)$") + gap_ms,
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
    touches = pl.col("planned_start") <= pl.col("planned_end").cum_max().shift().over(own)
    changes = pl.col("state").ne_missing(pl.col("state").shift().over(own))
    merging = mixed.sort("planned_start").filter(touches & changes).select(pl.struct(own))
    is_merging = pl.struct(own).is_in(merging.to_series().implode())
    return holds.with_columns(state=pl.when(~is_merging).then("state"))


def _footholds(holds: pl.DataFrame) -> pl.DataFrame:
    """What a train holds in any run, because it must be on its only first step by some time."""
    first = holds.filter("is_first", "until_exit", ~pl.col("from_exit"), "is_only_first")
    earliest, latest = pl.col("earliest_entry_ms"), pl.col("latest_entry_ms")
    ready = pl.max_horizontal(earliest + pl.col("least_ms_of_step"), "earliest_exit_ms")
    return first.select(
        "resource",
        "state",
        "number",
        start_ms=latest + pl.col("start_ms"),
        end_ms=ready + pl.col("end_ms"),
    ).filter(_LENGTH > 0)


def _in_pieces(holds: pl.DataFrame) -> pl.DataFrame:
    """A hold with a least length is two: that much from its start, and the whole."""
    least = holds.drop_nulls("least_ms").with_columns(
        until_exit="from_exit", end_ms=pl.col("start_ms") + pl.col("least_ms")
    )
    return pl.concat([holds, least]).sort("row", maintain_order=True).with_row_index("piece")


def _trains(steps: pl.DataFrame, ties: pl.DataFrame, pinned: Sequence[str]) -> Array:
    firsts = steps.filter(pl.col("row") == pl.col("first_row"))
    return _filled(
        records.TRAIN,
        firsts,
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
        earliest_entry=pl.col("earliest_entry_ms").fill_null(-_FAR),
        latest_entry=pl.col("latest_entry_ms").fill_null(_FAR),
        earliest_exit=pl.col("earliest_exit_ms").fill_null(-_FAR),
        latest_exit=pl.lit(_FAR),
        cost=pl.col("cost").fill_null(0) / unit,
        call=pl.col("call").fill_null(NOBODY),
        first_next=ways[:-1],
        stop_next=ways[1:],
        **_ranges("hold", pieces["row"], len(steps)),
        **_ranges("price", prices["row"], len(steps)),
    )


def _holds(rows: pl.DataFrame) -> Array:
    state = pl.col("state_code").fill_null(0)
    return _filled(records.HOLD, rows, start="start_ms", end="end_ms", resource="code", state=state)


def _ranges(name: str, owners: pl.Series, owner_count: int) -> dict[str, Array]:
    offsets = group_offsets(owners.to_numpy(), owner_count)
    return {f"first_{name}": offsets[:-1], f"stop_{name}": offsets[1:]}


def _filled(record: np.dtype, rows: pl.DataFrame, **computed: Any) -> Array:
    """Fields that are neither computed nor among the columns stay 0."""
    filled, rows = np.zeros(len(rows), record), rows.with_columns(**computed)
    for name in {*(record.names or ())} & {*rows.columns}:
        filled[name] = rows[name].to_numpy()
    return filled
