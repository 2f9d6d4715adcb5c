"""A NeTEx journey's calls, from passing times, calls or run times; and a template's starts."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.readers.netex.dataset import Dataset, fault, grouped
from railcliques.transforms.readers.netex.elements import Time
from railcliques.transforms.readers.netex.journeys import Journey, Passing, Pattern, Point, Subject
from railcliques.transforms.readers.netex.records import Record
from railcliques.transforms.timetable.schedule import MAX_JOURNEYS_OF_A_FREQUENCY


class Timer:
    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._links = grouped((link.FromPointRef, link) for link in data.links)
        self._link_ends = data.one_each(
            "end of a link", ((e.key, e.ToPointRef, e) for e in data.links)
        )
        self._groups_naming = grouped(
            (j, key) for key, g in data.repeats.values.items() for j in g.journeys
        )
        timing = (p for p in data.patterns.values.values() if p.tag == "TimingPattern")
        self._timing_pattern_of = {point.ids[0]: p.id for p in timing for point in p.points}

    def calls_of(self, journey: Journey) -> list[Passing]:
        """In order, each with its `stop`, and with times from the start of the operating day."""
        if journey.passings and all(passing.stop for passing in journey.passings):
            calls = list(journey.passings)
        elif journey.passings:
            calls = _along(self._pattern(journey), journey)
        else:
            calls = list(self._by_run_times(journey, self._pattern(journey)))
        if not calls or not all(call.stop for call in calls):
            raise fault(journey, "each of its points needs a stop point; add them")
        for end in (calls[0], calls[-1]):
            if end.leaves is None:
                reason = "a journey's first and last stop need a time; add it"
                raise fault(journey, reason, end.row)
        first, stated = calls[0].leaves or Time(0), journey.departure
        if stated and not journey.tag.startswith("Template") and (stated.ms - first.ms) % DAY_MS:
            self._data.pass_over("a <DepartureTime> that differs from the first call's", journey)
        elif stated and (came := calls[0].arrival) and came.ms > first.ms + DAY_MS // 2:
            calls[0] = replace(calls[0], arrival=came.later(-DAY_MS))  # it came before midnight
        # Some exports repeat the journey's day offset in its times, and some do not.
        if journey.DepartureDayOffset and 0 <= first.ms < DAY_MS:
            return moved(calls, first.later(journey.DepartureDayOffset * DAY_MS))
        return calls

    def _pattern(self, journey: Journey) -> Pattern:
        """With the points of its timing pattern, if the journey's times need those."""
        if journey.JourneyPatternRef is None:
            raise fault(journey, "it has neither calls nor a journey pattern; add one")
        table = self._data.patterns
        pattern = table.need(self._data.pattern_id(journey), journey)
        own = {None, *(point.ids[0] for point in pattern.points)}
        strangers = [passing.point for passing in journey.passings if passing.point not in own]
        timing = self._timing_pattern_of.get(strangers[0] or "") if strangers else None
        if not journey.passings and pattern.TimingPatternRef in table:
            timing = pattern.TimingPatternRef
        return pattern.timed_by(table.need(timing, journey)) if timing else pattern

    def _by_run_times(self, journey: Journey, pattern: Pattern) -> Iterator[Passing]:
        """A journey's own run and wait times win over its type's, and those over its pattern's."""
        if journey.departure is None or not pattern.points:
            raise fault(journey, "it has no passing times, calls or departure time; add them")
        demand, points = journey.TimeDemandTypeRef or pattern.TimeDemandTypeRef, pattern.points
        of_type = self._data.demand_types.need(demand, journey).timings if demand else {}

        def length_ms(*subjects: Subject) -> int | None:
            keys = [(kind, subject) for subject in subjects for kind in (demand, None)]
            sources = (journey.timings, of_type, pattern.timings)
            return next((each[key] for each in sources for key in keys if key in each), None)

        def wait_ms(at: int) -> int:
            """A stop point's wait is for trains that run through; a visit's holds anywhere."""
            of_stop = [points[at].stop or ""] if 0 < at < len(points) - 1 else []
            return length_ms(*(("visit", own) for own in points[at].ids), *of_stop) or 0

        def next_timed(at: int) -> tuple[int, int]:
            """The position that a run time leads to, maybe past some stops; and that time."""
            stops, leaving = [p.stop for p in points[at + 1 :]], self._links[points[at].stop]
            # The links that the pattern names, and then any to the points ahead, the nearest first.
            ahead = (link.key for stop in stops for link in leaving if link.ToPointRef == stop)
            for link in chain(points[at].onward_links, ahead):
                if (run_ms := length_ms(link)) is not None:
                    self._data.needed.add(link)
                    end = self._link_ends.get(link)
                    return at + 1 + (stops.index(end) if end in stops else 0), run_ms
            raise fault(
                journey, f"no run time leads from {points[at].stop!r} to {stops[0]!r}; add it"
            )

        at, left = 0, journey.departure
        times = {0: (left.later(-wait_ms(0)), left)}
        while at < len(points) - 1:
            at, run_ms = next_timed(at)
            arrival = left.later(run_ms)
            left = arrival.later(wait_ms(at))
            times[at] = arrival, left
        for at, point in enumerate(points):
            reached, left_at = times.get(at, (None, None))
            yield Passing(journey.row, point.ids[0], point.stop, reached, left_at, point.is_stop)

    def starts_of(self, journey: Journey) -> list[Time]:
        """In order; none for a journey without frequencies."""
        groups = [group.ref or group for group in journey.frequencyGroups]
        if not groups and journey.tag.startswith("Template"):
            named = journey.JourneyFrequencyGroupRef
            groups = [named] if named else self._groups_naming[journey.id]
        starts = {start for group in groups for start in self._starts(group, journey)}
        return sorted(starts, key=lambda start: start.ms)

    def _starts(self, named: Record | str, journey: Journey) -> Iterator[Time]:
        """On the clock of the first departure. The last is included.

        Without an interval, a group has the minutes of its timebands in every hour.
        """
        group = self._data.repeats.need(named, journey) if isinstance(named, str) else named
        first_ms, offset_ms = group.FirstDepartureTime.later((group.FirstDayOffset or 0) * DAY_MS)
        last_ms, last_offset_ms = group.LastDepartureTime.later((group.LastDayOffset or 0) * DAY_MS)
        if offset_ms is not None and last_offset_ms is not None:
            last_ms += offset_ms - last_offset_ms
        stop_ms, hour_ms = last_ms + DAY_MS * (last_ms < first_ms) + 1, UNIT_MS["h"]
        if step_ms := group.ScheduledHeadwayInterval or group.MinimumHeadwayInterval:
            starts = [range(first_ms, stop_ms, step_ms)]
        else:
            bands = (self._data.timebands.need(band, journey) for band in group.timebands)
            minutes = ((band.StartTime or Time(0)).ms for band in bands)
            starts = [
                range(first_ms + (at - first_ms) % hour_ms, stop_ms, hour_ms) for at in minutes
            ]
        if (count := sum(map(len, starts))) > (limit := MAX_JOURNEYS_OF_A_FREQUENCY):
            raise fault(journey, f"a frequency makes {count:,} runs, more than {limit:,}")
        return (Time(at, offset_ms) for at in chain(*starts))


