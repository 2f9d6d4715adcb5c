"""What people call a timetable's trains, and which trains they mean by a name."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError, first_few


class Train(NamedTuple):
    id: str
    number: str
    daily_name: str | None = None
    leaves: str = ""
    origin: str | None = None
    destination: str | None = None
    departure_ms: int | None = None
    service_date: date | None = None
    railway: str | None = None

    @property
    def journey(self) -> str:
        return f"{self.leaves} {self.origin} to {self.destination}" if self.origin else ""

    @property
    def name(self) -> str:
        return f"{self.number} ({self.journey})" if self.journey else self.number

    @property
    def short_name(self) -> str:
        return f"{self.number} to {self.destination}" if self.destination else self.number

    @property
    def labels(self) -> tuple[str, ...]:
        """Ever longer names, to tell it from the trains that share its number."""
        if not self.origin:
            return self.number, self.id
        with_time = f"{self.number} {self.leaves}"
        return self.number, with_time, f"{with_time} from {self.origin}", self.name, self.id

    @property
    def with_id(self) -> str:
        return self.id if self.name == self.id else f"{self.id} = {self.name}"


def ends_of_calls() -> dict[str, pl.Expr]:
    """To aggregate the calls of one train, which are in order."""
    name = pl.coalesce("place_name", "place")
    leaves_ms = pl.coalesce("departure_ms", "arrival_ms").min()
    return {"origin": name.first(), "destination": name.last(), "departure_ms": leaves_ms}


def trains_of(
    calls: shapes.Calls, journeys: shapes.DailyNames, numbers: shapes.Numbers, clock: Clock
) -> list[Train]:
    """Those that have calls."""
    ends = calls.group_by("train").agg(pl.col("service_date").first(), **ends_of_calls())
    named = ends.join(journeys.select("train", "daily_name", "railway"), on="train", how="left")
    return _as_trains(named.join(numbers, on="train", how="left").rename({"train": "id"}), clock)


def roster_trains(roster: shapes.Roster) -> list[Train]:
    """They have no day, and so no id but their daily name."""
    rows = roster.with_columns(id="daily_name", service_date=None, railway=None)
    return _as_trains(rows, Clock("epoch"))


def _as_trains(rows: pl.DataFrame, clock: Clock) -> list[Train]:
    times = rows["departure_ms"].drop_nulls().unique()
    faces = {time_ms: clock.face(time_ms)[1] for time_ms in times}
    rows = rows.with_columns(
        pl.coalesce("number", "daily_name", "id"),
        leaves=pl.col("departure_ms").replace_strict(faces, default="", return_dtype=pl.String),
    )
    return [Train(*row) for row in rows.select(Train._fields).iter_rows()]


class TrainIndex:
    """Finds trains by any name that the product prints."""

    def __init__(self, trains: Iterable[Train]) -> None:
        self._by_name: dict[str, list[tuple[int, Train]]] = defaultdict(list)
        for train in trains:
            for rank, name in _ranked_names(train):
                self._by_name[name].append((rank, train))

    @property
    def names(self) -> Iterable[str]:
        return self._by_name.keys()

    def fitting(self, wanted: str) -> list[Train]:
        """Those that have this name in the most telling way."""
        found = self._by_name.get(wanted, [])
        best = min((rank for rank, _ in found), default=None)
        return list(dict.fromkeys(train for rank, train in found if rank == best))

    def numbered(self, wanted: str) -> list[Train]:
        """Those that have it in any way but as an id."""
        return list(dict.fromkeys(train for rank, train in self._by_name.get(wanted, []) if rank))


def _ranked_names(train: Train) -> Iterator[tuple[int, str]]:
    """An id wins over another train's number, since it is the one name that must always work."""
    yield 0, train.id
    if train.daily_name:
        yield 0, train.daily_name
    for name in {*train.labels[:-1], train.name, train.short_name, train.with_id}:
        yield 1, name
    words = train.number.split(" ") if train.journey else []  # a table's trains have only ids
    for first in range(1, len(words)):
        yield 2, " ".join(words[first:])


def fits_several(wanted: str, trains: Iterable[Train]) -> InputError:
    listed = first_few(sorted({f"{train.id!r} for {train.name}" for train in trains}))
    return InputError(f"{wanted!r} fits several trains. Name one of {listed}.")
