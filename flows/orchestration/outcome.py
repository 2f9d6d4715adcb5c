"""What a run says when it ends: its outcome, why its night is degraded, and what to do next."""

import shlex
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import PurePosixPath
from typing import Any, Literal

import polars as pl
from railcliques.flows.inputs.listing import Listing
from railcliques.flows.inputs.stock import Delivery, Stock
from railcliques.flows.store.manifest import Manifest
from railcliques.transforms.core.durations import UNIT_MS, format_ms, to_ms
from railcliques.transforms.core.errors import counted, flag
from railcliques.transforms.core.remarks import DEGRADING, RunWarning
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.registry import FORMATS
from railcliques.transforms.results.summary import Summary, are_many, summary_lines
from railcliques.transforms.timetable.infrastructure import load_infrastructure

_GTFS_TIMETABLE = ("stop_times.txt", "trips.txt", "calendar.txt", "calendar_dates.txt")


@dataclass(frozen=True)
class Outcome:
    status: Literal["published", "unchanged", "held"]
    folder: str
    manifest: Manifest
    messages: list[str]
    """About this attempt rather than the run: why it was held, what was kept or resumed."""
    tonight: list[RunWarning] = field(default_factory=list)
    """Warnings that are not stored with the run, since later nights may find it again."""

    @property
    def warnings(self) -> list[RunWarning]:
        return [*self.manifest.warnings, *self.tonight]

    @property
    def alerts(self) -> list[str]:
        """The warnings that make this a degraded night, such as a stale input or a partial run."""
        both = (*self.tonight, *self.manifest.warnings)
        excused = {"outside_validity"} if self.manifest.settings.get("ignore_validity") else set()
        return [w.message for w in both if w.code in {*DEGRADING} - excused]

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "run_id": self.manifest.run_id,
            "path": self.folder,
            **self.manifest.summary.model_dump(),
            "warnings": [warning.message for warning in self.warnings],
            "warning_codes": [warning.code for warning in self.warnings],
            "messages": self.messages,
            "alerts": self.alerts,
        }

    def as_text(self) -> str:
        manifest = self.manifest
        heading = {
            "published": f"Published run {manifest.run_id}.",
            "unchanged": (
                "Inputs, settings and version are unchanged, so nothing new was published. "
                "Pass --force to publish anyway."
            ),
            "held": f"HELD BACK: run {manifest.run_id} was not published.",
        }[self.status]
        lines = [heading, *self.messages]
        if manifest.first_date:
            lines.append(f"First day {manifest.first_date}, times in {manifest.time_zone}")
        lines += summary_lines(manifest.summary)
        return "\n".join([*lines, f"Tables: {self.folder}"])


def stale_feeds(stock: Stock, listing: Listing) -> list[str]:
    """Each feed is judged alone, since a fresh one must not hide one that has stopped."""
    if (limit := stock.settings.stale_after) is None:
        return []
    same_as = {name: names[-1] for names in stock.repeats.read_together for name in names}
    newest: dict[str, tuple[float, str]] = {}
    for delivery in stock.deliveries:
        name = delivery.places[0]
        kind = FORMATS[delivery.source.format]
        feed = kind.name if kind.shares_names else same_as.get(name, name)
        for file in _timetable_files(delivery):
            seen = (listing.delivered_at(file), delivery.folder or file)
            newest[feed] = max(seen, newest.get(feed, seen))
        if successor := stock.repeats.successors.get(name):
            newest[feed] = max(newest[feed], (successor.delivered_at, successor.name))
    ages_s = {name: time.time() - delivered_at for delivered_at, name in newest.values()}
    return [
        f"STALE INPUT: the newest export is {format_ms(int(age_s // 60) * UNIT_MS['m'])} old, past "
        f"the limit of {format_ms(to_ms(limit))}: {name}. Check the system that delivers it."
        for name, age_s in ages_s.items()
        if age_s > limit.total_seconds()
    ]


def ending_calendars(stock: Stock, manifest: Manifest) -> list[str]:
    settings = stock.settings
    if settings.calendar_margin is None or settings.date is None:
        return []
    last_day = settings.date + timedelta(days=settings.days - 1)
    warnings = []
    for name, end in manifest.summary.calendar_ends.items():
        successor, days = stock.repeats.successors.get(name), (end - last_day).days
        goes_on = successor is not None and (successor.first_day - end).days <= 1
        if end - last_day <= settings.calendar_margin and not goes_on:
            distance = f"{counted(abs(days), 'day')} {'before' if days < 0 else 'after'}"
            warnings.append(
                f"CALENDAR ENDS: {name} reaches only to {end}, {distance} the last service day "
                "of this run. Supply a newer export."
            )
    return warnings


def _timetable_files(delivery: Delivery) -> list[str]:
    """A log that is left in a feed's folder is no delivery."""
    files = [file.path for file in delivery.files]
    if not delivery.folder:
        return files
    return [file for file in files if PurePosixPath(file).name.lower() in _GTFS_TIMETABLE] or files


def advice_on_conflicts(stock: Stock, summary: Summary, warnings: Sequence[RunWarning]) -> str:
    finding = (
        f"{summary.trains_in_encounters:,} of {summary.trains:,} trains are in a conflict as "
        "planned. If this timetable can run, the model probably lacks tracks. "
    )
    is_outdated = any(warning.code == "outdated_survey" for warning in warnings)
    if load_infrastructure(stock.settings).survey and not is_outdated:
        return finding + (
            "The survey knows these services, so let `check` list where they meet. Look there for "
            "declared single track that lacks a crossing, for margins that are too long, or for a "
            "way of running that the surveyed days did not have."
        )
    return finding + (
        f"Learn them with `{_survey_command(stock)}`, and run with that file as the infrastructure."
    )


def unfit_survey(stock: Stock, tables: Tables, summary: Summary) -> list[RunWarning]:
    """Its names may all be known and still mean something else. Then the conflicts show it."""
    survey = load_infrastructure(stock.settings).survey if "calls" in tables else None
    if survey is None:
        return []
    excused, then = tables.optional("excused"), survey.odd_share or 0
    count = pl.concat([excused["train"], excused["other_train"]]).n_unique()
    count = max(count, summary.trains_in_encounters or 0)
    if not are_many(count - 2 * then * summary.trains, summary):
        return []
    message = (
        f"SURVEY NO LONGER FITS: {count:,} of {summary.trains:,} trains are in a conflict as "
        f"planned, far more than on the surveyed days. If they ran, `{_survey_command(stock)}` "
        "learns anew what nobody has corrected."
    )
    return [RunWarning("unfit_survey", message)]


def _survey_command(stock: Stock) -> str:
    exports = dict.fromkeys(place for delivery in stock.deliveries for place in delivery.places)
    command = ["railcliques", "survey", *exports, "--out", "railway.toml"]
    given = stock.settings.model_dump(mode="json", exclude_defaults=True)
    for name in ("date", "days", "headway", "infrastructure"):
        if name in given:
            command += [flag(name), str(given[name])]
    if stock.settings.shared_resources:
        command.append("--shared-resources")
    return shlex.join(command)
