"""Graph formats, each read into the same plain nodes and edges.

NetworkX's own readers refuse the repeated labels and parallel edges of the Topology Zoo.
"""

import html
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import isnan, nan
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from nummodel.errors import InputError, listed
from nummodel.files.layout import Layout
from nummodel.files.reading import read_table
from nummodel.files.records import parse_json
from nummodel.files.table import Table
from nummodel.files.text import decode, folded, kind_of, notes, read_bytes

SOURCES = ("source", "src", "from", "origin", "u", "node1")
TARGETS = ("target", "dst", "dest", "destination", "to", "v", "node2")
_CAPACITIES = ("capacity", "cap", "bandwidth", "bw")
_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]]+')


class Edge(NamedTuple):
    source: Any
    target: Any
    capacity: Any  # None where the file gives none
    directed: bool


@dataclass
class Graph:
    source: str
    labels: dict[Any, str]  # by node id
    edges: list[Edge]


def read_graph(path: Path, layout: Layout, directed: bool | None = None) -> Graph:
    """`directed` settles a table of links, which cannot say so itself."""
    content = read_bytes(path)
    if not content.startswith(b"PK\x03\x04"):
        declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", content)
        text = decode(content, path, layout.encoding or (declared and declared[1].decode()) or None)
        text = text.lstrip()
        if text.startswith("<"):
            return _graphml(text, str(path))
        if text.startswith("{") and kind_of(path) != ".jsonl":
            return _node_link(parse_json(text, path), str(path))
        if text.startswith("NODES "):
            return _repetita(text, str(path))
        if kind_of(path) == ".gml" or re.match(r"graph\s*\[", text):
            return _gml(text, str(path))
    return from_table(read_table(path, layout), directed)


def _nodes(pairs: Iterable[tuple[Any, Mapping[Any, Any]]], source: str) -> dict[Any, str]:
    labels = {}
    for node, attributes in pairs:
        if node is None or node in labels:
            cause = "a node has no id" if node is None else f"two nodes have the id {node!r}"
            raise InputError(f"{source}: {cause}")
        given = [attributes.get("label"), attributes.get("name"), node]
        labels[node] = next((str(x).strip() for x in given if x not in (None, "")), "")
    return labels


def _edge(source: object, target: object, attributes: Mapping[Any, Any], directed: bool) -> Edge:
    known = {
        folded(str(key)): value for key, value in attributes.items() if value not in (None, "")
    }
    capacity = next((known[key] for key in _CAPACITIES if key in known), None)
    if capacity is None and (speed := known.get("linkspeedraw")) is not None:
        try:
            capacity = float(speed) / 1e6  # from bit/s
        except (TypeError, ValueError, OverflowError):
            capacity = speed  # refused later, with the names of its ends
    return Edge(source, target, capacity, directed)


def _gml(text: str, source: str) -> Graph:
    stack: list[list[tuple[str, Any]]] = [[]]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token.isidentifier():
            key = token
        elif key is None or token == "]" or len(stack) > 20:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{source}, line {line}: not valid GML at {token[:40]!r}")
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            stack[-1].append((key, value))
            if token == "[":
                stack.append(value)
            key = None
    graphs = [value for name, value in stack[0] if name == "graph" and isinstance(value, list)]
    if len(stack) > 1 or len(graphs) != 1:
        raise InputError(f"{source}: it must hold one whole graph [ ... ]; is it cut short?")

    def blocks(kind: str) -> list[dict[str, str]]:
        found = [value for name, value in graphs[0] if name == kind and isinstance(value, list)]
        return [{k: v for k, v in block if isinstance(v, str)} for block in found]

    directed = ("directed", "1") in graphs[0]
    edges = [_edge(e.get("source"), e.get("target"), e, directed) for e in blocks("edge")]
    return Graph(source, _nodes(((n.get("id"), n) for n in blocks("node")), source), edges)


def _graphml(text: str, source: str) -> Graph:
    if "<!ENTITY" in text:
        raise InputError(f"{source}: XML entity declarations are not accepted")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: not valid GraphML: {error}") from None
    if len(graphs := root.findall(".//{*}graph")) != 1:
        raise InputError(f"{source}: it must hold one graph, not {len(graphs)}")
    keys = root.findall("{*}key")
    titles = {key.get("id"): key.get("attr.name") for key in keys}

    def elements(kind: str) -> list[tuple[ElementTree.Element, dict[Any, Any]]]:
        own = [key for key in keys if key.get("for", "all") in (kind, "all")]
        defaults = {key.get("attr.name"): key.findtext("{*}default") for key in own}
        return [
            (item, defaults | {titles.get(d.get("key")): d.text for d in item.findall("{*}data")})
            for item in graphs[0].findall("{*}" + kind)
        ]

    usual = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    edges = [
        _edge(e.get("source"), e.get("target"), values, e.get("directed", usual) in ("true", "1"))
        for e, values in elements("edge")
    ]
    return Graph(source, _nodes(((n.get("id"), v) for n, v in elements("node")), source), edges)


