"""The frames that pass between rooms, as signatures name them, in the order of the data's way.

Such a frame has at least the columns of its schema, in any order.
"""

from typing import Annotated, Any

import polars as pl
from railcliques.transforms.core import schemas


def shape(*bases: Any, texts: str = "", integers: str = "", flags: str = "", **others: Any) -> Any:
    """Pairs of name and type: those of other shapes or schemas, and more. `pl.Unknown` is any."""
    columns: dict[str, Any] = {}
    for base in bases:
        columns.update(getattr(base, "__metadata__", [base])[0])
    for names, dtype in ((texts, pl.String), (integers, pl.Int64), (flags, pl.Boolean)):
        columns |= dict.fromkeys(names.split(), dtype)
    return tuple((columns | others).items())


Frame = pl.DataFrame

# Journeys and their calls
Calls = Annotated[Frame, shape(schemas.CALLS)]
Places = Annotated[Frame, shape(schemas.PLACES)]
Occupancy = Annotated[Frame, shape(schemas.OCCUPANCY)]
Rejected = Annotated[Frame, shape(schemas.REJECTED)]
PlaceNames = Annotated[Frame, shape(texts="place place_name")]
PlaceCodes = Annotated[Frame, shape(place=pl.Unknown)]
DailyNames = Annotated[Frame, shape(texts="train daily_name")]
Numbers = Annotated[Frame, shape(schemas.TRAINS)]
Roster = Annotated[Frame, shape(schemas.ROSTER)]
ResourceNames = Annotated[Frame, shape(texts="resource name")]
Timings = Annotated[Frame, shape(integers="arrival_ms departure_ms", progress=pl.Unknown)]
PlacedJourneys = Annotated[
    Frame, shape(texts="train name trip vehicle", integers="first_ms last_ms", flags="is_own")
]
Departures = Annotated[Frame, shape(texts="train", integers="departure_ms", flags="is_own")]
AskedFor = Annotated[Frame, shape(Departures, flags="is_asked")]
KeptJourneys = Annotated[Frame, shape(PlacedJourneys, flags="is_kept is_present")]
Visits = Annotated[
    Frame,
    shape(
        texts="train place track line",
        integers="visit event sequence last_sequence arrival_ms departure_ms setup_ms release_ms",
        flags="is_stop is_interpolated is_first is_last is_ignored",
    ),
]
"""Row `n` is the visit `n`, unless some were filtered out."""
VisitOfCall = Annotated[Frame, shape(texts="train", integers="sequence visit")]
VisitPairs = Annotated[Frame, shape(integers="visit other_visit")]
VisitLinks = Annotated[
    Frame, shape(VisitPairs, schemas.READ_LINKS, integers="slack_ms", flags="is_wait")
]
CoupledSpots = Annotated[Frame, shape(integers="spot other_spot")]
Couplings = Annotated[Frame, shape(CoupledSpots, integers="offset_ms")]
Ties = Annotated[Frame, shape(integers="offset_ms")]
Groups = Annotated[Frame, shape(integers="member group lap_ms")]
Stands = Annotated[Frame, shape(integers="visit stand handover_ms lap_ms")]

# The way along the network
Points = Annotated[
    Frame,
    shape(
        texts="train place track line from_place to_place",
        integers="event spot visit arrival_ms departure_ms",
    ),
]
Segments = Annotated[
    Frame, shape(Points, integers="to_event to_spot to_arrival_ms to_departure_ms")
]
Legs = Annotated[Frame, shape(texts="place to_place")]
SegmentEnds = Annotated[Frame, shape(texts="place to_place", point=pl.Unknown)]
OnSections = Annotated[Frame, shape(texts="low high")]
Workings = Annotated[Frame, shape(texts="train number", working=pl.UInt64)]
WorkingPairs = Annotated[Frame, shape(working=pl.UInt64, other_working=pl.UInt64)]
GroupKeys = Annotated[Frame, shape()]
"""Just the columns that were grouped by."""

