"""Runs of formats 1 and 2, with the columns and tables that today's commands need.

Those releases stored some facts in names alone. They are read back here, and nowhere else.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import polars as pl
from railcliques.flows.store.manifest import Manifest
from railcliques.transforms.blocking.resources import NAME, as_records
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import RunWarning
from railcliques.transforms.core.settings.toml import read_toml
from railcliques.transforms.core.train_names import read_daily_names
from railcliques.transforms.timetable.batching import begins

_Scans = dict[str, pl.LazyFrame]
_REASON = pl.col("unusable_reason").str.splitn(" on ", 2).struct
_ENDS = pl.col("resource").str.splitn(" <> ", 2).struct
_LATER_COLUMNS = {
    "assignments": {
        "is_auxiliary": pl.lit(False),
        "unusable_cause": _REASON[0],
        "unusable_resource": _REASON[1],
    },
    "resources": {"is_auxiliary": pl.lit(False)},
    "two_way_legs": {"place": _ENDS[0], "other_place": _ENDS[1]},
}
"""Any other column that a run lacks is null."""
_SECTION = (
    r"^(?<place>.+?) (?<arrow><>|>) (?<other_place>.+?)(?: line (?<line>.+?))?"
    r"(?: (?<word>entry|exit|no meet|leaving|reaching|block|point)"
    r"(?:(?: (?<part>\d+))(?: after (?<after>.+))?| (?<at_place>.+))?)?$"
)
_KINDS = {
    **dict.fromkeys(("entry", "leaving"), "entry"),
    **dict.fromkeys(("exit", "reaching"), "exit"),
    "point": "midway",
    "no meet": "no_meet",
}
_CODES = {"PARTIAL RUN": "partial_run", "REPEATED FEED": "repeated_feed"}


def upgraded_manifest(manifest: Manifest) -> Manifest:
    warnings = [
        RunWarning(_CODES.get(text.partition(":")[0], "earlier_release"), text)
        for text in manifest.summary.warnings
    ]
    track_column = None
    with suppress(InputError):  # the file is gone, or has changed
        if path := manifest.settings.get("infrastructure"):
            track_column = read_toml(Path(path)).get("tracks", {}).get("column")
    return manifest.model_copy(update={"warnings": warnings, "track_column": track_column})


def upgraded_tables(stored: _Scans, period_ms: int | None) -> _Scans:
    scans = {table: _with_later_columns(table, scan) for table, scan in stored.items()}
    old = dict(scans)

    def on_first_use(table: str, make: Callable[[], pl.DataFrame]) -> None:
        schema = schemas.PUBLISHED[table]
        scans[table] = pl.defer(cache(lambda: schemas.conform(make(), schema)), schema=schema)

    if "calls" in stored:
        resources = cache(lambda: _resources(old))
        on_first_use("resources", resources)
        on_first_use("platform_changes", lambda: _platform_changes(old, resources(), period_ms))
        on_first_use("journeys", lambda: _journeys(old["calls"], resources()["railway"]))
    else:
        trains = old["assignments"].select("train")
        on_first_use(
            "journeys",
            lambda: read_daily_names(trains.collect()["train"]).with_columns(railway=None),
        )
    return scans


def _with_later_columns(table: str, scan: pl.LazyFrame) -> pl.LazyFrame:
    schema, stored = schemas.PUBLISHED[table], scan.collect_schema()
    later = _LATER_COLUMNS.get(table, {})
    lacking = {name: later.get(name, pl.lit(None)) for name in schema if name not in stored}
    return schemas.conform(scan.with_columns(**lacking), schema)


def _resources(scans: _Scans) -> pl.DataFrame:
    """A reading of a name counts if its places are known, and it gives that name again."""
    counts = scans["resources"].select(schemas.RESOURCE_COUNTS.names()).collect()
    known = pl.concat(
        scans[table].select("place") for table in ("calls", "places") if table in scans
    )
    places = known.unique().collect()["place"]
    names = counts.filter(~pl.col("is_auxiliary")).select("resource")
    railway = pl.col("resource").str.extract("^([^:]*:)")
    readings = pl.concat(
        names.with_columns(
            railway=prefix, own=pl.col("resource").str.strip_prefix(prefix.fill_null(""))
        )
        for prefix in (pl.lit(None, pl.String), railway)
    )
    records = pl.concat(
        [as_records(_as_sections(readings)), as_records(_at_places(readings, places, scans))],
        how="diagonal",
    )
    # A section may end where no train calls, which the earliest runs do not list.
    is_known = pl.any_horizontal(pl.col("place", "other_place").is_in(places.implode()))
    sound = records.filter(pl.col("own") == NAME, is_known)
    best = sound.sort(~pl.col("place").is_in(places.implode()), maintain_order=True).unique(
        "resource", keep="first"
    )
    return counts.join(best, on="resource", how="left", maintain_order="left")


def _as_sections(readings: pl.DataFrame) -> pl.DataFrame:
    plain = (
        pl.when(arrow=">")
        .then(pl.lit("block"))
        .when(pl.col("line").is_null())
        .then(pl.lit("single_track"))
        .otherwise(pl.lit("line_track"))
    )
    is_numbered = pl.col("word").is_in(["block", "point"])  # else a number is a place's id
    parts = readings.with_columns(pl.col("own").str.extract_groups(_SECTION).struct.unnest())
    return parts.with_columns(
        part=pl.when(is_numbered).then(pl.col("part").cast(pl.Int64, strict=False)),
        at_place=pl.when(is_numbered).then("after").otherwise(pl.coalesce("at_place", "part")),
        kind=pl.col("word").replace_strict(_KINDS, default=plain),
    )


def _at_places(readings: pl.DataFrame, places: pl.Series, scans: _Scans) -> pl.DataFrame:
    """A platform is one at which a train calls, or to which an assignment moves it."""
    starts = places.to_frame().with_columns(own=pl.col("place") + " ").sort("own")
    rest = pl.col("own").str.strip_prefix(pl.col("place") + " ")
    called = scans["calls"].select(own=pl.format("{} track {}", "place", "track"))
    moves = _moves(scans).select(own=pl.format("{} track {}", "place", "track"))
    is_platform = pl.col("own").is_in(
        pl.concat([called, moves]).unique().collect()["own"].implode()
    )
    return (
        readings.sort("own")
        .join_asof(starts, on="own")
        .with_columns(
            kind=pl.when(is_platform).then(pl.lit("platform")).otherwise(pl.lit("junction")),
            track=pl.when(is_platform).then(rest.str.strip_prefix("track ")),
            label=pl.when(~is_platform).then(rest),
        )
    )


def _moves(scans: _Scans) -> pl.LazyFrame:
    """The `place`, `nth_visit` and `track` of each part of an assignment's name."""
    name = pl.col("assignment").str.replace(r" [+-][\d.hms]+$", "")
    pattern = r"^(?<place>.+?)(?: \(visit (?<nth_visit>\d+)\))? track (?<track>.+)$"
    return (
        scans["assignments"]
        .filter(name.str.contains(" track ", literal=True))
        .select(
            "assignment_id",
            "train",
            "shift_ms",
            move=name.str.extract_all(r".+? track .+?(?:, |$)"),
        )
        .explode("move")
        .with_columns(
            pl.col("move").str.strip_suffix(", ").str.extract_groups(pattern).struct.unnest()
        )
        .with_columns(pl.col("nth_visit").cast(pl.Int64).fill_null(1))
    )


