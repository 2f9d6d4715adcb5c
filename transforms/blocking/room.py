"""How many trains a place holds at once: as declared, or else no more than the plan shows."""

import polars as pl
from railcliques.transforms.blocking.resources import Resources, as_holds
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.links.stands import tied_together
from railcliques.transforms.timetable.events import (
    ARRIVAL,
    DEPARTURE,
    at_visit,
    lasting,
    way_into,
    way_out_of,
)
from railcliques.transforms.timetable.infrastructure import CAUTIOUS_HEADWAY, Infrastructure

_CAPACITY, _HAS_TRACK = pl.col("capacity"), pl.col("track").is_not_null()
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def room_holds(
    traffic: Traffic,
    beside_double_track: pl.Series,
    infrastructure: Infrastructure,
    settings: Settings,
    touching: Touching,
    resources: Resources,
) -> list[pl.DataFrame]:
    """Each train takes up room at a place, a passing one too: in all, and in its direction."""
    points = _with_vehicles(traffic).with_columns(
        is_named=_HAS_TRACK.any().over("place"),
        is_all_named=_HAS_TRACK.all().over("place"),
    )
    points = points.with_columns(capacity=_declared_capacity(infrastructure))
    declared = points.drop_nulls("capacity").with_columns(is_assumed=False)
    holds = [_held(declared, touching, resources)]
    if not settings.caution:
        return holds

    unknown = points.filter(_CAPACITY.is_null(), ~pl.col("is_all_named")).drop("capacity")
    has_loop = pl.col("place").is_in([p for line in infrastructure.lines for p in line.crossings])
    leaving = unknown.filter(pl.col("to_place") != pl.col("place"))
    one_way = _as_planned(leaving, ["place", "to_place"], has_loop, "allow", settings)
    is_wide = has_loop | pl.col("place").is_in(beside_double_track.implode())
    in_all = _as_planned(unknown, ["place"], is_wide, "conflict", settings)

    # Whatever another resource ensures is left out, which halves a metro's allocations.
    ways = one_way.unique(["place", "to_place"]).filter(pl.len().over("place") > 1)
    ways = ways.group_by("place").agg(by_ways=_CAPACITY.sum())
    counts = unknown.join(leaving, ["train", "event"], "anti").group_by("place").len("other_count")
    limits = in_all.unique("place").select("place", in_all=_CAPACITY).join(ways, "place", "left")
    is_implied = (pl.col("by_ways") <= pl.col("in_all")) & pl.col("other_count").is_null()
    implied = limits.join(counts, "place", "left").filter(is_implied, pl.col("in_all") > 1)
    implied = implied.join(_overloaded(one_way, settings), "place", "anti")
    if not settings.closures:  # which may name the place as a whole
        in_all = in_all.join(implied, "place", "anti", maintain_order="left")
    one_way = one_way.join(limits, "place", maintain_order="left").filter(
        pl.col("in_all") > _CAPACITY
    )
    if settings.waits is None:  # the headway keeps trains apart that stay for less than it
        headway_ms = to_ms(min(settings.headway or CAUTIOUS_HEADWAY, CAUTIOUS_HEADWAY))
        one_way = one_way.filter(pl.col("stay_ms").max().over("place", "to_place") >= headway_ms)
    return [
        *holds,
        _held(in_all, touching, resources),
        _held(one_way, touching, resources, at_place="to_place"),
    ]


def _with_vehicles(traffic: Traffic) -> pl.DataFrame:
    """The points. Trains that are one `vehicle` there share a stay, `start_ms` to `end_ms`."""
    waits = traffic.links.filter("is_wait").select(
        spot=at_visit(), other_spot=at_visit("other_visit"), offset_ms="offset_ms"
    )
    ties = tied_together(pl.concat([waits, traffic.coupled_spots]))
    present = traffic.journeys.filter("is_present")["train"].implode()
    points = traffic.points.join(
        ties.select("lap_ms", spot="member", vehicle="group"), "spot", "left", maintain_order="left"
    ).with_columns(
        pl.col("vehicle").fill_null(pl.col("spot")), is_present=pl.col("train").is_in(present)
    )
    stay, lap_ms = ("vehicle", "place", "is_present"), pl.col("lap_ms").fill_null(0)
    return points.with_columns(
        start_ms=(pl.col("arrival_ms") + lap_ms).min().over(stay),
        end_ms=(pl.col("departure_ms") + lap_ms).max().over(stay),
    ).with_columns(stay_ms=_END - _START)


