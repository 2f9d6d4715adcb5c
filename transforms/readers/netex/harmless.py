"""The NeTEx elements that are not read, and need no warning.

They cannot change whether, when, where or with which vehicle a train runs. Any other is reported.
"""

from collections.abc import Collection, Iterator
from functools import lru_cache

from railcliques.transforms.readers.xml import Element, local_name

_READ_APART = {"VehicleJourneyStopAssignment", "ServiceJourneyInterchange", "JourneyMeeting"}

_TEXTS_AND_CODES = """
    Name ShortName NameSuffix Label Description Note Url Image Extensions keyList alternativeTexts
    alternativeNames infoLinks documentLinks PrivateCode privateCodes PublicCode ShortCode PlateCode
    ShortStopCode BrandingRef Presentation AlternativePresentation PrintedPresentation Print Dynamic
    types placeTypes PurposeOfGroupingRef groupMemberships ContactDetails Monitored CountryRef
"""
_FOR_PASSENGERS = """
    AccessibilityAssessment AccessModes noticeAssignments facilities equipments checkConstraints
    CheckConstraint DestinationDisplayRef DestinationDisplayView ChangeOfDestinationDisplay vias
    ChangeOfServiceRequirements Origin Destination RequestStop RequestMethod RequestMethodType
    AlightAndReboard AlightingSideInDirectionOfTravel BoardingSideInDirectionOfTravel BoardingUse
    AlightingUse occupancies tariffZones PaymentMethods typesOfPaymentMethod PurchaseMoment
    journeyAccountings JourneyAccountingRef
"""
_ON_DEMAND = """
    FlexibleServiceProperties FlexibleServicePropertiesRef FlexiblePointProperties
    FlexibleServiceType FlexibleLineType CancellationPossible ChangeOfTimePossible IsFlexible
    BookingArrangements bookingArrangements BookingContact BookingMethods BookingAccess BookWhen
    BuyWhen LatestBookingTime MinimumBookingPeriod MaximumBookingPeriod BookingUrl BookingNote
    Client
"""
"""A journey on demand counts as running."""
_GEOMETRY = """
    Distance Location Centroid Polygon MultiSurface LineString projections sectionsInSequence
    LinkSequenceProjection LinkSequenceProjectionRef DirectionType DirectionRef DirectionView
    CompassBearing CompassOctant TopographicPlaceRef TopographicPlaceView AtCentre
"""
_STOCK_AND_STAFF = """
    VehicleTypeRef TrainRef CompoundTrainRef TransportTypeRef SimpleVehicleTypeRef TrainSize
    VehicleOrientation VehicleEquipmentProfileRef PassengerCarryingRequirementRef
    PassengerCarryingRequirementsView trainComponentLabelAssignments journeyPartPositions DriverRef
    DutyPartRef OperationalContextRef OperatorRef OperatorView AuthorityRef additionalOperators
    TransportOrganisationRef
"""
_ANYWHERE = (_TEXTS_AND_CODES, _FOR_PASSENGERS, _ON_DEMAND, _GEOMETRY, _STOCK_AND_STAFF)

