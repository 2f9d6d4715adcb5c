"""The conflicts that a trusted plan excuses."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import with_waits
from railcliques.transforms.stages.candidates import CANDIDATES
from railcliques.transforms.stages.chunks import Chunk
from railcliques.transforms.stages.holds import base_rows, for_each_copy, numbered_holds
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.tally import Done
from railcliques.transforms.trust.excuses import excuses_of, with_companions

EXEMPT = Scratch("exempt", schemas.EXEMPTIONS)
"""Written only in a run that trusts its plan."""
_ROW = ("resource", "assignment_id", "start_ms", "end_ms", "state")


def excuse_plan(job: Job, chunks: Sequence[Chunk]) -> Done:
    candidates = CANDIDATES.read(job)
    # As the input has it, even where no step of the shifts is 0.
    plan = candidates.filter("is_planned").with_columns(shift_ms=pl.lit(0, pl.Int64))
    holds, pairs = numbered_holds(job, chunks, candidates)
    planned_holds, _ = numbered_holds(job, chunks, plan)
    scans = {
        "linked_holds": planned_holds.lazy(),
        "hold_pairs": pairs.lazy(),
    }
    tables = Tables(scans, job.touching, job.settings.period_ms, Clock())
    plain = candidate_rows(job, chunks, plan, None).select(_ROW)
    held = with_waits(tables, plain, plan, in_turns=False)
    excused = excuses_of(tables, held.join(plan["assignment_id", "train"], on="assignment_id"))
    EXEMPT.write(job, with_companions(excused, holds, pairs))
    note = naming("The plan is trusted ({trust_plan:on}): ") + (
        f"{counted(len(excused), 'conflict')} that it has may stay, but not grow. "
        "The table `excused` lists them."
    )
    return Done(row_counts=job.publish("excused", 0, excused), remarks=Remarks([note]))


def candidate_rows(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame, resources: pl.Series | None
) -> pl.DataFrame:
    """These candidates' merged allocations, but for their linked holds."""
    rows = base_rows(job, chunks, candidates, resources).with_columns(assignment_id="base_id")
    copies = for_each_copy(
        job, merged_by(rows, "resource", "assignment_id").drop("assignment_id"), candidates
    )
    return copies.with_columns(pl.col("start_ms", "end_ms") + pl.col("shift_ms"))


def exempt_pairs(job: Job, candidates: pl.DataFrame) -> pl.DataFrame:
    """By id and both ways round, for the stage `link` to leave alone."""
    exempt = EXEMPT.read(job) if job.settings.trust_plan else EXEMPT.empty
    ids = candidates.select("train", "train_id").unique()
    pairs = exempt.join(ids, on="train").join(ids, left_on="other_train", right_on="train")
    ends = ("train_id", "train_id_right")
    return pl.concat(
        pairs.select("resource", train_id=one, train_id_near=other)
        for one, other in (ends, ends[::-1])
    )
