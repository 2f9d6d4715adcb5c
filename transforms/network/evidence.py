"""What the trips of a timetable show about the order of places, and which ways fit their times."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, pairwise
from sys import intern

import polars as pl
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import TripCalls

Way = tuple[str, ...]
Pair = tuple[str, str]
"""Two places in order of name."""
MOST_QUICKER, MOST_SLOWER = 2, 4
_STOP_MS = 120_000
"""What a stop can cost: braking, starting again, and a timetable's rounding to minutes."""


def pair_of(place: str, other: str) -> Pair:
    return (place, other) if place < other else (other, place)


def pairs_along(way: Way) -> list[Pair]:
    return [pair_of(*ends) for ends in pairwise(way)]


@dataclass
class Evidence:
    patterns: list[Way]
    """The distinct sequences of places at which trips call."""
    fastest_ms: dict[Pair, int] = field(default_factory=dict)
    typical_ms: dict[Pair, int] = field(default_factory=dict)
    """Running times of the legs that are timed at both ends."""
    timed_passes: set[str] = field(default_factory=set)
    """Places at which some trip records its passing time."""
    mere_names: set[str] = field(default_factory=set)
    """Places on plain line that trips list with no time, stop or line. They are passed over."""

    def legs(self) -> set[Pair]:
        return {pair_of(*leg) for leg in set(chain.from_iterable(map(pairwise, self.patterns)))}


def gather_evidence(batches: TripCalls, infrastructure: Infrastructure) -> Evidence:
    """`batches` hold the calls of all trips, in order, and are passed over more than once."""
    evidence = Evidence([], mere_names=_mere_names(batches, infrastructure))
    patterns: set[Way] = set()
    running_times = []
    for batch in batches:
        calls = _heeded(batch, infrastructure).filter(~pl.col("place").is_in(evidence.mere_names))
        patterns.update(_patterns(calls))
        running_times.append(_running_times(calls))
        is_timed_pass = ~calls["is_stop"] & calls["arrival_ms"].is_not_null()
        evidence.timed_passes.update(calls["place"].filter(is_timed_pass).unique())
    evidence.patterns = sorted(patterns)
    running_ms = pl.col("running_ms").explode()
    legs = pl.concat(running_times).group_by("low", "high")
    times = legs.agg(fastest=running_ms.min(), typical=running_ms.median())
    for low, high, fastest, typical in times.rows():
        pair = intern(low), intern(high)
        evidence.fastest_ms[pair], evidence.typical_ms[pair] = fastest, int(typical)
    return evidence


def ways_seen(patterns: list[Way], wanted: set[Pair]) -> dict[Pair, set[Way]]:
    """For each pair, the longer ways from its first place to its second that some pattern takes."""
    partners, seen = defaultdict(list), defaultdict(set)
    for low, high in wanted:
        partners[low].append(high)
        partners[high].append(low)
    for pattern in patterns:
        last_at: dict[str, int] = {}
        for at, place in enumerate(pattern):
            for partner in partners[place]:
                if last_at.get(partner, at) < at - 1:
                    way = pattern[last_at[partner] : at + 1]
                    seen[pair_of(partner, place)].add(way if partner < place else way[::-1])
            last_at[place] = at
    return {pair: {way for way in ways if len(set(way)) == len(way)} for pair, ways in seen.items()}


def _heeded(calls: pl.DataFrame, infrastructure: Infrastructure) -> pl.DataFrame:
    return calls.filter(~infrastructure.is_ignored).select(
        "trip", "place", "line", "is_stop",
        arrival_ms=pl.coalesce("arrival_ms", "departure_ms"),
        departure_ms=pl.coalesce("departure_ms", "arrival_ms"),
    )  # fmt: skip


def _patterns(calls: pl.DataFrame) -> list[Way]:
    stays = calls.select("trip", "place").filter(begins("trip", "place"))
    distinct = stays.group_by("trip").agg("place")["place"].unique()
    # One string for each place, however many patterns have it.
    return [tuple(map(intern, places)) for places in distinct.to_list()]


def _running_times(calls: pl.DataFrame) -> pl.DataFrame:
    """For each pair of places, `low` and `high`, the list `running_ms`."""
    is_same_trip = pl.col("trip") == pl.col("trip").shift(-1)
    return (
        calls.select(
            "trip",
            "place",
            to_place=pl.col("place").shift(-1),
            running_ms=pl.col("arrival_ms").shift(-1) - pl.col("departure_ms"),
        )
        .filter(is_same_trip, pl.col("place") != pl.col("to_place"), pl.col("running_ms") >= 0)
        .group_by(
            low=pl.min_horizontal("place", "to_place"), high=pl.max_horizontal("place", "to_place")
        )
        .agg("running_ms")
    )


def _mere_names(batches: Iterable[pl.DataFrame], infrastructure: Infrastructure) -> set[str]:
    says_more = (
        pl.col("is_stop") | pl.col("arrival_ms").is_not_null() | pl.col("line").is_not_null()
    )
    # No place that says more anywhere is one, so most timetables need no look at neighbours.
    bare = {
        place
        for batch in batches
        for place in _heeded(batch, infrastructure).filter(~says_more)["place"].unique()
    } - infrastructure.named_places
    if not bare:
        return set()
    beside = pl.concat_list(
        pl.when(pl.col("trip").shift(step) == pl.col("trip")).then(pl.col("place").shift(step))
        for step in (1, -1)
    )
    sightings = pl.concat(
        _heeded(batch, infrastructure)
        .select("place", says_more=says_more, beside=beside)
        .filter(pl.col("place").is_in(bare))
        .explode("beside")
        .unique()
        for batch in batches
    )
    places = sightings.group_by("place").agg(
        pl.col("says_more").any(), neighbours=pl.col("beside").drop_nulls().n_unique()
    )
    return set(places.filter(~pl.col("says_more"), pl.col("neighbours") <= 2)["place"])


def fitting(shown: set[Way], fastest_ms: Mapping[Pair, int]) -> set[Way]:
    """Of the ways that trips run from end to end, those that fit, or else may well fit."""
    sure = {way for way in shown if fits(way, fastest_ms)}
    return sure or {way for way in shown if fits(way, fastest_ms, in_doubt=True)}


def fits(way: Way, fastest_ms: Mapping[Pair, int], *, in_doubt: bool = False) -> bool:
    """Whether the leg between its ends could have run this way, by the fastest time of each.

    A leg is no quicker than any one piece of its way, less than twice as quick as the whole, and
    at most four times as slow. `in_doubt`, the way's stops count as time lost, and a piece may take
    just as long as the leg.
    """
    if (leg_ms := fastest_ms.get(pair_of(way[0], way[-1]))) is None:
        return True
    pieces_ms = [fastest_ms.get(piece) for piece in pairs_along(way)]
    known_ms = [ms for ms in pieces_ms if ms is not None]
    stops_ms = _STOP_MS * (len(way) - 2)
    if max(known_ms, default=-1) >= leg_ms + in_doubt:
        return False
    if sum(known_ms) - stops_ms * in_doubt >= MOST_QUICKER * leg_ms:
        return False
    return None in pieces_ms or leg_ms <= MOST_SLOWER * sum(known_ms) + stops_ms
