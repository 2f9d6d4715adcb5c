"""What each candidate holds, for the stages that look at several trains at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.candidates.timing import timed
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.overlaps import touching_pairs
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.frames import codes_for, numbered_by, ranks_of
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.nearby import envelopes
from railcliques.transforms.links.selected import with_waits
from railcliques.transforms.links.stands import as_one_stay, vehicle_stays, with_vehicles
from railcliques.transforms.stages.catalogue import BASE_IDS, gather_facts, gather_resources
from railcliques.transforms.stages.chunks import (
    CHUNK_ASSIGNMENTS,
    CHUNK_RESOURCES,
    CHUNK_ROWS,
    Chunk,
    read_side_table,
)
from railcliques.transforms.stages.job import Job
from railcliques.transforms.trust.excuses import allowances_of

HOLD = ("hold_id", "train", "assignment_id", "resource", "start_ms", "end_ms", "state")
VISITOR = ("resource", "train")
_TIMES = pl.col("start_ms", "end_ms")
_OF_A_CANDIDATE = ("train", "assignment_id", "shift_ms", "is_planned")


def for_each_candidate(rows: pl.DataFrame, candidates: pl.DataFrame) -> pl.DataFrame:
    """Rows by the input's `train` and `assignment`, at the times of each shifted copy of that."""
    copies = candidates.select(*_OF_A_CANDIDATE, assignment="base_name")
    return timed(rows, copies, ["train", "assignment"])


def on_resources_of(rows: pl.DataFrame) -> pl.Expr:
    return pl.col("resource").is_in(rows["resource"].unique().implode())


def reach_of(read: pl.DataFrame, candidates: pl.DataFrame) -> pl.DataFrame:
    """From when until when each `VISITOR` of these rows as `read` may be there, by any shift."""
    shift_ms = pl.col("shift_ms")
    shifts = candidates.group_by("base_id").agg(least=shift_ms.min(), most=shift_ms.max())
    widened = (
        read.drop("state")
        .join(shifts, on="base_id")
        .with_columns(pl.col("start_ms") + pl.col("least"), pl.col("end_ms") + pl.col("most"))
    )
    return envelopes(widened, VISITOR)


class Excuses(NamedTuple):
    allowances: pl.DataFrame
    overloads: pl.DataFrame


