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

_ENDS = ("visit", "other_visit")
_WAY = ["place", "from_place", "line_in", "to_place", "line_out"]


def tracks_on_offer(
    traffic: Traffic, infrastructure: Infrastructure, *, may_wait: bool
) -> shapes.PlatformOptions:
    """Only a search takes those that are not `is_declared`. That includes all of a turn's."""
    groups = {name: place.alternatives for name, place in infrastructure.places.items()}
    tied = tied_to_their_tracks(traffic.links)
    fixed = pl.concat([immovable(traffic.links), coupled_visits(traffic.coupled_spots)])
    movable = traffic.visits.filter(
        "is_kept",
        ~pl.col("is_ignored"),
        pl.col("place").is_in(list(groups)) | may_wait,
        pl.col("arrival_ms").is_not_null(),
        ~pl.col("visit").is_in(fixed.implode()),
    )
    shown = _shown(traffic, infrastructure) if may_wait else None
    is_alone = ~pl.col("visit").is_in(tied.implode())
    return platform_options(movable, groups, shown).with_columns(pl.col("is_declared") & is_alone)


def immovable(links: shapes.VisitLinks) -> pl.Series:
    """The visits that are tied to their tracks, but for those of turns that can move as a whole."""
    tied, turns = tied_to_their_tracks(links), _plain_turns(links)
    return tied.filter(~tied.is_in(pl.concat(turns[end] for end in _ENDS).implode()))


def _plain_turns(links: shapes.VisitLinks) -> shapes.VisitLinks:
    """Those on one platform between two trains of the run, which wait there for no third."""
    waits = links.filter("is_wait")
    ends = pl.concat(waits[end] for end in _ENDS)
    is_only_wait = pl.all_horizontal(pl.col(_ENDS).is_in(ends.filter(ends.is_unique()).implode()))
    has_two_trains = ~pl.col("is_cut") & (pl.col("train") != pl.col("other_train"))
    return waits.filter(is_only_wait, has_two_trains, "is_stand", kind="turn")


def for_the_search(
    options: shapes.PlatformOptions, links: shapes.VisitLinks
) -> shapes.PlatformOptions:
    """Where a vehicle waits, its trains keep their platforms, or both take the same new one."""
    waits, key = links.filter("is_wait"), ["visit", "track"]
    for_both = (
        _plain_turns(links)
        .select("visit", "other_visit")
        .join(options[key], "visit")
        .join(options[key], left_on=["other_visit", "track"], right_on=key)
    )
    shared = pl.concat(for_both.select(pl.struct(visit=end, track="track")) for end in _ENDS)
    is_waiting = pl.col("visit").is_in(pl.concat(waits[end] for end in _ENDS).implode())
    return options.filter(~is_waiting | pl.struct(key).is_in(shared.to_series().implode()))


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
