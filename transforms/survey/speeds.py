"""How fast trains can run between their calls, to reach the loop at which they cross.

Days that ran get the benefit of the doubt. A later timetable may count on no more than they needed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.evidence import Pair, pairs_along
from railcliques.transforms.survey.veto import estimates_on
from railcliques.transforms.timetable.infrastructure import Infrastructure

_UNEVEN = 0.75
"""No train runs at an even speed, so it may take this much of a time that distances share out."""


class LeastTimes(NamedTuple):
    hurried_ms: Mapping[Pair, int] = {}
    """Of the segments on which a train is quicker than the export shows."""
    slowest_ms: Mapping[Pair, int] = {}
    """Of every segment: what the export shows all trains to manage."""

    def along(self, segments: Sequence[Pair]) -> list[int]:
        """Empty where they would say no more than the export."""
        if self.hurried_ms.keys().isdisjoint(segments):
            return []
        return [self.hurried_ms.get(pair, self.slowest_ms.get(pair, 0)) for pair in segments]


def conceivable_times(traffics: Sequence[Traffic]) -> LeastTimes:
    least: dict[Pair, int] = {}
    for network in (traffic.network for traffic in traffics):
        for leg, time_ms in network.ways.evidence.fastest_ms.items():
            segments = pairs_along(network.ways.of(*leg))
            metres = [network.metres.get(segment, 0) for segment in segments]
            for segment, length in zip(segments, metres, strict=True) if all(metres) else ():
                share_ms = int(_UNEVEN * time_ms * length / sum(metres))
                least[segment] = min(share_ms, least.get(segment, share_ms))
    return LeastTimes(least, _usual_ms(traffics))


def needed_times(
    traffics: Sequence[Traffic], drawn: Infrastructure, settings: Settings
) -> LeastTimes:
    """In whole seconds. `drawn` has the conceivable ones."""
    fitted = (estimates_on(drawn, traffic, settings).running_times() for traffic in traffics)
    ends, running_ms, second = ("place", "to_place"), pl.col("running_ms"), UNIT_MS["s"]
    segments = (
        pl.concat(map(decoded, fitted))
        .group_by(low=pl.min_horizontal(ends), high=pl.max_horizontal(ends))
        .agg(
            hurried_ms=running_ms.filter(running_ms < pl.col("shown_ms")).min() // second * second,
            slowest_ms=-(-pl.col("shown_ms").max() // second * second),
        )
        .rows()
    )
    hurried = {(low, high): ms for low, high, ms, _ in segments if ms is not None}
    slowest = {(low, high): ms for low, high, _, ms in segments}
    return LeastTimes(hurried, _usual_ms(traffics) | slowest)


def _usual_ms(traffics: Sequence[Traffic]) -> dict[Pair, int]:
    return {pair: ms for traffic in traffics for pair, ms in traffic.network.lengths_ms.items()}
