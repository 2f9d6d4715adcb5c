"""Runs of earlier formats, with the columns and tables that today's commands need.

Formats 1 and 2 stored some facts in names alone. They are read back here, and nowhere else.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import polars as pl
from railcliques.flows.store.manifest import FeedOrigin, Manifest
from railcliques.transforms.blocking.resources import NAME, as_records
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import RunWarning
from railcliques.transforms.core.settings.parsing import read_toml
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.core.train_names import read_daily_names
from railcliques.transforms.results.conflicts import held_by, planned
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
    "waits": {"has_left": pl.lit(False)},
    "links": {"is_stand": pl.lit(False)},  # no train in a stand could change its track
    "two_way_legs": {"place": _ENDS[0], "other_place": _ENDS[1]},
}
"""Any other column that a run lacks is null."""
_SECTION = (
    r"^(?<place>.+?) (?<arrow><>|>) (?<other_place>.+?)(?:%s line (?<line>.+?))?"
    r"(?: (?<word>entry|exit|no meet|leaving|reaching|block|point)"
    r"(?:(?: (?<part>\d+))(?: after (?<after>.+))?| (?<at_place>.+))?)?$"
)
"""With `$` in its gap, it reads " line " as a part of a place's id."""
_KINDS = {
    **dict.fromkeys(("entry", "leaving"), "entry"),
    **dict.fromkeys(("exit", "reaching"), "exit"),
    "point": "midway",
    "no meet": "no_meet",
}
_CODES = {"PARTIAL RUN": "partial_run", "REPEATED FEED": "repeated_feed"}


def as_format_4(run: Tables) -> _Scans:
    """Before format 4, a run had no capacities, assumed little, and published no passing times."""
    limits = {"capacity": pl.lit(1, pl.Int64), "is_assumed": pl.lit(False)}
    nothing = schemas.CAPACITY_CONSTRAINTS.to_frame().lazy()
    scans = run.scans | {
        "resources": run.scan("resources").with_columns(**limits),
        "capacity_constraints": nothing,
    }
    grown = {"journeys", "steps", "step_holds", "call_times", "waits", "searched", "links"}
    for table in grown & {*scans}:
        scans[table] = _with_later_columns(table, scans[table])
    run = replace(run, scans=dict(scans))
    if "two_way_legs" in run:
        schema = schemas.TWO_WAY_LEGS
        legs = partial(_after_their_calls, run, run.scan("two_way_legs"), "start_ms", schema)
        scans["two_way_legs"] = pl.defer(legs, schema=schema)
    if "calls" in run:
        scans["passes"] = pl.defer(partial(_passes, run), schema=schemas.PASSES)
    return scans


def _passes(run: Tables) -> pl.DataFrame:
    """The places that the plan's headways show, and at which it has no call with a time."""
    run, calls = run.without_auxiliaries(), run["calls"]
    plan = planned(run)
    entries = run.resources.filter(kind="entry").select(
        "resource", place=pl.coalesce("at_place", "place")
    )
    extents = calls.group_by("train").agg(
        first_ms=pl.col("arrival_ms").min(), last_ms=pl.col("departure_ms").max()
    )
    first_ms, time_ms = pl.col("first_ms"), pl.col("start_ms") - pl.col("shift_ms")
    if period_ms := run.period_ms:  # the lap is clear only for a journey shorter than that
        time_ms = first_ms + (time_ms - first_ms) % period_ms
        time_ms = pl.when(pl.col("last_ms") - first_ms < period_ms).then(time_ms)
    is_vague = pl.col("is_interpolated") & ~pl.col("is_stop")
    passes = (
        held_by(run, plan)
        .join(entries, on="resource")
        .join(calls.filter(~is_vague), on=["train", "place"], how="anti")
        .join(extents, on="train")
        .join(plan["train", "shift_ms"], on="train")
        .select("train", "place", time_ms=time_ms)
        .drop_nulls()
        .unique()
        .with_columns(departure_ms="time_ms")
    )
    vague = calls.filter(is_vague).select("train", "place", "sequence", nth=pl.lit(0, pl.Int64))
    between = passes.join(vague, on=["train", "place"], how="anti").lazy()
    at_calls = schemas.conform(passes.join(vague, on=["train", "place"]), schemas.PASSES)
    both = pl.concat([at_calls, _after_their_calls(run, between, "time_ms", schemas.PASSES)])
    return both.sort("train", "sequence", "nth")


