"""Passing times at the ends of declared sections, for trains that show no call there."""

import polars as pl

from railcliques.transforms.timetable.infrastructure import Infrastructure

_WAYS = pl.Schema({"place": pl.String(), "to_place": pl.String(), "via": pl.List(pl.String)})


def with_unseen_passes(calls: pl.DataFrame, infrastructure: Infrastructure) -> pl.DataFrame:
    """The timed calls at the sections' ends, in order, and between them the ends that they skip.

    A train takes the fewest sections, each in the same time. An added pass has a null `call`.
    """
    edges = [section.between for section in infrastructure.sections]
    columns = ("train", "call", "place", "line", "arrival_ms", "departure_ms")
    seen = calls.filter(pl.col("place").is_in([place for edge in edges for place in edge]))
    seen = seen.select(columns).with_columns(order="call", step=pl.lit(0, pl.Int64))
    if seen.is_empty():
        return seen
    following = pl.col("place", "arrival_ms").shift(-1).over("train").name.prefix("to_")
    legs = seen.with_columns(following).drop_nulls("to_place")
    ways = _ways(edges, legs.select("place", "to_place").unique().rows())
    count = pl.col("via").list.len().cast(pl.Int64)
    running_ms = pl.col("to_arrival_ms") - pl.col("departure_ms")
    time = pl.col("departure_ms") + running_ms * pl.col("step") // pl.col("sections")
    passes = (
        legs.join(ways, on=["place", "to_place"])
        .with_columns(step=pl.int_ranges(1, count + 1), sections=count + 1)
        .explode("via", "step")
        .with_columns(call=pl.lit(None, pl.Int64), place="via", arrival_ms=time, departure_ms=time)
    )
    return pl.concat([seen, passes.select(seen.columns)]).sort("order", "step")


def _ways(edges: list[tuple[str, str]], legs: list[tuple[str, str]]) -> pl.DataFrame:
    import igraph  # slow to import

    graph = igraph.Graph.TupleList(edges)
    parts = dict(zip(graph.vs["name"], graph.connected_components().membership, strict=True))
    rows = [
        (place, to_place, graph.vs[graph.get_shortest_path(place, to_place)[1:-1]]["name"])
        for place, to_place in legs
        if parts[place] == parts[to_place]
    ]
    return pl.DataFrame(rows, _WAYS, orient="row")
