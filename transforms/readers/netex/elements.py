"""The NeTEx elements that are read, and which of their children.

`A|B` are NeTEx's names for one thing, which a record then has as `A`. A child that is itself
listed here is read as a record, or as several if its name begins with a small letter. Any other
goes by how its name ends: see `parser_of`. `*` says that no other child can matter.

An element with `conditions` holds only within its <validityConditions> and <ValidBetween>. So does
one with `validity`, but each copy of it may have another, and it serves without a bad one.
"""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

from railcliques.transforms.core.durations import DAY_MS, parse_iso_duration
from railcliques.transforms.readers.xml import parse_date, parse_time

DATED = "DatedServiceJourney DatedVehicleJourney NormalDatedVehicleJourney"
JOURNEYS = f"ServiceJourney TemplateServiceJourney SpecialService VehicleJourney DeadRun {DATED}"
PATTERNS = "JourneyPattern ServiceJourneyPattern ServicePattern DeadRunJourneyPattern TimingPattern"
CONDITIONS = """
    AvailabilityCondition SimpleAvailabilityCondition ValidBetween ValidDuring
    AvailabilityConditionRef ValidityConditionRef
"""
TIMES = """
    DepartureTime DepartureDayOffset passingTimes datedPassingTimes calls datedCalls runTimes
    waitTimes frequencyGroups
"""
"""Of a journey, and read after all else. Without them, nothing but its days can be at fault."""
TRUE_UNLESS_STATED = ("ForAlighting", "ForBoarding", "IsAvailable", "isAvailable")

_JOURNEY = "ServiceJourneyRef|VehicleJourneyRef|JourneyRef|DeadRunRef|TemplateServiceJourneyRef"
_LINE = "LineRef|FlexibleLineRef|FlexibleLineView|RouteView"
_OPERATOR = "OperatorRef|OperatorView|AuthorityRef"
_LINK = "TimingLinkRef|ServiceLinkRef"
_POINT = (
    "ScheduledStopPointRef|ScheduledStopPointView|TimingPointRef|FareScheduledStopPointRef"
    "|GaragePointRef|ParkingPointRef|ReliefPointRef|BorderPointRef"
)
_IN_PATTERN = (
    "PointInJourneyPatternRef|StopPointInJourneyPatternRef|TimingPointInJourneyPatternRef"
    "|StopPointInServiceJourneyPatternRef"
)
PATTERN_REF = (
    "JourneyPatternRef|ServiceJourneyPatternRef|ServicePatternRef|DeadRunJourneyPatternRef"
    "|DatedJourneyPatternRef|JourneyPatternView"
)
_MODE = "TransportMode TransportSubmode"
_PERIOD = "FromDate ToDate FromOperatingDayRef ToOperatingDayRef ValidDayBits"
_DAYS = "OperatingPeriodRef|UicOperatingPeriodRef|OperatingDayRef"
_QUAY = "QuayRef PassengerStopAssignmentRef"

