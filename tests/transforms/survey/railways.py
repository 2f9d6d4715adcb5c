"""Made-up railways with known tracks and headways, and timetables that are valid on them."""

import random
from itertools import combinations, pairwise
from typing import NamedTuple

from tests.worlds import clock

PLACES = "ABCDEFGH"
DWELL = 30


class Segment(NamedTuple):
    seconds: int
    has_fast_track: bool
    headway: int


class Train(NamedTuple):
    is_fast: bool
    places: str
    start: int


def railway(seed):
    """By its two places: two stretches, of which one has a track for fast trains."""
    rng, cut = random.Random(seed), random.Random(seed).randint(2, 5)
    is_first_wide = rng.random() < 0.5
    headways = rng.choice([90, 120]), rng.choice([90, 120])
    return {
        frozenset(ends): Segment(
            rng.randrange(150, 300, 10), (at < cut) == is_first_wide, headways[at < cut]
        )
        for at, ends in enumerate(pairwise(PLACES))
    }


def passages(line, train):
    """{(from, to): (track, leaves, arrives)}. A fast train stops only at its ends."""
    found, time = {}, train.start
    for ends in pairwise(train.places):
        segment = line[frozenset(ends)]
        arrives = time + segment.seconds * (8 if train.is_fast else 10) // 10
        found[ends] = train.is_fast and segment.has_fast_track, time, arrives
        time = arrives + DWELL * (not train.is_fast)
    return found


def collide(line, one, other):
    theirs = passages(line, other)
    for ends, (track, *times) in passages(line, one).items():
        if ends in theirs and theirs[ends][0] == track:
            gaps = [time - own for own, time in zip(times, theirs[ends][1:], strict=True)]
            if gaps[0] * gaps[1] < 0 or min(map(abs, gaps)) < line[frozenset(ends)].headway:
                return True
    return False


def true_conflicts(line, trains):
    near = (
        (a, b) for a, b in combinations(trains, 2) if abs(trains[a].start - trains[b].start) < 3000
    )
    return {frozenset(pair) for pair in near if collide(line, *map(trains.get, pair))}


def timetable(line, seed):
    """Trains at random times, each kept if it fits. Some run over a part of the line only."""
    rng, trains = random.Random(seed), {}
    wide = "".join(
        p for p in PLACES if any(p in ends and s.has_fast_track for ends, s in line.items())
    )
    for number in range(700):
        places = rng.choice([PLACES, wide])[:: rng.choice([1, -1])]
        train = Train(rng.random() < 0.5, places, rng.randrange(6 * 3600, 18 * 3600, 10))
        near = (other for other in trains.values() if abs(other.start - train.start) < 3000)
        if not any(collide(line, train, other) for other in near):
            trains[f"t{number}"] = train
    return trains


def as_trips(line, trains):
    def calls(train):
        legs = list(passages(line, train).items())
        yield f"{train.places[0]} {clock(train.start)}"
        for (_, place), (_, _, arrives) in legs[:-1] * (not train.is_fast):
            yield f"{place} {clock(arrives)}-{clock(arrives + DWELL)}"
        yield f"{train.places[-1]} {clock(legs[-1][1][2])}"

    return {name: ", ".join(calls(train)) for name, train in trains.items()}
