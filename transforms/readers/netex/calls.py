"""A NeTEx journey's calls: from passing times, calls, or a time demand type."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot
from railcliques.transforms.readers.netex.journeys import Journey, Passing, Pattern


def calls_of(journey: Journey, data: Dataset, spot: Spot) -> list[Passing]:
    """In order, each with its `stop`, and with times from the start of the operating day."""
    if journey.passings and all(passing.stop for passing in journey.passings):
        calls = list(journey.passings)
    elif journey.pattern is None:
        raise FaultError(spot, "it has neither calls nor a journey pattern; add one")
    elif journey.passings:
        calls = _along(data.patterns.get(journey.pattern, spot), journey.passings, spot)
    else:
        calls = list(_by_run_times(journey, data.patterns.get(journey.pattern, spot), data, spot))
    if not calls or not all(call.stop for call in calls):
        raise FaultError(spot, "each of its points needs a stop point; add them")
    for end in (calls[0], calls[-1]):
        if end.leaves_ms is None:
            reason = "a journey's first and last stop need a time; add it"
            raise FaultError(spot._replace(row=end.row), reason)
    # Some exports repeat the journey's day offset in its times, and some leave it to the journey.
    if journey.day_offset and 0 <= (calls[0].leaves_ms or 0) < DAY_MS:
        return [_later(call, journey.day_offset * DAY_MS) for call in calls]
    return calls


def _along(pattern: Pattern, passings: tuple[Passing, ...], spot: Spot) -> list[Passing]:
    """The pattern gives the order, since some exports list the times by the clock."""
    positions: dict[str | None, deque[int]] = defaultdict(deque)
    for position, point in enumerate(pattern.points):
        positions[point.id].append(position)
    if len(passings) == len(pattern.points) and not any(passing.point for passing in passings):
        positions[None] = deque(range(len(passings)))
    timed = {}
    for passing in passings:
        if not positions[passing.point]:
            reason = f"its pattern has no point {passing.point!r}, or that has two times"
            raise FaultError(spot._replace(row=passing.row), reason)
        timed[positions[passing.point].popleft()] = passing
    # A journey may serve a part of its pattern, and leave out times in between.
    untimed, calls = Passing(spot.row, None, None, None, None), []
    for at in range(min(timed), max(timed) + 1):
        point, own = pattern.points[at], timed.get(at, untimed)
        times = own.arrival_ms, own.departure_ms
        calls.append(Passing(own.row, own.point, point.stop, *times, point.is_stop, own.quay))
    return calls


def _by_run_times(
    journey: Journey, pattern: Pattern, data: Dataset, spot: Spot
) -> Iterator[Passing]:
    """The journey's own run and wait times win over its type's, and those over the pattern's."""
    if journey.departure_ms is None or not pattern.points:
        raise FaultError(spot, "it has no passing times, calls or departure time; add them")
    demand = journey.demand_type
    of_type = data.demand_types.get(demand, spot) if demand else {}

    def length_ms(*subjects: str | None) -> int | None:
        keys = [(kind, subject) for kind in (demand, None) for subject in filter(None, subjects)]
        sources = (journey.timings, of_type, pattern.timings)
        return next((timings[key] for timings in sources for key in keys if key in timings), None)

    first, left_ms = pattern.points[0], journey.departure_ms
    yield Passing(spot.row, first.id, first.stop, None, left_ms, first.is_stop)
    has_links = len(pattern.links) == len(pattern.points) - 1
    for at, (before, point) in enumerate(pairwise(pattern.points), 1):
        link = pattern.links[at - 1] if has_links else None
        between = data.links_between.get((before.stop, point.stop), [])
        if (run_ms := length_ms(before.onward_link, link, *between)) is None:
            reason = f"no run time leads from {before.stop!r} to {point.stop!r}; add it"
            raise FaultError(spot, reason)
        arrival_ms = left_ms + run_ms
        left_ms = arrival_ms + (length_ms(f"{point.id} {at}", point.stop) or 0)
        departure_ms = None if at == len(pattern.points) - 1 else left_ms
        yield Passing(spot.row, point.id, point.stop, arrival_ms, departure_ms, point.is_stop)


def _later(call: Passing, by_ms: int) -> Passing:
    arrival_ms, departure_ms = (
        None if t is None else t + by_ms for t in (call.arrival_ms, call.departure_ms)
    )
    return replace(call, arrival_ms=arrival_ms, departure_ms=departure_ms)
