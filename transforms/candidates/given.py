"""Given candidates: a team's own calls, as times and tracks for all events of their journeys.

Each is a *run*. It keeps to its plan's way, but may call at any place on that or at none.
"""

from collections.abc import Sequence
from typing import Annotated

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.bad_rows import Rule, as_rejected, describe
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.schemas import PLANNED
from railcliques.transforms.core.shapes import shape
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.days import interpolate
from railcliques.transforms.timetable.events import call_of, nth_of
from railcliques.transforms.timetable.schedule import GivenCalls

FURTHEST_MS = DAY_MS // 2
"""From the plan. Readers look that far for the trains of other days that a run could meet."""
_ARRIVAL, _DEPARTURE = pl.col("arrival_ms"), pl.col("departure_ms")
_TIMES = pl.col("arrival_ms", "departure_ms")
DELAYS = _ARRIVAL - pl.col("planned_arrival_ms"), _DEPARTURE - pl.col("planned_departure_ms")
RunRows = Annotated[pl.DataFrame, shape(texts="train file", integers="row", run=pl.UInt32)]
Courses = Annotated[
    pl.DataFrame, shape(texts="train place", integers="event nth position progress")
]
_NAMES = ["train", "assignment"]
_OWN = ("track", "line", "is_stop", "arrival_ms", "departure_ms")
"""In which a run may differ from its plan."""
_OWN_TRAIN = "a run over another way is a train of its own"


def refuse(rows: RunRows, *rules: Rule) -> None:
    """Each assignment's first bad row."""
    bad = as_rejected(rows, rules, pl.col("file"), pl.lit(""), pl.col("run"))
    if len(bad := bad.unique("run", keep="first").unique(["file", "row"]).sort("file", "row")):
        raise InputError(describe(bad, len(bad)))


def of_journeys(given: GivenCalls, journeys: shapes.KeptJourneys) -> RunRows:
    """The rows of each `run` of these journeys, with its `train` and at times on the run's clock.

    A name without its date means the nearest day, and with clock times each day.
    """
    given = given.with_columns(written="train", own=pl.struct("train", "assignment").rank("dense"))
    firsts = given.group_by("own").agg(pl.col("written", "has_date").first(), own_ms=_ARRIVAL.min())
    whole = journeys.with_columns(written=pl.col("train").cast(pl.String))
    daily = whole.filter(pl.col("name") != pl.col("written")).with_columns(written="name")
    is_near = (pl.col("own_ms") - pl.col("first_ms")).abs() < FURTHEST_MS
    found = [
        firsts.join(whole, on="written"),
        firsts.join(daily, on="written").filter(~pl.col("has_date") | is_near),
    ]
    day_start_ms = pl.when("has_date").then(0).otherwise(pl.col("zero_ms") - pl.col("offset_ms"))
    runs = pl.concat(found).sort("train", "own").select("own", "train", day_start_ms=day_start_ms)
    return (
        runs.with_row_index("run")
        .join(given.drop("train"), on="own", maintain_order="left_right")
        .with_columns(_TIMES + pl.col("day_start_ms"))
    )


def courses_of(calls: shapes.Calls, visits: shapes.Visits, points: shapes.Points) -> Courses:
    """Each train's calls and the places that it passes, in order and as planned.

    `position` counts them, and `progress` is the running time so far.
    """
    of_visits = visits.select("train", "sequence", "visit", "event", "track")
    calls = calls.select("train", "sequence", "place", "line", "is_stop", _TIMES).join_asof(
        of_visits, on="sequence", by="train", check_sortedness=False
    )
    # The network times a passing point without a time anew.
    retimed = points.filter("is_estimated").select("event", _TIMES)
    calls = calls.update(retimed, on="event")
    passes = points.filter(pl.col("visit").is_null()).with_columns(
        sequence=pl.lit(visits["last_sequence"]).gather(call_of(pl.col("event"))),
    )
    rows = pl.concat([calls, passes.select(calls.columns)])
    # A call that is not laid, as at an ignored place, goes by its time among the passed places.
    is_passed = pl.col("visit").is_null()
    is_laid = pl.col("event").is_in(points["event"].implode()) & ~is_passed
    rows = rows.sort("event", "sequence").with_columns(leg=(is_laid | begins("train")).cum_sum())
    when = pl.when(~is_laid).then(_DEPARTURE.cum_max().forward_fill().over("leg", is_passed))
    rows = rows.sort("leg", when, maintain_order=True).drop("leg")
    moves_on = pl.col("place") != pl.col("place").shift()
    running_ms = ((_ARRIVAL - _DEPARTURE.shift()) * moves_on).fill_null(0)
    return rows.with_columns(
        nth=nth_of(pl.col("event")),
        position=pl.int_range(pl.len()).over("train"),
        progress=running_ms.cum_sum(),
    )


