"""Parallel tracks: which services run side by side, and which may then share a track.

Trains can be told apart in many ways. Each segment takes the *description* that explains most of
what ran side by side there, and gives up the fewest checks for it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import polars as pl
from railcliques.transforms.survey.evidence import repeated

DESCRIPTIONS = (
    ("route",),
    ("stops_at_start",),
    ("stops_at_end",),
    ("stops_at_start", "stops_at_end"),
    ("last_stop", "next_stop"),
    ("from",),
    ("to",),
    ("from", "to"),
    ("last_track",),
    ("next_track",),
    ("last_track", "next_track"),
    ("route", "stops_at_start", "stops_at_end"),
    ("route", "last_stop", "next_stop"),
    (),
)
"""The earlier wins a tie. The last tells no train from another."""
MOST_TRACKS = 6

# Prices, in pairs that ran side by side and would stay a conflict.
_NEAR_PAIR = 0.003  # no longer checked
_CLOSE_PAIR = 0.3  # needs a shorter headway
_RULE = 0.6  # shared among the pairs that it explains, so that a few broad rules win
_BLIND = 0.2  # more for a service that is unchecked against itself

Service = tuple[str, ...]
"""Its values of a description's traits."""


@dataclass(frozen=True)
class Layout:
    """Of one segment."""

    traits: tuple[str, ...]
    tracks: list[list[Service]]
    any_track: list[Service]
    unchecked: list[Service]


def find_layouts(
    passages: pl.DataFrame, pairs: pl.DataFrame, *, has_routes: bool
) -> tuple[dict[int, Layout], pl.Series]:
    """By segment, and for each of the `pairs` whether a layout keeps them apart."""
    described = [traits for traits in DESCRIPTIONS if has_routes or "route" not in traits]
    numbers = pl.int_range(len(pairs), dtype=pl.UInt32, eager=True)
    pairs = pairs.with_columns(pair=numbers).filter(pl.col("is_beside").any().over("segment"))
    passages = passages.with_row_index("row").join(pairs, on="segment", how="semi")
    rules = [_rules(_with_services(pairs, passages, traits)) for traits in described]
    services = [_services(passages, traits) for traits in described]
    apart = [own.filter("is_apart").rows_by_key("segment", named=True) for own in rules]
    prices = pl.concat(_prices(own).with_columns(choice=n) for n, own in enumerate(rules))

    # The cheapest description that needs no more tracks than a file can give out.
    layouts: dict[int, Layout] = {}
    settled = set()
    for segment, choice in prices.sort("price", "choice").select("segment", "choice").rows():
        if segment not in settled:
            known = services[choice][segment]
            edges = {(known[r["low"]], known[r["high"]]) for r in apart[choice].get(segment, [])}
            layout = _layout(described[choice], known.values(), edges)
            if len(layout.tracks) <= MOST_TRACKS:
                settled.add(segment)
                layouts |= {segment: layout} if edges else {}

    kept_apart = []
    for traits, own_rules in zip(described, rules, strict=True):
        own = [segment for segment, layout in layouts.items() if layout.traits == traits]
        some = _with_services(pairs.filter(pl.col("segment").is_in(own)), passages, traits)
        kept_apart.append(some.join(own_rules.filter("is_apart"), on=["segment", "low", "high"]))
    return layouts, numbers.is_in(pl.concat(kept_apart)["pair"].implode())


def _code(traits: tuple[str, ...]) -> pl.Expr:
    return pl.struct(traits).hash() if traits else pl.lit(0, pl.UInt64)


def _services(passages: pl.DataFrame, traits: tuple[str, ...]) -> dict[int, dict[int, Service]]:
    """By segment and code."""
    found: dict[int, dict[int, Service]] = {}
    distinct = passages.select("segment", _code(traits).alias("code"), *traits).unique()
    for segment, code, *values in distinct.rows():
        found.setdefault(segment, {})[code] = tuple(values)
    return found


def _with_services(
    pairs: pl.DataFrame, passages: pl.DataFrame, traits: tuple[str, ...]
) -> pl.DataFrame:
    """Add the codes of both trains' services, `low` and `high`."""
    codes = passages.select("row", code=_code(traits))
    both = pairs.join(codes, on="row").join(codes, left_on="other_row", right_on="row")
    ends = ("code", "code_right")
    return both.with_columns(low=pl.min_horizontal(ends), high=pl.max_horizontal(ends))


def _rules(pairs: pl.DataFrame) -> pl.DataFrame:
    """Two services are apart on a segment where they ran side by side, if that was no odd pair.

    Another pair must have done so on that piece of line, in either direction. Pairs that are alone
    on theirs can also speak for each other, if they are on one stretch.
    """
    on_piece, on_stretch = (["piece", "low", "high"], ["stretch", "low", "high"])
    beside = pairs.filter("is_beside")
    evident = repeated(beside, on_piece)
    lone = beside.join(evident, on=on_piece, how="anti")
    scattered = lone.join(repeated(lone, on_stretch), on=on_stretch).select(on_piece).unique()
    return (
        pairs.group_by("segment", *on_piece)
        .agg(near=pl.len(), beside=pl.col("is_beside").sum(), close=pl.col("is_close").sum())
        .join(pl.concat([evident, scattered]).with_columns(is_evident=True), on_piece, how="left")
        .with_columns(is_apart=pl.col("is_evident").fill_null(False) & (pl.col("beside") > 0))
    )


def _prices(rules: pl.DataFrame) -> pl.DataFrame:
    near, beside, close, is_apart = (pl.col(c) for c in ("near", "beside", "close", "is_apart"))
    explained, left = (beside.filter(is_so).sum() for is_so in (is_apart, ~is_apart))
    # One odd pair beside many that are explained is no reason to give up more checks.
    is_odd = (left == 1) & (explained > 1)
    price = (
        (left - is_odd.cast(pl.UInt32))
        + _NEAR_PAIR * (near - beside).filter(is_apart).sum()
        + _CLOSE_PAIR * (close - beside).filter(~is_apart).sum()
        + (_RULE / beside).filter(is_apart).sum()
        + _BLIND * (is_apart & (pl.col("low") == pl.col("high"))).sum()
    )
    return rules.group_by("segment").agg(price=price.round(6))


def _layout(
    traits: tuple[str, ...], seen: Iterable[Service], edges: set[tuple[Service, Service]]
) -> Layout:
    """Any two services that never ran side by side get a track in common, and so stay checked."""
    beside = {frozenset(edge) for edge in edges}
    placed = sorted({service for edge in beside if len(edge) == 2 for service in edge})
    unmet = {frozenset(two) for two in combinations(placed, 2)} - beside
    unmet |= {frozenset([service]) for service in placed}
    tracks: list[list[Service]] = []
    while unmet and len(tracks) <= MOST_TRACKS:
        track = min(map(sorted, unmet))
        while free := [s for s in placed if _may_join(s, track, beside)]:
            track.append(max(free, key=lambda s: sum(frozenset([s, t]) in unmet for t in track)))
        unmet = {group for group in unmet if not group.issubset(track)}
        tracks.append(sorted(track))
    unchecked = sorted(one for one, other in edges if one == other)
    others = sorted(set(seen).difference(placed, unchecked)) if tracks else []
    return Layout(traits, tracks, others, unchecked)


def _may_join(service: Service, track: list[Service], beside: set[frozenset[Service]]) -> bool:
    return service not in track and all(frozenset([service, t]) not in beside for t in track)
