"""The traffic of the chosen days: journeys, their visits, and the links between them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl
from railcliques.transforms.blocking.other_days import meeting_own_journeys
from railcliques.transforms.core import shapes
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.threads import in_threads
from railcliques.transforms.links.couplings import as_orders, coupled_steps
from railcliques.transforms.links.cut import CUT_LINKS, resolve_links
from railcliques.transforms.links.planned import link_visits, not_held
from railcliques.transforms.links.wings import WINGS, wing_couplings
from railcliques.transforms.network.mapping import Network, map_network
from railcliques.transforms.timetable.batching import Shelf, in_batches
from railcliques.transforms.timetable.days import place_on_days, refuse_twins
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import COUPLED, Schedule
from railcliques.transforms.timetable.span import mark_journeys
from railcliques.transforms.timetable.trip_calls import TripCalls
from railcliques.transforms.timetable.visits import as_visits


@dataclass(frozen=True)
class Traffic:
    source: str
    clock: Clock
    trip_calls: TripCalls
    network: Network
    journeys: shapes.KeptJourneys
    calls: Shelf
    """The table `calls`, in batches of trains."""
    place_names: shapes.PlaceNames
    """The distinct pairs of `place` and `place_name` in that table."""
    visits: shapes.Visits
    """Those of `journeys` (`is_kept`), and of the journeys around them that links may lead to."""
    links: shapes.VisitLinks
    coupled_steps: shapes.CoupledSteps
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
    with ThreadPoolExecutor(1) as helper:  # the network does not depend on the days
        mapping = helper.submit(map_network, trip_calls, infrastructure)
        placed = [place_on_days(schedule, settings, margin_ms) for schedule in schedules]
        journeys = pl.concat(each.journeys for each in placed)
        calls = pl.concat(each.calls for each in placed)
        clock = min((each.clock for each in placed), key=lambda clock: clock.time_zone or "")
        visits, visit_of_call = as_visits(calls, infrastructure, settings)
        stated = pl.concat(schedule.links for schedule in schedules)
        wings = _unstated(wing_couplings(visits, journeys), stated)
        stated = pl.concat([stated, wings])
        links, visits = link_visits(
            as_orders(stated), visits, visit_of_call, journeys, infrastructure, settings
        )
        network = mapping.result()

    def meeting_own(in_span: pl.DataFrame) -> pl.Series:
        return meeting_own_journeys(in_span, visits, links, network, infrastructure, settings)

    journeys = mark_journeys(journeys, visits, links, clock, settings, margin_ms, meeting_own)
    links = resolve_links(links, journeys, visits)

    kept = journeys.filter("is_kept")
    is_kept = pl.col("train").is_in(kept["train"].implode())
    batches = in_batches(calls, "train")
    shelf, place_names, call_counts = Shelf(), [], []
    for number, kept_calls in enumerate(in_threads(lambda b: b.filter(is_kept), batches)):
        shelf.put(number, kept_calls)
        place_names.append(kept_calls.select("place", "place_name").unique())
        call_counts.append(kept_calls.group_by("train").len("call_count"))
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
        trip_calls,
        network,
        kept.join(pl.concat(call_counts), on="train", how="left", maintain_order="left"),
        shelf,
        pl.concat(place_names),
        visits.with_columns(is_kept=is_kept),
        links.drop_nulls("slack_ms"),
        coupled_steps(stated, visit_of_call),
        pl.concat(each.rejected for each in placed),
    )


def _unstated(wings: pl.DataFrame, stated: pl.DataFrame) -> pl.DataFrame:
    coupled, ends = stated.filter(tie=COUPLED), ["train", "other"]
    for order in (ends, ends[::-1]):
        wings = wings.join(coupled, left_on=ends, right_on=order, how="anti", maintain_order="left")
    return wings
