"""The declared schema of each table that a reader yields or a run publishes."""

from typing import TypeVar

import polars as pl
from railcliques.transforms.core.frames import side_by_side

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)

PLANNED = "planned"
"""The assignment's name where the input gives a train only one."""


def schema_of(*bases: pl.Schema, **columns: pl.DataType | type[pl.DataType]) -> pl.Schema:
    """The columns of the bases, with further ones, or other types for some."""
    inherited = {name: dtype for base in bases for name, dtype in base.items()}
    return pl.Schema({**inherited, **columns})


READ_ALLOCATIONS = schema_of(
    resource=pl.String,
    train=pl.String,
    assignment=pl.String,
    start_ms=pl.Int64,
    end_ms=pl.Int64,
    cost=pl.Float64,
    state=pl.String,  # allocations with the same one do not conflict; null: with all
    every_ms=pl.Int64,  # null: once in each period
    row=pl.Int64,  # where the user finds it in the source; null if it has no rows
)
JOURNEYS = schema_of(
    train=pl.String,
    daily_name=pl.String,
    railway=pl.String,
    operator=pl.String,
    mode=pl.String,
    route=pl.String,
)

READ_JOURNEYS = schema_of(
    JOURNEYS,
    service_date=pl.Date,
    departure_ms=pl.Int64,
    is_guest=pl.Boolean,  # it was not asked for, but can meet a train that was
    is_fixed=pl.Boolean,
)
"""Trains that stand in `assignments` even if they hold no resource."""
_NAMES = schema_of(train=pl.String, assignment=pl.String)
_SPAN = schema_of(start_ms=pl.Int64, end_ms=pl.Int64)
_HELD = schema_of(resource=pl.String, assignment_id=pl.Int64, **_SPAN)
_ROUTE_STEP = schema_of(sequence=pl.Int64, section=pl.String, entry_ms=pl.Int64, exit_ms=pl.Int64)
_CALL_TIMES = schema_of(sequence=pl.Int64, arrival_ms=pl.Int64, departure_ms=pl.Int64)

READ_ROUTES = schema_of(_NAMES, _ROUTE_STEP)
READ_LIMITS = schema_of(
    _NAMES,
    is_earliest=pl.Boolean,  # binding; a latest time only costs
    slack_ms=pl.Int64,  # how far the assignment can move toward the limit
    weight=pl.Float64,  # of each minute past a latest time; null: sets no price
)

_LINK = schema_of(
    kind=pl.String,  # turn, join, divide, coupling or connection
    train=pl.String,
    sequence=pl.Int64,
    other_train=pl.String,
    other_sequence=pl.Int64,
    place=pl.String,
    min_ms=pl.Int64,  # from the one's arrival to the other's departure
    offset_ms=pl.Int64,  # added to the other's times, where a later period's run is meant
)
READ_LINKS = schema_of(_LINK, is_stand=pl.Boolean)
"""In a stand, the vehicle waits on one track, so neither train changes that alone."""
READ_LINK_TIMES = schema_of(_NAMES, _CALL_TIMES)
READ_LINKED_HOLDS = schema_of(
    READ_ALLOCATIONS,
    hold=pl.Int64,  # unique on its resource; the same for all of a train's assignments
    stand=pl.Int64,  # the first hold of the trains that share a stay on a platform
    handover_ms=pl.Int64,  # when this train takes the platform over from the one before
    lap_ms=pl.Int64,  # added to its times, they fit those of the stand's first hold
)
"""What a train alone would hold, where its vehicle holds the resource as another train too."""
READ_HOLD_PAIRS = schema_of(
    resource=pl.String,
    hold=pl.Int64,
    other_hold=pl.Int64,
    offset_ms=pl.Int64,  # added to the other's times
    least_lag_ms=pl.Int64,  # the other's shift less this one's; null if any will do
    is_wait=pl.Boolean,  # the vehicle stays on the resource from the one until the other
)
"""Linked holds that are one vehicle's, and so never conflict."""

