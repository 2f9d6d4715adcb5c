"""The station and track at which a NeTEx stop point lies on a day."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import NamedTuple

from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Quay, StopAssignment
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.journeys import OwnQuay


class Stop(NamedTuple):
    place: str
    place_name: str | None
    track: str | None


class Stops:
    """A place is a stop place's id. Only a quay with a public code is a track."""

    def __init__(self, data: Dataset, calendar: Calendar, usual_day: date) -> None:
        self._data, self._calendar, self._usual_day = data, calendar, usual_day
        self._found: dict[tuple[str, OwnQuay | None, date | None], Stop] = {}
        self._unknown_quays: set[str] = set()
        self._undecided: set[str] = set()
        self._lapsed: set[str] = set()
        self._positions: dict[str, tuple[str | None, str | None]] = {}

    def at(self, point: str, own_quay: OwnQuay | None = None, day: date | None = None) -> Stop:
        """`own_quay` is one journey's quay there."""
        if (key := (point, own_quay, day)) not in self._found:
            self._found[key] = self._resolve(point, own_quay, day or self._usual_day)
        return self._found[key]

    def can_vary(self, point: str, own_quay: OwnQuay | None) -> bool:
        """Whether the day can matter."""
        assignments = self._assignments(point, own_quay)
        versions = (self._data.quays.get(each.quay or "", ()) for each in assignments)
        has_rivals = len(assignments) > 1 or any(len(each) > 1 for each in versions)
        return has_rivals or any(each.validity for each in assignments)

    def places(self) -> Iterator[tuple[str | None, ...]]:
        """Each in use that has a position, with its name, latitude and longitude."""
        names = {stop.place: stop.place_name for stop in self._found.values()}
        return ((place, names[place], *at) for place, at in self._positions.items())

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
        if lapsed := sorted(self._lapsed):
            remarks.warn(
                "doubtful_stations",
                f"{source}: no <PassengerStopAssignment> of these stop points is valid on some of "
                f"the days, so calls there hold no track: {first_few(lapsed, 3)}. Add one.",
            )

    def _assignments(self, point: str, own_quay: OwnQuay | None) -> set[StopAssignment]:
        stated = self._data.stop_assignments
        if own_quay and own_quay.id:
            return stated.get(own_quay.id) or {StopAssignment(None, own_quay.id)}
        return stated.get(point, set())

    def _resolve(self, point: str, own_quay: OwnQuay | None, day: date) -> Stop:
        data, name = self._data, self._data.names.get(point)
        stated, own_name = self._assignments(point, own_quay), own_quay and own_quay.name
        chosen = self._holding(stated, point if point in data.spots else None, day)
        quays = {assignment.quay for assignment in chosen if assignment.quay}
        codes = {self._quay(quay, day).code for quay in quays}
        if own_name and not (own_quay and own_quay.id and any(codes)):
            codes = {own_name}
        else:
            self._unknown_quays |= quays - data.quays.keys()
            if stated and not chosen:
                self._lapsed.add(point)
        if len(codes) > 1:
            self._undecided.add(point)
        usual = data.stop_assignments.get(point, set())
        stations = self._stations(chosen, day) or self._stations(usual, day)
        # A quay that the register lacks still lies at the station of its namesakes.
        if not stations and name and len(self._stations_named[name]) == 1:
            stations = self._stations_named[name]
        place = min(stations, default=name if name and quays else point)
        data.needed |= {point, place, *quays}
        for known in filter(data.positions.__contains__, (place, *sorted(quays), point)):
            self._positions.setdefault(place, data.positions[known])
        return Stop(place, data.names.get(place) or name, codes.pop() if len(codes) == 1 else None)

    def _holding(
        self, stated: set[StopAssignment], point: str | None, day: date
    ) -> set[StopAssignment]:
        """Those valid on the day. One for some days only takes the place of one for always."""
        if point is None:
            return stated
        calendar, spot = self._calendar, self._data.spots[point]
        valid = {each for each in stated if day in calendar.valid(each.validity, spot)}
        try:
            in_frames = {a for a in valid if day in calendar.within_frames(a.frames, spot)} or valid
        except FaultError as error:
            self._data.stray_errors.append(error)
            in_frames = valid
        return {each for each in in_frames if each.validity and each.quay} or in_frames

    def _quay(self, own_id: str, day: date) -> Quay:
        """What its versions of the day say, or else any."""
        versions = self._data.quays.get(own_id, [])
        if len(versions) > 1:
            valid, spot = self._calendar.valid, self._data.spots[own_id]
            versions = sorted(
                versions, key=lambda quay: not all(day in valid(c, spot) for c in quay.validity)
            )
        station = next((quay.station for quay in versions if quay.station), None)
        return Quay(station, next((quay.code for quay in versions if quay.code), None))

    def _stations(self, assignments: set[StopAssignment], day: date) -> set[str]:
        return {
            *filter(None, (self._quay(a.quay or "", day).station or a.station for a in assignments))
        }

    @cached_property
    def _stations_named(self) -> dict[str | None, set[str]]:
        found = defaultdict[str | None, set[str]](set)
        for point, name in self._data.names.items():
            found[name] |= self._stations(
                self._data.stop_assignments.get(point, set()), self._usual_day
            )
        return found
