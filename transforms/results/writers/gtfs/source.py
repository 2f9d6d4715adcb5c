"""The feed that a run was made from: its trips, and its files as they can be amended."""

from datetime import date, timedelta
from functools import cached_property

import polars as pl
from railcliques.transforms.core.train_names import train_name
from railcliques.transforms.readers.gtfs.calendar import Calendar
from railcliques.transforms.readers.gtfs.calls import read_calls
from railcliques.transforms.readers.gtfs.feed import Feed
from railcliques.transforms.readers.gtfs.trips import (
    STAND_IN_COLUMNS,
    STAND_INS_FILE,
    read_frequencies,
    read_routes,
    read_trips,
    starts_of,
)
from railcliques.transforms.results.writers.gtfs.sheets import Sheet
from railcliques.transforms.timetable.infrastructure import Infrastructure, Tracks

_NEW_FILES = {
    "calendar_dates.txt": ("service_id", "date", "exception_type"),
    STAND_INS_FILE: STAND_IN_COLUMNS,
}


class Source:
    def __init__(self, feed: Feed, tracks: Tracks, train_prefix: str, days: list[date]) -> None:
        """`days` are those of the run's trains."""
        self.feed, self.tracks, self._prefix = feed, tracks, train_prefix
        first, last = min(days) - timedelta(1), max(days) + timedelta(1)
        self._days = pl.date_range(first, last, eager=True).to_list()
        self.calendar = Calendar(feed)
        self.trips = read_trips(feed, read_routes(feed)).unique("trip_id", keep="first")
        self._rail = self.trips.filter("is_wanted")
        ids = self.trips["trip_id"], self._rail["trip_id"]
        self.calls, self.stops = read_calls(feed, *ids, Infrastructure(tracks=tracks))
        self.frequencies = read_frequencies(feed, self._rail, ids[0])
        self.sheets: dict[str, Sheet] = {}
        self._taken: dict[str, set[str]] = {}

    def sheet(self, name: str) -> Sheet:
        if name not in self.sheets:
            self.sheets[name] = Sheet(self.feed, name, _NEW_FILES.get(name, ()))
        return self.sheets[name]

    def new_id(self, wish: str, column: str, *files: str) -> str:
        """One that no row of these files has in that column."""
        if column not in self._taken:
            self._taken[column] = set().union(*(self.sheet(name).values(column) for name in files))
        while wish in self._taken[column]:
            wish += "+"
        self._taken[column].add(wish)
        return wish

    @cached_property
    def running(self) -> pl.DataFrame:
        """Each trip of any mode with each `service_date` around the run's."""
        trips = self.trips.select("trip_id", "service_id", "block_id", "is_wanted")
        return self.calendar.on(self._days).join(trips, on="service_id")

    @cached_property
    def journeys(self) -> pl.DataFrame:
        """The rail journeys, each with the `train` that it is in the run, if it is there."""
        rail = self.running.filter("is_wanted")
        starts = starts_of(self.feed, self.frequencies, rail, self.calls)
        return rail.join(starts, on="trip_id").with_columns(
            train=train_name(self._prefix + pl.col("name"), pl.col("service_date")),
            is_repeated=pl.col("name") != pl.col("trip_id"),
        )
