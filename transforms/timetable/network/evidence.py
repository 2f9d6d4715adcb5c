"""What the trips of a timetable show about the order of places."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import polars as pl

from railcliques.transforms.timetable.infrastructure import Infrastructure

Way = tuple[str, ...]
Pair = tuple[str, str]
"""Two places in order of name."""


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
        return {pair for pattern in self.patterns for pair in pairs_along(pattern)}


def gather_evidence(calls: pl.DataFrame, infrastructure: Infrastructure) -> Evidence:
    """`calls` are those of all trips, in order."""
    calls = calls.filter(~infrastructure.is_ignored).with_columns(
        arrival_ms=pl.coalesce("arrival_ms", "departure_ms"),
        departure_ms=pl.coalesce("departure_ms", "arrival_ms"),
    )
    mere_names = _mere_names(calls) - infrastructure.named_places
    calls = calls.filter(~pl.col("place").is_in(mere_names))
    is_same_trip = pl.col("trip") == pl.col("trip").shift(-1)
    legs = (
        calls.with_columns(
            to_place=pl.col("place").shift(-1),
            running_ms=pl.col("arrival_ms").shift(-1) - pl.col("departure_ms"),
        )
        .filter(is_same_trip, pl.col("place") != pl.col("to_place"), pl.col("running_ms") >= 0)
        .group_by(
            low=pl.min_horizontal("place", "to_place"), high=pl.max_horizontal("place", "to_place")
        )
        .agg(fastest=pl.col("running_ms").min(), typical=pl.col("running_ms").median())
    )
    patterns = (
        calls.filter(pl.struct("trip", "place").rle_id().is_first_distinct())
        .group_by("trip")
        .agg("place")["place"]
        .unique()
    )
    passes = calls.filter(~pl.col("is_stop"), pl.col("arrival_ms").is_not_null())
    return Evidence(
        sorted(map(tuple, patterns.to_list())),
        {(low, high): fastest for low, high, fastest, _ in legs.rows()},
        {(low, high): int(typical) for low, high, _, typical in legs.rows()},
        set(passes["place"].unique()),
        mere_names,
    )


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


def _mere_names(calls: pl.DataFrame) -> set[str]:
    says_more = (
        pl.col("is_stop") | pl.col("arrival_ms").is_not_null() | pl.col("line").is_not_null()
    )
    if calls.select(says_more.all()).item():
        return set()
    beside = pl.concat_list(pl.col("place").shift(step).over("trip") for step in (1, -1))
    places = (
        calls.with_columns(beside=beside)
        .group_by("place")
        .agg(
            says_more=says_more.any(), neighbours=pl.col("beside").explode().drop_nulls().n_unique()
        )
    )
    return set(places.filter(~pl.col("says_more"), pl.col("neighbours") <= 2)["place"])
