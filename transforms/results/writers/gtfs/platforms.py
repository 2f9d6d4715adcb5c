"""Put a call of a feed on another track, in the way in which that feed names its tracks."""

from functools import cached_property

import polars as pl
from railcliques.transforms.results.writers.gtfs.sheets import Row
from railcliques.transforms.results.writers.gtfs.source import Source


class Platforms:
    def __init__(self, source: Source) -> None:
        self._source, self._tracks = source, source.tracks
        self._place_of = dict(source.stops.select("stop_id", "place").rows())
        self.added: list[str] = []

    @cached_property
    def _stop_at(self) -> dict[tuple[str, str], str]:
        """Of several, one at which trains call; never one that only other modes use."""
        source = self._source
        of_trains = pl.col("stop_id").is_in(source.calls["stop_id"].implode())
        is_used = pl.col("stop_id").is_in([*source.sheet("stop_times.txt").values("stop_id")])
        stops = source.stops.filter(of_trains | ~is_used).sort(of_trains)
        return {(p, t): s for s, p, t in stops.select("stop_id", "place", "track").rows()}

    def moved(self, call: Row, place: str, track: str) -> Row:
        """The row of stop_times.txt, on that track."""
        column, stop = (self._tracks.column or "").lower(), call["stop_id"]
        own_place = self._place_of.get(stop, place)
        known = self._stop_at.get((place, track)) or self._stop_at.get((own_place, track))
        if column in self._source.sheet("stop_times.txt").header:
            cells = {column: self._with_track(call[column], track) or track}
            return call.with_cells(**cells, stop_id=known or stop)
        return call.with_cells(stop_id=known or self._new_stop(stop, own_place, track))

    def _new_stop(self, neighbour: str, place: str, track: str) -> str:
        sheet, column = self._source.sheet("stops.txt"), (self._tracks.column or "").lower()
        row = next(iter(sheet.rows_with([neighbour], "stop_id")), Row())
        by_pattern = None if column else self._with_track(neighbour, track)
        own_id = self._source.new_id(by_pattern or f"{place}:{track}", "stop_id", "stops.txt")
        cells = {"stop_id": own_id, "stop_code": "", "platform_code": track}
        if column:
            cells[column] = self._with_track(row[column], track) or track
        sheet.add(row.with_cells(**cells))
        self._copy_rows(neighbour, own_id)
        self._stop_at[place, track] = own_id
        self.added.append(own_id)
        return own_id

    def _copy_rows(self, neighbour: str, own_id: str) -> None:
        """The new stop lies in its neighbour's fare areas, and is reached by the same ways."""
        columns = ("stop_id", "from_stop_id", "to_stop_id")
        for sheet in map(self._source.sheet, ("stop_areas.txt", "pathways.txt")):
            for row in sheet.rows_with([neighbour], *columns):
                cells = {column: own_id for column in columns if row[column] == neighbour}
                sheet.add(row.with_cells(**cells, pathway_id=f"{row['pathway_id']}-{own_id}"))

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
