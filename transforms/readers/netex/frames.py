"""What the frames of one NeTEx file say about the elements inside them."""

from collections import defaultdict
from typing import NamedTuple, TypeVar

from railcliques.transforms.readers import xml
from railcliques.transforms.readers.netex import calendar
from railcliques.transforms.readers.netex.calendar import Condition, Conditions, Period
from railcliques.transforms.readers.netex.dataset import Locale, Spot
from railcliques.transforms.readers.netex.nodes import Node, is_withdrawn

_Value = TypeVar("_Value")


class Around(NamedTuple):
    conditions: tuple[Conditions, ...]
    """Of each frame."""
    calendar_ends: tuple[Conditions, ...]
    locale: Locale | None
    default_mode: str | None


class Frames:
    """A frame or a calendar is too large to hold whole, so its parts are taken as they pass."""

    def __init__(self) -> None:
        self._conditions: dict[xml.Element, Conditions] = defaultdict(tuple)
        self._calendar_ends: dict[xml.Element, tuple[Conditions, ...]] = defaultdict(tuple)
        self._locales: dict[xml.Element, Locale] = {}
        self._modes: dict[xml.Element, str] = {}
        self._around: dict[xml.Element | None, Around] = {}

    def around(self, node: Node) -> Around:
        if (parent := node.element.getparent()) not in self._around:
            frames = list(node.element.iterancestors())
            stated = [*filter(None, map(self._conditions.get, frames))]
            if any(is_withdrawn(frame) for frame in frames if _is_a_frame(frame)):
                stated.append((calendar.NEVER,))
            self._around[parent] = Around(
                tuple(stated),
                tuple(end for frame in frames for end in self._calendar_ends.get(frame, ())),
                _innermost(self._locales, frames),
                _innermost(self._modes, frames),
            )
        return self._around[parent]

    def take_condition(self, node: Node) -> bool:
        """Whether it is a frame's."""
        owner = node.element.getparent()
        if owner is not None and xml.local_name(owner) == "validityConditions":
            owner = owner.getparent()
        if owner is None or not _is_a_frame(owner):
            return False
        self._conditions[owner] += (calendar.condition_of(node),)
        return True

    def take_calendar_end(self, node: Node, spot: Spot) -> None:
        owner = node.element.getparent()
        if owner is not None and xml.local_name(owner) == "ServiceCalendar":
            day = xml.value_of(spot.tag, node.element.text or "", xml.parse_date)
            period = Period(day, None, "") if spot.tag == "FromDate" else Period(None, day, "")
            self._calendar_ends[owner] += ((Condition(period, is_available=True),),)

    def take_defaults(self, node: Node, spot: Spot) -> None:
        if (frame := node.element.getparent()) is None:
            return
        if spot.tag == "DefaultMode":
            self._modes[frame] = (node.element.text or "").strip()
        elif locale := locale_of(node.child("DefaultLocale"), spot):
            outer = _innermost(self._locales, list(frame.iterancestors()))
            self._locales[frame] = outer if outer and outer.zone and not locale.zone else locale


def locale_of(node: Node | None, spot: Spot) -> Locale | None:
    if node is None:
        return None
    offsets = node.text("TimeZoneOffset"), node.text("SummerTimeZoneOffset")
    zone = node.text("TimeZone")
    return Locale(spot, zone, offsets) if zone or offsets[0] else None


def _is_a_frame(element: xml.Element) -> bool:
    return xml.local_name(element).endswith(("Frame", "ServiceCalendar"))


def _innermost(stated: dict[xml.Element, _Value], frames: list[xml.Element]) -> _Value | None:
    return next((stated[frame] for frame in frames if frame in stated), None)
