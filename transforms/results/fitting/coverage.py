"""Where a run does not hold all trains or all track, so that free time there may not be free."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.candidates.paths.runs import side_tables_of
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.fitting.paths import Path
from railcliques.transforms.results.fitting.template import Template
from railcliques.transforms.results.meets import legs_of, meets_among

_THE_PATH = ""
"""In place of a train. None has this name, and it sorts before all."""


def beyond_the_days(tables: Tables, paths: Sequence[Path]) -> list[Path]:
    """Those that could meet a train of the day before or after, if those days are alike."""
    first, last = tables.clock.first_date, tables.clock.last_date
    if first is None or last is None or tables.period_ms or "calls" not in tables:
        return []
    own = tables.scan("calls").filter(pl.col("service_date").is_between(first, last))
    times = own.select(pl.col("departure_ms").min(), pl.col("arrival_ms").max())
    begins_ms, ends_ms = times.collect().row(0)
    length_ms = ((last - first).days + 1) * DAY_MS
    return [
        path
        for path in paths
        if begins_ms is None
        or path.departure_ms < ends_ms - length_ms
        or path.arrival_ms > begins_ms + length_ms
    ]


def unchecked_meets(
    tables: Tables, chosen: shapes.Assignments, template: Template, paths: Sequence[Path]
) -> list[list[dict[str, str]]]:
    """For each path, the opposing trains that it meets on undeclared track without planned meets.

    Each is a `train`, between a `place` and an `other_place`.
    """
    own = tables.optional("two_way_legs").filter(train=template.train).sort("start_ms")
    if own.is_empty():
        return [[] for _ in paths]
    others = legs_of(tables, chosen).join(own, on="resource", how="semi").select(own.columns)
    calls = tables["calls"].filter(train=template.train).drop_nulls("departure_ms")
    planned = calls.select("sequence", start_ms="departure_ms")

    def met_by(path: Path) -> list[dict[str, str]]:
        # A leg is as late as the departure before it.
        times = side_tables_of(template.steps, path.stays)["link_times"]
        delays = planned.join(times, on="sequence").select(
            "start_ms", delay_ms=pl.col("departure_ms") - pl.col("start_ms")
        )
        moved = own.join_asof(delays.sort("start_ms", "delay_ms"), on="start_ms").with_columns(
            pl.col("start_ms", "end_ms") + pl.col("delay_ms"), train=pl.lit(_THE_PATH)
        )
        met = meets_among(tables, pl.concat([others, moved.select(own.columns)]))
        with_path = met.filter(pl.min_horizontal("train", "other_train") == _THE_PATH)
        return with_path.select(
            pl.max_horizontal("train", "other_train"), "place", "other_place"
        ).to_dicts()

    return [*map(met_by, paths)]
