"""`survey`: learn from days that ran, and write what they show as an infrastructure file."""

import re
import tomllib
from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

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
from railcliques.transforms.survey.files import SurveyFile, as_tables
from railcliques.transforms.survey.findings import Findings, as_toml
from railcliques.transforms.survey.mapping import UNKNOWN, Map, MapFindings
from railcliques.transforms.timetable.infrastructure import Infrastructure, load_infrastructure
from tomlkit.exceptions import TOMLKitError

_LEARNED = {
    "parallel_tracks": "Segments with parallel tracks",
    "unchecked": "Segments on which some trains stay unchecked against each other",
    "double_track": "Sections with double track",
    "shorter_headways": "Segments with a shorter headway",
    "shorter_margins": "Stations with shorter margins",
    "shared_platforms": "Platforms that hold two trains",
    "wrong_ways": "Legs with a line of their own",
}
_FOR_A_RUN = (
    "shifts",
    "window",
    "period",
    "pin",
    "closures",
    "trust_plan",
    "candidates",
    "disruptions",
)
"""A survey looks at the days as they ran."""
_OF_THE_MODEL = ("setup", "release", "max_turn", "infer_links", "touching", "shared_resources")


def survey(arguments: Namespace) -> Answer:
    shown_names(arguments.inputs)
    settings = load_settings(arguments.config, given_settings(arguments))
    # What is corrected in the infrastructure file is carried over, so it alone may be replaced.
    files = [file for name, file in settings.files().items() if name != "infrastructure"]
    inputs = {"an input": [*arguments.inputs, arguments.config, arguments.map, *files]}
    path, remarks = checked_target(arguments.out, ".toml", inputs=inputs), Remarks()
    earlier, carried = load_infrastructure(settings), settings.infrastructure
    carried_text = read_text(carried) if carried else ""
    if is_same_file(path, carried):
        _refuse_to_lose_comments(path, carried_text)
    elif path.exists():
        _refuse_to_lose_corrections(path, carried_text)
    settings = _without_run_settings(settings, remarks)

    forgotten = ("learned", "mapped") if arguments.map else ("learned",)
    declared = SurveyFile(carried_text).forget(forgotten)
    if not settings.headway:
        settings = settings.model_copy(update={"headway": earlier.headway})
    found = _read_and_survey(arguments, declared.text, earlier, settings, remarks)
    places = {place for traffic in found.traffics for place in traffic.network.names}
    text = as_toml(found, SurveyFile(carried_text).forget(forgotten, places), remarks)
    require(Infrastructure.model_validate(tomllib.loads(text)).survey, "the file can be read")
    with replacing(path.resolve()) as temporary:
        temporary.write_text(text, "utf-8", newline="")

    learned = {kind: found.counts[kind] for kind in _LEARNED}
    counts = {"trains": found.trains, **learned, "odd_trains": len(found.odd_trains)}
    headway = format_ms(found.headway_ms)
    source = (
        "" if settings.headway else ", chosen from the gaps between trains. --headway sets another"
    )
    lines = [
        f"Surveyed {counted(counts['trains'], 'train')} on {found.segment_count:,} segments.",
        *(_map_lines(found.mapped) if found.mapped else ()),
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
    if found.mapped:
        data["map"] = {"kilometres": found.mapped.kilometres, **found.mapped.unknown}
    return Answer("\n".join(lines), data)


def _map_lines(mapped: MapFindings) -> Iterator[str]:
    single, more, vetoed = mapped.kilometres.values()
    yield f"The map shows {single:,} km of single track, and {more:,} km with more tracks."
    for kind, listed in mapped.unknown.items():
        if listed:
            length = f" ({vetoed:,} km)" if kind == "vetoed" else ""
            yield f"{UNKNOWN[kind]}: {len(listed):,}{length}, listed at the end of the file"


def _without_run_settings(settings: RunSettings, remarks: Remarks) -> RunSettings:
    if needed := [name for name in _OF_THE_MODEL if name in settings.model_fields_set]:
        named = ", ".join(map(flag, needed))
        remarks.notes.append(f"The file does not carry {named}. Give each run the same.")
    if idle := [name for name in _FOR_A_RUN if getattr(settings, name)]:
        named = ", ".join(map(flag, idle))
        remarks.warn("unused_setting", f"A survey takes the days as they ran, without {named}.")
    return settings.model_copy(update={name: getattr(RunSettings(), name) for name in idle})


def _read_and_survey(
    arguments: Namespace,
    declared_text: str,
    earlier: Infrastructure,
    settings: RunSettings,
    remarks: Remarks,
) -> Findings:
    inputs, others = arguments.inputs, (arguments.out, arguments.map, *settings.files().values())
    ignored = [absolute(file) for file in others if file]
    with TemporaryDirectory(prefix="railcliques-") as folder:
        declared = Path(folder, "declared.toml")
        declared.write_text(declared_text, "utf-8")
        is_empty = not tomllib.loads(declared_text)
        settings = settings.model_copy(update={"infrastructure": None if is_empty else declared})
        downloads = download_all(inputs, Path(folder), settings)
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
        if count := len(stock.deliveries) - sum(map(len, timetables)):
            remarks.leave_out(count, "inputs that are no timetable exports")
        railways = [[timetable.load(job) for timetable in each] for each in timetables]
        positions = {at: spot for each in chain(*timetables) for at, spot in each.positions.items()}
        known = {at: place.position for at, place in earlier.places.items() if place.position}
        source = Map(Path(arguments.map), positions, known) if arguments.map else None
        return surveying.survey(railways, chosen, stock.touching, remarks, source)


def _refuse_to_lose_corrections(path: Path, carried_text: str) -> None:
    text = read_text(path)
    try:
        own = SurveyFile(text).corrections()
    except (ValueError, TOMLKitError):
        own = text
    if own.strip() and own != SurveyFile(carried_text).corrections():
        raise InputError(
            f"{path} may hold what no survey learns, and that would be lost. Write elsewhere, or "
            "keep it by giving that file as --infrastructure too.",
            settings=["infrastructure"],
        )


def _refuse_to_lose_comments(path: Path, text: str) -> None:
    """Those inside an inline list or table, which a survey must write anew to add to it."""
    rewritten = as_tables(text)
    for comment in re.findall(r"#[^\r\n]*", text):
        if comment.strip() not in rewritten:
            raise InputError(f"{path} would lose its comment {comment!r}. Write elsewhere.")
