"""The small tables beside the allocations: routes, calls, legs and rejected rows."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.core.bad_rows import describe
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import setting
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.job import Job
from railcliques.transforms.timetable.visits import call_times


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


def for_each_shift(rows: pl.DataFrame, candidates: pl.DataFrame, *times: str) -> pl.DataFrame:
    """Rows by the input's `train` and `assignment`, once for each candidate, with `times` moved."""
    copies = candidates.select(
        "train", "train_id", "assignment_id", "shift_ms", "is_planned", assignment="base_name"
    )
    moved = (pl.col(time) + pl.col("shift_ms") for time in times)
    return rows.join(copies, on=["train", "assignment"]).with_columns(moved)


def _calls_in_order(calls: pl.DataFrame, candidates: pl.DataFrame) -> pl.DataFrame:
    """Those of one timetable come in order, and so need no copy."""
    if calls.is_empty():
        return calls
    train, sequence = pl.col("train"), pl.col("sequence")
    calls = calls.filter(train.is_in(candidates["train"].unique().implode()))
    follows = (train > train.shift()) | ((train == train.shift()) & (sequence > sequence.shift()))
    return calls if calls.select(follows.all()).item() else calls.sort(train, sequence)


def publish_side_tables(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame
) -> dict[str, int]:
    """Publish those that have rows, and return their row counts."""
    routes = read_side_table(job, chunks, "routes")
    if not routes.is_empty():
        routes = for_each_shift(routes, candidates, "entry_ms", "exit_ms")
        routes = routes.sort("assignment_id", "sequence")
    calls = _calls_in_order(read_side_table(job, chunks, "calls"), candidates)
    trains = read_side_table(job, chunks, "trains")
    trains = trains.filter(pl.col("train").is_in(calls["train"].unique().implode())).sort("train")
    places = read_side_table(job, chunks, "places")
    places = places.sort(pl.all(), nulls_last=True).unique(
        "place", keep="first", maintain_order=True
    )
    legs = read_side_table(job, chunks, "two_way_legs")
    if not legs.is_empty():
        legs = legs.join(candidates, on="train", how="semi").sort("train", "start_ms", "resource")
    rejected = read_side_table(job, chunks, "rejected").sort("file", "row", "train", "reason")
    changes = read_side_table(job, chunks, "platform_changes")
    if not changes.is_empty():
        changes = for_each_shift(changes, candidates).sort("assignment_id", "sequence")
    tables = {"routes": routes, "calls": calls, "two_way_legs": legs, "rejected": rejected}
    tables |= {"trains": trains, "places": places, "platform_changes": changes}
    if any("instances" in chunk.side_tables for chunk in chunks):
        sections = read_side_table(job, chunks, "sections")
        used = sections.join(routes, on=["train", "section"], how="semi")
        tables["sections"] = used.sort("train", "section")
        tables["instances"] = read_side_table(job, chunks, "instances").sort(pl.all())
    if any("steps" in chunk.side_tables for chunk in chunks):
        tables |= _of_the_search(job, chunks, candidates, calls)
    return job.publish_if_any(tables)


def _of_the_search(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame, calls: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    def read(table: str) -> pl.DataFrame:
        return read_side_table(job, chunks, table)

    searched = for_each_shift(read("searched").drop("shift_ms"), candidates).sort("assignment_id")
    start = candidates.join(
        read("start").rename({"assignment": "base_name"}), on=["train", "base_name", "shift_ms"]
    )
    waits = for_each_shift(read("waits"), candidates, "start_ms", "end_ms")
    times = for_each_shift(read("link_times"), candidates, "arrival_ms", "departure_ms")
    changes = for_each_shift(read("platform_changes"), candidates)
    return {
        **Steps.of(read).of_trains(candidates["train"].unique())._asdict(),
        "searched": searched,
        "start": start.sort("assignment_id"),
        "waits": waits.sort("assignment_id", "start_ms", "end_ms"),
        "call_times": call_times(calls, searched, times, changes),
    }