HOLDS = schema_of(
    train=pl.String,
    resource=pl.String,
    state=pl.String,
    # It begins and ends with these `timetable.events`, plus offsets. The times are as planned.
    from_event=pl.Int64,
    start_ms=pl.Int64,
    until_event=pl.Int64,
    end_ms=pl.Int64,
    least_ms=pl.Int64,  # it lasts this long, however soon its last event comes
    # The stretch of the journey that it serves.
    first_spot=pl.Int64,
    last_spot=pl.Int64,
    # It holds only if the train uses this track at this visit; null where it always does.
    visit=pl.Int64,
    track=pl.String,
    is_platform=pl.Boolean,
    stands_at=pl.Int64,  # the visit during which the train stands on the resource
)
VISIT_CHANGES = schema_of(
    _NAMES, cost=pl.Float64, visit=pl.Int64, place=pl.String, nth_visit=pl.Int64, track=pl.String
)
AUXILIARY_ROWS = schema_of(_HELD, assignment_id=pl.Int32)

CODED_ALLOCATIONS = schema_of(resource=pl.Int32, assignment=pl.Int32, **_SPAN)
WITH_STATES = schema_of(CODED_ALLOCATIONS, state=pl.Int32)
"""In a run that has states; 0 is none."""

CLIQUE_SPANS = schema_of(assignment=pl.Int32, first=pl.Int32, count=pl.Int32)
"""The `assignment` is in `count` consecutive cliques from `first`."""
SWEPT_CLIQUES = schema_of(_SPAN, size=pl.Int32)

ASSIGNMENTS = schema_of(
    assignment_id=pl.Int64,
    train=pl.String,
    assignment=pl.String,
    cost=pl.Float64,
    is_usable=pl.Boolean,
    service_date=pl.Date,
    shift_ms=pl.Int64,
    is_planned=pl.Boolean,
    is_pinned=pl.Boolean,
    unusable_reason=pl.String,
    is_auxiliary=pl.Boolean,
    component_id=pl.Int64,
    unusable_cause=pl.String,
    unusable_resource=pl.String,
)
_WHY = ("unusable_reason", "unusable_cause", "unusable_resource")
UNUSABLE = schema_of(_NAMES, **dict.fromkeys(_WHY, pl.String))
ALLOCATIONS = schema_of(_HELD, first_clique_id=pl.Int64, clique_count=pl.Int64, state=pl.String)
CLIQUES = schema_of(clique_id=pl.Int64, resource=pl.String, **_SPAN, size=pl.Int64)
CLIQUE_MEMBERS = schema_of(clique_id=pl.Int64, assignment_id=pl.Int64)
CONSTRAINTS = schema_of(constraint_id=pl.Int64, assignment_id=pl.Int64, clique_id=pl.Int64)
LIFTED = schema_of(constraint_id=pl.Int64, assignment_id=pl.Int64)
CAPACITY_CONSTRAINTS = schema_of(LIFTED, capacity=pl.Int64)
RESOURCE_COUNTS = schema_of(
    resource=pl.String,
    allocation_count=pl.Int64,
    clique_count=pl.Int64,
    largest_clique=pl.Int64,
    is_complete=pl.Boolean,
    is_exact=pl.Boolean,
    is_auxiliary=pl.Boolean,
)
RESOURCE_FACTS = schema_of(
    kind=pl.String,  # one of `blocking.resources.Kind`
    place=pl.String,
    other_place=pl.String,  # the far end of a section
    track=pl.String,
    line=pl.String,
    via=pl.String,  # tells a section from another with the same ends
    at_place=pl.String,  # where a headway is kept inside a section
    part=pl.Int64,  # the number of a block, or of a point on the way
    label=pl.String,  # the input's own word for a junction's resource or a zone
    railway=pl.String,
)
RESOURCE_LIMITS = schema_of(
    capacity=pl.Int64,  # the trains that it holds at once
    is_assumed=pl.Boolean,  # nothing says so but the plan, whose own conflicts there are unjudged
)
NAMED_RESOURCES = schema_of(resource=pl.String, **RESOURCE_FACTS, **RESOURCE_LIMITS)
"""A limit that is null is that of a plain resource."""
RESOURCES = schema_of(RESOURCE_COUNTS, RESOURCE_FACTS, RESOURCE_LIMITS)

