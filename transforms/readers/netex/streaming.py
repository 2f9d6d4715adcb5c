"""Stream the files of a NeTEx export, keeping only what its timetable needs."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.netex import calendar, dataset, journeys, patterns
from railcliques.transforms.readers.netex.apart import can_join, done_ahead, join
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot
from railcliques.transforms.readers.netex.frames import Frames, locale_of
from railcliques.transforms.readers.netex.journeys import JOURNEY_REFS
from railcliques.transforms.readers.netex.leftovers import Ledger
from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.readers.netex.patterns import mode_of

_DATED_JOURNEYS = ("DatedServiceJourney", "DatedVehicleJourney", "NormalDatedVehicleJourney")
_SERVICES = ("ServiceJourney", "TemplateServiceJourney", "SpecialService")
_JOURNEYS = (*_SERVICES, "VehicleJourney", "DeadRun", *_DATED_JOURNEYS)
_DATED_JOURNEY_REFS = tuple(f"{tag}Ref" for tag in _DATED_JOURNEYS)
_MAY_LACK_AN_ID = (*_JOURNEYS, "ServiceJourneyInterchange", "JourneyMeeting")


class _FileReader:
    """Each of its `keepers` takes one kind of element into the data set."""

    def __init__(self, data: Dataset, modes: Collection[str]) -> None:
        self._data, self._modes, self._frames = data, modes, Frames()

    def keepers(self) -> dict[str, Callable[[Node, Spot], None]]:
        data = self._data
        by_names: dict[tuple[str, ...], Callable[[Node, Spot], None]] = {
            _JOURNEYS: self._journey,
            (*patterns.PATTERNS, "TimingPattern"): self._pattern,
            ("Line", "FlexibleLine"): self._line,
            ("Route",): self._route,
            ("TrainNumber",): self._number,
            ("Operator", "Authority"): self._operator,
            ("TimeDemandType",): data.demand_types.take,
            ("TimingLink", "ServiceLink"): self._link,
            ("HeadwayJourneyGroup", "RhythmicalJourneyGroup"): data.repeats.take,
            ("Timeband",): data.timebands.take,
            ("DayType",): self._day_type,
            ("FromDate", "ToDate"): self._frames.take_calendar_end,
            ("DayTypeAssignment",): self._day_assignment,
            ("OperatingPeriod", "UicOperatingPeriod", "OperatingDay"): self._period,
            (*calendar.CONDITIONS, *calendar.CONDITION_REFS): self._condition,
            ("FrameDefaults", "DefaultMode"): self._frames.take_defaults,
            ("ScheduledStopPoint", "TimingPoint"): self._point,
            ("StopPlace",): self._station,
            ("Quay",): self._quay,
            ("PassengerStopAssignment", "VehicleJourneyStopAssignment"): self._stop_assignment,
            ("Block", "TrainBlock"): partial(self._tie, data.blocks),
            ("JourneyPart",): self._part,
            ("JourneyPartCouple",): partial(self._tie, data.couples),
            ("ServiceJourneyInterchange", "JourneyMeeting"): partial(self._tie, data.interchanges),
        }
        return {name: keeper for names, keeper in by_names.items() for name in names}

    def _journey(self, node: Node, spot: Spot) -> None:
        """A bad journey keeps its days if it can, so that it counts on those alone."""
        data, table = self._data, self._data.journeys
        is_wanted = mode_of(node).vehicle in (None, *self._modes)
        first = table.values.get(spot.id)
        if first and first.version != node.element.get("version"):  # each has its own validity
            spot = spot._replace(id=dataset.versioned(spot.id, node.element.get("version")))
        try:
            table.take(node, spot, journeys.Journey(node, with_times=is_wanted))
        except ValueError as error:
            table.errors.setdefault(spot.id, FaultError(spot, str(error)))
            table.take(node, spot)
        if not is_wanted or spot.id in table.errors:
            node.family.clear()
        around = self._frames.around(node)
        data.frame_conditions[spot.id] = around.conditions
        if around.locale:
            data.locale_of_journey[spot.id] = around.locale
        if around.default_mode:
            data.default_modes[spot.id] = around.default_mode

    def _pattern(self, node: Node, spot: Spot) -> None:
        data, version = self._data, node.element.get("version")
        self._note_validity("pattern", node, spot)
        if data.pattern_versions.setdefault(spot.id, version) != version:
            data.patterns.take(node, spot._replace(id=dataset.versioned(spot.id, version)))
            return
        data.patterns.take(node, spot)
        if spot.tag == "TimingPattern":
            data.timing_pattern_of_point |= dict.fromkeys(node.refs("pointsInSequence"), spot.id)

    def _note_validity(self, kind: str, node: Node, spot: Spot) -> None:
        self._data.validity[kind, spot.id].setdefault(calendar.validity_of(node), spot)
        if kind != "period":
            self._note_frames(node, spot)

    def _note_frames(self, node: Node, spot: Spot) -> None:
        self._data.frames_of[spot.id].setdefault(self._frames.around(node).conditions, spot)

    def _tie(self, table: dataset.Table[Any], node: Node, spot: Spot) -> None:
        table.take(node, spot)
        self._note_frames(node, spot)

    def _line(self, node: Node, spot: Spot) -> None:
        code = node.text("PublicCode")
        if code is None or len(code) > 8:  # some exports give an internal id as the public code
            code = node.text("ShortName") or code
        line = dataset.Line(mode_of(node), code, node.ref(*journeys.OPERATOR))
        if self._data.lines.setdefault(spot.id, line).mode != line.mode:
            self._data.pass_over("the <TransportMode> of a second version of a line", spot)
        self._data.line_of_route |= dict.fromkeys(node.refs("routes"), spot.id)
        self._note_validity("line", node, spot)

    def _route(self, node: Node, spot: Spot) -> None:
        if line := node.ref("LineRef", "FlexibleLineRef"):
            self._data.line_of_route[spot.id] = line
        self._note_validity("route", node, spot)

    def _number(self, node: Node, spot: Spot) -> None:
        self._data.train_numbers[spot.id] = node.text("ForProduction", "ForAdvertisement")

    def _operator(self, node: Node, spot: Spot) -> None:
        self._data.operators[spot.id] = node.text("Name", "LegalName", "ShortName")
        node.family.clear()  # nothing in it bears on a train

    def _link(self, node: Node, spot: Spot) -> None:
        ends = node.ref("FromPointRef"), node.ref("ToPointRef")
        self._data.links_between[ends].append(spot.id)
        self._data.link_ends[spot.id] = ends[1]

    def _day_type(self, node: Node, spot: Spot) -> None:
        self._data.day_types.take(node, spot)
        around = self._frames.around(node)
        self._data.frame_conditions[spot.id] = around.conditions + around.calendar_ends
        self._note_day_start(node, spot)

    def _period(self, node: Node, spot: Spot) -> None:
        self._data.periods.take(node, spot)
        self._note_validity("period", node, spot)
        self._note_day_start(node, spot)

    def _note_day_start(self, node: Node, spot: Spot) -> None:
        if start := node.time("EarliestTime"):
            self._data.day_starts.setdefault(start.ms, spot)

    def _day_assignment(self, node: Node, spot: Spot) -> None:
        listed = self._data.assignments[node.ref("DayTypeRef")]
        try:
            assignment = calendar.Assignment(node)
        except ValueError as error:
            listed.append((spot, FaultError(spot, str(error))))
            return
        assignment.validity = calendar.validity_of(node), *self._frames.around(node).conditions
        listed.append((spot, assignment))

    def _condition(self, node: Node, spot: Spot) -> None:
        """One inside a kept element is accounted for with that."""
        if spot.id:
            self._data.conditions.take(node, spot)
        if self._frames.take_condition(node):
            self._data.needed.add(spot.id)
        elif not spot.id:
            node.family.clear()

    def _point(self, node: Node, spot: Spot) -> None:
        self._data.names[spot.id] = self._data.names.get(spot.id) or node.text("Name")
        self._note_position(node, spot.id)

    def _station(self, node: Node, spot: Spot) -> None:
        self._point(node, spot)
        if locale := locale_of(node.child("Locale"), spot):
            self._data.station_locales[spot.id] = locale
        validity = calendar.validity_of(node)
        for quay in node.each("quays"):
            own = calendar.validity_of(quay), validity
            own_id = quay.element.get("ref") or quay.id
            self._data.quays[own_id].append(dataset.Quay(spot.id, quay.text("PublicCode"), own))
            self._data.spots.setdefault(own_id, spot)
            quay.family.remove(quay)  # it was accounted for by itself

    def _quay(self, node: Node, spot: Spot) -> None:
        station, validity = node.ref("SiteRef", "ParentZoneRef"), calendar.validity_of(node)
        self._note_position(node, spot.id)
        if _around(node, ("StopPlace",)) is None:
            self._data.quays[spot.id].append(
                dataset.Quay(station, node.text("PublicCode"), (validity,))
            )
            self._data.spots.setdefault(spot.id, spot)

    def _note_position(self, node: Node, own_id: str) -> None:
        path = "{*}Centroid/{*}Location" if "Centroid" in node else "{*}Location"
        for location in node.element.iterfind(path):
            degrees = location.findtext("{*}Latitude"), location.findtext("{*}Longitude")
            if all(degrees):
                self._data.positions[own_id] = degrees

    def _stop_assignment(self, node: Node, spot: Spot) -> None:
        stop = node.ref("ScheduledStopPointRef", "FareScheduledStopPointRef", "ScheduledStopPoint")
        station, quay = node.ref("StopPlaceRef", "StopPlace"), node.ref("QuayRef", "Quay")
        if quay:  # a position on a known quay says nothing more
            node.ref("BoardingPositionRef", "BoardingPosition")
        frames = self._frames.around(node).conditions
        if spot.tag == "PassengerStopAssignment":
            assignment = dataset.StopAssignment(station, quay, calendar.validity_of(node), frames)
            for key in filter(None, (stop, spot.id)):
                self._data.stop_assignments[key].add(assignment)
                self._data.spots.setdefault(key, spot)
        else:
            journey = node.ref(*_DATED_JOURNEY_REFS, *JOURNEY_REFS) or _around(node, _JOURNEYS)
            quay = quay or node.ref("PassengerStopAssignmentRef")
            own = dataset.JourneyQuay(stop, quay, calendar.conditions_of(node), frames, spot)
            self._data.journey_quays[journey].append(own)
            if journey is None or stop is None:
                self._data.pass_over(f"a <{spot.tag}> without its journey or stop point", spot)

    def _part(self, node: Node, spot: Spot) -> None:
        self._data.parts.take(node, spot)
        parent = _around(node, _JOURNEYS) or node.ref("ParentJourneyRef")
        self._data.parent_of_part[spot.id] = parent


def read_dataset(
    documents: Sequence[Member], modes: Collection[str], settings: Settings
) -> Dataset:
    data, read = Dataset(), partial(_read_file, modes, settings.max_unpacked)
    with done_ahead(read, documents) as read_apart:
        for member, apart in zip(documents, read_apart, strict=True):
            if apart and can_join(data, apart):
                join(data, apart)
            else:
                read(member, data)
    return data


def _read_file(
    modes: Collection[str], max_unpacked: int, member: Member, into: Dataset | None = None
) -> Dataset:
    data = into or Dataset()
    keepers, file = _FileReader(data, modes).keepers(), str(member)
    ledger = Ledger(data, file, keepers.keys())
    for element in xml.elements(member, keepers, max_unpacked, ledger.last_look):
        node = Node(element)
        spot = Spot(file, element.sourceline, node.name, node.id)
        if not spot.id and spot.tag in _MAY_LACK_AN_ID:
            spot = spot._replace(id=f"{member.name}, row {spot.row}")
        try:
            keepers[spot.tag](node, spot)
            ledger.settle(node, spot)
        except ValueError as error:
            data.stray_errors.append(FaultError(spot, str(error)))
        node.family.clear()  # they refer to each other, and would wait for the collector
    return data


def _around(node: Node, names: Collection[str]) -> str | None:
    """The id of the nearest element of these names that holds the node."""
    around = (e for e in node.element.iterancestors() if xml.local_name(e) in names)
    return next((element.get("id") for element in around), None)
