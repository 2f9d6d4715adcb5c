"""One HTML file about a run, which needs no network."""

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
from railcliques.transforms.core.remarks import DEGRADING
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import broken_links
from railcliques.transforms.results.conflicts import check
from railcliques.transforms.results.pictures.contents import packed_run
from railcliques.transforms.results.pictures.files import CHARTS, asset
from railcliques.transforms.results.pictures.sides import PLAN, SELECTION, Sides
from railcliques.transforms.results.review import guests, overload_line, pair_count
from railcliques.transforms.results.summary import Summary

_VIEWS = ("trains", "places", "disruptions")
_PAGE = ("network", "map", "viewer", "table", "columns", "lists", *_VIEWS, "main")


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
    sides = Sides.of(tables, chosen)
    pack, lacking = packed_run(sides)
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
