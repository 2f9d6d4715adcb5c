"""Keeping trains that follow each other apart, and in their order."""

from collections import Counter

import polars as pl
from railcliques.transforms.blocking.holds import apart_from, as_holds
from railcliques.transforms.blocking.parallel import Parallel
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.steps import visit_at, visit_before

_HEADWAY = pl.col("headway_ms")
_RUNNING = pl.col("to_arrival_ms") - pl.col("departure_ms")
_TRACK = ["origin", "destination", "place", "to_place", "line", "line_track"]
_WAY = {"place": "origin", "other_place": "destination", "via": "headway_via"}
_WAY |= {"line": "line", "track": "line_track"}


def headway_holds(
    segments: pl.DataFrame,
    in_section: pl.DataFrame,
    termini: pl.Series,
    parallel: Parallel,
    settings: Settings,
    resources: Resources,
    left_out: Counter[str],
) -> pl.DataFrame:
    """A section's own headway, or several blocks, stand in for `--headway` on all its segments.

    `termini` are those that hide layovers.
    """
    ruled = in_section.filter(_HEADWAY.is_not_null() | (pl.col("blocks") > 1))
    plain = apart_from(segments, ruled).with_columns(
        origin="place",
        destination="to_place",
        headway_via=pl.lit(None, pl.String),
        headway_ms=pl.lit(None, pl.Int64),
    )
    ends = pl.concat(
        frame.select(*segments.columns, "origin", "destination", "headway_via", "headway_ms")
        for frame in (in_section.drop_nulls("headway_ms"), plain)
    )
    default_ms = pl.lit(settings.headway and to_ms(settings.headway), pl.Int64)
    ends = parallel.on_tracks(ends, left_out)
    ends = ends.with_columns(pl.coalesce(_HEADWAY, "own_headway_ms", default_ms))
    ends = ends.drop_nulls("headway_ms")
    is_single = pl.col("point").is_in(in_section.filter("single_track")["point"].implode())
    halts = _at_plain_halts(in_section)
    # Single track is one track, by whatever name.
    ends = ends.drop("visit", "track").with_columns(
        pl.when(~is_single).then(pl.col("line", "line_track", "state")).name.keep()
    )
    undeclared = ends.filter("is_undeclared")
    _count_overtaking(undeclared, left_out)
    timed = apart_from(ends, _with_layovers(undeclared, termini, left_out))

    is_inside = pl.col("place") != pl.col("origin")
    entries = resources.named(
        ends, "entry", **_WAY, at_place=pl.when(is_inside).then("place")
    ).with_columns(start_ms="departure_ms", end_ms=pl.col("departure_ms") + _HEADWAY)
    # On plain line, no train gets past one that stands at a halt, nor past its waiting vehicle.
    is_at_halt = pl.col("point").is_in(halts.filter("arrives")["point"].implode())
    exits = ends.with_columns(
        at_place=pl.when(pl.col("to_place") != pl.col("destination")).then("to_place"),
        start_ms="to_arrival_ms",
        end_ms=pl.max_horizontal(
            pl.col("to_arrival_ms") + _HEADWAY, pl.when(is_at_halt).then("to_departure_ms")
        ),
        stands_at=pl.when(is_at_halt).then(visit_at(pl.col("to_step"))),
        least_ms=pl.when(is_at_halt).then(_HEADWAY),
    )
    # A train that starts at the halt holds what an arriving one would.
    starts = halts.filter(~pl.col("arrives")).select("point", "behind")
    starting = ends.join(starts, on="point").with_columns(
        origin=pl.when(is_inside).then("origin").otherwise("behind"),
        destination=pl.when(is_inside).then("destination").otherwise("place"),
        headway_via=pl.when(is_inside).then("headway_via"),
        at_place=pl.when(is_inside).then("place"),
        start_ms="arrival_ms",
        end_ms="departure_ms",
        stands_at=visit_before(pl.col("step")),
        least_ms=pl.lit(None, pl.Int64),
    )
    exits = pl.concat([exits, starting.select(exits.columns)])
    exits = resources.named(exits, "exit", **_WAY, at_place="at_place")
    midway = resources.named(
        _against_overtaking(timed), "midway", **_WAY, at_place="at_place", part="part"
    )
    return pl.concat(map(as_holds, (entries, exits, midway)))


def _against_overtaking(segments: pl.DataFrame) -> pl.DataFrame:
    """Points in between, where running times differ so much that a train could get past another.

    To overtake unseen, it would have to gain two headways from one point to the next.
    """
    spread_ms = (_RUNNING.max() - _RUNNING.min()).over(_TRACK)
    parts = spread_ms // (2 * _HEADWAY - 2).clip(1000) + 1  # less what rounding can take
    at_ms = pl.col("departure_ms") + _RUNNING * pl.col("part") // pl.col("parts")
    is_whole = (pl.col("place") == pl.col("origin")) & (pl.col("to_place") == pl.col("destination"))
    return (
        segments.with_columns(parts=parts)
        .filter(pl.col("parts") > 1)
        .with_columns(part=pl.int_ranges(1, "parts"))
        .explode("part")
        .with_columns(
            at_place=pl.when(~is_whole).then("place"),
            start_ms=at_ms,
            end_ms=at_ms + _HEADWAY,
        )
    )


def _with_layovers(
    segments: pl.DataFrame, termini: pl.Series, left_out: Counter[str]
) -> pl.DataFrame:
    """Slow last segments to a place where trains turn round in no time: a layover hides in them.

    Such a train is at the platform long before its stated arrival, so nothing overtakes it.
    """
    is_slow = _RUNNING - _RUNNING.min().over(_TRACK) >= 2 * _HEADWAY
    to_terminus = segments.filter(pl.col("to_place").is_in(termini.implode()))
    hiding = to_terminus.filter(is_slow, "is_last_leg")
    what = "last legs whose time includes the layover, where trains may overtake"
    left_out[what] += hiding["point"].n_unique()
    return hiding


def _at_plain_halts(in_section: pl.DataFrame) -> pl.DataFrame:
    """Each segment (`point`) that `arrives` at a plain halt, or with which a train starts there.

    That is a place inside a section, on single track or with at most one track in this direction.
    """
    keys = ("point", "section", "is_forward", "line", "single_track", "behind")
    arriving = in_section.filter(pl.col("to_place") != pl.col("destination")).select(
        *keys, place="to_place", track="to_track", arrives=True
    )
    starting = in_section.filter(
        pl.col("place") != pl.col("origin"), pl.col("from_place").is_null()
    ).select(*keys, "place", "track", arrives=False)
    tracks = pl.col("track").drop_nulls().n_unique().over("section", "place", "is_forward", "line")
    return pl.concat([arriving, starting]).filter((tracks <= 1) | pl.col("single_track"))


def _count_overtaking(segments: pl.DataFrame, left_out: Counter[str]) -> None:
    """Where nothing is declared, a place may have a loop or not."""
    is_long = pl.col("to_departure_ms") - pl.col("to_arrival_ms") >= 2 * _HEADWAY
    has_trackless_train = pl.col("to_track").is_null().any().over(_TRACK)
    stops = segments.filter(is_long, has_trackless_train)
    what = "long stops at which a train without a known track may overtake"
    left_out[what] += stops["point"].n_unique()
