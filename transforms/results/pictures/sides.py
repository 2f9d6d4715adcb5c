"""The plan beside a selection. A row has a flag for each *side*, which says if it is there."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import chain

import polars as pl
from railcliques.transforms.candidates.closures import meeting_closures
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import overloads, planned
from railcliques.transforms.results.journeys import Journeys, waits_of
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import Review, guests, why_waits

PLAN, SELECTION = SIDES = ("in_plan", "in_selection")
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_BAR = ["resource", "assignment_id", "start_ms", "end_ms"]


class Sides:
    """The plan, and perhaps a selection."""

    def __init__(self, tables: Tables, chosen: shapes.Assignments | None) -> None:
        self.tables = tables = tables.without_auxiliaries()
        self.names = Names(tables)
        self.reviews = {PLAN: Review.of(tables, planned(tables))}
        if chosen is not None:
            self.reviews[SELECTION] = Review.of(tables, chosen)
        self.side = PLAN if chosen is None else SELECTION
        """The one that the page is about."""
        self.shown = self.reviews[self.side]
        self.moved = self.shown.chosen.filter(~pl.col("is_planned"))

    @cached_property
    def moves(self) -> pl.DataFrame:
        """The `moved`, with how much later each ends than planned."""
        before, after = self._ends(PLAN), self._ends(SELECTION)
        late = after.join(before, on="train").select("train", late_ms=_END - pl.col("end_ms_right"))
        return self.moved.join(late, on="train", how="left", maintain_order="left")

    def _ends(self, side: str) -> pl.DataFrame:
        """Without calls, a period's folded allocations do not tell where a train ends."""
        ends = self.calls.filter(side).select("train", end_ms="arrival_ms")
        if ends.is_empty() and side in self.reviews and not self.tables.period_ms:
            ends = self.reviews[side].held.select("train", _END)
        return ends.group_by("train").max()

    def hits(self) -> pl.DataFrame:
        """Each `train` whose plan meets a closure or a disruption. Its resource is the `cause`."""
        tables, held = self.tables, self.reviews[PLAN].held
        held = held.select("resource", _START, _END, assignment="train")
        met = meeting_closures(held, tables.optional("closures"), tables.touching, tables.period_ms)
        return met.select(train="assignment", cause="resource").unique().sort("train", "cause")

    def trains(self) -> pl.DataFrame:
        """Each `id`, and what the selection does to it."""
        ids = self.tables.scan("assignments").select(id=pl.col("train").unique()).collect()
        return ids.with_columns(
            is_guest=pl.col("id").is_in(guests(self.tables, self.reviews[PLAN].chosen)),
            is_moved=pl.col("id").is_in(self.moved["train"].implode()),
            is_dropped=~pl.col("id").is_in(self.shown.chosen["train"].implode()),
        )

    def held_on(self, resources: pl.Series) -> dict[str, pl.DataFrame]:
        is_wanted = pl.col("resource").is_in(resources.implode())
        return {side: review.held.filter(is_wanted) for side, review in self.reviews.items()}

    @cached_property
    def calls(self) -> pl.DataFrame:
        """With the places passed. A train that keeps its plan has its rows on both sides."""
        keeps_plan = pl.col("train").is_in(
            self.shown.chosen.filter("is_planned")["train"].implode()
        )
        as_planned = Journeys.of(self.tables, self.reviews[PLAN].chosen).ways()
        as_moved = Journeys.of(self.tables, self.moved).ways()
        columns = ("train", "place", "arrival_ms", "departure_ms", "is_stop", "track")
        stays = as_planned.select(columns, in_plan=True, in_selection=keeps_plan)
        return pl.concat([stays, as_moved.select(columns, in_plan=False, in_selection=True)])

    def conflicts(self) -> pl.DataFrame:
        """By `status`, the gravest first. An overload has a row for each train but its first."""
        by_status = defaultdict(list)
        for side, review in self.reviews.items():
            crowds = overloads(self.tables, review.chosen).with_columns(
                train=pl.col("trains").list.first(), other_train=pl.col("trains").list.slice(1)
            )
            found = {"conflict": review.conflicts, "overload": crowds.explode("other_train")}
            found |= {"excused": review.excused, "unjudged": review.unjudged}
            for status, rows in found.items():
                by_status[status].append(on_side(rows, side).with_columns(status=pl.lit(status)))
        ordered = chain.from_iterable(by_status.values())
        columns = ("resource", "train", "other_train", "start_ms", "end_ms", "^planned_ms$")
        return pl.concat(ordered, how="diagonal").select(*columns, "status", *SIDES)

    @cached_property
    def waits(self) -> pl.DataFrame:
        """A `cause` is the resource that was in use, or closed."""
        waits = waits_of(self.tables, self.shown.chosen)
        rows = waits.to_dicts()
        facts = waits.select(
            "train", "other_train", "place", "has_left", _START, _END, cause="resource"
        )
        return facts.with_columns(
            where=texts(self.names.place_of(row["train"], row["place"]) for row in rows),
            why=texts(why_waits(row, self.names) for row in rows),
        )


def on_side(rows: pl.DataFrame, side: str) -> pl.DataFrame:
    return rows.with_columns(pl.lit(each == side).alias(each) for each in SIDES)


def texts(values: Iterable[str]) -> pl.Series:
    return pl.Series(list(values), dtype=pl.String)


def bars_of(allocations: pl.LazyFrame, held: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """These allocations, and what is `held` on each side, which has vehicles' waits too."""
    is_instant = (_START == _END) & (pl.col("clique_count") > 0)
    bars = allocations.select(
        *_BAR,
        is_allocation=True,
        is_in_clique=pl.col("clique_count") > 0,
        only_clique_id=pl.when(is_instant).then("first_clique_id"),
    )
    for side, rows in held.items():
        flagged = rows.lazy().select(_BAR).unique().with_columns(pl.lit(True).alias(side))
        bars = bars.join(flagged, on=_BAR, how="full", coalesce=True)
    return bars.with_columns(pl.col(pl.Boolean).fill_null(False)).collect()
