"""Stream a railML 2 file, keeping only what its timetable needs."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from railcliques.transforms.durations import DAY_MS
from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.railml.calendar import OperatingPeriod, TimetablePeriod
from railcliques.transforms.readers.railml.rosters import Circulation, Task, circulation_of, task_of
from railcliques.transforms.settings import Settings
from railcliques.transforms.time_grammar import parse_clock, parse_iso_duration

_ZONE = re.compile(r"(?:Z|([+-])(\d\d):(\d\d))$")
_KEPT = ("ocp", "track", "timetablePeriod", "operatingPeriod", "trainPart", "train", "rostering")
_OTHER_SCOPES = ("scheduled", "calculated", "published", "actual")


class Point(NamedTuple):
    ocp: str
    track: str | None
    line: str | None
    arrival_ms: int | None
    departure_ms: int | None
    is_stop: bool


@dataclass(frozen=True)
class Part:
    number: str | None
    period: str | None
    points: list[Point]
    is_cancelled: bool


@dataclass(frozen=True)
class Train:
    id: str
    number: str | None
    is_operational: bool
    sequences: list[list[str]]
    """The parts that run coupled, for each stretch of the way."""
    is_cancelled: bool = False


@dataclass
class Document:
    ocps: dict[str, tuple[str | None, str | None]] = field(default_factory=dict)
    """Code and name."""
    tracks: dict[str, str] = field(default_factory=dict)
    timetables: dict[str, TimetablePeriod] = field(default_factory=dict)
    periods: dict[str, OperatingPeriod] = field(default_factory=dict)
    parts: dict[str, Part] = field(default_factory=dict)
    trains: list[Train] = field(default_factory=list)
    blocks: dict[str, list[Task]] = field(default_factory=dict)
    circulations: list[Circulation] = field(default_factory=list)
    has_offset: set[bool] = field(default_factory=set)
    other_scope_count: int = 0


def read_document(member: Member, settings: Settings) -> Document:
    document = Document()
    for element in _elements(member, settings):
        try:
            _keep(document, element, settings)
        except (KeyError, ValueError, OverflowError) as error:
            fault = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
            raise InputError(
                f"{member}: <{element.tag} id={element.get('id')!r}>: {fault}. Correct it."
            ) from None
    if len(document.has_offset) > 1:
        raise InputError(
            f"{member}: some times have a UTC offset and some do not. Write all alike."
        )
    return document


class _Blocks:
    """Lets the parser pull from a member, within the limit on its unpacked size."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks

    def read(self, _size: int = -1) -> bytes:
        return next(self._blocks, b"")


def _elements(member: Member, settings: Settings) -> Iterator[Element]:
    """Each whole element of interest, without namespaces. The rest is let go as it passes."""
    open_elements: list[Element] = []
    inside_kept = 0
    try:
        for event, element in iterparse(
            _Blocks(member.blocks(settings.max_unpacked)), ("start", "end")
        ):
            if event == "start":
                if not open_elements:
                    _check_version(element, member)
                element.tag = element.tag.rpartition("}")[2]
                open_elements.append(element)
                inside_kept += element.tag in _KEPT
                continue
            open_elements.pop()
            if element.tag in _KEPT:
                inside_kept -= 1
                yield element
            if open_elements and not inside_kept:
                open_elements[-1].remove(element)
    except DefusedXmlException:
        raise InputError(
            f"{member}: declares XML entities, which are not read. Remove them."
        ) from None
    except (ParseError, LookupError) as error:
        raise InputError(f"{member}: not whole XML ({error}). Copy or export it again.") from None


def _check_version(root: Element, member: Member) -> None:
    if root.tag.rpartition("}")[2].lower() not in ("railml", "timetable"):
        raise InputError(f"{member}: its root is <{root.tag}>, not <railml>. Supply railML 2.x.")
    version = root.get("version") or ("3" if "/schemas/3" in root.tag else "2")
    if not version.startswith("2"):
        raise InputError(f"{member}: railML {version} cannot be read. Export it as railML 2.x.")


