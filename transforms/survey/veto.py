"""The timetable vetoes the map: what days that ran contradict again and again is not known.

Days that ran get the benefit of the doubt on how fast their trains ran to reach a loop. A later
timetable may count on no more than they needed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.estimates import SIDE_BY_SIDE_MS, Estimates
from railcliques.transforms.blocking.evidence import repeated, workings_of
from railcliques.transforms.blocking.places import WHOLE_TRACK
from railcliques.transforms.blocking.room import with_shared_stays
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.evidence import Pair, pair_of, pairs_along
from railcliques.transforms.survey.passages import HIGH_END, LOW_END
from railcliques.transforms.timetable.infrastructure import Infrastructure

_PAIR, _SEGMENT = ["stint", "other_stint"], ["low", "high"]
_UNEVEN = 0.75
"""No train runs at an even speed, so it may take this much of a time that distances share out."""


class Objections(NamedTuple):
    """Evidence: two trains in a row, with their `number`s, `leaves_ms` and `gap_ms`."""

    clashes: pl.DataFrame
    """By the segment's `low` and `high`, where trains meet or pass though the map has no room."""
    odd_meets: pl.DataFrame
    """Those on single track that no other trains repeat, and that prove nothing."""
    crossings: pl.DataFrame
    """Likewise where two cross next to single track, with the longest gap that they can have."""
    crowded: pl.DataFrame
    """Each place that has more tracks than the map shows, with the reasons, the strongest last."""


def objections(
    traffics: Sequence[Traffic], drawn: Infrastructure, settings: Settings
) -> Objections:
    """The trains take the map's ways, and know nothing yet of the tracks that `drawn` has."""
    found = (_of_one(traffic, drawn, settings) for traffic in traffics)
    return Objections(*map(pl.concat, zip(*found, strict=True)))


def _estimates_on(drawn: Infrastructure, traffic: Traffic, settings: Settings) -> Estimates:
    network = replace(traffic.network, stretches=drawn.stretches)
    return Estimates(traffic.points, traffic.coupled_spots, network, drawn, settings)


def _of_one(traffic: Traffic, drawn: Infrastructure, settings: Settings) -> Objections:
    estimates = _estimates_on(drawn, traffic, settings)
    # A busy railway that is drawn as one line would take long to fit, and in vain.
    certain = _with_trains(estimates.certain_meets(), traffic.points, traffic)
    certain = certain.join(repeated(certain, _SEGMENT), _SEGMENT).with_columns(gap_ms=-1)
    estimates.give_up(certain["track"].unique())
    points = estimates.fitted()
    pairs = _with_trains(estimates.pairs, points, traffic)
    clashes = pl.concat([certain, _meeting(pairs), _passing(pairs)], how="vertical_relaxed")
    again = repeated(clashes, _SEGMENT)
    odd = clashes.filter("is_single").join(again, _SEGMENT, "anti")
    crossings = pairs.join(estimates.longest_margins(), [*_PAIR, "track"])
    tracks = {at: place.tracks for at, place in drawn.places.items() if place.tracks}
    crowded = _crowded(replace(traffic, points=points), tracks)
    return Objections(clashes.join(again, _SEGMENT), odd, crossings, crowded)


def vetoed_segments(clashes: pl.DataFrame, drawn: Infrastructure) -> set[Pair]:
    """A meet may be anywhere on its single track, so all of that goes."""
    found = {pair_of(*ends) for ends in clashes.select(_SEGMENT).rows()}
    single = (pairs_along(s.places) for s in drawn.stretches if s.rules.single_track)
    return found.union(*(own for own in single if not found.isdisjoint(own)))