_CHANGE = schema_of(
    sequence=pl.Int64,  # of the visit's first call
    place=pl.String,
    nth_visit=pl.Int64,  # among the train's visits to that place that could move
    track=pl.String,
)
READ_PLATFORM_CHANGES = schema_of(_NAMES, _CHANGE)
PLATFORM_CHANGES = schema_of(assignment_id=pl.Int64, **_CHANGE)

ROUTES = schema_of(assignment_id=pl.Int64, **_ROUTE_STEP)
CALLS = schema_of(
    train=pl.String,
    sequence=pl.Int64,
    service_date=pl.Date,
    place=pl.String,
    place_name=pl.String,
    track=pl.String,
    line=pl.String,  # the line on which the train leaves
    arrival_ms=pl.Int64,
    departure_ms=pl.Int64,
    is_stop=pl.Boolean,
    is_interpolated=pl.Boolean,
)
TRAINS = schema_of(train=pl.String, number=pl.String)
ROSTER = schema_of(
    daily_name=pl.String,
    number=pl.String,
    origin=pl.String,
    destination=pl.String,
    departure_ms=pl.Int64,  # on the service day's clock
)
"""An export's trains, of any day."""
PLACES = schema_of(place=pl.String, place_name=pl.String, latitude=pl.Float64, longitude=pl.Float64)
SEGMENTS = schema_of(
    place=pl.String, other_place=pl.String, tracks=pl.Int64, source=pl.String, metres=pl.Int64
)
LINKS = schema_of(
    link_id=pl.Int64, **_LINK, arrival_ms=pl.Int64, departure_ms=pl.Int64, is_stand=pl.Boolean
)
LINK_TIMES = schema_of(assignment_id=pl.Int64, **_CALL_TIMES)
LINKED_HOLDS = schema_of(
    hold_id=pl.Int64,
    assignment_id=pl.Int64,
    resource=pl.String,
    start_ms=pl.Int64,
    end_ms=pl.Int64,
    state=pl.String,
    stand_id=pl.Int64,
    handover_ms=pl.Int64,
    lap_ms=pl.Int64,
)
HOLD_PAIRS = schema_of(
    hold_id=pl.Int64, other_hold_id=pl.Int64, offset_ms=pl.Int64, is_wait=pl.Boolean
)
PASSES = schema_of(
    train=pl.String,
    sequence=pl.Int64,  # of the call before it
    nth=pl.Int64,  # among the places after that call; 0 is the call itself, which has no time
    place=pl.String,
    time_ms=pl.Int64,
    departure_ms=pl.Int64,  # later, where it must stand there to let another train by
)
TWO_WAY_LEGS = schema_of(
    train=pl.String,
    resource=pl.String,
    state=pl.String,  # its direction
    start_ms=pl.Int64,
    end_ms=pl.Int64,
    place=pl.String,
    other_place=pl.String,
    sequence=pl.Int64,  # these two as in `PASSES`, for the place that the train leaves
    nth=pl.Int64,
)
"""As planned, over the two-way sections on which the plan has no meet and the model allows one."""
_PAIR = schema_of(resource=pl.String, train=pl.String, other_train=pl.String)
EXCUSED = schema_of(_PAIR, _SPAN, overlap_ms=pl.Int64)
EXEMPTIONS = schema_of(_PAIR, overlap_ms=pl.Int64)
LOADS = schema_of(resource=pl.String, **_SPAN, load=pl.Int64)
TRUSTED_ALLOCATIONS = schema_of(_HELD, state=pl.String)

