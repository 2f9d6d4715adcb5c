"""How much of a timetable holds a resource, and how much goes unchecked."""

import polars as pl
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import column, is_among
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.events import visit_after, visit_before
from railcliques.transforms.timetable.schedule import Schedule


def report_coverage(
    traffic: Traffic, holds: shapes.Holds, schedule: Schedule, remarks: Remarks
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
    if holding.is_empty():
        raise InputError(
            f"{source}: none of its {call_count:,} calls holds a resource, since the export "
            "identifies no platform track. "
            + naming(
                "Pass {headway:2m} to keep following trains apart, or describe tracks and "
                "sections in an {infrastructure} file."
            )
            + f"{schedule.track_hint}"
        )
    remarks.notes.append(
        f"{source}: {len(holding) / len(visits):.1%} of {call_count:,} calls got a resource; "
        f"{int(visits['has_platform'].sum()) / len(visits):.1%} a platform track."
    )
    is_ignored, is_stop = visits["is_ignored"], visits["is_stop"]
    stops, passes = is_stop & ~is_ignored, ~is_stop & ~is_ignored
    for what, is_counted in {
        "calls at ignored places or tracks": is_ignored,
        "platforms of stops with no known track": stops & ~visits["has_track"],
        "passing points without a time": passes & visits["is_interpolated"],
        "first or last stops without a time": stops & ~visits["has_time"],
        "runs that hold no resource": ~journeys["train"].is_in(holding.unique().implode()),
    }.items():
        remarks.leave_out(int(is_counted.sum()), what)
