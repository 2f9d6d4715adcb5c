"""The names that people use for a run's places, resources and trains. Ids stay as they are."""

from collections import Counter
from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl
from railcliques.transforms.blocking.names import PlaceNames, find_resources
from railcliques.transforms.candidates.plan import shift_name
from railcliques.transforms.candidates.platforms import change_name
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import InputError, first_few, suggest
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.timetable.names import Train, TrainIndex, fits_several, trains_of

_WAITS_SHOWN = 3


class Resource(NamedTuple):
    name: str
    kind: str | None = None
    place: str | None = None
    other_place: str | None = None
    at_place: str | None = None
    railway: str | None = None


class Names:
    """In a run without `calls`, every name is its id."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    @cached_property
    def calls(self) -> shapes.Calls:
        return self._tables.optional("calls")

    def place(self, place: str, railway: str | None = None) -> str:
        return self._place_names.of(place, railway)

    def place_of(self, train: str, place: str) -> str:
        return self.place(place, self.train(train).railway)

    def where(self, train: str, place: str, has_left: bool) -> str:
        """A train waits. Without calls, a place is a section's id, which is often a bare number."""
        at = "in section" if self.calls.is_empty() else "on the line after" if has_left else "at"
        return f"{at} {self.place_of(train, place)}"

    def resource(self, resource: str) -> Resource:
        return self._resources.get(resource) or Resource(resource)

    def ends(self, resource: str) -> list[str]:
        """Its one place, or its two, or none where the input does not say."""
        own = self.resource(resource)
        return [self.place(end, own.railway) for end in (own.place, own.other_place) if end]

    def train(self, train: str) -> Train:
        return self._trains.get(train) or Train(train, train)

    def label(self, train: str) -> str:
        """Its shortest name that no other train of its day has: `IC 512`, or `R 08:02`."""
        own = self.train(train)
        fits = (name for name in own.labels if self._label_counts[own.service_date, name] <= 1)
        return next(fits, train)

    def with_id(self, train: str) -> str:
        return self.train(train).with_id

    def assignment(self, row: Mapping[str, Any], in_selection: shapes.Waits | None = None) -> str:
        """Of a row of `assignments`. The waits `in_selection` lack what a trip only takes over."""
        at, train = row["assignment_id"], row["train"]
        own = self._waits.get(at, [])
        if own and in_selection is not None:
            own = in_selection.filter(train=train)["place", "has_left", "wait_ms"].rows()
        waits = [
            f"waits {self.length(wait_ms)} {self.where(train, place, has_left)}"
            for place, has_left, wait_ms in own
        ]
        if at in self._waits and not waits:
            waits = ["goes on as late as it came"]
        if slowed_ms := self._slowed_ms.get(at):
            waits.insert(0, f"loses {self.length(slowed_ms)} on slow track")
        changes = self._changes.get(at, ())
        moves = (change_name(self.place_of(train, place), *rest) for place, *rest in changes)
        if not (said := [*moves, *filter(None, [first_few(waits, _WAITS_SHOWN)])]):
            return str(row["assignment"])
        return ", ".join(said) + f" {shift_name(row['shift_ms'])}" * bool(row["shift_ms"])

    def why_unusable(self, row: Mapping[str, Any]) -> str:
        """Likewise."""
        resource = row["unusable_resource"]
        return f"{row['unusable_cause']}{f' on {self.resource(resource).name}' if resource else ''}"

    def find_train(self, wanted: str, trains: pl.Series) -> str:
        """By any name that is printed for it. The first day's trains win over the others."""
        if wanted in trains:
            return wanted
        index, first_date = TrainIndex(self._trains.values()), self._tables.clock.first_date
        of_first_day = TrainIndex(t for t in self._trains.values() if t.service_date == first_date)
        found = of_first_day.fitting(wanted) or index.fitting(wanted)
        if len(found) > 1:
            raise fits_several(wanted, found)
        if not found:
            hint = suggest(wanted, {*trains.unique().head(100_000), *index.names})
            hint = hint or " See its table `assignments`."
            raise InputError(f"The run has no train {wanted!r}.{hint}")
        return found[0].id

    def find_resource(self, wanted: str) -> str:
        """By its id, or as it is printed."""
        records = self._tables.resources
        known = records.select("resource", self._place_names.of_resources(records))
        if found := find_resources([wanted], known):
            return found[wanted]
        hint = suggest(wanted, {*known["resource"], *known["name"]})
        hint = hint or " See its table `resources`."
        raise InputError(f"The run has no resource {wanted!r}.{hint}")

    def time(self, time_ms: int) -> str:
        """As short as can be: without the first day's date, and without seconds of 0."""
        day, minutes, seconds = self._tables.shown_clock.face(self.rounded(time_ms))
        return f"{day} " * (day not in (None, self._tables.clock.first_date)) + minutes + seconds

    def rounded(self, time_ms: int) -> int:
        return time_ms - time_ms % self._finest_ms

    def length(self, length_ms: int) -> str:
        """Rounded up, so that what takes any time shows."""
        return format_ms(length_ms + -length_ms % self._finest_ms)

    @cached_property
    def cost_unit(self) -> str:
        """Empty where the input has costs of its own, of which only its author knows the unit."""
        tables = self._tables
        priced = pl.concat(
            tables.optional(table).select("assignment_id")
            for table in ("searched", "platform_changes")
        )
        others = tables.assignments.join(priced, on="assignment_id", how="anti")
        has_own = "sections" in tables or len(others.filter(pl.col("cost") != 0, shift_ms=0))
        return "" if has_own else "weighted minutes"

    @cached_property
    def delay_resources(self) -> set[str]:
        """Those that only stand for a train's being late."""
        return set(self._tables.optional("disruptions").filter(kind="late")["resource"])

    @property
    def _finest_ms(self) -> int:
        """A timetable's parts of a second come only from sharing out running times."""
        return 1000 if "calls" in self._tables else 1

    @cached_property
    def _label_counts(self) -> Counter[tuple[date | None, str]]:
        trains = self._trains.values()
        return Counter((train.service_date, name) for train in trains for name in {*train.labels})

    @cached_property
    def _place_names(self) -> PlaceNames:
        return PlaceNames(self.calls, *map(self._tables.optional, ("journeys", "places")))

    @cached_property
    def _resources(self) -> dict[str, Resource]:
        if "calls" not in self._tables:
            return {}
        records = self._tables.resources.drop_nulls("place")
        named = records.with_columns(self._place_names.of_resources(records))
        return {row[0]: Resource(*row[1:]) for row in named["resource", *Resource._fields].rows()}

    @cached_property
    def _changes(self) -> dict[int, list[tuple[Any, ...]]]:
        changes = self._tables.optional("platform_changes").drop("sequence")
        return changes.rows_by_key("assignment_id")

    @cached_property
    def _waits(self) -> dict[int, list[tuple[Any, ...]]]:
        """At a timetable's calls. A section's id would tell people nothing more."""
        if self.calls.is_empty():
            return {}
        facts = ("place", "has_left", pl.col("end_ms") - pl.col("start_ms"))
        waits = self._tables.optional("waits").select("assignment_id", *facts)
        return waits.rows_by_key("assignment_id")

    @cached_property
    def _slowed_ms(self) -> dict[int, int]:
        return dict(self._tables.optional("searched").drop_nulls().rows())

    @cached_property
    def _trains(self) -> dict[str, Train]:
        journeys, numbers = map(self._tables.optional, ("journeys", "trains"))
        return {t.id: t for t in trains_of(self.calls, journeys, numbers, self._tables.clock)}
