"""Parallel tracks: which services run side by side, and which may then share a track.

Trains can be told apart in many ways. Each segment takes the *description* that explains most of
what ran side by side there, and gives up the fewest checks for it.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import igraph
import polars as pl
from railcliques.transforms.blocking.evidence import repeated
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.network.evidence import pair_of, pairs_along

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
_CHOICE = ["segment", "choice"]
"""Of a description, by its position."""


class Layout(NamedTuple):
    """Of one segment."""

    traits: tuple[str, ...]
    tracks: list[list[Service]]
    any_track: list[Service]
    unchecked: list[Service]


def find_layouts(
    passages: pl.DataFrame, pairs: pl.DataFrame, traffics: Sequence[Traffic], *, has_routes: bool
) -> tuple[dict[int, Layout], pl.Series]:
    """By segment, and for each of the `pairs` whether a layout keeps them apart."""
    described = [traits for traits in DESCRIPTIONS if has_routes or "route" not in traits]
    most_tracks, numbers = _most_tracks(passages, traffics), pl.int_range(len(pairs), eager=True)
    has_one = pl.col("segment").is_in([at for at, most in most_tracks.items() if most == 1])
    pairs = pairs.with_columns(pair=numbers)
    pairs = pairs.filter(pl.col("is_beside").any().over("segment"), ~has_one)
    passages = passages.with_row_index("row").join(pairs, on="segment", how="semi")
    rules = pl.concat(
        _rules(pairs, passages, traits).with_columns(choice=choice)
        for choice, traits in enumerate(described)
    )
    services = [_services(passages, traits) for traits in described]
    close = rules.filter(pl.col("close") > 0).drop("pair").rows_by_key(_CHOICE, named=True)

    # The cheapest description that needs no more tracks than there are, or a file can give out.
    layouts: dict[int, Layout] = {}
    settled, apart = set(), []
    for segment, choice in _cheapest_first(rules):
        if segment in settled:
            continue
        known = services[choice][segment]
        for edges in _readings(close[segment, choice]):
            named = {(known[low], known[high]) for low, high in edges}
            layout = _layout(described[choice], known.values(), named)
            if len(layout.tracks) <= min(most_tracks.get(segment, MOST_TRACKS), MOST_TRACKS):
                settled.add(segment)
                layouts |= {segment: layout} if edges else {}
                apart += [(segment, choice, *edge) for edge in edges]
                break

    chosen = pl.DataFrame(apart, rules[*_CHOICE, "low", "high"].schema, orient="row")
    return layouts, numbers.is_in(rules.join(chosen, chosen.columns)["pair"].explode().implode())


def _most_tracks(passages: pl.DataFrame, traffics: Sequence[Traffic]) -> dict[int, int]:
    """By `segment`, where its tracks are counted: half of them can serve one direction."""
    most = {
        pair: ((stretch.rules.tracks or 1) + 1) // 2
        for network in (traffic.network for traffic in traffics)
        for stretch in network.stretches
        if stretch.rules.tracks or stretch.rules.single_track
        for pair in network.ways.segments(pairs_along(stretch.places))
    }
    segments = passages.select("segment", "place", "to_place").unique().rows()
    return {at: most[pair] for at, *ends in segments if (pair := pair_of(*ends)) in most}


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


def _rules(pairs: pl.DataFrame, passages: pl.DataFrame, traits: tuple[str, ...]) -> pl.DataFrame:
    """Two services are apart on a segment where they ran side by side, if that was no odd pair.

    Another pair must have done so on that piece of line, in either direction: any pair, for two
    different services, and one of its own for a service that is apart from itself. Pairs that are
    alone on their pieces can also speak for each other, if they are on one stretch.
    """
    codes, both = passages.select("row", code=_code(traits)), ("code", "code_right")
    pairs = pairs.join(codes, on="row").join(codes, left_on="other_row", right_on="row")
    pairs = pairs.with_columns(low=pl.min_horizontal(both), high=pl.max_horizontal(both))
    on_piece, on_stretch = (["piece", "low", "high"], ["stretch", "low", "high"])
    beside = pairs.filter("is_beside")
    on_wide_pieces = beside.join(repeated(beside, ["piece"]), on="piece")
    different = on_wide_pieces.filter(pl.col("low") != pl.col("high")).select(on_piece)
    evident = pl.concat([repeated(beside, on_piece), different]).unique()
    lone = beside.join(evident, on=on_piece, how="anti")
    scattered = lone.join(repeated(lone, on_stretch), on=on_stretch).select(on_piece).unique()
    return (
        pairs.group_by("segment", *on_piece)
        .agg("pair", near=pl.len(), beside=pl.sum("is_beside"), close=pl.sum("is_close"))
        .join(pl.concat([evident, scattered]).with_columns(is_evident=True), on_piece, how="left")
        .with_columns(is_apart=pl.col("is_evident").fill_null(False) & (pl.col("beside") > 0))
    )


def _cheapest_first(rules: pl.DataFrame) -> list[tuple[int, ...]]:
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
    return rules.group_by(_CHOICE).agg(price=price.round(6)).sort("price", "choice")[_CHOICE].rows()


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
        while free := [s for s in placed if all(s != t and {s, t} not in beside for t in track)]:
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
