"""The declared schema of each table that a reader yields or a run publishes."""

from typing import TypeVar

import polars as pl

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)

PLANNED = "planned"
"""The assignment's name where the input gives a train only one."""

READ_ALLOCATIONS = pl.Schema(
    {
        "resource": pl.String,
        "train": pl.String,
        "assignment": pl.String,
        "start_ms": pl.Int64,
        "end_ms": pl.Int64,
        "cost": pl.Float64,
        "every_ms": pl.Int64,  # null: once in each period
        "row": pl.Int64,  # where the user finds it in the source; null if it has no rows
    }
)
READ_RUNS = pl.Schema({"train": pl.String, "service_date": pl.Date, "departure_ms": pl.Int64})
"""Trains that stand in `assignments` even if they hold no resource."""
READ_ROUTES = pl.Schema(
    {
        "train": pl.String,
        "assignment": pl.String,
        "sequence": pl.Int64,
        "section": pl.String,
        "entry_ms": pl.Int64,
        "exit_ms": pl.Int64,
    }
)
READ_LIMITS = pl.Schema(
    {
        "train": pl.String,
        "assignment": pl.String,
        "is_earliest": pl.Boolean,  # binding; a latest time only costs
        "slack_ms": pl.Int64,  # how far the assignment can move toward the limit
        "weight": pl.Float64,  # the cost of each minute past a latest time
    }
)

CODED_ALLOCATIONS = pl.Schema(
    {"resource": pl.Int32, "assignment": pl.Int32, "start_ms": pl.Int64, "end_ms": pl.Int64}
)

ASSIGNMENTS = pl.Schema(
    {
        "assignment_id": pl.Int64,
        "train": pl.String,
        "assignment": pl.String,
        "cost": pl.Float64,
        "is_usable": pl.Boolean,
        "service_date": pl.Date,
        "shift_ms": pl.Int64,
        "is_planned": pl.Boolean,
        "is_pinned": pl.Boolean,
        "unusable_reason": pl.String,
    }
)
ALLOCATIONS = pl.Schema(
    {
        "resource": pl.String,
        "assignment_id": pl.Int64,
        "start_ms": pl.Int64,
        "end_ms": pl.Int64,
        "first_clique_id": pl.Int64,
        "clique_count": pl.Int64,
    }
)
CLIQUES = pl.Schema(
    {
        "clique_id": pl.Int64,
        "resource": pl.String,
        "start_ms": pl.Int64,
        "end_ms": pl.Int64,
        "size": pl.Int64,
    }
)
CLIQUE_MEMBERS = pl.Schema({"clique_id": pl.Int64, "assignment_id": pl.Int64})
CONSTRAINTS = pl.Schema(
    {"constraint_id": pl.Int64, "assignment_id": pl.Int64, "clique_id": pl.Int64}
)
RESOURCES = pl.Schema(
    {
        "resource": pl.String,
        "allocation_count": pl.Int64,
        "clique_count": pl.Int64,
        "largest_clique": pl.Int64,
        "is_complete": pl.Boolean,
        "is_exact": pl.Boolean,
    }
)
ROUTES = pl.Schema(
    {
        "assignment_id": pl.Int64,
        "sequence": pl.Int64,
        "section": pl.String,
        "entry_ms": pl.Int64,
        "exit_ms": pl.Int64,
    }
)
CALLS = pl.Schema(
    {
        "train": pl.String,
        "sequence": pl.Int64,
        "service_date": pl.Date,
        "place": pl.String,
        "place_name": pl.String,
        "track": pl.String,
        "line": pl.String,  # the line on which the train leaves
        "arrival_ms": pl.Int64,
        "departure_ms": pl.Int64,
        "is_stop": pl.Boolean,
        "is_interpolated": pl.Boolean,
    }
)
REJECTED = pl.Schema(
    {
        "file": pl.String,
        "row": pl.Int64,
        "column": pl.String,
        "value": pl.String,
        "reason": pl.String,
        "record": pl.String,  # the whole row as it was read
    }
)

PUBLISHED = {
    "assignments": ASSIGNMENTS,
    "allocations": ALLOCATIONS,
    "cliques": CLIQUES,
    "clique_members": CLIQUE_MEMBERS,
    "constraints": CONSTRAINTS,
    "resources": RESOURCES,
    "routes": ROUTES,
    "calls": CALLS,
    "rejected": REJECTED,
}


def conform(frame: _Frame, schema: pl.Schema) -> _Frame:
    """The schema's columns in its order and types. A missing column or an overflow raises."""
    return frame.select(pl.col(name).cast(dtype) for name, dtype in schema.items())


def check(frame: pl.DataFrame, schema: pl.Schema) -> None:
    if frame.schema != schema:
        raise TypeError(f"expected the schema {schema}, found {frame.schema}")
