"""New stops, and how they and the new trips inherit what a feed says of those that they replace."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from itertools import product

import polars as pl
from railcliques.transforms.readers.gtfs.calls import OVERRIDES_FILE
from railcliques.transforms.readers.gtfs.stops import BOARDING_AREA
from railcliques.transforms.readers.gtfs.trips import STAND_INS_FILE
from railcliques.transforms.results.writers.gtfs.source import Row, Source

Heirs = Mapping[str, list[str]]
"""By an id of the feed, the new ids that take its place somewhere."""
_WRITTEN_APART = (
    "trips.txt", "stops.txt", "stop_times.txt", "frequencies.txt", OVERRIDES_FILE, STAND_INS_FILE,
)  # fmt: skip
_OWN_IDS = {"pathways.txt": "pathway_id", "attributions.txt": "attribution_id"}
_TRANSLATED = {
    "trip_id": ("trips", "stop_times", "frequencies"),
    "stop_id": ("stops",),
    "pathway_id": ("pathways",),
    "attribution_id": ("attributions",),
}


def inherit(source: Source, key: str, heirs: Heirs) -> None:
    """Copy each row that names a trip or a stop, in any file, for its heirs."""
    _translate(source, key, heirs)
    # The transfers of a trip depend on its day, and its stop there on its own calls.
    columns = [key] if key == "trip_id" else [key, f"from_{key}", f"to_{key}"]
    for name in sorted(n for n in source.feed.members if n.endswith(".txt")):
        if name in _WRITTEN_APART:
            continue
        sheet, own_id, copies = source.sheet(name), _OWN_IDS.get(name), defaultdict(list)
        for row in [*sheet.rows_with(heirs, *columns), *sheet.added]:
            open_ends = [c for c in columns if c == key or not row[c.replace("stop", "trip")]]
            options = ([row[c], *heirs.get(row.as_read(c), [])] for c in open_ends)
            for ids in [*product(*options)][1:]:
                cells = {c: new for c, new in zip(open_ends, ids, strict=True) if new != row[c]}
                copy = row.with_cells(**cells)
                if own_id and row[own_id]:
                    wish = "-".join([row[own_id], *cells.values()])
                    copy[own_id] = source.new_id(wish, own_id, name)
                    copies[row[own_id]].append(copy[own_id])
                sheet.add(copy)
        if own_id:
            _translate(source, own_id, copies)


def _translate(source: Source, key: str, heirs: Heirs) -> None:
    sheet = source.sheet("translations.txt")
    for row in sheet.rows_with(heirs, "record_id"):
        is_shared = row["field_name"] not in ("stop_code", "platform_code")
        if is_shared and row["table_name"] in _TRANSLATED[key]:
            sheet.add(*(row.with_cells(record_id=heir) for heir in heirs[row.as_read("record_id")]))


class Platforms:
    """Puts a call on another track, in the way in which the feed names its tracks."""

    def __init__(self, source: Source) -> None:
        self._source, self._tracks = source, source.tracks
        self._stops = source.stops.rows_by_key("stop_id", named=True, unique=True)
        self._mode_of = dict(source.trips["trip_id", "mode"].rows())
        self.added: dict[tuple[str, str, str], str] = {}
        """By place, track and mode."""
        self.heirs: dict[str, list[str]] = defaultdict(list)
        self._for_passing: dict[str, str] = {}
        self.unplaced: list[str] = []
        """The places that were added without a position of their own."""

    @cached_property
    def _stop_at(self) -> dict[tuple[str, str | None, str | None], str]:
        """By place, track and a mode that calls there. A stop that nothing uses has no mode."""
        source = self._source
        modes = source.trips.select(trip="trip_id", mode=pl.col("mode").fill_null(""))
        uses = source.calls.join(modes, on="trip")["stop_id", "mode"].unique()
        is_used = pl.col("stop_id").is_in([*source.sheet("stop_times.txt").values("stop_id")])
        stops = source.stops.join(uses, on="stop_id", how="left").sort("stop_id")
        stops = stops.filter(pl.col("mode").is_not_null() | ~is_used, stop_id=pl.col("platform_id"))
        return {
            (p, t, m): stop for p, t, m, stop in stops["place", "track", "mode", "stop_id"].rows()
        }

    def moved(self, call: Row, place: str, track: str) -> Row:
        """The row of stop_times.txt, on that track."""
        column, stop = (self._tracks.column or "").lower(), call["stop_id"]
        left = self._stops.get(stop, {"place": place, "platform_id": stop})
        mode = self._mode_of.get(call.as_read("trip_id")) or ""
        keys = ((at, track, user) for user in (mode, None) for at in (place, left["place"]))
        known = next(filter(None, map(self._stop_at.get, keys)), None)
        if column in self._source.sheet("stop_times.txt").header:
            cells = {column: self._with_track(call[column], track) or track}
            return call.with_cells(**cells, stop_id=known or stop)
        if not known and (key := (left["place"], track, mode)) not in self.added:
            self.added[key] = self._new_stop(left["platform_id"], left["place"], track)
        return call.with_cells(stop_id=known or self.added[key])

    def for_passing(self, place: str, before: Row) -> str:
        """The id of a stop that is this place and no track of it. `before` is the previous call."""
        mode = self._mode_of.get(before.as_read("trip_id")) or ""
        if place not in self._for_passing:
            known = self._stop_at.get((place, None, mode))
            self._for_passing[place] = known or self._without_track(place, before["stop_id"])
        return self._for_passing[place]

    def _without_track(self, place: str, nearby: str) -> str:
        sheet, column = self._source.sheet("stops.txt"), (self._tracks.column or "").lower()
        there = [stop for (at, *_), stop in self._stop_at.items() if at == place]
        rows = [r for r in sheet.rows_with(there, "stop_id") if r["location_type"] in ("", "0")]
        if rows and not rows[0]["parent_station"]:  # a new stop would be another place
            return rows[0]["stop_id"]
        if rows:
            new = rows[0].with_cells(platform_code="", stop_code="", **{column: ""})
        else:
            self.unplaced.append(place)
            near = next(iter(sheet.rows_with([nearby], "stop_id")), Row())
            new = Row(stop_name=place, stop_lat=near["stop_lat"], stop_lon=near["stop_lon"])
        sheet.add(new := new.with_cells(stop_id=self._source.new_id(place, "stop_id", "stops.txt")))
        return new["stop_id"]

    def _new_stop(self, neighbour: str, place: str, track: str) -> str:
        sheet, column = self._source.sheet("stops.txt"), (self._tracks.column or "").lower()
        row = next(iter(sheet.rows_with([neighbour], "stop_id")), Row())
        by_pattern = None if column else self._with_track(neighbour, track)
        cells = {"platform_code": track}
        if column:
            cells[column] = self._with_track(row[column], track) or track
        own_id = self._add(row.with_cells(**cells), by_pattern or f"{place}:{track}")
        for area in sheet.rows_with([neighbour], "parent_station"):
            if area["location_type"] == BOARDING_AREA:
                copy = area.with_cells(parent_station=own_id, platform_code="")
                self._add(copy, f"{area['stop_id']}-{own_id}")
        return own_id

    def _add(self, stop: Row, wish: str) -> str:
        own_id = self._source.new_id(wish, "stop_id", "stops.txt")
        self._source.sheet("stops.txt").add(stop.with_cells(stop_id=own_id, stop_code=""))
        self.heirs[stop.as_read("stop_id")].append(own_id)
        return own_id

    def _with_track(self, text: str, track: str) -> str | None:
        """The text with another track in it, if the pattern finds one there."""
        if not (pattern := self._tracks.pattern):
            return None
        old = pl.Series([text]).str.extract_groups(pattern).struct.field("track").item()
        starts = (at for at in reversed(range(len(text))) if old and text.startswith(old, at))
        options = pl.Series(
            [text[:at] + track + text[at + len(old) :] for at in starts], dtype=pl.String
        )
        fitting = options.filter(options.str.extract_groups(pattern).struct.field("track") == track)
        return next(iter(fitting), None)
