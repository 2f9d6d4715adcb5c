"""A NeTEx element as a record of the children that `READ` lists, with notes of the rest."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from railcliques.transforms.readers.netex import harmless
from railcliques.transforms.readers.netex.elements import (
    CONDITIONS,
    JOURNEYS,
    READ,
    TIMES,
    TRUE_UNLESS_STATED,
    parser_of,
)
from railcliques.transforms.readers.xml import LOCAL_NAMES, Element, local_name, value_of

_VALIDITY = ("ValidBetween", "validityConditions")
_GROUPS = ("frequencyGroups", "HeadwayJourneyGroup", "RhythmicalJourneyGroup")
_FOLLOWED = ("GroupRef", "BlockPartRef")
"""Other references are lost where they stand in place of a record."""
_BY_REFERENCE = {"frequencyGroups", *CONDITIONS.split()}


class Record:
    """Its values go by NeTEx's names. One that is absent is None, or else an empty collection.

    It equals only itself, so no cache can take two spellings of an instant for one day.
    """

    tag = id = ""
    ref: str | None = None
    row: int | None = None
    # The rest is known only of one that is read by itself, and not as another's child.
    file = ""
    key = ""
    """Its id, with its version if that is not the first; or else its row."""
    version: str | None = None
    order = 0
    frame: "Frame"
    holder: str | None = None
    """The id of the journey or station around it."""
    is_of_a_frame = False
    notes: "Sequence[Note]" = ()
    fault: str | None = None
    is_readable = True
    """Or else it has only the values that are listed before its fault."""

    def __init__(self, **values: object) -> None:
        self.__dict__ = values

    def complete(self, element: Element, notes: "list[Note]") -> None:
        """Work out what follows from its values."""
        if is_withdrawn(element) and (name := _heeded_validity(self.tag)):
            setattr(self, name, (*getattr(self, name), NEVER))
        if self.BoardingPositionRef and not self.QuayRef:  # on a known quay, it says no more
            notes.append(self.unread("BoardingPositionRef"))

    def unread(self, child: str, conditions: "Conditions | None" = None) -> "Note":
        return Note(f"<{child}> in <{self.tag}>", self.row, conditions)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: object) -> None: ...


_NO_CONTENT = {*vars(Record), "frame", "validity", "has_times"} - {"ref"}
for _name in (field.partition("|")[0] for field in " ".join(READ.values()).split()):
    setattr(Record, _name, () if _name[0].islower() else None)
for _name in TRUE_UNLESS_STATED:
    setattr(Record, _name, True)

Conditions = tuple[Record, ...]
"""Of one element: each stated there, or with the `ref` to one."""
NEVER = Record(IsAvailable=False)
ABSENT = Record()


@dataclass(eq=False)
class Frame:
    """Or a service calendar. It is too large to hold whole, so its parts are taken as they pass."""

    conditions: list[list[Record]]
    """Of each frame around it, and then its own."""
    span: Record
    """Of a calendar."""
    defaults: Record
    """The innermost that name its `TimeZone`, or else its offset."""
    mode: str | None = None
    is_withdrawn: bool = False


class Note(NamedTuple):
    """Of something that was met and not used."""

    name: str
    row: int | None
    conditions: Conditions | None = None
    """If it is a validity, which does no harm on the days on which it holds."""


_Reader = Callable[[Element, list[Note]], object]


def fill(record: Record, element: Element, kind: str, notes: list[Note]) -> Record:
    """`kind` is its name in `READ`. Raises ValueError for a bad value."""
    values, children = record.__dict__, element[:]
    tag = values["tag"] = LOCAL_NAMES[element.tag]
    values["row"], values["id"] = element.sourceline, element.get("id", "")
    if reference := element.get("ref"):
        values["ref"] = reference
        if kind in _BY_REFERENCE:  # all that counts stands in the element that it names
            kind = ""
    steps, unread, validity = _plan(kind, tag, *[LOCAL_NAMES[child.tag] for child in children])
    if validity:
        _take_validity(record, element, kind, validity, notes)
    for name, read, position in steps:
        found = read(children[position], notes)
        if found is not None and name not in values:
            values[name] = found
        elif name not in values or found not in (None, values[name]):  # no use, or at odds
            unread += (local_name(children[position]),)
    for name in unread:
        if harmless.can_matter(element, name):
            notes.append(record.unread(name))
    _check(record, kind)
    return record


@cache
def _fields_of(kind: str) -> list[str]:
    return " ".join(fields for kinds, fields in READ.items() if kind in kinds.split()).split()


def _heeded_validity(kind: str) -> str | None:
    return next((name for name in ("conditions", "validity") if name in _fields_of(kind)), None)


@lru_cache(4096)
def _plan(
    kind: str, tag: str, *names: str
) -> tuple[list[tuple[str, _Reader, int]], tuple[str, ...], str | None]:
    """What to read from the child at which position; what is left; and the name of any validity.

    Of a child that stands several times, the last is read.
    """
    last = {name: position for position, name in enumerate(names)}
    steps = [
        (sys.intern(field.partition("|")[0]), _reader_of(field, name), last[name])
        for field in _fields_of(kind)
        for name in field.split("|")
        if name in last
    ]
    if "*" in _fields_of(kind):
        return steps, (), None
    if kind in JOURNEYS.split():  # its times are read in a second pass
        times = [last[name] for name in TIMES.split() if name in last]
        steps += [("has_times", lambda *_: True, position) for position in times]
    read = {last.get("validityConditions"), *(position for _, _, position in steps)}
    left = {name for at, name in enumerate(names) if at not in read} - {"ValidBetween"}
    unread = sorted(name for name in left if not harmless.inside(tag, name))
    return steps, tuple(unread), next((name for name in _VALIDITY if name in last), None)


@cache
def _reader_of(field: str, name: str) -> _Reader:
    """`name` is the one of the field's names that the child has."""
    names = field.split("|")
    if names[0].endswith("Ref"):
        return lambda child, _: sys.intern(child.get("ref") or _other_ref(child, names)) or None
    if field[0].islower() and field not in TRUE_UNLESS_STATED:
        return partial(_records, field) if _fields_of(field) else _ids
    if _fields_of(names[0]):
        return lambda child, notes: fill(Record(), child, names[0], notes)
    parse = parser_of(names[0])

    @lru_cache(1 << 15)  # times repeat, and patterns are slow
    def parsed(text: str | None) -> object:
        return value_of(name, text.strip(), parse) if text and text.strip() else None

    return lambda child, _: parsed(child.text)


