"""The traffic of the chosen days: journeys, their visits and links, and who else can meet them."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
from railcliques.transforms.blocking import guests
from railcliques.transforms.blocking.estimates import with_fitting_times
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.frames import codes_for
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.links.copies import find_copies
from railcliques.transforms.links.couplings import WINGS, as_orders, coupled_spots
from railcliques.transforms.links.planned import (
    CUT_LINKS,
    link_visits,
    not_held,
    resolve_couplings,
    resolve_links,
)
from railcliques.transforms.network.laying import lay_journeys, legs_of
from railcliques.transforms.network.mapping import Network, map_network
from railcliques.transforms.timetable.days import (
    OUTSIDE_WINDOW,
    calls_of,
    one_period,
    place_on_days,
    refuse_twins,
)
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import (
    COUPLED,
    Schedule,
    TripCalls,
    link_reach_ms,
    shortest_names,
)
from railcliques.transforms.timetable.visits import as_visits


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
    points: shapes.Points
    """Of `journeys`, with the margins at each."""
    links: shapes.VisitLinks
    coupled_spots: shapes.Couplings
    rejected: shapes.Rejected


def traffic_of(
    schedules: Sequence[Schedule],
    infrastructure: Infrastructure,
    settings: Settings,
    remarks: Remarks,
    closed: guests.Closed | None = None,
) -> Traffic:
    """Links are found among more journeys than are kept, and so whatever days are chosen.

    Without `closed`, as for a survey, no train is kept for the sake of closures or fitted paths.
    """
    margin_ms = infrastructure.widest_margin_ms(settings)
    trip_calls = TripCalls(schedules)
    network = map_network(trip_calls, infrastructure)
    placed = [place_on_days(schedule, settings, margin_ms) for schedule in schedules]
    clock = min((each.clock for each in placed), key=lambda clock: clock.time_zone or "")
    journeys = pl.concat(each.journeys.with_columns(export=n) for n, each in enumerate(placed))
    journeys = guests.asked_for(journeys, settings, clock)
    stated = pl.concat(schedule.links for schedule in schedules)
    span = guests.fitting_span(journeys, settings, clock) if closed else None
    closures = closed(clock) if closed else schemas.CLOSURES.to_frame()
    reach_ms = margin_ms + settings.shift_range_ms + link_reach_ms(settings)
    in_reach = guests.within_reach(journeys, span, closures, reach_ms)
    in_reach |= guests.HAS_NO_OWN_TRAIN
    journeys = journeys.filter(pl.col("is_own") | in_reach | _is_partner(journeys, stated))
    trains = codes_for(journeys["train"])
    journeys = journeys.cast({"train": trains})
    calls = pl.concat(calls_of(journeys.filter(export=n), each) for n, each in enumerate(schedules))
    declared = pl.Series([*infrastructure.named_places], dtype=pl.String)
    places = codes_for(calls["place"], trip_calls.place_names["place"], declared)
    calls = calls.cast({"place": places})

    visits, visit_of_call = as_visits(calls, infrastructure, settings)
    stated = stated.cast({"train": trains, "other": trains}, strict=False)
    stated = stated.drop_nulls(["train", "other"])
    copies = find_copies(visits, journeys, stated)
    spots = pl.concat([coupled_spots(stated, visit_of_call), copies.spots]).unique()
    wings = _unstated(copies.links, stated)
    stated = pl.concat([stated, wings])
    links, visits = link_visits(
        as_orders(stated), visits, visit_of_call, journeys, infrastructure, settings
    )

    everyone = visits.with_columns(is_kept=True)
    points = lay_journeys(everyone, legs_of(everyone, network, None))
    points = points.with_columns(*infrastructure.margins(settings), is_given=False)
    points = with_fitting_times(points, spots, network, infrastructure, settings)
    if settings.period:
        journeys = one_period(journeys, visits, clock, settings)
    else:
        sections = section_segments(network, points, has_headway=False)
        stays = guests.stays_of(points, links, sections["section", "place", "to_place"])
        journeys = guests.with_guests(journeys, stays, links, span, closures, settings, margin_ms)
        journeys = journeys.with_columns(is_present="is_kept")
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
            f"{inferred:,} turns, joins and divides were inferred (--infer-links)."
        )
    what = "runs that repeat an earlier day's in the period" if settings.period else OUTSIDE_WINDOW
    remarks.leave_out(len(journeys.filter("is_own", ~pl.col("is_kept"))), what)
    remarks.leave_out(wings.filter(is_kept).select("train", "other").n_unique(), WINGS)
    for what, count in not_held(links).items():
        remarks.leave_out(count, what)
    if settings.period:  # otherwise, a link that is cut cannot be broken
        matters = (pl.col("slack_ms") < settings.shift_range_ms) | bool(settings.window)
        remarks.leave_out(len(links.filter("is_cut", ~pl.col("is_own_lap"), matters)), CUT_LINKS)
    return Traffic(
        ", ".join(schedule.source for schedule in schedules),
        clock,
        network,
        kept,
        calls,
        infrastructure.with_own_places(_places(trip_calls, calls, schedules)),
        visits.with_columns(is_kept=is_kept),
        points.filter(is_kept),
        links.drop_nulls("slack_ms"),
        resolve_couplings(spots, journeys, visits),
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


def _is_partner(journeys: pl.DataFrame, links: pl.DataFrame) -> pl.Expr:
    """Whether a journey is linked with one of the service days, however long the wait."""
    own = journeys.filter("is_own")["train"].implode()
    links = links.filter(pl.any_horizontal(pl.col("train", "other").is_in(own)))
    return pl.col("train").is_in(pl.concat([links["train"], links["other"]]).implode())