def _node_link(data: dict[str, Any], source: str) -> Graph:
    nodes, links = data.get("nodes"), data.get("links", data.get("edges"))
    directed = data.get("directed", False)
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(f"{source}: node-link JSON needs the lists 'nodes' and 'links' or 'edges'")
    if not all(isinstance(item, dict) for item in nodes + links) or directed not in (True, False):
        raise InputError(
            f"{source}: each node and link must be an object, and 'directed' a boolean"
        )
    # Without ids, links refer to nodes by position.
    labels = _nodes(((str(n.get("id", i)), n) for i, n in enumerate(nodes)), source)
    edges = [_edge(str(e.get("source")), str(e.get("target")), e, directed) for e in links]
    return Graph(source, labels, edges)


def repetita_section(
    text: str, title: str, needed: tuple[str, ...], source: str
) -> list[list[str]]:
    """The needed cells of each row under a line such as `EDGES 28`."""
    if not (start := re.search(rf"(?m)^{title} +(\d{{1,12}})[ \t]*\n\s*(.*)\n", text)):
        raise InputError(f"{source}: it has no section {title}")
    header = start[2].split()
    body = re.split(r"(?m)^[A-Z]+ +\d+[ \t]*$", text[start.end() :], maxsplit=1)[0]
    first = text.count("\n", 0, start.end()) + 1
    rows = [(n, line.split()) for n, line in enumerate(body.split("\n"), first) if line.strip()]
    if len(rows) != int(start[1]):
        raise InputError(f"{source}: {title} promises {int(start[1]):,} rows and has {len(rows):,}")
    if absent := [name for name in needed if name not in header]:
        raise InputError(f"{source}: {title} has no column {absent[0]!r}")
    for line, row in rows:
        if len(row) != len(header):
            raise InputError(f"{source}, line {line}: {len(row)} cells, not {len(header)}")
    chosen = [header.index(name) for name in needed]
    return [[row[column] for column in chosen] for _, row in rows]


def _repetita(text: str, source: str) -> Graph:
    nodes = repetita_section(text, "NODES", ("label",), source)
    edges = repetita_section(text, "EDGES", ("src", "dest", "bw"), source)
    labels = {str(position): label for position, (label,) in enumerate(nodes)}
    return Graph(source, labels, [Edge(a, b, bw, True) for a, b, bw in edges])


def column_among(table: Table, headers: Iterable[str]) -> int | None:
    return next((c for header in headers if (c := table.find(header)) is not None), None)


def from_table(table: Table, directed: bool | None) -> Graph:
    source, target = column_among(table, SOURCES), column_among(table, TARGETS)
    if source is None or target is None:
        raise InputError(
            f"{table.source}: a table of links needs the columns source, target and capacity; "
            f"it has {listed(table.header or []) or 'no header'}"
        )
    column = column_among(table, _CAPACITIES)
    if column is None:  # such as "Capacity (Mbit/s)"
        similar = [h for h in table.header or () if folded(h).startswith(("capacity", "bandwidth"))]
        column = table.find(similar[0]) if len(similar) == 1 else None
    capacity = [nan] * len(table) if column is None else table.numbers(column, nan).tolist()
    rows = zip(table.names([source]), table.names([target]), capacity, strict=True)
    links = [(a, b, None if isnan(amount) else amount) for a, b, amount in rows]
    pairs = {(a, b) for a, b, _ in links if a != b}
    if directed is None and not any((b, a) in pairs for a, b in pairs):
        notes.warning(
            "%s: each row is read as a one-way link, and none has a reverse", table.source
        )
    return from_links(links, table.source, directed is not False)


def from_links(links: list[tuple[str, str, Any]], source: str, directed: bool) -> Graph:
    """Names that differ only in case or spacing are one node, under its first spelling."""
    labels: dict[str, str] = {}
    for link in links:
        for name in link[:2]:
            labels.setdefault(folded(name), name)
    return Graph(source, labels, [Edge(folded(a), folded(b), c, directed) for a, b, c in links])


def is_networkx(item: object) -> bool:
    return all(hasattr(item, name) for name in ("nodes", "edges", "is_directed"))


def from_networkx(graph: Any) -> Graph:
    edges = [_edge(a, b, values, graph.is_directed()) for a, b, values in graph.edges(data=True)]
    return Graph("the graph", _nodes(graph.nodes(data=True), "the graph"), edges)
