"""Guards for exports that other systems drop into a folder."""

import logging
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

from railcliques.flows.inputs.listing import Listing
from railcliques.flows.orchestration.steps import retrying
from railcliques.flows.store.locations import is_remote
from railcliques.transforms.core.errors import InputError

log = logging.getLogger("railcliques")

_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
_PATIENCE = 20
"""A copy may take this many settling times."""


def settled_listing(list_now: Callable[[], Listing], settle: timedelta | None) -> Listing:
    """The inputs, once none has been written to for `settle`. S3 shows only whole objects."""
    settle_s = settle.total_seconds() if settle else 0
    deadline = time.monotonic() + _PATIENCE * settle_s
    quiet_before = None
    while True:
        listing = retrying(list_now, "listing the inputs")
        local = [Path(file) for file in listing.files if not is_remote(file)]
        if not settle_s or not local:
            return listing
        try:
            written, newest = max((file.stat().st_ctime, file) for file in local)
        except FileNotFoundError:  # renamed just now
            continue
        wait_s = min(settle_s, written + settle_s - time.time())
        # The second test serves a file server whose clock runs ahead of ours.
        if wait_s <= 0 or quiet_before == (written, newest):
            return listing
        if time.monotonic() > deadline:
            raise InputError(f"{newest} is still being written. Run again when the copy is done.")
        log.info("Waiting %.0f s for %s to settle.", wait_s, newest)
        quiet_before = (written, newest) if wait_s == settle_s else None
        time.sleep(wait_s)


def refuse_unfinished(listing: Listing) -> None:
    for file in listing.files:
        if file.lower().endswith(_UNFINISHED) and file not in listing.by_input:
            raise InputError(f"{file} is a copy that has not finished. Finish or remove it.")
