"""The names that people use for a run's places, resources and trains. Ids stay as they are."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl
from railcliques.transforms.blocking.resources import NAME, PLACES
from railcliques.transforms.candidates.plan import shift_name
from railcliques.transforms.candidates.platforms import change_name
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import InputError, first_few, suggest
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.timetable.schedule import shortest_names

_WAITS_SHOWN = 3


class Resource(NamedTuple):
    name: str
    kind: str | None = None
    place: str | None = None
    other_place: str | None = None
    at_place: str | None = None
    railway: str | None = None

    @property
    def ends(self) -> tuple[str, ...]:
        """Its one place, or its two, or none where the input does not say."""
        return tuple(filter(None, (self.place, self.other_place)))


class Train(NamedTuple):
    number: str
    journey: str = ""
    """Its departure, origin and destination."""
    destination: str | None = None
    daily_name: str | None = None
    railway: str | None = None
    is_of_first_day: bool = False

    @property
    def name(self) -> str:
        return f"{self.number} ({self.journey})" if self.journey else self.number


class Names:
    """In a run without `calls`, every name is its id."""

    def __init__(self, tables: Tables, only: pl.Series | None = None) -> None:
        """`only` are the resources that will be asked for, if few are."""
        self._tables, self._only = tables, only

    @cached_property
    def calls(self) -> shapes.Calls:
        return self._tables.optional("calls")

    def place(self, place: str, railway: str | None = None) -> str:
        return self._place_names.get((railway, place)) or self._place_names.get(
            (None, place), place
        )

    def place_of(self, train: str, place: str) -> str:
        return self.place(place, self.train(train).railway)

    def resource(self, resource: str) -> Resource:
        return self._resources.get(resource) or Resource(resource)

    def train(self, train: str) -> Train:
        return self._trains.get(train) or Train(train)

    def with_id(self, train: str) -> str:
        return " = ".join(dict.fromkeys([train, self.train(train).name]))

    def assignment(self, row: Mapping[str, Any]) -> str:
        """Of a row of `assignments`."""
        at, train = row["assignment_id"], row["train"]
        waits = (
            f"waits {format_ms(wait_ms)} at {self.place_of(train, place)}"
            for place, wait_ms in self._waits.get(at, ())
        )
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
        """By its id, its daily name, its number or the last word of that, or its whole name."""
        if wanted in trains:
            return wanted
        known = self._trains
        found = [i for i, t in known.items() if wanted == t.daily_name and t.is_of_first_day] or [
            i
            for i, t in known.items()
            if wanted in (t.name, t.daily_name) or f" {t.number}".endswith(f" {wanted}")
        ]
        found = [i for i in found if known[i].is_of_first_day] or found
        if len(found) == 1:
            return found[0]
        if found:
            listed = first_few(f"{i!r} for {known[i].name}" for i in sorted(found))
            raise InputError(f"{wanted!r} fits several trains. Name one of {listed}.")
        others = (name for t in known.values() for name in (t.number, t.daily_name) if name)
        hint = suggest(wanted, {*trains.unique().head(100_000), *others})
        raise InputError(
            f"The run has no train {wanted!r}.{hint or ' See its table `assignments`.'}"
        )

    def time(self, time_ms: int) -> str:
        """As short as can be: without the first day's date, and without seconds of 0."""
        day, minutes, seconds = self._tables.shown_clock.face(time_ms)
        return f"{day} " * (day not in (None, self._tables.clock.first_date)) + minutes + seconds

    @cached_property
    def _journeys(self) -> pl.DataFrame:
        return self._tables.optional("journeys").select("train", "daily_name", "railway")

    @cached_property
    def _place_names(self) -> dict[tuple[str | None, str], str]:
        """By railway and id, since exports with resources of their own may use the same ids."""
        calls = self.calls.select("train", "place", "place_name").join(
            self._journeys, on="train", how="left"
        )
        called_at = shortest_names(calls.select("railway", "place", "place_name").unique())
        passed = self._tables.optional("places").with_columns(railway=None)
        both = pl.concat([passed.select(called_at.columns), called_at], how="vertical_relaxed")
        return {(railway, place): name or place for railway, place, name in both.rows()}

    @cached_property
    def _resources(self) -> dict[str, Resource]:
        if "calls" not in self._tables:
            return {}
        records = self._tables.resources.drop_nulls("place")
        if self._only is not None:
            records = records.filter(pl.col("resource").is_in(self._only.implode()))
        for_people = records.with_columns(
            pl.Series(
                column,
                [p and self.place(p, railway) for p, railway in records[column, "railway"].rows()],
                pl.String,
            )
            for column in PLACES
        )
        names = for_people.select(name=pl.col("railway").fill_null("") + NAME)
        rows = records.hstack(names).select("resource", *Resource._fields).rows()
        return {row[0]: Resource(*row[1:]) for row in rows}

    @cached_property
    def _changes(self) -> dict[int, list[tuple[Any, ...]]]:
        changes = self._tables.optional("platform_changes").drop("sequence")
        return changes.rows_by_key("assignment_id")

    @cached_property
    def _waits(self) -> dict[int, list[tuple[Any, ...]]]:
        """At a timetable's calls. A section's id would tell people nothing more."""
        if self.calls.is_empty():
            return {}
        waits = self._tables.optional("waits")
        wait_ms = pl.col("end_ms") - pl.col("start_ms")
        return waits.select("assignment_id", "place", wait_ms).rows_by_key("assignment_id")

    @cached_property
    def _trains(self) -> dict[str, Train]:
        name, clock = pl.coalesce("place_name", "place"), self._tables.clock
        ends = (
            self.calls.group_by("train")
            .agg(
                pl.col("service_date").first(),
                pl.col("departure_ms").min(),
                origin=name.first(),
                destination=name.last(),
            )
            .join(self._journeys, on="train", how="left")
            .join(self._tables.optional("trains"), on="train", how="left")
            .with_columns(pl.coalesce("number", "daily_name", "train"))
        )
        trains = {}
        for train, day, departure_ms, origin, end, daily_name, railway, number in ends.rows():
            leaves = "" if departure_ms is None else clock.face(departure_ms)[1]
            journey = f"{leaves} {origin} to {end}"
            trains[train] = Train(
                number, journey, end, daily_name, railway, day == clock.first_date
            )
        return trains
