"""What all timetable formats share: journeys, calls and links → allocations."""

from collections.abc import Sequence
from functools import partial

import polars as pl
from railcliques.transforms.blocking.disruptions.disrupted import Disrupted
from railcliques.transforms.blocking.given import GivenRuns
from railcliques.transforms.blocking.guests import Closed
from railcliques.transforms.blocking.line import line_holds
from railcliques.transforms.blocking.other_days import resources_of_other_days, roster_of
from railcliques.transforms.blocking.places import platform_holds
from railcliques.transforms.blocking.proposals import as_named, plans_of, traffic_with_runs
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.blocking.spare_tracks import tracks_on_offer
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.blocking.waiting import Waiting
from railcliques.transforms.candidates.given import with_own_names
from railcliques.transforms.candidates.platforms import (
    DEFAULT_CANDIDATES,
    by_assignment,
    platform_changes,
)
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import column, is_among
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.errors import InputError, counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.links.couplings import coupled_visits, twin_holds
from railcliques.transforms.links.stands import stands_of, with_cut_waits
from railcliques.transforms.links.vehicles import (
    hold_pairs,
    number_holds,
    turning_holds,
    with_merged_states,
)
from railcliques.transforms.timetable.events import visit_after, visit_before
from railcliques.transforms.timetable.infrastructure import Infrastructure, load_infrastructure
from railcliques.transforms.timetable.schedule import Schedule

_CAUTION = (
    "Where the railway is not known, trains may be no closer than planned: see `is_assumed` in "
    "the table `resources`."
)
_INSTANTS = "calls without dwell or margins, unchecked against each other at their platform"


def calls_to_allocations(
    schedules: Sequence[Schedule],
    settings: Settings,
    touching: Touching,
    closed: Closed | None = None,
) -> Batch:
    """`schedules` are those of one railway, whose trains share track."""
    remarks, resources = Remarks(), Resources()
    infrastructure, settings = rules_for(schedules, settings, remarks)
    traffic, runs, settings = traffic_with_runs(
        schedules, infrastructure, settings, remarks, closed
    )
    visits, links = traffic.visits, traffic.links.filter(~pl.col("is_cut"))
    may_wait = settings.waits is not None
    options = tracks_on_offer(traffic, infrastructure, may_wait=may_wait)
    disrupted = None
    if settings.disruptions is not None:
        disrupted = Disrupted(traffic, options, settings, touching, remarks)
        options = disrupted.still_open(options)
    changes = _platform_changes(options.filter("is_declared"), infrastructure, settings, remarks)
    offered = (options if may_wait else changes).select("visit", "track")
    plans, given = plans_of(schedules, traffic), None
    on_line = at_platforms = traffic
    if runs is not None:
        given = GivenRuns(traffic, with_own_names(runs, plans, as_named(changes, plans)))
        offered = pl.concat([offered, given.moved["visit", "track"]])
        on_line, at_platforms = given.beside_the_plans(infrastructure)
    # In order, since the holds are numbered as they come.
    other_tracks = offered.unique().sort("visit", "track")

    # What each train would hold if it ran alone.
    line = line_holds(on_line, other_tracks, infrastructure, settings, touching, resources, remarks)
    platforms = platform_holds(at_platforms, other_tracks, infrastructure, settings, resources)
    others = (each.with_columns(at_platform=False) for each in line.holds)
    holds = resources.with_names(pl.concat([platforms.with_columns(at_platform=True), *others]))
    with_waits = partial(with_cut_waits, traffic.links, visits, touching, bool(settings.period))
    if given:
        of_runs = given.as_if_on_time(with_waits, given.of_runs(holds))
        holds = given.of_plans(holds)
        passes, legs = given.of_plans(line.passes), given.of_plans(line.two_way_legs)
        line = line._replace(passes=passes, two_way_legs=legs)
    holds = with_waits(holds)
    if touching == "allow":
        instants = holds.filter("at_platform", pl.col("start_ms") == pl.col("end_ms"))
        remarks.leave_out(instants["visit"].n_unique(), _INSTANTS)
    known = resources.table().filter(pl.col("is_assumed").ne_missing(True))["resource"]
    on_known = holds.filter(
        pl.col("resource").is_in(known.cast(holds.schema["resource"]).implode())
    )
    if len(on_known) < len(holds):
        remarks.notes.append(_CAUTION)
    for schedule in schedules:
        report_coverage(traffic, on_known, schedule, settings, remarks)

    if disrupted:
        holds = disrupted.with_holds(holds, resources)
        if given:
            of_runs = disrupted.with_holds_of_runs(of_runs, given.visits)

    # Where a vehicle holds a resource as several trains, the stage `link` shares it out.
    margin_ms = infrastructure.widest_margin_ms(settings)
    plain, linked, pairs = _part_linked(
        holds, traffic, disrupted.links(links) if disrupted else links, margin_ms
    )
    side_tables = {
        "journeys": traffic.journeys.with_columns(
            daily_name="name", railway=None, is_guest=~pl.col("is_asked")
        ),
        "trains": traffic.journeys.drop_nulls("number"),
        "calls": traffic.calls,
        "passes": line.passes,
        "places": traffic.places,
        "segments": line.segments,
        "resources": resources.table(),
        "links": links,
        "hold_pairs": pairs,
        "two_way_legs": line.two_way_legs,
        "rejected": traffic.rejected,
    }
    if settings.names_trains:
        side_tables["roster"] = roster_of(schedules)
    if settings.closures:
        side_tables["idle_resources"] = resources_of_other_days(
            schedules, traffic, infrastructure, settings
        )
    if may_wait:
        waiting = Waiting(traffic, options, infrastructure, settings)
        on_steps = [plain, linked, *([disrupted.waived] if disrupted else [])]
        side_tables |= waiting.tables(pl.concat(on_steps, how="diagonal"), resources.table())
    if disrupted:
        side_tables |= disrupted.tables(side_tables)
    of_assignments = {
        "allocations": by_assignment(plain, visits, other_tracks, changes),
        "linked_holds": by_assignment(linked, visits, other_tracks, changes),
        "link_times": _link_times(links, visits, changes),
        "platform_changes": changes.hstack(visits.select("sequence")[changes["visit"]]),
    }
    if given or any(len(schedule.plans) for schedule in schedules):
        of_assignments = {name: as_named(rows, plans) for name, rows in of_assignments.items()}
        of_assignments["costs"] = plans
    if given:
        of_assignments = given.added_to(of_assignments, of_runs, linked)
    allocations = of_assignments.pop("allocations")
    return Batch.of(
        traffic.source, allocations, traffic.clock, side_tables | of_assignments, remarks
    )


