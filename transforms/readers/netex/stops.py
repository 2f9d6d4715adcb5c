"""The station and track at which a NeTEx stop point lies on a day."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache, cached_property
from typing import NamedTuple

from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Code, Remarks
from railcliques.transforms.readers.netex.dataset import Dataset, grouped
from railcliques.transforms.readers.netex.days import Calendar
from railcliques.transforms.readers.netex.journeys import OwnQuay, track_in
from railcliques.transforms.readers.netex.records import Frame, Record
from railcliques.transforms.readers.netex.trips import Trip
from railcliques.transforms.readers.xml import FaultError

_DOUBTS = {
    "quays": "no input defines {quays}, so calls there hold no track: {ids}. Give the register of "
    "stations that has them as a further input.",
    "tracks": "these stop points are assigned to several tracks, so calls there hold none: {ids}. "
    "Give each track its own stop point, and each quay one <PublicCode>.",
    "stations": "these stop points are assigned to several stations, of which the first by id "
    "counts: {ids}. Give each station its own stop point.",
    "lapsed": "no <PassengerStopAssignment> of these stop points is valid on some of the days, so "
    "calls there hold no track: {ids}. Add one.",
}


class Stop(NamedTuple):
    place: str
    place_name: str | None
    track: str | None


class Stops:
    """A place is a stop place's id. Only a quay with a public code is a track."""

    def __init__(self, data: Dataset, calendar: Calendar, usual_day: date) -> None:
        self._data, self._calendar, self._usual_day = data, calendar, usual_day
        self._assigned = grouped((a.ScheduledStopPointRef, a) for a in data.stop_assignments)
        listed = [(quay.SiteRef, quay, quay) for quay in data.quays if quay.holder is None]
        listed += [(station.id, quay, station) for station in data.places for quay in station.quays]
        # An export, a register and each version may know a part of a quay.
        self._quays = grouped(
            (quay.ref or quay.id, Record(**vars(quay), station=station, kept=kept))
            for station, quay, kept in listed
        )
        """Each with its `station`, and the `kept` element that it is or lies in."""
        self._found: dict[tuple[str, OwnQuay | None, date | None], Stop] = {}
        self._doubtful = defaultdict[str, set[str]](set)
        self._positions: dict[str, tuple[str, str]] = {}

    def at(self, point: str, own_quay: OwnQuay | None = None, day: date | None = None) -> Stop:
        """`own_quay` is one journey's quay there."""
        if (key := (point, own_quay, day)) not in self._found:
            self._found[key] = self._resolve(point, own_quay, day or self._usual_day)
        return self._found[key]

    def dated_tracks(
        self, trips: Iterable[Trip], calendar: Calendar
    ) -> Iterator[tuple[object, ...]]:
        """The quays assigned to single journeys, or to stop points on some days only."""
        table, can_vary = self._data.journey_quays, cache(self._can_vary)
        of_journey = grouped((journey_of(own), own) for own in table if not own.fault)
        for own in table:
            if not (own.fault or (journey_of(own) and own.ScheduledStopPointRef)):
                self._data.pass_over(f"a <{own.tag}> without its journey or stop point", own)
        for trip in trips:
            varying = {call.stop for call in trip.calls if can_vary(call.stop or "", call.quay)}
            for day, source in trip.days.items() if varying or table.copies else ():
                quays: dict[str | None, OwnQuay] = {}
                try:
                    for name in (trip.name, source.id):  # a dated journey's come last, and so win
                        quays |= _own_quays(of_journey[name], day, calendar)
                except FaultError as error:
                    trip.errors.append(error)
                for number, call in enumerate(trip.calls, 1):
                    if call.stop and (call.stop in quays or call.stop in varying):
                        quay = quays.get(call.stop, call.quay)
                        yield trip.id, day, number, *self.at(call.stop, quay, day)

    def places(self) -> Iterator[tuple[str | None, ...]]:
        """Each in use that has a position, with its name, latitude and longitude."""
        names = {stop.place: stop.place_name for stop in self._found.values()}
        return ((place, names[place], *at) for place, at in self._positions.items())

    def warn(self, source: str, remarks: Remarks) -> None:
        for doubt, message in _DOUBTS.items():
            if ids := sorted(self._doubtful[doubt]):
                said = message.format(quays=counted(len(ids), "quay"), ids=first_few(ids, 3))
                code: Code = "missing_input" if doubt == "quays" else "doubtful_stations"
                remarks.warn(code, f"{source}: {said}")

    def _can_vary(self, point: str, own_quay: OwnQuay | None) -> bool:
        """Whether the day can matter."""
        stated = self._assignments(point, own_quay)
        quays = [quay for each in stated for quay in self._quays[each.QuayRef]]
        has_rivals = len({(each.StopPlaceRef, each.QuayRef) for each in stated}) > 1
        return has_rivals or any(e.validity for e in (*stated, *quays, *(q.kept for q in quays)))

    def _assignments(self, point: str, own_quay: OwnQuay | None) -> list[Record]:
        if not (own_quay and own_quay.ids):
            return self._assigned[point]
        table, always = self._data.stop_assignments, Frame([], Record(), Record())
        return [
            a for own in own_quay.ids for a in table.of(own) or [Record(QuayRef=own, frame=always)]
        ]

    def _resolve(self, point: str, own_quay: OwnQuay | None, day: date) -> Stop:
        stated, name = self._assignments(point, own_quay), self._name(point)
        chosen, places = self._holding(stated, day), self._data.places
        quays = {assignment.QuayRef for assignment in chosen if assignment.QuayRef}
        codes = {code for quay in quays for code in self._quay(quay, day)[1] or [None]}
        if own_quay and own_quay.name and not (own_quay.ids and any(codes)):
            codes = {own_quay.name}
        else:
            self._doubtful["quays"].update(quay for quay in quays if not self._quays[quay])
            if stated and not chosen:
                self._doubtful["lapsed"].add(point)
        stations = self._stations(chosen, day) or self._stations(self._assigned[point], day)
        # A quay that the register lacks still lies at the station of its namesakes.
        if not stations and name and len(self._stations_named[name]) == 1:
            stations = self._stations_named[name]
        for doubt, rivals in (("tracks", codes), ("stations", stations)):
            if len(rivals) > 1:
                self._doubtful[doubt].add(point)
        place = min(stations, default=name if name and quays else point)
        self._data.needed |= {point, place, *quays}
        at_quays = (quay for own_id in sorted(quays) for quay in self._quays[own_id][::-1])
        for each in (*places.of(place)[::-1], *at_quays, *places.of(point)[::-1]):
            if (at := (each.Centroid or each).Location) and at.Latitude and at.Longitude:
                self._positions.setdefault(place, (at.Latitude, at.Longitude))
        return Stop(place, self._name(place) or name, codes.pop() if len(codes) == 1 else None)

    def _name(self, own_id: str) -> str | None:
        return next((each.Name for each in self._data.places.of(own_id) if each.Name), None)

    def _holding(self, stated: list[Record], day: date) -> list[Record]:
        """Those valid on the day. One for some days only takes the place of one for always."""
        valid = [each for each in stated if day in self._calendar.valid(each.validity, each)]
        try:
            valid = [each for each in valid if day in self._calendar.within_frames(each)] or valid
        except FaultError as error:
            self._data.stray_errors.append(error)
        return [each for each in valid if each.validity and each.QuayRef] or valid

    def _quay(self, own_id: str | None, day: date) -> tuple[set[str], set[str]]:
        """Its stations and its codes: those that its versions of the day say, or else any."""
        versions = of_the_day = self._quays[own_id]
        if len(versions) > 1:
            valid = self._calendar.valid
            of_the_day = [
                q for q in versions if all(day in valid(e.validity, q.kept) for e in (q, q.kept))
            ]
        stations, codes = set[str](), set[str]()
        for listed in (of_the_day, versions):
            stations = stations or {quay.station for quay in listed if quay.station}
            codes = codes or {*filter(None, (track_in(quay.PublicCode) for quay in listed))}
        return stations, codes

    def _stations(self, assignments: list[Record], day: date) -> set[str]:
        each = (self._quay(a.QuayRef, day)[0] or {a.StopPlaceRef} for a in assignments)
        return {station for stations in each for station in stations if station}

    @cached_property
    def _stations_named(self) -> dict[str | None, set[str]]:
        found = defaultdict[str | None, set[str]](set)
        for point in self._data.places.copies:
            found[self._name(point)] |= self._stations(self._assigned[point], self._usual_day)
        return found


def journey_of(assignment: Record) -> str | None:
    return assignment.DatedServiceJourneyRef or assignment.ServiceJourneyRef or assignment.holder


def _own_quays(stated: list[Record], day: date, calendar: Calendar) -> dict[str | None, OwnQuay]:
    """By stop point. Here too, one for some days only takes the place of one for always."""
    valid, quays = (each for each in stated if day in calendar.of_tie(each)), {}
    for point, own in grouped((each.ScheduledStopPointRef, each) for each in valid).items():
        chosen = [each for each in own if each.conditions] or own
        ids = {each.QuayRef or each.PassengerStopAssignmentRef for each in chosen}
        quays[point] = OwnQuay(tuple(sorted(filter(None, ids))))
    return quays
