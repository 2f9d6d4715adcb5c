"""What a team's own candidates hold of the disruptions' resources."""

import polars as pl
from railcliques.transforms.blocking.disruptions.found import Disruption
from railcliques.transforms.blocking.disruptions.holds import AHEAD, AT_ITS_SPOT, SHARED
from railcliques.transforms.blocking.disruptions.progress import Progress
from railcliques.transforms.blocking.disruptions.slowed import SLOWED
from railcliques.transforms.timetable.events import ARRIVAL, DEPARTURE, lasting

_START, _END, _EXTRA = pl.col("start_ms"), pl.col("end_ms"), pl.col("extra_ms")


def events_of(visits: pl.DataFrame, planned: pl.DataFrame) -> pl.DataFrame:
    """Each `event` of each `run`, with its `time_ms` and its `delay_ms`."""
    events = pl.concat(
        visits.select("run", "train", event=moment.event, time_ms=moment.time_ms)
        for moment in (ARRIVAL, DEPARTURE)
    )
    events = events.join(planned.drop("train"), "event", maintain_order="left")
    return events.with_columns(delay_ms=pl.col("time_ms") - pl.col("planned_ms"))


def retimed(holds: pl.DataFrame, events: pl.DataFrame, now_ms: int | None) -> pl.DataFrame:
    """The plans' holds at the runs' times. A run that is slow enough does as a slowed one does."""
    since, until = (
        events.select("run", pl.col("event").alias(f"{side}_event"), pl.col("delay_ms").alias(side))
        for side in ("from", "until")
    )
    holds = holds.join(since, "from_event", maintain_order="left_right")
    holds = holds.join(until, ["run", "until_event"], maintain_order="left")
    segment = ("run", "slow", "until_event")
    is_slowed = (pl.col("until") - pl.col("from") >= _EXTRA).any().over(segment)
    start_ms = _START + pl.col("from") - is_slowed * _EXTRA.max().over(segment).fill_null(0)
    return holds.with_columns(
        start_ms=pl.when(state=AHEAD).then(now_ms).otherwise(start_ms),
        end_ms=_END + pl.col("until"),
        state=pl.when(is_slowed).then(pl.lit(SLOWED)).otherwise("state"),
    ).filter(~(is_slowed & _EXTRA.is_not_null()), _START <= _END)


def on_track(closed: Disruption, visits: pl.DataFrame, waived: pl.DataFrame) -> pl.DataFrame:
    """They may use a track that is on offer to no other candidate."""
    stays = visits.filter(pl.col("place") == closed.ways[0][0], track=closed.track)
    stays = stays.join(waived, ["visit", "track"], "anti", maintain_order="left")
    return stays.with_columns(**lasting(ARRIVAL, DEPARTURE + 1)).with_columns(
        **AT_ITS_SPOT, stands_at="visit", state=pl.lit(SHARED)
    )


def against_the_past(visits: pl.DataFrame, events: pl.DataFrame, past: Progress) -> pl.DataFrame:
    """One hold at `now` for each run that changes what has happened, or adds to it."""
    event = pl.col("event")
    is_other = pl.col("delay_ms") != past.late_ms(events, event)
    is_wrong = pl.when(past.is_past(events, event)).then(is_other)
    moved = visits.filter(pl.col("track").ne_missing(pl.col("planned_track")))
    wrong = (
        events.filter(is_wrong.otherwise(pl.col("time_ms") < past.now_ms)),
        moved.filter(past.is_past(moved, event)),
    )
    runs = pl.concat(rows.select("run", "train", "event") for rows in wrong)
    return (
        runs.unique("run", keep="first", maintain_order=True)
        .with_columns(
            from_event=event, until_event=event, start_ms=past.now_ms - 1, end_ms=past.now_ms
        )
        .with_columns(**AT_ITS_SPOT, state=pl.lit(SHARED))
    )
