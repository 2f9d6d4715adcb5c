"""Candidates: every assignment that an optimiser may choose, and the small tables about them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.candidates.plan import shifted
from railcliques.transforms.core.arrays import order_by
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.frames import constant, ranks_of, with_values
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.holds import for_each_candidate
from railcliques.transforms.stages.job import Job, ScratchInParts
from railcliques.transforms.stages.offers import Offers
from railcliques.transforms.stages.tally import Done

CANDIDATES = ScratchInParts(
    "candidates",
    schema_of(
        assignment_id=pl.Int32,
        base_id=pl.Int32,  # the input's assignment of which this is a shifted copy
        base_name=pl.String,
        train_id=pl.Int32,
        train=pl.String,
        assignment=pl.String,
        cost=pl.Float64,
        every_ms=pl.Int64,
        service_date=pl.Date,
        shift_ms=pl.Int64,
        is_planned=pl.Boolean,
        is_pinned=pl.Boolean,
        unusable_cause=pl.String,
        is_auxiliary=pl.Boolean,
    ),
)
"""With a part for each range of trains."""
_BY_TRAIN = {
    "calls": ("train", "sequence"),
    "passes": ("train", "sequence", "nth"),
    "two_way_legs": ("train", "start_ms", "resource"),
}
"""With the order of their rows."""


@dataclass(frozen=True)
class Candidates(Done):
    clock: Clock


def make_candidates(job: Job, chunks: Sequence[Chunk]) -> Candidates:
    remarks, row_counts = Remarks(), Counter[str]()
    offers, limits = Offers(job, chunks, remarks), read_side_table(job, chunks, "limits")
    standing = read_side_table(job, chunks, "standing")

    def parts() -> Iterator[pl.DataFrame]:
        first_id = 0
        for index, (offered, journeys) in enumerate(offers):
            if len(standing):
                offered = _as_settled(offered, standing, offers)
            candidates = shifted(offered, _by_base_id(limits, offered), job.settings)
            yield with_values(
                candidates,
                assignment_id=np.arange(first_id, first_id + len(candidates), dtype=np.int32),
                is_auxiliary=constant(False, pl.Boolean, len(candidates)),
            )
            first_id += len(candidates)
            if len(journeys) and len(kept := journeys.join(offered, on="train", how="semi")):
                row_counts.update(job.publish("journeys", index, kept.sort("train")))

    CANDIDATES.write(job, parts())
    if any(chunk.side_tables for chunk in chunks):
        row_counts.update(publish_side_tables(job, chunks, CANDIDATES.read(job)))
    offers.release()
    return Candidates(offers.clock, row_counts=dict(row_counts), remarks=remarks)


def _as_settled(offered: pl.DataFrame, standing: pl.DataFrame, offers: Offers) -> pl.DataFrame:
    """A run that is read back keeps its plan, and what was unusable stays so."""
    names = ["train", "assignment"]
    offered = offered.update(standing.drop("unusable_cause"), on=names)
    return offers.marked(offered).update(standing.drop("is_planned"), on=names)


def _by_base_id(limits: pl.DataFrame, offered: pl.DataFrame) -> pl.DataFrame:
    if limits.is_empty():
        return limits
    names = ["train", "assignment"]
    return limits.join(offered.select(*names, "base_id"), on=names).drop(names)


def publish_side_tables(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame
) -> dict[str, int]:
    """Publish those that have rows, and return their row counts."""
    read, tables = partial(read_side_table, job, chunks), {}
    in_run = pl.col("train").is_in(candidates["train"].unique().implode())
    for table, order in _BY_TRAIN.items():
        rows = read(table).filter(in_run)
        tables[table] = rows[order_by(*(ranks_of(rows[name]) for name in order))]
    for table in ("routes", "platform_changes", "call_times", "pass_times"):
        rows = for_each_candidate(read(table), candidates)
        tables[table] = rows.sort("assignment_id", "^(sequence|nth)$")
    tables["trains"] = read("trains").join(tables["calls"], on="train", how="semi").sort("train")
    places = read("places").sort(pl.all(), nulls_last=True)
    tables["places"] = places.unique("place", keep="first", maintain_order=True)
    tables["segments"] = read("segments").unique().sort(pl.all())
    tables["rejected"] = read("rejected").sort("file", "row", "train", "reason")
    sections = read("sections").join(tables["routes"], on=["train", "section"], how="semi")
    tables["sections"] = sections.sort("train", "section")
    tables["instances"] = read("instances").sort(pl.all())
    if any("steps" in chunk.side_tables for chunk in chunks):
        tables |= Steps.of(read).of_trains(candidates["train"].unique())._asdict()
        searched = for_each_candidate(read("searched").drop("shift_ms"), candidates)
        tables["searched"] = searched.sort("assignment_id")
        start = read("start").rename({"assignment": "base_name"})
        tables["start"] = candidates.join(start, on=start.columns).sort("assignment_id")
        waits = for_each_candidate(read("waits"), candidates)
        tables["waits"] = waits.sort("assignment_id", "start_ms", "end_ms")
    return job.publish_if_any(tables)
