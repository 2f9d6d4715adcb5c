"""One HTML file about a run, which needs no network.

It holds all of the run, or as much as keeps the page quick to open.
"""

import base64
import gzip
import re
from collections.abc import Callable, Iterable
from pathlib import PurePath
from typing import Any

import jinja2
import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.costs import format_cost
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.remarks import DEGRADING
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import broken_links
from railcliques.transforms.results.conflicts import check
from railcliques.transforms.results.occupancy import occupancy
from railcliques.transforms.results.pictures.files import CHARTS, asset
from railcliques.transforms.results.pictures.pack import Pack
from railcliques.transforms.results.pictures.sides import (
    PLAN,
    SELECTION,
    Sides,
    bars_of,
    on_side,
    texts,
)
from railcliques.transforms.results.review import guests, overload_line, pair_count
from railcliques.transforms.results.summary import Summary

_VIEWS = ("trains", "places", "disruptions")
_PAGE = ("network", "map", "viewer", "table", "columns", "lists", *_VIEWS, "main")
MOST = {
    "train": 50_000,
    "call": 600_000,
    "resource": 60_000,
    "bar": 900_000,
    "other bar": 200_000,
    "conflict": 100_000,
    "encounter": 20_000,
    "unusable assignment": 2_000,
}
"""A *bar* is held in the plan or the selection, and an *other bar* by another candidate."""
_IS_FAULT = pl.col("status").is_in(["conflict", "overload"])
_TRAINS = pl.col("train", "other_train")
_PAIR = {"low": pl.min_horizontal(_TRAINS), "high": pl.max_horizontal(_TRAINS)}
_FAULTS = {"rank": pl.col("rank").min(), "fault_count": pl.col("is_shown").sum()}
"""Counted here, since the page may lack some of them."""


def render_report(
    tables: Tables,
    run_id: str,
    summary: Summary,
    inputs: Iterable[str],
    chosen: shapes.Assignments | None = None,
) -> str:
    """With the `chosen` assignments, also what they move, drop and clear.

    `inputs` are the paths of the run's files, whose folders the page must not show.
    """
    sides = Sides(tables, chosen)
    pack, lacking = _packed_run(sides)
    has_choices = summary.assignments > summary.trains
    data = pack.as_json(
        has_selection=chosen is not None,
        has_choices=has_choices,
        lacking=lacking,
        span=_span(sides),
        encounter_counts={side: len(review.encounters) for side, review in sides.reviews.items()},
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"n": "{:,}".format, "duration": format_ms, "cost": format_cost}
    environment.filters["plain"] = _without_folders(inputs)
    scripts = [*CHARTS, *(f"page/{name}.js" for name in _PAGE)]
    return environment.from_string(asset("page/report.html")).render(
        _outcome(sides),
        tables=sides.tables,
        summary=summary,
        run_id=run_id,
        degrading=DEGRADING,
        lacking=lacking,
        data=base64.b64encode(gzip.compress(data.encode(), compresslevel=4, mtime=0)).decode(),
        style=asset("page/report.css"),
        script="\n".join(map(asset, scripts)),
    )


def _span(sides: Sides) -> tuple[int, int]:
    """The times of the trains that were asked for. Those of other days would stretch it."""
    tables, plan = sides.tables, sides.reviews[PLAN]
    if tables.period_ms:
        return 0, tables.period_ms
    held = plan.held.filter(~pl.col("train").is_in(guests(tables, plan.chosen)))
    times = pl.concat([held["start_ms"], held["end_ms"]]).to_numpy()
    return (int(times.min()), int(times.max()) + 1) if len(times) else (0, 1)


