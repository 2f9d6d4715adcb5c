"""Account for each element and attribute of a railML timetable that is not read."""

from collections.abc import Collection

from railcliques.transforms.readers.unread import Unread
from railcliques.transforms.readers.xml import Element, local_name

_DAYS = "startDate endDate singleDate"
READ = {
    "timetablePeriod": _DAYS,
    "holidays": "",
    "holiday": "holidayDate",
    "operatingPeriod": f"{_DAYS} timetablePeriodRef bitMask dayOffset",
    "operatingDay": f"{_DAYS} operatingCode",
    "operatingDayDeviance": "operatingCode holidayOffset ranking",
    "specialService": f"{_DAYS} type",
    "trainPart": "trainNumber cancellation operator",
    "operatingPeriodRef": f"{_DAYS} ref",
    "ocpsTT": "",
    "ocpTT": "ocpRef ocpType sequence trackRef trackInfo",
    "times": "scope arrival arrivalDay departure departureDay",
    "connections": "",
    "connection": "connOperation trainRef trainPartRef ocpRef minConnTime operatingPeriodRef",
    "sectionTT": "trackRef trackInfo",
    "trackRef": "ref",
    "stopDescription": "",
    "stopTimes": "minimalTime",
    "trackInfo": "track operatingPeriodRef",
    "train": "type trainNumber cancellation",
    "trainPartSequence": "sequence cancellation",
    "trainPartRef": "ref position",
    "rostering": "",
    "blockParts": "",
    "blockPart": "trainPartRef mission",
    "blocks": "",
    "block": "",
    "blockPartSequence": "sequence",
    "blockPartRef": "ref",
    "circulations": "",
    "circulation": f"{_DAYS} blockRef nextBlockRef operatingPeriodRef nextOperatingPeriodRef",
}
"""The elements that are read, with the attributes that are."""
_HARMLESS_ATTRIBUTES = """
    id name code description remarks line trainLine debitcode additionalTrainNumber processStatus
    categoryRef timetablePeriodRef onRequest alignment offset trainReverse section lineRef distance
    percentageSupplement dir commercial stopOnRequest onOff purpose guaranteedPass
    operationalStopOrdered operationalReserve additionalReserve clearanceTime connType maxConnTime
    samePlatform nonGuaranteed pathStatus vehicleRef formationRef depot defaultPreProcessingTime
    defaultPostProcessingTime preProcessingTime postProcessingTime blockGroupNumber fixed runLength
    begin beginDay end endDay startOcpRef endOcpRef vehicleIdx vehicleGroupIdx vehicleCounter
    vehicleGroupCounter
"""
"""A train that runs or stops on request counts as doing so."""
_HARMLESS_IN = {"rostering": "scope", "stopTimes": "shuntingTime"}
_HARMLESS_ELEMENTS = """
    additionalName metadata rollingstock interlocking infrastructureVisualizations categories
    annotations announcements annotationRef announcementRef trainGroups formationTT statistics
    organizationalUnitBinding runTimes stopActivities externalReference platformEdgeRef
    serviceSectionRef equipmentUsage brakeUsage speedRef tafTapTsiTrainID origin destination
    propPassengerInfo designator
"""
_USUAL = {"scope": "primary"}
"""Values that say nothing."""
_KNOWN = {
    tag: {*f"{read} {_HARMLESS_ATTRIBUTES} {_HARMLESS_IN.get(tag, '')}".split()}
    for tag, read in READ.items()
}
_IGNORED = frozenset(_HARMLESS_ELEMENTS.split())
_LISTS = ("timetablePeriods", "operatingPeriods", "trainParts", "trains", "rosterings")
_READ_ONCE = {"sectionTT": "trackRef", "trainPart": "operatingPeriodRef"}
_ONLY_WITHIN = {"specialService": "operatingPeriod", "operatingDay": "operatingPeriod"}


class Ledger:
    """Extensions, which stand in a namespace of their own, are not judged."""

    def __init__(self, unread: Unread, file: str, kept: Collection[str]) -> None:
        self._unread, self._file, self._kept = unread, file, kept

    def settle(self, element: Element) -> None:
        """For a kept element."""
        if local_name(element) in READ:
            self._look_into(element, _namespace(element))
            return
        if element.get("parentOcpRef"):
            self._add("parentOcpRef of <ocp>", element)
        for state in element.iter("{*}state"):
            if state.get("disabled") in ("true", "1"):
                self._add(f"a disabled <state> of <{local_name(element)}>", state)

    def last_look(self, element: Element) -> None:
        """For what stands in the timetable outside the kept elements."""
        name, parent = local_name(element), element.getparent()
        if name == "timetable":
            for child in element:
                self.last_look(child)
        elif parent is not None and local_name(parent) == "timetable":
            is_known = name in _LISTS or name in _IGNORED or name in self._kept
            if not is_known and _namespace(element) == _namespace(parent):
                self._add(f"<{name}>", element)

    def _look_into(self, element: Element, namespace: str) -> None:
        tag = local_name(element)
        for name, value in element.items():
            if name not in _KNOWN[tag] and not name.startswith("{") and _USUAL.get(name) != value:
                self._add(f"{name} of <{tag}>", element)
        for child in element:
            name = local_name(child)
            if name in _IGNORED or _namespace(child) != namespace:
                continue
            if name in READ and _ONLY_WITHIN.get(name, tag) == tag:
                self._look_into(child, namespace)
            else:
                self._add(f"<{name}> in <{tag}>", child)
        once = _READ_ONCE.get(tag)
        if once and len({child.get("ref") for child in element.iterchildren(f"{{*}}{once}")}) > 1:
            self._add(f"a second <{once}> in <{tag}>", element)

    def _add(self, name: str, element: Element) -> None:
        self._unread.add(name, self._file, element.sourceline)


def _namespace(element: Element) -> str:
    return str(element.tag).rpartition("}")[0]
