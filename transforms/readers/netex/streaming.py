"""Stream the files of a NeTEx export, keeping only what its timetable needs."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.netex import elements, harmless
from railcliques.transforms.readers.netex.apart import done_ahead
from railcliques.transforms.readers.netex.dataset import Dataset
from railcliques.transforms.readers.netex.journeys import Journey
from railcliques.transforms.readers.netex.records import (
    NEVER,
    Frame,
    Note,
    Record,
    fill,
    is_withdrawn,
)
from railcliques.transforms.readers.xml import Element, local_name

_KINDS = {tag: table.kind for tag, table in Dataset().tables.items()}
_KEPT = {*_KINDS, "FrameDefaults", "DefaultMode", "FromDate", "ToDate"}
_CONDITIONS = elements.CONDITIONS.split()
_HOLDERS = (*elements.JOURNEYS.split(), "StopPlace")


def read_dataset(documents: Sequence[Member], modes: Collection[str], max_unpacked: int) -> Dataset:
    data, read = Dataset(), partial(_read_file, modes, max_unpacked)
    with done_ahead(read, documents) as read_apart:
        for member, records in zip(documents, read_apart, strict=True):
            for record in records or read(member):
                data.add(record)
    return data


def _read_file(modes: Collection[str], max_unpacked: int, member: Member) -> list[Record]:
    return list(_FileReader(member, modes).records(max_unpacked))


class _FileReader:
    def __init__(self, member: Member, modes: Collection[str]) -> None:
        self._member, self._file, self._modes = member, str(member), modes
        self._frames: dict[Element | None, Frame] = {None: Frame([], Record())}

    def records(self, max_unpacked: int) -> Iterator[Record]:
        """The last stands for all that lies in no kept element."""
        outside = list[Note]()
        unnamed = Counter[int | None]()  # by row

        def last_look(ended: Element) -> None:
            if local_name(ended) not in _KEPT and harmless.lies_in_view(ended):
                outside.extend(Note(*each) for each in harmless.outside(ended, _KEPT))

        for element in xml.elements(self._member, _KEPT, max_unpacked, last_look):
            tag = local_name(element)
            if tag in _CONDITIONS or tag not in _KINDS:
                yield from self._for_frame(element, tag)
                continue
            record = self._journey(element) if _KINDS[tag] is Journey else self._read(element)
            if not record.id:
                unnamed[record.row] += 1
                number = f", number {unnamed[record.row]}" if unnamed[record.row] > 1 else ""
                record.key = f"{self._member.name}, row {record.row}{number}"
            yield record
        yield Record(file=self._file, is_of_a_frame=True, notes=outside)

    def _journey(self, element: Element) -> Record:
        """A bad journey keeps its days if it can, so that it counts on those alone."""
        untimed = self._read(element, timed=False)
        if not untimed.notes:  # any times would be among them
            return untimed
        untimed.notes = []
        if untimed.mode.vehicle not in (None, *self._modes):
            return untimed
        whole = self._read(element)
        untimed.fault = whole.fault
        return untimed if whole.fault else whole

    def _read(self, element: Element, *, timed: bool = True) -> Record:
        tag, notes = local_name(element), list[Note]()
        record: Record = _KINDS.get(tag, Record)()
        try:
            fill(record, element, tag, notes, timed).complete(element, notes)
            record.notes = notes or ()
        except ValueError as error:
            record.fault, record.is_readable = str(error), False
        record.file, record.frame = self._file, self._frame_around(element)
        record.key, record.version = record.id, element.get("version")
        if tag in ("Quay", "JourneyPart", "VehicleJourneyStopAssignment"):
            holders = (each for each in element.iterancestors() if local_name(each) in _HOLDERS)
            record.holder = next((each.get("id", "") for each in holders), None)
        elif tag == "DayTypeAssignment" and (order := element.get("order", "")).isdecimal():
            record.order = int(order)
        return record

    def _frame_around(self, element: Element) -> Frame:
        around = element.getparent()
        while around is not None and around not in self._frames and not _is_a_frame(around):
            around = around.getparent()
        if around is not None and around not in self._frames:
            outer = self._frame_around(around)
            frame = self._frames[around] = replace(
                outer, conditions=[*outer.conditions, []], span=Record()
            )
            if is_withdrawn(around):
                frame.conditions[-1].append(NEVER)
                frame.is_withdrawn = True
        return self._frames[around]

    def _for_frame(self, element: Element, tag: str) -> Iterator[Record]:
        """A date, or a condition without an id, inside a kept element is read with that."""
        owner = next(e for e in element.iterancestors() if local_name(e) != "validityConditions")
        if tag == "DefaultMode":
            self._frame_around(element).mode = (element.text or "").strip()
        elif tag in ("FromDate", "ToDate"):
            try:
                if local_name(owner) == "ServiceCalendar":
                    day = xml.value_of(tag, element.text or "", xml.parse_date)
                    setattr(self._frame_around(element).span, tag, day)
            except ValueError as error:
                yield Record(file=self._file, row=element.sourceline, tag=tag, fault=str(error))
        elif tag == "FrameDefaults":
            record = self._read(element)
            frame, locale = record.frame, record.DefaultLocale or Record()
            has_a_zone = frame.locale and frame.locale.TimeZone
            if locale.TimeZone or (locale.TimeZoneOffset and not has_a_zone):
                frame.locale, locale.file, locale.row = locale, record.file, record.row
            record.is_of_a_frame = True
            yield record
        elif _is_a_frame(owner) or element.get("id"):
            record = self._read(element)
            record.is_of_a_frame = _is_a_frame(owner)
            if record.is_of_a_frame and record.is_readable:
                record.frame.conditions[-1].append(record)
            if record.id and record.ref:
                record.fault = "it has both an id and a ref; remove one"
            yield record


def _is_a_frame(element: Element) -> bool:
    return local_name(element).endswith(("Frame", "ServiceCalendar"))