# What trains hold
Spans = Annotated[Frame, shape(integers="start_ms end_ms")]
Intervals = Annotated[Frame, shape(Spans, resource=pl.Unknown)]
"""On resources that are named or coded."""
Holds = Annotated[Frame, shape(schemas.HOLDS)]
NumberedHolds = Annotated[Frame, shape(Holds, Stands, integers="hold")]
ReadHoldPairs = Annotated[Frame, shape(schemas.READ_HOLD_PAIRS)]
PlatformOptions = Annotated[Frame, shape(texts="train place track", integers="visit nth_visit")]
PlatformChanges = Annotated[Frame, shape(schemas.VISIT_CHANGES)]
NamedResources = Annotated[Frame, shape(schemas.NAMED_RESOURCES)]
Closures = Annotated[Frame, shape(schemas.CLOSURES)]

# Candidates, and their links
Offers = Annotated[
    Frame, shape(texts="train assignment", cost=pl.Float64, train_id=pl.Int32, base_id=pl.Int32)
]
"""Assignments on their way to becoming candidates. Each step adds columns."""
Limits = Annotated[Frame, shape(integers="slack_ms", flags="is_earliest", weight=pl.Float64)]
Links = Annotated[Frame, shape(schemas.READ_LINKS, link_id=pl.Unknown)]
LinkTimes = Annotated[Frame, shape(schemas.READ_LINK_TIMES)]
LinkEnds = Annotated[Frame, shape(texts="train assignment", link_id=pl.Unknown)]
HoldSpans = Annotated[Frame, shape(Spans, texts="resource", integers="hold_id")]
AnyHolds = Annotated[Frame, shape(HoldSpans, texts="state")]
"""Linked holds, and plain allocations that were given ids to stand beside them."""
LinkedHolds = Annotated[Frame, shape(AnyHolds, integers="stand_id handover_ms lap_ms")]
Claims = Annotated[Frame, shape(LinkedHolds, integers="shift_ms share_start_ms share_end_ms")]
HoldPairs = Annotated[Frame, shape(schemas.HOLD_PAIRS)]
Reasons = Annotated[Frame, shape(texts="assignment", integers="watch reason")]
Exclusions = Annotated[Frame, shape(integers="watch reason set", flags="is_planned")]
NearHolds = Annotated[Frame, shape(integers="hold_id near_id near_lap_ms")]
AuxiliaryRows = Annotated[Frame, shape(schemas.AUXILIARY_ROWS)]

# Runs that wait
Steps = Annotated[Frame, shape(schemas.STEPS)]
StepHolds = Annotated[Frame, shape(schemas.STEP_HOLDS)]
StepPrices = Annotated[Frame, shape(schemas.STEP_PRICES)]
StepCalls = Annotated[Frame, shape(schemas.STEP_CALLS)]
Stays = Annotated[
    Frame,
    shape(texts="train assignment", integers="step entry_ms exit_ms shift_ms", cost=pl.Float64),
]
"""Runs, each with its steps in order. Times and the run's `cost` are those before its shift."""
Obstacles = Annotated[Frame, shape(Spans, texts="resource train state")]
"""What the search cannot move. A closure has no `train`."""
Shifted = Annotated[Frame, shape(integers="shift_ms")]
Delays = Annotated[Frame, shape(integers="event delay_ms", assignment_id=pl.Unknown)]
"""How much later than its shift alone makes it each candidate has an event."""
TimedCalls = Annotated[Frame, shape(schemas.CALL_TIMES, texts="place", assignment_id=pl.Unknown)]
Runs = Annotated[Frame, shape(texts="train", assignment_id=pl.Unknown)]
MovedVisits = Annotated[Frame, shape(texts="track", integers="sequence")]
CallTimes = Annotated[Frame, shape(schemas.CALL_TIMES, assignment_id=pl.Unknown)]
Table = Annotated[Frame, shape()]
"""One of `schemas.PUBLISHED`, whose name comes with it."""
Start = Annotated[Frame, shape(schemas.READ_SHIFTED)]
ReadLinkedHolds = Annotated[Frame, shape(schemas.READ_LINKED_HOLDS)]
StatedLinkRows = Annotated[Frame, shape(schemas.READ_LINKS)]

