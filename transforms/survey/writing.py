"""A survey's findings as an infrastructure file, each entry with its evidence in words.

What the file's owner wrote stays, comments and all.
"""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from typing import Any, NamedTuple

import polars as pl
import tomlkit
from railcliques.transforms.core.durations import UNIT_MS, format_ms
from railcliques.transforms.core.errors import counted, known_as
from railcliques.transforms.survey.passages import HIGH_END, LOW_END, SIDE_BY_SIDE_MS
from railcliques.transforms.survey.survey import Findings
from railcliques.transforms.survey.tracks import Layout, Service
from railcliques.transforms.timetable.segment_rules import OTHER_WAY
from tomlkit.items import AoT, InlineTable, Item

_WIDTH = 100
_HEADING = (
    "What follows was written by `railcliques survey`. Correct it as you see fit: given as "
    "--infrastructure to a later survey, all of this file counts as declared, and stays."
)
_SEAL = "# A later survey replaces this file only while it has the checksum "
Row = dict[str, Any]


class Entry(NamedTuple):
    evidence: list[str]
    values: dict[str, Any]


def as_toml(findings: Findings, declared_text: str) -> str:
    entries, own = Entries(findings), _as_tables(tomlkit.parse(unsealed(declared_text)))
    if findings.declared.headway is None:
        own["headway"] = _commented(format_ms(findings.headway_ms), "where no entry gives another")
    blocks = [] if findings.declared.survey else [_comment([_HEADING])]
    for place, entry in entries.places().items():
        if place in own.get("places", {}):
            for key, value in entry.values.items():
                own["places"][place][key] = _commented(value, " ".join(entry.evidence))
        else:
            blocks.append(_block(f"[places.{tomlkit.key(place).as_string()}]", entry))
    blocks += [_block("[[sections]]", entry) for entry in entries.sections()]
    blocks += [_block("[[segments]]", entry) for entry in entries.segments()]
    blocks += [_block("[[double_track]]", entry) for entry in entries.double_track()]
    seen = _seen(findings)
    if "survey" not in own:
        blocks.append(_block("[survey]", seen))
    for key, names in seen.values.items() if "survey" in own else ():
        own["survey"][key] = tomlkit.parse(_assignment(key, names))[key]
    return "\n\n".join([own.as_string().strip(), *blocks]) + "\n"


def sealed(text: str, carried_name: str) -> str:
    """The checksum covers the name of the file that was carried over, if any."""
    checksum = sha256(f"{carried_name}\n{text}".replace("\r\n", "\n").encode()).hexdigest()
    return f"{text}{_SEAL}{checksum[:16]}\n"


def unsealed(text: str) -> str:
    return re.sub(rf"(?m)^{_SEAL}\w+\r?\n", "", text)


def is_untouched(text: str, carried_name: str) -> bool:
    """Whether all of it was learned, or came from the file that is carried over again."""
    text = text.replace("\r\n", "\n")
    return not text.strip() or text in (sealed(unsealed(text), name) for name in ("", carried_name))


def _seen(findings: Findings) -> Entry:
    earlier = findings.declared.survey
    places = pl.concat(
        traffic.calls["place"].unique().cast(pl.String) for traffic in findings.traffics
    )
    values = {"places": sorted({*places, *(earlier.places if earlier else ())})}
    if findings.routes is not None:
        values["routes"] = sorted({*findings.routes, *((earlier and earlier.routes) or ())})
    return Entry(["What the survey saw. A run with more says that it is out of date."], values)


def _commented(value: Any, comment: str) -> Item:
    item: Item = tomlkit.item(value)
    return item.comment(_plain(comment))


def _as_tables(document: tomlkit.TOMLDocument) -> tomlkit.TOMLDocument:
    """What is written inline can take no further entry."""
    for key in ("sections", "segments", "double_track"):
        is_inline = key in document and not isinstance(document[key], AoT)
        if is_inline and (listed := document.pop(key).unwrap()):
            document[key] = listed
    if isinstance(document.get("places"), InlineTable):
        document["places"] = document.pop("places").unwrap()
    for name, place in list(document.get("places", {}).items()):
        if isinstance(place, InlineTable):
            document["places"][name] = document["places"].pop(name).unwrap()
    return document


def _block(heading: str, entry: Entry) -> str:
    lines = (_assignment(key, value) for key, value in entry.values.items())
    return "\n".join([_comment(entry.evidence), heading, *lines])


def _assignment(key: str, value: Any) -> str:
    """On one line if it fits, and a track on each."""
    line = f"{key} = {_inline(value)}"
    if not isinstance(value, list) or (len(line) <= _WIDTH and key != "tracks"):
        return line
    lines = [" "]
    for part in map(_inline, value):
        if lines[-1].strip() and (key == "tracks" or len(lines[-1] + part) > _WIDTH - 2):
            lines.append(" ")
        lines[-1] += f" {part},"
    return "\n".join([f"{key} = [", *lines, "]"])


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_inline(own)}" for key, own in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return _scalar(value)


@cache
def _scalar(value: str | bool) -> str:
    return str(tomlkit.item(value).as_string())


def _comment(sentences: Iterable[str]) -> str:
    lines = (line for text in sentences for line in textwrap.wrap(_plain(text), _WIDTH - 2))
    return "\n".join(f"# {line}" for line in lines)


def _plain(text: str) -> str:
    """A name must not end its comment."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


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

    def double_track(self) -> Iterator[Entry]:
        ordered = self._found.meets.sort("low", "high", "start_ms", "number", "other_number")
        for ends, rows in ordered.rows_by_key(["low", "high"], named=True).items():
            one, other = (rows[0][side] or "a train" for side in ("number", "other_number"))
            seen = (
                f"{len(rows):,} pairs of trains met on the line. For example {one} and {other} "
                f"after {self._clock.face(rows[0]['start_ms'])[1]}."
            )
            yield Entry([self._called(*ends), seen], {"places": list(ends)})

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