def _after_their_calls(
    run: Tables, rows: pl.LazyFrame, time: str, schema: pl.Schema
) -> pl.DataFrame:
    """No search of those releases had a train wait between calls, so any `nth` in order will do."""
    left = run["calls"].select("train", "sequence", pl.col("departure_ms").alias(time))
    left = left.drop_nulls().sort(time, "sequence")
    found = (
        rows.drop("sequence", "nth", strict=False)
        .collect()
        .sort(time, "place")
        .join_asof(left, on=time, by="train", check_sortedness=False)
        .with_columns(nth=pl.int_range(1, pl.len() + 1).over("train", "sequence"))
    )
    return schemas.conform(found.sort("train", maintain_order=True), schema)


def upgraded_manifest(manifest: Manifest) -> Manifest:
    warnings = [
        RunWarning(_CODES.get(text.partition(":")[0], "earlier_release"), text)
        for text in manifest.summary.warnings
    ]
    tracks = {}
    with suppress(InputError):  # the file is gone, or has changed
        if path := manifest.settings.get("infrastructure"):
            tracks = read_toml(Path(path)).get("tracks", {})
    later = {f"track_{key}": tracks.get(key) for key in ("column", "pattern")}
    return manifest.model_copy(update=later | {"warnings": warnings, "feeds": _only_feed(manifest)})


def _only_feed(manifest: Manifest) -> list[FeedOrigin]:
    """Of several exports, these releases did not say whose trains are whose."""
    exports = [file for file in manifest.inputs if file.format not in manifest.settings]
    files = [file.path for file in exports if file.format == "gtfs"]
    folders = [path.rpartition("/")[0] for path in files if path.lower().endswith("/trips.txt")]
    places = folders or files
    is_one = len(files) == len(exports) and len(places) == 1
    return [FeedOrigin(place=places[0], files=files)] if is_one else []


def upgraded_tables(stored: _Scans, period_ms: int | None) -> _Scans:
    scans = {table: _with_later_columns(table, scan) for table, scan in stored.items()}
    facts = _Facts(dict(scans), period_ms)
    for table in ("journeys", "resources", "platform_changes")[: 3 if "calls" in stored else 1]:
        scans[table] = pl.defer(partial(facts.table, table), schema=schemas.PUBLISHED[table])
    return scans


def _with_later_columns(table: str, scan: pl.LazyFrame) -> pl.LazyFrame:
    schema, stored = schemas.PUBLISHED[table], scan.collect_schema()
    later = _LATER_COLUMNS.get(table, {})
    lacking = {name: later.get(name, pl.lit(None)) for name in schema if name not in stored}
    return schemas.conform(scan.with_columns(**lacking), schema)


