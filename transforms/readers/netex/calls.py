"""A NeTEx journey's calls, from passing times, calls or run times; and a template's starts."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot
from railcliques.transforms.readers.netex.journeys import Journey, Passing, Repeats
from railcliques.transforms.readers.netex.nodes import Time
from railcliques.transforms.readers.netex.patterns import Pattern, Point, Subject, visit
from railcliques.transforms.timetable.schedule import MAX_JOURNEYS_OF_A_FREQUENCY


def calls_of(journey: Journey, data: Dataset, spot: Spot) -> list[Passing]:
    """In order, each with its `stop`, and with times from the start of the operating day."""
    if journey.passings and all(passing.stop for passing in journey.passings):
        calls = list(journey.passings)
    elif journey.passings:
        calls = _along(_pattern(journey, data, spot), journey.passings, spot)
    else:
        calls = list(_by_run_times(journey, _pattern(journey, data, spot), data, spot))
    if not calls or not all(call.stop for call in calls):
        raise FaultError(spot, "each of its points needs a stop point; add them")
    for end in (calls[0], calls[-1]):
        if end.leaves is None:
            reason = "a journey's first and last stop need a time; add it"
            raise FaultError(spot._replace(row=end.row), reason)
    first = calls[0].leaves or Time(0)
    if journey.departure and not journey.is_template and (journey.departure.ms - first.ms) % DAY_MS:
        data.pass_over("a <DepartureTime> that differs from the first call's", spot)
    elif journey.departure and (came := calls[0].arrival) and came.ms > first.ms + DAY_MS // 2:
        calls[0] = replace(calls[0], arrival=came.later(-DAY_MS))  # it came before midnight
    # Some exports repeat the journey's day offset in its times, and some leave it to the journey.
    if journey.day_offset and 0 <= first.ms < DAY_MS:
        return moved(calls, first.later(journey.day_offset * DAY_MS))
    return calls


def moved(calls: list[Passing], start: Time) -> list[Passing]:
    """So that the first leaves at the `start`, and those on its clock are on that one's."""
    first = calls[0].leaves or start

    def move(time: Time | None) -> Time | None:
        if time and time.utc_offset_ms == first.utc_offset_ms:
            time = Time(time.ms, start.utc_offset_ms)
        return time and time.later(start.ms - first.ms)

    return [replace(c, arrival=move(c.arrival), departure=move(c.departure)) for c in calls]


def _pattern(journey: Journey, data: Dataset, spot: Spot) -> Pattern:
    """With the points of its timing pattern, if the journey's times need those."""
    if journey.pattern is None:
        raise FaultError(spot, "it has neither calls nor a journey pattern; add one")
    pattern = data.patterns.get(data.pattern_id(journey), spot)
    own = {None, *(point.ids[0] for point in pattern.points)}
    strangers = [passing.point for passing in journey.passings if passing.point not in own]
    timing = data.timing_pattern_of_point.get(strangers[0] or "") if strangers else None
    if not journey.passings and pattern.timing_pattern in data.patterns:
        timing = pattern.timing_pattern
    return pattern.timed_by(data.patterns.get(timing, spot)) if timing else pattern


def _along(pattern: Pattern, passings: tuple[Passing, ...], spot: Spot) -> list[Passing]:
    """The pattern gives the order, since some exports list the times by the clock."""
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
                raise FaultError(spot._replace(row=passing.row), reason)
            at = positions[passing.point].popleft()
        timed[at].append(before := passing)
    # A journey may serve a part of its pattern, and leave out times in between.
    untimed, calls = [Passing(spot.row, None, None, None, None)], list[Passing]()
    for at in range(min(timed), max(timed) + 1):
        calls += (_at_point(own, pattern.points[at]) for own in timed.get(at, untimed))
    return calls


def _at_point(own: Passing, point: Point) -> Passing:
    is_stop = point.is_stop and own.is_stop
    return Passing(own.row, point.ids[0], point.stop, own.arrival, own.departure, is_stop, own.quay)


