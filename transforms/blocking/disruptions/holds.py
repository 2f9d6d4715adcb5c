"""Who holds a disruption's resource, and from which event to which.

Each row here is a hold, with the `label` of its resource. It belongs to a *passage*, from
`since_event` until `clear_ms`, as planned at `clear_event`. A train is caught by a closure if its
passage has begun by `now`, and cannot end in time.
"""

from itertools import accumulate, combinations

import polars as pl
from railcliques.transforms.blocking.disruptions.found import Disruption
from railcliques.transforms.blocking.disruptions.progress import Progress
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.links.stands import tied_together
from railcliques.transforms.network.evidence import pairs_along
from railcliques.transforms.timetable import events
from railcliques.transforms.timetable.events import ARRIVAL, DEPARTURE, NEXT_ARRIVAL, lasting

SHARED, AHEAD, SLOWED = "in use", "ahead", "slowed"
"""States. In the last, a train keeps others behind it on a slow section."""
_HOLD = ("train", "from_event", "start_ms", "until_event", "end_ms", "first_spot", "last_spot")
_START, _END, _EXTRA = pl.col("start_ms"), pl.col("end_ms"), pl.col("extra_ms")
_AN_INSTANT = {"end_ms": pl.max_horizontal(_END, _START + 1), "least_ms": pl.lit(1, pl.Int64)}
_OWN_PASSAGE = {"since_event": "from_event", "clear_event": "until_event", "clear_ms": "end_ms"}
_AT_ITS_SPOT = dict.fromkeys(("first_spot", "last_spot"), events.spot_of(pl.col("from_event")))


