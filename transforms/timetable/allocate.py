"""What all timetable formats share: runs, calls and links → allocations."""

from collections.abc import Sequence

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.batch import Batch, Remarks
from railcliques.transforms.candidates.platforms import (
    DEFAULT_CANDIDATES,
    by_assignment,
    platform_changes,
)
from railcliques.transforms.errors import InputError, counted
from railcliques.transforms.settings import Settings
from railcliques.transforms.settings.cliques import Touching
from railcliques.transforms.timetable.couplings import coupled_visits, twin_holds
from railcliques.transforms.timetable.infrastructure import Infrastructure, load_infrastructure
from railcliques.transforms.timetable.line import line_holds
from railcliques.transforms.timetable.platforms import platform_holds
from railcliques.transforms.timetable.schedule import Schedule
from railcliques.transforms.timetable.stands import stands_of, tied_to_their_tracks, with_cut_waits
from railcliques.transforms.timetable.traffic import Traffic, traffic_of
from railcliques.transforms.timetable.vehicles import hold_pairs, number_holds, turning_holds


def calls_to_allocations(
    schedules: Sequence[Schedule], settings: Settings, touching: Touching
) -> Batch:
    """`schedules` are those of one railway, whose trains share track."""
    infrastructure, remarks = load_infrastructure(settings), Remarks()
    if all(schedule.states_its_ways for schedule in schedules):
        infrastructure = infrastructure.model_copy(update={"learn_ways": False})
        remarks.notes.append("The export states each train's way, so no other way was learned.")
    margin_ms = infrastructure.widest_margin_ms(settings)
    traffic = traffic_of(schedules, infrastructure, settings, remarks)
    visits, links = traffic.visits, traffic.links.filter(~pl.col("is_cut"))
    used = visits.filter("is_kept", ~pl.col("is_ignored"))

    # The platforms that each visit could use. Trains in a stand keep theirs, or they would part.
    tied = pl.concat([tied_to_their_tracks(traffic.links), coupled_visits(traffic.coupled_steps)])
    is_tied = pl.col("visit").is_in(tied.implode())
    movable = used.drop_nulls("arrival_ms").filter(~is_tied)
    changes = _platform_changes(movable, infrastructure, settings, remarks)
    other_tracks = changes.select("visit", "track").unique()
    moved = other_tracks.join(visits.drop("track"), on="visit")
    on_tracks = pl.concat([visits.filter(~pl.col("is_ignored")), moved.select(visits.columns)])

    # What each train would hold if it ran alone.
    platforms = with_cut_waits(
        platform_holds(on_tracks),
        traffic.links,
        visits,
        touching,
        is_periodic=bool(settings.period),
    )
    on_line, two_way_legs = line_holds(
        traffic, other_tracks, infrastructure, settings, touching, remarks
    )
    holds = pl.concat([platforms, on_line]).join(traffic.runs, on="train", how="semi")
    for schedule in schedules:
        _count_unseen(traffic, holds, schedule, remarks)

    # Where a vehicle holds a resource as several trains, the stage `link` shares it out.
    holds = number_holds(holds, stands_of(links, visits))
    pairs = hold_pairs(holds, links, twin_holds(holds, traffic.coupled_steps), visits, margin_ms)
    is_paired = pl.col("hold").is_in(pl.concat([pairs["hold"], pairs["other_hold"]]).implode())
    holds = holds.with_columns(
        is_linked=is_paired.any().over("train", "resource"),
        state=pl.when(~pl.col("hold").is_in(turning_holds(holds, pairs).implode())).then("state"),
    )
    held = by_assignment(holds, visits, changes)

    side_tables = {
        "runs": schemas.conform(traffic.runs, schemas.READ_RUNS),
        "calls": traffic.calls,
        "trains": schemas.conform(traffic.runs.drop_nulls("number"), schemas.TRAINS),
        "places": _places(traffic, schedules),
        "links": schemas.conform(links, schemas.READ_LINKS),
        "link_times": _link_times(links, visits, changes),
        "linked_holds": schemas.conform(held.filter("is_linked"), schemas.READ_LINKED_HOLDS),
        "hold_pairs": pairs,
        "two_way_legs": two_way_legs,
        "rejected": traffic.rejected,
    }
    allocations = schemas.conform(held.filter(~pl.col("is_linked")), schemas.READ_ALLOCATIONS)
    return Batch(traffic.source, allocations, traffic.clock, side_tables, remarks)