READ = {
    JOURNEYS: f"""
        conditions dayTypes {_DAYS} UicOperatingPeriod|OperatingPeriod
        ServiceAlteration|ServiceAlterationType {_MODE} {_LINE} LineView RouteRef {PATTERN_REF}
        {_OPERATOR} PrivateCode|PublicCode trainNumbers BlockRef|TrainBlockRef parts
        TimeDemandTypeRef timeDemandTypes
    """,
    "times": f"{TIMES} *",
    DATED: _JOURNEY,
    "TemplateServiceJourney": (
        "JourneyFrequencyGroupRef|HeadwayJourneyGroupRef|RhythmicalJourneyGroupRef"
    ),
    "passingTimes datedPassingTimes": f"""
        {_IN_PATTERN} ArrivalTime|AimedArrivalTime ArrivalDayOffset DepartureTime|AimedDepartureTime
        DepartureDayOffset|DayOffset WaitingTime|AimedWaitingTime AimedNonstopPassingTime
        PassingDayOffset
    """,
    "calls datedCalls": f"{_IN_PATTERN} {_POINT} StopUse Arrival Departure",
    "Arrival": "Time DayOffset ForAlighting",
    "Departure": "Time DayOffset ForBoarding WaitTime",
    "calls datedCalls Arrival Departure": f"{_QUAY} QuayAssignmentView|DynamicStopAssignment",
    "QuayAssignmentView": f"{_QUAY} QuayName|Label",
    "frequencyGroups HeadwayJourneyGroup RhythmicalJourneyGroup": """
        FirstDepartureTime FirstDayOffset LastDepartureTime LastDayOffset ScheduledHeadwayInterval
        MinimumHeadwayInterval timebands journeys
    """,
    "Timeband": "StartTime",
    # What journeys share
    PATTERNS: f"""
        validity {_LINE}|LineView RouteRef TimingPatternRef TimeDemandTypeRef pointsInSequence
        linksInSequence
    """,
    "pointsInSequence": f"""
        {_POINT} StopUse ForAlighting ForBoarding OnwardTimingLinkRef OnwardServiceLinkRef WaitTime
    """,
    "linksInSequence": _LINK,
    f"{PATTERNS} pointsInSequence linksInSequence TimeDemandType": "runTimes waitTimes",
    "runTimes waitTimes": f"{_IN_PATTERN} {_LINK} {_POINT} TimeDemandTypeRef RunTime|WaitTime",
    "TimingLink ServiceLink": "FromPointRef ToPointRef",
    "Line FlexibleLine": f"validity {_MODE} PublicCode ShortName {_OPERATOR} routes",
    "LineView": f"LineRef|FlexibleLineRef {_MODE}",
    "TransportSubmode": """
        RailSubmode MetroSubmode TramSubmode BusSubmode CoachSubmode TaxiSubmode WaterSubmode
        AirSubmode FunicularSubmode TelecabinSubmode SnowAndIceSubmode SelfDriveSubmode
    """,
    "Route": "validity LineRef|FlexibleLineRef",
    "TrainNumber": "ForProduction ForAdvertisement",
    "Operator Authority": "Name|LegalName|ShortName *",
    # Days and clocks
    "DayType": "conditions properties EarliestTime",
    "properties": """
        DaysOfWeek WeeksOfMonth DayOfYear MonthOfYear DayOfMonth HolidayTypes Seasons Tides DayEvent
    """,
    "DayTypeAssignment": f"validity DayTypeRef Date {_DAYS} isAvailable",
    "OperatingPeriod UicOperatingPeriod": f"validity {_PERIOD} EarliestTime",
    "OperatingDay": "validity CalendarDate EarliestTime",
    CONDITIONS: f"{_PERIOD} IsAvailable dayTypes operatingDays DaysOfWeek",
    "FrameDefaults": "DefaultLocale",
    "DefaultLocale Locale": "TimeZone TimeZoneOffset SummerTimeZoneOffset",
    # Stops
    "ScheduledStopPoint TimingPoint": "Name Centroid Location",
    "StopPlace": "validity Name Centroid Location Locale quays",
    "Quay quays": "validity PublicCode SiteRef|ParentZoneRef Centroid Location",
    "Centroid": "Location *",
    "Location": "Latitude Longitude *",
    "PassengerStopAssignment VehicleJourneyStopAssignment": """
        ScheduledStopPointRef|FareScheduledStopPointRef|ScheduledStopPoint StopPlaceRef|StopPlace
        QuayRef|Quay BoardingPositionRef|BoardingPosition
    """,
    "PassengerStopAssignment": "validity",
    "VehicleJourneyStopAssignment": f"""
        conditions PassengerStopAssignmentRef {_JOURNEY}
        DatedServiceJourneyRef|DatedVehicleJourneyRef|NormalDatedVehicleJourneyRef
    """,
    # Links
    "Block TrainBlock": "conditions dayTypes journeys coursesOfJourneys blockParts",
    "coursesOfJourneys": "journeys",
    "blockParts": "journeyParts",
    "JourneyPart": """
        TrainNumberRef FromStopPointRef ToStopPointRef StartTime StartTimeDayOffset ParentJourneyRef
        JourneyPartCoupleRef MainPartRef BlockPartRef|TrainBlockPartRef
    """,
    "JourneyPartCouple": "conditions MainPartRef journeyParts",
    "ServiceJourneyInterchange JourneyMeeting": """
        conditions FromJourneyRef|FromServiceJourneyRef ToJourneyRef|ToServiceJourneyRef
        FromPointRef ToPointRef AtStopPointRef FromPointInJourneyPatternRef
        ToPointInJourneyPatternRef FromVisitNumber ToVisitNumber StaySeated ChangeWithinVehicle
        Guaranteed ConnectionCertainty MinimumTransferTime StandardTransferTime
    """,
    "JourneyMeeting": "Reason",
}

_WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WEEKDAYS = {name: range(number, number + 1) for number, name in enumerate(_WEEK)}
_WEEKDAYS.update(Everyday=range(7), Weekdays=range(5), Weekend=range(5, 7), none=range(0))


class Time(NamedTuple):
    ms: int
    """Since the start of the operating day, on the clock as it is written."""
    utc_offset_ms: int | None = None

    def later(self, by_ms: int) -> "Time":
        return Time(self.ms + by_ms, self.utc_offset_ms) if by_ms else self


def on_day(time: Time | None, day_offset: int | None) -> Time | None:
    return time.later(day_offset * DAY_MS) if time and day_offset else time


def _truth(text: str) -> bool:
    if text not in ("true", "1", "false", "0"):
        raise ValueError("neither true nor false")
    return text in ("true", "1")


def _small_number(text: str) -> int:
    if not re.fullmatch(r"[+-]?[0-9]{1,2}", text):
        raise ValueError("not a small whole number")
    return int(text)


def _length_ms(text: str) -> int:
    if (length_ms := parse_iso_duration(text)) > 30 * DAY_MS:
        raise ValueError("longer than a month")
    return length_ms


def _time_or_none(text: str) -> Time | None:
    with suppress(ValueError):
        return Time(*parse_time(text))
    return None


def _moment(text: str) -> date:
    """A `datetime` where the text has a time of day."""
    day = parse_date(text)
    try:
        return datetime.fromisoformat(text) if "T" in text else day
    except ValueError:  # such as 24:00:00
        return day


def _weekdays(text: str) -> frozenset[int]:
    if unknown := [name for name in text.split() if name not in _WEEKDAYS]:
        cause = "unknown" if unknown == [text] else f"wrong, as {unknown[0]!r} is unknown"
        raise ValueError(f"{cause}; write it like Monday")
    return frozenset(day for name in text.split() for day in _WEEKDAYS[name])


def _numbers(shape: str) -> Callable[[str], tuple[int, ...] | None]:
    """XML writes Christmas as --12-25, December as --12, and the 25th as ---25."""
    pattern = re.compile(shape + r"(?:Z|[+-]\d\d:\d\d)?")
    return lambda text: (match := pattern.fullmatch(text)) and tuple(map(int, match.groups()))


_BY_ENDING: dict[tuple[str, ...], Callable[[str], object]] = {
    (*TRUE_UNLESS_STATED, "StaySeated", "ChangeWithinVehicle", "Guaranteed"): _truth,
    ("DayOffset", "VisitNumber"): _small_number,
    ("RunTime", "WaitTime", "WaitingTime", "TransferTime", "Interval"): _length_ms,
    ("EarliestTime",): _time_or_none,
    ("Time",): lambda text: Time(*parse_time(text)),
    ("FromDate", "ToDate"): _moment,
    ("Date",): parse_date,
    ("DaysOfWeek",): _weekdays,
    ("DayOfYear",): _numbers(r"-*(\d\d?)-(\d\d?)"),
    ("MonthOfYear", "DayOfMonth"): _numbers(r"-*(\d\d?)(?:--)?"),
    ("ValidDayBits",): lambda text: "".join(text.split()),
    ("",): lambda text: unicodedata.normalize("NFC", text),
}


def parser_of(name: str) -> Callable[[str], object]:
    """It raises ValueError for a text that is a fault, and gives None for one to pass over."""
    return next(parse for endings, parse in _BY_ENDING.items() if name.endswith(endings))
