"""Reading a timetable run back in local clock times."""

import shutil

import polars as pl


def held(run, train, assignment="planned"):
    """[(resource, from, to)], with days and times like `05 08:00:00`."""
    chosen = run.assignments.filter(train=train, assignment=assignment)
    rows = run.allocations.join(chosen, on="assignment_id").sort("start_ms", "resource")
    return [
        (resource, run.format_time(start)[8:], run.format_time(end)[8:])
        for resource, start, end in rows.select("resource", "start_ms", "end_ms").rows()
    ]


def trains(run):
    return run.assignments["train"].unique().sort().to_list()


def runs_on(run, day):
    return run.assignments.filter(pl.col("service_date").cast(pl.String) == day)["train"].n_unique()


def edited(source, folder, old, new, *, file=None):
    """A copy of a sample with one piece of text replaced."""
    target = folder / source.name
    if not target.exists():
        (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
    path = target / file if file else target
    text = path.read_text() if path.exists() else ""
    assert old in text
    path.write_text(text.replace(old, new) if old else text + new)
    return target
