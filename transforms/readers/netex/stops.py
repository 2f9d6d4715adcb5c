"""The station and track at which a NeTEx stop point lies."""

from collections import defaultdict
from typing import NamedTuple

from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.netex.dataset import Dataset, Quay, StopAssignment

_NOWHERE = Quay(None, None)


class Stop(NamedTuple):
    place: str
    place_name: str | None
    track: str | None


class Stops:
    """A place is a stop place's id. Only a quay with a public code is a track."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._found: dict[tuple[str, str | None], Stop] = {}
        self._unknown_quays: set[str] = set()
        self._undecided: set[str] = set()
        self._stations_named: dict[str | None, set[str]] = defaultdict(set)
        for point, name in data.names.items():
            self._stations_named[name] |= self._stations(data.stop_assignments.get(point, set()))

    def at(self, point: str, own_quay: str | None = None) -> Stop:
        """`own_quay` is one journey's quay there, or its assignment to one."""
        if (point, own_quay) not in self._found:
            self._found[point, own_quay] = self._resolve(point, own_quay)
        return self._found[point, own_quay]

    def warn(self, source: str, remarks: Remarks) -> None:
        if unknown := sorted(self._unknown_quays):
            remarks.warn(
                "missing_input",
                f"{source}: no input defines {counted(len(unknown), 'quay')}, so calls there hold "
                f"no track: {first_few(unknown, 3)}. Give the register of stations that has them "
                "as a further input.",
            )
        if undecided := sorted(self._undecided):
            remarks.warn(
                "doubtful_stations",
                f"{source}: these stop points are assigned to several tracks, so calls there hold "
                f"none: {first_few(undecided, 3)}. Give each track its own stop point.",
            )

    def _resolve(self, point: str, own_quay: str | None) -> Stop:
        data, name = self._data, self._data.names.get(point)
        chosen = usual = data.stop_assignments.get(point, set())
        if own_quay:
            chosen = data.stop_assignments.get(own_quay) or {StopAssignment(None, own_quay)}
        quays = {assignment.quay for assignment in chosen if assignment.quay}
        self._unknown_quays |= quays - data.quays.keys()
        codes = {data.quays.get(quay, _NOWHERE).code for quay in quays}
        if len(codes) > 1:
            self._undecided.add(point)
        stations = self._stations(chosen) or self._stations(usual)
        # A quay that the register lacks still lies at the station of its namesakes.
        if not stations and name and len(self._stations_named[name]) == 1:
            stations = self._stations_named[name]
        place = min(stations, default=name if name and quays else point)
        return Stop(place, data.names.get(place) or name, codes.pop() if len(codes) == 1 else None)

    def _stations(self, assignments: set[StopAssignment]) -> set[str]:
        quays = self._data.quays
        stations = (quays.get(a.quay or "", _NOWHERE).station or a.station for a in assignments)
        return {*filter(None, stations)}