# A trusted plan
Excused = Annotated[Frame, shape(schemas.EXCUSED)]
Exemptions = Annotated[Frame, shape(schemas.EXEMPTIONS)]
Held = Annotated[Frame, shape(Spans, texts="resource train state", assignment_id=pl.Unknown)]
NamedHolds = Annotated[Frame, shape(Held, integers="hold_id")]
CandidateRows = Annotated[Frame, shape(Held, integers="later_ms", flags="is_planned")]

Loads = Annotated[Frame, shape(Intervals, integers="load")]
Capacities = Annotated[Frame, shape(integers="capacity", resource=pl.Unknown)]
Overloads = Annotated[Frame, shape(Loads, integers="capacity", trains=pl.List(pl.String))]

# A survey
TwoTrains = Annotated[Frame, shape(texts="train other_train")]
StintPairs = Annotated[Frame, shape(stint=pl.Unknown, other_stint=pl.Unknown)]
Gaps = Annotated[Frame, shape(integers="gap_ms")]
Evidence = Annotated[Frame, shape(TwoTrains, texts="number other_number", integers="gap_ms")]

# Cliques
CodedAllocations = Annotated[Frame, shape(schemas.CODED_ALLOCATIONS)]
Repeats = Annotated[Frame, shape(integers="every_ms", assignment=pl.Int32)]
Culprits = Annotated[Frame, shape(resource=pl.Unknown, assignment=pl.Unknown)]
"""Each assignment that cannot be used, with a resource on which it fails."""
Meetings = Annotated[Frame, shape(Spans, row=pl.UInt32, other_row=pl.UInt32)]
CliqueSpans = Annotated[Frame, shape(schemas.CLIQUE_SPANS)]
SweptCliques = Annotated[Frame, shape(schemas.SWEPT_CLIQUES)]
AssignmentIds = Annotated[Frame, shape(assignment_id=pl.Unknown)]
CliqueSizes = Annotated[Frame, shape(resource=pl.Int32, size=pl.Unknown)]
SweptResources = Annotated[
    Frame, shape(integers="clique_count largest_clique", flags="is_complete is_exact")
]

# Results
Assignments = Annotated[Frame, shape(schemas.ASSIGNMENTS)]
"""The table, or the rows of it that are chosen."""
Choices = Annotated[Frame, shape(texts="train assignment")]
ChoiceRows = Annotated[Frame, shape(Choices, integers="row")]
Trains = Annotated[Frame, shape(texts="train")]
Allocations = Annotated[Frame, shape(Spans, texts="resource state", assignment_id=pl.Unknown)]
_TWO_TRAINS = shape(Choices, texts="other_train other_assignment")
Conflicts = Annotated[Frame, shape(_TWO_TRAINS, Spans, texts="resource", integers="duration_ms")]
Judged = Annotated[Frame, shape(Conflicts, integers="planned_ms", flags="is_excused")]
Encounters = Annotated[
    Frame,
    shape(_TWO_TRAINS, Spans, texts="first_resource last_resource", integers="series every_ms"),
]
BrokenLinks = Annotated[Frame, shape(_TWO_TRAINS, texts="kind place", integers="link_id short_ms")]
Unusable = Annotated[Frame, shape(schemas.UNUSABLE)]
WithoutVehicle = Annotated[Frame, shape(texts="train place dropped")]
Waits = Annotated[
    Frame, shape(Choices, Spans, texts="place other_train resource", integers="wait_ms")
]
NewMeets = Annotated[Frame, shape(Spans, texts="section train other_train place other_place")]