class Holds:
    """The chunks' rows, with one integer code for each train and resource of the whole run."""

    def __init__(self, job: Job, chunks: Sequence[Chunk], trains: pl.Series) -> None:
        self._job, self._chunks = job, chunks
        self.resources = gather_resources(job, chunks)["resource"]
        train, resource = codes_for(trains), pl.Enum(self.resources)
        self._codes = {"train": train, "other_train": train, "resource": resource}
        facts = self.coded(gather_facts(job, chunks)).drop_nulls("resource")
        self.capacities = facts.filter(pl.col("capacity") > 1)["resource", "capacity"]
        """Of the resources that hold several trains."""
        self.holds_several = pl.col("resource").is_in(self.capacities["resource"].implode())
        self.is_assumed = pl.col("resource").is_in(facts.filter("is_assumed")["resource"].implode())

    def coded(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A name that the run lacks becomes null, and so joins nothing."""
        own = (name for name in self._codes if name in rows)
        return rows.with_columns(pl.col(n).cast(self._codes[n], strict=False) for n in own)

    def side_table(self, kind: str) -> pl.DataFrame:
        return self.coded(read_side_table(self._job, self._chunks, kind))

    def linked(self, candidates: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Each candidate's linked holds, and their pairs. `is_certain`: on any platform choice."""
        read, stated = self.side_table("linked_holds"), self.side_table("hold_pairs")
        stated = stated.drop_nulls("resource")  # a track on offer that no candidate takes
        # A hold's number is unique on its resource. As one integer, the two are quick to join by.
        read = read.with_columns(pl.col("hold", "stand") + (ranks_of(read["resource"]) << 32))
        resource = ranks_of(stated["resource"]) << 32
        stated = stated.with_columns(pl.col("hold", "other_hold") + resource)
        ids = read.select(pl.col("hold").unique().sort())
        ids = ids.with_columns(hold_id=pl.int_range(pl.len()))
        stand_ids = ids.select(stand="hold", stand_id="hold_id")
        read = read.join(ids, on="hold").join(stand_ids, on="stand", how="left")
        counts = candidates.group_by("train").len("candidate_count")
        holds = for_each_candidate(read, candidates).join(counts, on="train")
        hold_id = column(holds, "hold_id")
        holds = holds.select(
            *HOLD, "shift_ms", "is_planned", "stand_id", "handover_ms", "lap_ms",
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

    def excuses(self, plan: pl.DataFrame) -> Excuses:
        """The plan's conflicts: all if it is trusted, else on assumed resources or of guests."""
        job = self._job
        # As the input has it, even where no step of the shifts is 0.
        plan = plan.with_columns(shift_ms=pl.lit(0, pl.Int64))
        guests = self.side_table("journeys").filter("is_guest")["train"].implode()
        is_trusted = self.is_assumed | pl.col("train").is_in(guests) | job.settings.trust_plan
        linked, pairs = self.linked(plan)
        scans = {"linked_holds": linked.lazy(), "hold_pairs": pairs.lazy()}
        tables = Tables(scans, job.touching, job.settings.period_ms, Clock())
        plain = self.allocations(self.read(plan, is_trusted), plan).select(HOLD[1:])
        held = with_waits(tables, plain, plan, in_turns=False).filter(is_trusted)
        spans = vehicle_stays(held.filter(self.holds_several), as_one_stay(pairs))
        overloads = loads(spans, job.touching, tables.period_ms).join(self.capacities, "resource")
        return Excuses(
            allowances_of(tables, held.filter(~self.holds_several)),
            overloads.filter(pl.col("load") > pl.col("capacity")).sort("resource", "start_ms"),
        )

    def allocations(self, read: pl.DataFrame, candidates: pl.DataFrame) -> pl.DataFrame:
        """What the candidates hold by these rows as `read`, merged."""
        return self._at_their_times(merged_by(read, "resource", "base_id"), candidates)

    def beside(
        self, linked: pl.DataFrame, pairs: pl.DataFrame, candidates: pl.DataFrame
    ) -> pl.DataFrame:
        """The allocations that can come near the `linked` holds, as holds with higher ids."""
        stays = with_vehicles(envelopes(linked), pairs)
        stays = envelopes(stays.with_columns(hold_id=pl.coalesce("vehicle", "hold_id")))
        read = self.read(candidates, on_resources_of(linked))
        rows = self._at_their_times(self.near(stays, read, reach_of(read, candidates)), candidates)
        as_read = rows.select("resource", "state", "train", _TIMES - pl.col("shift_ms"))
        first_id = int(linked["hold_id"].to_numpy().max(initial=0)) + 1
        return rows.with_columns(hold_id=first_id + numbered_by(as_read)).select(HOLD)

    def near(self, spans: pl.DataFrame, read: pl.DataFrame, reach: pl.DataFrame) -> pl.DataFrame:
        """The rows `read` of the trains whose `reach` touches a span. Most are far from any."""
        if self._job.settings.period:  # in which a train may come again and again
            return read
        touching, _ = touching_pairs(reach, spans, None)
        return read.join(reach[np.unique(touching)], on=VISITOR, how="semi")

    def as_read(self, candidates: pl.DataFrame, only: pl.Expr) -> pl.DataFrame:
        """Without their `train`, which the candidates bring."""
        return self.read(candidates, only).drop("train")

    def read(self, candidates: pl.DataFrame, only: pl.Expr) -> pl.DataFrame:
        """The input's allocations of these candidates' `base_id`s, by `resource` and `train`."""
        job, wanted, found = self._job, candidates["base_id"].unique().implode(), []
        for chunk in self._chunks:
            resources = self.coded(CHUNK_RESOURCES.read(job, chunk.name))["resource", "state"]
            owners = self.coded(CHUNK_ASSIGNMENTS.read(job, chunk.name, columns=["train"]))
            owners = owners.with_columns(base_id=BASE_IDS.read(job, chunk.name)["code"])
            rows = CHUNK_ROWS.read(job, chunk.name)
            rows = rows.select(_TIMES, *resources[rows["resource"]], *owners[rows["assignment"]])
            found.append(rows.filter(only, pl.col("base_id").is_in(wanted)))
        return pl.concat(found)

    def _at_their_times(self, rows: pl.DataFrame, candidates: pl.DataFrame) -> pl.DataFrame:
        """In a period, again each `every_ms`, which is `later_ms` after the first time."""
        rows = timed(
            rows.drop("train"),
            candidates.select("base_id", "every_ms", *_OF_A_CANDIDATE),
            "base_id",
        )
        if not (period_ms := self._job.settings.period_ms):
            return rows.with_columns(later_ms=pl.lit(0, pl.Int64))
        later_ms = pl.int_ranges(0, period_ms, pl.col("every_ms").fill_null(period_ms))
        rows = rows.with_columns(later_ms=later_ms).explode("later_ms")
        return rows.with_columns(_TIMES + pl.col("later_ms"))
