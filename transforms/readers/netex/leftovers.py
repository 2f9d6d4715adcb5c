"""Account for each NeTEx element that was met and not used.

Those listed here are harmless: they cannot change whether, when, where or with which vehicle a
train runs. Any other is reported.
"""

from collections.abc import Collection, Iterator
from datetime import date
from functools import cache, lru_cache

from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.netex import calendar
from railcliques.transforms.readers.netex.dataset import Dataset, Leftover, Spot
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.readers.unread import Unread

_OF_ALL_JOURNEYS = ("Frame", "Defaults", "Assignment", "Block", "Couple", "Interchange", "Meeting")
"""How the names of the elements end that count without a rail journey asking for them."""
_OUTSIDE = "frame"
"""In place of a tag, for what lies in no kept element."""
_READ_APART = ("VehicleJourneyStopAssignment", "ServiceJourneyInterchange", "JourneyMeeting")
_HEEDED_REFS = (*calendar.CONDITION_REFS, "GroupRef", "BlockPartRef")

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
_PREFIXES = ("TypeOf", "External")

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


@cache
def _harmless_inside(parent: str) -> frozenset[str]:
    own = (names for ends, names in _BY_PARENT.items() if parent.endswith(tuple(ends.split())))
    return frozenset(" ".join([*_ANYWHERE, *own]).split())


def _is_a_label(name: str) -> bool:
    return name.startswith(_PREFIXES) or name.endswith("FrameRef")


class Ledger:
    """For one file, in which the elements of the `kept` names are read."""

    def __init__(self, data: Dataset, file: str, kept: Collection[str]) -> None:
        self._data, self._file, self._kept = data, file, kept

    def settle(self, outermost: Node, spot: Spot) -> None:
        """Note what is left in a kept element, once it is read."""
        for node in outermost.family:  # it grows as validities are opened
            left = node.unused
            if repeated := node.repeated():
                left = left | (repeated - {"ValidBetween"})
            left = left and left - _harmless_inside(node.name)
            is_lost = node is not outermost and node.name.endswith("Ref")
            if is_lost and not node.name.endswith(_HEEDED_REFS):
                self._data.pass_over(f"<{node.name}>", spot._replace(row=node.element.sourceline))
            if left:
                self._note(node, left, spot._replace(row=node.element.sourceline))

    def last_look(self, element: xml.Element) -> None:
        """Note what lies outside the kept elements."""
        if xml.local_name(element) in self._kept:
            return
        if all(map(_is_looked_into, map(xml.local_name, [*element.iterancestors()][:-1]))):
            for stranger in self._strangers(element):
                spot = Spot(self._file, stranger.sourceline, _OUTSIDE, "")
                self._data.pass_over(f"<{xml.local_name(stranger)}>", spot)

    def _note(self, node: Node, left: set[str], spot: Spot) -> None:
        if validity := sorted(left.intersection(calendar.VALIDITY)):
            conditions = calendar.validity_of(node)
            name = f"<{validity[0]}> in <{node.name}>"
            self._data.pass_over(name, spot, None if validity[0] in node.unused else conditions)
            left = (left | node.unused) - {*validity} - _harmless_inside(node.name)
        for name in sorted(left):
            children = [child for child in node.element if xml.local_name(child) == name]
            if not (_is_a_label(name) or (children and all(map(_adds_nothing, children)))):
                self._data.pass_over(f"<{name}> in <{node.name}>", spot)

    def _strangers(self, element: xml.Element) -> Iterator[xml.Element]:
        name = xml.local_name(element)
        if _is_looked_into(name):
            if element.get("modification") == "delta":
                spot = Spot(self._file, element.sourceline, _OUTSIDE, "")
                self._data.pass_over(f'modification="delta" of <{name}>', spot)
            for child in element:
                yield from self._strangers(child)
        elif not (name in self._kept or name in _HARMLESS_IN_FRAMES or _is_a_label(name)):
            yield element


@lru_cache(4096)
def _is_looked_into(name: str) -> bool:
    is_a_holder = name[0].islower() or name.endswith("Frame") or name == "ServiceCalendar"
    return is_a_holder and name not in _HARMLESS_IN_FRAMES and not _is_a_label(name)


def _adds_nothing(element: xml.Element) -> bool:
    """Whether it is empty, or lists only what says by itself to whom it belongs."""
    is_blank = not (element.attrib.get("ref") or (element.text or "").strip())
    return is_blank and all(
        xml.local_name(each).removesuffix("Ref") in _READ_APART for each in element
    )


def report(data: Dataset, days: Calendar, own_days: Collection[date], remarks: Remarks) -> None:
    """Warn of the leftovers, but for those in elements that only other modes need."""
    needed, unread = data.needed.union(*(table.asked for table in data.tables())), Unread()

    def counts(leftover: Leftover) -> bool:
        _, spot, conditions = leftover
        if not (spot.tag == _OUTSIDE or spot.tag.endswith(_OF_ALL_JOURNEYS) or spot.id in needed):
            return False
        return conditions is None or not days.valid(conditions, spot).issuperset(own_days)

    # Twice, since a validity that turns out faulty becomes a leftover itself.
    for leftover in [*data.leftovers]:
        counts(leftover)
    for name, spot, _ in filter(counts, [*data.leftovers]):
        unread.add(name, spot.file, spot.row)
    unread.warn(remarks)