_OF_A_POINT = "TimingPointStatus IsWaitPoint AllowedForWaitTime PointNumber VisitNumber"
_OF_A_SITE = """
    members PostalAddress RoadAddress CrossRoad Landmark PublicUse Covered Gated Lighting
    AllAreasWheelchairAccessible PersonCapacity LevelRef ClassOfUseRef equipmentPlaces
    placeEquipments localServices TransportMode OtherTransportModes AirSubmode BusSubmode
    CoachSubmode FunicularSubmode MetroSubmode TramSubmode TelecabinSubmode RailSubmode WaterSubmode
    SnowAndIceSubmode ModeOfOperationRef ParentZoneRef
"""
_BY_PARENT = {
    "Journey DeadRun SpecialService": """
        JourneyDuration TimingAlgorithmTypeRef groupsOfServices DeadRunType
        TemplateVehicleJourneyType JourneyFrequencyGroupRef HeadwayJourneyGroupRef
        RhythmicalJourneyGroupRef DatedServiceJourneyRef DatedVehicleJourneyRef replacedJourneys
    """,
    "PassingTime Call": f"""
        {_OF_A_POINT} JourneyRef ServiceJourneyRef VehicleJourneyRef DeadRunRef DatedJourneyRef
        OnwardTimingLinkView OnwardServiceLinkRef OnwardServiceLinkView JourneyPartRef
    """,
    "Arrival Departure": "JourneyPartRef ForAlighting ForBoarding",
    "QuayAssignmentView DynamicStopAssignment": "ScheduledStopPointRef StopPlaceRef",
    "JourneyPart JourneyPartCouple": "EndTime EndTimeDayOffset PurposeOfJourneyPartitionRef",
    "JourneyPartCouple": """
        StartTime StartTimeDayOffset FromStopPointRef ToStopPointRef TrainNumberRef BlockRef
        TrainBlockRef
    """,
    "Pattern": "ServiceJourneyPatternType journeyPatterns",
    "InJourneyPattern": f"{_OF_A_POINT} LinkSequenceRef JourneyPatternRef ServiceJourneyPatternRef",
    "TimeDemandType": "vehiclePreferences",
    "RunTime WaitTime": "VehicleJourneyRef ServiceJourneyRef JourneyRef",
    "Link": "VehicleMode passingThrough",
    "JourneyGroup": "MaximumHeadwayInterval HeadwayDisplay",
    "Timeband": "EndTime DayOffset Duration",
    "DayType OperatingDay": "DayLength DayNumber",
    "DayTypeAssignment OperatingDay OperatingPeriod": "ServiceCalendarRef",
    "OperatingPeriod": "HolidayType Season",
    "PropertyOfDay": "Crowding",
    "Line": "otherModes LineType routes RepresentedByGroupRef allowedDirections",
    "Route": "pointsInSequence InverseRouteRef",
    "StopPoint TimingPoint": f"{_OF_A_POINT} stopAreas StopType VehicleModes",
    "StopPlace": f"""
        {_OF_A_SITE} additionalTopographicPlaces SiteType OrganisationRef ParentSiteRef
        OperatingOrganisationView adjacentSites ContainedInPlaceRef levels entrances StopPlaceType
        BorderCrossing unlocalisedEquipments servedPlaces mainTerminusForPlaces LimitedUse Weighting
        StopPlaceWeight accessSpaces pathLinks pathJunctions accesses navigationPaths
        vehicleStoppingPlaces
    """,
    "Quay": f"""
        {_OF_A_SITE} Length Width destinations QuayType PlatformHeight EdgeToTrackCenterDistance
        boardingPositions
    """,
    "StopAssignment": "trainElements",
    "Block BlockPart CourseOfJourneys": """
        StartTime StartTimeDayOffset EndTime EndTimeDayOffset PreparationDuration FinishingDuration
        StartPointRef EndPointRef VehicleServicePartRef reliefOpportunities CourseOfJourneysNumber
        StartTimeInBlock LineRef TypeOfCoupling
    """,
    "BlockPart CourseOfJourneys": "BlockRef TrainBlockRef",
    "Interchange JourneyMeeting": """
        ConnectionRef Priority CrossBorder Planned Advertised Controlled StandardWaitTime
        MaximumWaitTime MaximumAutomaticWaitTime MaximumTransferTime ControlCentreNotifyThreshold
        transferModes ServiceJourneyPatternInterchangeRef EarliestTime EarliestTimeDayOffset
        LatestTime LatestTimeDayOffset ConnectingStopPointRef ConnectingStopPointName
        ConnectingJourneyView ConnectingLineView
    """,
    "FrameDefaults": """
        DefaultCodespaceRef DefaultDataSourceRef DefaultResponsibilitySetRef DefaultLocationSystem
        DefaultSystemOfUnits DefaultCurrency
    """,
    "Locale": "DefaultLanguage languages SummerTimeZone",
}
"""By how the parent's name ends."""

