"""A survey's findings as entries of an infrastructure file, each with its evidence in words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl
from railcliques.transforms.core.durations import UNIT_MS, format_ms
from railcliques.transforms.core.errors import counted, known_as
from railcliques.transforms.survey.passages import HIGH_END, LOW_END, SIDE_BY_SIDE_MS
from railcliques.transforms.survey.survey import Findings
from railcliques.transforms.survey.tracks import Layout, Service
from railcliques.transforms.timetable.segment_rules import OTHER_WAY

Row = dict[str, Any]


class Entry(NamedTuple):
    evidence: list[str]
    values: dict[str, Any]


class Entries:
    def __init__(self, findings: Findings) -> None:
        self._found, self._clock = findings, findings.traffics[0].clock
        ends = findings.at_stops.group_by("segment", "end")
        counts = ends.agg(near=pl.len(), clash=pl.col("is_clash").sum()).sort("segment", "end")
        self._at_stops = counts.rows_by_key("segment", named=True)
        self.names = {p: n for t in findings.traffics for p, n in t.network.names.items()}

    def places(self) -> dict[str, Entry]:
        stations = self._found.stations
        entries: dict[str, Entry] = defaultdict(lambda: Entry([], {}))
        for place, rows in _grouped(stations.following, "place").items():
            # Both margins shrink alike.
            gap_s, setup_ms = rows[0]["gap_ms"] // 1000, rows[0]["setup_ms"]
            setup_s = gap_s * setup_ms // (setup_ms + rows[0]["release_ms"])
            for key, seconds in (("setup", setup_s), ("release", gap_s - setup_s)):
                entries[place].values[key] = format_ms(seconds * UNIT_MS["s"])
            entries[place].evidence.append(self._seen(rows, "followed closely at a platform"))
        for (place, track), rows in _grouped(stations.sharing, "place", "track").items():
            entries[place].values.setdefault("holds_two", []).append(track)
            entries[place].evidence.append(self._seen(rows, f"stood on track {track} at once"))
        return {
            place: Entry([self._called(place), *entry.evidence], entry.values)
            for place, entry in sorted(entries.items())
        }

    def sections(self) -> Iterator[Entry]:
        for leg, rows in sorted(_grouped(self._found.wrong_ways, "low", "high").items()):
            evidence = [
                f"{self._called(*leg)} has a line of its own, as it is quick for any other way.",
                self._seen(rows, "would run side by side on that way"),
            ]
            yield Entry(evidence, {"between": list(leg), "direct": True})

    def segments(self) -> Iterator[Entry]:
        """Neighbouring segments with the same rules make one entry."""
        found = self._found
        beside = _grouped(found.beside, "segment")
        following = _grouped(found.following, "piece")
        for chain, values in self._chains():
            places = [chain[0]["place"], *(segment["to_place"] for segment in chain)]
            evidence = [self._called(*places)]
            if pairs := [row for s in chain for row in beside.get(s["segment"], [])]:
                evidence.append(self._seen(pairs, "ran side by side"))
            if "headway" in values:
                pairs = [row for s in chain for row in following[s["piece"]]]
                evidence.append(self._seen(pairs, "followed closely, in either direction"))
            for row in (row for s in chain for row in self._at_stops.get(s["segment"], [])):
                evidence.append(
                    f"Yet of {row['near']:,} pairs that stop within ten minutes, only "
                    f"{row['clash']} have their {row['end']} within one."
                )
            yield Entry(evidence, {"places": places, **values})

    def _chains(self) -> Iterator[tuple[list[Row], dict[str, Any]]]:
        found = self._found
        has_lines = (pl.col("line") != "").any().over(LOW_END, HIGH_END)
        is_plain = ~pl.col("segment").is_in(list(found.layouts))
        segments = found.segments.with_columns(
            has_lines=has_lines, both_ways=is_plain.sum().over("piece") == 2
        ).filter(~is_plain | pl.col("headway_ms").is_not_null())
        alike: dict[str, tuple[dict[str, Any], list[Row]]] = {}
        for segment in segments.to_dicts():
            values = _values(segment, found.layouts.get(segment["segment"]))
            for row in self._at_stops.get(segment["segment"], []):
                values[f"{row['end']}_headway"] = format_ms(min(SIDE_BY_SIDE_MS, found.headway_ms))
            alike.setdefault(repr(values), (values, []))[1].append(segment)
        chains = [(chain, values) for values, rows in alike.values() for chain in _joined(rows)]
        yield from sorted(
            chains, key=lambda each: (self._called(each[0][0]["place"]), each[0][0]["segment"])
        )

    def _called(self, *places: str) -> str:
        return " > ".join(known_as(self.names.get(place), place) for place in places)

    def _seen(self, rows: list[Row], what: str) -> str:
        count = len({frozenset((row["train"], row["other_train"])) for row in rows})
        closest = min(rows, key=lambda row: (max(row["gap_ms"], -1), row["leaves_ms"]))
        one, other = (closest[side] or "a train" for side in ("number", "other_number"))
        gap = (
            f"{format_ms(closest['gap_ms'] // 1000 * 1000)} apart"
            if closest["gap_ms"] >= 0
            else "overlapping"
        )
        if closest["gap_ms"] < 0 and "to_place" in closest:
            gap = "one passing the other"
        backed = ", as others do on this stretch" * (count == 1)
        return (
            f"{counted(count, 'pair')} of trains {what}{backed}. For example {one} and {other} at "
            f"{self._clock.face(closest['leaves_ms'])[1]}, {gap}."
        )


def _grouped(evidence: pl.DataFrame, *key: str) -> dict[Any, list[Row]]:
    """The closest come first."""
    ordered = evidence.sort("gap_ms", "leaves_ms", "train", "other_train")
    return ordered.rows_by_key(key, named=True, include_key=True)


def _values(segment: Row, layout: Layout | None) -> dict[str, Any]:
    values = {
        "both_ways": segment["both_ways"],
        "headway": segment["headway_ms"] and format_ms(segment["headway_ms"]),
    }
    if layout:
        is_back = segment["place"] > segment["to_place"]
        traits = tuple(OTHER_WAY.get(trait, trait) if is_back else trait for trait in layout.traits)
        values["tracks"] = [_services(traits, track) for track in layout.tracks]
        values["any_track"] = _services(traits, layout.any_track)
        values["unchecked"] = [s for own in layout.unchecked for s in _services(traits, [own])]
    line = {"line": segment["line"]} if segment["has_lines"] else {}
    return line | {key: value for key, value in values.items() if value}


def _services(traits: tuple[str, ...], services: list[Service]) -> list[dict[str, Any]]:
    """Those that differ in their first name alone are written as one, with a list."""
    flags = [trait.startswith("stops_at") for trait in traits]
    typed = [
        [v == "true" if is_flag else v for v, is_flag in zip(s, flags, strict=True)]
        for s in services
    ]
    if not traits or flags[0]:
        return [dict(zip(traits, values, strict=True)) for values in typed]
    firsts = defaultdict(list)
    for first, *rest in typed:
        firsts[tuple(rest)].append(first)
    return [
        dict(zip(traits, [names if len(names) > 1 else names[0], *rest], strict=True))
        for rest, names in firsts.items()
    ]


def _joined(segments: list[Row]) -> Iterator[list[Row]]:
    """Segments end to end. Of those that hold both ways, each is taken in one."""
    left = {(segment["place"], segment["to_place"]): segment for segment in segments}

    def take(ends: tuple[str, str]) -> Row:
        if left[ends]["both_ways"]:
            del left[ends[::-1]]
        return left.pop(ends)

    while left:
        chain = [take(next(iter(left)))]
        while onward := next((ends for ends in left if ends[0] == chain[-1]["to_place"]), None):
            chain.append(take(onward))
        while earlier := next((ends for ends in left if ends[1] == chain[0]["place"]), None):
            chain.insert(0, take(earlier))
        yield chain