def _other_ref(element: Element, names: list[str]) -> str:
    """From within a view, such as `LineView` for `LineRef`; or the id of an element in place."""
    inner = (child.get("ref") for child in element if local_name(child) in names)
    return next(inner, None) or element.get("id", "")


def _ids(container: Element, notes: list[Note]) -> tuple[str, ...]:
    """Of what it holds or refers to."""
    ids = [child.get("ref") or child.get("id") for child in container]
    if not all(ids):
        parent, name = next(container.iterancestors()), local_name(container)
        if harmless.can_matter(parent, name):
            notes.append(Note(f"<{name}> in <{local_name(parent)}>", parent.sourceline))
    return tuple(map(sys.intern, filter(None, ids)))


def _records(kind: str, container: Element, notes: list[Note]) -> tuple[Record, ...]:
    """By their `order`, where all have one."""
    children = [child for child in container if not is_withdrawn(child)]
    if all(child.get("order", "").isdecimal() for child in children):
        children.sort(key=lambda child: int(child.attrib["order"]))
    if kind == "quays":  # each is accounted for by itself
        notes = []
    found = tuple([fill(Record(), child, kind, notes) for child in children])
    references = [each for each in found if each.ref and each.tag.endswith("Ref")]
    notes += [Note(f"<{e.tag}>", e.row) for e in references if not e.tag.endswith(_FOLLOWED)]
    return found


def _take_validity(
    record: Record, element: Element, kind: str, name: str, notes: list[Note]
) -> None:
    listed = element.findall("{*}validityConditions")[-1:]
    stated = [child for container in listed for child in container if not is_withdrawn(child)]
    stated += element.findall("{*}ValidBetween")
    known, heeded = CONDITIONS.split(), _heeded_validity(kind)
    notes += map(record.unread, sorted({*map(local_name, stated)} - {*known}))
    try:
        found = (fill(Record(), e, "ValidBetween", notes) for e in stated if local_name(e) in known)
        if heeded:
            setattr(record, heeded, tuple(found))
        else:
            notes.append(record.unread(name, tuple(found)))
    except ValueError:
        if heeded == "conditions":
            raise
        notes.append(record.unread(name))


def _check(record: Record, kind: str) -> None:
    """What one value cannot show."""
    if bits := record.ValidDayBits:
        if bits.strip("01") or not (record.FromDate or record.FromOperatingDayRef):
            raise ValueError("ValidDayBits are made of 0 and 1, and need a FromDate")
    elif kind == "OperatingDay" and not record.CalendarDate:
        raise ValueError("it has no CalendarDate; add one")
    elif kind == "DayTypeAssignment" and not (record.Date or record.OperatingPeriodRef):
        raise ValueError("it names no date, operating day or period; add one")
    elif kind in _GROUPS:
        step = record.ScheduledHeadwayInterval or record.MinimumHeadwayInterval or record.timebands
        if not (record.FirstDepartureTime and record.LastDepartureTime and step):
            needs = "its first and last departure and an interval"
            raise ValueError(f"a frequency needs {needs}; add them")


def is_withdrawn(element: Element) -> bool:
    return element.get("modification") == "delete" or element.get("status") == "inactive"


def content(stated: object) -> object:
    """What copies of an element must agree on."""
    if type(stated) is tuple:
        return [*map(content, stated)]
    if not isinstance(stated, Record):
        return stated
    own = {name: content(getattr(stated, name)) for name in vars(stated).keys() - _NO_CONTENT}
    # To state what goes without saying makes no difference.
    own = {n: value for n, value in own.items() if value != content(getattr(type(stated), n, None))}
    return own, stated.id if stated.tag.endswith("BlockPart") else None