def _platform_changes(
    scans: _Scans, resources: pl.DataFrame, period_ms: int | None
) -> pl.DataFrame:
    """Of a train's visits to the place, that moves during which it holds the new track."""
    visits = scans["calls"].filter(begins("train", "place", "track")).drop_nulls("track")
    platforms = resources.lazy().filter(kind="platform").select("resource", "place", "track")
    held = pl.concat(
        scans[table].select("assignment_id", "resource", "start_ms", "end_ms")
        for table in ("allocations", "linked_holds")
        if table in scans
    )
    since_ms = pl.col("arrival_ms") + pl.col("shift_ms") - pl.col("start_ms")
    if period_ms:
        since_ms %= period_ms
    return (
        _moves(scans)
        .join(held.join(platforms, on="resource"), on=["assignment_id", "place", "track"])
        .join(visits, on=["train", "place"], suffix="_planned")
        .filter(pl.col("track") != pl.col("track_planned"))
        .filter(since_ms.is_between(0, pl.col("end_ms") - pl.col("start_ms")))
        .sort("assignment_id", "sequence")
        .unique(["assignment_id", "sequence"], keep="first", maintain_order=True)
        .collect()
    )


def _journeys(calls: pl.LazyFrame, railways: pl.Series) -> pl.DataFrame:
    """A train's name begins like those of its railway's resources."""
    trains, prefix = (
        calls.select("train").unique().sort("train").collect(),
        pl.col("train").str.extract("^([^:]*:)"),
    )
    return trains.join(
        read_daily_names(trains["train"]), on="train", how="left", maintain_order="left"
    ).with_columns(
        pl.coalesce("daily_name", "train"),
        railway=pl.when(prefix.is_in(railways.drop_nulls().unique().implode())).then(prefix),
    )
