"""Account for each NeTEx element that was met and not used."""

from collections.abc import Collection, Iterator
from datetime import date
from functools import lru_cache

from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.netex import calendar, harmless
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
            left = left and left - harmless.inside(node.name)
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
            left = (left | node.unused) - {*validity} - harmless.inside(node.name)
        for name in sorted(left):
            children = [child for child in node.element if xml.local_name(child) == name]
            if not (harmless.is_a_label(name) or (children and all(map(_adds_nothing, children)))):
                self._data.pass_over(f"<{name}> in <{node.name}>", spot)

    def _strangers(self, element: xml.Element) -> Iterator[xml.Element]:
        name = xml.local_name(element)
        if _is_looked_into(name):
            if element.get("modification") == "delta":
                spot = Spot(self._file, element.sourceline, _OUTSIDE, "")
                self._data.pass_over(f'modification="delta" of <{name}>', spot)
            for child in element:
                yield from self._strangers(child)
        elif not (name in self._kept or name in harmless.IN_FRAMES or harmless.is_a_label(name)):
            yield element


@lru_cache(4096)
def _is_looked_into(name: str) -> bool:
    is_a_holder = name[0].islower() or name.endswith("Frame") or name == "ServiceCalendar"
    return is_a_holder and name not in harmless.IN_FRAMES and not harmless.is_a_label(name)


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
