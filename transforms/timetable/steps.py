"""Steps: positions along a journey, which say what stretch of it a hold serves.

Visits and the ways between them take turns. Visit `v` is step `2 v`, and the way from it to the
next visit is step `2 v + 1`, so steps sort in the order in which the train takes them.
"""

import polars as pl


def at_visit(visit: str = "visit") -> pl.Expr:
    return 2 * pl.col(visit)


def way_out_of(step: pl.Expr) -> pl.Expr:
    """The way that follows a visit. A way stays as it is."""
    return step | 1


def way_into(step: pl.Expr) -> pl.Expr:
    """The way that leads to a visit. A way stays as it is."""
    return (step - 1) | 1


def visit_at(step: pl.Expr) -> pl.Expr:
    """Null on a way."""
    return pl.when(step % 2 == 0).then(step // 2)


def visit_before(step: pl.Expr) -> pl.Expr:
    """The visit itself, or the one that a way leaves."""
    return step // 2


def visit_after(step: pl.Expr) -> pl.Expr:
    """The visit itself, or the one that a way reaches."""
    return (step + 1) // 2