def moved(calls: list[Passing], start: Time) -> list[Passing]:
    """So that the first leaves at the `start`, and those on its clock are on that one's."""
    first = calls[0].leaves or start

    def move(time: Time | None) -> Time | None:
        if time and time.utc_offset_ms == first.utc_offset_ms:
            time = Time(time.ms, start.utc_offset_ms)
        return time and time.later(start.ms - first.ms)

    return [replace(c, arrival=move(c.arrival), departure=move(c.departure)) for c in calls]


def _along(pattern: Pattern, journey: Journey) -> list[Passing]:
    """The pattern gives the order, since some exports list the times by the clock."""
    passings = journey.passings
    is_in_order = [p.point for p in passings] == [point.ids[0] for point in pattern.points]
    if is_in_order and not any(passing.quay for passing in passings):  # as is usual
        return [*map(_at_point, passings, pattern.points)]
    positions: dict[str | None, deque[int]] = defaultdict(deque)
    for position, point in enumerate(pattern.points):
        for own_id in point.ids:
            positions[own_id].append(position)
    if len(passings) == len(pattern.points) and not any(passing.point for passing in passings):
        positions[None] = deque(range(len(passings)))
    timed = defaultdict[int, list[Passing]](list)
    before, at = None, 0
    for passing in passings:
        is_second_quay = before and passing.quay and before.quay not in (None, passing.quay)
        if not (is_second_quay and before and before.point == passing.point is not None):
            if not positions[passing.point]:
                reason = f"its pattern has no point {passing.point!r}, or that has two times"
                raise fault(journey, reason, passing.row)
            at = positions[passing.point].popleft()
        timed[at].append(before := passing)
    # A journey may serve a part of its pattern, and leave out times in between.
    untimed, calls = [Passing(journey.row, None, None, None, None)], list[Passing]()
    for at in range(min(timed), max(timed) + 1):
        calls += (_at_point(own, pattern.points[at]) for own in timed.get(at, untimed))
    return calls


def _at_point(own: Passing, point: Point) -> Passing:
    is_stop = point.is_stop and own.is_stop
    return Passing(own.row, point.ids[0], point.stop, own.arrival, own.departure, is_stop, own.quay)
