"""All settings of a run, and reading them from a TOML file."""

import re
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from pydantic import ByteSize, Field
from pydantic.fields import FieldInfo
from railcliques.flows.store.locations import expanded
from railcliques.transforms.core.durations import format_ms, to_ms
from railcliques.transforms.core.errors import InputError, flag
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.fields import Duration, PositiveDuration, Section
from railcliques.transforms.core.settings.parsing import read_toml, validated


class OperationSettings(Section):
    """Operation (these never change a table)"""

    network: str | None = Field(
        None, min_length=1, description="name of the runs in Prefect (default: the output folder's)"
    )
    force: bool = Field(False, description="publish even if nothing has changed")
    report: bool = Field(
        False, description="publish report.html, and list the changes since the last run"
    )
    max_drop: float = Field(
        0.5, ge=0, le=1, description="hold back a run that loses more than this share of the last "
        "run's trains or resources; 1 never does",
    )  # fmt: skip
    keep: int | None = Field(
        None, ge=1, description="remove all but this many of the newest runs (default: keep all)"
    )
    settle: Duration | None = Field(
        None, description="wait until no input has been written to for this long"
    )
    stale_after: PositiveDuration | None = Field(
        None, description="warn when the newest delivery of a feed is older than this"
    )
    calendar_margin: Duration | None = Field(
        None, description="warn when an export's calendar ends within this long of the service days"
    )
    out_url: str | None = Field(
        None, description="where a web server shows the output folder, for the link to the report"
    )
    memory: ByteSize = Field(
        ByteSize(1 << 30), ge=1 << 16, description="memory for one task, which sizes the partitions"
    )
    partitions: int = Field(1, ge=1, le=10_000, description="use at least this many partitions")
    dask: str | None = Field(
        None, description="run tasks on the Dask scheduler at this address: tcp://HOST:8786"
    )
    dask_wait: PositiveDuration = Field(
        timedelta(minutes=2), description="give up when Dask has had no worker for this long"
    )


class DownloadSettings(Section):
    """Downloads of https:// inputs"""

    credentials: dict[str, str] = Field(
        {}, description="where a host's credential is kept: HOST=env:VARIABLE or HOST=secret:BLOCK"
    )
    download_timeout: PositiveDuration = Field(
        timedelta(minutes=15), description="give up an attempt to download after this long"
    )
    max_download: ByteSize = Field(
        ByteSize(4 << 30), gt=0, description="refuse a download that is larger than this"
    )


class RunSettings(DownloadSettings, OperationSettings, Settings):
    """Every setting of `railcliques run`, of its TOML file and of the flows."""

    def for_tables(self) -> Settings:
        # Imported here, since --help does without Polars.
        from railcliques.transforms.blocking.disruptions.stated import with_implied

        implied = with_implied(self)
        return Settings(**{name: getattr(implied, name) for name in Settings.model_fields})

    def files(self) -> dict[str, Path]:
        """The settings that name a file."""
        return {name: value for name, value in self if isinstance(value, Path)}


NIGHTLY_DEFAULTS = {"report": True, "settle": "30s", "stale_after": "36h", "calendar_margin": "7d"}


def load_settings(
    config: str | Path | None, given: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
) -> RunSettings:
    """What is given wins over the file, and the file over the defaults."""
    config = config and expanded(config)
    stored = {k.replace("-", "_"): v for k, v in read_toml(Path(config)).items()} if config else {}
    values = {**(defaults or {}), **stored, **given}
    _refuse_open_credentials(values.get("credentials", {}))
    settings = validated(
        RunSettings,
        values,
        lambda name: flag(name) if name.split(".")[0] in given else f"{config}: {name}",
    )
    # Absolute, since a worker has another working folder. A file's paths count from the file.
    paths = {
        name: Path("" if name in given else Path(config or "").parent, expanded(path)).absolute()
        for name, path in settings.files().items()
    }
    for name, path in paths.items():
        if not path.is_file():
            raise InputError(f"{path}: no such file. Check the setting {name}.")
    return settings.model_copy(update=paths)


def _refuse_open_credentials(credentials: object) -> None:
    """Checked apart from the rest, since that message would repeat the value."""
    places = credentials.values() if isinstance(credentials, dict) else [""]
    if not all(re.fullmatch(r"env:\w+|secret:[a-z0-9-]+", str(place)) for place in places):
        raise InputError(
            "--credentials says where a credential is kept, not what it is. For each host, "
            "write env:VARIABLE, or secret:BLOCK for a Prefect secret.",
            settings=["credentials"],
        )


def describe(field: FieldInfo) -> str:
    default = field.default
    if isinstance(default, ByteSize):
        default = default.human_readable().replace(".0", "")
    if isinstance(default, timedelta):
        default = format_ms(to_ms(default))
    has_default = default not in (None, (), {}) and not isinstance(default, bool)
    return f"{field.description} (default: {default})" if has_default else str(field.description)