STEPS = schema_of(
    train=pl.String,
    step=pl.Int64,  # from 0; each leads only to higher ones
    next_steps=pl.List(pl.Int64),  # the train enters one as it leaves this; none after the last
    is_first=pl.Boolean,
    least_ms=pl.Int64,  # from entry to exit
    earliest_entry_ms=pl.Int64,
    latest_entry_ms=pl.Int64,
    earliest_exit_ms=pl.Int64,
    most_late_ms=pl.Int64,  # how much later than alone it may be entered; null: any time
    cost=pl.Float64,
    planned_entry_ms=pl.Int64,  # null unless the plan takes this step
    planned_exit_ms=pl.Int64,
    call=pl.Int64,  # the same for steps that stand in for each other where a link can be
    section=pl.String,  # as in `routes`
    place=pl.String,  # of a timetable, where the step begins
    track=pl.String,  # there, unless it is the plan's
    nth_visit=pl.Int64,  # as in `platform_changes`
    passed_sequence=pl.Int64,  # of an extra stop: these two as in `PASSES`
    passed_nth=pl.Int64,
    passed_ms=pl.Int64,  # from the entry, when the train would pass its place
    passed_until_ms=pl.Int64,  # and leave it, which is later where the plan has it stand there
    slowed_ms=pl.Int64,  # of `least_ms`, what a slow section adds
    slowed_call=pl.Int64,  # then its rows of `step_calls` have this `call`
    tick_ms=pl.Int64,  # durations and prices count whole ticks; less only orders events
    grain_ms=pl.Int64,  # it is late by a multiple of this; null: by any time
    may_shift=pl.Boolean,  # the earliest times and the prices move with a shift
)
"""What a train must do, as a graph. It can stay in a step for longer than it must."""
STEP_HOLDS = schema_of(
    train=pl.String,
    step=pl.Int64,
    resource=pl.String,
    state=pl.String,
    from_exit=pl.Boolean,  # `start_ms` counts from the step's exit, and not from its entry
    start_ms=pl.Int64,
    until_exit=pl.Boolean,  # likewise for `end_ms`
    end_ms=pl.Int64,
    least_ms=pl.Int64,  # it lasts this long, however short the step
    hold=pl.Int64,  # these four as in `READ_LINKED_HOLDS`; null unless it is linked
    stand=pl.Int64,
    handover_ms=pl.Int64,  # counted like `start_ms`
    lap_ms=pl.Int64,
    origin=pl.Int64,  # the same for one hold of a train in several steps; null: not said
)
STEP_PRICES = schema_of(
    train=pl.String,
    step=pl.Int64,
    at_exit=pl.Boolean,
    after_ms=pl.Int64,
    per_minute=pl.Float64,  # for entering or leaving later than that
    jump=pl.Float64,  # for doing so then or later
)
STEP_CALLS = schema_of(
    train=pl.String,
    call=pl.Int64,
    sequence=pl.Int64,
    arrives_at_exit=pl.Boolean,
    arrival_ms=pl.Int64,  # from the entry or the exit of a step with this `call`
    departs_at_exit=pl.Boolean,
    departure_ms=pl.Int64,
)
STEP_CALLS_AND_PASSES = schema_of(STEP_CALLS, nth=pl.Int64, passed_place=pl.String)
READ_COSTS = schema_of(_NAMES, cost=pl.Float64)
"""Of assignments that may hold no resource, and so have no row to say it."""
READ_SHIFTED = schema_of(_NAMES, shift_ms=pl.Int64)
READ_SEARCHED = schema_of(READ_SHIFTED, slowed_ms=pl.Int64)
SEARCHED = schema_of(assignment_id=pl.Int64, slowed_ms=pl.Int64)
START = schema_of(assignment_id=pl.Int64, **_NAMES)
_WAIT = schema_of(
    sequence=pl.Int64,  # of the call, or in `routes`
    place=pl.String,  # or the section
    start_ms=pl.Int64,  # when it could have left
    end_ms=pl.Int64,
    has_left=pl.Boolean,  # it waits on the line after that place
)
READ_WAITS = schema_of(_NAMES, _WAIT)
WAITS = schema_of(assignment_id=pl.Int64, **_WAIT)
_OWN_CALL = schema_of(_CALL_TIMES, track=pl.String, is_stop=pl.Boolean)  # a null flag: as planned
READ_CALL_TIMES = schema_of(_NAMES, _OWN_CALL)
CALL_TIMES = schema_of(assignment_id=pl.Int64, **_OWN_CALL)
READ_PASS_TIMES = schema_of(READ_CALL_TIMES, nth=pl.Int64, place=pl.String)
PASS_TIMES = schema_of(CALL_TIMES, nth=pl.Int64, place=pl.String)
"""Where a candidate has times of its own at a place that the plan passes."""
SECTIONS = schema_of(
    train=pl.String,
    section=pl.String,
    train_id=pl.String,  # the instance's own
    operation=pl.Int64,  # DISPLIB's
    route=pl.String,  # these three are SBB's
    route_path=pl.String,
    requirement=pl.String,
)
INSTANCES = schema_of(format=pl.String, label=pl.String, hash=pl.String)
OCCUPANCY = schema_of(
    **dict.fromkeys(("resource", "place", "other_place", "via", "line", "track"), pl.String),
    is_two_way=pl.Boolean,
    is_assumed=pl.Boolean,
    train_count=pl.Int64,
    peak_start_ms=pl.Int64,
    peak_train_count=pl.Int64,
    hour_share=pl.Float64,
    day_share=pl.Float64,
)

