"""The small tables beside the allocations: routes, calls, legs and rejected rows."""

from collections.abc import Sequence
from functools import partial

import polars as pl
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.core.arrays import order_by
from railcliques.transforms.core.bad_rows import describe
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import ranks_of
from railcliques.transforms.core.messages import setting
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.holds import for_each_candidate
from railcliques.transforms.stages.job import Job

_BY_TRAIN = {
    "calls": ("train", "sequence"),
    "passes": ("train", "sequence", "nth"),
    "two_way_legs": ("train", "start_ms", "resource"),
}
"""With the order of their rows."""


def check_rejected(job: Job, chunks: Sequence[Chunk]) -> list[str]:
    """Refuse more bad rows than the settings allow, and warn of any."""
    # A timetable's are counted in trains, and were judged with its journeys.
    rejected = read_side_table(job, chunks, "rejected").filter(pl.col("train").is_null())
    if rejected.is_empty():
        return []
    total = len(rejected) + sum(chunk.row_count for chunk in chunks)
    share, allowed = len(rejected) / total, job.settings.max_rejected
    if share > allowed or share == 1:
        raise InputError(
            describe(rejected, len(rejected))
            + f"\nThat is {share:.1%} of all rows, and "
            + (setting("max_rejected") + f" allows {allowed:.1%}.")
        )
    return [
        f"PARTIAL RUN: {len(rejected):,} of {total:,} rows were set aside, so their conflicts are "
        "missing. The table `rejected` lists them."
    ]


def publish_side_tables(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame
) -> dict[str, int]:
    """Publish those that have rows, and return their row counts."""
    read, tables = partial(read_side_table, job, chunks), {}
    in_run = pl.col("train").is_in(candidates["train"].unique().implode())
    for table, order in _BY_TRAIN.items():
        tables[table] = _in_order(read(table).filter(in_run), order)
    for table in ("routes", "platform_changes", "call_times"):
        tables[table] = for_each_candidate(read(table), candidates).sort(
            "assignment_id", "sequence"
        )
    tables["trains"] = read("trains").join(tables["calls"], on="train", how="semi").sort("train")
    places = read("places").sort(pl.all(), nulls_last=True)
    tables["places"] = places.unique("place", keep="first", maintain_order=True)
    tables["rejected"] = read("rejected").sort("file", "row", "train", "reason")
    sections = read("sections").join(tables["routes"], on=["train", "section"], how="semi")
    tables["sections"] = sections.sort("train", "section")
    tables["instances"] = read("instances").sort(pl.all())
    if any("steps" in chunk.side_tables for chunk in chunks):
        tables |= _of_the_search(job, chunks, candidates)
    return job.publish_if_any(tables)


def _in_order(rows: pl.DataFrame, order: tuple[str, ...]) -> pl.DataFrame:
    return rows[order_by(*(ranks_of(rows[name]) for name in order))]


def _of_the_search(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    read = partial(read_side_table, job, chunks)
    searched = for_each_candidate(read("searched").drop("shift_ms"), candidates)
    start = read("start").rename({"assignment": "base_name"})
    waits = for_each_candidate(read("waits"), candidates)
    return {
        **Steps.of(read).of_trains(candidates["train"].unique())._asdict(),
        "searched": searched.sort("assignment_id"),
        "start": candidates.join(start, on=start.columns).sort("assignment_id"),
        "waits": waits.sort("assignment_id", "start_ms", "end_ms"),
    }
