"""The tables of a run, as frames."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import Array, column, group_offsets
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import RunWarning
from railcliques.transforms.core.settings import Touching

_IF_LINEAR = " Run again without --linear-only, or use the flow formulation."
_REMEDIES = {
    "clique_members": _IF_LINEAR,
    "constraints": _IF_LINEAR,
    "lifted": " Run again with this release, and without --no-lift or --linear-only.",
}


class Csr(NamedTuple):
    """A sparse 0/1 matrix: `scipy.sparse.csr_array((data, indices, indptr), shape)`."""

    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]


@dataclass(frozen=True)
class Tables:
    """A run's tables and the rules they were made under. Each is read when it is asked for."""

    scans: dict[str, pl.LazyFrame]
    touching: Touching
    period_ms: int | None
    clock: Clock
    warnings: list[RunWarning] = field(default_factory=list, kw_only=True)
    """Each with a `code` and a `message`."""

    def scan(self, table: str) -> pl.LazyFrame:
        """Any table, lazily. `tables["calls"]` reads one whole."""
        if table in self.scans:
            return self.scans[table]
        raise InputError(
            f"This run has no table {table!r}." + _REMEDIES.get(table, ""),
            settings=["linear_only", "lift"],
        )

    def optional(self, table: str, chosen: pl.DataFrame | None = None) -> pl.DataFrame:
        """Empty where the run lacks it. With `chosen`, only those assignments' rows."""
        if table not in self:
            return schemas.PUBLISHED[table].to_frame()
        if chosen is None:
            return self[table]
        is_chosen = pl.col("assignment_id").is_in(chosen["assignment_id"].implode())
        return self.scan(table).filter(is_chosen).collect()

    def __getitem__(self, table: str) -> pl.DataFrame:
        return self.scan(table).collect()

    def __contains__(self, table: object) -> bool:
        return table in self.scans

    @property
    def assignments(self) -> pl.DataFrame:
        return self["assignments"]

    @property
    def allocations(self) -> pl.DataFrame:
        return self["allocations"]

    @property
    def cliques(self) -> pl.DataFrame:
        return self["cliques"]

    @property
    def clique_members(self) -> pl.DataFrame:
        return self["clique_members"]

    @property
    def constraints(self) -> pl.DataFrame:
        return self["constraints"]

    @property
    def lifted(self) -> pl.DataFrame:
        return self["lifted"]

    @property
    def capacity_constraints(self) -> pl.DataFrame:
        return self["capacity_constraints"]

    @property
    def resources(self) -> pl.DataFrame:
        return self["resources"]

    def without_auxiliaries(self) -> Self:
        """The trains and resources that people see, each with all of its allocations.

        Ids keep their values, so they have gaps.
        """
        is_real, scans = ~pl.col("is_auxiliary"), dict(self.scans)
        resources = self.scan("resources").select("resource", "is_auxiliary").collect()
        hidden, shown = (resources.filter(flag)["resource"] for flag in (~is_real, is_real))
        is_shown = ~pl.col("resource").is_in(hidden.implode())
        if len(shown) < len(hidden):  # the shorter list is quicker to look up in
            is_shown = pl.col("resource").is_in(shown.implode())
        for table in ("assignments", "resources"):
            scans[table] = scans[table].filter(is_real)
        for table in ("allocations", "cliques") if len(hidden) else ():
            scans[table] = scans[table].filter(is_shown)
        if len(hidden):  # a watch may stand in for a vehicle on a real resource
            real_count = scans["assignments"].select(pl.len()).collect().item()
            scans["allocations"] = scans["allocations"].filter(pl.col("assignment_id") < real_count)
        if (trusted := scans.pop("trusted_allocations", None)) is not None:
            back = [scans["allocations"], trusted.with_columns(first_clique_id=0, clique_count=0)]
            scans["allocations"] = pl.concat(back, how="diagonal_relaxed")
        return replace(self, scans=scans)

    @property
    def shown_clock(self) -> Clock:
        """The clock of the times in the tables. In a period, they have no date."""
        return Clock() if self.period_ms else self.clock

    def format_time(self, time_ms: int) -> str:
        """A time of this run as people read it."""
        return self.shown_clock.format(time_ms)

    def constraints_csr(self) -> Csr:
        """`A` of `A x <= 1`: a row for each constraint and a column for each assignment."""
        return self._csr(self.constraints)

    def lifted_csr(self) -> Csr:
        """The same for the lifted constraints."""
        return self._csr(self.lifted)

    def capacity_csr(self) -> tuple[Csr, Array]:
        """`A` and `b` of `A x <= b`, for the resources that hold several trains."""
        rows = self.capacity_constraints
        firsts = rows.filter(pl.col("constraint_id").is_first_distinct())
        return self._csr(rows), column(firsts, "capacity")

    def _csr(self, constraints: pl.DataFrame) -> Csr:
        rows = column(constraints, "constraint_id")
        row_count = int(rows[-1]) + 1 if len(rows) else 0
        return Csr(
            np.ones(len(rows)),
            constraints["assignment_id"].to_numpy(writable=True),
            group_offsets(rows, row_count),
            (row_count, self.scan("assignments").select(pl.len()).collect().item()),
        )
