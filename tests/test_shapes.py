"""A frame that passes between rooms has a declared schema, which its signature names."""

import ast
import inspect
import sys
from contextlib import contextmanager
from dataclasses import is_dataclass
from functools import cached_property
from importlib import import_module
from typing import Annotated, get_args, get_origin

import polars as pl
import pytest
from railcliques.transforms.core.frames import decoded

import railcliques
from tests.test_imports import ROOT
from tests.timetables import DAY

# These move, store or check frames whatever their columns, or check a table's schema themselves.
FOR_ANY_FRAME = (
    "transforms.core",
    "transforms.timetable.batching",
    "transforms.timetable.faults",
    "transforms.timetable.visits.with_visit_values",
    "transforms.blocking.resources",
    "transforms.readers.gtfs",  # a feed that is given back is read by its own columns
    "transforms.readers.table.reader.read_frame",
    "transforms.results.writers",
    "transforms.stages",
    "flows.store",
)


def passing_between_rooms():
    """{dotted name: function or class}, of all that some other room uses."""
    found = {}
    for path in [*ROOT.glob("flows/**/*.py"), *ROOT.glob("transforms/**/*.py")]:
        room = path.relative_to(ROOT).with_suffix("").parts[:2]
        nodes = list(ast.walk(ast.parse(path.read_text())))
        for node in nodes:
            if not (isinstance(node, ast.ImportFrom) and node.module.startswith("railcliques.")):
                continue
            for name in (alias.name for alias in node.names):
                thing = getattr(__import__(node.module, fromlist=[name]), name)
                used = [thing]
                if inspect.ismodule(thing):
                    uses = (n for n in nodes if isinstance(n, ast.Attribute))
                    used = [getattr(thing, n.attr, 0) for n in uses if ast.unparse(n.value) == name]
                for each in filter(lambda u: inspect.isfunction(u) or inspect.isclass(u), used):
                    top, *home = each.__module__.split(".")
                    if top == "railcliques" and tuple(home[:2]) != room:
                        found[".".join([*home, each.__name__])] = each
    return found


def with_methods(thing):
    members = (m for name, m in vars(thing).items() if not name.startswith("_"))
    methods = (
        m.func if isinstance(m, cached_property) else getattr(m, "__func__", m) for m in members
    )
    return [thing, *filter(inspect.isfunction, methods)] if inspect.isclass(thing) else [thing]


def hints(thing):
    return inspect.get_annotations(thing)


def is_bare(hint):
    return hint is pl.DataFrame or (
        get_origin(hint) is not Annotated and any(map(is_bare, get_args(hint)))
    )


def faults(value, hint):
    """The declared columns that the frames in a value lack, or have with another type."""
    if isinstance(value, pl.DataFrame):
        shapes = [h for h in (hint, *get_args(hint)) if get_origin(h) is Annotated]
        for name, dtype in (column for h in shapes for column in h.__metadata__[0]):
            found = decoded(value).schema.get(name)  # a name may come as its code
            if found is None or dtype not in (pl.Unknown, found):
                yield f"{name} is {found}, not {dtype}"
    elif get_origin(hint) is tuple and isinstance(value, tuple):
        for part, part_hint in zip(value, get_args(hint), strict=False):
            yield from faults(part, part_hint)
    elif get_args(hint) and isinstance(value, list):
        for part in value[:1]:
            yield from faults(part, get_args(hint)[0])
    elif is_dataclass(value) or hasattr(value, "_fields"):
        for name, field_hint in hints(type(value)).items():
            if isinstance(part := getattr(value, name, None), pl.DataFrame):
                yield from faults(part, field_hint)


@contextmanager
def watching(functions):
    """Yields the set of faults in their arguments and results, and the set of those called."""
    by_code = {function.__code__: hints(function) for function in functions}
    found, called = set(), set()

    def watch(frame, event, result):
        if event in ("call", "return") and (declared := by_code.get(frame.f_code)):
            called.add(frame.f_code)
            given = frame.f_locals if event == "call" else {"return": result}
            for name in declared.keys() & given.keys():
                where = f"{frame.f_code.co_name}, {name}: "
                found.update(where + fault for fault in faults(given[name], declared[name]))

    sys.setprofile(watch)
    try:
        yield found, called
    finally:
        sys.setprofile(None)


@pytest.fixture(scope="module")
def passing():
    import_module("railcliques.flows.publish")
    return passing_between_rooms()


def test_no_signature_between_rooms_has_a_bare_frame(passing):
    assert "transforms.links.claims.claims_of" in passing
    bare = [
        f"{name}: {part.__name__}"
        for name, thing in passing.items()
        for part in with_methods(thing)
        if not name.startswith(FOR_ANY_FRAME) and any(map(is_bare, hints(part).values()))
    ]
    assert bare == []


def test_frames_have_what_their_signatures_say(passing, samples, publish, write):
    parts = (part for thing in passing.values() for part in with_methods(thing))
    functions = [*filter(inspect.isfunction, parts), railcliques.solve, railcliques.check]
    closures = write("c.csv", "resource,start,end\nAlder track 1,3:00,3:10")
    timetable = {"date": DAY, "headway": "2m", "closures": closures}
    choices = {"infrastructure": samples / "infrastructure.toml", "shifts": "0s:2m:1m"}
    runs = [
        (samples / "gtfs", timetable | choices | {"window": "7:00-14:00", "pin": ["S1"]}),
        (samples / "gtfs", timetable | {"period": "24h"}),
        (samples / "valley.railml", timetable),
    ]
    for source, settings in runs:
        railcliques.solve(publish(source, **settings))  # so that nothing compiles under watch
    with watching(functions) as (found, called):
        for source, settings in runs:
            run = publish(source, **settings)
            railcliques.check(run, railcliques.solve(run, allow_drops=True).selection)
    assert sorted(found) == []
    assert {"watch_gaps", "lay_journeys", "fold", "broken_links"} <= {c.co_name for c in called}
