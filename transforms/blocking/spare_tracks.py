"""The other platforms that a train could use: as declared, or as the plan shows them."""

import polars as pl
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.candidates.platforms import platform_options
from railcliques.transforms.core import shapes
from railcliques.transforms.links.couplings import coupled_visits
from railcliques.transforms.links.stands import tied_to_their_tracks
from railcliques.transforms.network.laying import of_train
from railcliques.transforms.timetable.infrastructure import Infrastructure

_WAY = ["place", "from_place", "line_in", "to_place", "line_out"]


def tracks_on_offer(
    traffic: Traffic, infrastructure: Infrastructure, *, may_wait: bool
) -> shapes.PlatformOptions:
    """Trains in a stand keep theirs, or would part. Only a search takes undeclared ones."""
    groups = {name: place.alternatives for name, place in infrastructure.places.items()}
    tied = pl.concat([tied_to_their_tracks(traffic.links), coupled_visits(traffic.coupled_spots)])
    movable = traffic.visits.filter(
        "is_kept",
        ~pl.col("is_ignored"),
        pl.col("place").is_in(list(groups)) | may_wait,
        pl.col("arrival_ms").is_not_null(),
        ~pl.col("visit").is_in(tied.implode()),
    )
    return platform_options(movable, groups, _shown(traffic, infrastructure) if may_wait else None)


def _shown(traffic: Traffic, infrastructure: Infrastructure) -> shapes.Table:
    """Each other `track` for a `visit`, on which a train of the plan stops on the same way.

    That is from the same neighbour and line, to the same neighbour and line. A train that starts or
    ends there needs only one of the two. Single track leads both ways.
    """
    declared = [name for name, place in infrastructure.places.items() if place.alternatives]
    # Beside parallel tracks, another platform may mean another of them.
    beside_parallel = [p for s in infrastructure.segments if len(s.tracks) > 1 for p in s.places]
    stops = _with_ways(traffic).filter(
        "is_stop",
        pl.col("track").is_not_null(),
        ~pl.col("place").cast(pl.String).is_in(declared + beside_parallel),
    )
    shown = stops.select(*_WAY, "track", "single_in", "single_out").unique()
    comes_back = pl.col("single_in", "single_out").fill_null(True)
    back = shown.filter(pl.all_horizontal(comes_back)).with_columns(
        from_place="to_place", line_in="line_out", to_place="from_place", line_out="line_in"
    )
    shown = pl.concat([shown, back]).select(*_WAY, "track")
    starting = shown.with_columns(pl.when(False).then(pl.col("from_place", "line_in")).name.keep())
    ending = shown.with_columns(pl.when(False).then(pl.col("to_place", "line_out")).name.keep())
    ways = pl.concat([shown, starting, ending]).unique()
    return (
        stops.select("visit", *_WAY, planned="track")
        .join(ways, _WAY, nulls_equal=True)
        .filter(pl.col("track") != pl.col("planned"))
        .select("visit", "track")
        .sort("visit", "track")
    )


def _with_ways(traffic: Traffic) -> pl.DataFrame:
    """The points, with the lines in and out, and whether each is single track; null at an end."""
    points = traffic.points
    sections = section_segments(traffic.network, points, has_headway=False)
    single = sections.filter("single_track").select(pl.struct("place", "to_place")).to_series()
    leaves = pl.col("to_place").is_not_null()
    is_single = pl.struct("place", "to_place").is_in(single.implode())
    return points.with_columns(
        single_out=pl.when(leaves).then(is_single),
        line_out=pl.when(leaves, ~is_single).then("line"),
    ).with_columns(single_in=of_train("single_out", -1), line_in=of_train("line_out", -1))
