"""What each candidate holds, by name, for the stages that look at several trains at once."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.frames import ranks_of
from railcliques.transforms.stages.chunks import CHUNK_RESOURCES, CHUNK_ROWS, Chunk, read_side_table
from railcliques.transforms.stages.job import Job
from railcliques.transforms.stages.side_tables import for_each_shift
from railcliques.transforms.stages.train_ranges import BASE_IDS

HOLD = ("hold_id", "train_id", "assignment_id", "resource", "start_ms", "end_ms", "state")
_TIMES = pl.col("start_ms", "end_ms")


def numbered_holds(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The linked holds of each candidate, and their pairs. `is_certain`: on any platform choice."""
    read, stated = (read_side_table(job, chunks, kind) for kind in ("linked_holds", "hold_pairs"))
    # A hold's number is unique on its resource. As one integer, the two are quick to join by.
    resource = ranks_of(pl.concat([read["resource"], stated["resource"]])) << 32
    read = read.with_columns(pl.col("hold", "stand") + resource[: len(read)])
    stated = stated.with_columns(pl.col("hold", "other_hold") + resource[len(read) :])
    ids = read.select(pl.col("hold").unique().sort()).with_columns(hold_id=pl.int_range(pl.len()))
    stand_ids = ids.select(stand="hold", stand_id="hold_id")
    read = read.join(ids, on="hold").join(stand_ids, on="stand", how="left")
    holds = for_each_shift(read, candidates, "start_ms", "end_ms", "handover_ms").join(
        candidates.group_by("train_id").len("candidate_count"), on="train_id"
    )
    hold_id = column(holds, "hold_id")
    holds = holds.select(
        *HOLD, "train", "shift_ms", "is_planned", "stand_id", "handover_ms", "lap_ms",
        is_certain=pl.col("candidate_count") == np.bincount(hold_id)[hold_id],
    )  # fmt: skip
    ends = read.select("hold", "hold_id", "stand_id").unique()
    pairs = (
        stated.join(ends, on="hold")
        .join(ends.select(pl.all().name.prefix("other_")), on="other_hold")
        .select(
            *schemas.HOLD_PAIRS,
            "least_lag_ms",
            is_in_stand=(pl.col("stand_id") == pl.col("other_stand_id")).fill_null(False),
        )
    )
    return holds, pairs


def base_rows(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame, resources: pl.Series | None
) -> pl.DataFrame:
    """The input's allocations of these candidates' `base_id`s, on some resources or on all."""
    wanted, found = candidates["base_id"].unique().implode(), []
    for chunk in chunks:
        names, rows = CHUNK_RESOURCES.read(job, chunk.name), CHUNK_ROWS.read(job, chunk.name)
        if resources is not None:
            rows = rows.filter(
                names["resource"].is_in(resources.implode()).gather(rows["resource"])
            )
        base_ids = BASE_IDS.read(job, chunk.name)["code"].gather(rows["assignment"])
        rows = rows.with_columns(base_id=base_ids).filter(base_ids.is_in(wanted))
        found.append(rows.with_columns(*names["resource", "state"][rows["resource"]]))
    return pl.concat(found)


def for_each_copy(job: Job, rows: pl.DataFrame, candidates: pl.DataFrame) -> pl.DataFrame:
    """`base_rows` for each candidate, still without its shift, and again each `every_ms` later."""
    columns = (
        "base_id",
        "train",
        "train_id",
        "assignment_id",
        "is_planned",
        "shift_ms",
        "every_ms",
    )
    rows = rows.join(candidates.select(columns), on="base_id")
    if not (period_ms := job.settings.period_ms):
        return rows.with_columns(later_ms=pl.lit(0, pl.Int64))
    later_ms = pl.int_ranges(0, period_ms, pl.col("every_ms").fill_null(period_ms))
    rows = rows.with_columns(later_ms=later_ms).explode("later_ms")
    return rows.with_columns(_TIMES + pl.col("later_ms"))


def plain_holds(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame, linked: pl.DataFrame
) -> pl.DataFrame:
    """The other allocations on the linked holds' resources, as holds with higher ids."""
    rows = base_rows(job, chunks, candidates, linked["resource"].unique())
    rank = pl.struct("resource", "state", "train_id", _TIMES).rank("dense").cast(pl.Int64)
    first_id = int(linked["hold_id"].to_numpy().max(initial=0))
    return (
        for_each_copy(job, rows, candidates)
        .with_columns(_TIMES + pl.col("shift_ms"), hold_id=first_id + rank)
        .select(HOLD)
    )
