"""Parallel tracks: which services run side by side, and which may then share a track.

Trains can be told apart in many ways. Each segment takes the *description* that explains most of
what ran side by side there, and gives up the fewest checks for it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import igraph
import polars as pl
from railcliques.transforms.blocking.evidence import (
    repeated,
)
from railcliques.transforms.core.schemas import schema_of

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
_CLOSE_PAIR = 0.3  # needs a shorter headway, which for any number is no worse than no check
_RULE = 0.6  # shared among the pairs that it explains, so that a few broad rules win
_ALL_RULES = 1.5  # at most, so that a line with many services keeps them
_BLIND = 3  # for a service that is unchecked against itself, which is the last resort

Service = tuple[str, ...]
"""Its values of a description's traits."""
Edge = tuple[int, int]
"""The codes of two services that are apart, the lower first."""
_APART = schema_of(choice=pl.Int64, segment=pl.UInt32, low=pl.UInt64, high=pl.UInt64)


@dataclass(frozen=True)
class Layout:
    """Of one segment."""

    traits: tuple[str, ...]
    tracks: list[list[Service]]
    any_track: list[Service]
    unchecked: list[Service]


def find_layouts(
    passages: pl.DataFrame, pairs: pl.DataFrame, most_tracks: Mapping[int, int], *, has_routes: bool
) -> tuple[dict[int, Layout], pl.Series]:
    """By segment, and for each of the `pairs` whether a layout keeps them apart."""
    described = [traits for traits in DESCRIPTIONS if has_routes or "route" not in traits]
    numbers = pl.int_range(len(pairs), dtype=pl.UInt32, eager=True)
    has_one = pl.col("segment").is_in(
        [segment for segment, most in most_tracks.items() if most == 1]
    )
    pairs = pairs.with_columns(pair=numbers)
    pairs = pairs.filter(pl.col("is_beside").any().over("segment"), ~has_one)
    passages = passages.with_row_index("row").join(pairs, on="segment", how="semi")
    rules = [_rules(_with_services(pairs, passages, traits)) for traits in described]
    services = [_services(passages, traits) for traits in described]
    close = [own.filter(pl.col("close") > 0).rows_by_key("segment", named=True) for own in rules]
    prices = pl.concat(_prices(own).with_columns(choice=n) for n, own in enumerate(rules))

    # The cheapest description that needs no more tracks than there are, or a file can give out.
    layouts: dict[int, Layout] = {}
    settled, apart = set(), []
    for segment, choice in prices.sort("price", "choice").select("segment", "choice").rows():
        if segment in settled:
            continue
        known = services[choice][segment]
        for edges in _readings(close[choice][segment]):
            named = {(known[low], known[high]) for low, high in edges}
            layout = _layout(described[choice], known.values(), named)
            if len(layout.tracks) <= min(most_tracks.get(segment, MOST_TRACKS), MOST_TRACKS):
                settled.add(segment)
                layouts |= {segment: layout} if edges else {}
                apart += [(choice, segment, *edge) for edge in edges]
                break

    chosen, kept_apart = pl.DataFrame(apart, _APART, orient="row"), []
    for choice, traits in enumerate(described):
        own = chosen.filter(choice=choice)
        some = _with_services(pairs.join(own, on="segment", how="semi"), passages, traits)
        kept_apart.append(some.join(own, on=["segment", "low", "high"])["pair"])
    return layouts, numbers.is_in(pl.concat(kept_apart).implode())


def _readings(rules: list[dict[str, Any]]) -> Iterator[set[Edge]]:
    """Which services of a segment are apart, from the most cautious reading to the least.

    Where two tracks explain the close pairs as well, those are no sign of a shorter headway.
    """
    edges = {(rule["low"], rule["high"]) for rule in rules if rule["is_apart"]}
    with_close = {(r["low"], r["high"]) for r in rules if r["is_apart"] or not r["beside"]}
    if edges and _on_two_tracks(with_close):
        edges = with_close
    yield edges
    if completed := _on_two_tracks(edges):
        yield completed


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

    Another pair must have done so on that piece of line, in either direction: any pair, for two
    different services, and one of its own for a service that is apart from itself. Pairs that are
    alone on their pieces can also speak for each other, if they are on one stretch.
    """
    on_piece, on_stretch = (["piece", "low", "high"], ["stretch", "low", "high"])
    beside = pairs.filter("is_beside")
    on_wide_pieces = beside.join(repeated(beside, ["piece"]), on="piece")
    different = on_wide_pieces.filter(pl.col("low") != pl.col("high")).select(on_piece)
    evident = pl.concat([repeated(beside, on_piece), different]).unique()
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
        + (_CLOSE_PAIR * (close - beside).filter(~is_apart).sum()).clip(upper_bound=_BLIND)
        + (_RULE / beside).filter(is_apart).sum().clip(upper_bound=_ALL_RULES)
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


def _on_two_tracks(edges: set[Edge]) -> set[Edge]:
    """All that are apart if two tracks explain these; none if two cannot."""
    graph = igraph.Graph.TupleList(sorted(edges))
    is_two_sided, sides = graph.is_bipartite(return_types=True)
    if not (edges and is_two_sided):
        return set()
    codes, groups = graph.vs["name"], graph.connected_components()
    both = (two for group in groups for two in combinations(group, 2))
    return {
        (min(codes[one], codes[other]), max(codes[one], codes[other]))
        for one, other in both
        if sides[one] != sides[other]
    }


def _may_join(service: Service, track: list[Service], beside: set[frozenset[Service]]) -> bool:
    return service not in track and all(frozenset([service, t]) not in beside for t in track)
