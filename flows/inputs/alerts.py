"""Why a night is degraded: its run is published, but someone should look."""

import time
from datetime import timedelta
from pathlib import PurePosixPath

from railcliques.flows.inputs.listing import Listing
from railcliques.flows.inputs.stock import Delivery, Stock
from railcliques.flows.store.manifest import Manifest
from railcliques.transforms.core.durations import UNIT_MS, format_ms, to_ms
from railcliques.transforms.core.errors import counted
from railcliques.transforms.readers.registry import FORMATS

_GTFS_TIMETABLE = ("stop_times.txt", "trips.txt", "calendar.txt", "calendar_dates.txt")


def stale_feeds(stock: Stock, listing: Listing) -> list[str]:
    """Each feed is judged alone, since a fresh one must not hide one that has stopped."""
    if (limit := stock.settings.stale_after) is None:
        return []
    same_as = {name: names[-1] for names in stock.repeats.read_together for name in names}
    newest: dict[str, tuple[float, str]] = {}
    for delivery in stock.deliveries:
        name = delivery.folder or delivery.files[0].path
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
