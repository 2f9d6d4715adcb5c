"""Digests that tell whether two runs would give the same tables, and may share work."""

import hashlib
import json
import os
import time
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path, PurePosixPath

from railcliques.flows.inputs.stock import Delivery, Stock
from railcliques.transforms.readers.registry import FORMATS

from railcliques import flows, transforms


@cache
def product_version() -> str:
    """The release, and a digest of the code, which tells apart two installs from git."""
    digest = hashlib.sha256()
    for package in (flows, transforms):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    try:
        release = version("railcliques")
    except PackageNotFoundError:  # run from a checkout that was never installed
        release = "0"
    return f"{release}+{digest.hexdigest()[:12]}"


def fingerprint(stock: Stock) -> str:
    """Content decides. A file's name counts only where it can reach a table."""
    settings = stock.settings
    named = settings.for_tables().model_dump(mode="json", exclude=set(settings.files()))
    exports = [_telling_parts(delivery) for delivery in stock.deliveries]
    extras = [(file.format, file.sha256) for file in stock.setting_files]
    rules = named | {"touching": stock.touching}
    return _digest(product_version(), rules, exports, extras, settings.report)


def work_key(stock: Stock) -> str:
    """Work in progress also depends on the partitions, and is not flushed, so not past a reboot."""
    paths = [file.path for file in stock.files]
    settings = stock.settings
    return _digest(fingerprint(stock), paths, settings.memory, settings.partitions, _boot())[:16]


def _telling_parts(delivery: Delivery) -> tuple[object, ...]:
    source, paths = delivery.source, [file.path for file in delivery.files]
    names = _names(paths[FORMATS[source.format].telling_names])
    # A folder `a=b` holds a table's column.
    columns = [part for path in paths for part in Path(path).parent.parts if "=" in part]
    return source.format, source.prefixes.train, [f.sha256 for f in delivery.files], names, columns


def _names(paths: list[str]) -> list[str]:
    """Without the folders that they all share."""
    whole = [PurePosixPath("/", path) for path in paths]
    shared = os.path.commonpath([path.parent for path in whole]) if whole else "/"
    return [str(path.relative_to(shared)) for path in whole]


def _boot() -> str:
    boot_id = Path("/proc/sys/kernel/random/boot_id")
    return boot_id.read_text() if boot_id.exists() else str((time.time() - time.monotonic()) // 60)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
