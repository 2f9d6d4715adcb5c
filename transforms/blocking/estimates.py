"""Times that the export does not really give are moved, so that the plan fits the known track.

Those are passing times, and arrivals that only repeat the departure. Where two trains cross or
overtake between their calls, they do so at a loop. No stated time moves, and no train runs faster
than the quickest between the same calls, unless the line's `least_times` say that it can. What
cannot be mended so stays a conflict.

An *event* here is a number: `2 n` is the arrival at point `n`, and `2 n + 1` the departure.
"""

from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.cliques.overlaps import overlaps
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import UNIT_MS, to_ms
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.links.stands import tied_together
from railcliques.transforms.network.laying import as_segments, by_segment, of_train
from railcliques.transforms.network.mapping import Network
from railcliques.transforms.timetable.infrastructure import CAUTIOUS_HEADWAY, Infrastructure

SIDE_BY_SIDE_MS = UNIT_MS["m"]
"""No track is taken to carry two trains at a shorter gap."""
_LEG, _PAIR = ["place", "to_place"], ["stint", "other_stint"]
_TIME, _GAP = pl.col("time_ms"), pl.col("gap_ms")
_RUNNING = of_train("arrival_ms", 1) - pl.col("departure_ms")
_HEADWAY_MS = to_ms(CAUTIOUS_HEADWAY)
_PRICE_OF_A_CONFLICT = 1000
"""For each millisecond, where moving an event costs 1."""


def with_fitting_times(
    points: shapes.Points,
    coupled: shapes.CoupledSpots,
    network: Network,
    infrastructure: Infrastructure,
    settings: Settings,
) -> shapes.Points:
    """`points` have their margins."""
    if not any(s.rules.single_track or s.rules.tracks == 2 for s in network.stretches):
        return points
    return Estimates(points, coupled, network, infrastructure, settings).fitted()


class Estimates:
    """Its pairs have two passages of one track in a row, the second's columns with `other_`."""

    def __init__(
        self,
        points: shapes.Points,
        coupled: shapes.CoupledSpots,
        network: Network,
        infrastructure: Infrastructure,
        settings: Settings,
    ) -> None:
        self._points, self._least_gap_ms = points, gap_ms(settings.touching or "allow")
        self._passages = _passages(points, coupled, network, infrastructure)
        self._shown_ms = _shown_ms(points, network)
        stated = points.join(
            by_segment(points, least_ms=infrastructure.least_ms),
            _LEG,
            "left",
            maintain_order="left",
        )
        least_ms = pl.min_horizontal(self._shown_ms, stated["least_ms"])
        self._events = _events(points.with_columns(least_ms=least_ms), self._passages)

    def certain_meets(self) -> shapes.StintPairs:
        """The pairs that meet on single track however their times are moved."""
        passages, events = self._passages, self._events
        spans = passages.with_columns(
            resource="track",
            state=pl.col("is_up").cast(pl.String),
            start_ms=events["latest_ms"].gather(passages["leaves"]),
            end_ms=events["earliest_ms"].gather(passages["arrives"]),
        ).filter("is_single", pl.col("start_ms") < pl.col("end_ms"))
        met = overlaps(spans, "allow")
        others = spans[met["other_row"]].select(pl.all().name.prefix("other_"))
        return spans[met["row"]].hstack(others).with_columns(is_opposing=True)

    def give_up(self, tracks: pl.Series) -> None:
        self._passages = self._passages.filter(~pl.col("track").is_in(tracks.implode()))

    @cached_property
    def pairs(self) -> shapes.StintPairs:
        return _near_pairs(self._passages, self._events)

    @cached_property
    def _orders(self) -> pl.DataFrame:
        return _orders(self.pairs, self._events, self._least_gap_ms)

    def fitted(self) -> shapes.Points:
        times_ms = _nearest_times(self._events, self._orders).to_numpy()
        return self._points.with_columns(arrival_ms=times_ms[0::2], departure_ms=times_ms[1::2])

    def running_times(self) -> shapes.Legs:
        """Each passage's `running_ms` once fitted, and the least that the export has `shown_ms`."""
        passages = self.fitted().select(*_LEG, running_ms=_RUNNING, shown_ms=self._shown_ms)
        return passages.drop_nulls()

    def longest_margins(self) -> shapes.Gaps:
        """The `gap_ms` that two stints which cross can keep, and the `track` where it is least."""
        crossing = self._orders.filter("is_opposing").sort("most_ms", "first")
        tightest = crossing.unique(_PAIR, keep="first")
        return tightest.select(*_PAIR, "track", gap_ms=pl.col("most_ms") - self._least_gap_ms)


