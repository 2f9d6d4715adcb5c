"""Survey days that ran, and write what they show as an infrastructure file."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from railcliques.flows.inputs import guards
from railcliques.flows.inputs.downloads import download_all
from railcliques.flows.inputs.listing import list_inputs
from railcliques.flows.inputs.stock import ingest, take_stock
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import absolute, replacing
from railcliques.flows.store.targets import checked_target
from railcliques.flows.store.workspace import FolderWorkspace
from railcliques.transforms.core.errors import InputError, require
from railcliques.transforms.core.messages import joined, naming, setting
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings.toml import read_text, read_toml
from railcliques.transforms.stages.budget import Budget
from railcliques.transforms.stages.exports import by_railway
from railcliques.transforms.stages.job import Job
from railcliques.transforms.survey import survey as surveying
from railcliques.transforms.survey.writing import as_toml
from railcliques.transforms.timetable.infrastructure import Infrastructure

_FOR_A_RUN = ("shifts", "window", "period", "pin", "closures", "trust_plan")
"""A survey looks at the days as they ran."""
_OF_THE_MODEL = ("setup", "release", "max_turn", "infer_links", "touching", "shared_resources")


class Surveyed(NamedTuple):
    path: Path
    findings: surveying.Findings
    remarks: Remarks


def survey(inputs: Sequence[str], out: str, settings: RunSettings) -> Surveyed:
    target, remarks = checked_target(out, ".toml"), Remarks()
    _refuse_to_lose(target, settings.infrastructure)
    if idle := [name for name in _FOR_A_RUN if getattr(settings, name)]:
        named = joined(", ", map(setting, idle)) + "."
        remarks.warn("unused_setting", "A survey takes the days as they ran, without " + named)
        settings = settings.model_copy(update={n: getattr(RunSettings(), n) for n in idle})

    if needed := [name for name in _OF_THE_MODEL if name in settings.model_fields_set]:
        named = joined(", ", map(setting, needed))
        remarks.notes.append("The file does not carry " + named + ". Give each run the same.")

    with TemporaryDirectory(prefix="railcliques-") as folder:
        downloads = download_all(inputs, Path(folder), settings)
        ignored = [absolute(file) for file in (target, *settings.files().values())]
        listing = list_inputs(inputs, ignored, downloads)
        guards.refuse_unfinished(listing)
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
        findings = surveying.survey(railways, chosen, stock.touching, remarks)

    text = as_toml(findings, read_text(settings.infrastructure) if settings.infrastructure else "")
    require(Infrastructure.model_validate(tomllib.loads(text)).survey, "the file can be read")
    with replacing(target) as temporary:
        temporary.write_text(text, "utf-8", newline="")
    return Surveyed(target, findings, remarks)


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
