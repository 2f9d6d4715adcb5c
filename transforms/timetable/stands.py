"""Stands: stays on one platform that the trains of one vehicle share."""

import polars as pl

from railcliques.transforms.linking.handover import hand_over
from railcliques.transforms.settings.cliques import Touching

_PAIR = ("visit", "other_visit")


def stands_of(links: pl.DataFrame, visits: pl.DataFrame) -> pl.DataFrame:
    """`visit`, its `stand`, `handover_ms` and `lap_ms`, in the order in which they take over."""
    shared = links.filter("is_stand")
    back = shared.select(visit="other_visit", other_visit="visit", offset_ms=-pl.col("offset_ms"))
    edges = pl.concat([shared.select(*_PAIR, "offset_ms"), back])
    stands = edges.select(pl.col("visit").unique()).with_columns(
        stand="visit", lap_ms=pl.lit(0, pl.Int64)
    )
    # The lowest visit's number spreads along the links, one step in each round.
    while True:
        offers = edges.join(stands, on="visit").select(
            visit="other_visit", stand="stand", lap_ms=pl.col("lap_ms") + pl.col("offset_ms")
        )
        best = (
            pl.concat([stands, offers])
            .sort("stand", maintain_order=True)
            .unique("visit", keep="first")
        )
        if best["stand"].sum() == stands["stand"].sum():
            break
        stands = best
    handover_ms = pl.when("is_first").then("departure_ms").otherwise("arrival_ms")
    return (
        stands.join(visits, on="visit")
        .with_columns(handover_ms=handover_ms)
        .sort(pl.col("handover_ms") + pl.col("lap_ms"), "is_first", ~pl.col("is_last"), "visit")
        .select("visit", "stand", "handover_ms", "lap_ms")
    )


def share_with_absent_trains(
    holds: pl.DataFrame, links: pl.DataFrame, visits: pl.DataFrame, touching: Touching
) -> pl.DataFrame:
    """Where a stand has a train that is not in the run, the others keep their planned shares."""
    cut = links.filter("is_cut", "is_stand")
    if cut.is_empty():
        return holds
    stands = stands_of(links.filter(pl.col("offset_ms") == 0), visits).with_row_index("hold_id")
    is_cut = pl.col("visit").is_in(cut["visit"].implode()).any().over("stand")
    stands = stands.filter(is_cut).rename({"stand": "stand_id"})
    is_shared = pl.col("is_platform") & pl.col("visit").is_in(stands["visit"].implode())
    shares = hand_over(holds.filter(is_shared).join(stands, on="visit"), touching)
    return pl.concat([holds.filter(~is_shared), shares.select(holds.columns)])
