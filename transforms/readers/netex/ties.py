"""NeTEx's blocks, couples and interchanges, as the file states them."""

from typing import NamedTuple

from railcliques.transforms.readers.netex.calendar import Conditions, conditions_of
from railcliques.transforms.readers.netex.nodes import Node
from railcliques.transforms.timetable.schedule import CONNECTION, SAME_VEHICLE

_REASONS_OF_ONE_VEHICLE = (None, "joining", "splitting")


class Block(NamedTuple):
    journeys: tuple[str, ...]
    parts: tuple[str, ...]
    day_types: tuple[str, ...]
    conditions: Conditions


class Couple(NamedTuple):
    parts: tuple[str, ...]
    conditions: Conditions
    day_types: tuple[str, ...] = ()


class End(NamedTuple):
    journey: str | None
    stop: str | None
    visit: int | None
    """Counts the journey's visits to that stop, from 1."""


class Interchange(NamedTuple):
    tie: str | None
    """None where nothing is promised."""
    feeder: End
    distributor: End
    min_ms: int
    conditions: Conditions
    day_types: tuple[str, ...] = ()


def block_of(node: Node) -> Block:
    courses = [ref for course in node.each("coursesOfJourneys") for ref in course.refs("journeys")]
    parts = [ref for part in node.each("blockParts") for ref in part.refs("journeyParts")]
    return Block(
        (*node.refs("journeys"), *courses), tuple(parts), node.refs("dayTypes"), conditions_of(node)
    )


def couple_of(node: Node) -> Couple:
    parts = filter(None, [node.ref("MainPartRef"), *node.refs("journeyParts")])
    return Couple(tuple(parts), conditions_of(node))


def interchange_of(node: Node) -> Interchange:
    """A journey meeting is where trains join, split or run on under another number."""
    tie = None
    runs_on = node.name == "JourneyMeeting" and node.text("Reason") in _REASONS_OF_ONE_VEHICLE
    if runs_on or node.flag("StaySeated", False):
        tie = SAME_VEHICLE
    elif node.flag("Guaranteed", False):
        tie = CONNECTION
    feeder, distributor = (
        End(
            node.ref(f"{side}JourneyRef", f"{side}ServiceJourneyRef"),
            node.ref(f"{side}PointRef", "AtStopPointRef"),
            node.number(f"{side}VisitNumber") or None,
        )
        for side in ("From", "To")
    )
    min_ms = node.length_ms("MinimumTransferTime", "StandardTransferTime") or 0
    return Interchange(tie, feeder, distributor, min_ms, conditions_of(node))
