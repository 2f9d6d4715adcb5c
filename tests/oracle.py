"""The contract's rules, word for word and slowly: pair tests, networkx, all-pairs reduction."""

import random
from collections import Counter, defaultdict
from itertools import combinations

import networkx as nx
import polars as pl

COLUMNS = ["resource", "train", "assignment", "start_ms", "end_ms"]


def frame_of(rows):
    return pl.DataFrame(rows, COLUMNS, orient="row")


def random_rows(seed, *, horizon=14, lengths=(0, 0, 1, 1, 2, 3, 5, 9), most=24):
    """Few distinct times, so that ties, duplicates, nesting and return visits are common."""
    rng = random.Random(seed)
    rows = []
    for _ in range(rng.randint(1, most)):
        start = rng.randrange(-2, horizon)
        names = (rng.choice("RST"[: 1 + seed % 3]), f"t{rng.randrange(6)}", rng.choice("abc"))
        rows.append((*names, start, start + rng.choice(lengths)))
    return rows


def meet(a, b, touching, period=None, *, skip_same_lap=False):
    laps = range(-12, 13) if period else [0]
    for lap in laps:
        start, end = b[0] + lap * (period or 0), b[1] + lap * (period or 0)
        touch = a[0] <= end and start <= a[1]
        overlap = a[0] < end and start < a[1]
        if (touch if touching == "conflict" else overlap) and not (skip_same_lap and lap == 0):
            return True
    return False


def merged(rows):
    """{resource: [((train, assignment), (start, end)), ...]}"""
    visits = defaultdict(list)
    for resource, train, assignment, start, end in sorted(rows):
        held = visits[resource, (train, assignment)]
        if held and start <= held[-1][1]:
            held[-1] = (held[-1][0], max(held[-1][1], end))
        else:
            held.append((start, end))
    allocations = defaultdict(list)
    for (resource, name), held in visits.items():
        allocations[resource] += [(name, times) for times in held]
    return allocations


def unusable(rows, touching, period):
    names = set()
    for held in merged(rows).values() if period else []:
        names |= {
            n for n, times in held if meet(times, times, touching, period, skip_same_lap=True)
        }
        for (name, a), (other, b) in combinations(held, 2):
            if name == other and meet(a, b, touching, period):
                names.add(name)
    return names


def graphs(rows, touching, period=None):
    """Each resource's conflict graph; a node is (name, times)."""
    excluded, found = unusable(rows, touching, period), {}
    for resource, held in merged(rows).items():
        graph = found[resource] = nx.Graph()
        graph.add_nodes_from(node for node in held if node[0] not in excluded)
        graph.add_edges_from(
            [(a, b) for a, b in combinations(graph, 2) if meet(a[1], b[1], touching, period)]
        )
    return found


def cliques(rows, touching, period=None):
    return Counter(
        (resource, frozenset(name for name, _ in clique))
        for resource, graph in graphs(rows, touching, period).items()
        for clique in nx.find_cliques(graph)
        if len(clique) > 1
    )


def constraints(found):
    sets = {names for _, names in found}
    return {s for s in sets if len({t for t, _ in s}) > 1 and not any(s < other for other in sets)}


def sets_by_id(tables, table, id_column):
    names = tables.assignments.select("train", "assignment").rows()
    sets = defaultdict(set)
    for set_id, assignment_id in tables[table].select(id_column, "assignment_id").rows():
        sets[set_id].add(names[assignment_id])
    return {set_id: frozenset(members) for set_id, members in sets.items()}


def cliques_of(tables):
    members = sets_by_id(tables, "clique_members", "clique_id")
    return Counter(
        (r, members[i]) for i, r in tables.cliques.select("clique_id", "resource").rows()
    )


def constraints_of(tables):
    sets = list(sets_by_id(tables, "constraints", "constraint_id").values())
    assert len(sets) == len(set(sets))
    return set(sets)


def whole_graph(rows, touching, period=None):
    """Usable assignments, joined where they conflict on some resource or are one train's."""
    graph = nx.Graph()
    graph.add_nodes_from({row[1:3] for row in rows} - unusable(rows, touching, period))
    graph.add_edges_from((a, b) for a, b in combinations(list(graph), 2) if a[0] == b[0])
    for on_resource in graphs(rows, touching, period).values():
        graph.add_edges_from((a[0], b[0]) for a, b in on_resource.edges if a[0] != b[0])
    return graph


def crowded_rows(seed, trains, *, options=3, resources=3, horizon=12):
    """Trains that each cross a few resources in a row, at one of several times."""
    rng, rows = random.Random(seed), []
    for train in range(trains):
        way = rng.sample(range(resources), min(resources, rng.randint(1, 3)))
        start, length = rng.randrange(horizon), rng.randint(1, 4)
        for option in range(rng.randint(1, options)):
            for at, resource in enumerate(way):
                begin = start + 2 * option + at * length
                rows.append((f"R{resource}", f"t{train}", f"+{option}", begin, begin + length))
    return rows
