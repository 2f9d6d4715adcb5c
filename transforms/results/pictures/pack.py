"""A run's data, packed for the scripts that draw it. `charts/run.js` unpacks it."""

import json
from typing import Any

import polars as pl
from railcliques.transforms.cliques.capacity import loads
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.schemas import PLANNED
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import capacities_of
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.pictures.sides import Sides, texts
from railcliques.transforms.timetable.names import Train

_START, _END = pl.col("start_ms"), pl.col("end_ms")
_PLACES = ("place", "other_place", "at_place")
_REFERS_TO = {"train": "trains", "other_train": "trains", "resource": "resources"}
_MOST_OFFSETS = 100_000


class Pack:
    """Tables that refer to trains, resources and places by their rows in the tables of those."""

    def __init__(
        self, tables: Tables, names: Names, trains: pl.DataFrame, resources: pl.DataFrame
    ) -> None:
        """Each has an `id`, and any flags. What is added loses its rows about others than these."""
        self.tables, self.names = tables, names
        self._packed = {"places": self._places(), "trains": self._trains(trains.sort("id"))}
        facts = ("kind", *_PLACES, "railway", "via", "track", "line", "capacity", "is_assumed")
        records = tables.resources.select(*facts, "clique_count", "largest_clique", id="resource")
        # A disruption's own resource is no piece of track.
        records = records.filter(pl.col("kind").ne_missing("disruption"))
        records = records.join(resources, on="id", maintain_order="left")
        called = texts(names.resource(resource).name for resource in records["id"])
        self.add("resources", records.with_columns(name=called))
        self.add("closures", tables.optional("closures"))

    def add(self, table: str, rows: pl.DataFrame) -> None:
        self._packed[table] = self._coded(rows)

    def count(self, table: str) -> int:
        return len(self._packed[table])

    def add_bars(self, bars: pl.DataFrame) -> None:
        """With their assignments."""
        is_held = pl.col("assignment_id").is_in(bars["assignment_id"].unique().implode())
        rows = self.tables.scan("assignments").filter(is_held).collect()
        rows = rows.with_columns(
            name=texts(map(self.names.assignment, rows.iter_rows(named=True))),
            is_named=pl.col("assignment") != PLANNED,
        )
        rows = self._coded(rows.select("assignment_id", "train", "is_usable", "name", "is_named"))
        self._packed["assignments"] = rows.drop("assignment_id")
        numbers = rows.select("assignment_id").with_row_index("assignment")
        bars = self._coded(bars).join(numbers, on="assignment_id")
        # Differences are short and repeat, so they take far less room than times.
        self._packed["bars"] = bars.sort("resource", "start_ms", "assignment", "end_ms").select(
            pl.exclude("assignment_id", "start_ms", "end_ms"),
            start_ms=_START - _START.shift(fill_value=0),
            length_ms=_END - _START,
        )
        self._packed["offsets"] = self._offsets(bars)

    def add_cliques(self, bars: pl.DataFrame) -> None:
        """On the resources of these bars. Where there is room for k trains, of more than k."""
        tables = self.tables
        is_wanted = pl.col("resource").is_in(bars["resource"].unique().implode())
        usable = tables.scan("assignments").filter("is_usable").select("assignment_id", "train")
        capacities = capacities_of(tables)
        held = bars.filter("is_allocation").join(capacities, on="resource", how="semi")
        trains = merged_by(held.join(usable.collect(), on="assignment_id"), "resource", "train")
        crowds = (
            loads(trains, tables.touching, tables.period_ms)
            .join(capacities, on="resource", maintain_order="left")
            .filter("is_peak", pl.col("load") > pl.col("capacity"))
            .select("resource", _START, _END, size="load")
        )
        cliques = tables.scan("cliques").filter(is_wanted).collect()
        self.add("cliques", pl.concat([cliques, crowds], how="diagonal"))

    def add_journeys(self, sides: Sides, conflicts: pl.DataFrame) -> None:
        """What a diagram needs beside its bars."""
        self.add("calls", sides.calls)
        self.add("conflicts", conflicts)
        self.add("waits", sides.waits)
        disruptions = self.tables.optional("disruptions")
        facts = ("kind", "description", "one_way", "track", "train")
        self.add("disruptions", disruptions.select(*facts, _START, _END, id="resource"))
        ways = disruptions.with_row_index("disruption").select("disruption", place="places")
        self.add("disrupted", ways.explode("place").drop_nulls())

    def as_json(self, **facts: Any) -> str:
        """Each table by column, which is far smaller than by row."""
        tables, clock = self.tables, self.tables.shown_clock
        facts |= {
            "time_zone": (clock.time_zone or "UTC") if clock.origin == "epoch" else None,
            "first_date": clock.first_date,
            "period_ms": tables.period_ms,
            "is_timetable": "calls" in tables,
            "touching": tables.touching,
            "is_trusted": "excused" in tables,
            "has_excuses": "excused" in tables or "unjudged" in tables,
        }
        columns = {
            name: rows.cast({pl.Boolean: pl.Int8}).select(pl.all().implode()).write_ndjson()
            for name, rows in self._packed.items()
        }
        listed = ",".join(f'"{name}":{text}' for name, text in columns.items())
        return f'{{"facts":{json.dumps(facts, default=str)},"tables":{{{listed}}}}}'

    def _coded(self, rows: pl.DataFrame) -> pl.DataFrame:
        if places := [name for name in _PLACES if name in rows]:
            rows = self._with_places(rows, places)
        for name, table in _REFERS_TO.items():
            if name in rows:
                code = _row_among(pl.col(name), self._packed[table]["id"])
                rows = rows.with_columns(code=code)
                is_kept = pl.col("code").is_not_null() | pl.col(name).is_null()
                rows = rows.filter(is_kept).drop(name).rename({"code": name})
        return rows

    def _with_places(self, rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
        """Two railways may use one id. A row that names no railway or train means the first."""
        if "railway" not in rows:
            rows = rows.with_columns(railway=self._railways() if "train" in rows else None)
        places = self._packed["places"]
        keys = places.select(_with_railway("id")).to_series()
        return rows.with_columns(
            pl.coalesce(
                _row_among(_with_railway(name), keys), _row_among(pl.col(name), places["id"])
            ).alias(name)
            for name in columns
        ).drop("railway")

    def _railways(self) -> pl.Expr:
        journeys = self.tables.optional("journeys")
        return pl.col("train").replace_strict(journeys["train"], journeys["railway"], default=None)

    def _places(self) -> pl.DataFrame:
        """Those in use, by `id` and `railway`."""
        visits = (
            self.tables.optional(table).select("train", "place") for table in ("calls", "passes")
        )
        visited = pl.concat(visits).select(railway=self._railways(), id="place")
        ends = (self.tables.resources.select("railway", id=end) for end in _PLACES)
        places = pl.concat([visited, *ends], how="vertical_relaxed").drop_nulls("id").unique()
        places = places.sort("id", "railway")
        places = places.with_columns(
            name=texts(map(self.names.place, places["id"], places["railway"]))
        )
        latitude, longitude = pl.col("latitude"), pl.col("longitude")
        positions = self.tables.optional("places").filter(
            latitude.abs() < 90,
            longitude.abs() <= 180,
            (latitude != 0) | (longitude != 0),  # how some exports say that they do not know
        )
        positions = positions.select(latitude, longitude, id="place").unique("id", keep="first")
        # `places` has one row for an id, though two railways may each have a place with it.
        is_one_place = pl.col("name").n_unique().over("id") == 1
        return places.join(positions, on="id", how="left", maintain_order="left").with_columns(
            pl.when(is_one_place).then(pl.col("latitude", "longitude").round(5))
        )

    def _trains(self, rows: pl.DataFrame) -> pl.DataFrame:
        trains = [self.names.train(train) for train in rows["id"]]
        return rows.with_columns(
            number=texts(train.number for train in trains),
            journey=texts(map(self._dated_journey, trains)),
            label=texts(map(self.names.label, rows["id"])),
        )

    def _dated_journey(self, train: Train) -> str:
        """Or else the runs of one train on several days would look alike."""
        if not train.journey or train.service_date in (None, self.tables.clock.first_date):
            return train.journey
        return f"{train.journey}, of {train.service_date}"

    def _offsets(self, bars: pl.DataFrame) -> pl.DataFrame:
        """From when on the local clock is how far ahead of UTC. Scripts know no time zones."""
        clock, day_ms, quarter_ms = self.tables.shown_clock, UNIT_MS["d"], 15 * UNIT_MS["m"]
        first_ms, last_ms = bars.select(_START.min(), _END.max()).fill_null(0).row(0)
        step_ms = quarter_ms * (1 + (last_ms - first_ms) // quarter_ms // _MOST_OFFSETS)
        times = pl.int_range((first_ms - day_ms) // step_ms * step_ms, last_ms + day_ms, step_ms)
        local = _START.cast(pl.Datetime("ms", clock.time_zone or "UTC")).dt.replace_time_zone(None)
        offsets = pl.select(start_ms=times).with_columns(offset_ms=local.cast(pl.Int64) - _START)
        return offsets.filter(pl.col("offset_ms").diff().ne_missing(0))


def _with_railway(place: str) -> pl.Expr:
    return pl.col("railway").cast(pl.String).fill_null("") + "\0" + pl.col(place)


def _row_among(value: pl.Expr, known: pl.Series) -> pl.Expr:
    """The first, or null."""
    rows = known.arg_unique()
    return value.replace_strict(known.gather(rows), rows, default=None, return_dtype=pl.UInt32)
