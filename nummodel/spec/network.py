"""The `[topology]` section, which turns a network and its demands into names for formulas."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError, listed
from nummodel.files import graphs
from nummodel.files.text import notes
from nummodel.files.topology import Topology, tidy
from nummodel.spec import demands, paths
from nummodel.spec.paths import Pair, Path
from nummodel.spec.schema import DemandFile, File, Gravity, Network, Ring
from nummodel.spec.scope import Scope
from nummodel.spec.tables import layout_of
from nummodel.spec.values import Axis, Value, as_integer, as_number, as_value, named_axis

MOST_RING_NODES = 100_000


@dataclass(frozen=True)
class Routes:
    """What is needed to name each flow's paths in results."""

    flows: Axis
    nodes: Axis
    paths: list[list[Path]]
    width: int

    def names(self) -> list[list[str]]:
        """A row for each flow. Where a flow has fewer paths, the rest are empty."""
        return [
            [_joined(path, self.nodes) for path in choices] + [""] * (self.width - len(choices))
            for choices in self.paths
        ]


def define_network(section: Network, scope: Scope) -> Routes | None:
    with scope.at("topology.links"):
        topology = _topology(section, scope)
        nodes = named_axis("the nodes", topology.nodes)
        number = {name: i for i, name in enumerate(topology.nodes)}
        every = [(number[a], number[b]) for a, b in topology.links]
        kept = topology.capacity > 0
        links = _without(every, ~kept, nodes, "links of zero capacity", scope)
        link_axis = named_axis("the links", [_joined(link, nodes) for link in links])
        scope.define("nodes", nodes)
        scope.define("links", link_axis)
        scope.define("capacity", Value(topology.capacity[kept], (link_axis,)))
    if section.demands is None:
        return None
    with scope.at("topology.demands"):
        pairs, amount = _flows(_demands(section.demands, nodes, scope), nodes, scope)
    with scope.at("topology.paths"):
        choices = _paths(section.paths, links, nodes, pairs, scope)
        reached = np.array([bool(found) for found in choices])
        pairs = _without(pairs, ~reached, nodes, "demands with no path", scope)
        choices = [found for found in choices if found]
        flows = named_axis("the flows", [_joined(pair, nodes) for pair in pairs])
        width = max(map(len, choices))
        if width > paths.MOST_PER_FLOW:
            raise InputError(f"a flow has {width:,} paths; the limit is {paths.MOST_PER_FLOW}")
        routes = paths.incidence(choices, links, width)
        hops, across = routes.sum(axis=0).reshape(-1, width), Axis("the paths", width)
        scope.define("flows", flows)
        scope.define("demand", Value(amount[reached], (flows,)))
        scope.define("paths", across)
        scope.define("routes", Value(routes, (link_axis, flows if width == 1 else None)))
        scope.define("hops", Value(hops, (flows, across)))
        scope.define("usable", Value(hops > 0, (flows, across)))
    return Routes(flows, nodes, choices, width)


def _joined(steps: Iterable[int], nodes: Axis) -> str:
    return "->".join((nodes.names or ())[step] for step in steps)


def _without(pairs: list[Pair], dropped: Any, nodes: Axis, what: str, scope: Scope) -> list[Pair]:
    """Leave some pairs out, and say so."""
    if count := int(dropped.sum()):
        first = [repr(_joined(pairs[i], nodes)) for i in np.flatnonzero(dropped)[:3]]
        if count == len(pairs):
            raise InputError(f"there are only {what}: {listed(first, 3, count)}")
        notes.warning("%s: left out %d %s: %s", scope.source, count, what, listed(first, 3, count))
    return [pair for pair, drop in zip(pairs, dropped, strict=True) if not drop]


def _topology(section: Network, scope: Scope) -> Topology:
    entry, default = section.links, section.default_capacity
    if isinstance(entry, Topology):
        return entry
    if isinstance(entry, File):
        graph = graphs.read_graph(
            scope.files.folder / entry.file, layout_of(entry), section.directed
        )
    elif isinstance(entry, Ring):
        graph = _ring(entry, scope)
    elif graphs.is_networkx(entry):
        graph = graphs.from_networkx(entry)
    elif (rows := _rows(entry)) and all(len(row) in (2, 3) for row in rows):
        links = [(str(row[0]), str(row[1]), row[2] if len(row) == 3 else None) for row in rows]
        graph = graphs.from_links(links, "the list", section.directed is not False)
    else:
        raise InputError('give { file = "..." }, or a list of [source, target, capacity]')
    return tidy(graph, default if default is None else as_number(scope.evaluate(default), "it"))


