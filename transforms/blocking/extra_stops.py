"""Extra stops: a train may stop at a *loop* that it would pass, to let another cross or overtake.

A *leg* leads from one stop of the plan to the next. Each nonstop part of it is a step of its own,
from the arrival `from_stop` to the arrival `to_stop`. All parts keep the leg's clock: one ends, and
the next begins, when the train would reach the leg's end if it stopped no more. So a hold has the
same offsets in every part, but for the time to brake and to start.
"""

import polars as pl
from railcliques.transforms.blocking.resources import TWO_WAY
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.candidates.timing import BRAKING_MS, STANDING_MS, STARTING_MS
from railcliques.transforms.core import shapes
from railcliques.transforms.network.laying import at_calls, of_train
from railcliques.transforms.timetable.events import call_of

_LOSS_MS = BRAKING_MS + STANDING_MS + STARTING_MS
_COST = 1.0
"""Beside the lateness, so that a train rather waits where it stops anyway."""
_FURTHEST = 2
"""A leg's first extra stop may be at any loop, and a further one at most so many loops on.
Otherwise its holds would grow with the cube of its loops."""
_EVENT, _FROM, _TO = pl.col("event"), pl.col("from_stop"), pl.col("to_stop")
_SINCE, _UNTIL = pl.col("from_event"), pl.col("until_event")
_LEG = ["train", "call"]


def loops_of(
    traffic: Traffic, holds: shapes.Holds, by_visit: shapes.Table, waits_ms: int
) -> shapes.Points:
    """The points at which a train may make an extra stop, each with its leg.

    `holds` have their resources' facts, and `by_visit` says in which step each visit is.
    """
    points = traffic.points.with_columns(
        named=_tracks_at("place"), named_this_way=_tracks_at("place", "to_place")
    )
    legs = by_visit.select("call", "begins_step", "from_stop", "to_stop", "exit_ms")
    points = points.hstack(legs[points.select(call_of(_EVENT)).to_series()])
    # What binds or prices a train on its way counts from the leg's first step.
    tied = pl.concat([2 * traffic.links["visit"], 2 * traffic.links["other_visit"]])
    coupled = pl.concat([traffic.coupled_spots["spot"], traffic.coupled_spots["other_spot"]])
    is_bound = pl.col("spot").is_in(pl.concat([tied, coupled]).implode()) | pl.col("is_stop")
    last_bound = pl.when(is_bound | (_EVENT == _FROM)).then(_EVENT).max().over("from_stop")
    passed = points.filter(
        last_bound < _EVENT,
        pl.col("is_estimated") | (pl.col("arrival_ms") == pl.col("departure_ms")),
        pl.col("place") != pl.col("from_place"),
        pl.col("place") != pl.col("to_place"),
        waits_ms >= _LOSS_MS,
    )
    sections = section_segments(traffic.network, points, has_headway=False)
    inside = sections.filter(pl.col("place") != pl.col("origin")).select(
        "place", "to_place", from_place="behind"
    )
    passed = passed.join(inside, inside.columns, "anti")
    return _with_room(passed, holds).with_columns(**at_calls(_EVENT, traffic.visits)).sort("event")


def _tracks_at(*key: str) -> pl.Expr:
    return pl.col("track").drop_nulls().n_unique().over(key)


