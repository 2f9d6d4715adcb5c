"""The commands and their arguments. Light to import, so that `--help` is quick."""

import argparse
from typing import Any

from railcliques.flows.cli.help import Parser
from railcliques.flows.cli.options import add_settings
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import expanded
from railcliques.transforms.core.settings.solving import ExportSettings, SolveSettings

COMMANDS = {
    "Find the conflicts": {
        "survey": ("survey", "learn tracks and headways from days that ran"),
        "run": ("operate", "publish the cliques of timetable exports"),
        "check": ("audit", "list the conflicts of a selection, or of the plan"),
    },
    "Resolve them": {
        "solve": ("solve", "choose one assignment for each train with HiGHS"),
        "fit": ("fit", "find room for one more train"),
        "export": ("export", "write the integer program as MPS or LP"),
        "timetable": ("timetable", "write the chosen times as CSV, GTFS or a benchmark's JSON"),
    },
    "Look at a run": {
        "report": ("draw", "write a run's report as one HTML file"),
        "diagram": ("draw", "draw the time-distance diagram along a train's path"),
        "plot": ("draw", "draw a resource's allocations and cliques"),
        "diff": ("audit", "compare two runs by names"),
    },
    "Run every night": {
        "serve": ("operate", "run every night, without a work pool"),
        "backfill": ("operate", "publish a range of service days"),
        "alerts": ("operate", "have Prefect tell of bad nights"),
        "release": ("operate", "publish a run that the gate held back"),
    },
}
"""By what they are for, each with its module."""
_EVERYDAY = (
    *("inputs", "out", "first", "last", "cron", "cron_zone", "config"),
    *(
        "date",
        "days",
        "headway",
        "infrastructure",
        "trust_plan",
        "shifts",
        "waits",
        "period",
        "touching",
    ),
    *("columns", "report", "no_prefect", "json"),
)
_Commands = dict[str, Parser]


def build_parser() -> Parser:
    groups = (
        "\n".join([f"{purpose}:", *(f"  {name:<11}{about}" for name, (_, about) in group.items())])
        for purpose, group in COMMANDS.items()
    )
    parser = Parser(
        prog="railcliques",
        usage="railcliques COMMAND [options]",
        description="\n\n".join(["Conflict cliques for railway timetable optimisation.", *groups]),
        epilog="Exit status: 0 done, 1 the answer is no, 2 bad input or usage, 3 other failure.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(
        prog="railcliques", dest="command", metavar="COMMAND", required=True, help=argparse.SUPPRESS
    )
    commands = {}
    for group in COMMANDS.values():
        for name, (module, about) in group.items():
            sub = commands[name] = subparsers.add_parser(name, description=about)
            sub.set_defaults(module=module)
            sub.add_argument("--json", action="store_true", help="print the result as JSON")
    _add_publishing(commands)
    _add_survey(commands["survey"])
    _add_reading(commands)
    return parser


def _add_publishing(commands: _Commands) -> None:
    run, backfill, serve, alerts = (commands[n] for n in ("run", "backfill", "serve", "alerts"))
    run.usage = "railcliques run INPUT... --out OUT [options]"
    run.epilog = "railcliques run gtfs.zip --out out --date 2026-01-05 --headway 2m"
    backfill.usage = "railcliques backfill INPUT... --out OUT --from DATE --to DATE [options]"
    backfill.epilog = "railcliques backfill gtfs.zip --out out --from 2026-01-05 --to 2026-01-11"
    backfill.add_argument("--from", dest="first", required=True, metavar="DATE", help="first day")
    backfill.add_argument("--to", dest="last", required=True, metavar="DATE", help="last day")
    serve.usage = "railcliques serve INBOX... --out OUT [options]"
    serve.epilog = "railcliques serve inbox --out out --cron '30 3 * * *' --headway 2m"
    _add_place(serve, "inputs", nargs="+", metavar="INBOX", help="folders, or https:// addresses")
    serve.add_argument("--cron", default="0 2 * * *", help="when to run (default: '0 2 * * *')")
    serve.add_argument("--cron-zone", default="UTC", metavar="ZONE", help="(default: UTC)")
    for sub in (run, backfill):
        places = "files, folders, https:// or s3:// addresses"
        _add_place(sub, "inputs", nargs="+", metavar="INPUT", help=places)
        sub.add_argument("--no-prefect", action="store_true", help="run the stages without Prefect")
    for sub in (run, backfill, serve):
        sub.epilog = f"example:\n  {sub.epilog}"
        _add_place(sub, "--out", required=True, help="where runs are published")
        _add_place(sub, "--config", metavar="FILE.toml", help="settings file; options win over it")
        add_settings(sub, RunSettings)
        sub.everyday = _EVERYDAY

    whom = alerts.add_mutually_exclusive_group(required=True)
    whom.add_argument("--webhook", metavar="URL", help='posts {"text": ...} there')
    whom.add_argument("--block", metavar="TYPE/NAME", help="a notification block on the server")
    alerts.add_argument("--longest", default="3h", help="a run ends within this (default: 3h)")
    alerts.add_argument("--every", default="26h", help="a night starts this often (default: 26h)")


