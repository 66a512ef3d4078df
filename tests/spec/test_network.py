from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from nummodel import NummodelError
from nummodel.spec import paths

LINKS = 'links = [["A", "B", 3], ["B", "C", 2], ["A", "C", 1], ["D", "E", 1]]\ndirected = false\n'
FLOWS = """
[agents.flows]
names = "flows"
variables.x = { size = "paths", lower = 0, upper = "where(usable, inf, 0)" }
variables.y = {}
utility = "sum(x, axis=1) - square(y)"
[shared]
constraints.links = "routes @ vec(x, order='C') <= capacity"
[solve]
start.y = "demand"
"""


@pytest.fixture
def network(spec):
    return lambda text, data=None, **files: spec(f"[topology]\n{LINKS}{text}{FLOWS}", data, **files)


def demands_of(spec):
    names = spec.model._declared.families[0].names
    return dict(zip(names, spec.settings.start["y"].tolist(), strict=True))


@pytest.mark.parametrize(
    ("settings", "table"),
    [
        ("", "Source,Target,Mbps\nA,C,5\nb,a,2"),
        (', column = "peak"', "from,to,mean,peak\nA,C,1,5\nB,A,1,2"),
        ("", "from,C,A,B\nA,5,,0\nB,0,2,\nC,,0,0"),
        ("", "B,A,C\n0,2,0\n0,0,5\n0,0,0"),
        ("", "time,A_C,B->A\n00:00,4,1\n00:05,6,3"),
        (', row = "00:05"', "time,A_C,B_A\n00:00,9,9\n00:05,5,2"),
        (", row = 0", "step,A_C,B_A\n7,5,2\n8,9,9"),
    ],
)
def test_demands_in_every_layout(network, settings, table):
    spec = network(f'demands = {{ file = "t.csv"{settings} }}', t=table)
    assert demands_of(spec) == {"A->C": 5, "B->A": 2}


def test_python_objects(network):
    graph = nx.Graph([("A", "B", {"capacity": 1}), ("B", "C", {"capacity": 1})])
    listed = pd.DataFrame({"source": ["A", "B"], "target": ["C", "A"], "demand": [5, 2]})
    matrix = pd.DataFrame({"C": [5, 0], "A": [0, 2]}, index=["A", "B"])
    for demands in (listed, matrix):
        spec = network("", {"topology": graph, "demands": demands})
        assert demands_of(spec) == {"A->C": 5, "B->A": 2}
        assert ["A->B->C"] in spec.paths["x"]


def test_demands_that_make_no_flow_are_reported(network, caplog):
    rows = '["A", "C", 1], ["A", "C", 2], ["A", "A", 1], ["A", "B", 0], ["A", "D", 1]'
    assert demands_of(network(f"demands = [{rows}]")) == {"A->C": 3}
    for report in ("1 demands repeat", "itself: 'A->A'", "zero demands: 'A->B'", "path: 'A->D'"):
        assert report in caplog.text


def test_gravity_has_the_given_total_and_rank_one(network):
    triangle = [["A", "B", 1], ["B", "C", 1], ["C", "A", 1]]
    text = 'demands = { gravity = "2 * sum(capacity)" }'
    d = demands_of(network(text, {"topology": triangle}))
    assert (len(d), sum(d.values())) == (6, pytest.approx(12))
    assert d["A->B"] * d["B->C"] * d["C->A"] == pytest.approx(d["B->A"] * d["C->B"] * d["A->C"])


def test_a_flow_uses_only_its_paths(network):
    demands = 'demands = [["A", "C", 1], ["D", "E", 1]]\n'
    spec = network(demands + "paths = 5")
    assert spec.paths == {"x": [["A->C", "A->B->C"], ["D->E", ""]]}
    assert spec.model.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(4)
    spec = network(demands + 'paths = { file = "t.csv" }', t="path\nA -> B -> C\nD E")
    assert spec.paths == {"x": [["A->B->C"], ["D->E"]]}
    assert spec.model.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ('demands = [["A", "Z", 1]]', "", "topology.demands: .*unknown node 'Z'"),
        ('demands = [["A", "B", -1]]', "", "A->B must be finite and at least 0"),
        ('demands = [["A", "D", 1]]', "", "only demands with no path"),
        ('demands = [["A", "B", 1]]\npaths = ["A->D->B"]', "", "no link from A to D"),
        ('demands = [["A", "B", 1]]\npaths = 1e9', "", "topology.paths: .* from 1 to 100"),
        (
            'demands = { file = "t.csv" }',
            "n,A,B\nA,,\nB,1,",
            "row 2, column 'B': the cell is empty",
        ),
        ('demands = { file = "t.csv" }', "time,A_B,A_Z\nnoon,1,2", "not two nodes: 'A_Z'"),
        ('demands = { file = "t.csv" }', "src,dst,a,b\nA,B,1,2", "name the column of amounts"),
    ],
)
def test_refusals(network, text, table, message):
    with pytest.raises(NummodelError, match=message):
        network(text, t=table)


@pytest.mark.parametrize("directed", [True, False])
def test_shortest_paths_agree_with_enumeration(directed):
    graph = nx.gnp_random_graph(8, 0.3, seed=2, directed=directed).to_directed()
    pairs, links = list(permutations(graph, 2)), list(graph.edges)
    found = paths.shortest(links, 8, pairs, 4)
    for (source, target), choices in zip(pairs, found, strict=True):
        every = set(map(tuple, nx.all_simple_paths(graph, source, target)))
        assert len(set(choices) & every) == len(choices)
        assert list(map(len, choices)) == sorted(map(len, every))[:4]
    hops = [[len(path) - 1 for path in choices] + [0] * (4 - len(choices)) for choices in found]
    assert np.array_equal(paths.incidence(found, links, 4).sum(axis=0), np.ravel(hops))
