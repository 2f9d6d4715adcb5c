"""NeTEx's blocks, couples and interchanges, as the file states them."""

from railcliques.transforms.readers.netex.calendar import conditions_of
from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.readers.xml import Stated
from railcliques.transforms.timetable.schedule import CONNECTION, SAME_VEHICLE

_REASONS_OF_ONE_VEHICLE = (None, "joining", "splitting")


class Tie(Stated):
    """It holds on some days only, if it has conditions."""

    def __init__(self, node: Node, day_types: tuple[str, ...] = ()) -> None:
        self.day_types, self.conditions = day_types, conditions_of(node)


class Block(Tie):
    def __init__(self, node: Node) -> None:
        super().__init__(node, node.refs("dayTypes"))
        holders = (node, *node.each("coursesOfJourneys"))
        block_parts = [*node.each("blockParts")]
        self.block_parts = [part.element.get("ref") or part.id for part in block_parts]
        """Journey parts may name these, instead of being named by them."""
        self.journeys = [ref for holder in holders for ref in holder.refs("journeys")]
        self.parts = [ref for part in block_parts for ref in part.refs("journeyParts")]


class Couple(Tie):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.parts = list(filter(None, [node.ref("MainPartRef"), *node.refs("journeyParts")]))


class End(Stated):
    def __init__(self, node: Node, side: str) -> None:
        self.journey = node.ref(f"{side}JourneyRef", f"{side}ServiceJourneyRef")
        self.stop = node.ref(f"{side}PointRef", "AtStopPointRef")
        self.point = node.ref(f"{side}PointInJourneyPatternRef")
        self.visit = node.number(f"{side}VisitNumber") or 0
        """Counts the journey's visits to that stop, from 1."""


class Interchange(Tie):
    """Or a journey meeting, where trains join, split or run on under another number."""

    def __init__(self, node: Node) -> None:
        self.tie = None  # where nothing is promised
        runs_on = node.name == "JourneyMeeting" and node.text("Reason") in _REASONS_OF_ONE_VEHICLE
        # Where a train divides, passengers may have to leave their seats for another portion.
        stay_aboard = [node.flag(name, False) for name in ("StaySeated", "ChangeWithinVehicle")]
        promises = node.flag("Guaranteed", False), node.text("ConnectionCertainty") == "guaranteed"
        if runs_on or any(stay_aboard):
            self.tie = SAME_VEHICLE
        elif any(promises):
            self.tie = CONNECTION
        self.feeder, self.distributor = End(node, "From"), End(node, "To")
        self.min_ms = node.length_ms("MinimumTransferTime", "StandardTransferTime") or 0
        super().__init__(node)
