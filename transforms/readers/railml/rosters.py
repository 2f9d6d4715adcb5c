"""railML 2 rostering: the order in which a vehicle works its train parts."""

from dataclasses import dataclass
from typing import NamedTuple

from railcliques.transforms.readers.railml.calendar import ALWAYS, Span, span_of
from railcliques.transforms.readers.xml import Element

_ON_THE_SPOT = (None, "timetable", "standBy", "preheating", "cleaning", "outOfOrder")
"""Missions without a train part that leave the vehicle where it is."""


class Task(NamedTuple):
    part: str | None
    is_elsewhere: bool = False
    """It has no train part, and takes the vehicle off its platform."""
    row: int | None = None


@dataclass(frozen=True)
class Circulation:
    """The days on which a block is worked, and the block that follows it."""

    block: str
    span: Span
    period: str | None
    next_block: str | None
    next_period: str | None
    row: int | None


def task_of(block_part: Element) -> Task:
    part = block_part.get("trainPartRef")
    is_elsewhere = part is None and block_part.get("mission") not in _ON_THE_SPOT
    return Task(part, is_elsewhere, block_part.sourceline)


def circulation_of(element: Element) -> Circulation:
    return Circulation(
        element.attrib["blockRef"],
        span_of(element, ALWAYS),
        element.get("operatingPeriodRef"),
        element.get("nextBlockRef"),
        element.get("nextOperatingPeriodRef"),
        element.sourceline,
    )
