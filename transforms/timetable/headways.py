"""Keeping trains that follow each other apart, and in their order."""

import polars as pl

from railcliques.transforms.batch import Remarks
from railcliques.transforms.durations import to_ms
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.holds import as_holds
from railcliques.transforms.timetable.sections import ON_LINE

_HEADWAY = pl.col("headway_ms")
_RUNNING = pl.col("to_arrival_ms") - pl.col("departure_ms")
_TRACK = ["origin", "destination", "place", "to_place", "line"]


def headway_holds(
    segments: pl.DataFrame, in_section: pl.DataFrame, settings: Settings, remarks: Remarks
) -> pl.DataFrame:
    """A section's own headway, or several blocks, stand in for `--headway` on all its segments."""
    kept_apart = [in_section.drop_nulls("headway_ms")]
    if settings.headway:
        ruled = in_section.filter(_HEADWAY.is_not_null() | (pl.col("blocks") > 1))
        kept_apart.append(
            segments.join(ruled, on="point", how="anti").with_columns(
                origin="place",
                destination="to_place",
                headway_ms=pl.lit(to_ms(settings.headway), pl.Int64),
            )
        )
    ends = pl.concat(
        frame.select(*segments.columns, "origin", "destination", "headway_ms")
        for frame in kept_apart
    )
    ends = ends.drop("visit", "track").with_columns(
        name=pl.format("{} > {}{}", "origin", "destination", ON_LINE),
        is_plain_halt=pl.col("point").is_in(_reaching_plain_halts(in_section).implode()),
    )
    _count_overtaking(ends.join(in_section, on="point", how="anti"), remarks)

    leaving = pl.when(pl.col("place") == pl.col("origin")).then(pl.lit(" entry"))
    reaching = pl.when(pl.col("to_place") == pl.col("destination")).then(pl.lit(" exit"))
    entries = ends.with_columns(
        resource=pl.col("name") + leaving.otherwise(" leaving " + pl.col("place")),
        start_ms="departure_ms",
        end_ms=pl.col("departure_ms") + _HEADWAY,
    )
    # On plain line, no train gets past one that stands at a halt.
    standing_until = pl.when("is_plain_halt").then("to_departure_ms")
    exits = ends.with_columns(
        resource=pl.col("name") + reaching.otherwise(" reaching " + pl.col("to_place")),
        start_ms="to_arrival_ms",
        end_ms=pl.max_horizontal(pl.col("to_arrival_ms") + _HEADWAY, standing_until),
    )
    return pl.concat(map(as_holds, (entries, exits, _against_overtaking(ends))))


def _against_overtaking(segments: pl.DataFrame) -> pl.DataFrame:
    """Points in between, where running times differ so much that a train could get past another.

    To overtake unseen, it would have to gain two headways from one point to the next.
    """
    spread_ms = (_RUNNING.max() - _RUNNING.min()).over(_TRACK)
    parts = spread_ms // (2 * _HEADWAY - 2).clip(1000) + 1  # less what rounding can take
    at_ms = pl.col("departure_ms") + _RUNNING * pl.col("part") // pl.col("parts")
    is_whole = (pl.col("place") == pl.col("origin")) & (pl.col("to_place") == pl.col("destination"))
    after = pl.when(is_whole).then(pl.lit("")).otherwise(" after " + pl.col("place"))
    return (
        segments.with_columns(parts=parts)
        .filter(pl.col("parts") > 1)
        .with_columns(part=pl.int_ranges(1, "parts"))
        .explode("part")
        .with_columns(
            resource=pl.format("{} point {}{}", "name", "part", after),
            start_ms=at_ms,
            end_ms=at_ms + _HEADWAY,
        )
    )


def _reaching_plain_halts(in_section: pl.DataFrame) -> pl.Series:
    """The segments that end inside a section, where this direction shows at most one track."""
    track_count = (
        pl.col("to_track").drop_nulls().n_unique().over("section", "to_place", "is_forward", "line")
    )
    inner = in_section.filter(pl.col("to_place") != pl.col("destination"))
    return inner.filter(track_count <= 1)["point"]


def _count_overtaking(segments: pl.DataFrame, remarks: Remarks) -> None:
    """Where nothing is declared, a place may have a loop or not."""
    is_long = pl.col("to_departure_ms") - pl.col("to_arrival_ms") >= 2 * _HEADWAY
    has_trackless_train = pl.col("to_track").is_null().any().over(_TRACK)
    stops = segments.filter(is_long, has_trackless_train)
    remarks.leave_out(
        stops["point"].n_unique(), "long stops at which a train without a known track may overtake"
    )
