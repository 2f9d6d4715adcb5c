"""A timetable's train is named by its `daily_name` and its service date: `S1@2026-01-05`."""

import polars as pl
from railcliques.transforms.core import shapes


def train_name(daily_name: pl.Expr, service_date: pl.Expr) -> pl.Expr:
    return pl.concat_str(daily_name, service_date.cast(pl.String), separator="@", ignore_nulls=True)


def read_daily_names(trains: pl.Series) -> shapes.DailyNames:
    """Each dated `train` with its `daily_name`, for files that have nothing but its name.

    Those are tables and selections written from another run, and runs of earlier releases.
    """
    dated = trains.filter(trains.str.contains("@", literal=True)).unique().rename("train")
    if dated.is_empty():
        return dated.to_frame().hstack([dated.rename("daily_name")])
    daily_name = dated.str.extract(r"(?s)^(.*)@\d{4}-\d\d-\d\d$").rename("daily_name")
    return pl.DataFrame([dated, daily_name]).drop_nulls()