def rules_for(
    schedules: Sequence[Schedule], settings: Settings, remarks: Remarks
) -> tuple[Infrastructure, Settings]:
    """The infrastructure file, and the settings with its headway unless they have their own."""
    infrastructure = load_infrastructure(settings)
    if settings.infrastructure and infrastructure.model_dump() == Infrastructure().model_dump():
        remarks.warn(
            "empty_infrastructure",
            f"{settings.infrastructure} declares nothing. Check the path, or let `railcliques "
            "survey` write it.",
        )
    if all(schedule.states_its_ways for schedule in schedules):
        infrastructure = infrastructure.model_copy(update={"learn_ways": False})
        remarks.notes.append("The export states each train's way, so no other way was learned.")
    headway = settings.headway or infrastructure.headway
    return infrastructure, settings.model_copy(
        update={"headway": headway, **_days(schedules, settings)}
    )


def _days(schedules: Sequence[Schedule], settings: Settings) -> dict[str, object]:
    """A table of calls has no calendar to choose from, so without --date all its days are meant."""
    days = pl.concat(schedule.journeys["service_date"] for schedule in schedules).drop_nulls()
    if settings.date or days.is_empty():
        return {}
    first, last = days.sort()[[0, -1]]
    return {"date": first, "days": (last - first).days + 1}


def _platform_changes(
    options: pl.DataFrame, infrastructure: Infrastructure, settings: Settings, remarks: Remarks
) -> pl.DataFrame:
    cap = settings.routes or DEFAULT_CANDIDATES
    changes, capped = platform_changes(options, infrastructure.platform_change_cost, cap)
    if capped:
        remarks.notes.append(
            f"{counted(capped, 'train')} had more than {cap} platform choices; see --routes."
        )
    return changes


