"""The small tables beside the allocations: closures, routes, calls and rejected rows."""

from collections.abc import Sequence

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.candidates.closures import on_run_clock
from railcliques.transforms.clock import Clock
from railcliques.transforms.errors import InputError, counted, first_few, suggest
from railcliques.transforms.readers.bad_rows import describe
from railcliques.transforms.readers.table import read_closures
from railcliques.transforms.stages.coding import Chunk, read_side_table
from railcliques.transforms.stages.job import Job


def check_rejected(job: Job, chunks: Sequence[Chunk]) -> list[str]:
    """Refuse more bad rows than the settings allow, and warn of any."""
    rejected = read_side_table(job, chunks, "rejected", schemas.REJECTED)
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


def prepare_closures(job: Job, resources: pl.Series, clock: Clock) -> list[str]:
    """Store the closures with resource codes, and warn of those that name no resource."""
    if (path := job.settings.closures) is None:
        return []
    zone = job.settings.time_zone or clock.time_zone
    closures, own = read_closures(path, job.settings.model_copy(update={"time_zone": zone}))
    if not closures.is_empty():
        closures = on_run_clock(closures, own, clock, str(path))
    is_known = closures["resource"].is_in(resources.implode())
    known = closures.filter(is_known)
    codes = resources.search_sorted(known["resource"]).cast(pl.Int32)
    job.work.write("closures", known.with_columns(resource=codes))
    unknown = closures.filter(~is_known)["resource"].unique().sort().to_list()
    if not unknown:
        return []
    return [
        f"{path} closes {counted(len(unknown), 'resource')} that no train uses: "
        f"{first_few(map(repr, unknown))}.{suggest(unknown[0], resources)}"
    ]


def publish_side_tables(
    job: Job, chunks: Sequence[Chunk], given: pl.DataFrame, candidates: pl.DataFrame
) -> dict[str, int]:
    """Publish those that have rows, and return their row counts."""
    routes = read_side_table(job, chunks, "routes", schemas.READ_ROUTES)
    if not routes.is_empty():
        routes = (
            routes.join(given.select("train", "assignment", "base_id"), on=["train", "assignment"])
            .join(candidates.select("base_id", "assignment_id", "shift_ms"), on="base_id")
            .with_columns(pl.col("entry_ms", "exit_ms") + pl.col("shift_ms"))
            .sort("assignment_id", "sequence")
        )
    calls = read_side_table(job, chunks, "calls", schemas.CALLS)
    if not calls.is_empty():
        calls = calls.join(candidates, on="train", how="semi").sort("train", "sequence")
    rejected = read_side_table(job, chunks, "rejected", schemas.REJECTED).sort("file", "row")
    tables = {"routes": routes, "calls": calls, "rejected": rejected}
    return {name: job.publish(name, 0, frame) for name, frame in tables.items() if len(frame)}