def _add_survey(survey: Parser) -> None:
    survey.usage = "railcliques survey INPUT... --out FILE.toml [options]"
    survey.epilog = "example:\n  railcliques survey gtfs.zip --out railway.toml --date 2026-01-05"
    _add_place(survey, "inputs", nargs="+", metavar="INPUT", help="timetable exports, as for `run`")
    _add_place(survey, "--out", required=True, metavar="FILE.toml", help="the file to write")
    _add_place(survey, "--config", metavar="FILE.toml", help="settings file; options win over it")
    survey.add_argument("--no-prefect", action="store_true", help="a survey never uses Prefect")
    add_settings(survey, RunSettings)
    survey.everyday = ("inputs", "out", "date", "days", "headway", "infrastructure", "json")


def _add_reading(commands: _Commands) -> None:
    def reading(name: str, selection: str = "", *, needs_one: bool = False) -> Parser:
        sub = commands[name]
        _add_place(sub, "out", metavar="OUT", help="an output folder, or one run's folder")
        if selection:
            _add_place(sub, "--selection", required=needs_one, metavar="FILE.csv", help=selection)
        return sub

    reading("check", "default: the timetable as planned")
    solve = reading("solve", "the file to write", needs_one=True)
    solve.add_argument("--start", metavar="FILE.csv", help="an earlier selection to start from")
    add_settings(solve, SolveSettings)
    reading("export").add_argument("model", metavar="MODEL.mps|MODEL.lp")
    add_settings(commands["export"], ExportSettings)
    timetable = reading("timetable", "from `solve`", needs_one=True)
    timetable.add_argument("file", metavar="FILE.csv|FILE.zip|FILE.json")
    _add_place(timetable, "--source", metavar="FEED", help="the run's GTFS feed, if it has moved")
    reading("report", "show what it moves and clears").add_argument("page", metavar="REPORT.html")
    diagram = reading("diagram", "new times, beside the plan's")
    diagram.add_argument("--train", required=True, metavar="NAME", help="its id or its number")
    plot = reading("plot", "assignments to highlight")
    plot.add_argument("resource", metavar="RESOURCE")
    for sub in (diagram, plot):
        sub.add_argument("picture", metavar="PICTURE.svg|PICTURE.png")
        sub.add_argument("--window", help="the span to draw, on the first day: 07:00-09:00")
    fit = reading("fit", "default: the timetable as planned")
    fit.add_argument("--like", required=True, metavar="TRAIN", help="its id or its number")
    fit.add_argument("--between", required=True, metavar="SPAN", help="when to leave: 07:00-09:00")
    _add_place(fit, "--calls", metavar="FILE.csv", help="write a path's calls")
    _add_place(fit, "--diagram", metavar="PICTURE.svg", help="draw a path, as SVG or PNG")
    fit.add_argument("--path", type=int, default=1, metavar="N", help="which one (default: 1)")
    commands["diff"].add_argument("runs", nargs=2, metavar="RUN", help="the old run, then the new")
    release = reading("release")
    release.add_argument("run_id", nargs="?", metavar="RUN_ID", help="default: the newest held")


def _add_place(parser: Parser, name: str, **options: Any) -> None:
    """A shell leaves `~` alone in quotes and after `=`."""
    parser.add_argument(name, type=expanded, **options)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"railcliques {version('railcliques')}")
        parser.exit()
