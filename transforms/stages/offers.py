"""Offers: the input's assignments with their ids, before any shift."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl
from railcliques.transforms.candidates import named, plan
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.bad_rows import describe
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.train_names import read_daily_names
from railcliques.transforms.stages import catalogue
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.job import Job
from railcliques.transforms.timetable.days import OUTSIDE_WINDOW
from railcliques.transforms.timetable.names import Train, roster_trains, trains_of

_MAX_ASSIGNMENTS = 2**31 - 2
_NAMES = ["train", "assignment"]
_START = pl.col("start_ms")
_NUMBERED = "numbering/{}/offers"
_TRAINS_FOR_HINTS = 100_000
"""Of each range. A mistyped pin is compared with them."""


class Offers:
    """Ids follow the order of names, so they cannot depend on rows, files, ranges or partitions."""

    def __init__(self, job: Job, chunks: Sequence[Chunk], remarks: Remarks) -> None:
        self._job, self._chunks, self._remarks = job, chunks, remarks
        if any(chunk.side_tables for chunk in chunks):
            remarks.warn("partial_run", *check_rejected(job, chunks))
        if not any(chunk.row_count or "costs" in chunk.side_tables for chunk in chunks):
            raise InputError(f"{chunks[0].source}: no allocations. Supply at least one row.")
        self.clock = catalogue.one_clock(chunks)
        self._ranges = catalogue.TrainRanges(job, chunks)
        self._journeys = read_side_table(job, chunks, "journeys")
        count, first_dates = self._number()
        self.pins = self._journeys.filter("is_fixed")["train"].to_list()
        self._weights: dict[str, float] = {}
        if job.settings.names_trains:
            self._find_named_trains()
        self._under_way = read_side_table(job, chunks, "under_way")["train"]
        remarks.warn("plan_not_offered", *plan.check_shifts(job.settings))
        if self.clock.origin == "epoch" and self.clock.first_date is None:
            self.clock = replace(self.clock, first_date=min(first_dates, default=None))
        if (count := count * len(job.settings.shifts_ms)) > _MAX_ASSIGNMENTS:
            raise InputError(
                f"--shifts gives {count:,} assignments. Use fewer shifts.", settings=["shifts"]
            )

    def __iter__(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """The assignments of the trains in the run, and their journeys, range by range."""
        window, is_any_kept, extremes = self._job.settings.window, False, []
        for given, journeys in self._numbered():
            kept = given
            if window:
                guests = self._journeys.filter("is_guest")["train"]
                kept = plan.in_window(given, guests, window, self.clock)
                outside = given["train_id"].n_unique() - kept["train_id"].n_unique()
                self._remarks.leave_out(outside, OUTSIDE_WINDOW)
                extremes += [given.select(end) for end in (_START.min(), _START.max())]
            if self._weights:
                weight = pl.col("train").replace_strict(self._weights, default=1.0)
                kept = kept.with_columns(weight=weight)
            if len(kept):
                is_any_kept = True
                yield self.marked(kept), journeys
        if window and not is_any_kept:
            raise plan.none_in_window(pl.concat(extremes)["start_ms"], window, self.clock)

    def marked(self, offers: pl.DataFrame) -> pl.DataFrame:
        """A train that is under way may still change, but like a pinned one is never dropped."""
        offers = plan.mark_pinned(offers, self.pins)
        if self._under_way.is_empty():
            return offers
        return offers.with_columns(
            pl.col("is_pinned") | pl.col("train").is_in(self._under_way.implode())
        )

    def release(self) -> None:
        for index in range(self._ranges.count):
            self._job.work.release(_NUMBERED.format(index))

    def _number(self) -> tuple[int, list[date]]:
        """Store each range in order. Returns the count of assignments, and the first dates."""
        job, ranges = self._job, self._ranges
        first_id, first_train_id, first_dates, in_doubt = 0, 0, [], []
        for index in range(ranges.count):
            assignments, twice = catalogue.gather_assignments(ranges.assignments(index))
            if len(twice):
                in_doubt.append(twice)
            if in_doubt:  # the other ranges are read only for the error to count them all
                continue
            ordered = self._with_journeys(index, assignments).sort(_NAMES)
            given = _with_ids(ordered, self.clock, first_id, first_train_id)
            for position, own in ranges.assignments(index):
                ids = own[_NAMES].join(given[[*_NAMES, "base_id"]], _NAMES, maintain_order="left")
                ranges.note_ids(index, position, column(ids, "base_id"))
            job.work.write(_NUMBERED.format(index), given)
            first_id, first_train_id = first_id + len(given), given["train_id"][-1] + 1
            first_dates += given["service_date"].drop_nulls().bottom_k(1).to_list()
        if in_doubt:
            raise catalogue.two_values_error(pl.concat(in_doubt), self._chunks)
        ranges.gather_ids()
        return first_id, first_dates

    def _numbered(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        for index in range(self._ranges.count):
            given = self._job.work.read(_NUMBERED.format(index))
            journeys = self._ranges.own(index, self._journeys)
            yield given, _with_daily_names(journeys, given["train"])

    def _find_named_trains(self) -> None:
        pins, weights = self._job.settings.pin, self._job.settings.weights
        running = {}
        is_named = pl.any_horizontal(pl.col("train", "daily_name").is_in([*pins, *weights]))
        for given, journeys in self._numbered():
            trains = given.select("train").unique(maintain_order=True)
            names = journeys["train", "daily_name"]
            trains = trains.join(names, "train", "left", maintain_order="left")
            is_wanted = is_named | (pl.int_range(pl.len()) < _TRAINS_FOR_HINTS)
            for train, daily in trains.filter(is_wanted).rows():
                running[train] = Train(train, train, daily)
        read = partial(read_side_table, self._job, self._chunks)
        for train in trains_of(read("calls"), self._journeys, read("trains"), self.clock):
            running[train.id] = train
        in_run, roster = [*running.values()], roster_trains(read("roster"))
        portions = named.portions_among(read("links"))
        self.pins += named.pinned_trains(pins, in_run, roster, portions, self._remarks)
        self._weights = named.weights_of(weights, in_run, self._journeys, roster, self._remarks)
        named.refuse_own_objectives(self._weights, read("routes"))

    def _with_journeys(self, index: int, assignments: pl.DataFrame) -> pl.DataFrame:
        """Those with allocations, and one for each journey that holds no resource."""
        if self._journeys.is_empty():
            return with_values(assignments, service_date=constant(None, pl.Date, len(assignments)))
        journeys = self._ranges.own(index, self._journeys)
        costs, searched = (
            self._ranges.own(index, read_side_table(self._job, self._chunks, kind))
            for kind in ("costs", "searched")
        )
        if len(costs):
            holding_nothing = costs.join(assignments, on=_NAMES, how="anti")
            assignments = pl.concat([assignments, holding_nothing], how="diagonal")
        offered = assignments
        if len(searched):
            own_shifts = searched.select(*_NAMES, own_shift_ms="shift_ms")
            assignments = assignments.join(own_shifts, _NAMES, "left")
            offered = assignments.join(searched, on=_NAMES, how="anti")
        without_resource = journeys.join(offered, on="train", how="anti").select(
            "train", assignment=pl.lit(schemas.PLANNED), cost=0.0
        )
        return (
            pl.concat([assignments, without_resource], how="diagonal")
            .join(journeys["train", "service_date", "departure_ms"], on="train", how="left")
            .with_columns(start_ms=pl.coalesce("departure_ms", "start_ms"))
            .drop("departure_ms")
        )


def _with_daily_names(journeys: pl.DataFrame, trains: pl.Series) -> pl.DataFrame:
    """Those of the timetables, and the dated trains of a table that was written from one."""
    if journeys.is_empty():
        dated = read_daily_names(trains)
        return schemas.padded(dated, schemas.JOURNEYS) if len(dated) else journeys
    daily = journeys.drop_nulls("daily_name")
    others = read_daily_names(trains.filter(~trains.is_in(daily["train"].implode())))
    return pl.concat([daily, others], how="diagonal")


def _with_ids(
    ordered: pl.DataFrame, clock: Clock, first_id: int, first_train_id: int
) -> pl.DataFrame:
    base_id = np.arange(first_id, first_id + len(ordered), dtype=np.int32)
    train_id = ordered["train"].rle_id().cast(pl.Int32)
    assignments = with_values(
        ordered, base_id=base_id, base_name=ordered["assignment"], train_id=train_id
    )
    if clock.origin == "epoch":
        first_start = _START.min().over("train_id").cast(pl.Datetime("ms", "UTC"))
        own_date = first_start.dt.convert_time_zone(clock.time_zone or "UTC").dt.date()
        assignments = assignments.with_columns(pl.col("service_date").fill_null(own_date))
    return with_values(plan.mark_planned(assignments), train_id=train_id + first_train_id)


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
            describe(rejected, len(rejected)) + f"\nThat is {share:.1%} of all rows, and "
            f"--max-rejected allows {allowed:.1%}.",
            settings=["max_rejected"],
        )
    return [
        f"PARTIAL RUN: {len(rejected):,} of {total:,} rows were set aside, so their conflicts are "
        "missing. The table `rejected` lists them."
    ]