def _by_run_times(
    journey: Journey, pattern: Pattern, data: Dataset, spot: Spot
) -> Iterator[Passing]:
    """The journey's own run and wait times win over its type's, and those over the pattern's."""
    if journey.departure is None or not pattern.points:
        raise FaultError(spot, "it has no passing times, calls or departure time; add them")
    demand, points = journey.demand_type or pattern.demand_type, pattern.points
    of_type = data.demand_types.get(demand, spot) if demand else {}

    def length_ms(*subjects: Subject) -> int | None:
        keys = [(kind, subject) for subject in subjects for kind in (demand, None)]
        sources = (journey.timings, of_type, pattern.timings)
        return next((timings[key] for timings in sources for key in keys if key in timings), None)

    def wait_ms(at: int) -> int:
        """A stop point's wait is for trains that run through; a visit's holds at the ends too."""
        of_stop = [points[at].stop or ""] if 0 < at < len(points) - 1 else []
        return length_ms(*map(visit, points[at].ids), *of_stop) or 0

    def next_timed(at: int) -> tuple[int, int]:
        """The position that a run time leads to, maybe past some stops; and that time."""
        for link in _links_from(points, at, data):
            if (run_ms := length_ms(link)) is not None:
                stops, end = [p.stop for p in points[at + 1 :]], data.link_ends.get(link)
                return at + 1 + (stops.index(end) if end in stops else 0), run_ms
        reason = f"no run time leads from {points[at].stop!r} to {points[at + 1].stop!r}; add it"
        raise FaultError(spot, reason)

    at, left = 0, journey.departure
    times = {0: (left.later(-wait_ms(0)), left)}
    while at < len(points) - 1:
        at, run_ms = next_timed(at)
        arrival = left.later(run_ms)
        left = arrival.later(wait_ms(at))
        times[at] = arrival, left
    for at, point in enumerate(points):
        reached, left_at = times.get(at, (None, None))
        yield Passing(spot.row, point.ids[0], point.stop, reached, left_at, point.is_stop)


def _links_from(points: list[Point], at: int, data: Dataset) -> Iterator[str]:
    """Those that the pattern names, and then any to the points ahead, the nearest first."""
    yield from points[at].onward_links
    for ahead in points[at + 1 :]:
        yield from data.links_between.get((points[at].stop, ahead.stop), ())


class Frequencies:
    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._groups_naming = defaultdict[str, list[str]](list)
        for own_id, group in data.repeats.values.items():
            for member in group.journeys:
                self._groups_naming[member].append(own_id)

    def starts_of(self, journey: Journey, spot: Spot) -> list[Time]:
        """In order; none for a journey without frequencies."""
        return sorted({*self._starts(journey, spot)}, key=lambda start: start.ms)

    def _starts(self, journey: Journey, spot: Spot) -> Iterator[Time]:
        naming_it = self._groups_naming[journey.id] if journey.is_template else ()
        for named in journey.repeats or naming_it:
            group = self._data.repeats.get(named, spot)
            starts = self._starts_ms(group, spot)
            if (count := sum(map(len, starts))) > MAX_JOURNEYS_OF_A_FREQUENCY:
                limit = MAX_JOURNEYS_OF_A_FREQUENCY
                raise FaultError(spot, f"a frequency makes {count:,} runs, more than {limit:,}")
            yield from (Time(at, group.first.utc_offset_ms) for at in chain(*starts))

    def _starts_ms(self, group: Repeats, spot: Spot) -> list[range]:
        """On the clock of the first departure. The last is included."""
        (first_ms, first_offset_ms), (last_ms, last_offset_ms) = group.first, group.last
        if first_offset_ms is not None and last_offset_ms is not None:
            last_ms += first_offset_ms - last_offset_ms
        stop_ms, hour_ms = last_ms + DAY_MS * (last_ms < first_ms) + 1, UNIT_MS["h"]
        if group.step_ms:
            return [range(first_ms, stop_ms, group.step_ms)]
        bands = (self._data.timebands.get(band, spot).ms for band in group.timebands)
        return [range(first_ms + (at - first_ms) % hour_ms, stop_ms, hour_ms) for at in bands]
