import sys

import networkx as nx
import numpy as np
from railcliques.transforms.core.components import leaders

from tests.processes import call

HEAD = "from railcliques.transforms.cliques.kernels import kernel\n"
SHOW = "import top; print(top.top(), sum(top.top.stats.cache_hits.values()))"


def test_a_kernel_is_compiled_anew_when_one_that_it_calls_changes(write, tmp_path):
    write("top.py", HEAD + "import middle\n@kernel\ndef top(): return middle.middle()")
    write("middle.py", HEAD + "from low import low\n@kernel\ndef middle(): return low()")
    shown = []
    for value in (1, 1, 22):
        if not (tmp_path / "low.py").exists() or value == 22:
            write("low.py", HEAD + f"@kernel\ndef low(): return {value}")
        shown.append(call([sys.executable, "-c", SHOW], cwd=tmp_path).stdout.split())
    assert shown == [["1", "0"], ["1", "1"], ["22", "0"]]


def test_components_are_those_of_networkx():
    rng = np.random.default_rng(1)
    for count in rng.integers(1, 60, 200):
        pairs = rng.integers(0, count, (rng.integers(0, 70), 2))
        graph = nx.Graph(pairs.tolist())
        graph.add_nodes_from(range(count))
        lowest = [min(nx.node_connected_component(graph, node)) for node in range(count)]
        assert leaders(count, pairs).tolist() == lowest
