"""The names that people use for a run's places, resources and trains. Ids stay as they are."""

import re
from functools import cached_property
from typing import NamedTuple

import polars as pl
from railcliques.transforms.candidates.plan import UNDATED_TRAIN
from railcliques.transforms.core.errors import InputError, first_few, suggest
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import optional, optional_scan

_BEFORE_A_PLACE = re.compile(r" (?:>|<>|leaving|reaching|after|at) ")


class Resource(NamedTuple):
    name: str
    places: tuple[str, ...] = ()
    """The ids of those that it names, in order."""
    track: str | None = None
    """Of a platform."""
    prefix: str = ""


class Train(NamedTuple):
    number: str
    name: str
    """With its departure, origin and destination."""
    destination: str | None = None


class Names:
    """In a run without `calls`, every name is its id."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._resources: dict[str, Resource] = {}
        self._places_by_prefix: dict[str, dict[str, str]] = {}

    @cached_property
    def calls(self) -> pl.DataFrame:
        return optional(self._tables, "calls")

    def place(self, place: str, prefix: str = "") -> str:
        return self._places(prefix).get(place, place)

    def resource(self, resource: str) -> Resource:
        if "calls" not in self._tables:
            return Resource(resource)
        if resource not in self._resources:
            # An export's prefix ends with a colon, but so may a part of a place's id.
            starts = [0, *(colon.end() for colon in re.finditer(":", resource))]
            readings = (self._read(resource[:at], resource[at:]) for at in starts)
            self._resources[resource] = next((r for r in readings if r.places), Resource(resource))
        return self._resources[resource]

    def train(self, train: str) -> Train:
        return self._trains.get(train) or Train(train, train)

    def with_id(self, train: str) -> str:
        return " = ".join(dict.fromkeys([train, self.train(train).name]))

    def assignment(self, assignment: str) -> str:
        """Its changes of platform read like resources."""
        return ", ".join(self.resource(change).name for change in assignment.split(", "))

    def find_train(self, wanted: str, trains: pl.Series) -> str:
        """By its id, its id without the first day's date, its number, or its whole name."""
        dated = f"{wanted}@{self._tables.clock.first_date}"
        if exact := [name for name in (wanted, dated) if name in trains]:
            return exact[0]
        known = self._trains.items()
        found = [i for i, t in known if wanted in (t.name, t.number, t.number.split()[-1], i[:-11])]
        if today := [i for i in found if i.endswith(f"@{self._tables.clock.first_date}")]:
            found = today
        if len(found) == 1:
            return found[0]
        if found:
            listed = first_few(f"{i!r} for {self.train(i).name}" for i in sorted(found))
            raise InputError(f"--train {wanted!r} fits several trains. Name one of {listed}.")
        hint = suggest(
            wanted,
            {*trains.unique().head(100_000), *(n for i, t in known for n in (t.number, i[:-11]))},
        )
        raise InputError(
            f"The run has no train {wanted!r}.{hint or ' See its table `assignments`.'}"
        )

    def time(self, time_ms: int) -> str:
        """As short as can be: without the first day's date, and without seconds of 0."""
        text = self._tables.format_time(time_ms).removeprefix(f"{self._tables.clock.first_date} ")
        return text.removesuffix(":00")

    def _read(self, prefix: str, text: str) -> Resource:
        known, places, name, at = self._places(prefix), [], prefix, 0
        while True:
            words = text[at:].split(" ")
            starts = (" ".join(words[:count]) for count in range(len(words), 0, -1))
            if place := next((start for start in starts if start in known), None):
                places.append(place)
                name, at = name + known[place], at + len(place)
            if not (joint := _BEFORE_A_PLACE.search(text, at)):
                break
            name, at = name + text[at : joint.end()], joint.end()
        is_platform = len(places) == 1 and text.startswith(f"{places[0]} track ")
        track = text.removeprefix(f"{places[0]} track ") if is_platform else None
        return Resource(name + text[at:], tuple(places), track, prefix)

    def _places(self, prefix: str) -> dict[str, str]:
        """Exports with resources of their own may use one id for different places."""
        if prefix not in self._places_by_prefix:
            calls = optional_scan(self._tables, "calls")
            is_own = pl.col("train").str.starts_with(prefix)
            own = calls.filter(is_own).select("place", "place_name").unique().collect()
            if prefix and own.is_empty():
                return self._places_by_prefix.setdefault(prefix, self._places(""))
            # A platform's own name is mostly longer than its station's.
            name = pl.col("place_name").drop_nulls().unique()
            shortest = name.sort_by(name.str.len_chars(), name).first()
            named = own.group_by("place").agg(name=pl.coalesce(shortest, pl.col("place").first()))
            passed = optional(self._tables, "places").select(
                "place", name=pl.coalesce("place_name", "place")
            )
            self._places_by_prefix[prefix] = dict(passed.rows()) | dict(named.rows())
        return self._places_by_prefix[prefix]

    @cached_property
    def _trains(self) -> dict[str, Train]:
        name, clock = pl.coalesce("place_name", "place"), self._tables.clock
        ends = (
            self.calls.group_by("train")
            .agg(pl.col("departure_ms").min(), origin=name.first(), destination=name.last())
            .join(optional(self._tables, "trains"), on="train", how="left")
            .with_columns(pl.coalesce("number", UNDATED_TRAIN))
        )
        trains = {}
        for train, departure_ms, origin, destination, number in ends.rows():
            leaves = "" if departure_ms is None else clock.format(departure_ms).split()[-1][:5]
            trains[train] = Train(
                number, f"{number} ({leaves} {origin} to {destination})", destination
            )
        return trains
