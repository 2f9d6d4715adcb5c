"""Which journeys of other days can meet one of the days that were asked for."""

import polars as pl
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.laying import lay_journeys, legs_of, of_train
from railcliques.transforms.network.mapping import Network
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.visits import with_visit_values

_START, _END = pl.col("start_ms"), pl.col("end_ms")


def meeting_own_journeys(
    journeys: pl.DataFrame,
    visits: pl.DataFrame,
    links: pl.DataFrame,
    network: Network,
    infrastructure: Infrastructure,
    settings: Settings,
) -> pl.Series:
    """Of the kept `journeys`, those that come near an own one, where both may hold something."""
    reach_ms = infrastructure.widest_margin_ms(settings) + settings.shift_range_ms
    spans = journeys.filter("is_kept").select(
        "train", "is_own", where=0, start_ms="first_ms", end_ms="last_ms"
    )
    others = spans.filter(~pl.col("is_own")).drop_nulls()
    own = _meeting(spans.filter("is_own").drop_nulls(), _reaching(others), reach_ms)
    if own.is_empty():
        return own["train"]
    visits = _with_waits(visits, links).with_columns(is_kept=True)
    is_two_way = settings.moves_trains or settings.forbid_new_meets
    is_two_way |= journeys["lines_are_tracks"].any()

    is_own = pl.col("train").is_in(own["train"].implode())
    visits = visits.filter(is_own | pl.col("train").is_in(others["train"].implode()))
    points = lay_journeys(visits, legs_of(visits, network, None))
    stays = _stays(points, visits, network, infrastructure, settings, is_two_way=is_two_way)
    return _meeting(stays.filter(~is_own), _reaching(stays.filter(is_own)), reach_ms)["train"]


def _with_waits(visits: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """A train is at its last place until its vehicle goes on, and at its first since it came."""
    waits = links.filter("is_wait")
    until = waits.filter("is_last").group_by("visit")
    since = waits.filter("other_is_first").group_by(visit="other_visit")
    for times in (
        until.agg(departure_ms=pl.max_horizontal("departure_ms", "other_departure_ms").max()),
        since.agg(arrival_ms=pl.min_horizontal("arrival_ms", "other_arrival_ms").min()),
    ):
        visits = with_visit_values(visits, times)
    return visits


def _stays(
    points: pl.DataFrame,
    visits: pl.DataFrame,
    network: Network,
    infrastructure: Infrastructure,
    settings: Settings,
    *,
    is_two_way: bool,
) -> pl.DataFrame:
    """When each `train` is `where`, by a hash: at a place, on a segment, or in a section."""
    segments = points.select(
        "train", "place", "to_place", start_ms="arrival_ms", end_ms=of_train("departure_ms", 1)
    )
    sections = section_segments(network, points, has_headway=False)["section", "place", "to_place"]
    ends = ("place", "to_place")
    segment = pl.struct(low=pl.min_horizontal(ends), high=pl.max_horizontal(ends))
    at_places = pl.concat(
        rows.select("train", "place", start_ms="arrival_ms", end_ms="departure_ms")
        for rows in (
            visits.drop_nulls("track"),
            points.filter(pl.col("place").is_in(list(infrastructure.places))),
        )
    )
    kinds = [(at_places, pl.col("place")), (segments.join(sections, on=ends), pl.col("section"))]
    if is_two_way or settings.headway or infrastructure.segments:
        kinds.append((segments.drop_nulls(), segment if is_two_way else pl.struct(ends)))
    return pl.concat(
        rows.select("train", _START, _END, where=key.hash()).drop_nulls() for rows, key in kinds
    )


def _reaching(spans: pl.DataFrame) -> pl.DataFrame:
    """In order of start, each with the latest end so far in its place."""
    return spans.sort("start_ms").select(
        "where", since_ms=_START, until_ms=_END.cum_max().over("where")
    )


def _meeting(spans: pl.DataFrame, reaching: pl.DataFrame, reach_ms: int) -> pl.DataFrame:
    return (
        spans.with_columns(since_ms=_END + reach_ms)
        .sort("since_ms")
        .join_asof(reaching, on="since_ms", by="where", check_sortedness=False)
        .filter(pl.col("until_ms") >= _START - reach_ms)
    )
