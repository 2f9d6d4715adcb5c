"""`fit`."""

import logging
from argparse import Namespace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
from railcliques.flows.api.given import (
    check_tables,
    checked_target,
    inputs_of,
    refuse_other_table,
    span_of,
)
from railcliques.flows.cli.terminal import DONE, NO, Answer
from railcliques.flows.store.locations import replacing
from railcliques.flows.store.published import Run, open_run
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import planned
from railcliques.transforms.results.fitting import paths
from railcliques.transforms.results.fitting.template import Template
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import more_lines
from railcliques.transforms.results.selection import one_for_each_train
from railcliques.transforms.results.writers.selection import allocation_table, timetable_table

log = logging.getLogger("railcliques")
_PATHS_SHOWN = 20
_NO_WAITS = "Only paths without a wait were tried. For the others, make the run with --waits 15m."


def fit(arguments: Namespace) -> Answer:
    run = open_run(arguments.out)
    check_tables(run)
    real = run.without_auxiliaries()
    names, chosen = Names(real), planned(real)
    if arguments.selection:
        chosen = one_for_each_train(Path(arguments.selection), run.assignments)
    template = Template.like(real, names.find_train(arguments.like, real.assignments["train"]))
    span = span_of(arguments.between, run, "--between", _day_of(real, template.train))
    window, known, warnings = run.manifest.settings.get("window"), None, list[str]()
    is_closed = run.manifest.format_version >= 4 and template.has_calls and not run.period_ms
    if is_closed and (known := paths.closed_span(real, template.train, window)):
        span, warnings = _within(span, known, names)
    room = paths.Room(real, chosen, template, span, known[1] if known else None)
    found = room.paths()

    leaving = " to ".join(map(names.time, span))
    like = f"like {names.train(template.train).name}, leaving {leaving}"
    data: dict[str, Any] = {"like": template.train, "can_wait": template.can_wait}
    meets = paths.unchecked_meets(real, chosen, template, found)
    data["paths"] = [_as_data(template, names, *each) for each in zip(found, meets, strict=True)]
    if found:
        lines = [f"{counted(len(found), 'path')} {like}, the quickest first:"]
        lines += [_line(at, path) for at, path in enumerate(data["paths"][:_PATHS_SHOWN], 1)]
        lines += more_lines(len(found), _PATHS_SHOWN)
        lines += _write(arguments, run, chosen, template, found)
    else:
        resource, trains = room.in_the_way()
        data["in_the_way"] = {"resource": resource, "trains": trains}
        who = first_few((names.train(train).name for train in trains), 8) or "a closure"
        lines = [f"No path {like}.", f"In the way at {names.resource(resource).name}: {who}."]
    if not template.can_wait:
        lines.append(_NO_WAITS)
    if count := sum(map(bool, meets)):
        warnings.append(
            f"{counted(count, 'path')} would meet an opposing train where the plan has no meet. On "
            "single track they cannot run: declare it, or make a run that forbids new meets, as it "
            "does by default."
        )
    if found and not is_closed:
        warnings += _lacking(run, window)
    data["warnings"] = warnings
    for warning in warnings:
        log.warning("WARNING: %s", warning)
    return Answer("\n".join(lines), data, DONE if found else NO)


def _day_of(tables: Tables, train: str) -> date | None:
    """Its own, unless it is only a guest from a day that was not asked for."""
    day: date | None = tables.assignments.filter(train=train)["service_date"][0]
    first, last = tables.clock.first_date, tables.clock.last_date
    return day if day and first and first <= day <= (last or day) else None


def _within(
    span: tuple[int, int], known: tuple[int, int], names: Names
) -> tuple[tuple[int, int], list[str]]:
    """The part of the span that is known, and a warning if that is not all of it."""
    first_ms, last_ms = max(span[0], known[0]), min(span[1], known[1])
    reason = (
        "The run has all the trains that a path can meet only if it leaves from "
        f"{' to '.join(map(names.time, known))}. For other times, make it with another --date, "
        "more --days or a wider --window."
    )
    if first_ms > last_ms:
        raise InputError(f"--between lies outside the run. {reason}")
    if (first_ms, last_ms) == span:
        return span, []
    return (first_ms, last_ms), [f"--between was cut. {reason}"]


