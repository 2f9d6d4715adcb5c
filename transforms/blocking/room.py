"""How many trains a place holds at once: as declared, or else no more than the plan shows."""

import polars as pl
from railcliques.transforms.blocking.resources import Resources, as_holds
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.frames import as_one, with_rows_changed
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
_IS_PLAN = ~pl.col("is_given")
"""Given candidates take up room, but are no evidence of it."""
_LEAVES = (pl.col("to_place") != pl.col("place")).fill_null(False)
_WAY = ["place", "towards"]
_VEHICLE_THERE = as_one(pl.col("resource").cast(pl.Int64), "vehicle")


def room_holds(
    traffic: Traffic,
    beside_double_track: pl.Series,
    infrastructure: Infrastructure,
    settings: Settings,
    touching: Touching,
    resources: Resources,
) -> list[pl.DataFrame]:
    """Each train takes up room at a place, a passing one too: in all, and in its direction."""
    points = with_shared_stays(traffic)
    places = points.group_by("place").agg(
        is_named=(_HAS_TRACK & _IS_PLAN).any(), is_all_named=(_HAS_TRACK | ~_IS_PLAN).all()
    )
    places = places.with_columns(capacity=_declared_capacity(infrastructure))
    declared = places.drop_nulls("capacity").with_columns(is_assumed=False, has_states=False)
    holds = [_held(points, declared, touching, resources)]
    if not settings.caution:
        return holds

    unknown = places.filter(_CAPACITY.is_null(), ~pl.col("is_all_named"))
    points = points.filter(pl.col("place").is_in(unknown["place"].implode()))
    has_loop = pl.col("place").is_in([p for line in infrastructure.lines for p in line.crossings])
    is_wide = has_loop | pl.col("place").is_in(beside_double_track.implode())
    in_all = _as_planned(points, ["place"], is_wide, "conflict", settings)
    leaving = points.filter(_LEAVES).with_columns(towards="to_place")
    one_way = _as_planned(leaving, _WAY, has_loop, "allow", settings)
    # A train that ends takes the track of those that came its way and go on. It shows no further
    # track for them, since it may have stood in a bay.
    onward = leaving.filter(pl.col("from_place") != pl.col("towards"))
    onward = onward.select("from_place", *_WAY).unique().sort(pl.all())
    staying = points.filter(~_LEAVES)
    ending = staying.filter(pl.col("to_place").is_null())
    ending = ending.join(onward, ["place", "from_place"], maintain_order="left_right")
    in_all, one_way = _not_implied(in_all, one_way, leaving, staying["place"], settings)
    return [
        *holds,
        _held(points, in_all, touching, resources),
        _held(pl.concat([leaving, ending]), one_way, touching, resources, at_place="towards"),
    ]


