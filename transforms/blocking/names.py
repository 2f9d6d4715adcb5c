"""What people call a railway's places and resources, and which resource they mean by a name."""

from collections.abc import Iterable

import polars as pl
from railcliques.transforms.blocking.resources import NAME, PLACES
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.timetable.schedule import shortest_names


class PlaceNames:
    """By railway and id, since exports with resources of their own may use the same ids."""

    def __init__(
        self, calls: shapes.Calls, journeys: shapes.DailyNames, places: shapes.Places
    ) -> None:
        railways = journeys.select("train", "railway")
        calls = calls.select("train", "place", "place_name").join(railways, on="train", how="left")
        called_at = shortest_names(calls.select("railway", "place", "place_name").unique())
        passed = places.with_columns(railway=None).select(called_at.columns)
        both = pl.concat([passed, called_at], how="vertical_relaxed")
        self._names: dict[tuple[str | None, str], str] = {
            (railway, place): name or place for railway, place, name in both.rows()
        }

    def of(self, place: str, railway: str | None) -> str:
        return self._names.get((railway, place)) or self._names.get((None, place), place)

    def of_resources(self, records: shapes.NamedResources) -> pl.Series:
        """The `name` of each, with places' names for their ids. Without a place, it is its id."""
        for_people = records.with_columns(
            pl.Series(
                column,
                [p and self.of(p, railway) for p, railway in records[column, "railway"].rows()],
                pl.String,
            )
            for column in PLACES
        )
        name = pl.when(pl.col("place").is_not_null()).then(pl.col("railway").fill_null("") + NAME)
        return for_people.select(name=name.otherwise("resource")).to_series()


def find_resources(wanted: Iterable[str], known: shapes.ResourceNames) -> dict[str, str]:
    """The id of each that is found. An id wins over another resource's name."""
    wanted = set(wanted)
    found = {own_id: own_id for own_id in known["resource"] if own_id in wanted}
    by_name = known.filter(pl.col("name").is_in(wanted - found.keys())).group_by("name")
    for name, ids in sorted(by_name.agg(pl.col("resource").unique().sort()).rows()):
        if len(ids) > 1:
            listed = first_few(map(repr, ids))
            raise InputError(f"{name!r} fits several resources. Name one of {listed}.")
        found[name] = ids[0]
    return found
