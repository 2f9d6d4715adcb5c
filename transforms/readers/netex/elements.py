"""The NeTEx elements that are read, and which of their children.

`A|B` are NeTEx's names for one thing, which a record then has as `A`. A child that is itself
listed here is read as a record, or as several if its name begins with a small letter. Any other
goes by how its name ends: see `records.py`. `*` says that no other child can matter.

An element with `conditions` holds only within its <validityConditions> and <ValidBetween>. So does
one with `validity`, but each copy of it may have another, and it serves without a bad one.
"""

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
"""Of a journey. Without them, nothing but its days can be at fault."""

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
        TimeDemandTypeRef timeDemandTypes {TIMES}
    """,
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
