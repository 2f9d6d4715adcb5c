"""The small tables beside the allocations: routes, calls and rejected rows."""

from collections.abc import Sequence

import polars as pl

from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.bad_rows import describe
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.job import Job


def check_rejected(job: Job, chunks: Sequence[Chunk]) -> list[str]:
    """Refuse more bad rows than the settings allow, and warn of any."""
    rejected = read_side_table(job, chunks, "rejected")
    if rejected.is_empty():
        return []
    total = len(rejected) + sum(chunk.row_count for chunk in chunks)
    share, allowed = len(rejected) / total, job.settings.max_rejected
    if share > allowed or share == 1:
        raise InputError(
            f"{describe(rejected, len(rejected))}\n"
            f"That is {share:.1%} of all rows, and --max-rejected allows {allowed:.1%}."
        )
    return [
        f"PARTIAL RUN: {len(rejected):,} of {total:,} rows were set aside, so their conflicts are "
        "missing. The table `rejected` lists them."
    ]


def publish_side_tables(
    job: Job, chunks: Sequence[Chunk], given: pl.DataFrame, candidates: pl.DataFrame
) -> dict[str, int]:
    """Publish those that have rows, and return their row counts."""
    routes = read_side_table(job, chunks, "routes")
    if not routes.is_empty():
        routes = (
            routes.join(given.select("train", "assignment", "base_id"), on=["train", "assignment"])
            .join(candidates.select("base_id", "assignment_id", "shift_ms"), on="base_id")
            .with_columns(pl.col("entry_ms", "exit_ms") + pl.col("shift_ms"))
            .sort("assignment_id", "sequence")
        )
    calls = read_side_table(job, chunks, "calls")
    if not calls.is_empty():
        calls = calls.join(candidates, on="train", how="semi").sort("train", "sequence")
    rejected = read_side_table(job, chunks, "rejected").sort("file", "row")
    tables = {"routes": routes, "calls": calls, "rejected": rejected}
    return {name: job.publish(name, 0, frame) for name, frame in tables.items() if len(frame)}
