"""A run without a configured server: the temporary one, and what is done while it starts."""

import os
import sqlite3
import sys
from contextlib import closing

import pytest

from tests.effort import only_long, some
from tests.processes import assert_same_tables, call, command

KERNELS_NEW_TO_A_RUN = """
import gc, sys, numba, railcliques
from railcliques.flows.publish import warm_up
from railcliques.flows.settings import RunSettings
def compiled():
    kernels = (o for o in gc.get_objects() if type(o) is numba.core.registry.CPUDispatcher)
    return {(k.__name__, str(signature)) for k in kernels for signature in k.signatures}
plan, out, period = sys.argv[1:]
warm_up(RunSettings(period=period or None))
before = compiled()
railcliques.run(plan, out, use_prefect=False, period=period or None)
print(bool(before), sorted(name for name, _ in compiled() - before))
"""


@only_long
def test_the_temporary_server_leaves_nothing_behind(samples, publish, tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    homeless = os.environ | {"TMPDIR": str(scratch), "HOME": os.devnull, "XDG_CACHE_HOME": ""}
    plan = samples / "station.csv"
    result = call(command("run", plan, "--out", tmp_path / "out"), env=homeless)
    said = [line for line in result.stderr.splitlines() if not line.startswith("[")]
    assert said == ["No Prefect server is configured: starting a temporary one."]
    assert (result.returncode, result.stdout.count("Published run")) == (0, 1)
    assert [path for path in scratch.rglob("*") if path.is_file()] == []
    assert_same_tables(tmp_path / "out", publish(plan))


MAKE_DATABASE = """
import asyncio, os, sys
os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{sys.argv[1]}"
from prefect.server.database import provide_database_interface
from railcliques.flows.orchestration.temporary_server import _create_tables
async def migrate():
    await provide_database_interface().create_db()
    await (await provide_database_interface().engine()).dispose()
asyncio.run(migrate() if sys.argv[1].endswith("migrated") else _create_tables())
"""
UNIQUE_KEYS = """
select t.name, group_concat(c.name) from sqlite_master t, pragma_index_list(t.name) i,
(select m.name own, k.name from sqlite_master m, pragma_index_info(m.name) k order by 2) c
where t.type = 'table' and i."unique" and c.own = i.name group by i.name
"""


@only_long
def test_the_temporary_database_has_the_keys_that_prefects_migrations_give(tmp_path):
    keys = {}
    for name in ("migrated", "own"):
        call([sys.executable, "-c", MAKE_DATABASE, tmp_path / name], check=True)
        with closing(sqlite3.connect(tmp_path / name)) as database:
            rows = database.execute(UNIQUE_KEYS)
            keys[name] = {(table, *sorted(columns.split(","))) for table, columns in rows}
    without_a_model = {"alembic_version", "deployment_version"}
    assert keys["own"] == {key for key in keys["migrated"] if key[0] not in without_a_model}
    assert ("flow_run", "flow_id", "idempotency_key") in keys["own"]


@pytest.mark.parametrize(("plan", "period"), some([("station.csv", ""), ("periodic.csv", "60m")]))
def test_warming_up_leaves_a_run_nothing_to_compile(plan, period, samples, tmp_path):
    result = call([sys.executable, "-c", KERNELS_NEW_TO_A_RUN, samples / plan, tmp_path, period])
    assert result.stdout == "True []\n", result.stderr


COMPILED_BY_A_RUN = """
import sys, railcliques
railcliques.run(*sys.argv[1:], use_prefect=False)
print("numba" in sys.modules)
"""


@pytest.mark.parametrize(("padding", "compiles"), [(0, False), (200_000, True)])
def test_only_a_large_input_needs_compiled_kernels(padding, compiles, samples, write, tmp_path):
    plan = write("plan.csv", (samples / "station.csv").read_text() + "\n" * padding)
    result = call([sys.executable, "-c", COMPILED_BY_A_RUN, plan, tmp_path / "out"])
    assert result.stdout == f"{compiles}\n", result.stderr


FITTED_WITHOUT_NUMBA = """
import sys
from railcliques.flows.cli.main import main
from railcliques.transforms.cliques import kernels
kernels._Entry.patience_s = 600  # however busy the machine is
moor, out = sys.argv[1:]
options = "--date 2026-01-05 --trust-plan --waits 10m --no-prefect --infrastructure".split()
main(["run", f"{moor}/gtfs", "--out", out, *options, f"{moor}/infrastructure.toml"])
main(["fit", out, "--like", "R 1", "--between", "07:30-07:45"])
sys.exit("numba" in sys.modules)
"""


def test_a_small_search_with_no_train_in_trouble_compiles_nothing(samples, tmp_path):
    result = call([sys.executable, "-c", FITTED_WITHOUT_NUMBA, samples / "moor", tmp_path])
    assert (result.returncode, "waits 1m at Cold Fell" in result.stdout) == (0, True), result.stderr


# As if a later Prefect had moved these. Its own modules still find them.
WITHOUT_INTERNALS = """
import builtins, importlib, sys
def guarded(load):
    def checked(name, *arguments, **options):
        if name in GONE and "railcliques" in str(sys._getframe(1).f_globals.get("__spec__")):
            raise ImportError(name)
        return load(name, *arguments, **options)
    return checked
builtins.__import__, importlib.import_module = map(guarded, (__import__, importlib.import_module))
"""


@only_long
@pytest.mark.parametrize(
    "gone", [("prefect.server.api.server", "prefect.events.worker"), ("prefect.server.database",)]
)
def test_a_run_does_without_prefects_internals(gone, samples, write, tmp_path):
    write("site/sitecustomize.py", f"GONE = {gone}\n{WITHOUT_INTERNALS}")
    (scratch := tmp_path / "tmp").mkdir()
    places = {
        "PYTHONPATH": tmp_path / "site",
        "TMPDIR": scratch,
        "XDG_CACHE_HOME": tmp_path / "cache",
    }
    environment = os.environ | {name: str(place) for name, place in places.items()}
    result = call(
        command("run", samples / "station.csv", "--out", tmp_path / "out"), env=environment
    )
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    assert "by Prefect's own command" in result.stderr
    assert list(scratch.glob("railcliques-prefect-*")) == []
