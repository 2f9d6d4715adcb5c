"""What an export's content says about the feed that it is a delivery of."""

from dataclasses import dataclass
from datetime import date

import polars as pl
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.cif.extracts import extracts_in
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.gtfs.calendar import Calendar, read_validity
from railcliques.transforms.readers.gtfs.feed import Feed, feeds_in
from railcliques.transforms.readers.gtfs.trips import read_routes, read_trips

Names = frozenset[str | None]


@dataclass(frozen=True)
class Marks:
    """Names, not ids, since those change between deliveries."""

    suppliers: Names
    lines: Names = frozenset()
    stops: Names = frozenset()
    made: str = ""
    """Sorts by the time at which the export was made, if it says."""
    first_day: date = date.min

    def match(self, other: "Marks", *, are_named_alike: bool) -> bool:
        """An operator may be renamed, so files with alike names need only the same network."""
        has_same_supplier = _mostly_same(self.suppliers, other.suppliers)
        return (
            (has_same_supplier or (are_named_alike and bool(self.stops)))
            and _mostly_same(self.lines, other.lines)
            and _mostly_same(self.stops, other.stops)
        )


def _mostly_same(one: Names, other: Names) -> bool:
    return one == other or 2 * len(one & other) > max(len(one), len(other))


def _of_gtfs(export: Export, settings: Settings) -> Marks:
    folders = feeds_in(export[0])
    parts = [(export[0], folder) for folder in folders] if len(folders) > 1 else [export]
    suppliers, lines, stops = set[str | None](), set[str | None](), set[str | None]()
    first_days = []
    for feed in (Feed(part, settings) for part in parts):
        rail = read_trips(feed, read_routes(feed)).filter("is_wanted")
        if rail.is_empty():
            continue
        names = ("route_short_name", "route_long_name", "route_id")
        routes = feed.read("routes.txt", [], ["agency_id", *names])
        routes = routes.join(rail, on="route_id", how="semi")
        agencies = feed.read("agency.txt", [], ["agency_id", "agency_name"])
        if len(agencies) > 1:
            agencies = agencies.join(routes, on="agency_id", how="semi")
        places = feed.read("stops.txt", [], ["stop_name", "stop_id"])
        suppliers.update(agencies["agency_name"])
        lines.update(routes.select(pl.coalesce(names)).to_series())
        stops.update(places.select(pl.coalesce("stop_name", "stop_id")).to_series())
        spans = (Calendar(feed).range_of(rail["service_id"]), read_validity(feed))
        first_days += [span[0] for span in spans if span]
    first_day = max(first_days, default=date.min)
    return Marks(frozenset(suppliers), frozenset(lines), frozenset(stops), first_day=first_day)


def _of_cif(export: Export, settings: Settings) -> Marks | None:
    """None for an update, which adds to its full extract and repeats nothing."""
    for extract in extracts_in(export[0]):
        if not extract.is_update:
            return Marks(frozenset([extract.user]), made=extract.made, first_day=extract.first_day)
    return None


READ_MARKS = {"gtfs": _of_gtfs, "cif": _of_cif}
"""By format. Exports of other formats are told apart by their names."""
