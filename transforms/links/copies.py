"""Trips that are one train, though no export says so: whole portions, and trains listed twice.

Two trips have an event *in common* where they arrive or leave at one time, and not on different
platforms. Under one train number, either time may be rounded.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.frames import numbered_by, ranks_of
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.events import at_visit
from railcliques.transforms.timetable.schedule import COUPLED, LINKS, StatedLinks
from railcliques.transforms.timetable.visits import at_both_ends

_ROUNDING_MS = UNIT_MS["m"]
_PAIR = ["train", "other_train"]
_SIDES = ("", "other_")
_LEAVES = pl.col("leaves")


class Copies(NamedTuple):
    links: StatedLinks
    """One for each pair of trips, at the first call that they share."""
    spots: shapes.CoupledSpots


def find_copies(
    visits: shapes.Visits, journeys: shapes.PlacedJourneys, stated: StatedLinks
) -> Copies:
    """Trips that must move together are one train from their first common event to their last."""
    common = _common_events(visits, journeys)
    coupled = stated.filter(tie=COUPLED).select("train", other_train="other")
    pairs = pl.concat([_proven(common), coupled])
    common = _of_tied_trips(common.filter("tracks_agree"), pairs)
    firsts = at_both_ends(common.filter(begins(*_PAIR)), visits, "sequence")
    links = firsts.with_columns(other="other_train", tie=pl.lit(COUPLED), min_ms=None, offset_ms=0)
    return Copies(schemas.conform(links, LINKS), _spots(common, visits))


def _common_events(visits: pl.DataFrame, journeys: pl.DataFrame) -> pl.DataFrame:
    """In order for each pair of trips, and also those where no `tracks_agree`."""
    timed = visits.filter(~pl.col("is_interpolated")).with_row_index("nth")
    columns = ("train", "place", "track", "visit", "nth")
    arrivals = timed.filter(~pl.col("is_first")).select(
        columns, time_ms="arrival_ms", is_end="is_last"
    )
    departures = timed.filter(~pl.col("is_last")).select(
        columns, time_ms="departure_ms", is_end="is_first"
    )
    events = pl.concat([arrivals.with_columns(leaves=False), departures.with_columns(leaves=True)])
    train, instant = ranks_of(events["train"]), numbered_by(events["place", "leaves", "time_ms"])
    events = events.with_columns(event_count=np.bincount(train)[train], instant=instant)
    shared = events.filter(np.bincount(instant)[instant] > 1)
    exact = shared.join(_as_other(shared), left_on="instant", right_on="other_instant")
    namesakes = _namesakes(visits, journeys)
    where = ["place", "leaves"]
    rounded = (
        events.join(namesakes, on="train")
        .join(
            _as_other(events),
            left_on=["other_train", *where],
            right_on=["other_train", *_other(where)],
        )
        .filter((pl.col("time_ms") - pl.col("other_time_ms")).abs() < _ROUNDING_MS)
    )
    found = [rounded.with_columns(has_one_number=True), exact.with_columns(has_one_number=False)]
    order = [*_PAIR, "visit", "leaves", "other_visit"]
    return (
        pl.concat(found, how="diagonal")
        .filter(pl.col("train") < pl.col("other_train"))
        .unique(order, keep="first")
        .sort(order)
        .with_columns(tracks_agree=(pl.col("track") == pl.col("other_track")).fill_null(True))
    )


def _other(columns: list[str]) -> list[str]:
    return [f"other_{name}" for name in columns]


def _as_other(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(pl.all().name.prefix("other_"))


def _namesakes(visits: pl.DataFrame, journeys: pl.DataFrame) -> pl.DataFrame:
    """The pairs of trips that are under way at once with one train number.

    A number that runs from one end to the other twice a day is a line's name.
    """
    origins = visits.filter("is_first").select("train", origin="place")
    ends = origins.with_columns(terminus=visits["place"].filter(visits["is_last"]))
    start = pl.col("departure_ms")
    is_repeated = start.max() - start.min() >= _ROUNDING_MS
    of_a_day = ["source", "service_date", "own_number"]
    numbered = (
        journeys.drop_nulls(["own_number", "first_ms"])
        .join(ends, on="train")
        .with_columns(is_repeated=is_repeated.over(*of_a_day, "origin", "terminus"))
        .filter(~pl.col("is_repeated").any().over(of_a_day))
    )
    spans = numbered.select(resource="own_number", start_ms="first_ms", end_ms="last_ms")
    met, trains = overlaps(spans, "conflict"), numbered["train"]
    both = trains.gather(met["row"]), trains.gather(met["other_row"])
    return pl.select(train=pl.min_horizontal(both), other_train=pl.max_horizontal(both))


def _proven(common: pl.DataFrame) -> pl.DataFrame:
    """The pairs that share three calls and an end of one trip, all of it, or a leg and a number.

    Less is no proof: on parallel tracks, a local and an express often leave and arrive together.
    """
    ends_leg = ~begins(*_PAIR) & _LEAVES.shift() & ~_LEAVES
    ends_direct_leg = ends_leg & pl.all_horizontal(pl.col("nth", "other_nth").diff() == 1)
    stayed = ~begins(*_PAIR, "visit").shift()
    is_third_call = ends_direct_leg & stayed & ends_direct_leg.shift(2)
    is_whole = pl.len().over(_PAIR) >= pl.min_horizontal("event_count", "other_event_count")
    is_alike = ends_leg & (is_third_call | is_whole | pl.col("has_one_number"))
    shares_an_end = pl.any_horizontal("is_end", "other_is_end").any().over(_PAIR)
    is_proof = is_alike & (shares_an_end | pl.col("has_one_number"))
    alike = common.filter(is_alike).select(_PAIR).unique()
    proven = common.filter("tracks_agree").filter(is_proof).select(_PAIR).unique()
    side_by_side = alike.join(proven, on=_PAIR, how="anti")
    return _with_one_of(side_by_side, proven)


def _with_one_of(side_by_side: pl.DataFrame, proven: pl.DataFrame) -> pl.DataFrame:
    """A trip without platforms may match two trains that run side by side. It is only the first."""
    mirrored = proven.select(train="other_train", other_train="train")
    partners = pl.concat([proven, mirrored]).select("train", copy="other_train")
    both = pl.col("other_train", "copy")
    seconds = side_by_side.join(partners, on="train").select(
        train=pl.min_horizontal(both), other_train=pl.max_horizontal(both)
    )
    return proven.join(seconds, on=_PAIR, how="anti")


def _of_tied_trips(common: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The events of two trips that the `pairs` tie together, if only by way of a third."""
    codes = pl.col(_PAIR).to_physical().cast(pl.Int64)
    tied, met = (rows.select(codes).to_numpy() for rows in (pairs, common))
    leader = leaders(max(tied.max(initial=0), met.max(initial=0)) + 1, tied)
    one, other = leader[met.T]
    return common.filter(one == other)


