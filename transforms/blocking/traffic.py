"""The traffic of the chosen days: journeys, their visits and links, and who else can meet them."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.frames import codes_for
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.links.couplings import WINGS, as_orders, coupled_spots, wing_couplings
from railcliques.transforms.links.planned import CUT_LINKS, link_visits, not_held, resolve_links
from railcliques.transforms.network.laying import lay_journeys, legs_of, of_train
from railcliques.transforms.network.mapping import Network, map_network
from railcliques.transforms.timetable.days import calls_of, place_on_days, refuse_twins
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import COUPLED, Schedule, TripCalls, shortest_names
from railcliques.transforms.timetable.span import mark_journeys
from railcliques.transforms.timetable.visits import as_visits, with_visit_values

_START, _END = pl.col("start_ms"), pl.col("end_ms")


@dataclass(frozen=True)
class Traffic:
    """Its trains and places are integer codes, as a `pl.Enum`, until they are published."""

    source: str
    clock: Clock
    network: Network
    journeys: shapes.KeptJourneys
    calls: shapes.Calls
    places: shapes.Places
    """Also those that trains only pass on these days."""
    visits: shapes.Visits
    """Those of `journeys` (`is_kept`), and of the journeys around them that links may lead to."""
    links: shapes.VisitLinks
    coupled_spots: shapes.CoupledSpots
    rejected: shapes.Rejected


def traffic_of(
    schedules: Sequence[Schedule],
    infrastructure: Infrastructure,
    settings: Settings,
    remarks: Remarks,
) -> Traffic:
    """Links are found among more journeys than are kept, and so whatever days are chosen."""
    margin_ms = infrastructure.widest_margin_ms(settings)
    trip_calls = TripCalls(schedules)
    network = map_network(trip_calls, infrastructure)
    placed = [place_on_days(schedule, settings, margin_ms) for schedule in schedules]
    clock = min((each.clock for each in placed), key=lambda clock: clock.time_zone or "")
    trains = codes_for(*(each.journeys["train"] for each in placed))
    by_export = [each.journeys.cast({"train": trains}) for each in placed]
    journeys, calls = pl.concat(by_export), pl.concat(map(calls_of, by_export, schedules))
    declared = pl.Series([*infrastructure.named_places], dtype=pl.String)
    places = codes_for(calls["place"], trip_calls.place_names["place"], declared)
    calls = calls.cast({"place": places})

    visits, visit_of_call = as_visits(calls, infrastructure, settings)
    stated = pl.concat(schedule.links for schedule in schedules)
    stated = stated.cast({"train": trains, "other": trains}, strict=False).drop_nulls(
        ["train", "other"]
    )
    wings = _unstated(wing_couplings(visits, journeys), stated)
    stated = pl.concat([stated, wings])
    links, visits = link_visits(
        as_orders(stated), visits, visit_of_call, journeys, infrastructure, settings
    )

    def meeting_own(in_span: pl.DataFrame) -> pl.Series:
        return meeting_own_journeys(in_span, visits, links, network, infrastructure, settings)

    journeys = mark_journeys(journeys, visits, links, clock, settings, margin_ms, meeting_own)
    links = resolve_links(links, journeys, visits)

    kept = journeys.filter("is_kept")
    is_kept = pl.col("train").is_in(kept["train"].implode())
    calls = calls.filter(is_kept)

    for schedule in schedules:
        own = journeys.filter(is_kept, source=schedule.source)
        refuse_twins(own, schedule.source)
        remarks.add(schedule.remarks)
        if clock.first_date:
            remarks.notes.append(
                f"{schedule.source}: {own['is_own'].sum():,} runs on the service days, and "
                f"{(~own['is_own']).sum():,} of other days that can meet one of them."
            )
    if settings.infer_links is not None:
        inferred = links["is_inferred"].sum()
        remarks.notes.append(
            f"{inferred:,}" + naming(" turns, joins and divides were inferred ({infer_links}).")
        )
    remarks.leave_out(
        len(journeys.filter("is_own", ~pl.col("is_kept"))),
        "runs that repeat an earlier day's in the period",
    )
    remarks.leave_out(wings.filter(is_kept).select("train", "other").n_unique(), WINGS)
    if settings.moves_trains:
        what = "trains of other days, whose shifts are checked only against the trains in the run"
        remarks.leave_out(len(kept.filter(~pl.col("is_own"))), what)
    for what, count in not_held(links).items():
        remarks.leave_out(count, what)
    # A link from a neighbouring day to the day beyond matters only if shifts can break it.
    matters = (pl.col("slack_ms") < settings.shift_range_ms) | bool(settings.window)
    remarks.leave_out(len(links.filter("is_cut", ~pl.col("is_own_lap"), matters)), CUT_LINKS)
    return Traffic(
        ", ".join(schedule.source for schedule in schedules),
        clock,
        network,
        kept,
        calls,
        _places(trip_calls, calls, schedules),
        visits.with_columns(is_kept=is_kept),
        links.drop_nulls("slack_ms"),
        coupled_spots(stated, visit_of_call),
        pl.concat(each.rejected for each in placed),
    )


def _unstated(wings: pl.DataFrame, stated: pl.DataFrame) -> pl.DataFrame:
    coupled, ends = stated.filter(tie=COUPLED), ["train", "other"]
    for order in (ends, ends[::-1]):
        wings = wings.join(coupled, left_on=ends, right_on=order, how="anti", maintain_order="left")
    return wings


def _places(trips: TripCalls, calls: pl.DataFrame, schedules: Sequence[Schedule]) -> pl.DataFrame:
    called_at = calls.select("place", "place_name").unique().cast(pl.String)
    positions = pl.concat(schedule.places for schedule in schedules).drop("place_name")
    positions = positions.drop_nulls().sort(pl.all()).unique("place", keep="first")
    named = shortest_names(pl.concat([trips.place_names, called_at]))
    return named.join(positions, on="place", how="left")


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
