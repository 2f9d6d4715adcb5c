"""`manifest.json`: what a run was made from, and what it holds."""

import json
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import RunWarning
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.results.summary import Summary

FORMAT_VERSION = 4
MANIFEST = "manifest.json"


class NewerFormatError(InputError):
    """A later release wrote this run."""


class InputFile(BaseModel):
    path: str
    format: str
    bytes: int
    sha256: str


class FeedOrigin(BaseModel):
    """One GTFS feed among a run's exports."""

    place: str
    """Its folder or zip file."""
    files: list[str]
    part: str = ""
    """Its folder in an archive of several."""
    train_prefix: str = ""


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    run_id: str
    created_at: datetime
    product_version: str
    fingerprint: str
    time_origin: Literal["epoch", "zero"]
    time_zone: str | None
    first_date: date | None
    last_date: date | None = None
    touching: Touching
    period_ms: int | None
    is_partial: bool
    settings: dict[str, Any]
    inputs: list[InputFile]
    row_counts: dict[str, int]
    files: dict[str, int]
    partitions: int
    timings_s: dict[str, float]
    summary: Summary
    warnings: list[RunWarning] = []
    track_column: str | None = None
    """In which the infrastructure file looks for a GTFS feed's tracks."""
    track_pattern: str | None = None
    feeds: list[FeedOrigin] = []

    @property
    def has_one_feed(self) -> bool:
        """Whether all exports are GTFS, and lie in one folder or zip file."""
        exports = {file.path for file in self.inputs if file.format not in self.settings}
        return bool(self.feeds) and exports == {*self.feeds[0].files}

    @property
    def own_files(self) -> set[str]:
        return {MANIFEST, *self.files}

    @property
    def clock(self) -> Clock:
        return Clock(self.time_origin, self.time_zone, self.first_date, self.last_date)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise NewerFormatError(
                f"{folder} has format version {content['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade railcliques."
            )
        return Manifest.model_validate(content)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} is missing. Restore the run, or publish a new one.") from None
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{path} is damaged. Restore the run, or publish a new one.") from None
