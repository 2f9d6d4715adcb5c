"""How much of a timetable holds a resource, and how much goes unchecked."""

import numpy as np
import polars as pl
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.arrays import column
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.schedule import Schedule
from railcliques.transforms.timetable.steps import visit_after, visit_before


class Coverage:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        # For each visit: whether it holds a platform, and whether a hold of the line ends there.
        self._has_platform = np.zeros(len(traffic.visits), bool)
        self._has_line = np.zeros(len(traffic.visits), bool)

    def add(self, holds: pl.DataFrame) -> None:
        holds = holds.select("is_platform", "visit", "first_step", "last_step")
        self._has_platform[column(holds.filter("is_platform"), "visit")] = True
        on_line = holds.filter(~pl.col("is_platform"))
        ends = on_line.select(visit_before(pl.col("first_step")), visit_after(pl.col("last_step")))
        self._has_line[ends.to_numpy()] = True

    def report(self, schedule: Schedule, remarks: Remarks) -> None:
        """Once all holds are added. Refuses a schedule that holds nothing."""
        source, journeys = schedule.source, self._traffic.journeys.filter(source=schedule.source)
        call_count = journeys["call_count"].sum()
        if not call_count:
            raise InputError(
                f"{source}: its trains of these days call nowhere. Check that the export's stop "
                "times are complete."
            )
        visits = self._traffic.visits.select(
            "train", "is_ignored", "is_stop", "is_interpolated",
            has_track=pl.col("track").is_not_null(),
            has_time=pl.col("arrival_ms").is_not_null(),
            has_platform=self._has_platform,
            has_resource=self._has_platform | self._has_line,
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
