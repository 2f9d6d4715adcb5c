"""Ways that are wrong: a leg that is quick for its way, and whose trains run through others."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.network.fit import fits
from railcliques.transforms.survey.evidence import repeated
from railcliques.transforms.survey.passages import as_evidence

_CALLS = ("last_call", "next_call")


def wrong_ways(
    traffics: Sequence[Traffic], passages: pl.DataFrame, pairs: pl.DataFrame
) -> pl.DataFrame:
    """The pairs that show a leg, from `low` to `high`, to have a line of its own."""
    legs = passages.select(low=pl.min_horizontal(_CALLS), high=pl.max_horizontal(_CALLS))
    doubted = {
        leg
        for ways in (traffic.network.ways for traffic in traffics)
        for leg in ways.legs - ways.firm
        if len(way := ways.of(*leg)) > 2 and not fits(way, ways.evidence.fastest_ms)
    }
    beside = as_evidence(pairs.filter("is_beside"), passages)
    one, other = legs[beside["row"]], legs[beside["other_row"]]
    differ = (one["low"] != other["low"]) | (one["high"] != other["high"])
    both = pl.concat(beside.hstack(own).filter(differ) for own in (one, other))
    both = both.join(pl.DataFrame(sorted(doubted), legs.schema, orient="row"), on=legs.columns)
    return both.join(repeated(both, legs.columns), on=legs.columns)