def _part_linked(
    holds: pl.DataFrame, traffic: Traffic, links: pl.DataFrame, margin_ms: int
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The holds that are plain allocations; those that are linked, numbered; and their pairs."""
    spots = traffic.coupled_spots
    ends = pl.concat([links["visit"], links["other_visit"], coupled_visits(spots)])
    has_link = pl.col("train").is_in(traffic.visits["train"].gather(ends).implode())
    numbered = number_holds(holds.filter(has_link), stands_of(links, traffic.visits))
    pairs = hold_pairs(numbered, links, twin_holds(numbered, spots), traffic.visits, margin_ms)
    is_paired = is_among(len(numbered), column(pairs, "hold"), column(pairs, "other_hold"))
    is_turning = pl.col("hold").is_in(turning_holds(numbered, pairs).implode())
    numbered = numbered.with_columns(is_linked=is_paired).with_columns(
        is_linked=pl.col("is_linked").any().over("train", "resource"),
        state=pl.when(~is_turning).then("state"),
    )
    numbered = with_merged_states(numbered)
    plain = [holds.filter(~has_link), numbered.filter(~pl.col("is_linked")).select(holds.columns)]
    return pl.concat(plain), numbered.filter("is_linked"), pairs


def _link_times(links: pl.DataFrame, visits: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """A change of platform changes no time."""
    linked = visits[pl.concat([links["visit"], links["other_visit"]]).unique()]
    planned = linked.with_columns(assignment=pl.lit(schemas.PLANNED))
    changed = linked.join(changes.select("train", "assignment").unique(), on="train")
    return pl.concat([planned, changed])


def report_coverage(
    traffic: Traffic, holds: shapes.Holds, schedule: Schedule, settings: Settings, remarks: Remarks
) -> None:
    """Refuses a schedule that holds nothing."""
    source, journeys = schedule.source, traffic.journeys.filter(source=schedule.source)
    call_count = int(traffic.calls["train"].is_in(journeys["train"].implode()).sum())
    if not call_count:
        raise InputError(
            f"{source}: its trains of these days call nowhere. Check that the export's stop "
            "times are complete."
        )
    # For each visit: whether it holds a platform, and whether a hold of the line ends there.
    holds, count = holds["is_platform", "visit", "first_spot", "last_spot"], len(traffic.visits)
    has_platform = is_among(count, column(holds.filter("is_platform"), "visit"))
    ends = holds.filter(~pl.col("is_platform")).select(
        visit_before(pl.col("first_spot")), visit_after(pl.col("last_spot"))
    )
    has_line = is_among(count, ends.to_numpy())
    visits = traffic.visits.select(
        "train", "is_ignored", "is_stop", "is_interpolated",
        has_track=pl.col("track").is_not_null(),
        has_time=pl.col("arrival_ms").is_not_null(),
        has_platform=has_platform,
        has_resource=has_platform | has_line,
    ).filter(pl.col("train").is_in(journeys["train"].implode()))  # fmt: skip
    holding = visits["train"].filter(visits["has_resource"])
    if holding.is_empty() and not settings.caution:
        raise InputError(
            f"{source}: none of its {call_count:,} calls holds a resource, since the export "
            "identifies no platform track. "
            "Pass --headway 2m to keep following trains apart, or describe tracks and "
            "sections in an --infrastructure file." + f"{schedule.track_hint}",
            settings=["headway", "infrastructure"],
        )
    remarks.notes.append(
        f"{source}: {len(holding) / len(visits):.1%} of {call_count:,} calls got a resource; "
        f"{int(visits['has_platform'].sum()) / len(visits):.1%} a platform track."
    )
    is_ignored, is_stop = visits["is_ignored"], visits["is_stop"]
    stops, passes = is_stop & ~is_ignored, ~is_stop & ~is_ignored
    is_holding = journeys["train"].is_in(holding.unique().implode())
    for what, is_counted in {
        "calls at ignored places or tracks": is_ignored,
        "platforms of stops with no known track": stops & ~visits["has_track"],
        "passing points without a time": passes & visits["is_interpolated"],
        "first or last stops without a time": stops & ~visits["has_time"],
        "runs that hold no resource": ~is_holding & (not settings.caution),
    }.items():
        remarks.leave_out(int(is_counted.sum()), what)
