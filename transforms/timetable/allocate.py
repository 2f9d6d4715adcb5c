"""The stage that all timetable formats share: trains and their calls → allocations."""

from collections import Counter
from datetime import timedelta

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.batch import Batch, Remarks
from railcliques.transforms.candidates.platforms import DEFAULT_CANDIDATES, with_alternatives
from railcliques.transforms.durations import to_ms
from railcliques.transforms.errors import InputError, counted, first_few, suggest
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.days import place_on_days
from railcliques.transforms.timetable.infrastructure import Infrastructure, load_infrastructure
from railcliques.transforms.timetable.links import link_calls
from railcliques.transforms.timetable.platforms import platform_holds
from railcliques.transforms.timetable.schedule import Schedule
from railcliques.transforms.timetable.sections import section_holds


def calls_to_allocations(schedule: Schedule, settings: Settings) -> Batch:
    infrastructure = load_infrastructure(settings)
    runs, calls, clock = place_on_days(
        schedule, settings, _widest_margin_ms(infrastructure, settings)
    )
    is_ignored = pl.col("place").is_in(infrastructure.ignore) | pl.col("track").is_in(
        infrastructure.tracks.ignore
    ).fill_null(False)
    used, unlinked, notes = link_calls(calls, runs, schedule.links, settings)
    used = used.filter(~is_ignored).with_columns(infrastructure.margins(settings))

    platforms = platform_holds(used, gap_ms=int(settings.touching == "conflict"))
    sections, idle_sections = section_holds(used, infrastructure, settings)
    cap = settings.routes or DEFAULT_CANDIDATES
    groups = {name: place.alternatives for name, place in infrastructure.places.items()}
    allocations, capped = with_alternatives(
        platforms, sections, groups, infrastructure.platform_change_cost, cap
    )
    if allocations.is_empty():
        raise InputError(
            f"{schedule.source}: none of its {len(calls):,} calls holds a resource, since the "
            "export identifies no platform track. Pass --headway 2m to keep following trains "
            "apart, or describe tracks and sections in an --infrastructure file."
            f"{schedule.track_hint}"
        )

    holding = (
        pl.concat([platforms["call"], sections["call"], sections["to_call"]])
        .drop_nulls()
        .n_unique()
    )
    notes.append(
        f"{schedule.source}: {holding / len(calls):.1%} of {len(calls):,} calls got a resource; "
        f"{len(platforms) / len(calls):.1%} a platform track."
    )
    if capped:
        notes.append(
            f"{counted(capped, 'train')} had more than {cap} platform choices; see --routes."
        )
    left_out = Counter(schedule.remarks.left_out) + unlinked
    left_out["calls at ignored places or tracks"] += len(calls) - len(used)
    left_out["platforms of stops with no known track"] += len(
        used.filter("is_stop", pl.col("track").is_null())
    )
    left_out["passing points without a time"] += len(
        used.filter(~pl.col("is_stop"), "is_interpolated")
    )
    left_out["first or last stops without a time"] += len(
        used.filter("is_stop", pl.col("arrival_ms").is_null())
    )
    left_out["runs that hold no resource"] += len(runs) - allocations["train"].n_unique()
    return Batch(
        schedule.source,
        allocations,
        clock,
        {"runs": schemas.conform(runs, schemas.READ_RUNS), "calls": calls},
        Remarks(
            schedule.remarks.notes + notes,
            schedule.remarks.warnings + _unmatched(infrastructure, schedule, idle_sections),
            left_out,
        ),
    )


def _widest_margin_ms(infrastructure: Infrastructure, settings: Settings) -> int:
    """How far apart two runs can be and still meet."""

    def longest(kind: str, *holders: object) -> timedelta:
        return max(getattr(holder, kind) or timedelta(0) for holder in (settings, *holders))

    places = infrastructure.places.values()
    standing = longest("setup", *places) + longest("release", *places)
    return to_ms(max(standing, longest("headway", *infrastructure.sections)))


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
