"""What all timetable formats share: runs, calls and links → allocations."""

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.batch import Batch, Remarks
from railcliques.transforms.candidates.platforms import (
    DEFAULT_CANDIDATES,
    by_assignment,
    platform_changes,
)
from railcliques.transforms.errors import InputError, counted, first_few, suggest
from railcliques.transforms.settings import Settings
from railcliques.transforms.settings.cliques import Touching
from railcliques.transforms.timetable.infrastructure import Infrastructure, load_infrastructure
from railcliques.transforms.timetable.platforms import platform_holds
from railcliques.transforms.timetable.schedule import Schedule
from railcliques.transforms.timetable.sections import section_holds
from railcliques.transforms.timetable.stands import share_with_absent_trains, stands_of
from railcliques.transforms.timetable.traffic import Traffic, traffic_of
from railcliques.transforms.timetable.vehicles import hold_pairs, number_holds


def calls_to_allocations(schedule: Schedule, settings: Settings, touching: Touching) -> Batch:
    infrastructure, remarks = load_infrastructure(settings), schedule.remarks
    margin_ms = infrastructure.widest_margin_ms(settings)
    traffic = traffic_of(schedule, infrastructure, settings)
    visits, links = traffic.visits, traffic.links.filter(~pl.col("is_cut"))
    used = visits.filter("is_kept", ~pl.col("is_ignored"))

    # The platforms that each visit could use. Trains in a stand keep theirs, or they would part.
    in_stands = stands_of(traffic.links, visits)
    movable = used.drop_nulls("arrival_ms").join(in_stands, on="visit", how="anti")
    changes = _platform_changes(movable, infrastructure, settings, remarks)
    moved = changes.select("visit", "track").unique().join(visits.drop("track"), on="visit")
    on_tracks = pl.concat([visits.filter(~pl.col("is_ignored")), moved.select(visits.columns)])

    # What each train would hold if it ran alone.
    platforms = share_with_absent_trains(platform_holds(on_tracks), traffic.links, visits, touching)
    sections, idle_sections = section_holds(used, infrastructure, settings)
    holds = pl.concat([platforms, sections]).join(traffic.runs, on="train", how="semi")
    if holds.is_empty():
        raise InputError(
            f"{schedule.source}: none of its {len(traffic.calls):,} calls holds a resource, since "
            "the export identifies no platform track. Pass --headway 2m to keep following trains "
            "apart, or describe tracks and sections in an --infrastructure file."
            f"{schedule.track_hint}"
        )

    # Where a vehicle holds a resource as several trains, the stage `link` shares it out.
    holds = number_holds(holds, stands_of(links, visits))
    pairs = hold_pairs(holds, links, visits, margin_ms)
    is_paired = pl.col("hold").is_in(pl.concat([pairs["hold"], pairs["other_hold"]]).implode())
    holds = holds.with_columns(is_linked=is_paired.any().over("train", "resource"))
    held = by_assignment(holds, visits, changes)

    _count_unseen(traffic, holds, schedule.source, remarks)
    remarks.warnings += _unmatched(infrastructure, schedule, idle_sections)
    side_tables = {
        "runs": schemas.conform(traffic.runs, schemas.READ_RUNS),
        "calls": traffic.calls,
        "links": schemas.conform(links, schemas.READ_LINKS),
        "link_times": _link_times(links, visits, changes),
        "linked_holds": schemas.conform(held.filter("is_linked"), schemas.READ_LINKED_HOLDS),
        "hold_pairs": pairs,
    }
    allocations = schemas.conform(held.filter(~pl.col("is_linked")), schemas.READ_ALLOCATIONS)
    return Batch(schedule.source, allocations, traffic.clock, side_tables, remarks)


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


def _count_unseen(traffic: Traffic, holds: pl.DataFrame, source: str, remarks: Remarks) -> None:
    visits = traffic.visits.filter("is_kept")
    used = visits.filter(~pl.col("is_ignored"))
    on_line = holds.filter(~pl.col("is_platform"))
    on_platforms = holds.filter("is_platform")["visit"].unique()
    ends = [on_line["first_step"] // 2, (on_line["last_step"] + 1) // 2]
    holding = pl.concat([on_platforms, *ends]).n_unique()
    remarks.notes.append(
        f"{source}: {holding / len(visits):.1%} of {len(traffic.calls):,} calls got a resource; "
        f"{len(on_platforms) / len(visits):.1%} a platform track."
    )
    is_stop = pl.col("is_stop")
    for what, rows in {
        "calls at ignored places or tracks": visits.filter("is_ignored"),
        "platforms of stops with no known track": used.filter(is_stop, pl.col("track").is_null()),
        "passing points without a time": used.filter(~is_stop, "is_interpolated"),
        "first or last stops without a time": used.filter(is_stop, pl.col("arrival_ms").is_null()),
        "runs that hold no resource": traffic.runs.join(holds, on="train", how="anti"),
    }.items():
        remarks.leave_out(len(rows), what)


def _unmatched(infrastructure: Infrastructure, schedule: Schedule, idle: list[str]) -> list[str]:
    """A mistyped place would silently hold nothing."""
    warnings, known = [], set(schedule.calls["place"].unique())
    if unknown := sorted(infrastructure.named_places - known):
        warnings.append(
            f"The infrastructure file names places where no train of {schedule.source} calls: "
            f"{first_few(map(repr, unknown))}.{suggest(unknown[0], known)}"
        )
    if idle:
        warnings.append(f"No train of {schedule.source} runs over {first_few(idle)}.")
    return warnings
