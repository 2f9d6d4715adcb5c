"""A survey's findings as an infrastructure file, each entry with its evidence in words."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl
from railcliques.transforms.blocking.estimates import SIDE_BY_SIDE_MS
from railcliques.transforms.core.durations import UNIT_MS, format_ms
from railcliques.transforms.core.errors import known_as
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.survey.entries import Entry, heading_of, seen
from railcliques.transforms.survey.files import SurveyFile
from railcliques.transforms.survey.lines import CREDIT
from railcliques.transforms.survey.mapping import UNKNOWN
from railcliques.transforms.survey.passages import HIGH_END, LOW_END
from railcliques.transforms.survey.survey import Findings
from railcliques.transforms.survey.tracks import Layout, Service
from railcliques.transforms.timetable.segment_rules import OTHER_WAY, Survey

_HEADING = (
    "`railcliques survey` wrote the entries that have its evidence. Correct them as you see fit. "
    "Given as --infrastructure to a later survey, what you changed, added or deleted stays so, and "
    "the rest is learned anew."
)
_SEEN = "What the survey saw and wrote. A run with more says that it is out of date."
Row = dict[str, Any]


def as_toml(findings: Findings, file: SurveyFile, remarks: Remarks) -> str:
    """`file` has what stays from before."""
    entries, left_out = Entries(findings), 0
    if findings.declared.headway is None:
        headway = {"headway": format_ms(findings.headway_ms)}
        file.add("learned", [Entry("", ["where no entry gives another"], headway)])
    if findings.mapped:
        left_out += file.add("mapped", findings.mapped.entries)
    for kind in (entries.places, entries.sections, entries.segments, entries.double_track):
        left_out += file.add("learned", kind())
    remarks.leave_out(left_out, "entries that were corrected or deleted before")
    heading = [_HEADING, CREDIT] if file.seals["mapped"] else [_HEADING]
    return file.close(heading, _seen(findings, file.earlier))


def _seen(findings: Findings, earlier: Survey) -> Entry:
    places = {place for traffic in findings.traffics for place in traffic.calls["place"].unique()}
    places |= findings.mapped.places if findings.mapped else set()
    values: dict[str, Any] = {"places": sorted({*places, *earlier.places})}
    if findings.routes is not None:
        values["routes"] = sorted({*findings.routes, *(earlier.routes or ())})
    values["odd_share"] = round(findings.odd_trains / findings.trains, 3)
    evidence = [_SEEN]
    for kind, listed in findings.mapped.unknown.items() if findings.mapped else ():
        evidence += [UNKNOWN[kind] + ":", *(f"- {each}" for each in listed)] if listed else []
    return Entry("[survey]", evidence, values)


class Entries:
    def __init__(self, findings: Findings) -> None:
        self._found, self._clock = findings, findings.traffics[0].clock
        ends = findings.at_stops.group_by("segment", "end")
        counts = ends.agg(near=pl.len(), clash=pl.col("is_clash").sum()).sort("segment", "end")
        self._at_stops = counts.rows_by_key("segment", named=True)
        networks = [traffic.network for traffic in findings.traffics]
        self.names = {p: n for own in networks for p, n in (own.labels | own.names).items()}
        self._seen = partial(seen, clock=self._clock)

    def places(self) -> Iterator[Entry]:
        stations = self._found.stations
        entries: dict[str, Entry] = defaultdict(lambda: Entry("", [], {}))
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
        for place, entry in sorted(entries.items()):
            yield Entry(heading_of(place), [self._called(place), *entry.evidence], entry.values)

    def sections(self) -> Iterator[Entry]:
        for leg, rows in sorted(_grouped(self._found.wrong_ways, "low", "high").items()):
            evidence = [
                f"{self._called(*leg)} has a line of its own, as it is quick for any other way.",
                self._seen(rows, "would run side by side on that way"),
            ]
            yield Entry("[[sections]]", evidence, {"between": list(leg), "direct": True})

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
            yield Entry("[[segments]]", evidence, {"places": places, **values})

    def double_track(self) -> Iterator[Entry]:
        ordered = self._found.meets.sort("low", "high", "start_ms", "number", "other_number")
        for ends, rows in ordered.rows_by_key(["low", "high"], named=True).items():
            one, other = (rows[0][side] or "a train" for side in ("number", "other_number"))
            met = (
                f"{len(rows):,} pairs of trains met on the line. For example {one} and {other} "
                f"after {self._clock.face(rows[0]['start_ms'])[1]}."
            )
            yield Entry("[[double_track]]", [self._called(*ends), met], {"places": list(ends)})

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