def on_line(disruption: Disruption, segments: pl.DataFrame, traffic: Traffic) -> pl.DataFrame:
    """Each segment that a train runs, with its share of the whole delay as `extra_ms`."""
    rows, second_ms = [], UNIT_MS["s"]
    for way in disruption.ways:
        lengths = [traffic.network.lengths_ms[pair] for pair in pairs_along(way)]
        seconds = -(-(disruption.delay_ms or 0) // second_ms)
        lost_ms = [seconds * at // sum(lengths) * second_ms for at in accumulate([0, *lengths])]
        # A train whose way is not known has one segment for several.
        for (one, before_ms), (other, after_ms) in combinations(zip(way, lost_ms, strict=True), 2):
            rows.append((one, other, after_ms - before_ms))
            if not disruption.one_way:
                rows.append((other, one, after_ms - before_ms))
    columns = schema_of(segments["place", "to_place"].schema, extra_ms=pl.Int64)
    shares = pl.DataFrame(rows, columns, orient="row").group_by("place", "to_place").max()
    return (
        segments.join(shares, on=["place", "to_place"], maintain_order="left")
        .drop("visit", "track")
        .with_columns(**lasting(DEPARTURE, NEXT_ARRIVAL))
        .with_columns(end_ms=_AN_INSTANT["end_ms"])
        .with_columns(**_OWN_PASSAGE)
    )


def on_closed_line(closed: Disruption, segments: pl.DataFrame, traffic: Traffic) -> pl.DataFrame:
    """The segments, and the stays between two of them."""
    running = on_line(closed, segments, traffic)
    goes_on = (pl.col("point").diff() == 1) & (pl.col("train") == pl.col("train").shift())
    passage = (~goes_on.fill_null(False)).cum_sum()
    # A train that cannot get through may have to stay on the segment that it has entered.
    running = running.with_columns(pl.col("clear_event", "clear_ms").last().over(passage))
    standing = running.with_columns(pl.col("since_event").first().over(passage))
    standing = standing.filter(goes_on).with_columns(**lasting(ARRIVAL, DEPARTURE))
    return pl.concat([running, standing.with_columns(**_AT_ITS_SPOT)], how="diagonal_relaxed")


def at_closed_place(disruption: Disruption, traffic: Traffic) -> pl.DataFrame:
    """A vehicle may stay parked there between two workings."""
    there = traffic.points.filter(pl.col("place") == disruption.ways[0][0]).drop("visit", "track")
    stays = there.with_columns(**lasting(ARRIVAL, DEPARTURE))
    return stays.with_columns(**_AN_INSTANT, **_AT_ITS_SPOT, **_OWN_PASSAGE)


def on_closed_track(disruption: Disruption, holds: pl.DataFrame, traffic: Traffic) -> pl.DataFrame:
    """As the platform itself is held, by whichever train could use it, and by its vehicle."""
    visits = traffic.visits.filter(pl.col("place") == disruption.ways[0][0])["visit"]
    stays = holds.filter(
        "is_platform", pl.col("visit").is_in(visits.implode()), track=disruption.track
    ).with_columns(**_AN_INSTANT, **_OWN_PASSAGE, is_platform=False)
    stands = traffic.links.filter("is_stand", ~pl.col("is_cut"))
    vehicles = tied_together(stands.select("visit", "other_visit", "offset_ms"))
    stays = stays.join(vehicles.rename({"member": "visit"}), "visit", "left", maintain_order="left")
    stand = pl.coalesce("group", "visit")
    return stays.with_columns(
        pl.col("since_event").sort_by(_START).first().over(stand),
        pl.col("clear_event", "clear_ms").sort_by(_END).last().over(stand),
    ).drop("resource")


def of_late_train(disruption: Disruption, traffic: Traffic) -> pl.DataFrame:
    """The instant of its late event."""
    event = pl.lit(disruption.event, pl.Int64)
    moment = events.Moment(event, pl.lit(disruption.start_ms, pl.Int64))
    train = pl.select(train=pl.lit(disruption.train, traffic.points.schema["train"]))
    return train.with_columns(**lasting(moment, moment + 1)).with_columns(**_AT_ITS_SPOT)


def in_order(
    segments: pl.DataFrame, exits: pl.DataFrame, progress: Progress, waits_ms: int
) -> pl.DataFrame:
    """A train that is between two places at `now` may wait there, so none may get past it.

    It holds a resource of its own until it arrives, which those behind need as they arrive. Each
    row names that `leader`. The holds of trains that cannot be behind it are `is_waived`.
    """
    exits = exits.select("resource", to_event="from_event").unique()
    legs = segments.join(exits, "to_event", maintain_order="left")
    legs = progress.with_trains(legs).with_columns(
        enters_ms=pl.col("departure_ms") + progress.late_ms(DEPARTURE.event),
        arrives_ms=pl.col("to_arrival_ms") + progress.late_ms(NEXT_ARRIVAL.event),
        **lasting(NEXT_ARRIVAL, NEXT_ARRIVAL + 1),
    )
    legs = legs[*_HOLD, "resource", "enters_ms", "arrives_ms", "is_behind", "next_event", "event"]
    leaders = legs.filter(pl.col("from_event") == pl.col("next_event"))
    others = legs.join(leaders, on="resource", suffix="_ahead", maintain_order="left_right")
    # Where the plan itself has one pass the other, there is room for that.
    keeps_order = (pl.col("arrives_ms") > pl.col("arrives_ms_ahead")) | pl.col("is_behind")
    follows = (
        (pl.col("enters_ms") > pl.col("enters_ms_ahead"))
        & (keeps_order | pl.col("is_behind_ahead"))
        & (pl.col("from_event") >= pl.col("next_event"))
        & (pl.col("arrives_ms") <= pl.col("start_ms_ahead") + waits_ms)
    )
    own = leaders.with_columns(from_event=DEPARTURE.event)
    own = own.select(*_HOLD, leader="train", state=pl.lit(AHEAD), is_waived=False)
    behind = others.select(*_HOLD, leader="train_ahead", state=pl.lit(SHARED), is_waived=~follows)
    both = pl.concat([own, behind]).sort("is_waived", maintain_order=True)
    return both.unique(["leader", "from_event", "state"], keep="first", maintain_order=True)


def of_given_runs(holds: pl.DataFrame, times: pl.DataFrame, now_ms: int | None) -> pl.DataFrame:
    """The plans' holds at the runs' `times`. A run that is slow enough does as slowed ones do."""
    since = times.select("run", from_event="event", since_ms="delay_ms")
    until = times.select("run", until_event="event", until_ms="delay_ms")
    holds = holds.join(since, "from_event", maintain_order="left_right")
    holds = holds.join(until, ["run", "until_event"], maintain_order="left")
    segment = ("run", "slow", "until_event")
    is_slowed = (pl.col("until_ms") - pl.col("since_ms") >= _EXTRA).any().over(segment)
    start_ms = _START + pl.col("since_ms") - is_slowed * _EXTRA.max().over(segment).fill_null(0)
    return holds.with_columns(
        start_ms=pl.when(state=AHEAD).then(now_ms).otherwise(start_ms),
        end_ms=_END + pl.col("until_ms"),
        state=pl.when(is_slowed).then(pl.lit(SLOWED)).otherwise("state"),
    ).filter(~(is_slowed & _EXTRA.is_not_null()), _START <= _END)


def given_on_track(closed: Disruption, visits: pl.DataFrame, waived: pl.DataFrame) -> pl.DataFrame:
    """Given runs may use a track that is on offer to no other candidate."""
    stays = visits.filter(pl.col("place") == closed.ways[0][0], track=closed.track)
    stays = stays.join(waived, ["visit", "track"], "anti", maintain_order="left")
    stays = stays.with_columns(**lasting(ARRIVAL, DEPARTURE + 1))
    return stays.with_columns(**_AT_ITS_SPOT, stands_at="visit", state=pl.lit(SHARED))


def against_the_past(visits: pl.DataFrame, times: pl.DataFrame, past: Progress) -> pl.DataFrame:
    """One hold at `now` for each given run that changes what has happened, or adds to it."""
    event = pl.col("event")
    is_wrong = pl.when(past.is_past(event)).then(pl.col("delay_ms") != past.late_ms(event))
    wrong = (
        times.filter(is_wrong.otherwise(pl.col("time_ms") < past.now_ms)),
        visits.filter(pl.col("track").ne_missing(pl.col("planned_track")), past.is_past(event)),
    )
    runs = pl.concat(rows.select("run", "train", "event") for rows in wrong)
    now = events.Moment(event, pl.lit(past.now_ms, pl.Int64))
    runs = runs.unique("run", keep="first", maintain_order=True)
    runs = runs.with_columns(**lasting(now - 1, now), state=pl.lit(SHARED))
    return runs.with_columns(**_AT_ITS_SPOT)
