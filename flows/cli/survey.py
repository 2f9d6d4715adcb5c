"""`survey`: learn from days that ran, and write what they show as an infrastructure file."""

import tomllib
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
from railcliques.flows.api.given import checked_target
from railcliques.flows.cli.parser import given_settings
from railcliques.flows.cli.terminal import Answer
from railcliques.flows.inputs.addresses import shown_names
from railcliques.flows.inputs.downloads import download_all
from railcliques.flows.inputs.listing import list_inputs, refuse_unfinished
from railcliques.flows.inputs.stock import ingest, take_stock
from railcliques.flows.settings import RunSettings, load_settings
from railcliques.flows.store.locations import absolute, replacing
from railcliques.flows.store.workspace import FolderWorkspace
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import InputError, counted, require
from railcliques.transforms.core.messages import joined, naming, setting
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings.toml import read_text, read_toml
from railcliques.transforms.stages.exports import by_railway
from railcliques.transforms.stages.job import Budget, Job
from railcliques.transforms.survey import survey as surveying
from railcliques.transforms.survey.survey import Findings
from railcliques.transforms.survey.writing import as_toml
from railcliques.transforms.timetable.infrastructure import Infrastructure

_LEARNED = {
    "parallel_tracks": "Segments with parallel tracks",
    "unchecked": "Segments on which some trains stay unchecked against each other",
    "shorter_headways": "Segments with a shorter headway",
    "shorter_margins": "Stations with shorter margins",
    "shared_platforms": "Platforms that hold two trains",
    "wrong_ways": "Legs with a line of their own",
}
_FOR_A_RUN = ("shifts", "window", "period", "pin", "closures", "trust_plan")
"""A survey looks at the days as they ran."""
_OF_THE_MODEL = ("setup", "release", "max_turn", "infer_links", "touching", "shared_resources")


def survey(arguments: Namespace) -> Answer:
    shown_names(arguments.inputs)
    settings = load_settings(arguments.config, given_settings(arguments))
    path, remarks = checked_target(arguments.out, ".toml"), Remarks()
    _refuse_to_lose(path, settings.infrastructure)
    settings = _without_run_settings(settings, remarks)
    found = _read_and_survey(arguments.inputs, path, settings, remarks)

    text = as_toml(found, read_text(settings.infrastructure) if settings.infrastructure else "")
    require(Infrastructure.model_validate(tomllib.loads(text)).survey, "the file can be read")
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8", newline="")

    counts, headway = _counts(found), format_ms(found.headway_ms)
    is_given = settings.headway or found.declared.headway
    source = "" if is_given else ", chosen from the gaps between trains. --headway sets another"
    lines = [
        f"Surveyed {counted(counts['trains'], 'train')} on {len(found.segments):,} segments.",
        f"The headway is {headway} at most{source}.",
        *(f"{words}: {counts[name]:,}" for name, words in _LEARNED.items()),
        f"{counted(counts['odd_trains'], 'train')} in odd pairs, which stay conflicts.",
        *(f"Left out, {what}: {count:,}" for what, count in remarks.left_out.items()),
        *(f"Note: {note}" for note in remarks.notes),
        *(f"WARNING: {message}" for _, message in remarks.warnings),
        f"Wrote {path}. Read it, and then give it to `railcliques run` as --infrastructure.",
    ]
    warnings = [{"code": code, "message": message} for code, message in remarks.warnings]
    data = {"path": path, "headway": headway, **counts, "warnings": warnings}
    return Answer("\n".join(lines), data)


def _counts(found: Findings) -> dict[str, int]:
    layouts = found.layouts.values()
    return {
        "trains": sum(len(traffic.journeys) for traffic in found.traffics),
        "parallel_tracks": sum(bool(layout.tracks) for layout in layouts),
        "unchecked": sum(bool(layout.unchecked) for layout in layouts),
        "shorter_headways": found.segments["headway_ms"].count(),
        "shorter_margins": found.stations.following["place"].n_unique(),
        "shared_platforms": found.stations.sharing.select("place", "track").n_unique(),
        "wrong_ways": found.wrong_ways.select("low", "high").n_unique(),
        "odd_trains": pl.concat(found.unexplained.get_columns()).n_unique(),
    }


def _without_run_settings(settings: RunSettings, remarks: Remarks) -> RunSettings:
    if needed := [name for name in _OF_THE_MODEL if name in settings.model_fields_set]:
        named = joined(", ", map(setting, needed))
        remarks.notes.append("The file does not carry " + named + ". Give each run the same.")
    if idle := [name for name in _FOR_A_RUN if getattr(settings, name)]:
        named = joined(", ", map(setting, idle)) + "."
        remarks.warn("unused_setting", "A survey takes the days as they ran, without " + named)
    return settings.model_copy(update={name: getattr(RunSettings(), name) for name in idle})


def _read_and_survey(
    inputs: Sequence[str], target: Path, settings: RunSettings, remarks: Remarks
) -> Findings:
    with TemporaryDirectory(prefix="railcliques-") as folder:
        downloads = download_all(inputs, Path(folder), settings)
        ignored = [absolute(file) for file in (target, *settings.files().values())]
        listing = list_inputs(inputs, ignored, downloads)
        refuse_unfinished(listing)
        stock = take_stock(listing, settings)
        remarks.add(stock.remarks)
        chosen, work = stock.settings.for_tables(), FolderWorkspace(f"{folder}/work")
        job = Job(work, chosen, stock.touching, Budget(settings.memory))
        timetables = by_railway([ingest(job, delivery) for delivery in stock.deliveries])
        if not timetables:
            raise InputError(
                "A survey needs a timetable export: GTFS, CIF, railML or NeTEx. For other "
                + naming("inputs, run with {trust_plan:on}.")
            )
        if others := len(stock.deliveries) - sum(map(len, timetables)):
            remarks.leave_out(others, "inputs that are no timetable exports")
        railways = [[timetable.load(job) for timetable in each] for each in timetables]
        return surveying.survey(railways, chosen, stock.touching, remarks)


def _refuse_to_lose(target: Path, carried: Path | None) -> None:
    kept = _declarations(read_toml(carried), is_surveyed=False) if carried else set()
    values = read_toml(target) if target.exists() else {}
    if _declarations(values, is_surveyed="survey" in values) - kept:
        raise InputError(
            f"{target} declares what no survey learns, and that would be lost. Write elsewhere, or "
            + naming("keep it by giving that file as {infrastructure} too.")
        )


def _declarations(values: dict[str, Any], *, is_surveyed: bool) -> set[str]:
    """What only a person can have written: in a surveyed file, all that no survey writes."""
    facts: list[tuple[str, str, str, Any]] = []  # the key, any place and its key, and the value
    for key, value in values.items():
        if key == "places" and isinstance(value, dict):
            tables = ((name, own) for name, own in value.items() if isinstance(own, dict))
            facts += [(key, name, *pair) for name, own in tables for pair in own.items()]
        else:
            facts += [(key, "", "", own) for own in (value if isinstance(value, list) else [value])]
    return {
        repr((key, place, part, value))
        for key, place, part, value in facts
        if not (is_surveyed and _is_learned(key, part, value))
    }


def _is_learned(key: str, part: str, value: Any) -> bool:
    if key == "sections":
        return isinstance(value, dict) and value.keys() == {"between", "direct"}
    return key in ("headway", "segments", "survey") or part in ("setup", "release", "holds_two")
