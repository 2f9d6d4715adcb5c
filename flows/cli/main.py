"""The `railcliques` command. It imports what a command needs only once that is chosen."""

import argparse
import gc
import logging
import os
import re
import sys
import threading
import traceback
from collections.abc import Sequence
from importlib import import_module

from railcliques.flows.cli.options import add_settings
from railcliques.flows.cli.terminal import (
    BAD_INPUT,
    FAILED,
    printable,
    progress_to,
    replace_closed_streams,
)
from railcliques.flows.store.locations import expanded, storage_faults
from railcliques.transforms.core.errors import InputError

_FORMULATIONS = ("cliques", "lifted", "pairwise", "flow", "hull", "unreduced")
_PLACES = (
    "inputs",
    "out",
    "runs",
    "config",
    "model",
    "selection",
    "start",
    "picture",
    "file",
    "page",
)
_INTERRUPTED = 130


def console() -> None:
    """`main` in a process of its own, tuned for one short job."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and we use none
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    replace_closed_streams()
    status = main()
    if any(thread.name == "solver" for thread in threading.enumerate()):
        # HiGHS is slow to notice that it should stop, and would abort a normal exit.
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    _expand_homes(arguments)
    try:
        with progress_to(logging.StreamHandler(sys.stderr)):
            module = import_module(f"railcliques.flows.cli.{arguments.module}")
            return int(getattr(module, arguments.command)(arguments))
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except storage_faults() as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("out of memory; lower --memory", FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    except BaseException:  # a Polars panic is no Exception, and must not exit with 1
        traceback.print_exc()
        return _fail("an unexpected fault; please report it with the lines above", FAILED)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="railcliques",
        description="Conflict cliques for railway timetable optimisation.",
        epilog="Exit status: 0 done, 1 the answer is no, 2 bad input or usage, 3 other failure.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(
        name: str, module: str, summary: str, *, reads_run: bool = True
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(module=module)
        # So that `--shifts -2m:10m:30s` works with a space too.
        sub._negative_number_matcher = re.compile(r"^-\d")
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        if reads_run:
            sub.add_argument("out", metavar="OUT", help="an output folder, or one run's folder")
        return sub

    run = command("run", "operate", "publish the cliques of timetable exports", reads_run=False)
    run.usage = "railcliques run INPUT... --out OUT [options]"
    backfill = command("backfill", "operate", "publish a range of service days", reads_run=False)
    backfill.usage = "railcliques backfill INPUT... --out OUT --from DATE --to DATE [options]"
    backfill.add_argument("--from", dest="first", required=True, metavar="DATE", help="first day")
    backfill.add_argument("--to", dest="last", required=True, metavar="DATE", help="last day")
    for sub in (run, backfill):
        sub.add_argument(
            "inputs", nargs="+", metavar="INPUT", help="files, folders, https:// or s3:// addresses"
        )
        sub.add_argument("--out", required=True, help="where runs are published")
        sub.add_argument("--no-prefect", action="store_true", help="run the stages without Prefect")
        add_settings(sub)

    export = command("export", "export", "write the integer program as MPS or LP")
    export.add_argument("model", metavar="MODEL.mps|MODEL.lp")
    export.add_argument("--component", type=int, metavar="ID", help="only this component_id")
    solve = command("solve", "solve", "choose one assignment for each train with HiGHS")
    solve.add_argument("--selection", required=True, metavar="FILE.csv", help="the file to write")
    solve.add_argument("--time-limit", default="5m", help="for the solver (default: 5m)")
    solve.add_argument(
        "--allow-drops", action="store_true", help="if not all trains fit, drop as few as possible"
    )
    solve.add_argument(
        "--accept-drops",
        type=int,
        metavar="N",
        help="as --allow-drops, but up to N dropped trains only the cost counts",
    )
    solve.add_argument("--start", metavar="FILE.csv", help="an earlier selection to start from")
    for sub, default in ((export, "cliques"), (solve, "lifted")):
        sub.add_argument(
            "--formulation",
            choices=_FORMULATIONS,
            help=f"default: {default}, or flow for a --linear-only run",
        )

    check = command("check", "audit", "list the conflicts of a selection, or of the plan")
    check.add_argument("--selection", metavar="FILE.csv", help="default: the timetable as planned")
    diff = command("diff", "audit", "compare two runs by names", reads_run=False)
    diff.add_argument("runs", nargs=2, metavar="RUN", help="the old run, then the new")

    plot = command("plot", "draw", "draw a resource's allocations and cliques")
    plot.add_argument("resource", metavar="RESOURCE")
    plot.add_argument("picture", metavar="PICTURE.svg|PICTURE.png")
    plot.add_argument("--window", help="the span to draw, on the first day: 07:00-09:00")
    plot.add_argument("--selection", metavar="FILE.csv", help="assignments to highlight")
    diagram = command("diagram", "draw", "draw the time-distance diagram along a train's path")
    diagram.add_argument("picture", metavar="PICTURE.svg|PICTURE.png")
    diagram.add_argument("--train", required=True, metavar="NAME", help="its id or its number")
    diagram.add_argument("--window", help="the span to draw, on the first day: 07:00-09:00")
    diagram.add_argument("--selection", metavar="FILE.csv", help="new times, beside the plan's")
    timetable = command("timetable", "timetable", "write the chosen times as CSV or GTFS")
    timetable.add_argument("file", metavar="FILE.csv|FILE.zip")
    timetable.add_argument("--selection", required=True, metavar="FILE.csv", help="from `solve`")
    report = command("report", "draw", "write a run's report as one HTML file")
    report.add_argument("page", metavar="REPORT.html")
    report.add_argument("--selection", metavar="FILE.csv", help="show what it moves and clears")

    serve = command("serve", "operate", "run every night, without a work pool", reads_run=False)
    serve.usage = "railcliques serve INBOX... --out OUT [options]"
    serve.add_argument(
        "inputs",
        nargs="+",
        metavar="INBOX",
        help="folders in which exports arrive, or https:// addresses",
    )
    serve.add_argument("--out", required=True, help="where runs are published")
    serve.add_argument("--cron", default="0 2 * * *", help="when to run (default: '0 2 * * *')")
    serve.add_argument("--cron-zone", default="UTC", help="the schedule's time zone (default: UTC)")
    add_settings(serve)
    alerts = command("alerts", "operate", "have Prefect tell of bad nights", reads_run=False)
    whom = alerts.add_mutually_exclusive_group(required=True)
    whom.add_argument("--webhook", metavar="URL", help='posts {"text": ...} there')
    whom.add_argument("--block", metavar="TYPE/NAME", help="a notification block on the server")
    alerts.add_argument("--longest", default="3h", help="a run ends within this (default: 3h)")
    alerts.add_argument("--every", default="26h", help="a night starts this often (default: 26h)")
    release = command("release", "operate", "publish a run that the gate held back")
    release.add_argument("run_id", nargs="?", metavar="RUN_ID", help="default: the newest held")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"railcliques {version('railcliques')}")
        parser.exit()


def _expand_homes(arguments: argparse.Namespace) -> None:
    """A shell leaves `~` alone in quotes and after `=`."""
    for name, value in vars(arguments).items():
        if name in _PLACES and value:
            is_list = isinstance(value, list)
            setattr(arguments, name, list(map(expanded, value)) if is_list else expanded(value))


def _fail(message: str, status: int) -> int:
    print(f"railcliques: error: {printable(message)}", file=sys.stderr)
    return status
