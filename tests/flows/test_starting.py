"""What a run compiles when it starts."""

import sys

import pytest

from tests.effort import some
from tests.processes import call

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