_IN_FRAMES = """
    PublicationTimestamp ParticipantRef PublicationRequest PublicationRefreshInterval
    codespaces versions prerequisites traces layers
    FareFrame SalesTransactionFrame DriverScheduleFrame MobilityServiceFrame MobilityJourneyFrame
    dataSources responsibilityRoles responsibilitySets typesOfValue contacts organisations
    groupsOfOperators operationalContexts controlCentres openModes modesOfOperation siteFacilitySets
    serviceFacilitySets vehicleTypes vehicleModels vehicleEquipmentProfiles vehicleModelProfiles
    vehicles schematicMaps groupsOfEntities zones blacklists whitelists rollingStockInventories
    deckPlans
    additionalNetworks directions routePoints routeLinks flexiblePointProperties
    flexibleLinkProperties commonSections generalSections groupsOfLinks groupsOfPoints groupsOfLines
    destinationDisplays lineNetworks stopAreas connections transferRestrictions
    routingConstraintZones serviceExclusions timingLinkGroups notices logicalDisplays
    displayAssignments passengerInformationEquipments groupOfTimebands
    VehicleModes HeadwayService NetworkView LineView bookingTimes
    groupsOfServices typesOfService flexibleServiceProperties
    countries topographicPlaces addresses accesses groupsOfStopPlaces flexibleStopPlaces taxiRanks
    pointsOfInterest parkings navigationPaths pathLinks pathJunctions checkConstraintDelays
    checkConstraintThroughputs pointOfInterestClassifications groupsOfTariffZones
    pointOfInterestClassificationHierarchies
    vehicleServices reliefOpportunities spatialFeatures junctions elements crewBases garages
    vehicleAndCrewPoints trafficControlPoints activationPoints activationLinks activatedEquipments
    ValidityCondition
    Network GeneralOrganisation OrganisationalUnit DataSource ResponsibilitySet Branding
    ValueSet Codespace Version Direction RoutePoint RouteLink GroupOfLines GroupOfStopPlaces
    GeneralGroupOfEntities GroupOfServices DestinationDisplay Notice NoticeAssignment StopArea
    Connection SiteConnection DefaultConnection TariffZone FareZone TopographicPlace
    StopPlaceEntrance Entrance AccessSpace BoardingPosition SitePathLink PathLink PathJunction
    NavigationPath Parking PointOfInterest FlexibleStopPlace RoutingConstraintZone VehicleType Train
    CompoundTrain Vehicle ServiceFacilitySet SiteFacilitySet SchematicMap TrainStopAssignment
    NavigationPathAssignment FlexibleStopAssignment
"""
_HARMLESS_IN_FRAMES = frozenset(" ".join([*_ANYWHERE, _IN_FRAMES]).split())
"""Whole frames, their collections, and what a general frame lists in place of those.

A plain `ValidityCondition` has only a name, and is reported where it is referred to.
"""


@lru_cache(4096)
def inside(parent: str, name: str) -> bool:
    own = (names for ends, names in _BY_PARENT.items() if parent.endswith(tuple(ends.split())))
    return _is_a_label(name) or name in " ".join([*_ANYWHERE, *own]).split()


def can_matter(element: Element, name: str) -> bool:
    """Whether its children of this name do: not if they are empty, or list what is read apart."""
    children = [child for child in element if local_name(child) == name]
    listed = {local_name(each).removesuffix("Ref") for child in children for each in child}
    is_filled = any(child.get("ref") or (child.text or "").strip() for child in children)
    return (is_filled or not listed <= _READ_APART) and not inside(local_name(element), name)


def outside(element: Element, kept: Collection[str]) -> Iterator[tuple[str, int | None]]:
    """What can matter in or below an element and lies in none of the `kept` names, with its row."""
    name, around = local_name(element), element.iterancestors()
    if name in kept or _is_idle(name) or not all(map(_is_looked_into, [*around][:-1])):
        return
    if not _is_looked_into(element):
        yield f"<{name}>", element.sourceline
    elif element.get("modification") == "delta":
        yield f'modification="delta" of <{name}>', element.sourceline
    for child in element:
        yield from outside(child, kept)


def _is_a_label(name: str) -> bool:
    return name.startswith(("TypeOf", "External")) or name.endswith("FrameRef")


def _is_idle(name: str) -> bool:
    return name in _HARMLESS_IN_FRAMES or _is_a_label(name)


def _is_looked_into(element: Element) -> bool:
    """Whether it is a frame or a collection, and can matter."""
    name = local_name(element)
    is_a_holder = name[0].islower() or name.endswith("Frame") or name == "ServiceCalendar"
    return is_a_holder and not _is_idle(name)
