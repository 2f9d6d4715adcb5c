"""Two partitions at once. In a process of its own, since the quick tests' has one thread."""

import os

from tests.processes import assert_same_tables, call, hooked

# Neither sweep begins until the other has, so the run fails unless they overlap.
MEET = """
import threading
vars(holder).setdefault("meeting", threading.Barrier(2)).wait(60)
print("They met")
"""


def test_two_partitions_at_once_give_the_same_tables(network, publish, tmp_path):
    run = ("run", network, "--out", tmp_path / "two", "--partitions", "2", "--no-prefect")
    is_a_sweep = "args[0].name.startswith('sweep-')"
    start = hooked("railcliques.flows.orchestration.steps", "perform", is_a_sweep, MEET, *run)
    result = call(start, env=os.environ | {"POLARS_MAX_THREADS": "2"})
    assert (result.returncode, "They met" in result.stdout) == (0, True), result.stderr
    assert_same_tables(tmp_path / "two", publish(network))
