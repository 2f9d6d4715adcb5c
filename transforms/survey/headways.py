"""How closely trains follow each other on a track or at a platform, and which hold two."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.estimates import SIDE_BY_SIDE_MS
from railcliques.transforms.blocking.evidence import (
    repeated,
    workings_of,
)
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.links.stands import tied_together
from railcliques.transforms.survey.passages import SEGMENT, as_evidence, confirmed
from railcliques.transforms.timetable.events import visit_at
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.segment_rules import OTHER_WAY

LONGEST_CHOSEN_MS = 3 * UNIT_MS["m"]
_STEP_MS = 30_000
_ONE_IN = 100
"""By chance, about one pair in ten of those that are near each other would be side by side."""
_PLATFORM = ["place", "track"]
_GAP = pl.col("gap_ms")


def usual_headway_ms(passages: pl.DataFrame) -> int:
    """The gap that 19 trains in 20 keep to the one before, in half minutes from 1 to 3."""
    gaps = passages.select(pl.col("leaves_ms").diff().over("segment")).to_series()
    gap_ms = gaps.filter(gaps >= SIDE_BY_SIDE_MS).quantile(0.05, "lower") or LONGEST_CHOSEN_MS
    return min(int(gap_ms) // _STEP_MS * _STEP_MS, LONGEST_CHOSEN_MS)


def following_closely(in_line: pl.DataFrame) -> pl.DataFrame:
    """Of the close pairs on one track, those that others on their piece or stretch confirm."""
    pairs = in_line.filter(~pl.col("is_beside")).with_row_index("close")
    on_piece = confirmed(pairs, "piece")
    lone = pairs.join(on_piece, on="close", how="anti", maintain_order="left")
    return pl.concat([on_piece, confirmed(lone, "stretch")])


def with_headways(passages: pl.DataFrame, following: pl.DataFrame) -> pl.DataFrame:
    """Each segment with the least gap of the trains `following` there, in either direction."""
    seconds = pl.col("gap_ms").min() // UNIT_MS["s"]
    least = following.group_by("piece").agg(headway_ms=seconds * UNIT_MS["s"])
    segments = passages.select("segment", "piece", *SEGMENT).unique(maintain_order=True)
    return segments.join(least, on="piece", how="left", maintain_order="left")


def keeping_clear(passages: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The pairs that are apart, but stop at an `end` where such trains avoid each other.

    Parallel tracks often fan out from one. A pair that is side by side even there `is_clash`.
    """
    apart, found = pairs.filter("is_apart"), []
    is_back = pl.col("place") > pl.col("to_place")  # traits are turned
    for end, time, trait in (
        ("departure", "leaves_ms", "stops_at_start"),
        ("arrival", "arrives_ms", "stops_at_end"),
    ):
        stops = pl.when(is_back).then(OTHER_WAY[trait]).otherwise(trait) == "true"
        at_ms = passages.select(pl.when(stops).then(time)).to_series()
        is_clash = (at_ms[apart["row"]] - at_ms[apart["other_row"]]).abs() < SIDE_BY_SIDE_MS
        found.append(apart.with_columns(end=pl.lit(end), is_clash=is_clash).drop_nulls("is_clash"))
    is_rare = _ONE_IN * (pl.col("is_clash").sum() + 1) <= pl.len()
    return as_evidence(pl.concat(found).filter(is_rare.over("segment", "end")), passages)


class Stations(NamedTuple):
    """Two vehicles in a row on a `track` of a `place`, closer than the margins allow."""

    sharing: pl.DataFrame
    """They show that it holds two trains."""
    following: pl.DataFrame
    """They show that the place's margins are shorter."""
    unexplained: pl.DataFrame


def survey_stations(
    traffics: Sequence[Traffic], declared: Infrastructure, least_gap_ms: int
) -> Stations:
    def is_declared(*keys: str) -> pl.Expr:
        places = declared.places.items()
        return pl.col("place").is_in(
            [name for name, own in places if own.model_fields_set & {*keys}]
        )

    close = pl.concat(decoded(_successions(traffic, least_gap_ms)) for traffic in traffics)
    overlapping = close.filter(_GAP < 0, ~is_declared("holds_two"))
    roomy = repeated(overlapping, _PLATFORM).rows()
    roomy += [(name, track) for name, place in declared.places.items() for track in place.holds_two]
    shared = pl.DataFrame(roomy, dict.fromkeys(_PLATFORM, pl.String), orient="row")
    in_turn = close.join(shared, on=_PLATFORM, how="anti", maintain_order="left")
    following = confirmed(in_turn.filter(_GAP >= 0, ~is_declared("setup", "release")), "place")
    least = following.group_by("place").agg(least_ms=_GAP.min())
    is_too_close = (pl.col("least_ms") > _GAP).fill_null(True)
    unexplained = in_turn.join(least, on="place", how="left").filter(is_too_close)
    return Stations(overlapping.join(shared, on=_PLATFORM), following, unexplained)


def _successions(traffic: Traffic, least_gap_ms: int) -> pl.DataFrame:
    coupled = traffic.coupled_spots.select(
        visit=visit_at(pl.col("spot")), other_visit=visit_at(pl.col("other_spot"))
    )
    stands = traffic.links.filter("is_stand").select("visit", "other_visit")
    ties = pl.concat([stands, coupled.drop_nulls()]).with_columns(offset_ms=0)
    stays = (
        traffic.visits.filter("is_kept", ~pl.col("is_ignored"))
        .drop_nulls(["track", "arrival_ms"])
        .join(tied_together(ties), left_on="visit", right_on="member", how="left")
        .join(workings_of(traffic), on="train")
        .sort("arrival_ms", "visit")
        .group_by(*_PLATFORM, pl.coalesce("group", "visit"), maintain_order=True)
        .agg(
            pl.col("train", "number", "working", "arrival_ms", "setup_ms", "release_ms").first(),
            pl.col("departure_ms").max(),
        )
    )
    # Each is measured against the one before it that leaves last.
    leaves_last = pl.when(pl.col("departure_ms") == pl.col("departure_ms").cum_max())
    before = {
        f"other_{name}": leaves_last.then(name).forward_fill().shift().over(_PLATFORM)
        for name in ("train", "number", "working", "departure_ms")
    }
    gap_ms = pl.col("arrival_ms") - pl.col("other_departure_ms") - least_gap_ms
    return (
        stays.with_columns(**before)
        .with_columns(gap_ms=gap_ms, leaves_ms="arrival_ms")
        .filter(pl.col("setup_ms") + pl.col("release_ms") > _GAP)
        .filter(pl.col("train") != pl.col("other_train"))
    )
