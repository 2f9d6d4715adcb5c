"""Stream the files of a NeTEx export, keeping only what its timetable needs."""

from collections import defaultdict
from collections.abc import Callable, Collection
from datetime import date

from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.netex import calendar, dataset, journeys
from railcliques.transforms.readers.netex.calendar import Condition, Conditions, Period
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Quay, Spot
from railcliques.transforms.readers.netex.journeys import JOURNEY_REFS
from railcliques.transforms.readers.netex.nodes import Node

_DATED_JOURNEYS = ("DatedServiceJourney", "DatedVehicleJourney", "NormalDatedVehicleJourney")
_SERVICES = ("ServiceJourney", "TemplateServiceJourney", "SpecialService")
_JOURNEYS = (*_SERVICES, "VehicleJourney", "DeadRun", *_DATED_JOURNEYS)
_DATED_JOURNEY_REFS = tuple(f"{tag}Ref" for tag in _DATED_JOURNEYS)


class _FileReader:
    """Each of its `keepers` takes one kind of element into the data set."""

    def __init__(self, data: Dataset, modes: Collection[str]) -> None:
        self._data, self._modes = data, modes
        self._conditions: dict[xml.Element, Conditions] = defaultdict(tuple)
        self._zones: dict[xml.Element, Spot] = {}
        self._around: dict[xml.Element | None, tuple[Conditions, ...]] = {}
        self._calendar_ends: dict[xml.Element, tuple[Conditions, ...]] = defaultdict(tuple)

    def keepers(self) -> dict[str, Callable[[Node, Spot], None]]:
        data = self._data
        by_names: dict[tuple[str, ...], Callable[[Node, Spot], None]] = {
            _JOURNEYS: self._journey,
            journeys.PATTERNS: data.patterns.take,
            ("Line", "FlexibleLine", "Route", "TrainNumber"): self._line,
            ("TimeDemandType",): data.demand_types.take,
            ("TimingLink", "ServiceLink"): self._link,
            ("HeadwayJourneyGroup", "RhythmicalJourneyGroup"): data.repeats.take,
            ("Timeband",): data.timebands.take,
            ("DayType",): self._day_type,
            ("FromDate", "ToDate"): self._calendar_end,
            ("DayTypeAssignment",): self._day_assignment,
            ("OperatingPeriod", "UicOperatingPeriod", "OperatingDay"): data.periods.take,
            ("AvailabilityCondition", "AvailabilityConditionRef", "ValidBetween"): self._condition,
            ("FrameDefaults",): self._defaults,
            ("ScheduledStopPoint", "TimingPoint", "StopPlace"): self._name,
            ("Quay",): self._quay,
            ("PassengerStopAssignment", "VehicleJourneyStopAssignment"): self._stop_assignment,
            ("Block", "TrainBlock"): data.blocks.take,
            ("JourneyPart",): self._part,
            ("JourneyPartCouple",): data.couples.take,
            ("ServiceJourneyInterchange", "JourneyMeeting"): data.interchanges.take,
        }
        return {name: keeper for names, keeper in by_names.items() for name in names}

    def _journey(self, node: Node, spot: Spot) -> None:
        """A bad journey keeps its days if it can, so that it counts on those alone."""
        table, mode = self._data.journeys, journeys.mode_of(node)
        is_wanted = mode in (None, "unknown") or mode in self._modes
        first = table.values.get(spot.id)
        if first and first.version != node.element.get("version"):  # each has its own validity
            spot = spot._replace(id=f"{spot.id}, version {node.element.get('version')}")
        try:
            table.take(node, spot, journeys.Journey(node, with_times=is_wanted))
        except ValueError as error:
            table.errors.setdefault(spot.id, FaultError(spot, str(error)))
            table.take(node, spot)
        self._data.frame_conditions[spot.id] = self._frames_around(node.element)

    def _frames_around(self, element: xml.Element) -> tuple[Conditions, ...]:
        """Also notes the zone of those around a journey."""
        if (parent := element.getparent()) not in self._around:
            frames = list(element.iterancestors())
            ends = [end for frame in frames for end in self._calendar_ends.get(frame, ())]
            self._around[parent] = (*filter(None, map(self._conditions.get, frames)), *ends)
            spot = next((self._zones[frame] for frame in frames if frame in self._zones), None)
            if spot and xml.local_name(element) != "DayType":
                self._data.zones.setdefault(spot.id, spot)
        return self._around[parent]

    def _day_type(self, node: Node, spot: Spot) -> None:
        self._data.day_types.take(node, spot)
        self._data.frame_conditions[spot.id] = self._frames_around(node.element)

    def _calendar_end(self, node: Node, spot: Spot) -> None:
        """A calendar is too large to hold whole, so its dates are taken as they pass."""
        owner = node.element.getparent()
        if owner is not None and xml.local_name(owner) == "ServiceCalendar":
            day = date.fromisoformat((node.element.text or "").strip()[:10])
            period = Period(day, None, "") if spot.tag == "FromDate" else Period(None, day, "")
            self._calendar_ends[owner] += ((Condition(period, True, (), ()),),)

    def _line(self, node: Node, spot: Spot) -> None:
        if spot.tag == "Route":
            self._data.line_of_route[spot.id] = node.ref("LineRef", "FlexibleLineRef")
        elif spot.tag == "TrainNumber":
            self._data.train_numbers[spot.id] = node.text("ForProduction", "ForAdvertisement")
        else:
            code = node.text("PublicCode")
            if code is None or len(code) > 8:  # some exports give an internal id as the public code
                code = node.text("ShortName") or code
            self._data.lines.setdefault(spot.id, dataset.Line(journeys.mode_of(node), code))

    def _link(self, node: Node, spot: Spot) -> None:
        self._data.links_between[node.ref("FromPointRef"), node.ref("ToPointRef")].append(spot.id)

    def _day_assignment(self, node: Node, spot: Spot) -> None:
        listed = self._data.assignments[node.ref("DayTypeRef")]
        try:
            listed.append((spot, calendar.Assignment(node)))
        except ValueError as error:
            listed.append((spot, FaultError(spot, str(error))))

    def _condition(self, node: Node, spot: Spot) -> None:
        if spot.tag == "AvailabilityCondition" and spot.id:
            self._data.conditions.take(node, spot)
        owner = node.element.getparent()
        if owner is not None and xml.local_name(owner) == "validityConditions":
            owner = owner.getparent()
        if owner is not None and xml.local_name(owner).endswith("Frame"):
            self._conditions[owner] += (node.element.get("ref") or calendar.condition_of(node),)

    def _defaults(self, node: Node, spot: Spot) -> None:
        locale, frame = node.child("DefaultLocale"), node.element.getparent()
        if locale and frame is not None and (zone := locale.text("TimeZone")):
            self._zones[frame] = spot._replace(id=zone)

    def _name(self, node: Node, spot: Spot) -> None:
        self._data.names[spot.id] = self._data.names.get(spot.id) or node.text("Name")
        if spot.tag == "StopPlace":
            if (centre := node.child("Centroid")) and (at := centre.child("Location")):
                self._data.positions[spot.id] = at.text("Latitude"), at.text("Longitude")
            for quay in node.refs("quays"):
                self._put_quay(quay, Quay(spot.id, None))

    def _quay(self, node: Node, spot: Spot) -> None:
        self._put_quay(spot.id, Quay(node.ref("SiteRef", "ParentZoneRef"), node.text("PublicCode")))

    def _put_quay(self, own_id: str, quay: Quay) -> None:
        """An export and a register may each know a part."""
        known = self._data.quays.get(own_id, quay)
        self._data.quays[own_id] = Quay(known.station or quay.station, known.code or quay.code)

    def _stop_assignment(self, node: Node, spot: Spot) -> None:
        stop, quay = node.ref("ScheduledStopPointRef"), node.ref("QuayRef")
        if spot.tag == "PassengerStopAssignment":
            assignment = dataset.StopAssignment(node.ref("StopPlaceRef"), quay)
            self._data.stop_assignments[stop].add(assignment)
            self._data.stop_assignments[spot.id].add(assignment)
        else:
            journey = node.ref(*_DATED_JOURNEY_REFS, *JOURNEY_REFS) or _journey_around(node)
            quay = quay or node.ref("PassengerStopAssignmentRef")
            own = dataset.JourneyQuay(stop, quay, calendar.conditions_of(node), spot)
            self._data.journey_quays[journey].append(own)

    def _part(self, node: Node, spot: Spot) -> None:
        self._data.parts.take(node, spot)
        self._data.parent_of_part[spot.id] = _journey_around(node) or node.ref("ParentJourneyRef")


def read_dataset(
    documents: Collection[Member], modes: Collection[str], settings: Settings
) -> Dataset:
    data = Dataset()
    for member in documents:
        keepers, file = _FileReader(data, modes).keepers(), str(member)
        for element in xml.elements(member, keepers, settings.max_unpacked):
            node = Node(element)
            spot = Spot(file, element.sourceline, node.name, node.id)
            if not spot.id and spot.tag in (*_JOURNEYS, "ServiceJourneyInterchange"):
                spot = spot._replace(id=f"{member.name}, row {spot.row}")
            try:
                keepers[spot.tag](node, spot)
            except ValueError as error:
                data.stray_errors.append(FaultError(spot, str(error)))
    return data


def _journey_around(node: Node) -> str | None:
    around = (e for e in node.element.iterancestors() if xml.local_name(e) in _JOURNEYS)
    return next((element.get("id") for element in around), None)