def _not_implied(
    in_all: pl.DataFrame,
    one_way: pl.DataFrame,
    leaving: pl.DataFrame,
    termini: pl.Series,
    settings: Settings,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Whatever another resource ensures is left out, which halves a metro's allocations."""
    one_way = one_way.join(in_all.select("place", in_all=_CAPACITY), "place")
    all_leave = ~pl.col("place").is_in(termini.unique().implode())

    # The directions ensure the whole, if all trains leave and the plan overloads none.
    adds_up = (pl.len() > 1) & (_CAPACITY.sum() <= pl.col("in_all"))
    ensuring = one_way.filter(adds_up.over("place"), all_leave)
    stays = leaving.filter(_IS_PLAN).join(ensuring, _WAY).filter(_VEHICLE_THERE.is_first_distinct())
    ensuring = ensuring.join(_most_at_once(stays, "conflict", settings), "resource", "left")
    ensured = ensuring.filter((pl.col("load") <= _CAPACITY).all().over("place"))
    if not settings.closures:  # which may name the place as a whole
        in_all = in_all.join(ensured, "place", "anti")

    # The whole ensures a direction that holds as many.
    one_way = one_way.filter(pl.col("in_all") > _CAPACITY)
    if settings.waits is None:  # the headway keeps apart those that leave sooner than it lasts
        headway_ms = to_ms(min(settings.headway or CAUTIOUS_HEADWAY, CAUTIOUS_HEADWAY))
        one_way = one_way.filter((pl.col("longest_ms") >= headway_ms) | ~all_leave)
    return in_all, one_way


def with_shared_stays(traffic: Traffic) -> shapes.Points:
    """The points. Trains that are one `vehicle` there share a stay, `start_ms` to `end_ms`."""
    waits = traffic.links.filter("is_wait").select(
        spot=at_visit(), other_spot=at_visit("other_visit"), offset_ms="offset_ms"
    )
    ties = tied_together(pl.concat([waits, traffic.coupled_spots]))
    present = traffic.journeys.filter("is_present")["train"].implode()
    points = traffic.points.with_columns(
        vehicle="spot",
        start_ms="arrival_ms",
        end_ms="departure_ms",
        is_present=pl.col("train").is_in(present),
    )
    tied = (
        points.with_row_index("row").filter(_IS_PLAN).join(ties, left_on="spot", right_on="member")
    )
    stay, lap_ms = ("group", "place", "is_present"), pl.col("lap_ms")
    shared = tied.select(
        "row",
        vehicle="group",
        start_ms=(_START + lap_ms).min().over(stay),
        end_ms=(_END + lap_ms).max().over(stay),
    )
    return with_rows_changed(points, shared, "row")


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
    """Each `key` with its `capacity`: the most that stated times put there at once.

    Trains on named tracks are known to fit. So where no other train is seen beside any, the
    resource `has_states`: they share one, and only the others find no room.
    """
    rooms = points.group_by(key).agg(
        track_count=pl.col("track").filter(_IS_PLAN & _HAS_TRACK).n_unique(),
        longest_ms=(_END - _START).max(),
    )
    rooms = rooms.with_row_index("resource")
    points = points.filter(_IS_PLAN).join(rooms[[*key, "resource"]], key, maintain_order="left")
    # Trains outside a period's window would be folded onto those that they repeat.
    is_stated = pl.col("is_present") & ~pl.col("is_estimated") & ~_may_go_on_for_another()
    stated = points.select("resource", "vehicle", _START, _END, _HAS_TRACK).filter(
        points.select(is_stated).to_series()
    )
    stated = stated.filter(_VEHICLE_THERE.is_first_distinct())
    as_one_track = pl.concat(
        [merged_by(stated.filter("track"), "resource"), stated.filter(~pl.col("track"))]
    )
    beside = _most_at_once(as_one_track, touching, settings).rename({"load": "beside"})
    # A train that comes as another leaves shows a second track at most, and no third.
    shown = _most_at_once(stated, "allow", settings).join(beside, "resource")
    is_narrow = (pl.col("beside").fill_null(1) == 1) & ~has_two
    return rooms.join(shown, "resource", "left").select(
        *key,
        "resource",
        "longest_ms",
        capacity=pl.when(is_narrow).then(1).otherwise(pl.max_horizontal("load", "track_count", 2)),
        has_states=is_narrow,
        is_assumed=True,
    )


def _most_at_once(stays: pl.DataFrame, touching: Touching, settings: Settings) -> pl.DataFrame:
    found = loads(stays, touching, settings.period_ms)
    return found.group_by("resource").agg(pl.col("load").max())


def _may_go_on_for_another() -> pl.Expr:
    """A train that starts where others end may be the vehicle of one, though no link says so."""
    is_unlinked = _VEHICLE_THERE.is_unique()
    starts, ends = (is_unlinked & pl.col(side).is_null() for side in ("from_place", "to_place"))
    return starts & ends.any().over("resource")


def _held(
    points: pl.DataFrame,
    rooms: pl.DataFrame,
    touching: Touching,
    resources: Resources,
    **facts: str,
) -> pl.DataFrame:
    """Passing takes an instant. On one track, two trains cannot even swap at one instant."""
    key = ["place", *facts.values()]
    limits = {"capacity": _CAPACITY.cast(pl.Int64), "is_assumed": pl.col("is_assumed")}
    rooms = resources.coded(rooms, "place", place="place", **facts, **limits)
    rooms = rooms.select(*key, "resource", "has_states", is_one_track=_CAPACITY == 1)
    instant_ms, spot, is_one_track = 1 - gap_ms(touching), pl.col("spot"), pl.col("is_one_track")
    return as_holds(
        points.join(rooms, key, maintain_order="left")
        .with_columns(
            **lasting(ARRIVAL, DEPARTURE + is_one_track * instant_ms),
            least_ms=pl.when(~is_one_track).then(instant_ms),
            first_spot=pl.when(pl.col("from_place").is_null()).then(spot).otherwise(way_into(spot)),
            last_spot=pl.when(pl.col("to_place").is_null()).then(spot).otherwise(way_out_of(spot)),
            stands_at="visit",
            state=pl.when("has_states", _HAS_TRACK).then(pl.lit("on a named track")),
        )
        .with_columns(end_ms=pl.max_horizontal(_END, _START + pl.col("least_ms")))
        .drop("visit", "track")
    )
