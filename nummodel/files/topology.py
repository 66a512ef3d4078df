"""Networks of directed links, from any of the formats in which they are published."""

import os
from collections import Counter
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError, listed
from nummodel.files import graphs
from nummodel.files.graphs import Graph
from nummodel.files.layout import Layout


@dataclass(frozen=True, eq=False)
class Topology:
    """Unique node names, directed links as pairs of those names, and each link's capacity."""

    nodes: list[str]
    links: list[tuple[str, str]]
    capacity: Floats

    def __repr__(self) -> str:
        return f"<Topology of {len(self.nodes):,} nodes and {len(self.links):,} directed links>"


def read_topology(path: object, *, default_capacity: float | None = None) -> Topology:
    """Read GML, GraphML, node-link JSON, a REPETITA graph, a table of links or a NetworkX graph.

    An undirected edge gives a link each way. Parallel links are merged and their capacities
    summed, self-loops are dropped, and Topology Zoo speeds come out in Mbit/s. An edge with no
    capacity is an error, unless `default_capacity` is given.
    """
    if isinstance(path, str | os.PathLike):
        return tidy(graphs.read_graph(Path(path), Layout()), default_capacity)
    if not graphs.is_networkx(path):
        raise InputError(f"a topology is a path or a NetworkX graph, not a {type(path).__name__}")
    return tidy(graphs.from_networkx(path), default_capacity)


def tidy(graph: Graph, default_capacity: Any) -> Topology:
    if default_capacity is not None:
        default_capacity = _capacity(default_capacity, "default_capacity")
    names = _unique(graph.labels)
    merged: dict[tuple[str, str], float] = {}
    lacking = []
    for edge in graph.edges:
        for end in (edge.source, edge.target):
            if end not in names:
                raise InputError(f"{graph.source}: an edge ends at {end!r}, which is not a node")
        link = names[edge.source], names[edge.target]
        if link[0] == link[1]:
            continue
        if edge.capacity is None and default_capacity is None:
            lacking.append(f"{link[0]} to {link[1]}")
            continue
        what = f"{graph.source}: the capacity from {link[0]} to {link[1]}"
        capacity = _capacity(default_capacity if edge.capacity is None else edge.capacity, what)
        for pair in (link,) if edge.directed else (link, link[::-1]):
            merged[pair] = merged.get(pair, 0.0) + capacity
    if lacking:
        raise InputError(
            f"{graph.source}: no capacity on {len(lacking):,} of {len(graph.edges):,} edges "
            f"({listed(lacking, most=3)}); give them one with default_capacity"
        )
    if not merged:
        raise InputError(f"{graph.source}: it holds no link")
    return Topology(list(names.values()), list(merged), np.array(list(merged.values())))


def _capacity(value: Floats, what: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a number, not {value!r:.60}") from None
    if isnan(number) or number < 0:
        raise InputError(f"{what} must be at least 0, not {number:g}")
    return number


def _unique(labels: dict[Any, str]) -> dict[Any, str]:
    """A label that several nodes share gets each node's id after it."""
    counts = Counter(labels.values())
    taken = set(counts)
    names = {}
    for node, label in labels.items():
        name = label
        while counts[label] > 1 and name in taken:
            name = f"{name}#{node}"
        taken.add(name)
        names[node] = name
    return names
