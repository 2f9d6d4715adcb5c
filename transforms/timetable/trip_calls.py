"""The calls of all sound trips in a railway's exports, on any day."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.timetable.schedule import Schedule, TripCallRows


class TripCalls:
    """In batches of whole trips, which are read anew on each pass."""

    def __init__(self, schedules: Sequence[Schedule]) -> None:
        self._schedules = schedules

    def __iter__(self) -> Iterator[TripCallRows]:
        for schedule in self._schedules:
            spoilt = schedule.faults.filter(pl.col("service_date").is_null())["trip"].drop_nulls()
            unheeded = pl.concat([spoilt, schedule.stand_ins["trip"]])
            for calls in schedule.calls:
                is_heeded = ~pl.col("trip").is_in(unheeded.implode())
                yield calls.filter(is_heeded) if len(unheeded) else calls

    @cached_property
    def place_names(self) -> shapes.PlaceNames:
        """The distinct pairs of `place` and `place_name`."""
        return pl.concat(calls.select("place", "place_name").unique() for calls in self).unique()


def shortest_names(named: shapes.PlaceNames) -> shapes.PlaceNames:
    """One `place_name` for each place: a platform's own is mostly longer than its station's."""
    by_length = named.sort(pl.col("place_name").str.len_chars(), "place_name", nulls_last=True)
    return by_length.unique(pl.exclude("place_name"), keep="first")