def _outcome(sides: Sides) -> dict[str, Any]:
    """For the top of the page."""
    tables, shown, plan = sides.tables, sides.shown, sides.reviews[PLAN]
    found = check(tables, shown.chosen, shown.conflicts)
    waits = sides.waits
    return {
        "plan": plan,
        "shown": shown,
        "has_selection": SELECTION in sides.reviews,
        "found": found,
        "broken_as_planned": len(broken_links(tables, plan.chosen)),
        "moved_count": len(sides.moved),
        "shifts_ms": sides.moved["shift_ms"].abs(),
        "waited_ms": waits.select((pl.col("end_ms") - pl.col("start_ms")).sum()).item(),
        "latest_ms": sides.moves["late_ms"].clip(0).max(),
        "unjudged_count": pair_count(shown.unjudged),
        "guest_count": sides.trains()["is_guest"].sum(),
        "overloads": [
            overload_line(row, sides.names) for row in found.overloads.head(200).to_dicts()
        ],
    }


def _without_folders(paths: Iterable[str]) -> Callable[[str], str]:
    """Messages name the inputs in full, and a page is passed on to other people."""
    folders = {f"{folder}/" for path in paths for folder in PurePath(path).parents if folder.name}
    longest_first = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w/.-])(?:{longest_first})")
    return lambda text: pattern.sub("", text)


def _packed_run(sides: Sides) -> tuple[Pack, list[str]]:
    """With what it lacks, in words."""
    tables, conflicts = sides.tables, _as_listed(sides.conflicts(), sides)
    faults = conflicts.with_row_index("rank").filter(_IS_FAULT)
    faults = faults.select("rank", "resource", "train", "other_train", is_shown=sides.side)
    all_trains, all_resources = _ranked_trains(sides, faults), _ranked_resources(sides, faults)
    trains = all_trains.filter(pl.col("call_count").cum_sum() <= MOST["call"]).head(MOST["train"])
    resources = all_resources.head(MOST["resource"])
    pack = Pack(tables, sides.names, trains.drop("call_count"), resources)

    with_bars, whole = (resources.filter(flag)["id"] for flag in ("has_bars", "is_whole"))
    chosen = pl.concat(review.chosen["assignment_id"] for review in sides.reviews.values())
    is_whole = pl.col("resource").is_in(whole.implode())
    allocations = tables.scan("allocations").filter(
        pl.col("resource").is_in(with_bars.implode()),
        is_whole | pl.col("assignment_id").is_in(chosen.implode()),
    )
    bars = bars_of(allocations, sides.held_on(with_bars))
    pack.add_bars(bars)
    pack.add_cliques(bars.filter(is_whole))
    pack.add_journeys(sides, conflicts.head(MOST["conflict"]))
    _add_findings(pack, sides)
    pack.add("hits", sides.hits())
    pack.add("tracks", tables.optional("segments"))

    encounter_count = sum(len(review.encounters) for review in sides.reviews.values())
    counts = [
        ("{}", "train", len(all_trains), pack.count("trains")),
        ("{}", "encounter", encounter_count, pack.count("encounters")),
        ("{}", "overlap", len(conflicts), pack.count("conflicts")),
        ("{}", "resource", len(all_resources), len(resources)),
        ("the blocking times on {}", "resource", len(resources), len(with_bars)),
    ]
    return pack, [
        words.format(f"{total - held:,} of its {counted(total, noun)}")
        for words, noun, total, held in counts
        if held < total
    ]


def _as_listed(conflicts: pl.DataFrame, sides: Sides) -> pl.DataFrame:
    """If some must go, those of the first encounters stay, so that these can be drawn."""
    if len(conflicts) <= MOST["conflict"]:
        return conflicts
    pairs = pl.concat(
        review.encounters.select(**_PAIR) for review in reversed(sides.reviews.values())
    )
    pairs = pairs.unique(maintain_order=True).with_row_index("listed")
    listed = conflicts.select(**_PAIR).join(pairs, [*_PAIR], "left", maintain_order="left")
    return conflicts.sort(~_IS_FAULT, listed["listed"], nulls_last=True, maintain_order=True)


