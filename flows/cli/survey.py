"""`survey`: learn from days that ran, and write what they show as an infrastructure file."""

import re
import tomllib
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from railcliques.flows.api.given import checked_target, is_same_file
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
from railcliques.transforms.core.errors import InputError, counted, flag, require
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings.parsing import read_text
from railcliques.transforms.stages.exports import by_railway
from railcliques.transforms.stages.job import Budget, Job
from railcliques.transforms.survey import survey as surveying
from railcliques.transforms.survey.survey import Findings
from railcliques.transforms.survey.writing import as_toml, is_untouched, sealed, unsealed
from railcliques.transforms.timetable.infrastructure import Infrastructure

_LEARNED = {
    "parallel_tracks": "Segments with parallel tracks",
    "unchecked": "Segments on which some trains stay unchecked against each other",
    "double_track": "Sections with double track",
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
    # The infrastructure file is carried over whole, so it alone may be added to in its place.
    files = [file for name, file in settings.files().items() if name != "infrastructure"]
    inputs = {"an input": [*arguments.inputs, arguments.config, *files]}
    path, remarks = checked_target(arguments.out, ".toml", inputs=inputs), Remarks()
    carried = settings.infrastructure
    carried_name, is_in_place = carried.name if carried else "", is_same_file(path, carried)
    if path.exists() and not is_in_place and not is_untouched(read_text(path), carried_name):
        raise InputError(
            f"{path} may hold what no survey learns, and that would be lost. Write elsewhere, or "
            "keep it by giving that file as --infrastructure too.",
            settings=["infrastructure"],
        )
    settings = _without_run_settings(settings, remarks)
    found = _read_and_survey(arguments.inputs, path, settings, remarks)

    text = as_toml(found, read_text(carried) if carried else "")
    if is_in_place:
        _refuse_to_lose_comments(path, text)
    else:
        text = sealed(text, carried_name)
    require(Infrastructure.model_validate(tomllib.loads(text)).survey, "the file can be read")
    with replacing(path.resolve()) as temporary:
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
        "double_track": found.meets.select("low", "high").n_unique(),
        "shorter_headways": found.segments["headway_ms"].count(),
        "shorter_margins": found.stations.following["place"].n_unique(),
        "shared_platforms": found.stations.sharing.select("place", "track").n_unique(),
        "wrong_ways": found.wrong_ways.select("low", "high").n_unique(),
        "odd_trains": pl.concat(found.unexplained.get_columns()).n_unique(),
    }


def _without_run_settings(settings: RunSettings, remarks: Remarks) -> RunSettings:
    if needed := [name for name in _OF_THE_MODEL if name in settings.model_fields_set]:
        named = ", ".join(map(flag, needed))
        remarks.notes.append(f"The file does not carry {named}. Give each run the same.")
    if idle := [name for name in _FOR_A_RUN if getattr(settings, name)]:
        named = ", ".join(map(flag, idle))
        remarks.warn("unused_setting", f"A survey takes the days as they ran, without {named}.")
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
                "inputs, run with --trust-plan.",
                settings=["trust_plan"],
            )
        if others := len(stock.deliveries) - sum(map(len, timetables)):
            remarks.leave_out(others, "inputs that are no timetable exports")
        railways = [[timetable.load(job) for timetable in each] for each in timetables]
        return surveying.survey(railways, chosen, stock.touching, remarks)


def _refuse_to_lose_comments(path: Path, text: str) -> None:
    """Those inside an inline list or table, which a survey must write anew to add to it."""
    for comment in re.findall(r"#[^\r\n]*", unsealed(read_text(path))):
        if comment.strip() not in text:
            raise InputError(f"{path} would lose its comment {comment!r}. Write elsewhere.")
