"""A run's report, and its changes since the run before."""

import polars as pl
from railcliques.flows.store.manifest import Summary
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.diff import changes
from railcliques.transforms.results.pictures.report.page import render_report
from railcliques.transforms.results.wording import change_lines

_CHANGES_SHOWN = 5


def compare(last: Tables, new: Tables) -> list[str]:
    return change_lines(changes(last, new), _CHANGES_SHOWN)


def render(
    tables: Tables, run_id: str, summary: Summary, chosen: pl.DataFrame | None = None
) -> str:
    return render_report(tables, run_id, summary.model_dump(), chosen)
