"""Trains that are one vehicle for a while: turns, joins and divides."""

from collections import Counter

import polars as pl

from railcliques.transforms.durations import to_ms
from railcliques.transforms.settings import Settings

_PAIR = ("call", "other_call")


def link_calls(
    calls: pl.DataFrame, runs: pl.DataFrame, stated: pl.DataFrame, settings: Settings
) -> tuple[pl.DataFrame, Counter[str], list[str]]:
    """Add `stand`, one number for calls that share a stay on a track, and null for the rest.

    Also returns the links that were left out, by reason, and notes.
    """
    calls = calls.with_row_index("call").with_columns(
        is_first=pl.col("train").is_first_distinct(), is_last=pl.col("train").is_last_distinct()
    )
    numbers = calls.select("train", "sequence", "call")
    others = numbers.select(other="train", other_sequence="sequence", other_call="call")
    named = stated.join(numbers, on=["train", "sequence"]).join(
        others, on=["other", "other_sequence"]
    )
    pairs = pl.concat([named.select(_PAIR), _turns_of_vehicles(calls, runs)]).unique().sort(_PAIR)

    one, other = (calls[pairs[side]] for side in _PAIR)
    wait_ms = pl.max_horizontal(
        other["arrival_ms"] - one["departure_ms"], one["arrival_ms"] - other["departure_ms"]
    )
    track = pl.coalesce(one["track"], other["track"])
    why_not = pairs.select(
        pl.when(
            (one["place"] != other["place"]) | (one["track"] != other["track"]).fill_null(False)
        )
        .then(pl.lit("turns and joins that change track, holding nothing in between"))
        .when(wait_ms > to_ms(settings.max_turn))
        .then(pl.lit("turns longer than --max-turn, holding nothing in between"))
    ).to_series()
    pairs = pairs.with_columns(track=track).filter(why_not.is_null(), pl.col("track").is_not_null())
    for side in _PAIR:  # a portion without a platform of its own stands at its partner's
        calls = calls.with_columns(
            pl.col("track").fill_null(
                pl.col("call").replace_strict(
                    *pairs.unique(side, keep="first").select(side, "track"), default=None
                )
            )
        )

    pairs, notes = pairs.select(_PAIR), []
    if settings.infer_links is not None:
        inferred = _inferred_links(calls, runs, pairs, to_ms(settings.infer_links))
        notes.append(f"{len(inferred):,} turns, joins and divides were inferred (--infer-links).")
        pairs = pl.concat([pairs, inferred])
    calls = calls.with_columns(stand=_stands(pairs, len(calls)))
    return calls, Counter(dict(sorted(why_not.drop_nulls().value_counts().rows()))), notes


def _turns_of_vehicles(calls: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    ends = calls.group_by("train").agg(
        first_call=pl.col("call").first(),
        call=pl.col("call").last(),
        first_ms=pl.col("departure_ms").first(),
        last_ms=pl.col("arrival_ms").last(),
    )
    day = ("service_date", "vehicle")
    return (
        ends.join(runs.select("train", *day).drop_nulls("vehicle"), on="train")
        .sort("first_ms", "train")
        .with_columns(pl.col("first_call", "first_ms").shift(-1).over(day).name.prefix("next_"))
        # Workings that overlap cannot be one vehicle, whatever the export says.
        .filter(pl.col("next_first_ms") >= pl.col("last_ms"))
        .select("call", other_call="next_first_call")
    )


def _inferred_links(
    calls: pl.DataFrame, runs: pl.DataFrame, pairs: pl.DataFrame, within_ms: int
) -> pl.DataFrame:
    """A train ends on a track and the next starts from it, or one ends or starts beside another."""
    is_linked = pl.col("call").is_in(pl.concat([pairs[side] for side in _PAIR]).implode())
    time = pl.when("is_first").then("departure_ms").otherwise("arrival_ms")
    following = pl.col("call", "is_first", "is_last", "time", "vehicle", "is_linked").shift(-1)
    turns = pl.col("is_last") & pl.col("next_is_first") & (pl.col("next_time") - time <= within_ms)
    joins_or_divides = (
        ~(pl.col("is_first") | pl.col("is_last"))
        & (pl.col("next_is_first") | pl.col("next_is_last"))
        & (pl.col("next_time") <= pl.col("departure_ms"))
    )
    return (
        calls.drop_nulls(["track", "arrival_ms"])
        .join(runs.select("train", "vehicle"), on="train")
        .with_columns(is_linked=is_linked, time=time)
        .sort("time", "is_first", "train", "call")
        .with_columns(following.over("place", "track").name.prefix("next_"))
        .filter(
            turns | joins_or_divides,
            ~pl.col("is_linked") & ~pl.col("next_is_linked"),
            pl.col("vehicle").is_null() | pl.col("next_vehicle").is_null(),
        )
        .select("call", other_call="next_call")
    )


def _stands(pairs: pl.DataFrame, call_count: int) -> pl.Series:
    if pairs.is_empty():
        return pl.repeat(None, call_count, dtype=pl.Int64, eager=True)
    import igraph  # slow to import

    stand = pl.Series(
        igraph.Graph(n=call_count, edges=pairs.rows()).connected_components().membership
    )
    return pl.select(pl.when(stand.is_duplicated()).then(stand)).to_series()
