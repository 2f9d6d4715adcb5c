"""Links and a trusted plan: their tables, and the allocations and auxiliaries that keep them."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.links import auxiliary
from railcliques.transforms.links.claims import claims_of, guard_rows
from railcliques.transforms.links.nearby import PAIR, envelopes
from railcliques.transforms.links.planned import CUT_LINKS
from railcliques.transforms.links.selected import link_ends, order_rows, track_rows, with_tracks
from railcliques.transforms.links.stands import as_one_stay, with_vehicles
from railcliques.transforms.links.waits import WAITING, watch_gaps, watch_stays
from railcliques.transforms.stages.candidates import CANDIDATES
from railcliques.transforms.stages.chunks import Chunk
from railcliques.transforms.stages.closures import CLOSURES, has_closures
from railcliques.transforms.stages.holds import (
    HOLD,
    VISITOR,
    Holds,
    for_each_candidate,
    on_resources_of,
    reach_of,
)
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.tally import Done
from railcliques.transforms.trust.bounds import off_their_resources, watch_windows
from railcliques.transforms.trust.excuses import longest, with_companions

# These are written only in a run that `has_auxiliaries`.
LINKED_ROWS = Scratch(
    "linked-rows",
    schema_of(
        schemas.AUXILIARY_ROWS,  # with the candidate's claim, by which it is usable or not
        share_start_ms=pl.Int64,  # its allocation; null if it has none
        share_end_ms=pl.Int64,
        state=pl.String,
        is_auxiliary=pl.Boolean,
    ),
)
AUXILIARY_CANDIDATES = Scratch("auxiliary-candidates", CANDIDATES.schema)
EXCUSED_OVERLOADS = Scratch("excused-overloads", schemas.LOADS)
_IS_WITH_ITSELF = pl.col("train") == pl.col("other_train")


def has_auxiliaries(job: Job, chunks: Sequence[Chunk]) -> bool:
    kinds = {"links", "calls", "standing"}
    return job.settings.trust_plan or any(kinds & {*chunk.side_tables} for chunk in chunks)


def link(job: Job, chunks: Sequence[Chunk]) -> Done:
    linking = _Linking(job, chunks)
    linking.excuse_plan()
    linking.keep_order()
    linking.share_out()
    linking.count_vehicles()
    linking.bound_overlaps()
    return linking.store()


class _Linking:
    """Its steps fill `claims`, and add auxiliary resources and trains."""

    def __init__(self, job: Job, chunks: Sequence[Chunk]) -> None:
        self.job, self.touching, self.period_ms = job, job.touching, job.settings.period_ms
        self.named_candidates = CANDIDATES.read(job)
        self.held = Holds(job, chunks, self.named_candidates["train"])
        self.candidates = self.held.coded(self.named_candidates)
        self.holds, self.pairs = self.held.linked(self.candidates)
        closures = CLOSURES.read(job) if has_closures(job, chunks) else CLOSURES.empty
        self.closures = self.held.coded(closures).drop_nulls("resource")
        self.exempt = self.held.coded(schemas.EXEMPTIONS.to_frame())
        self.claims = pl.DataFrame()
        self.auxiliary_rows: list[pl.DataFrame] = []
        self.auxiliary_trains = CANDIDATES.empty
        self.row_counts: dict[str, int] = {}
        self.remarks = Remarks()

    def excuse_plan(self) -> None:
        allowances, overloads = self.held.excuses(self.candidates.filter("is_planned"))
        conflicts = longest(allowances).sort(PAIR)
        self.exempt = with_companions(conflicts, self.holds, self.pairs)
        EXCUSED_OVERLOADS.write(self.job, overloads)
        is_unjudged = self.held.is_assumed | (not self.job.settings.trust_plan)
        tables = {"unjudged": conflicts.filter(is_unjudged), "excused_overloads": overloads}
        self.row_counts |= self.job.publish_if_any(tables)
        if self.job.settings.trust_plan:
            excused = conflicts.filter(~is_unjudged)
            self.row_counts |= self.job.publish("excused", 0, excused)
            self.remarks.notes.append(
                "The plan is trusted (--trust-plan): "
                f"{counted(len(excused), 'conflict')} that it has may stay, but not grow. "
                "The table `excused` lists them."
            )

    def keep_order(self) -> None:
        """Of linked trains, one leaves only after the other has come, and from its track."""
        times = for_each_candidate(self.held.side_table("link_times"), self.candidates)
        stated = self.held.side_table("links")
        links = _numbered_links(stated, times)
        self.zero_ms = _earliest_ms(times["arrival_ms"])
        self.auxiliary_rows.append(self._as_ranks(order_rows(links, times), self.zero_ms))
        changes = for_each_candidate(self.held.side_table("platform_changes"), self.candidates)
        on_tracks = track_rows(links, with_tracks(times, changes))
        self.auxiliary_rows.append(self._as_ranks(on_tracks, self.zero_ms))
        link_times = _at_links(times, stated).sort("assignment_id", "sequence")
        self.row_counts |= self.job.publish_if_any({"links": links, "link_times": link_times})
        is_cut = pl.col("train").is_null() != pl.col("other_train").is_null()
        self.remarks.leave_out(len(stated.filter(is_cut)), CUT_LINKS)
        self.remarks.leave_out(len(stated.filter(_IS_WITH_ITSELF)), "links of a train with itself")
        if kinds := sorted(links["kind"].value_counts().rows()):
            self.remarks.notes.append(f"Links: {', '.join(counted(n, k) for k, n in kinds)}.")

    def share_out(self) -> None:
        """Among a vehicle's trains, what they hold together; and keep other trains out of it."""
        holds, pairs, exempt = self.holds.filter(~self.held.holds_several), self.pairs, self.exempt
        plain = self.held.beside(holds, pairs, self.candidates)
        self.claims, unshared = claims_of(
            holds,
            pairs,
            plain,
            self.touching,
            self.period_ms,
            retimed=pl.concat(
                self.held.side_table(kind)["train"] for kind in ("searched", "retimed")
            ),
            has_shifts=bool(self.job.settings.shifts),
            has_choices=not self.candidates["is_planned"].all(),
        )
        everyone = pl.concat([self.claims.select(HOLD), plain])
        closures = self.closures.with_columns(hold_id=-1 - pl.int_range(pl.len()))
        with_closures = pl.concat([everyone, closures], how="diagonal")
        watches = watch_gaps(
            holds, self.claims, with_closures, pairs, exempt, self.touching, self.period_ms
        )
        self._add(watches, "watch", self.zero_ms)
        guards = guard_rows(unshared, everyone, pairs, exempt, self.period_ms)
        self.auxiliary_rows.append(self._as_ranks(guards, self.zero_ms))
        tables = {
            "linked_holds": self.holds.sort("hold_id", "assignment_id"),
            "hold_pairs": pairs.sort("hold_id", "other_hold_id", "offset_ms"),
        }
        self.row_counts |= self.job.publish_if_any(tables)

    def count_vehicles(self) -> None:
        """On the resources that hold several trains."""
        holds = self.holds.filter(self.held.holds_several)
        if holds.is_empty():
            return
        tied = with_vehicles(holds, as_one_stay(self.pairs))
        is_alone = tied["vehicle"].is_null()
        own = pl.concat(
            [
                holds.filter(is_alone).select(HOLD),
                self.held.beside(holds, self.pairs, self.candidates),
            ]
        )
        closed = self.closures.join(self.held.capacities, on="resource")
        closed = closed.select(pl.all().repeat_by("capacity").explode())  # it takes all the room
        others = pl.concat([envelopes(own), closed], how="diagonal")
        watches = watch_stays(
            tied.filter(~is_alone), others, self.held.capacities, self.touching, self.period_ms
        )
        waiting = self._add(watches, "watch on stay", self.zero_ms).filter(reason=WAITING)
        with_share = pl.concat([holds.filter(is_alone), waiting], how="diagonal_relaxed")
        with_share = with_share.with_columns(share_start_ms="start_ms", share_end_ms="end_ms")
        both = [self.claims, with_share, holds.filter(~is_alone)]
        self.claims = pl.concat(both, how="diagonal_relaxed").select(self.claims.columns)

    def bound_overlaps(self) -> None:
        """Let excused trains overlap as much as planned."""
        if (exempt := self.exempt).is_empty():
            return
        holds = self.holds.filter(on_resources_of(exempt))
        read = self.held.read(self.candidates, on_resources_of(exempt))
        reach = reach_of(read, self.candidates)
        excused = pl.concat(exempt.select("resource", train=side) for side in PAIR[1:])
        spans = pl.concat([reach, self.claims[reach.columns]]).join(excused, VISITOR, "semi")
        near = self.held.near(envelopes(spans, VISITOR), read, reach)
        plain = self.held.allocations(near, self.candidates)
        off = off_their_resources(
            plain, holds, self.pairs, self.claims, exempt, self.touching, self.period_ms
        )
        self.claims = off.claims
        self.auxiliary_rows.append(off.pair_rows)
        watches = watch_windows(off.own, holds, self.pairs, exempt, self.touching, self.period_ms)
        zero_ms = _earliest_ms(pl.concat([reach["start_ms"], holds["start_ms"]]))
        self._add(watches, "window", zero_ms)
        moved = off.moved.with_columns(into_period(self.period_ms) if self.period_ms else [])
        moved = moved.sort("resource", "start_ms", "end_ms", "assignment_id")
        self.row_counts |= self.job.publish_if_any({"trusted_allocations": moved})

    def store(self) -> Done:
        auxiliary_rows = pl.concat(self.auxiliary_rows).with_columns(
            resource=auxiliary.unused_prefix(self.held.resources) + pl.col("resource"),
            share_start_ms="start_ms",
            share_end_ms="end_ms",
            state=None,
            is_auxiliary=True,
        )
        both = (self.claims.with_columns(is_auxiliary=False), auxiliary_rows)
        rows = (schemas.conform(rows, LINKED_ROWS.schema, keeps_codes=False) for rows in both)
        LINKED_ROWS.write(self.job, pl.concat(rows))
        AUXILIARY_CANDIDATES.write(self.job, self.auxiliary_trains)
        return Done(row_counts=self.row_counts, remarks=self.remarks)

    def _as_ranks(self, rows: pl.DataFrame, zero_ms: int) -> pl.DataFrame:
        return auxiliary.as_ranks(rows, zero_ms, self.period_ms)

    def _add(self, watches: auxiliary.Watches, kind: str, zero_ms: int) -> pl.DataFrame:
        """As trains that follow all earlier ones. Returns their assignments."""
        earlier = pl.concat([self.named_candidates, self.auxiliary_trains])
        reasons, rows = auxiliary.as_assignments(watches, kind, first_id=len(earlier))
        digits = len(str(len(reasons)))  # so that their names sort as their ids do
        prefix = auxiliary.unused_prefix(self.named_candidates["train"])
        trains = reasons.with_columns(
            train=f"{prefix}{kind} " + pl.col("watch").cast(pl.String).str.zfill(digits),
            train_id=earlier["train_id"][-1] + 1 + pl.col("watch"),
            cost=0.0,
            shift_ms=0,
            is_pinned=False,
            is_auxiliary=True,
        )
        added = schemas.padded(trains, CANDIDATES.schema)
        self.auxiliary_trains = pl.concat([self.auxiliary_trains, added])
        self.auxiliary_rows.append(self._as_ranks(rows, zero_ms))
        return reasons


def _earliest_ms(times: pl.Series) -> int:
    return int(times.to_numpy().min()) if len(times) else 0


def _at_links(times: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """A searched run comes with the times of all its calls."""
    others = links.select(train="other_train", sequence="other_sequence")
    ends = pl.concat([links.select(others.columns), others])
    return times.join(ends, on=ends.columns, how="semi")


def _numbered_links(links: pl.DataFrame, times: pl.DataFrame) -> pl.DataFrame:
    """Those between two trains of the run, with their times as planned."""
    links = (
        links.filter(~_IS_WITH_ITSELF)
        .sort("train", "sequence", pl.exclude("train", "sequence"))
        .with_row_index("link_id")
    )
    arrivals, departures = link_ends(links, times.filter("is_planned"))
    return (
        links.join(arrivals.select("link_id", "arrival_ms"), on="link_id")
        .join(departures.select("link_id", "departure_ms"), on="link_id")
        .sort("link_id")
        .with_columns(link_id=pl.int_range(pl.len()))
    )
