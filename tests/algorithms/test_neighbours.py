"""The methods with no coordinator, on worked cases, in any units, on any graph and under faults."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.algorithms.mixing import Mixing
from nummodel.algorithms.partners import Partners
from nummodel.algorithms.tracking_admm import TrackingAdmm
from tests import models

PATH = [("long", "left"), ("left", "right")]
BEST = np.array([1 - 3**-0.5, 3**-0.5, 1 + 3**-0.5])
LOSSY = nm.Network(drop=0.1)


def capped_links():
    model = nm.Model()
    flows = model.agents("flows", ["long", "left", "right"])
    rate = flows.variable("rate", lower=0, upper=2)
    flows.utility(cp.log(rate))
    model.require(np.array([[1, 1, 0], [1, 0, 1]]) @ rate <= [1, 2], name="links")
    return model


def one_number(unit=1.0, money=1.0, upper=None):
    model = nm.Model()
    nodes = model.agents("nodes", ["long", "left", "right"])
    w = model.variable("w", upper=upper)
    nodes.utility(-money * cp.multiply([0.5, 1, 1.5], cp.square(w / unit - np.array([0, 3, 9]))))
    return model


def iterates(model, name, rounds, **options):
    run = model.solve(name, graph=PATH, max_rounds=rounds, tol=1e-15, record=True, **options)
    return [next(iter(each.values())) for each in run.trace.iterates], run


def test_tracking_admm_by_hand():
    x, _ = iterates(nm.load("two-links"), "tracking-admm", 400, rho=1, start={"rate": [1, 1, 1]})
    assert x[0] == approx([0.75, 1.08680, 1.38743], abs=1e-5)
    assert x[1] == approx([0.47737, 0.82382, 1.17000], abs=1e-5)
    assert x[-1] == approx(BEST, abs=1e-7)


def test_dual_consensus_by_hand():
    x, run = iterates(capped_links(), "dual-consensus", 1, step=1, price=1)
    assert x[0] == approx([0.5, 1, 1])
    assert run.trace.prices[0] == approx(
        np.mean([[7 / 6, 5 / 6], [5 / 3, 1 / 3], [2 / 3, 4 / 3]], 0)
    )
    run = capped_links().solve("dual-consensus", graph=PATH, step=1, price=1, tol=2e-3)
    assert run["rate"] == approx(BEST, abs=0.03)


def test_gradient_tracking_by_hand():
    w, _ = iterates(one_number(), "gradient-tracking", 600, step=0.05, start={"w": 0})
    assert w[0] == approx(0.05 * 27)  # the copy that is furthest from the mean
    assert w[-1] == approx(5.5, abs=1e-6)


@pytest.mark.parametrize("network", [None, LOSSY], ids=["intact", "lossy"])
@pytest.mark.parametrize(
    ("name", "spec", "tol"),
    [
        ("tracking-admm", "two-links", 1e-4),
        ("tracking-admm", "load-balancing", 1e-3),
        ("gradient-tracking", "consensus-fit", 1e-4),
        ("dual-consensus", "two-links", 2e-2),
    ],
)
def test_certified_at_the_defaults_on_a_ring(name, spec, tol, network):
    model = nm.load(spec)
    run = model.solve(name, graph="ring", tol=tol, network=network)
    assert run.status == "optimal"
    assert run.value == approx(models.independent_value(model), abs=tol * run.scale)
    report = nm.verify(model, run, tol=tol)
    assert [check.status for check in report.checks if "sum" in check.name] == ["held"]
    assert report.disagreement == report.lines[-1].disagreement < report.lines[1].disagreement * 2


@pytest.mark.parametrize("graph", ["ring", "star", "complete", PATH, nx.path_graph(3)])
@pytest.mark.parametrize(("unit", "money"), [(1, 1), (1e6, 1e-5), (1e-4, 1e7)])
def test_any_units_and_graph_with_sleeping_nodes(graph, unit, money):
    asked = {"graph": graph, "network": nm.Network(drop=0.1, active=0.8)}
    links = models.line([unit, 2 * unit], lambda x: money * cp.log(x))
    for name, tol in (("tracking-admm", 1e-4), ("dual-consensus", 2e-2)):
        run = links.solve(
            name, tol=tol, **asked | {"graph": [(0, 1), (1, 2)] if graph is PATH else graph}
        )
        assert run.status == "optimal"
        assert run["rate"] / unit == approx(BEST, abs=2 * tol**0.5)
    run = one_number(unit, money).solve("gradient-tracking", **asked)
    assert (run.status, run["w"] / unit) == ("optimal", approx(5.5, rel=0.02))


def test_gradient_tracking_keeps_a_bound():
    run = one_number(upper=4).solve("gradient-tracking", graph="ring")
    assert (run.status, run["w"]) == ("optimal", approx(4, abs=1e-2))


def test_a_topology_names_the_agents_or_has_a_node_for_each():
    for names in (["left", "long", "right"], ["Oslo", "Rome", "Lima"]):
        topology = nm.read_topology(nx.path_graph(names), default_capacity=1)
        run = nm.load("two-links").solve("tracking-admm", graph=topology)
        assert (run.status, run.messages) == ("optimal", 2 * 3 * run.rounds)


def test_messages_go_along_working_links():
    model, asked = nm.load("consensus-fit"), {"graph": "ring", "max_rounds": 100}
    intact = model.solve("gradient-tracking", **asked)
    assert (intact.messages, intact.numbers) == (100 * 2 * 13, 100 * 2 * 13 * 2 * 4)
    lossy = model.solve("gradient-tracking", network=nm.Network(drop=0.3), **asked)
    assert lossy.messages == approx(0.7 * intact.messages, rel=0.1)


def test_the_mixing_matrix_stays_doubly_stochastic():
    mixing, rng = Mixing(Partners(nx.petersen_graph(), 10, {})), np.random.default_rng(0)
    for links in (mixing.intact, mixing.under(rng.random(15) < 0.3, rng.random(10) < 0.8)):
        matrix = links.mix(np.eye(10))
        assert matrix == approx(matrix.T) and matrix.sum(axis=0) == approx(1)
        assert matrix.min() >= 0 and np.linalg.eigvalsh(matrix).min() >= 0


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"graph": [(0, 1)]}, "not connected"),
        ({"graph": nx.Graph([("long", "left"), ("right", "provider")])}, "not connected"),
        ({"graph": "torus"}, "unknown graph"),
        ({"network": nm.Network(delay=1)}, "stale messages"),
        ({"engine": "dask"}, "talk only to their neighbours"),
    ],
)
def test_refusals(asked, words):
    with pytest.raises(nm.NummodelError, match=words):
        nm.load("two-links").solve("tracking-admm", **asked)


def test_a_leak_in_the_tracking_breaks_the_check(monkeypatch):
    advance = TrackingAdmm.advance

    def leaking(self, links):
        self.imbalance = 0.999 * self.imbalance
        advance(self, links)

    monkeypatch.setattr(TrackingAdmm, "advance", leaking)
    model = nm.load("two-links")
    checks = nm.verify(model, model.solve("tracking-admm", max_rounds=20)).checks
    assert [check.status for check in checks if "sum" in check.name] == ["broken"]


@pytest.mark.parametrize("name", ["tracking-admm", "dual-consensus", "gradient-tracking"])
def test_the_plan_has_no_coordinator(name):
    model = nm.load("consensus-fit" if "gradient" in name else "two-links")
    assert "There is no coordinator" in model.compile(name).explain()
