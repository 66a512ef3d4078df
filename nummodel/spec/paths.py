"""The paths that each flow may use: the shortest few, or the user's own."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import yen

from nummodel.errors import InputError
from nummodel.spec.demands import node_number
from nummodel.spec.values import Axis

Pair = tuple[int, int]
Path = tuple[int, ...]  # its nodes

MOST_PER_FLOW = 100
MOST_PATHS = 5_000_000


def shortest(links: Sequence[Pair], nodes: int, pairs: Sequence[Pair], k: int) -> list[list[Path]]:
    """For each pair, its k loop-free paths of fewest hops, or as many as there are."""
    if not 1 <= k <= MOST_PER_FLOW:
        raise InputError(f"the number of paths must be from 1 to {MOST_PER_FLOW}, not {k:,}")
    if k * len(pairs) > MOST_PATHS:
        raise InputError(f"{k * len(pairs):,} paths are past the limit of {MOST_PATHS:,}")
    tails, heads = np.array(links, dtype=np.int32).T
    graph = sp.csr_array((np.ones(len(links)), (tails, heads)), shape=(nodes, nodes))
    two_way = (graph != graph.T).nnz == 0
    found: dict[Pair, list[Path]] = {}
    for source, target in pairs:
        if two_way and (target, source) in found:
            found[source, target] = [path[::-1] for path in found[target, source]]
        else:
            _, trees = yen(graph, source, target, k, return_predecessors=True)
            found[source, target] = [_walk(tree, source, target) for tree in trees.tolist()]
    return [found[pair] for pair in pairs]


def _walk(previous: list[int], source: int, target: int) -> Path:
    path = [target]
    while path[-1] != source:
        path.append(previous[path[-1]])
    return tuple(reversed(path))


def admissible(
    written: Sequence[tuple[str, object]], links: Sequence[Pair], nodes: Axis, pairs: Sequence[Pair]
) -> list[list[Path]]:
    """Sort the user's paths, each given with its place, by the pair that they join."""
    known, names = set(links), nodes.names or ()
    by_pair: dict[Pair, dict[Path, None]] = {}
    for place, steps in written:
        if isinstance(steps, str):
            steps = re.split(r"->|>|\u2192" if re.search(r">|\u2192", steps) else r"[\s,;]+", steps)
        if not isinstance(steps, list | tuple) or len(steps) < 2:
            raise InputError(f"{place}: a path is two or more nodes, such as A->B->C")
        path = tuple(node_number(str(step).strip(), nodes, place) for step in steps)
        if len(set(path)) < len(path):
            raise InputError(f"{place}: the path visits a node twice")
        for a, b in pairwise(path):
            if (a, b) not in known:
                raise InputError(f"{place}: there is no link from {names[a]} to {names[b]}")
        by_pair.setdefault((path[0], path[-1]), {})[path] = None
    return [list(by_pair.get(pair, ())) for pair in pairs]


def incidence(paths: list[list[Path]], links: Sequence[Pair], width: int) -> Any:
    """A row for each link, and `width` columns for each flow in turn."""
    number = {link: row for row, link in enumerate(links)}
    rows, columns = [], []
    for flow, choices in enumerate(paths):
        for column, path in enumerate(choices, start=flow * width):
            rows += [number[link] for link in pairwise(path)]
            columns += [column] * (len(path) - 1)
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), (len(links), len(paths) * width))