@dataclass
class _Facts:
    """A name is read in every way that it could be. The run's other tables say which is right."""

    scans: _Scans
    period_ms: int | None

    def table(self, name: str) -> pl.DataFrame:
        rows: pl.DataFrame = getattr(self, name)
        return schemas.padded(rows, schemas.PUBLISHED[name])

    @cached_property
    def resources(self) -> pl.DataFrame:
        """The reading with most known places wins, of those that give the name again."""
        called = self.scans["calls"].select("place", "track").unique().collect()
        platforms = pl.concat([called, self._moves.select(called.columns)]).drop_nulls().unique()
        platforms = platforms.with_columns(is_held=True)
        at_places = self._at_places.join(platforms, on=called.columns, how="left")
        at_places = at_places.with_columns(
            kind=pl.when("is_held").then(pl.lit("platform")).otherwise(pl.lit("junction")),
            track=pl.when("is_held").then("track"),
            label=pl.when(pl.col("is_held").is_null()).then("rest"),
        )
        readings = [_as_sections(self._names, gap) for gap in ("", "$")] + [at_places]
        # A section may end where no train calls, which the earliest runs do not list.
        known = pl.sum_horizontal(pl.col("place", "other_place").is_in(self._places.implode()))
        best = (
            pl.concat(map(as_records, readings), how="diagonal")
            .filter(pl.col("own") == NAME, known > 0)
            .sort(known, "is_held", "place", "line")
            .unique("resource", keep="last")
        )
        counts = self.scans["resources"].select(schemas.RESOURCE_COUNTS.names()).collect()
        return counts.join(best, on="resource", how="left", maintain_order="left")

    @cached_property
    def platform_changes(self) -> pl.DataFrame:
        """Of a train's visits to the place, those move during which it holds the new track."""
        visits = self.scans["calls"].filter(begins("train", "place", "track")).drop_nulls("track")
        since_ms = pl.col("arrival_ms") + pl.col("shift_ms") - pl.col("start_ms")
        if self.period_ms:
            since_ms %= self.period_ms
        nth = pl.int_range(pl.len()).over("assignment_id", "resource")
        moved = (
            self._moves.join(visits.collect(), on=["train", "place"], suffix="_planned")
            .filter(pl.col("track") != pl.col("track_planned"))
            .filter(since_ms.is_between(0, pl.col("end_ms") - pl.col("start_ms")))
            .unique(["assignment_id", "sequence"])
            .sort("assignment_id", "sequence")
            .with_columns(nth=nth)
        )
        word = pl.col("words").list.get(pl.col("nth"), null_on_oob=True)
        number = word.str.extract(r" \(visit (\d+)\) track ").cast(pl.Int64)
        return moved.with_columns(nth_visit=number.fill_null(1))

    @cached_property
    def journeys(self) -> pl.DataFrame:
        """A train's name begins like those of its railway's resources."""
        if "calls" not in self.scans:
            trains = self.scans["assignments"].select("train").collect()
            return read_daily_names(trains["train"]).with_columns(railway=None)
        trains = self.scans["calls"].select("train").unique().sort("train").collect()
        railways = self.resources.select(head="railway").unique()
        own = _cut(trains, "train", ":").join(railways, on="head").sort("head")
        return (
            trains.join(read_daily_names(trains["train"]), on="train", how="left")
            .join(own.unique("train", keep="last"), on="train", how="left")
            .with_columns(pl.coalesce("daily_name", "train"), railway="head")
            .sort("train")
        )

    @cached_property
    def _places(self) -> pl.Series:
        tables = (self.scans[table] for table in ("calls", "places") if table in self.scans)
        return pl.concat(table.select("place") for table in tables).unique().collect()["place"]

    @cached_property
    def _names(self) -> pl.DataFrame:
        """Each `resource` as its `own` name, without a `railway` and with each that it may have."""
        names = self.scans["resources"].filter(~pl.col("is_auxiliary")).select("resource").collect()
        prefixed = _cut(names, "resource", ":").rename({"head": "railway", "rest": "own"})
        return pl.concat([prefixed, names.with_columns(own="resource")], how="diagonal")

    @cached_property
    def _at_places(self) -> pl.DataFrame:
        """Each known `place` that a name begins with, the `rest`, and the `track` that may be."""
        track = pl.col("rest").str.extract(r"(?s)^track (.+)$")
        return (
            _cut(self._names, "own", " ")
            .with_columns(place=pl.col("head").str.strip_suffix(" "), track=track)
            .filter(pl.col("place").is_in(self._places.implode()))
        )

    @cached_property
    def _moves(self) -> pl.DataFrame:
        """What an assignment holds of the tracks that its name has, with those `words`."""
        held = pl.concat(
            self.scans[table].select("assignment_id", "resource", "start_ms", "end_ms")
            for table in ("allocations", "linked_holds")
            if table in self.scans
        )
        name = pl.col("assignment").str.replace(r" [+-][\d.hms]+$", "")
        place, track = (pl.col(part).str.escape_regex() for part in ("place", "track"))
        words = pl.format(r"(?:^|, ){}(?: \(visit \d+\))? track {}", place, track)
        return (
            self.scans["assignments"]
            .filter(name.str.contains(" track ", literal=True))
            .join(held, on="assignment_id")
            .join(self._at_places.drop_nulls("track").lazy(), on="resource")
            .filter(name.str.contains(words + "(?:, |$)"))
            .with_columns(words=name.str.extract_all(words))
            .collect()
        )


def _cut(rows: pl.DataFrame, name: str, separator: str) -> pl.DataFrame:
    """A row for each separator in the name: the `head` that ends with it, and the `rest`."""
    parts = pl.col(name).str.split(separator)
    head = parts.list.head(pl.col("cut")).list.join(separator) + separator
    cuts = rows.with_columns(cut=pl.int_ranges(1, parts.list.len())).explode("cut")
    rest = pl.col(name).str.strip_prefix(head)
    return cuts.drop_nulls("cut").with_columns(head=head, rest=rest).drop("cut")


def _as_sections(names: pl.DataFrame, gap: str) -> pl.DataFrame:
    plain = (
        pl.when(arrow=">")
        .then(pl.lit("block"))
        .when(pl.col("line").is_null())
        .then(pl.lit("single_track"))
        .otherwise(pl.lit("line_track"))
    )
    is_numbered = pl.col("word").is_in(["block", "point"])  # else a number is a place's id
    parts = names.with_columns(pl.col("own").str.extract_groups(_SECTION % gap).struct.unnest())
    return parts.with_columns(
        part=pl.when(is_numbered).then(pl.col("part").cast(pl.Int64, strict=False)),
        at_place=pl.when(is_numbered).then("after").otherwise(pl.coalesce("at_place", "part")),
        kind=pl.col("word").replace_strict(_KINDS, default=plain),
    )