def _declared_capacity(infrastructure: Infrastructure) -> pl.Expr:
    loops = [
        place for line in infrastructure.lines if line.single_track for place in line.crossings
    ]
    return pl.coalesce(
        infrastructure.declared_tracks,
        pl.when(pl.col("place").is_in(loops), ~pl.col("is_named")).then(2),
    )


def _as_planned(
    points: pl.DataFrame, key: list[str], has_two: pl.Expr, touching: Touching, settings: Settings
) -> pl.DataFrame:
    """Add the `capacity` of each `key`: the most that stated times put there at once.

    Trains on named tracks are known to fit, so where no other train is seen beside any, they
    share a `state`, and only the others find no room.
    """
    points = points.with_columns(resource=pl.struct(key).rank("dense"), is_assumed=True)
    # Trains outside a period's window would be folded onto those that they repeat.
    stated = points.filter("is_present", ~pl.col("is_estimated"), ~_may_go_on_for_another())
    stated = stated.unique(["resource", "vehicle"])
    named = merged_by(stated.filter(_HAS_TRACK), "resource")

    def most(rows: pl.DataFrame, name: str, rule: Touching) -> pl.DataFrame:
        found = loads(rows, rule, settings.period_ms)
        return found.group_by("resource").agg(pl.col("load").max().alias(name))

    beside = most(pl.concat([named, stated.filter(~_HAS_TRACK)]), "beside", touching)
    # A train that comes as another leaves shows a second track at most, and no third.
    shown = most(stated, "at_once", "allow").join(beside, "resource")
    is_narrow = (pl.col("beside").fill_null(1) == 1) & ~has_two
    track_count = pl.col("track").drop_nulls().n_unique().over("resource")
    return points.join(shown, "resource", "left", maintain_order="left").with_columns(
        capacity=pl.when(is_narrow).then(1).otherwise(pl.max_horizontal("at_once", track_count, 2)),
        state=pl.when(is_narrow, _HAS_TRACK).then(pl.lit("on a named track")),
    )


def _overloaded(points: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Each `place` at which the plan may pass a capacity, which then ensures nothing."""
    found = loads(points.unique(["resource", "vehicle"]), "conflict", settings.period_ms)
    limits = points.unique("resource")["resource", "place", "capacity"]
    return found.join(limits, "resource").filter(pl.col("load") > _CAPACITY).select("place")


def _may_go_on_for_another() -> pl.Expr:
    """A train that starts where others end may be the vehicle of one, though no link says so."""
    is_unlinked = pl.struct("resource", "vehicle").is_unique()
    starts, ends = (is_unlinked & pl.col(side).is_null() for side in ("from_place", "to_place"))
    return starts & ends.any().over("resource")


def _held(
    points: pl.DataFrame, touching: Touching, resources: Resources, **facts: str
) -> pl.DataFrame:
    """Passing takes an instant. On one track, two trains cannot even swap at one instant."""
    instant_ms, spot = 1 - gap_ms(touching), pl.col("spot")
    is_one_track = _CAPACITY == 1
    limits = {"capacity": _CAPACITY.cast(pl.Int64), "is_assumed": pl.col("is_assumed")}
    return as_holds(
        resources.coded(points, "place", place="place", **facts, **limits)
        .with_columns(
            **lasting(ARRIVAL, DEPARTURE + is_one_track * instant_ms),
            least_ms=pl.when(~is_one_track).then(instant_ms),
            first_spot=pl.when(pl.col("from_place").is_null()).then(spot).otherwise(way_into(spot)),
            last_spot=pl.when(pl.col("to_place").is_null()).then(spot).otherwise(way_out_of(spot)),
            stands_at="visit",
        )
        .with_columns(end_ms=pl.max_horizontal(_END, _START + pl.col("least_ms")))
        .drop("visit", "track")
    )
