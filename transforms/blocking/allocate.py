"""What all timetable formats share: journeys, calls and links → allocations."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.blocking.guests import Closed
from railcliques.transforms.blocking.line import line_holds
from railcliques.transforms.blocking.other_days import resources_of_other_days, roster_of
from railcliques.transforms.blocking.places import platform_holds
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.blocking.traffic import Traffic, traffic_of
from railcliques.transforms.blocking.waiting import Waiting
from railcliques.transforms.candidates.platforms import (
    DEFAULT_CANDIDATES,
    by_assignment,
    platform_changes,
    platform_options,
)
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import column, is_among
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.errors import InputError, counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.links.couplings import coupled_visits, twin_holds
from railcliques.transforms.links.stands import stands_of, tied_to_their_tracks, with_cut_waits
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
    traffic = traffic_of(schedules, infrastructure, settings, remarks, closed)
    visits, links = traffic.visits, traffic.links.filter(~pl.col("is_cut"))
    options = _platform_options(traffic, infrastructure)
    changes = _platform_changes(options, infrastructure, settings, remarks)
    may_wait = settings.waits is not None
    offered = options if may_wait else changes
    # In order, since the holds are numbered as they come.
    other_tracks = offered.select("visit", "track").unique().sort("visit", "track")

    # What each train would hold if it ran alone.
    line = line_holds(traffic, other_tracks, infrastructure, settings, touching, resources, remarks)
    platforms = platform_holds(traffic, other_tracks, infrastructure, settings, resources)
    cut_waits = traffic.links.filter("is_cut", "is_wait")
    platforms, others = (
        with_cut_waits(
            resources.with_names(holds), waits, visits, touching, is_periodic=bool(settings.period)
        )
        for holds, waits in (
            (platforms, cut_waits.filter("is_stand")),
            (pl.concat(line.holds), cut_waits),
        )
    )
    if touching == "allow":
        instants = platforms.filter(pl.col("start_ms") == pl.col("end_ms"))
        remarks.leave_out(instants["visit"].n_unique(), _INSTANTS)
    holds = pl.concat([platforms, others])
    known = resources.table().filter(pl.col("is_assumed").ne_missing(True))["resource"]
    on_known = holds.filter(
        pl.col("resource").is_in(known.cast(holds.schema["resource"]).implode())
    )
    if len(on_known) < len(holds):
        remarks.notes.append(_CAUTION)
    for schedule in schedules:
        report_coverage(traffic, on_known, schedule, settings, remarks)

    # Where a vehicle holds a resource as several trains, the stage `link` shares it out.
    margin_ms = infrastructure.widest_margin_ms(settings)
    plain, linked, pairs = _part_linked(holds, traffic, links, margin_ms)
    side_tables = {
        "journeys": traffic.journeys.with_columns(
            daily_name="name", railway=None, is_guest=~pl.col("is_asked")
        ),
        "trains": traffic.journeys.drop_nulls("number"),
        "calls": traffic.calls,
        "passes": line.passes,
        "places": traffic.places,
        "resources": resources.table(),
        "platform_changes": changes.hstack(visits.select("sequence")[changes["visit"]]),
        "links": links,
        "link_times": _link_times(links, visits, changes),
        "linked_holds": by_assignment(linked, visits, other_tracks, changes),
        "hold_pairs": pairs,
        "two_way_legs": line.two_way_legs,
        "rejected": traffic.rejected,
    }
    if settings.pin:
        side_tables["roster"] = roster_of(schedules)
    if settings.closures:
        side_tables["idle_resources"] = resources_of_other_days(
            schedules, traffic, infrastructure, settings
        )
    if may_wait:
        waiting = Waiting(traffic, options, infrastructure, settings)
        side_tables |= waiting.tables(pl.concat([plain, linked], how="diagonal"), resources.table())
    allocations = by_assignment(plain, visits, other_tracks, changes)
    return Batch.of(traffic.source, allocations, traffic.clock, side_tables, remarks)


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
    return infrastructure, settings.model_copy(update={"headway": headway})


def _platform_options(traffic: Traffic, infrastructure: Infrastructure) -> pl.DataFrame:
    """The platforms that each visit could use. Trains in a stand keep theirs, or would part."""
    groups = {name: place.alternatives for name, place in infrastructure.places.items()}
    tied = pl.concat([tied_to_their_tracks(traffic.links), coupled_visits(traffic.coupled_spots)])
    movable = traffic.visits.filter(
        "is_kept",
        ~pl.col("is_ignored"),
        pl.col("place").is_in(list(groups)),
        pl.col("arrival_ms").is_not_null(),
        ~pl.col("visit").is_in(tied.implode()),
    )
    return platform_options(movable, groups)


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
