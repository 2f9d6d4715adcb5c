"""The commands and their arguments. Light to import, so that `--help` is quick."""

import argparse
import re
from argparse import SUPPRESS
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from railcliques.flows.settings import RunSettings, describe
from railcliques.flows.store.locations import expanded
from railcliques.transforms.core.errors import flag, suggest
from railcliques.transforms.core.settings.fields import Section
from railcliques.transforms.core.settings.solving import ExportSettings, SolveSettings

COMMANDS = {
    "Find the conflicts": {
        "survey": ("survey", "learn tracks and headways from days that ran, and a map"),
        "run": ("operate", "publish the cliques of timetable exports"),
        "check": ("audit", "list the conflicts of a selection, or of the plan"),
    },
    "Resolve them": {
        "solve": ("solve", "choose one assignment for each train with HiGHS"),
        "fit": ("fit", "find room for one more train"),
        "export": ("solve", "write the integer program as MPS or LP"),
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
_EVERYDAY_TO_SURVEY = ("date", "days", "headway", "infrastructure")
_EVERYDAY = (
    *_EVERYDAY_TO_SURVEY,
    *("disruptions", "trust_plan", "shifts", "waits", "period", "touching", "columns", "report"),
)


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = partial(argparse.RawDescriptionHelpFormatter, max_help_position=28)
        super().__init__(**options, formatter_class=formatter, allow_abbrev=False)
        self.add_argument("--help-all", action="help", help="show every option")
        # So that `--shifts -2m:10m:30s` works with a space too.
        self._negative_number_matcher = re.compile(r"^-\d")


def parse(words: Sequence[str]) -> argparse.Namespace:
    is_brief = "--help" in words or "-h" in words
    arguments, unknown = build_parser(is_brief=is_brief).parse_known_args(words)
    if unknown:
        options = re.findall(r"--[\w-]+", arguments.parser.format_help())
        name = unknown[0].partition("=")[0]  # its value may be a secret
        arguments.parser.error(f"unrecognized argument: {name}.{suggest(name, options)}")
    return arguments


def build_parser(*, is_brief: bool = False) -> Parser:
    """A brief one takes the same options, but its help shows only the everyday settings."""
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
        prog="railcliques", dest="command", metavar="COMMAND", required=True, help=SUPPRESS
    )
    commands = {}
    for group in COMMANDS.values():
        for name, (module, about) in group.items():
            sub = commands[name] = subparsers.add_parser(name, description=about)
            sub.set_defaults(module=module, parser=sub)
            sub.add_argument("--json", action="store_true", help="print the result as JSON")
    _add_publishing(commands, _EVERYDAY if is_brief else ())
    _add_survey(commands["survey"], _EVERYDAY_TO_SURVEY if is_brief else ())
    _add_reading(commands)
    return parser


def _add_publishing(commands: dict[str, Parser], shown: Sequence[str]) -> None:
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
        _add_settings(sub, RunSettings, shown)

    whom = alerts.add_mutually_exclusive_group(required=True)
    whom.add_argument("--webhook", metavar="URL", help='posts {"text": ...} there')
    whom.add_argument("--block", metavar="TYPE/NAME", help="a notification block on the server")
    alerts.add_argument("--longest", default="3h", help="a run ends within this (default: 3h)")
    alerts.add_argument("--every", default="26h", help="a night starts this often (default: 26h)")


def _add_survey(survey: Parser, shown: Sequence[str]) -> None:
    survey.usage = "railcliques survey INPUT... --out FILE.toml [options]"
    survey.epilog = "example:\n  railcliques survey gtfs.zip --out railway.toml --date 2026-01-05"
    _add_place(survey, "inputs", nargs="+", metavar="INPUT", help="timetable exports, as for `run`")
    _add_place(survey, "--out", required=True, metavar="FILE.toml", help="the file to write")
    _add_place(survey, "--config", metavar="FILE.toml", help="settings file; options win over it")
    about = "an extract of OpenStreetMap, which shows the tracks"
    _add_place(survey, "--map", metavar="FILE.osm.pbf", help=about)
    survey.add_argument("--no-prefect", action="store_true", help="a survey never uses Prefect")
    _add_settings(survey, RunSettings, shown)


def _add_reading(commands: dict[str, Parser]) -> None:
    def reading(name: str, selection: str = "", *, needs_one: bool = False) -> Parser:
        sub = commands[name]
        _add_place(sub, "out", metavar="OUT", help="an output folder, or one run's folder")
        if selection:
            _add_place(sub, "--selection", required=needs_one, metavar="FILE.csv", help=selection)
        return sub

    reading("check", "default: the timetable as planned")
    solve = reading("solve", "the file to write", needs_one=True)
    solve.add_argument("--start", metavar="FILE.csv", help="an earlier selection to start from")
    _add_settings(solve, SolveSettings)
    reading("export").add_argument("model", metavar="MODEL.mps|MODEL.lp")
    _add_settings(commands["export"], ExportSettings)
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


def _add_settings(parser: Parser, model: type[Section], shown: Sequence[str] = ()) -> None:
    """The help has all of them by their sections, or else only those that are `shown`."""
    sections = [cls for cls in model.__mro__ if cls.__bases__ == (Section,)]
    for section in [*sections[2:], *sections[1::-1]]:  # operation and downloads come last
        group = parser if shown else parser.add_argument_group(section.__doc__)
        for name, field in section.model_fields.items():  # type: ignore[attr-defined]
            option = group.add_argument(flag(name), default=SUPPRESS, **_option(name, field))
            if shown and name not in shown:
                option.help = SUPPRESS


def given_settings(
    arguments: argparse.Namespace, model: type[Section] = RunSettings
) -> dict[str, Any]:
    fields = model.model_fields
    given = {name: value for name, value in vars(arguments).items() if name in fields}
    return {k: dict(v) if get_origin(fields[k].annotation) is dict else v for k, v in given.items()}


def _option(name: str, field: FieldInfo) -> dict[str, Any]:
    option: dict[str, Any] = {"help": describe(field).replace("%", "%%")}
    kind = field.annotation
    if kind is bool:
        return option | {"action": argparse.BooleanOptionalAction}
    if get_origin(kind) is dict:
        metavar = {"columns": "OURS=YOURS", "weights": "ROUTE=3"}.get(name, "HOST=PLACE")
        return option | {"action": "append", "type": partial(_pair, metavar), "metavar": metavar}
    if get_origin(kind) is tuple:
        return {"action": "append", "metavar": "VALUE", "help": f"{option['help']}; repeatable"}
    choices = [c for t in (kind, *get_args(kind)) if get_origin(t) is Literal for c in get_args(t)]
    return option | {"metavar": "|".join(choices) or name.split("_")[-1].upper()}


def _pair(shape: str, text: str) -> tuple[str, str]:
    ours, equals, yours = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write it like {shape}")  # it may be a secret
    return ours, yours