def _spots(common: pl.DataFrame, visits: pl.DataFrame) -> shapes.CoupledSpots:
    """The shared calls, and all that lies between two of them, whatever stops either trip omits.

    Trips that come or go together also share the way before, or after.
    """
    calls = common.select(*_PAIR, "visit", "other_visit")
    before = _beyond(common.filter(begins(*_PAIR), ~_LEAVES), visits, "departure_ms", -1)
    is_last = begins(*_PAIR).shift(-1, fill_value=True)
    after = _beyond(common.filter(is_last, _LEAVES), visits, "arrival_ms", 1)
    ends = pl.concat([before, calls, after]).unique().sort(calls.columns)
    spots = {f"{side}spot": at_visit(f"{side}visit") for side in _SIDES}
    between = (
        ends.with_columns(**{name: at.shift() + 1 for name, at in spots.items()})
        .filter(~begins(*_PAIR))
        .select(**{name: pl.int_ranges(name, at) for name, at in spots.items()})
        .explode("spot")
        .explode("other_spot")
        .drop_nulls()
    )
    return pl.concat([calls.select(**spots), between]).unique()


def _beyond(events: pl.DataFrame, visits: pl.DataFrame, time: str, step: int) -> pl.DataFrame:
    """Each trip's visit, a `step` or more away, at the far end of the longer of their two legs.

    A copy whose times drift is one to its end, if it makes the other's calls all the way there.
    """
    progress_ms = step * visits[time].to_numpy()
    is_end = (visits["is_first"] | visits["is_last"]).to_numpy()
    at = events.select("visit", "other_visit").to_numpy() + step
    place, ahead = visits["place"].to_physical().to_numpy(), at.copy()
    while (goes_on := (np.ptp(place[ahead], axis=1) == 0) & ~is_end[ahead].any(axis=1)).any():
        ahead[goes_on] += step
    is_copy = np.ptp(place[ahead], axis=1) == 0
    far_ms = progress_ms[at].max(axis=1, keepdims=True)
    while (is_short := (progress_ms[at] < far_ms) & ~is_end[at]).any():
        at[is_short] += step
    at[is_copy] = ahead[is_copy]
    return events.select(_PAIR).with_columns(visit=at[:, 0], other_visit=at[:, 1])