def _passages(
    points: pl.DataFrame, coupled: pl.DataFrame, network: Network, infrastructure: Infrastructure
) -> pl.DataFrame:
    """Each train on each segment with one `track` for its direction.

    A `stint` lasts from one place where the train could let another by to the next.
    """
    sections = section_segments(network, points, has_headway=False)
    ruled = sections.filter(pl.col("single_track") | (pl.col("tracks") == 2))
    ruled = ruled.group_by(_LEG).agg(
        pl.col("margin_ms").max(),
        is_single=pl.col("single_track").any(),
        leaves_loop=(pl.col("place") == pl.col("origin")).all(),
    )
    bodies = tied_together(coupled.select("spot", "other_spot", offset_ms=pl.lit(0, pl.Int64)))
    goes_on = pl.col("to_event").shift() == pl.col("event")
    has_room = pl.col("leaves_loop") & (infrastructure.declared_tracks != 1).fill_null(True)
    ends = [pl.col(end).to_physical() for end in _LEG]
    is_up, leaves = ends[0] < ends[1], 2 * pl.col("point").cast(pl.Int64) + 1
    track = pl.struct(
        low=pl.min_horizontal(ends), high=pl.max_horizontal(ends), way=is_up | pl.col("is_single")
    )
    return (
        as_segments(points)
        .join(ruled, _LEG, maintain_order="left")
        .join(bodies, left_on="first_spot", right_on="member", how="left", maintain_order="left")
        .select(
            "train",
            "setup_ms",
            "to_release_ms",
            "margin_ms",
            "is_single",
            body=pl.coalesce("group", "first_spot"),
            track=track.rank("dense"),
            is_up=is_up,
            stint=(has_room | ~goes_on.fill_null(False)).cum_sum(),
            leaves=leaves,
            arrives=leaves + 1,
        )
    )


