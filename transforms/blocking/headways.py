"""Keeping trains that follow each other apart, and in their order."""

import polars as pl
from railcliques.transforms.blocking.parallel import Parallel
from railcliques.transforms.blocking.resources import Resources, apart_from, as_holds
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.timetable.events import (
    ARRIVAL,
    DEPARTURE,
    NEXT_ARRIVAL,
    NEXT_DEPARTURE,
    Moment,
    at_visit,
    call_of,
    lasting,
    visit_at,
)
from railcliques.transforms.timetable.infrastructure import CAUTIOUS_HEADWAY

_HEADWAY = pl.col("headway_ms")
_RUNNING = pl.col("to_arrival_ms") - pl.col("departure_ms")
_TRACK = ["origin", "destination", "place", "to_place", "line", "line_track", "label"]
_UNCHECKED = "passages of trains that are unchecked against their own service, for its many tracks"
_ONE_IN_TEN = 0.1
_WAY = {"place": "origin", "other_place": "destination", "via": "headway_via"}
_WAY |= {"line": "line", "track": "line_track", "label": "label", "is_assumed": "is_assumed"}
_CAUTIOUS_MS = to_ms(CAUTIOUS_HEADWAY)


def headway_holds(
    segments: pl.DataFrame,
    in_section: pl.DataFrame,
    termini: pl.Series,
    parallel: Parallel,
    settings: Settings,
    resources: Resources,
    remarks: Remarks,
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
    ends = parallel.on_tracks(ends)
    known_ms = pl.coalesce(_HEADWAY, "own_headway_ms", default_ms)
    ends = ends.with_columns(
        headway_ms=known_ms.fill_null(_CAUTIOUS_MS) if settings.caution else known_ms,
        is_assumed=known_ms.is_null(),
        label=pl.lit(None, pl.String),
    ).drop_nulls("headway_ms")
    is_single = pl.col("point").is_in(in_section.filter("single_track")["point"].implode())
    halts = _at_plain_halts(in_section)
    # Single track is one track, by whatever name.
    ends = ends.drop("visit", "track").with_columns(
        pl.when(~is_single).then(pl.col("line", "line_track", "state")).name.keep()
    )
    undeclared = ends.filter("is_undeclared")
    if settings.caution:
        ends = pl.concat([ends, *_of_unknown_track(ends)])
    else:
        _count_overtaking(undeclared, remarks)
        remarks.leave_out(ends.drop_nulls("state")["point"].n_unique(), _UNCHECKED)
    timed = apart_from(ends, _with_layovers(undeclared, termini, remarks))

    is_inside = pl.col("place") != pl.col("origin")
    entries = resources.coded(
        ends, "entry", **_WAY, at_place=pl.when(is_inside).then("place")
    ).with_columns(**lasting(DEPARTURE, DEPARTURE + _HEADWAY))
    # On plain line, no train gets past one that stands at a halt, nor past its waiting vehicle.
    is_at_halt = pl.col("point").is_in(halts.filter("arrives")["point"].implode())
    cleared = Moment(
        pl.when(is_at_halt).then(NEXT_DEPARTURE.event).otherwise(NEXT_ARRIVAL.event),
        pl.max_horizontal(
            pl.col("to_arrival_ms") + _HEADWAY, pl.when(is_at_halt).then("to_departure_ms")
        ),
    )
    exits = ends.with_columns(
        at_place=pl.when(pl.col("to_place") != pl.col("destination")).then("to_place"),
        **lasting(NEXT_ARRIVAL, cleared),
        stands_at=pl.when(is_at_halt).then(visit_at(pl.col("to_spot"))),
        least_ms=pl.when(is_at_halt).then(_HEADWAY),
    )
    # A train that starts at the halt holds what an arriving one would.
    starts = halts.filter(~pl.col("arrives")).select("point", "behind")
    starting = ends.join(starts, on="point").with_columns(
        origin=pl.when(is_inside).then("origin").otherwise("behind"),
        destination=pl.when(is_inside).then("destination").otherwise("place"),
        headway_via=pl.when(is_inside).then("headway_via"),
        at_place=pl.when(is_inside).then("place"),
        **lasting(ARRIVAL, DEPARTURE),
        stands_at=call_of(ARRIVAL.event),
        least_ms=pl.lit(None, pl.Int64),
    )
    exits = pl.concat([exits, starting.select(exits.columns)])
    exits = resources.coded(exits, "exit", **_WAY, at_place="at_place")
    midway = resources.coded(
        _against_overtaking(timed), "midway", **_WAY, at_place="at_place", part="part"
    )
    return pl.concat(map(as_holds, (entries, exits, midway)))


def _of_unknown_track(ends: pl.DataFrame) -> list[pl.DataFrame]:
    """For trains that may share a track, though no known resource keeps them apart."""
    no_text, has_line = pl.lit(None, pl.String), pl.col("line").is_not_null()
    assumed = {"headway_ms": _HEADWAY.clip(None, _CAUTIOUS_MS), "is_assumed": pl.lit(True)}
    assumed |= {"line_track": no_text, "state": no_text}
    # A survey left two trains of one service unchecked. That is what their state says.
    unchecked = ends.drop_nulls("state").with_columns(**assumed, label="state")
    # Only one of two trains has a known line.
    passages = ends.with_columns(has_line=has_line.any().over("point"))
    is_mixed = pl.col("has_line").n_unique().over("origin", "destination", "place", "to_place") > 1
    mixed = passages.filter(is_mixed).with_columns(
        **assumed, line=no_text, label=pl.lit("any line")
    )
    mixed = mixed.with_columns(
        state=pl.when("has_line").then(pl.lit("on a line")).otherwise(pl.lit("on none"))
    )
    return [
        rows.unique("point", keep="first", maintain_order=True)[ends.columns]
        for rows in (unchecked, mixed)
    ]


def _against_overtaking(segments: pl.DataFrame) -> pl.DataFrame:
    """Points in between, where running times differ so much that a train could get past another.

    To overtake unseen, it would have to gain two headways from one point to the next.
    """
    spread_ms = (_RUNNING.max() - _RUNNING.min()).over(_TRACK)
    parts = spread_ms // (2 * _HEADWAY - 2).clip(1000) + 1  # less what rounding can take
    passing = DEPARTURE + _RUNNING * pl.col("part") // pl.col("parts")
    is_whole = (pl.col("place") == pl.col("origin")) & (pl.col("to_place") == pl.col("destination"))
    return (
        segments.with_columns(parts=parts)
        .filter(pl.col("parts") > 1)
        .with_columns(part=pl.int_ranges(1, "parts"))
        .explode("part")
        .with_columns(
            at_place=pl.when(~is_whole).then("place"),
            **lasting(passing, passing + _HEADWAY),
        )
    )


def _with_layovers(segments: pl.DataFrame, termini: pl.Series, remarks: Remarks) -> pl.DataFrame:
    """Slow last segments to a place where trains turn round in no time: a layover hides in them.

    Such a train is at the platform long before its stated arrival, so nothing overtakes it.
    """
    is_slow = _RUNNING - _RUNNING.filter(~pl.col("is_given")).min().over(_TRACK) >= 2 * _HEADWAY
    to_terminus = segments.filter(pl.col("to_place").is_in(termini.implode()))
    hiding = to_terminus.filter(is_slow, "is_last_leg")
    what = "last legs whose time includes the layover, where trains may overtake"
    remarks.leave_out(hiding["point"].n_unique(), what)
    return hiding


def _at_plain_halts(in_section: pl.DataFrame) -> pl.DataFrame:
    """Each segment (`point`) that `arrives` at a plain halt, or with which a train starts there.

    That is a place inside a section, on single track or with at most one track in this direction.
    """
    keys = ("point", "section", "is_forward", "line", "single_track", "behind", "is_given")
    arriving = in_section.filter(pl.col("to_place") != pl.col("destination")).select(
        *keys, place="to_place", track="to_track", arrives=True
    )
    starting = in_section.filter(
        pl.col("place") != pl.col("origin"), pl.col("from_place").is_null()
    ).select(*keys, "place", "track", arrives=False)
    planned = pl.col("track").filter(~pl.col("is_given"))
    tracks = planned.drop_nulls().n_unique().over("section", "place", "is_forward", "line")
    return pl.concat([arriving, starting]).filter((tracks <= 1) | pl.col("single_track"))


def _count_overtaking(segments: pl.DataFrame, remarks: Remarks) -> None:
    """Where nothing is declared, a place may have a loop or not."""
    is_long = pl.col("to_departure_ms") - pl.col("to_arrival_ms") >= 2 * _HEADWAY
    has_trackless_train = pl.col("to_track").is_null().any().over(_TRACK)
    stops = segments.filter(is_long, has_trackless_train)
    what = "long stops at which a train without a known track may overtake"
    remarks.leave_out(stops["point"].n_unique(), what)


def mark_last_legs(segments: pl.DataFrame, sections: pl.DataFrame) -> pl.DataFrame:
    """Add `is_undeclared`, and `is_last_leg` for the last such segment of each train."""
    declared = segments.select("point", "place", "to_place").join(sections, ["place", "to_place"])
    is_undeclared = ~pl.col("point").is_in(declared["point"].implode())
    to_spot = pl.when("is_undeclared").then("to_spot")
    return segments.with_columns(is_undeclared=is_undeclared).with_columns(
        is_last_leg=(to_spot == to_spot.max().over("train")).fill_null(False)
    )


def layover_termini(segments: pl.DataFrame, links: pl.DataFrame) -> pl.Series:
    """The places where trains often turn round in no time, by the export's account."""
    turns = links.filter(kind="turn").select(
        "offset_ms", to_spot=at_visit(), next_spot=at_visit("other_visit")
    )
    segments = segments.select(
        "place", "to_place", "spot", "to_spot", "departure_ms", "to_arrival_ms", "is_undeclared"
    ).filter("is_undeclared")
    back = segments.select(next_spot="spot", place="to_place", leaves_ms="departure_ms")
    takes_no_time = pl.col("leaves_ms") + pl.col("offset_ms") == pl.col("to_arrival_ms")
    return (
        segments.join(turns, on="to_spot")
        .join(back, on=["next_spot", "place"])
        .filter(takes_no_time.mean().over("to_place") > _ONE_IN_TEN)["to_place"]
        .unique()
    )