def _lacking(run: Run, window: str | None) -> list[str]:
    if window:
        return [f"The run has only the trains that start in {window}. Paths may meet others."]
    if run.manifest.format_version < 4 and run.shown_clock.first_date:
        return ["Paths may meet trains of other days, which this older run lacks. Make it again."]
    return []


def _write(
    arguments: Namespace,
    run: Run,
    chosen: pl.DataFrame,
    template: Template,
    found: list[paths.Path],
) -> list[str]:
    """The files that were asked for, and a line about each."""
    inputs = inputs_of(run, vars(arguments))
    calls = arguments.calls and checked_target(arguments.calls, ".csv", inputs=inputs)
    picture = arguments.diagram and checked_target(arguments.diagram, ".svg", ".png", inputs=inputs)
    if not (calls or picture):
        return []
    if not 1 <= arguments.path <= len(found):
        raise InputError(f"--path, value {arguments.path}: choose from 1 to {len(found)}.")
    tables, new = paths.with_path(run.without_auxiliaries(), template, found[arguments.path - 1])
    if calls:
        rows = (timetable_table if template.has_calls else allocation_table)(tables, new)
        refuse_other_table(calls, rows.columns)
        with replacing(calls) as temporary:
            rows.write_csv(temporary, include_bom=True)
    if picture:
        # Imported here, since drawing takes a second to load.
        from railcliques.flows.cli.draw import write_picture
        from railcliques.transforms.results.pictures.files import draw_diagram

        selection = pl.concat([chosen, new]) if arguments.selection else None
        write_picture(draw_diagram(tables, new["train"][0], None, selection), picture)
    return [f"Wrote path {arguments.path} to {file}" for file in (calls, picture) if file]


def _as_data(
    template: Template, names: Names, path: paths.Path, meets: list[dict[str, str]]
) -> dict[str, Any]:
    def in_words(meet: dict[str, str]) -> dict[str, str]:
        ends = (names.place_of(meet["train"], meet[end]) for end in ("place", "other_place"))
        return {"train_name": names.train(meet["train"]).name, "where": " <> ".join(ends)}

    waits = path.waits.select("place", "start_ms", "end_ms").to_dicts()
    changes = template.steps.steps.join(path.stays, on="step", how="semi").drop_nulls("track")
    return {
        "departure": names.time(path.departure_ms),
        "arrival": names.time(path.arrival_ms),
        "departure_ms": path.departure_ms,
        "arrival_ms": path.arrival_ms,
        "wait_ms": path.wait_ms,
        "slack_ms": path.slack_ms,
        "waits": [w | {"place_name": names.place_of(template.train, w["place"])} for w in waits],
        "new_meets": [meet | in_words(meet) for meet in meets],
        "platform_changes": [
            change | {"place_name": names.place_of(template.train, change["place"])}
            for change in changes.select("place", "track").to_dicts()
        ],
    }


def _line(number: int, path: dict[str, Any]) -> str:
    waits = (
        f"{format_ms(w['end_ms'] - w['start_ms'])} at {w['place_name']}" for w in path["waits"]
    )
    slack_ms = path["slack_ms"]
    parts = [
        f"takes {format_ms(path['arrival_ms'] - path['departure_ms'])}",
        f"waits {first_few(waits, 3)}" if path["waits"] else "no wait",
        *(f"{change['place_name']} track {change['track']}" for change in path["platform_changes"]),
        "no train of the run follows" if slack_ms is None else f"slack {format_ms(slack_ms)}",
        *(f"meets {met['train_name']} on {met['where']}" for met in path["new_meets"][:1]),
    ]
    return f"  {number}. {path['departure']} to {path['arrival']}: {'; '.join(parts)}"
