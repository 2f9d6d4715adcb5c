"""Allocations with their names, as they leave a reader or the timetable stage."""

from dataclasses import dataclass, field, replace

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.remarks import Remarks

SIDE_TABLES = {
    "journeys": schemas.READ_JOURNEYS,
    "resources": schemas.NAMED_RESOURCES,
    "idle_resources": schemas.NAMED_RESOURCES,
    "roster": schemas.ROSTER,
    "platform_changes": schemas.READ_PLATFORM_CHANGES,
    "routes": schemas.READ_ROUTES,
    "limits": schemas.READ_LIMITS,
    "calls": schemas.CALLS,
    "passes": schemas.PASSES,
    "trains": schemas.TRAINS,
    "places": schemas.PLACES,
    "segments": schemas.SEGMENTS,
    "links": schemas.READ_LINKS,
    "call_times": schemas.READ_CALL_TIMES,
    "pass_times": schemas.READ_PASS_TIMES,
    "link_times": schemas.READ_LINK_TIMES,
    "linked_holds": schemas.READ_LINKED_HOLDS,
    "hold_pairs": schemas.READ_HOLD_PAIRS,
    "two_way_legs": schemas.TWO_WAY_LEGS,
    "steps": schemas.STEPS,
    "step_holds": schemas.STEP_HOLDS,
    "step_prices": schemas.STEP_PRICES,
    "step_calls": schemas.STEP_CALLS,
    "costs": schemas.READ_COSTS,
    "searched": schemas.READ_SEARCHED,
    "retimed": schemas.schema_of(train=pl.String),  # its assignments differ by more than a shift
    "standing": schemas.schema_of(  # as an earlier run has settled it
        train=pl.String, assignment=pl.String, is_planned=pl.Boolean, unusable_cause=pl.String
    ),
    "start": schemas.READ_SHIFTED,
    "waits": schemas.READ_WAITS,
    "sections": schemas.SECTIONS,
    "instances": schemas.INSTANCES,
    "closures": schemas.CLOSURES,
    "disruptions": schemas.DISRUPTIONS,
    "under_way": schemas.schema_of(train=pl.String),  # these have left, and cannot be dropped
    # For the search, where the steps above are those of any train like these.
    "disrupted_steps": schemas.STEPS,
    "disrupted_step_holds": schemas.STEP_HOLDS,
    "disrupted_step_prices": schemas.STEP_PRICES,
    "disrupted_step_calls": schemas.STEP_CALLS_AND_PASSES,
    "rejected": schemas.REJECTED,
}
"""What a batch may hold beside its allocations."""


@dataclass(frozen=True)
class Batch:
    """Checked rows of one export, few enough to hold in memory."""

    source: str
    allocations: pl.DataFrame
    clock: Clock = field(default_factory=Clock)
    side_tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)

    @classmethod
    def of(
        cls,
        source: str,
        allocations: pl.DataFrame,
        clock: Clock,
        side_tables: dict[str, pl.DataFrame],
        remarks: Remarks,
    ) -> "Batch":
        """From frames that have their schemas' columns among others."""
        allocations = schemas.conform(allocations, schemas.READ_ALLOCATIONS)
        sides = {}
        for name, rows in side_tables.items():
            # Most columns of a step are for some kinds of step only.
            fitted = schemas.padded if SIDE_TABLES[name] is schemas.STEPS else schemas.conform
            sides[name] = fitted(rows, SIDE_TABLES[name])
        return cls(source, allocations, clock, sides, remarks)

    def __post_init__(self) -> None:
        schemas.check(self.allocations, schemas.READ_ALLOCATIONS)
        for name, frame in self.side_tables.items():
            schemas.check(frame, SIDE_TABLES[name])


@dataclass(frozen=True)
class Prefixes:
    """What keeps one export's names apart from the others'."""

    train: str = ""
    resource: str = ""

    def put_on(self, batch: Batch) -> Batch:
        if not (self.train or self.resource):
            return batch
        sides = {name: self._prefixed(frame) for name, frame in batch.side_tables.items()}
        return replace(batch, allocations=self._prefixed(batch.allocations), side_tables=sides)

    def _prefixed(self, frame: pl.DataFrame) -> pl.DataFrame:
        prefixes = {"train": self.train, "other_train": self.train, "resource": self.resource}
        if "railway" in frame:
            frame = frame.with_columns(railway=pl.lit(self.resource or None, pl.String))
        return frame.with_columns(
            (prefix + pl.col(name)).alias(name)
            for name, prefix in prefixes.items()
            if name in frame
        )