def along_courses(given: RunRows, courses: Courses) -> RunRows:
    """A row for each `run` and each place of its course, with the plan's values as `planned_*`.

    Where a run gives no time it passes, and shares out its running time as the plan does.
    """
    given = _with_positions(given, courses)
    runs = given.unique("run", keep="first", maintain_order=True)
    planned, key = courses.rename({c: f"planned_{c}" for c in _OWN}), ["run", "position"]
    rows = (
        runs.select("run", "train", "assignment", "cost", "is_of_export", "file", first_row="row")
        .join(planned, "train", maintain_order="left_right")
        .join(given[*key, "row", *_OWN], key, "left", maintain_order="left")
    )
    is_listed, is_timed = pl.col("row").is_not_null(), pl.col("planned_arrival_ms").is_not_null()
    stops_anyway = pl.col("planned_is_stop") | (pl.col("nth") > 0) | (_DEPARTURE > _ARRIVAL)
    leg = (pl.col("nth") == 0).cum_sum()
    own_track = pl.col("track").drop_nulls().first().over("run", "event")
    rows = rows.with_columns(
        pl.when(is_timed).then(_TIMES).name.keep(),
        is_stop=pl.coalesce("is_stop", is_listed & stops_anyway, False),
        track=pl.coalesce(own_track, "planned_track"),
        line=pl.coalesce(pl.col("line").forward_fill().over(leg), "planned_line"),
        row=pl.col("row").forward_fill().over("run").fill_null(pl.col("first_row")),
    )
    lacks_time = is_timed & _ARRIVAL.is_null()
    count = is_timed.cum_sum().over("run")
    place, too_far = pl.col("place"), pl.max_horizontal(d.abs() for d in DELAYS) >= FURTHEST_MS
    refuse(
        rows.cast({"place": pl.String}),
        Rule(lacks_time & (count == 1), "place", place, _ends("starts")),
        Rule(lacks_time & (count == count.max().over("run")), "place", place, _ends("ends")),
        Rule(too_far, "place", place, "the plan is here 12 hours or more apart; correct the date"),
    )
    return interpolate(rows, "run")


def _ends(verb: str) -> str:
    return f"the train's plan {verb} here, so each assignment needs a time here; {_OWN_TRAIN}"


def _with_positions(given: pl.DataFrame, courses: pl.DataFrame) -> pl.DataFrame:
    """Most runs share their places with others, so each pattern is looked up once."""
    place = pl.col("place").cast(pl.String)
    ways = courses.group_by("train").agg(way=place, nths="nth")
    runs = given.group_by("run", "train", maintain_order=True).agg(place)
    runs = runs.join(ways, on="train", how="left", maintain_order="left")
    patterns = runs.select("place", "way", "nths").unique()
    found = [_positions(places, way or [], nths or []) for places, way, nths in patterns.rows()]
    patterns = patterns.with_columns(position=pl.Series(found, dtype=pl.List(pl.Int64)))
    runs = runs.join(patterns, ["place", "way", "nths"], nulls_equal=True, maintain_order="left")
    given = given.with_columns(runs["position"].explode())
    if given["position"].has_nulls():
        listed = {train: first_few(way, 12) for train, way, _ in ways.rows()}
        train = pl.col("train").cast(pl.String)
        way = train.replace_strict(listed, default="", return_dtype=pl.String)
        reason = "it does not come next on the way of the train's plan (" + way + f"); {_OWN_TRAIN}"
        refuse(given, Rule(pl.col("position").is_null(), "place", place, reason))
    return given


def _positions(places: Sequence[str], way: Sequence[str], nths: Sequence[int]) -> list[int | None]:
    """Where on the way each place lies; None from the first that does not follow.

    A way may lead through a place twice. Its ends are meant if they can be, and then its calls.
    """
    occurrences: dict[str, list[int]] = {}
    for at, place in enumerate(way):
        occurrences.setdefault(place, []).append(at)
    # For each position of the latest place: the best score, and the positions that give it.
    best: dict[int, tuple[int, list[int]]] = {-1: (0, [])}
    for count, place in enumerate(places):
        reached = {}
        for at in occurrences.get(place, ()):
            if before := [found for last, found in best.items() if last < at]:
                score, taken = max(before, key=lambda found: found[0])
                worth = len(way) if at in (0, len(way) - 1) else int(nths[at] == 0)
                reached[at] = score + worth, [*taken, at]
        if not reached:
            return [*next(iter(best.values()))[1], *[None] * (len(places) - count)]
        best = reached
    return [*max(best.values(), key=lambda found: found[0])[1]]


def with_own_names(stops: RunRows, *taken: shapes.Choices) -> RunRows:
    """Under names that no other assignment of their train has. A plan is not offered twice."""
    is_as_planned = pl.all_horizontal(pl.col(c).eq_missing(pl.col(f"planned_{c}")) for c in _OWN)
    is_called_so = pl.col("assignment").fill_null(PLANNED) == PLANNED
    stops = stops.filter(~(is_as_planned.all().over("run") & is_called_so))
    runs = stops.unique("run", keep="first", maintain_order=True)
    runs = runs.select("run", "train", pl.col("assignment").fill_null("given"))
    runs = _set_apart(runs, pl.concat(rows[_NAMES] for rows in taken), " (given)")
    return stops.drop(_NAMES).join(runs, "run", maintain_order="left")


def beside_offers(
    pool: shapes.Stays, start: shapes.Start, offers: shapes.Offers, calls: shapes.Calls
) -> tuple[shapes.Stays, shapes.Start]:
    """Searched runs, under names that no offer has. A timetable's also cost what its plan does."""
    plans = offers.filter("is_planned", pl.col("cost") != 0).join(calls, on="train", how="semi")
    plan_cost = pl.col("train").replace_strict(plans["train"], plans["cost"], default=0.0)
    runs = pool.select(_NAMES).unique()
    names = runs.with_columns(free=_set_apart(runs, offers, " (new)")["assignment"])

    def renamed(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(
            assignment=rows.join(names, _NAMES, "left", maintain_order="left")["free"]
        )

    return renamed(pool).with_columns(pl.col("cost") + plan_cost), renamed(start)


def _set_apart(runs: pl.DataFrame, taken: pl.DataFrame, mark: str) -> pl.DataFrame:
    """A name gets the `mark` for as long as it is taken, or an earlier run's."""
    name = pl.struct(_NAMES)
    clashes = name.is_in(taken.select(name).to_series().implode()) | ~name.is_first_distinct()
    while runs.select(clashes.any()).item():
        marked = pl.when(clashes).then(pl.col("assignment") + mark).otherwise("assignment")
        runs = runs.with_columns(assignment=marked)
    return runs