def _shown_ms(points: pl.DataFrame, network: Network) -> pl.Series:
    """From each point to the next, at the pace of the quickest train between the same calls."""
    call = pl.when(~pl.col("is_estimated")).then("place")
    legs = points.select(
        place=call.forward_fill(),
        to_place=call.backward_fill().shift(-1),
        leg=call.cum_count(),
        running_ms=_RUNNING,
    )
    quickest = by_segment(points, quickest_ms=network.ways.evidence.fastest_ms)
    running_ms, leg_ms = pl.col("running_ms"), pl.col("running_ms").sum().over("leg")
    return (
        legs.join(quickest, _LEG, "left", maintain_order="left")
        .select((running_ms * pl.col("quickest_ms") // leg_ms).fill_null(running_ms))
        .to_series()
    )


def _events(points: pl.DataFrame, passages: pl.DataFrame) -> pl.DataFrame:
    """Each with the least and the most time since the one before, and how far it could move.

    A `leg` is a stated time and the estimates that follow it.
    """
    inside = passages.filter(pl.col("stint") == pl.col("stint").shift())["leaves"] // 2
    is_on_the_way = pl.col("from_place").is_not_null() & pl.col("to_place").is_not_null()
    is_repeated = pl.col("is_stop") & (pl.col("arrival_ms") == pl.col("departure_ms"))
    rows = points.with_row_index("point")
    arrivals = rows.select(
        event=2 * pl.col("point"),
        time_ms="arrival_ms",
        is_free=is_on_the_way & (pl.col("is_estimated") | is_repeated),
        least_ms=pl.col("least_ms").shift(),
        is_rigid=False,
    )
    departures = rows.select(
        event=2 * pl.col("point") + 1,
        time_ms="departure_ms",
        is_free=is_on_the_way & pl.col("is_estimated"),
        least_ms=pl.lit(0, pl.Int64),
        is_rigid=~pl.col("is_stop") & pl.col("point").is_in(inside.implode()),
    )
    least_ms, is_stated = pl.col("least_ms"), ~pl.col("is_free")
    # What a train has to spare grows along its journey, and each estimate lies between two stated.
    spare_ms = pl.when(is_stated).then(_TIME - least_ms.cum_sum())
    return (
        arrivals.merge_sorted(departures, "event")
        .with_columns(least_ms=pl.min_horizontal(least_ms, _TIME.diff()).fill_null(0))
        .with_columns(
            leg=is_stated.cum_sum(),
            earliest_ms=spare_ms.forward_fill() + least_ms.cum_sum(),
            latest_ms=spare_ms.backward_fill() + least_ms.cum_sum(),
        )
    )


def _near_pairs(passages: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Two passages of one track in a row, for all that two stints share if they come near."""
    margin_ms = pl.coalesce("margin_ms", pl.col("setup_ms").max() + pl.col("to_release_ms"))
    spans = passages.select(
        resource="track",
        start_ms=events["earliest_ms"].gather(passages["leaves"]),
        end_ms=events["latest_ms"].gather(passages["arrives"]) + margin_ms.clip(_HEADWAY_MS),
    )
    near = overlaps(spans, "conflict")
    stints = [passages["stint"].gather(near[side]) for side in ("row", "other_row")]
    pairs = pl.select(stint=pl.min_horizontal(stints), other_stint=pl.max_horizontal(stints))
    others = passages.select(pl.all().name.prefix("other_"))
    are_apart = [pl.col(own) != pl.col(f"other_{own}") for own in ("train", "body")]
    return (
        pairs.unique()
        .join(passages, "stint")
        .join(others, left_on=["other_stint", "track"], right_on=["other_stint", "other_track"])
        .filter(pl.all_horizontal(are_apart).all().over(_PAIR))
        .with_columns(is_opposing=pl.col("is_up") != pl.col("other_is_up"))
    )


def _orders(pairs: pl.DataFrame, events: pl.DataFrame, least_gap_ms: int) -> pl.DataFrame:
    """Each `second` event that must be `gap_ms` after a `first`, to keep a pair of stints apart.

    Of the two orders in which they could run, each pair takes the one that it is nearer to.
    """
    is_opposing, rules = pl.col("is_opposing"), []
    for order, (one, other) in enumerate((("", "other_"), ("other_", ""))):
        margins_ms = pl.col(f"{one}to_release_ms") + pl.col(f"{other}setup_ms")
        for rows, first, second, apart_ms in (
            (pairs.filter(is_opposing), "arrives", "leaves", pl.coalesce("margin_ms", margins_ms)),
            (pairs.filter(~is_opposing), "leaves", "leaves", pl.lit(_HEADWAY_MS, pl.Int64)),
            (pairs.filter(~is_opposing), "arrives", "arrives", pl.lit(_HEADWAY_MS, pl.Int64)),
        ):
            ends: dict[str, Any] = {"first": one + first, "second": other + second}
            ends |= {"order": order, "gap_ms": apart_ms + least_gap_ms}
            rules.append(rows.select(*_PAIR, "track", "is_opposing", **ends))
    both = pl.concat(rules)
    earlier, later = events[both["first"]], events[both["second"]]
    both = both.with_columns(
        now_ms=later["time_ms"] - earlier["time_ms"],
        most_ms=later["latest_ms"] - earlier["earliest_ms"],
    )
    # Trains that follow each other keep as much of the headway as their stated times leave.
    group = [*_PAIR, "order"]
    room_ms = pl.col("most_ms").min().over(group)
    shortened_ms = pl.min_horizontal(_GAP, room_ms.clip(SIDE_BY_SIDE_MS))
    return (
        both.with_columns(gap_ms=pl.when("is_opposing").then(_GAP).otherwise(shortened_ms))
        .filter((pl.col("most_ms") >= _GAP).all().over(group))
        .with_columns(lack_ms=(_GAP - pl.col("now_ms")).max().over(group))
        .sort(*_PAIR, "lack_ms", "order", "first", "second")
        .filter(pl.col("order") == pl.col("order").first().over(_PAIR))
    )


def _nearest_times(events: pl.DataFrame, orders: pl.DataFrame) -> pl.Series:
    """The times that keep the most `orders` with the least change."""
    while len(broken := orders.filter(pl.col("now_ms") < _GAP)):
        legs = events["leg"].gather(pl.concat([broken["first"], broken["second"]]))
        moving = events.filter("is_free", pl.col("leg").is_in(legs.implode()))["event"]
        touches = pl.any_horizontal(pl.col("first", "second").is_in(moving.implode()))
        orders = orders.filter(touches)
        times_ms = _least_moves(events, moving.cast(pl.Int64), orders)
        apart_ms = times_ms.gather(orders["second"]) - times_ms.gather(orders["first"])
        orders = orders.with_columns(is_kept=apart_ms >= orders["gap_ms"])
        if orders["is_kept"].all():
            return times_ms
        # A conflict that stays is no reason to move anything.
        orders = orders.filter(pl.col("is_kept").all().over(_PAIR))
    return events["time_ms"]


def _least_moves(events: pl.DataFrame, moving: pl.Series, orders: pl.DataFrame) -> pl.Series:
    """A linear program: each moving event is later or earlier, and each order may fall short."""
    import highspy  # most runs have no need of it

    steps = events[pl.concat([moving, moving + 1]).unique().sort()].with_columns(
        second=pl.col("event").cast(pl.Int64), gap_ms="least_ms"
    )
    steps = steps.with_columns(first=pl.col("second") - 1)
    rules = pl.concat([orders, steps], how="diagonal_relaxed")
    times_ms = events["time_ms"].to_numpy(writable=True)
    first, second = rules["first"].to_numpy(), rules["second"].to_numpy()
    lack_ms = rules["gap_ms"].to_numpy() - (times_ms[second] - times_ms[first])
    most_ms = np.where(rules["is_rigid"].fill_null(False), lack_ms, np.inf)

    count = len(moving)
    variable = np.full(len(events), -1)
    variable[moving] = np.arange(count)
    short = np.where(np.arange(len(rules)) < len(orders), np.arange(len(rules)), -1)
    terms = [
        (variable[second], 0, 1), (variable[second], count, -1),
        (variable[first], 0, -1), (variable[first], count, 1), (short, 2 * count, 1),
    ]  # fmt: skip
    is_used = np.column_stack([own >= 0 for own, _, _ in terms])
    columns = np.column_stack([own + offset for own, offset, _ in terms])[is_used]
    signs = np.broadcast_to([float(sign) for _, _, sign in terms], is_used.shape)[is_used]
    starts = np.cumsum([0, *is_used.sum(axis=1)[:-1]])
    costs = np.repeat([1.0, _PRICE_OF_A_CONFLICT], [2 * count, len(orders)])

    solver = highspy.Highs()
    solver.silent()
    solver.addVars(len(costs), np.zeros(len(costs)), np.full(len(costs), np.inf))
    solver.changeColsCost(len(costs), np.arange(len(costs)), costs)
    solver.addRows(len(rules), lack_ms, most_ms, len(columns), starts, columns, signs)
    solver.run()
    later, earlier = np.reshape(solver.getSolution().col_value[: 2 * count], (2, count))
    times_ms[moving] += np.rint(later - earlier).astype(np.int64)
    return pl.Series(times_ms)
