import sys

import networkx as nx
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from railcliques.transforms.cliques import kernels
from railcliques.transforms.cliques.members import Sets
from railcliques.transforms.core.components import leaders
from railcliques.transforms.lifting.growing import Assignments, bit_count, lift

import railcliques
from tests.effort import some
from tests.processes import call

HEAD = "from railcliques.transforms.cliques.kernels import kernel, routine\n"
SHOW = "import top; print(top.top(), sum(top.top.compiled.stats.cache_hits.values()))"


def test_a_kernel_is_compiled_anew_when_one_that_it_calls_changes(write, tmp_path):
    write("top.py", HEAD + "import middle\n@kernel\ndef top(): return middle.middle()")
    write("middle.py", HEAD + "from low import low\n@routine\ndef middle(): return low()")
    shown = []
    for value in (1, 1, 22):
        if not (tmp_path / "low.py").exists() or value == 22:
            write("low.py", HEAD + f"@routine\ndef low(): return {value}")
        shown.append(call([sys.executable, "-c", SHOW], cwd=tmp_path).stdout.split())
    assert shown == [["1", "0"], ["1", "1"], ["22", "0"]]


@pytest.mark.parametrize("seed", some(range(36)))
def test_uncompiled_kernels_give_the_same_tables(seed, monkeypatch):
    """With times and ids that need more than 32 bits when packed, and every bit of a word."""
    rng, count = np.random.default_rng(seed), 400
    unit_ms = [1, 1000, 60_000][seed % 3]
    start = rng.integers(0, 300, count) * unit_ms + rng.choice([0, -(10**9), 17 * 10**11])
    start[0] += 2**30 * (seed % 3 == 0)  # so that the resource is shifted past bit 31
    rows = pl.DataFrame(
        {
            "resource": rng.integers(0, 9, count).astype(str),
            "train": rng.integers(0, 50, count).astype(str),
            "assignment": rng.integers(0, 3, count).astype(str),
            "start_ms": start,
            "end_ms": start + rng.integers(0, 25, count) * unit_ms,
            "position": pl.Series(rng.choice(["", "left", "right"], count)).replace("", None),
        }
    )
    settings = {"touching": ["conflict", "allow"][seed % 2]}
    if seed % 4 == 1:
        settings["period"] = f"{70 * unit_ms}ms"
    if seed % 5 == 1:
        settings["columns"] = {"state": "position"}
    compiled = railcliques.conflict_cliques(rows, **settings)
    monkeypatch.setattr(kernels, "_SMALL", np.inf)
    monkeypatch.setattr(kernels._Entry, "patience_s", 1e6)
    uncompiled = railcliques.conflict_cliques(rows, **settings)
    assert kernels._Entry.patience_s < 1e6
    for table in ("allocations", "cliques", "clique_members", "constraints", "lifted", "resources"):
        assert_frame_equal(uncompiled[table], compiled[table])


def test_lifting_stays_inside_the_smallest_memory(monkeypatch):
    """Only uncompiled kernels check their indices. Three trains meet in pairs."""
    monkeypatch.setattr(kernels._Entry, "patience_s", 1e6)
    pairs = Sets(np.array([0, 2, 4, 6]), np.array([0, 2, 0, 4, 2, 4], np.int32))
    assignments = Assignments(np.repeat(np.arange(3), 2), np.zeros(6), np.ones(6, np.bool_))
    lifted = lift(pairs, np.zeros(3, np.int64), assignments, max_steps=1000, memory_bytes=0)
    assert lifted.sets.members.tolist() == [0, 2, 4]


def test_components_are_those_of_networkx():
    rng = np.random.default_rng(1)
    for count in rng.integers(1, 60, 200):
        pairs = rng.integers(0, count, (rng.integers(0, 70), 2))
        graph = nx.Graph(pairs.tolist())
        graph.add_nodes_from(range(count))
        lowest = [min(nx.node_connected_component(graph, node)) for node in range(count)]
        assert leaders(count, pairs).tolist() == lowest


def test_a_routine_is_compiled_once_whatever_constants_it_is_given(write, tmp_path):
    source = (
        "from railcliques.transforms.cliques.kernels import kernel, routine\n"
        "@routine\ndef twice(value): return 2 * value\n"
        "@kernel\ndef top(value): return twice(1) + twice(20) + twice(value)\n"
        "from numba.core.event import install_recorder\n"
        "with install_recorder('numba:compile') as events: result = top(300)\n"
        "begun = [event.data['dispatcher'] for _, event in events.buffer if event.is_start]\n"
        "print(result, sum(each.py_func is twice for each in begun))"
    )
    write("top.py", source)
    assert call([sys.executable, "top.py"], cwd=tmp_path).stdout.split() == ["642", "1"]


def test_bits_are_counted_in_the_whole_word():
    for bits in (0, 1, -1, -(2**63), 2**63 - 1, 0x5050):
        with np.errstate(over="ignore"):
            assert bit_count(bits) == (bits % 2**64).bit_count()
