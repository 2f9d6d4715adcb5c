"""The warnings that only the finished tables show."""

from collections.abc import Mapping

import polars as pl
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import check, stuck_trains
from railcliques.transforms.results.names import Names


def warn_of_tables(tables: Tables, figures: Mapping[str, int], remarks: Remarks) -> None:
    names = Names(tables)
    if figures.get("unusable") and (
        stuck := stuck_trains(tables.without_auxiliaries().assignments)
    ):
        remarks.warn(
            "stuck_trains",
            f"No usable assignment is left for {counted(len(stuck), 'train')}: "
            f"{first_few(map(names.with_id, stuck), 20)}. See unusable_reason in `assignments`.",
        )
    if "links" in tables:
        _warn_of_broken_links(tables["links"], names, remarks)
    if "steps" in tables:
        _warn_of_bad_start(tables.without_auxiliaries(), names, remarks)
    if figures.get("incomplete"):
        incomplete = tables.resources.filter(~pl.col("is_complete"))["resource"]
        remedy = naming(" See {max_circle_cliques} and {common_instant_only}.")
        remarks.warn(
            "incomplete_cliques",
            f"Maximal cliques may be missing on {counted(len(incomplete), 'resource')}: "
            f"{first_few(names.resource(resource).name for resource in incomplete)}. "
            "Those that are listed still cover every conflict."
            + (remedy if tables.period_ms else ""),
        )
    if plain_count := figures.get("left_plain"):
        remarks.warn(
            "lifting_limit",
            naming("Lifting reached {max_lift_steps}, so ")
            + f"{counted(plain_count, 'constraint')} in `lifted` are as they were. "
            "Models stay correct, and their LP bound may be weaker.",
        )


def _warn_of_bad_start(tables: Tables, names: Names, remarks: Remarks) -> None:
    """The search has a model of its own, so its best plan is checked like any selection."""
    start = tables.optional("start")
    found = check(tables, tables.assignments.join(start, on="assignment_id", how="semi"))
    if missing := found.without_assignment:
        remarks.warn(
            "unplanned_trains",
            f"The search found no room for {counted(len(missing), 'train')}: "
            f"{first_few(map(names.with_id, missing), 3)}. "
            + naming("More {effort} may help, or longer waits where they are limited."),
        )
    if found.fault_count:
        remarks.warn(
            "unplanned_trains",
            f"The search's best plan still has {counted(found.fault_count, 'fault')}. It cannot "
            "move pinned trains, nor those without steps.",
        )


def _warn_of_broken_links(links: pl.DataFrame, names: Names, remarks: Remarks) -> None:
    broken = links.filter(pl.col("departure_ms") - pl.col("arrival_ms") < pl.col("min_ms"))
    if broken.is_empty():
        return
    named = (
        f"{kind} from {names.train(train).name} to {names.train(other).name} at "
        f"{names.place_of(train, place)}"
        for kind, train, other, place in broken["kind", "train", "other_train", "place"].rows()
    )
    remarks.warn(
        "broken_plan",
        f"The plan itself breaks {counted(len(broken), 'link')}: {first_few(named, 3)}. "
        "`railcliques check` lists all.",
    )
