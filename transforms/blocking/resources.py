"""A resource is a record of `schemas.RESOURCE_FACTS`. Its name is made here, and never read."""

from typing import Literal

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.frames import codes_for, decoded

Kind = Literal[
    "platform",  # B track 2
    "track_parts",  # B track 7 and its parts
    "place",  # B tracks, or B tracks towards C
    "junction",  # B north throat
    "single_track",  # A <> B, or A <> B block 2
    "block",  # A > B line F block 2
    "entry",  # A > B entry, or A > C leaving B
    "exit",  # A > B exit, or A > C reaching B
    "midway",  # A > B point 1, or A > C point 1 after B
    "line_track",  # A <> B line 1
    "no_meet",  # A <> B no meet
    "disruption",  # A to B (closed from 17:00 to 17:40)
    "zone",
    "routing",
]
AT_A_PLACE: tuple[Kind, ...] = ("platform", "junction")
HEADWAYS: tuple[Kind, ...] = ("entry", "exit", "midway")
TWO_WAY: tuple[Kind, ...] = ("single_track", "line_track", "no_meet")
PLACES = ("place", "other_place", "via", "at_place")
"""The facts that are ids of places."""

_UNNAMED_HOLDS = schemas.schema_of(schemas.HOLDS, resource=pl.Int32)
_KIND, _FACTS = pl.col("kind"), schemas.RESOURCE_FACTS.names()


def _after(word: str, fact: str) -> pl.Expr:
    """Null where the record lacks the fact."""
    return pl.format(f"{word} {{}}", fact)


def _last_words() -> pl.Expr:
    return (
        pl.when(kind="entry")
        .then(_after("leaving", "at_place").fill_null("entry"))
        .when(kind="exit")
        .then(_after("reaching", "at_place").fill_null("exit"))
        .when(kind="midway")
        .then(_after("point", "part") + _after(" after", "at_place").fill_null(""))
        .when(kind="no_meet")
        .then(pl.lit("no meet"))
        .when(kind="place")
        .then("tracks" + _after(" towards", "at_place").fill_null(""))
        .when(kind="track_parts")
        .then(pl.lit("and its parts"))
        .when(kind="routing")
        .then(pl.lit("routing"))
        .otherwise(_after("block", "part"))
    )


NAME = pl.concat_str(
    "place",
    pl.when(_KIND.is_in(TWO_WAY))
    .then(_after("<>", "other_place"))
    .otherwise(_after(">", "other_place")),
    *(_after(fact, fact) for fact in ("via", "track", "line")),
    "label",
    _last_words(),
    separator=" ",
    ignore_nulls=True,
)
"""Of a record, without its railway. With places' names for their ids, it is what people read."""


def as_records(rows: pl.DataFrame) -> pl.DataFrame:
    """With nulls for the facts that they lack."""
    return pl.concat(
        [schemas.NAMED_RESOURCES.to_frame().drop("resource"), decoded(rows)], how="diagonal_relaxed"
    )


class Resources:
    """The resources of one railway. No two of them get the same name."""

    def __init__(self) -> None:
        self._named = schemas.NAMED_RESOURCES.to_frame()
        self._names = pl.Series("resource", [], pl.String)
        """By code."""

    def coded(
        self, rows: pl.DataFrame, kind: Kind | pl.Expr, **facts: pl.Expr | str
    ) -> pl.DataFrame:
        """Give each row the code of the `resource` with these facts and limits."""
        if rows.is_empty():
            return rows.with_columns(resource=pl.lit(None, pl.Int32))
        stated = rows.select(kind=pl.lit(kind) if isinstance(kind, str) else kind, **facts)
        distinct = stated.unique()
        names = self._names_of(as_records(distinct))["resource"]
        self._names = pl.concat([self._names, names]).unique(maintain_order=True)
        codes = distinct.with_columns(
            resource=names.cast(pl.Enum(self._names)).to_physical().cast(pl.Int32)
        )
        found = stated.join(codes, on=stated.columns, nulls_equal=True, maintain_order="left")
        return rows.with_columns(found["resource"])

    def named(self, rows: pl.DataFrame, kind: Kind | pl.Expr, **facts: str) -> pl.DataFrame:
        """Likewise its name."""
        return self.with_names(self.coded(rows, kind, **facts)).cast({"resource": pl.String})

    def with_names(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The code of each row's `resource` as one that can be published."""
        names = self._names.cast(codes_for(self._names))
        return rows.with_columns(resource=names.gather(rows["resource"]))

    def table(self) -> shapes.NamedResources:
        return self._named.sort(_KIND != "platform").unique("resource", keep="first")

    def _names_of(self, records: pl.DataFrame) -> pl.DataFrame:
        """Names that are spelt alike by chance are told apart: the later gets `(2)`."""
        named = records.select(NAME.alias("resource"), *_FACTS, *schemas.RESOURCE_LIMITS)
        while (is_taken := self._is_taken(named)).any():
            named = named.with_columns(
                pl.col("resource") + pl.when(is_taken).then(pl.lit(" (2)")).otherwise(pl.lit(""))
            )
        self._named = pl.concat([self._named, named])
        return named

    def _is_taken(self, named: pl.DataFrame) -> pl.Series:
        """Whether each name is that of an earlier resource, or of one that sorts before it."""
        earlier = self._named.filter(pl.col("resource").is_in(named["resource"].implode()))
        if earlier.is_empty() and named["resource"].is_unique().all():
            return pl.repeat(False, len(named), eager=True)
        # A junction that holds "track 2" means that platform, so at one place the name decides.
        identity = pl.struct("place", pl.when(~_KIND.is_in(AT_A_PLACE)).then(pl.struct(_FACTS)))
        owners = pl.concat([earlier, named.sort(_FACTS)]).unique("resource", keep="first")
        owned = pl.struct("resource", identity=identity)
        return ~named.select(owned).to_series().is_in(owners.select(owned).to_series().implode())


def as_holds(rows: pl.DataFrame) -> pl.DataFrame:
    """`HOLDS`, on the resources as `coded` gave them."""
    optional = ("state", "stands_at", "least_ms", "visit", "track")
    defaults = dict.fromkeys(optional) | {"is_platform": False}
    lacking = {name: pl.lit(value) for name, value in defaults.items() if name not in rows}
    return schemas.conform(rows.with_columns(**lacking), _UNNAMED_HOLDS)


def apart_from(segments: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Those whose `point` the others lack. Unlike a join, this copies nothing if none is there."""
    if others.is_empty():
        return segments
    return segments.filter(~pl.col("point").is_in(others["point"].implode()))