def _places(traffic: Traffic, schedules: Sequence[Schedule]) -> pl.DataFrame:
    """Also those that trains only pass on these days."""
    named = pl.concat(
        calls.select("place", "place_name").unique()
        for calls in (traffic.trip_calls, traffic.calls)
    )
    positions = (
        pl.concat(schedule.places for schedule in schedules)
        .drop("place_name")
        .drop_nulls()
        .sort(pl.all())
    )
    # A platform's own name is mostly longer than its station's.
    by_length = named.sort(pl.col("place_name").str.len_chars(), "place_name", nulls_last=True)
    return by_length.unique("place", keep="first").join(
        positions.unique("place", keep="first"), on="place", how="left"
    )


def _platform_changes(
    movable: pl.DataFrame, infrastructure: Infrastructure, settings: Settings, remarks: Remarks
) -> pl.DataFrame:
    cap = settings.routes or DEFAULT_CANDIDATES
    groups = {name: place.alternatives for name, place in infrastructure.places.items()}
    changes, capped = platform_changes(movable, groups, infrastructure.platform_change_cost, cap)
    if capped:
        remarks.notes.append(
            f"{counted(capped, 'train')} had more than {cap} platform choices; see --routes."
        )
    return changes


def _link_times(links: pl.DataFrame, visits: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """A change of platform changes no time."""
    linked = visits[pl.concat([links["visit"], links["other_visit"]]).unique()]
    planned = linked.with_columns(assignment=pl.lit(schemas.PLANNED))
    changed = linked.join(changes.select("train", "assignment").unique(), on="train")
    return schemas.conform(pl.concat([planned, changed]), schemas.READ_LINK_TIMES)


def _count_unseen(
    traffic: Traffic, holds: pl.DataFrame, schedule: Schedule, remarks: Remarks
) -> None:
    source, runs = schedule.source, traffic.runs.filter(source=schedule.source)
    is_own = pl.col("train").is_in(runs["train"].implode())
    visits, holds, call_count = (
        traffic.visits.filter(is_own),
        holds.filter(is_own),
        len(traffic.calls.filter(is_own)),
    )
    if not call_count:
        raise InputError(
            f"{source}: its trains of these days call nowhere. Check that the export's stop times "
            "are complete."
        )
    if holds.is_empty():
        raise InputError(
            f"{source}: none of its {call_count:,} calls holds a resource, since the export "
            "identifies no platform track. Pass --headway 2m to keep following trains apart, or "
            f"describe tracks and sections in an --infrastructure file.{schedule.track_hint}"
        )
    used = visits.filter(~pl.col("is_ignored"))
    on_line = holds.filter(~pl.col("is_platform"))
    on_platforms = holds.filter("is_platform")["visit"].unique()
    ends = [on_line["first_step"] // 2, (on_line["last_step"] + 1) // 2]
    holding = pl.concat([on_platforms, *ends]).n_unique()
    remarks.notes.append(
        f"{source}: {holding / len(visits):.1%} of {call_count:,} calls got a resource; "
        f"{len(on_platforms) / len(visits):.1%} a platform track."
    )
    is_stop = pl.col("is_stop")
    for what, rows in {
        "calls at ignored places or tracks": visits.filter("is_ignored"),
        "platforms of stops with no known track": used.filter(is_stop, pl.col("track").is_null()),
        "passing points without a time": used.filter(~is_stop, "is_interpolated"),
        "first or last stops without a time": used.filter(is_stop, pl.col("arrival_ms").is_null()),
        "runs that hold no resource": runs.join(holds, on="train", how="anti"),
    }.items():
        remarks.leave_out(len(rows), what)
