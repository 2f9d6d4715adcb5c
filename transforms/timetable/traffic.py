"""The traffic of the chosen days: runs, their visits, and the links between them."""

from dataclasses import dataclass

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.clock import Clock
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.days import place_on_days, refuse_impossible_runs
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.links import link_visits, not_held
from railcliques.transforms.timetable.schedule import Schedule
from railcliques.transforms.timetable.span import mark_runs, resolve_links
from railcliques.transforms.timetable.visits import as_visits


@dataclass(frozen=True)
class Traffic:
    clock: Clock
    runs: pl.DataFrame
    calls: pl.DataFrame
    visits: pl.DataFrame
    """Those of `runs` (`is_kept`), and of the runs around them that links may lead to."""
    links: pl.DataFrame


def traffic_of(schedule: Schedule, infrastructure: Infrastructure, settings: Settings) -> Traffic:
    """Links are found among more runs than are kept, so they do not depend on the days chosen."""
    margin_ms, remarks = infrastructure.widest_margin_ms(settings), schedule.remarks
    runs, calls, clock = place_on_days(schedule, settings, margin_ms)
    visits, visit_of_call = as_visits(calls, infrastructure, settings)
    links, visits = link_visits(
        schedule.links, visits, visit_of_call, runs, infrastructure, settings
    )
    runs = mark_runs(runs, visits, links, clock, settings, margin_ms)
    links = resolve_links(links, runs, visits)

    kept = runs.filter("is_kept")
    is_kept = pl.col("train").is_in(kept["train"].implode())
    calls = calls.filter(is_kept)
    refuse_impossible_runs(runs.filter(is_kept), calls, schedule.source)

    own_count = int(kept["is_own"].sum())
    if clock.first_date:
        remarks.notes.append(
            f"{schedule.source}: {own_count:,} runs on the service days, and "
            f"{len(kept) - own_count:,} of neighbouring days that reach into them."
        )
    if settings.infer_links is not None:
        inferred = links["is_inferred"].sum()
        remarks.notes.append(
            f"{inferred:,} turns, joins and divides were inferred (--infer-links)."
        )
    remarks.leave_out(
        int(runs["is_own"].sum()) - own_count, "runs that repeat an earlier day's in the period"
    )
    for what, count in not_held(links).items():
        remarks.leave_out(count, what)
    can_break = pl.col("slack_ms") < settings.shift_range_ms
    remarks.leave_out(
        len(links.filter("is_cut", ~pl.col("is_own_lap"), can_break)),
        "links with trains outside the run, whose order is not checked",
    )
    return Traffic(
        clock,
        kept,
        schemas.conform(calls, schemas.CALLS),
        visits.with_columns(is_kept=is_kept),
        links.drop_nulls("slack_ms"),
    )