def _with_room(points: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    """Those where a standing train is counted, and another could get past it."""
    capacity, is_one_way = pl.col("capacity"), pl.col("at_place").is_not_null()
    room = (
        holds.filter(kind="place")
        .group_by(event="from_event")
        .agg(in_all=capacity.filter(~is_one_way).min(), this_way=capacity.filter(is_one_way).min())
    )
    two_way = holds.filter(pl.col("kind").is_in(TWO_WAY))
    beside_single_track = pl.concat([two_way["from_event"] - 1, two_way["until_event"]])
    has_track = pl.col("track").is_not_null()
    in_all, this_way = pl.col("in_all"), pl.col("this_way")
    # Where each direction is counted and the whole is not, those counts ensure the whole.
    has_two = (in_all > 1).fill_null(this_way.is_not_null()) | (has_track & (pl.col("named") > 1))
    has_two_this_way = (pl.coalesce(this_way, in_all) > 1).fill_null(False)
    has_two_this_way |= has_track & (pl.col("named_this_way") > 1)
    return points.join(room, "event", "left").filter(
        has_two, has_two_this_way | _EVENT.is_in(beside_single_track.implode())
    )


def with_extra_stops(
    steps: shapes.Table, holds: shapes.Holds, loops: shapes.Points, points: shapes.Points
) -> tuple[shapes.Table, shapes.Holds]:
    """Add the parts of legs to the steps; and give each hold once for each part that has it."""
    legs = steps.select(*_LEG, "from_stop", "to_stop").unique()
    parts = _parts(loops)
    on_parts = _on_parts(holds, parts), _against_overtaking(holds, parts, points)
    first_parts = parts.filter(pl.col("passed_ms").is_null()).select("from_stop", "to_stop")
    as_planned = steps.filter(pl.col("track").is_null())
    starting = steps.drop("to_stop").join(first_parts, "from_stop", maintain_order="left_right")
    stopping = as_planned.drop("from_stop", "to_stop", "place").join(
        parts.drop_nulls("passed_ms"), _LEG
    )
    stopping = stopping.with_columns(
        call=None, is_first=False, least_ms=_LOSS_MS, earliest_entry_ms="exit_ms", cost=_COST
    )
    added = (rows.drop("planned_entry_ms", "planned_exit_ms") for rows in (starting, stopping))
    return (
        pl.concat([steps, *added], how="diagonal_relaxed"),
        pl.concat([holds.join(legs, _LEG), *on_parts], how="diagonal_relaxed"),
    )


def _parts(loops: pl.DataFrame) -> pl.DataFrame:
    """Those that begin at a loop have its columns of `schemas.STEPS`."""
    first = loops.select(*_LEG, "from_stop", to_stop="event", leg_end_ms="exit_ms", brakes=True)
    at_loop = loops.select(
        *_LEG,
        "place",
        from_stop="event",
        leg_end_ms="exit_ms",
        passed_sequence="sequence",
        passed_nth="nth",
        passed_ms=pl.col("arrival_ms") - pl.col("exit_ms"),
        passed_until_ms=pl.col("departure_ms") - pl.col("exit_ms"),
    )
    last = at_loop.with_columns(loops["to_stop"], brakes=False)
    between = (
        at_loop.with_columns(to_stop=_FROM.shift(-further).over(_LEG), brakes=True)
        for further in range(1, _FURTHEST + 1)
    )
    return pl.concat([first, last, *between], how="diagonal").drop_nulls("to_stop")


def _on_parts(holds: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    """A part has the holds that begin on it, from its own arrival on."""
    starts, brakes = pl.col("passed_ms").is_not_null(), pl.col("brakes")
    copies = holds.join(parts.drop("place", "leg_end_ms"), _LEG)

    def later_ms(event: pl.Expr) -> pl.Expr:
        is_arrival = (starts & (event == _FROM)) | (brakes & (event == _TO))
        return BRAKING_MS * is_arrival - STARTING_MS * (starts & (event == _FROM + 1))

    # What takes an instant in passing lasts from the arrival to the departure.
    stands = starts & (_SINCE == _FROM) & (_UNTIL == _FROM + 1)
    least_ms = pl.when(stands).then("stated_least_ms")
    end_ms = pl.when(least_ms.is_not_null()).then("passed_until_ms").otherwise("end_ms")
    return copies.filter(~starts | (_SINCE >= _FROM), ~brakes | (_SINCE < _TO)).with_columns(
        pl.col("start_ms", "handover_ms") + later_ms(_SINCE),
        end_ms=end_ms + later_ms(_UNTIL),
        from_exit=pl.when(starts).then(_SINCE > _FROM).otherwise("from_exit"),
        until_exit=pl.when(starts).then(_UNTIL > _FROM).otherwise("until_exit"),
    )


def _against_overtaking(
    holds: pl.DataFrame, parts: pl.DataFrame, points: pl.DataFrame
) -> pl.DataFrame:
    """A train that brakes or starts may be so slow that another could get past it on the line,
    and keep its headway at both ends. Then it holds the segment's exit that much sooner."""
    segments = points.select(
        from_event="event",
        before=of_train("event", -1),
        arrival_ms="arrival_ms",
        running_ms=pl.col("arrival_ms") - of_train("departure_ms", -1),
    ).drop_nulls()
    headway_ms = pl.coalesce("stated_least_ms", pl.col("end_ms") - pl.col("start_ms"))
    slower_ms = pl.col("running_ms") - pl.col("running_ms").min().over("resource")
    exits = (
        holds.filter(kind="exit")
        .join(segments, "from_event")
        .with_columns(spare_ms=(2 * headway_ms - 2 - slower_ms).clip(0))
        .filter(pl.col("spare_ms") < BRAKING_MS + STARTING_MS)
        .select("resource", "state", "origin", "spare_ms", *segments.columns)
    )
    starting = parts.drop_nulls("passed_ms").join(exits, left_on="from_stop", right_on="before")
    braking = parts.filter("brakes").join(
        exits, left_on="to_stop", right_on="from_event", coalesce=False
    )
    brakes_ms = BRAKING_MS * (pl.col("brakes") & (_SINCE == _TO))
    starts = pl.col("passed_ms").is_not_null() & (pl.col("before").fill_null(_FROM) == _FROM)
    sooner_ms = brakes_ms + STARTING_MS * starts - pl.col("spare_ms")
    arrival_ms = pl.col("arrival_ms") - pl.col("leg_end_ms") + brakes_ms
    return (
        pl.concat([starting, braking], how="diagonal")
        .filter(sooner_ms > 0)
        .select(
            *_LEG, "from_stop", "to_stop", "resource", "state",
            origin=-1 - pl.col("origin"),
            from_exit=True, start_ms=arrival_ms - sooner_ms, until_exit=True, end_ms=arrival_ms,
        )
        .unique()
    )  # fmt: skip
