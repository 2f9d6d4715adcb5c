"""A journey is a sequence of *events*: an arrival and a departure at each place on its way.

An event's number says which call it is at, or the `nth` place that the train passes after that
call, so numbers rise along the journey. Whatever a train does or holds lasts from one event plus an
offset to another plus an offset. `candidates.timing` gives events other times, and so moves it all.

A *spot* is coarser: a visit, or the whole way from it to the next. Links tie trains at spots.
"""

from dataclasses import dataclass

import polars as pl

_EVENTS_OF_A_CALL = 1 << 16


def arrival_at(call: str, nth: pl.Expr | int = 0) -> pl.Expr:
    """`call` is a column that rises along the journey, such as `visit` or `sequence`."""
    return pl.col(call) * _EVENTS_OF_A_CALL + 2 * nth


def departure_from(call: str, nth: pl.Expr | int = 0) -> pl.Expr:
    return arrival_at(call, nth) + 1


def call_of(event: pl.Expr) -> pl.Expr:
    """The call at which it happens, or the last one before it."""
    return event // _EVENTS_OF_A_CALL


def nth_of(event: pl.Expr) -> pl.Expr:
    return event % _EVENTS_OF_A_CALL // 2


def is_arrival_at_call(event: pl.Expr) -> pl.Expr:
    return event % _EVENTS_OF_A_CALL == 0


@dataclass(frozen=True)
class Moment:
    """An event and its time as planned. What is added to it is an offset."""

    event: pl.Expr
    time_ms: pl.Expr

    def __add__(self, offset_ms: pl.Expr | int) -> "Moment":
        return Moment(self.event, self.time_ms + offset_ms)

    def __sub__(self, offset_ms: pl.Expr | int) -> "Moment":
        return self + -offset_ms


# Of a visit or a point, and of the next point on a segment.
ARRIVAL = Moment(pl.col("event"), pl.col("arrival_ms"))
DEPARTURE = Moment(pl.col("event") + 1, pl.col("departure_ms"))
NEXT_ARRIVAL = Moment(pl.col("to_event"), pl.col("to_arrival_ms"))
NEXT_DEPARTURE = Moment(pl.col("to_event") + 1, pl.col("to_departure_ms"))


def lasting(since: Moment, until: Moment) -> dict[str, pl.Expr]:
    """The columns of a hold that say when it is."""
    return {
        "from_event": since.event,
        "start_ms": since.time_ms,
        "until_event": until.event,
        "end_ms": until.time_ms,
    }


def spot_of(event: pl.Expr) -> pl.Expr:
    return 2 * call_of(event) + (nth_of(event) > 0)


def at_visit(visit: str = "visit") -> pl.Expr:
    """Visit `v` is the spot `2 v`, and the way from it to the next is `2 v + 1`."""
    return 2 * pl.col(visit)


def way_out_of(spot: pl.Expr) -> pl.Expr:
    """The way that follows a visit. A way stays as it is."""
    return spot | 1


def way_into(spot: pl.Expr) -> pl.Expr:
    """The way that leads to a visit. A way stays as it is."""
    return (spot - 1) | 1


def visit_at(spot: pl.Expr) -> pl.Expr:
    """Null on a way."""
    return pl.when(spot % 2 == 0).then(spot // 2)


def visit_before(spot: pl.Expr) -> pl.Expr:
    """The visit itself, or the one that a way leaves."""
    return spot // 2


def visit_after(spot: pl.Expr) -> pl.Expr:
    """The visit itself, or the one that a way reaches."""
    return (spot + 1) // 2