def _ranked_trains(sides: Sides, faults: pl.DataFrame) -> pl.DataFrame:
    """Those that something happens to come first, and then the earliest."""
    of_each = faults.unpivot(["train", "other_train"], index=["rank", "is_shown"], value_name="id")
    is_changed = pl.col("is_moved") | pl.col("is_dropped")
    starts = sides.reviews[PLAN].held.group_by(id="train").agg(pl.col("start_ms").min())
    return (
        sides.trains()
        .join(sides.calls.group_by(id="train").len("call_count"), on="id", how="left")
        .join(starts, on="id", how="left")
        .join(of_each.group_by("id").agg(**_FAULTS), on="id", how="left")
        .sort(~is_changed, "rank", "start_ms", "id", nulls_last=True)
        .with_columns(pl.col("call_count", "fault_count").fill_null(0))
        .drop("start_ms", "rank")
    )


def _ranked_resources(sides: Sides, faults: pl.DataFrame) -> pl.DataFrame:
    """Each `has_bars` while there is room, and `is_whole` if it has those of all candidates."""
    tables, held = sides.tables, sides.reviews[PLAN].held
    length_ms = pl.col("end_ms") - pl.col("start_ms")
    use = held.group_by("resource").agg(
        train_count=pl.len(), shortest_ms=length_ms.min(), has_states=pl.col("state").count() > 0
    )
    counts = [
        use,
        tables.scan("allocations").group_by("resource").len("allocation_count").collect(),
        faults.group_by("resource").agg(**_FAULTS),
    ]
    resources = tables.resources.select("resource", "is_assumed", "kind")
    for each in counts:
        resources = resources.join(each, on="resource", how="left")
    others = (pl.col("allocation_count").cast(pl.Int64) - pl.col("train_count")).clip(0)
    has_bars = pl.col("train_count").cum_sum() <= MOST["bar"]
    is_entry = pl.col("kind") == "entry"
    return (
        resources.with_columns(pl.col("^.*_count$").fill_null(0))
        .sort("rank", "is_assumed", -pl.col("train_count").cast(int), "resource", nulls_last=True)
        .select(
            "allocation_count",
            "fault_count",
            id="resource",
            headway_ms=pl.when(is_entry).then("shortest_ms"),
            is_unchecked=is_entry & pl.col("has_states") & ~pl.col("is_assumed"),
            has_bars=has_bars,
            is_whole=has_bars & ((others == 0) | (others.cum_sum() <= MOST["other bar"])),
        )
    )


def _add_findings(pack: Pack, sides: Sides) -> None:
    tables, names = sides.tables, sides.names
    encounters, broken = [], []
    for side, review in reversed(sides.reviews.items()):
        leading = review.leading(MOST["encounter"], of_a_series=MOST["encounter"])
        encounters.append(on_side(review.described(leading, names), side))
        broken.append(on_side(broken_links(tables, review.chosen), side))
    pair = pl.col("train", "other_train", "^in_.*$")
    facts = ("start_ms", "end_ms", "where", "remedy", "series", "series_size", "every_ms")
    pack.add("encounters", pl.concat(encounters).select(pair, *facts))
    pack.add(
        "broken_links", pl.concat(broken).select(pair, "kind", "place", "short_ms", "is_parted")
    )

    moved = sides.moves.sort("cost", pl.col("shift_ms").abs(), descending=True, maintain_order=True)
    before = sides.reviews[PLAN].chosen.select("train", before="assignment")
    now = texts(map(names.assignment, moved.to_dicts()))
    moves = moved.select("train", "cost", "late_ms", now=now)
    pack.add("moves", moves.join(before, on="train", how="left", maintain_order="left"))

    unusable = tables.scan("assignments").filter(~pl.col("is_usable"))
    unusable = unusable.sort(~pl.col("is_planned"), "assignment_id")
    some = unusable.head(MOST["unusable assignment"]).collect()
    name, why = (texts(map(say, some.to_dicts())) for say in (names.assignment, names.why_unusable))
    pack.add("unusable", some.select("train", name=name, why=why))

    shares = tables["occupancy"] if "occupancy" in tables else occupancy(tables)
    busiest = shares.sort("hour_share", "day_share", descending=True, maintain_order=True)
    pack.add("occupancy", busiest.drop("place", "other_place", "via", "line", "track"))
