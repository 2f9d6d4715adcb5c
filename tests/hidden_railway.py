"""Made-up railways whose true tracks only this judge knows. Times are seconds of one day."""

import random
from dataclasses import dataclass, field
from itertools import combinations, pairwise

PLACES = "ABCDEF"
DAY_S = 24 * 3600
HEADWAY_S = 120


@dataclass
class Railway:
    """A line. A train is [(place, arrival, departure)], for the places at which it calls."""

    running_s: list[int]
    is_double: list[bool]
    """These two are of each segment, which is numbered like the first of its places."""
    tracks: list[int]
    """Of each place: in each direction between two double segments, and otherwise in all."""
    trains: dict[str, list[tuple[str, float, float]]] = field(default_factory=dict)

    def way(self, calls):
        """With the places that it passes at an even speed, and places as numbers."""
        numbered = [(PLACES.index(place), *times) for place, *times in calls]
        way = numbered[:1]
        for (start, _, leaves), (end, arrives, departs) in pairwise(numbered):
            step = 1 if end > start else -1
            for passed in range(start + step, end, step):
                share = self._distance(start, passed) / self._distance(start, end)
                way.append((passed, *[leaves + (arrives - leaves) * share] * 2))
            way.append((end, arrives, departs))
        return way

    def _distance(self, one, other):
        return sum(self.running_s[min(one, other) : max(one, other)])

    def faults(self, trains):
        """Why these trains, all together, cannot run."""
        ways = {name: self.way(calls) for name, calls in trains.items()}
        return [*self._on_the_line(ways), *self._at_places(ways)]

    def _on_the_line(self, ways):
        legs = [
            (min(here[0], there[0]), there[0] > here[0], here[2], there[1], name)
            for name, way in ways.items()
            for here, there in pairwise(way)
        ]
        for one, other in combinations(sorted(legs), 2):
            if one[0] != other[0]:
                continue
            where = f"{one[4]} and {other[4]} after {PLACES[one[0]]}"
            if one[1] == other[1]:
                if min(other[2] - one[2], other[3] - one[3]) < HEADWAY_S:
                    yield f"too close: {where}"
            elif not self.is_double[one[0]] and max(one[2], other[2]) < min(one[3], other[3]):
                yield f"head-on: {where}"

    def _at_places(self, ways):
        stays = [
            (place, self._side(place, way), arrives, leaves, name)
            for name, way in ways.items()
            for place, arrives, leaves in way
        ]
        for place, side, instant, *_ in stays:
            # With a second track, a train may come in as another leaves.
            there = [
                other
                for *spot, arrives, leaves, other in stays
                if spot == [place, side]
                and arrives <= instant <= leaves
                and (self.tracks[place] == 1 or instant < leaves or arrives == leaves)
            ]
            if len(there) > self.tracks[place]:
                yield f"no room: {', '.join(there)} at {PLACES[place]}"

    def _side(self, place, way):
        has_sides = all(self.is_double[max(place - 1, 0) : place + 1])
        return has_sides and way[-1][0] > way[0][0]

    def on_days(self, days):
        return {
            (name, day): moved(calls, day * DAY_S)
            for name, calls in self.trains.items()
            for day in days
        }


def moved(calls, by_s):
    return [(place, arrives + by_s, leaves + by_s) for place, arrives, leaves in calls]


def random_railway(seed):
    """With a dense daily plan that can run. Every second one lies around midnight."""
    rng = random.Random(seed)
    is_double = [rng.random() < 0.4 for _ in PLACES[1:]]
    changes = [len(set(is_double[max(at - 1, 0) : at + 1])) > 1 for at in range(len(PLACES))]
    tracks = [rng.choice([2, 3] if change else [1, 1, 2, 2, 3]) for change in changes]
    railway = Railway([rng.choice([240, 360, 480]) for _ in is_double], is_double, tracks)
    middle_s = DAY_S if seed % 2 else DAY_S // 2
    for attempt in range(150):
        name, start_s = f"t{attempt}", (middle_s + 60 * rng.randint(-75, 45)) % DAY_S
        # The first calls everywhere, so that the feed shows the way.
        railway.trains[name] = _random_train(rng, railway, start_s, is_whole=attempt == 0)
        days = {f"{n}{day:+}": calls for (n, day), calls in railway.on_days((0, 1)).items()}
        if railway.faults(days):
            del railway.trains[name]
        if len(railway.trains) == 14:
            break
    return railway


def _random_train(rng, railway, time_s, is_whole):
    first, last = (0, 5) if is_whole or rng.random() < 0.6 else sorted(rng.sample(range(6), 2))
    places = list(range(first, last + 1))[:: rng.choice([1, -1])]
    is_express = not is_whole and rng.random() < 0.3
    calls = [(PLACES[places[0]], time_s, time_s)]
    for before, place in pairwise(places):
        time_s += railway.running_s[min(before, place)] * (3 if is_express else 4) // 4
        if place == places[-1]:
            calls.append((PLACES[place], time_s, time_s))
        elif not is_express or rng.random() < 0.3:
            arrives, time_s = time_s, time_s + rng.choice([0, 60, 60, 120, 300])
            calls.append((PLACES[place], arrives, time_s))
    return calls
