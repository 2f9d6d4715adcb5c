"""A trusted plan as allocations: the rows that leave their resources, and what stands in."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.links.auxiliary import as_ranks
from railcliques.transforms.stages.candidates import CANDIDATES
from railcliques.transforms.stages.chunks import Chunk
from railcliques.transforms.stages.excuses import EXEMPT, candidate_rows
from railcliques.transforms.stages.holds import numbered_holds
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.linking import (
    AUXILIARY_CANDIDATES,
    LINKED_ROWS,
    as_candidates,
    as_linked_rows,
    has_links,
)
from railcliques.transforms.stages.tally import Done
from railcliques.transforms.trust import pairs
from railcliques.transforms.trust.windows import watch_windows

# They replace those of the stage `link`, in a run that trusts its plan.
_ROWS = Scratch("trusted-rows", LINKED_ROWS.schema)
_CANDIDATES = Scratch("trusted-candidates", CANDIDATES.schema)
_ROW = (
    "resource",
    "train",
    "assignment_id",
    "is_planned",
    "start_ms",
    "end_ms",
    "state",
    "later_ms",
)
_NO_SHARE = {"share_start_ms": None, "share_end_ms": None}


def has_auxiliaries(job: Job, chunks: Sequence[Chunk]) -> bool:
    return job.settings.trust_plan or has_links(chunks)


def claimed_rows(job: Job) -> pl.DataFrame:
    """In a run that `has_auxiliaries`: theirs, and the rows of trains that hold only a share."""
    return (_ROWS if job.settings.trust_plan else LINKED_ROWS).read(job)


def auxiliary_candidates(job: Job) -> pl.DataFrame:
    return (_CANDIDATES if job.settings.trust_plan else AUXILIARY_CANDIDATES).read(job)


def bound_overlaps(job: Job, chunks: Sequence[Chunk]) -> Done:
    touching, period_ms, is_linked = job.touching, job.settings.period_ms, has_links(chunks)
    candidates, exempt = CANDIDATES.read(job), EXEMPT.read(job)
    linked = LINKED_ROWS.read(job) if is_linked else LINKED_ROWS.empty
    watching = AUXILIARY_CANDIDATES.read(job) if is_linked else CANDIDATES.empty
    owners = candidates.select("assignment_id", "train", "is_planned")
    resources, left = exempt["resource"].unique(), pairs.leaving(exempt)

    def concerned(rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.filter(pl.col("resource").is_in(resources.implode()))
        return rows.with_columns(later_ms=pl.lit(0, pl.Int64)).select(_ROW)

    def leaves(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(left, on=left.columns, how="semi")

    plain = candidate_rows(job, chunks, candidates, resources).select(_ROW)
    holds, hold_pairs = numbered_holds(job, chunks, candidates)
    linked = linked.join(owners, on="assignment_id", how="left")
    key = "resource", "assignment_id"
    shares = linked.with_columns(start_ms="share_start_ms", end_ms="share_end_ms")
    shares = pl.concat([plain, merged_by(concerned(shares.drop_nulls("start_ms")), *key)])
    own = pl.concat([plain, merged_by(concerned(holds), *key, "state")])

    earlier = pl.concat([candidates, watching])
    holds = holds.filter(pl.col("resource").is_in(resources.implode()))
    watches, watch_rows = watch_windows(
        own, holds, hold_pairs, exempt, len(earlier), touching, period_ms
    )
    zero_ms = int(own["start_ms"].to_numpy().min()) if len(own) else 0
    auxiliary_rows = [
        pairs.as_before(shares, exempt, period_ms),
        pairs.as_planned(own, exempt, touching, period_ms),
        as_ranks(watch_rows, zero_ms, period_ms),
    ]
    claims = pl.concat([leaves(plain.filter(later_ms=0)), leaves(linked)], how="diagonal")
    added = as_linked_rows(job, chunks, claims.with_columns(**_NO_SHARE), pl.concat(auxiliary_rows))
    staying = linked.join(left, on=left.columns, how="anti").select(added.columns)
    _ROWS.write(job, pl.concat([staying, added]))
    _CANDIDATES.write(job, pl.concat([watching, as_candidates(watches, "window", earlier)]))

    moved = leaves(shares).with_columns(into_period(period_ms) if period_ms else [])
    moved = moved.sort("resource", "start_ms", "end_ms", "assignment_id")
    return Done(row_counts=job.publish_if_any({"trusted_allocations": moved}))