def _rows(entry: Any) -> list[Any]:
    """The rows of a list of lists, or of a data frame that lists sources and targets."""
    if hasattr(entry, "itertuples"):
        titles = {str(title).strip().lower(): title for title in entry.columns}
        ends = [[titles[t] for t in ts if t in titles] for ts in (graphs.SOURCES, graphs.TARGETS)]
        if not all(ends):
            return []
        rest = [title for title in entry.columns if title not in (ends[0][0], ends[1][0])]
        usual = [titles[title] for title in ("capacity", "demand") if title in titles]
        return list(entry[[ends[0][0], ends[1][0], *(usual or rest)]].itertuples(index=False))
    fits = isinstance(entry, list | tuple) and all(isinstance(r, list | tuple) for r in entry)
    return list(entry) if fits else []


def _ring(entry: Ring, scope: Scope) -> graphs.Graph:
    count = as_integer(scope.evaluate(entry.ring), "ring")
    chords = as_integer(scope.evaluate(entry.chords), "chords")
    if not (3 <= count <= MOST_RING_NODES and 0 <= chords <= min(10, (count - 3) / 2) * count):
        raise InputError(f"a ring has 3 to {MOST_RING_NODES:,} nodes, and no more chords than fit")
    edges = dict.fromkeys((i, (i + 1) % count) for i in range(count))
    stream = scope.stream("topology.links")
    while len(edges) < count + chords:
        a, b = stream.integers(count, size=2).tolist()
        if a != b and (b, a) not in edges:
            edges[a, b] = None
    capacity = as_number(scope.evaluate(entry.capacity), "capacity")
    return graphs.from_links([(f"n{a}", f"n{b}", capacity) for a, b in edges], "the ring", False)


def _demands(entry: object, nodes: Axis, scope: Scope) -> demands.Demands:
    if isinstance(entry, DemandFile):
        return demands.from_file(entry, nodes, scope.files)
    if isinstance(entry, Gravity):
        total = as_number(scope.evaluate(entry.gravity), "gravity")
        pairs = np.inf if entry.pairs is None else as_number(scope.evaluate(entry.pairs), "pairs")
        return demands.gravity(total, pairs, nodes, scope.stream("topology.demands"))
    rows = _rows(entry)
    if rows and (hasattr(entry, "itertuples") or (rows[0] and isinstance(rows[0][0], str))):
        return demands.from_rows(rows, nodes)
    return demands.from_matrix(as_value(scope.evaluate(entry, "demands")), nodes)


def _flows(given: demands.Demands, nodes: Axis, scope: Scope) -> tuple[list[Pair], Floats]:
    """One flow for each pair of different nodes that has traffic."""
    totals: dict[Pair, float] = {}
    for source, target, amount in zip(*(column.tolist() for column in given), strict=True):
        if not 0 <= amount < np.inf:
            flow = _joined((source, target), nodes)
            raise InputError(f"the demand {flow} must be finite and at least 0, not {amount:g}")
        totals[source, target] = totals.get((source, target), 0.0) + amount
    if not totals:
        raise InputError("it holds no demand")
    if repeats := len(given.amount) - len(totals):
        notes.warning("%s: %d demands repeat a pair, and were added to it", scope.source, repeats)
    pairs = list(totals)
    loops = np.array([source == target for source, target in pairs])
    pairs = _without(pairs, loops, nodes, "demands from a node to itself", scope)
    pairs = _without(pairs, np.array([not totals[p] for p in pairs]), nodes, "zero demands", scope)
    return pairs, np.array([totals[pair] for pair in pairs])


def _paths(
    entry: object, links: list[Pair], nodes: Axis, pairs: list[Pair], scope: Scope
) -> list[list[Path]]:
    if isinstance(entry, File):
        table = scope.files.table(entry, ["path"])
        column = table.position("path")
        written = [
            (table.place(row, column), text) for row, text in enumerate(table.columns[column])
        ]
    elif isinstance(entry, list | tuple):
        written = [(f"path {number}", steps) for number, steps in enumerate(entry)]
    else:
        count = as_integer(scope.evaluate(entry), "the number of paths")
        return paths.shortest(links, nodes.length, pairs, count)
    return paths.admissible(written, links, nodes, pairs)
