"""`plot`, `diagram` and `report`."""

import logging
from argparse import Namespace
from pathlib import Path

import vl_convert
from railcliques.flows.api.given import checked_target, inputs_of, span_of
from railcliques.flows.cli.terminal import Answer
from railcliques.flows.store.locations import write_whole
from railcliques.flows.store.output import Output
from railcliques.flows.store.published import Run, open_run
from railcliques.transforms.core import shapes
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.results.diff import change_lines, changes
from railcliques.transforms.results.pictures.files import draw_diagram, draw_schema
from railcliques.transforms.results.pictures.report import render_report
from railcliques.transforms.results.selection import one_for_each_train, selected

log = logging.getLogger("railcliques")


def plot(arguments: Namespace) -> Answer:
    run = open_run(arguments.out)
    path = checked_target(arguments.picture, ".svg", ".png", inputs=inputs_of(run, vars(arguments)))
    marked = selected(Path(arguments.selection), run.assignments) if arguments.selection else None
    window = None if arguments.window is None else span_of(arguments.window, run, "--window")
    return write_picture(draw_schema(run, arguments.resource, window, marked), path)


def diagram(arguments: Namespace) -> Answer:
    run = open_run(arguments.out)
    path = checked_target(arguments.picture, ".svg", ".png", inputs=inputs_of(run, vars(arguments)))
    window = None if arguments.window is None else span_of(arguments.window, run, "--window")
    return write_picture(draw_diagram(run, arguments.train, window, _chosen(arguments, run)), path)


def report(arguments: Namespace) -> Answer:
    run = open_run(arguments.out)
    path = checked_target(arguments.page, ".html", inputs=inputs_of(run, vars(arguments)))
    summary = run.manifest.summary
    if summary.changes is None and (earlier := _run_before(run)):
        summary = summary.model_copy(update={"changes": change_lines(changes(earlier, run))})
    inputs = [file.path for file in run.manifest.inputs]
    page = render_report(run, run.manifest.run_id, summary, inputs, _chosen(arguments, run))
    return _write(path, page.encode())


def _chosen(arguments: Namespace, run: Run) -> shapes.Assignments | None:
    if not arguments.selection:
        return None
    return one_for_each_train(Path(arguments.selection), run.assignments)


def write_picture(svg: str, path: Path) -> Answer:
    if path.suffix.lower() == ".svg":
        return _write(path, svg.encode())
    return _write(path, vl_convert.svg_to_png(svg, scale=2))


def _write(path: Path, content: bytes) -> Answer:
    write_whole(path, content, is_durable=False)
    return Answer(f"Wrote {path}", {"path": str(path)})


def _run_before(run: Run) -> Run | None:
    earlier = [p for p in Output(run.folder.parent.parent).runs() if p.name < run.manifest.run_id]
    try:
        return open_run(earlier[-1]) if earlier else None
    except InputError as error:
        log.warning("%s The report cannot compare with it.", error)
        return None
