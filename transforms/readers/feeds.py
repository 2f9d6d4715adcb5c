"""Which exports are deliveries of one feed, and which of those to read."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.cif.extracts import extracts_in
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.gtfs.calendar import Calendar, read_validity
from railcliques.transforms.readers.gtfs.feed import Feed, feeds_in
from railcliques.transforms.readers.gtfs.trips import read_routes, read_trips

# After `=`, a date names a part of one table: `day=2026-01-05/`.
_STAMP = re.compile(
    r"(?<![=\d])(?:19|20)\d\d[-_.]?(?:0[1-9]|1[0-2])[-_.]?(?:0[1-9]|[12]\d|3[01])"
    r"(?:[-_T ]?\d\d[-_.:]?\d\d(?:[-_.:]?\d\d)?Z?)?(?!\d)"
)
_STAMP_OR_COPY = re.compile(rf"[-_. ]?{_STAMP.pattern}[-_ ]?| ?\(\d+\)")
_TIME_OR_PART = re.compile(r"(?<=\d\d)[-_ ](?:\d{4}|\d{6})$")
"""At the end of a stamp: `_0002` may be two minutes past midnight, or the second of its files."""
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


_READ_MARKS = {"gtfs": _of_gtfs, "cif": _of_cif}
"""By format. Exports of other formats are told apart by their names."""


class Origins(NamedTuple):
    """What only the caller knows of a file."""

    name: Callable[[Path], str]
    delivered_at: Callable[[Path], float]


class Arrival(NamedTuple):
    export: Export
    name: str
    delivered_at: float
    marks: Marks | None

    @property
    def first_day(self) -> date:
        return self.marks.first_day if self.marks else date.min


@dataclass
class Repeats:
    """What becomes of the feeds that have several deliveries."""

    unread: set[Export] = field(default_factory=set)
    read_together: list[list[str]] = field(default_factory=list)
    """For each feed of which several deliveries are read, their names."""
    successors: dict[str, Arrival] = field(default_factory=dict)
    """By the name of a delivery that is read: the newer one that begins on a later day."""
    remarks: Remarks = field(default_factory=Remarks)

    def settle(
        self, format_name: str, exports: Sequence[Export], settings: Settings, origins: Origins
    ) -> None:
        """Take in all the exports of one format."""
        for feed in _repeated_feeds(format_name, exports, settings, origins):
            if settings.deliveries == "newest":
                self._keep_newest(feed, settings.date)
                continue
            self.read_together.append(names := [arrival.name for arrival in feed])
            if settings.deliveries is None:
                self.remarks.warn(
                    "repeated_feed",
                    f"REPEATED FEED: {first_few(names[:-1])} and {names[-1]} look like deliveries "
                    "of one feed, and all are read, so its trains may count twice. "
                    "Remove the older, or pass --deliveries newest; if each holds other trains or "
                    "days, pass --deliveries all.",
                )

    def _keep_newest(self, feed: list[Arrival], day: date | None) -> None:
        begun = [arrival for arrival in feed if day is None or arrival.first_day <= day] or feed
        newest, later = begun[-1], feed[feed.index(begun[-1]) + 1 :]
        kept = [arrival for arrival in feed if _may_be_one_delivery(arrival, newest)]
        older = [arrival for arrival in feed if arrival not in kept + later]
        self.unread |= {arrival.export for arrival in older + later}
        if older:
            names = first_few([arrival.name for arrival in older])
            self.remarks.notes.append(f"Not read, as {newest.name} is a newer delivery: {names}.")
        for arrival in later:
            self.successors[newest.name] = arrival
            self.remarks.notes.append(
                f"Not read, as it begins only on {arrival.first_day}: {arrival.name}."
            )
        if newest.first_day == day and any(arrival.first_day < day for arrival in older):
            self.remarks.warn(
                "missing_input",
                f"{newest.name} begins on {day}, so trains of the evening before that run past "
                "midnight are missing. They are in the run of the day before.",
            )
        if len(kept) > 1:
            self.read_together.append([arrival.name for arrival in kept])
            self.remarks.warn(
                "repeated_feed",
                f"REPEATED FEED: {first_few([arrival.name for arrival in kept])} are all read, as "
                "the number after their date may be a time or count the parts of one delivery. "
                "Write a time like T0300, and a part like part2.",
            )


def without_stamp(name: str) -> str:
    """`plan` for `plan-2026-01-05` and for `plan (1)`."""
    return _STAMP_OR_COPY.sub("", name)


def _repeated_feeds(
    format_name: str, exports: Sequence[Export], settings: Settings, origins: Origins
) -> list[list[Arrival]]:
    """Each feed that has several of these exports, with its newest last."""
    if len(exports) < 2:
        return []
    by_content: list[list[Arrival]] = []
    by_name: dict[str, list[Arrival]] = {}
    for export in exports:
        delivered_at = max(map(origins.delivered_at, filter(Path.is_file, export)))
        arrival = Arrival(export, origins.name(export[0]), delivered_at, None)
        if format_name not in _READ_MARKS:
            by_name.setdefault(without_stamp(arrival.name), []).append(arrival)
            continue
        try:
            arrival = arrival._replace(marks=_READ_MARKS[format_name](export, settings))
        except InputError:  # the reader will complain
            continue
        if feed := next((feed for feed in by_content if _are_one_feed(feed[-1], arrival)), None):
            feed.append(arrival)
        else:
            by_content.append([arrival])
    return [_oldest_first(feed) for feed in (*by_content, *by_name.values()) if len(feed) > 1]


def _are_one_feed(one: Arrival, other: Arrival) -> bool:
    if not (one.marks and other.marks):
        return False
    # An operator may be renamed, so files with alike names need only the same network.
    are_alike = without_stamp(one.name) == without_stamp(other.name) and bool(one.marks.stops)
    return (
        (are_alike or _mostly_same(one.marks.suppliers, other.marks.suppliers))
        and _mostly_same(one.marks.lines, other.marks.lines)
        and _mostly_same(one.marks.stops, other.marks.stops)
    )


def _may_be_one_delivery(one: Arrival, other: Arrival) -> bool:
    """Without marks, only the names can tell a second delivery from a second part."""
    if one.marks or one == other:
        return one == other
    names = {_STAMP.sub(lambda m: _TIME_OR_PART.sub("", m[0]), a.name) for a in (one, other)}
    return len(names) == 1


def _oldest_first(feed: list[Arrival]) -> list[Arrival]:
    """By their own word, then by the dates in their names, since a copy loses the file's time."""
    stamps = {a.name: [re.sub(r"\D", "", stamp) for stamp in _STAMP.findall(a.name)] for a in feed}
    all_are_stamped = len({len(found) for found in stamps.values()}) == 1

    def age(arrival: Arrival) -> tuple[str, list[str], float]:
        made = arrival.marks.made if arrival.marks else ""
        return made, stamps[arrival.name] if all_are_stamped else [], arrival.delivered_at

    return sorted(feed, key=age)
