"""Holds: what a train's plan, or its plan on another platform, would block if it ran alone."""

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.schemas import schema_of

HOLDS = schema_of(
    train=pl.String,
    resource=pl.String,
    start_ms=pl.Int64,
    end_ms=pl.Int64,
    state=pl.String,
    # The stretch of the journey that it serves, in `timetable.steps`.
    first_step=pl.Int64,
    last_step=pl.Int64,
    # It holds only if the train uses this track at this visit; null where it always does.
    visit=pl.Int64,
    track=pl.String,
    is_platform=pl.Boolean,
    stands_at=pl.Int64,  # the visit during which the train stands on the resource
)


def as_holds(frame: pl.DataFrame) -> pl.DataFrame:
    defaults = {
        "state": None,
        "stands_at": None,
        "visit": None,
        "track": None,
        "is_platform": False,
    }
    lacking = {name: pl.lit(value) for name, value in defaults.items() if name not in frame}
    return schemas.conform(frame.with_columns(**lacking), HOLDS)