def _keep(document: Document, element: Element, settings: Settings) -> None:
    own_id = element.attrib["id"]
    match element.tag:
        case "ocp":
            code, name = _name(element, "code", "abbrevation"), _name(element, "name")
            # Some exports repeat the code as the name, and spell it out in the description.
            document.ocps[own_id] = (
                code,
                _name(element, "description", "name") if name == code else name,
            )
        case "track":
            document.tracks[own_id] = _name(element, "name", "code") or own_id
        case "timetablePeriod":
            document.timetables[own_id] = TimetablePeriod.of(element)
        case "operatingPeriod":
            reference, known = element.get("timetablePeriodRef"), list(document.timetables.values())
            only = known[0] if len(known) == 1 else TimetablePeriod()
            timetable = document.timetables[reference] if reference else only
            document.periods[own_id] = OperatingPeriod.of(element, timetable)
        case "trainPart":
            if own_id in document.parts:
                raise ValueError("this id stands twice")
            document.parts[own_id] = _part(document, element, settings.time_scope)
        case "train":
            sequences = [
                [ref.attrib["ref"] for ref in _ordered(sequence, "trainPartRef", "position")]
                for sequence in _ordered(element, "trainPartSequence", "sequence")
                if not _is_cancelled(sequence)
            ]
            is_operational = element.get("type") != "commercial"
            number = _name(element, "trainNumber")
            document.trains.append(
                Train(own_id, number, is_operational, sequences, _is_cancelled(element))
            )
        case "rostering":
            tasks = {part.attrib["id"]: task_of(part) for part in element.iter("blockPart")}
            for block in element.iter("block"):
                document.blocks[block.attrib["id"]] = [
                    tasks[reference.attrib["ref"]]
                    for sequence in _ordered(block, "blockPartSequence", "sequence")
                    for reference in sequence.iter("blockPartRef")
                ]
            document.circulations += map(circulation_of, element.iter("circulation"))


def _part(document: Document, element: Element, wanted_scope: str) -> Part:
    offered = {
        t.get("scope") for t in element.iter("times") if t.get("arrival") or t.get("departure")
    }
    scope = next((s for s in (wanted_scope, *_OTHER_SCOPES, None) if s in offered), "")
    if scope == "":
        raise ValueError(f"it has no times of scope {wanted_scope!r}; see --time-scope")
    document.other_scope_count += scope not in (wanted_scope, None)
    points: list[Point] = []
    last_ms = None
    for point in _ordered(element, "ocpTT", "sequence"):
        times = next((t for t in point.iter("times") if t.get("scope") == scope), Element("times"))
        arrival, departure = (
            _time_ms(document, times, event) for event in ("arrival", "departure")
        )
        stop = point.find("stopDescription/stopTimes")
        if arrival is None and departure is not None and last_ms is not None and stop is not None:
            stop_ms = _parsed(parse_iso_duration, "minimalTime", stop.get("minimalTime", "PT0S"))
            arrival = max(departure - stop_ms, min(last_ms, departure))
        last_ms = next((t for t in (departure, arrival) if t is not None), last_ms)
        section = point.find("sectionTT")
        line = None if section is None else _track(document, section)
        is_stop = point.get("ocpType") != "pass" and (
            point.get("ocpType") is not None or arrival is not None or departure is not None
        )
        points.append(
            Point(
                point.attrib["ocpRef"], _track(document, point), line, arrival, departure, is_stop
            )
        )
    period = element.find("operatingPeriodRef")
    reference = None if period is None else period.attrib["ref"]
    return Part(_name(element, "trainNumber"), reference, points, _is_cancelled(element))


def _track(document: Document, element: Element) -> str | None:
    child = element.find("trackRef")
    reference = element.get("trackRef") if child is None else child.get("ref")
    return document.tracks.get(reference, reference) if reference else _name(element, "trackInfo")


def _time_ms(document: Document, times: Element, event: str) -> int | None:
    if not (text := times.get(event, "").strip()):
        return None
    clock_ms = _parsed(parse_clock, event, _ZONE.sub("", text))
    zone = _ZONE.search(text)
    document.has_offset.add(zone is not None)
    offset_minutes = 0
    if zone and zone[1]:
        offset_minutes = int(f"{zone[1]}1") * (int(zone[2]) * 60 + int(zone[3]))
    if abs(day := int(times.get(f"{event}Day", 0))) > 366:
        raise ValueError(f"{event}Day {day} is more than a year")
    return clock_ms - offset_minutes * 60_000 + day * DAY_MS


def _parsed(parse: Callable[[str], int], attribute: str, text: str) -> int:
    try:
        return parse(text)
    except ValueError as error:
        raise ValueError(f"{attribute} {text!r} is {error}") from None


def _ordered(parent: Element, tag: str, number: str) -> list[Element]:
    children = list(parent.iter(tag))
    is_numbered = all(child.get(number) for child in children)
    return (
        sorted(children, key=lambda child: int(child.attrib[number])) if is_numbered else children
    )


def _name(element: Element, *attributes: str) -> str | None:
    names = (unicodedata.normalize("NFC", element.get(a, "").strip()) for a in attributes)
    return next(filter(None, names), None)


def _is_cancelled(element: Element) -> bool:
    return element.get("cancellation") in ("true", "1")