def _with_trains(pairs: pl.DataFrame, points: pl.DataFrame, traffic: Traffic) -> pl.DataFrame:
    def side(prefix: str) -> pl.DataFrame:
        start = pairs[f"{prefix}leaves"] // 2
        own = points.select("train", leaves_ms="departure_ms")[start]
        own = own.join(workings_of(traffic), "train", "left", maintain_order="left")
        own = own.with_columns(arrives_ms=points["arrival_ms"].gather(start + 1))
        return decoded(own.select(pl.all().name.prefix(prefix)))

    ends = decoded(points["place", "to_place"][pairs["leaves"] // 2])
    segment = ends.select(low=LOW_END, high=HIGH_END)
    facts = pairs.select(*_PAIR, "track", "leaves", "is_opposing", "is_single")
    both = pl.concat([facts, segment, side(""), side("other_")], how="horizontal")
    return both.sort(*_PAIR, "leaves")


def _meeting(pairs: pl.DataFrame) -> pl.DataFrame:
    """Neither has left all the single track that they share when the other enters it."""
    gap_ms = pl.max_horizontal(
        pl.col("other_leaves_ms").min() - pl.col("arrives_ms").max(),
        pl.col("leaves_ms").min() - pl.col("other_arrives_ms").max(),
    )
    met = pairs.filter("is_opposing").with_columns(gap_ms=gap_ms.over(_PAIR))
    return met.filter(pl.col("gap_ms") < 0)


def _passing(pairs: pl.DataFrame) -> pl.DataFrame:
    """Side by side on double track, or in another order after a halt.

    On single track such trains are more likely coupled, unknown to the export.
    """
    first, last = (pl.col(f"other_{time}") - pl.col(time) for time in ("leaves_ms", "arrives_ms"))
    onward = first.shift(-1).over(_PAIR)
    gap_ms = pl.min_horizontal(lead * first.sign() for lead in (first, last, onward))
    in_line = pairs.filter(~pl.col("is_single")).with_columns(gap_ms=gap_ms)
    return in_line.filter(pl.col("gap_ms") < SIDE_BY_SIDE_MS)


def _crowded(traffic: Traffic, tracks: Mapping[str, int]) -> pl.DataFrame:
    """More trains stand there at once at two times of the day, or use more platforms."""
    points = decoded(with_shared_stays(traffic)).with_columns(resource="place")
    is_over = pl.col("load") > pl.col("resource").replace_strict(tracks, default=None)
    at_once = loads(points.unique(["place", "vehicle"]), "allow", None).filter("is_peak", is_over)
    at_once = at_once.filter((pl.col("start_ms") % DAY_MS).n_unique().over("resource") > 1)
    named = points.drop_nulls("track").group_by("resource")
    platforms = named.agg(load=pl.coalesce(WHOLE_TRACK, "track").n_unique()).filter(is_over)
    reasons = {"trains use {} platforms": platforms, "{} trains are there at once": at_once}
    return pl.concat(
        rows.group_by("resource").agg(why=pl.format(reason, pl.max("load")))
        for reason, rows in reasons.items()
    )


def conceivable_times(traffics: Sequence[Traffic]) -> dict[Pair, int]:
    """How fast a train could have run over each segment."""
    least: dict[Pair, int] = {}
    for network in (traffic.network for traffic in traffics):
        for leg, time_ms in network.ways.evidence.fastest_ms.items():
            segments = pairs_along(network.ways.of(*leg))
            metres = [network.metres.get(segment, 0) for segment in segments]
            for segment, length in zip(segments, metres, strict=True) if all(metres) else ():
                share_ms = int(_UNEVEN * time_ms * length / sum(metres))
                least[segment] = min(share_ms, least.get(segment, share_ms))
    return least


def needed_times(
    traffics: Sequence[Traffic], drawn: Infrastructure, settings: Settings
) -> tuple[dict[Pair, int], dict[Pair, int]]:
    """The `hurried_ms` and `slowest_ms` of lines, in whole seconds. `drawn` has the conceivable."""
    fitted = (_estimates_on(drawn, traffic, settings).running_times() for traffic in traffics)
    running_ms, second = pl.col("running_ms"), UNIT_MS["s"]
    segments = (
        pl.concat(map(decoded, fitted))
        .group_by(low=LOW_END, high=HIGH_END)
        .agg(
            hurried_ms=running_ms.filter(running_ms < pl.col("shown_ms")).min() // second * second,
            slowest_ms=-(-pl.col("shown_ms").max() // second * second),
        )
        .rows()
    )
    hurried = {(low, high): ms for low, high, ms, _ in segments if ms is not None}
    return hurried, {(low, high): ms for low, high, _, ms in segments}
