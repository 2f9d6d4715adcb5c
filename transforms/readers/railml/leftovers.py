"""Each element and attribute of a railML timetable that is not read, and can matter.

Extensions, which stand in a namespace of their own, are not judged.
"""

from collections.abc import Iterator

from railcliques.transforms.readers.xml import Element, local_name

_DAYS = "startDate endDate singleDate"
READ = {
    "holidays ocpsTT connections stopDescription": "",
    "rostering blockParts blocks block circulations": "",
    "timetablePeriod": _DAYS,
    "holiday": "holidayDate",
    "operatingPeriod": f"{_DAYS} timetablePeriodRef bitMask dayOffset",
    "operatingDay": f"{_DAYS} operatingCode",
    "operatingDayDeviance": "operatingCode holidayOffset ranking",
    "specialService": f"{_DAYS} type",
    "trainPart": "trainNumber cancellation operator",
    "operatingPeriodRef": f"{_DAYS} ref",
    "ocpTT": "ocpRef ocpType sequence trackRef trackInfo",
    "times": "scope arrival arrivalDay departure departureDay",
    "connection": "connOperation trainRef trainPartRef ocpRef minConnTime operatingPeriodRef",
    "sectionTT": "trackRef trackInfo",
    "trackRef blockPartRef": "ref",
    "stopTimes": "minimalTime",
    "trackInfo": "track operatingPeriodRef",
    "train": "type trainNumber cancellation",
    "trainPartSequence": "sequence cancellation",
    "trainPartRef": "ref position",
    "blockPart": "trainPartRef mission",
    "blockPartSequence": "sequence",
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
_KNOWN = {
    tag: {*f"{read} {_HARMLESS_ATTRIBUTES} {_HARMLESS_IN.get(tag, '')}".split()}
    for tags, read in READ.items()
    for tag in tags.split()
}
_IGNORED = frozenset(_HARMLESS_ELEMENTS.split())
_LISTED = ("timetablePeriod", "operatingPeriod", "trainPart", "train", "rostering")
KEPT = ("ocp", "track", "railwayUndertaking", *_LISTED)
_IN_TIMETABLE = {*_IGNORED, *KEPT, *(f"{name}s" for name in _LISTED)}
_READ_ONCE = {"sectionTT": "trackRef", "trainPart": "operatingPeriodRef"}
_ONLY_WITHIN = {"specialService": "operatingPeriod", "operatingDay": "operatingPeriod"}
Leftover = tuple[str, Element]


def inside(element: Element) -> Iterator[Leftover]:
    """Of a kept element."""
    tag = local_name(element)
    if tag not in _KNOWN:  # of the infrastructure, where little can matter
        if element.get("parentOcpRef"):
            yield "parentOcpRef of <ocp>", element
        states = (
            each for each in element.iter("{*}state") if each.get("disabled") in ("true", "1")
        )
        yield from ((f"a disabled <state> of <{tag}>", state) for state in states)
        return
    for name, value in element.items():
        if not (
            name in _KNOWN[tag] or name.startswith("{") or (name, value) == ("scope", "primary")
        ):
            yield f"{name} of <{tag}>", element
    for child in element:
        name = local_name(child)
        if name in _IGNORED or _is_an_extension(child, element):
            continue
        if name in _KNOWN and _ONLY_WITHIN.get(name, tag) == tag:
            yield from inside(child)
        else:
            yield f"<{name}> in <{tag}>", child
    once = _READ_ONCE.get(tag)
    if once and len({child.get("ref") for child in element.iterchildren(f"{{*}}{once}")}) > 1:
        yield f"a second <{once}> in <{tag}>", element


def outside(element: Element) -> Iterator[Leftover]:
    """Of what stands in the timetable beside the kept elements."""
    name, parent = local_name(element), element.getparent()
    if name == "timetable":
        yield from (leftover for child in element for leftover in outside(child))
    elif parent is None or local_name(parent) != "timetable":
        return
    elif not (name in _IN_TIMETABLE or _is_an_extension(element, parent)):
        yield f"<{name}>", element


def _is_an_extension(child: Element, parent: Element) -> bool:
    return str(child.tag).rpartition("}")[0] != str(parent.tag).rpartition("}")[0]
