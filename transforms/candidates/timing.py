"""A candidate is times and tracks for its train's events. Here, and only here, rows take them on.

A shift moves all events alike. A searched run or a fitted path also has `delays` of its own.
"""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.timetable.batching import begins

BRAKING_MS, STANDING_MS, STARTING_MS = 30_000, 30_000, 60_000
"""What an extra stop takes: on the way in, at least at its place, and on the way out."""
_EVENT_OF = {
    **dict.fromkeys(("start_ms", "handover_ms", "arrival_ms", "entry_ms"), "from_event"),
    **dict.fromkeys(("end_ms", "departure_ms", "exit_ms"), "until_event"),
}
"""Each column of times, and the column with the event from which it counts."""


def timed(
    rows: shapes.Table,
    candidates: shapes.Shifted,
    on: str | list[str],
    delays: shapes.Delays | None = None,
    *,
    in_order: bool = False,
) -> shapes.Table:
    """The rows once for each of their candidates, with its columns and at its times.

    Only with `delays` must the rows name their events. `in_order`, they keep their order.
    """
    times = [time for time in _EVENT_OF if time in rows]
    rows = rows.join(candidates, on=on, maintain_order="left_right" if in_order else None)
    if delays is None or delays.is_empty():
        return rows.with_columns(pl.col(times) + pl.col("shift_ms"))
    return rows.with_columns(
        pl.col(time) + pl.col("shift_ms") + _delay_ms(rows, _EVENT_OF[time], delays)
        for time in times
    )


def _delay_ms(rows: pl.DataFrame, event: str, delays: pl.DataFrame) -> pl.Series:
    """An event that has no delay of its own is as late as the one before it."""
    asked = rows.select("assignment_id", event=event).with_row_index("row").sort("event")
    found = asked.join_asof(
        delays.sort("event"), on="event", by="assignment_id", check_sortedness=False
    )
    return found.sort("row")["delay_ms"].fill_null(0)


def on_their_tracks(calls: shapes.TimedCalls, changes: shapes.MovedVisits) -> shapes.TimedCalls:
    """Candidates' calls, each one's in order, on their own `track`. Adds the `planned_track`."""
    calls = calls.with_columns(planned_track="track")
    if changes.is_empty():
        return calls
    key = ["assignment_id", "sequence"]
    visit = begins("assignment_id", "place", "track").cum_sum()  # a change names its first call
    return (
        calls.join(changes.select(*key, new_track="track"), key, "left", maintain_order="left")
        .with_columns(track=pl.coalesce(pl.col("new_track").first().over(visit), "track"))
        .drop("new_track")
    )
