import json

import networkx as nx
import pytest

import nummodel as nm

GML = """graph [ # two parallel edges, a self-loop and a repeated label
  node [ id 0 label "Z&#252;rich" ] node [ id 1 label "Hub" ] node [ id 2 label "Hub" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000000.0 ]
  edge [ source 1 target 0 LinkSpeedRaw 5e8 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 LinkLabel "dark [fibre]" ]
]"""
ONE_WAY = {("Zürich", "Hub#1"): 1500, ("Hub#1", "Hub#2"): 7}
BOTH_WAYS = ONE_WAY | {link[::-1]: capacity for link, capacity in ONE_WAY.items()}


def capacities(topology):
    return dict(zip(topology.links, topology.capacity.tolist(), strict=True))


def read(tmp_path, name, text, **options):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return nm.read_topology(tmp_path / name, **options)


def test_every_format_gives_the_same_links(tmp_path):
    graph = nx.MultiGraph()
    graph.add_nodes_from([(0, {"label": "Zürich"}), (1, {"label": "Hub"}), (2, {"label": "Hub"})])
    graph.add_edges_from([(0, 1, {"capacity": 1000}), (1, 0, {"capacity": 500}), (1, 1), (1, 2)])
    files = {
        "n.gml": GML,
        "n.graphml": "\n".join(nx.generate_graphml(graph)),
        "links.json": json.dumps(nx.node_link_data(graph, edges="links")),
        "edges.json": json.dumps(nx.node_link_data(graph, edges="edges")),
    }
    found = [read(tmp_path, name, text, default_capacity=7) for name, text in files.items()]
    for topology in [*found, nm.read_topology(graph, default_capacity=7)]:
        assert topology.nodes == ["Zürich", "Hub#1", "Hub#2"]
        assert capacities(topology) == BOTH_WAYS


def test_directed_formats(tmp_path):
    files = {
        "n.csv": "From;To;Capacity (Mbit/s)\nA;B;1,5\nb;a;2\nA;B;1",
        "n.graph": "NODES 2\nlabel x y\nA 0 0\nB 0 0\n\nEDGES 2\nlabel src dest weight bw delay\n"
        "e0 0 1 1 2.5 1\ne1 1 0 1 2 1\n",
    }
    for name, text in files.items():
        assert capacities(read(tmp_path, name, text)) == {("A", "B"): 2.5, ("B", "A"): 2}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.gml", GML, r"no capacity on 1 of 4 edges \(Hub#1 to Hub#2\).*default_capacity"),
        ("n.gml", GML[:-1], "cut short"),
        ("n.gml", GML.replace("target 2", "target 9"), "'9', which is not a node"),
        ("n.gml", GML.replace("id 2", "id 1"), "two nodes have the id '1'"),
        ("n.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entity declarations"),
        ("n.graphml", "<graphml>", "not valid GraphML"),
        ("n.json", '{"nodes": []}', "needs the lists"),
        ("n.csv", "source,target,capacity\nA,B,-1\nB,A,1", "from A to B must be at least 0"),
        ("n.csv", "a,b,c\nA,B,1", "needs the columns source, target and capacity"),
        ("n.graph", "NODES 3\nlabel x y\nA 0 0\n", "promises 3 rows and has 1"),
    ],
)
def test_refusals(tmp_path, name, text, message):
    with pytest.raises(nm.NummodelError, match=message):
        read(tmp_path, name, text)


def test_published_topologies(shared_data):
    folder = shared_data / "topologies"
    files = [path for path in folder.rglob("*.*") if path.suffix != ".demands"]
    found = {path: nm.read_topology(path, default_capacity=1) for path in files}
    for path, topology in found.items():
        assert len(set(topology.nodes)) == len(topology.nodes)
        assert set(topology.links) == {link[::-1] for link in topology.links}
        if path.suffix == ".graphml":
            graph = nx.read_graphml(path)
            speeds = [e.get("LinkSpeedRaw", 1e6) for a, b, e in graph.edges(data=True) if a != b]
            assert topology.capacity.sum() == pytest.approx(2 * sum(speeds) / 1e6)
            assert len(topology.nodes) == len(graph)
            if twin := found.get(path.with_suffix(".gml")):
                assert capacities(twin) == capacities(topology)
    assert len(found[folder / "zoo/Interoute.gml"].links) == 2 * (158 - 10 - 2)
    assert len(found[folder / "repetita/Cogentco.graph"].links) == 490 - 4
    assert len(found[folder / "nodelink/Kdl.json"].links) == 1790
