"""The sweep alone, against other ways to find the same cliques; and one small call."""

from functools import partial
from pathlib import Path

import duckdb
import igraph
import polars as pl
from railcliques.transforms.cliques.find import find_cliques
from railcliques.transforms.cliques.order import in_sweep_order
from railcliques.transforms.cliques.overlaps import into_period, overlaps
from railcliques.transforms.core.settings import Settings

from benchmarks import networks
from benchmarks.measuring import print_table, require_equal, timed
from benchmarks.scale import network
from railcliques import conflict_cliques

_Counts = tuple[int, int]
"""Cliques and members."""

_SAMPLE = Path(__file__).parents[1] / "data" / "station.csv"
_WINDOW_SQL = """
with events as (
    select resource, start_ms as time, 0 as is_end from allocations
    union all select resource, end_ms, 1 from allocations
), walked as (
    select is_end, lag(is_end) over walk as after_end, sum(1 - 2 * is_end) over walk + 1 as size
    from events
    window walk as (partition by resource order by time, is_end rows unbounded preceding)
)
select count(*), sum(size) from walked where is_end = 1 and after_end = 0 and size > 1
"""


def sweeps(rows: int, scratch: Path) -> None:
    """Each starts from unsorted rows with integer codes, so sorting counts."""
    large, small = (_coded(network(networks.corridors, n, scratch)) for n in (rows, rows // 20))
    _ours(small)
    results = []
    for name, other, coded, repeats in (
        ("Python loop", _python_loop, large, 1),
        ("DuckDB window SQL", _duckdb, large, 3),
        ("igraph on the pair graph", _igraph, small, 1),
    ):
        ours_s, expected = timed(partial(_ours, coded), 5)
        other_s, counts = timed(partial(other, coded), repeats)
        require_equal(counts, expected, f"The cliques of the sweep and of {name}")
        results.append([name, len(coded), other_s, ours_s, other_s / ours_s])
    print_table("The sweep alone", ["against", "rows", "its s", "our s", "times faster"], results)

    line_s, _ = timed(lambda: _ours(large), 5)
    day = Settings.model_validate({"period": "24h"})
    circle_s, _ = timed(lambda: _ours(large.with_columns(into_period(86_400_000)), day), 5)
    print(f"\nWith a period of 24 h: {circle_s:.2f} s, {circle_s / line_s:.2f} times the line.")
    _small_call()


def _small_call() -> None:
    """Warm, as a column-generation loop makes it."""
    sample = pl.read_csv(_SAMPLE)
    conflict_cliques(sample)
    call_s, _ = timed(partial(conflict_cliques, sample), 201)
    print(f"\n`conflict_cliques` on the {len(sample)} rows of the sample: {1000 * call_s:.1f} ms.")


def _coded(folder: Path) -> pl.DataFrame:
    return (
        pl.read_parquet(folder)
        .select(
            pl.col("resource").rank("dense").cast(pl.Int32) - 1,
            assignment=pl.struct("train", "assignment").rle_id().cast(pl.Int32),
            start_ms=pl.col("start") * 1000,
            end_ms=pl.col("end") * 1000,
        )
        .rechunk()
    )


def _ours(coded: pl.DataFrame, settings: Settings | None = None) -> _Counts:
    ordered = in_sweep_order(coded)
    names = pl.int_range(ordered["resource"][-1] + 1, eager=True)
    sizes = find_cliques(ordered, names, "conflict", settings or Settings()).cliques["size"]
    return len(sizes), int(sizes.sum())


def _python_loop(coded: pl.DataFrame) -> _Counts:
    """Algorithm 1 as the paper prints it."""
    count = members = 0
    for group in coded.partition_by("resource"):
        events = [(time, False, i) for i, time in enumerate(group["start_ms"].to_list())]
        events += [(time, True, i) for i, time in enumerate(group["end_ms"].to_list())]
        cliques, active, has_new_start = [], set[int](), False
        for _, is_end, allocation in sorted(events):
            if not is_end:
                active.add(allocation)
                has_new_start = True
                continue
            if has_new_start and len(active) > 1:
                cliques.append(tuple(active))
            has_new_start = False
            active.remove(allocation)
        count, members = count + len(cliques), members + sum(map(len, cliques))
    return count, members


def _duckdb(coded: pl.DataFrame) -> _Counts:
    with duckdb.connect() as database:
        database.register("allocations", coded.to_arrow())
        [(count, members)] = database.sql(_WINDOW_SQL).fetchall()
    return count, members


def _igraph(coded: pl.DataFrame) -> _Counts:
    edges = overlaps(coded, "conflict").select("row", "other_row").rows()
    cliques = igraph.Graph(n=len(coded), edges=edges).maximal_cliques(min=2)
    return len(cliques), sum(map(len, cliques))