CLOSURES = schema_of(resource=pl.String, **_SPAN)
DISRUPTIONS = schema_of(
    kind=pl.String,  # now, closed, late or slow
    description=pl.String,
    places=pl.List(pl.String),  # a whole way, or one place
    one_way=pl.Boolean,
    track=pl.String,
    train=pl.String,
    **_SPAN,  # of a late train: when it was to leave, and when it can
    delay_ms=pl.Int64,
    resource=pl.String,  # held by whatever the disruption would hit, and closed
)
REJECTED = schema_of(
    file=pl.String,
    row=pl.Int64,
    column=pl.String,
    value=pl.String,
    reason=pl.String,
    record=pl.String,  # the whole row as it was read
    train=pl.String,  # of a timetable export: the train that was set aside for it
)

PUBLISHED = {
    "assignments": ASSIGNMENTS,
    "allocations": ALLOCATIONS,
    "cliques": CLIQUES,
    "clique_members": CLIQUE_MEMBERS,
    "constraints": CONSTRAINTS,
    "lifted": LIFTED,
    "capacity_constraints": CAPACITY_CONSTRAINTS,
    "resources": RESOURCES,
    "routes": ROUTES,
    "calls": CALLS,
    "passes": PASSES,
    "trains": TRAINS,
    "journeys": JOURNEYS,
    "platform_changes": PLATFORM_CHANGES,
    "places": PLACES,
    "segments": SEGMENTS,
    "links": LINKS,
    "link_times": LINK_TIMES,
    "linked_holds": LINKED_HOLDS,
    "hold_pairs": HOLD_PAIRS,
    "two_way_legs": TWO_WAY_LEGS,
    "excused": EXCUSED,
    "unjudged": EXCUSED,
    "excused_overloads": LOADS,
    "trusted_allocations": TRUSTED_ALLOCATIONS,
    "steps": STEPS,
    "step_holds": STEP_HOLDS,
    "step_prices": STEP_PRICES,
    "step_calls": STEP_CALLS,
    "searched": SEARCHED,
    "start": START,
    "waits": WAITS,
    "call_times": CALL_TIMES,
    "pass_times": PASS_TIMES,
    "sections": SECTIONS,
    "instances": INSTANCES,
    "occupancy": OCCUPANCY,
    "closures": CLOSURES,
    "disruptions": DISRUPTIONS,
    "rejected": REJECTED,
}


def conform(frame: _Frame, schema: pl.Schema, *, keeps_codes: bool = True) -> _Frame:
    """The schema's columns in its order and types. A missing column or an overflow raises.

    Names that are coded, as a `pl.Enum`, stay so until they are stored.
    """
    if isinstance(frame, pl.LazyFrame):
        return frame.select(pl.col(name).cast(dtype) for name, dtype in schema.items())
    return side_by_side(
        values if keeps_codes and values.dtype == pl.Enum else values.cast(schema[values.name])
        for values in map(frame.get_column, schema)
    )


def padded(frame: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """As `conform`, with nulls for the columns that it lacks."""
    return conform(frame.with_columns(**dict.fromkeys({*schema} - {*frame.columns})), schema)


def check(frame: pl.DataFrame, schema: pl.Schema) -> None:
    """Names may be coded."""
    found = {name: pl.String if dtype == pl.Enum else dtype for name, dtype in frame.schema.items()}
    if list(found.items()) != list(schema.items()):
        raise TypeError(f"expected the schema {schema}, found {frame.schema}")
