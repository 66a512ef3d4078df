"""Which algorithms apply, and what `auto` does when one stalls."""

import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.compiler import properties
from tests import models


def stall(monkeypatch, *names):
    """Make these methods stand still."""
    for name in names:
        still = {
            "provider_step": lambda self, reply: None,
            "agent_step": staticmethod(lambda agents, state, message: state),
            "reply": staticmethod(lambda agents, state, message: {}),
        }
        monkeypatch.setitem(ALGORITHMS, name, type("Still", (ALGORITHMS[name],), still))


def test_no_family_shadows_a_fact_of_another():
    tables = [each.PROPERTIES for each in vars(properties).values() if hasattr(each, "PROPERTIES")]
    assert sum(map(len, tables)) == len(properties.PROPERTIES)


def test_every_fact_that_an_algorithm_names_exists():
    named = {fact for kind in ALGORITHMS.values() for fact in (*kind.needs, *kind.wants)}
    assert named - properties.PROPERTIES.keys() == set()


@pytest.mark.parametrize(
    ("name", "first"),
    [("reservation", "pricing"), ("rate-control", "accelerated-dual"), ("backbone", "newton")],
)
def test_auto_starts_with_the_method_that_suits(name, first):
    run = nm.load(name).solve(callback=lambda _: None)
    assert (run.status, run.algorithm) == ("optimal", first)


def test_auto_switches_when_a_method_stalls(monkeypatch):
    stall(monkeypatch, "accelerated-dual")
    run = models.line((1, 1)).solve(tol=1e-8, record=True)
    assert (run.status, run.algorithm) == ("optimal", "admm-reversed")
    assert "Switched from accelerated-dual to admm-reversed at round" in run.message
    np.testing.assert_allclose(run["rate"], [1 / 3, 2 / 3, 2 / 3], atol=1e-3)
    assert (np.diff(run.trace.round) > 0).all()
    assert (np.diff(run.trace.bound) <= 1e-12).all()


def test_a_named_method_is_never_switched(monkeypatch):
    stall(monkeypatch, "accelerated-dual")
    run = models.line().solve("accelerated-dual", max_rounds=400)
    assert (run.status, run.algorithm, run.rounds) == ("limit", "accelerated-dual", 400)


def test_the_round_limit_spans_all_of_autos_methods(monkeypatch):
    stall(monkeypatch, "accelerated-dual", "admm-reversed")
    run = models.line().solve(max_rounds=150)
    assert (run.status, run.rounds, run.algorithm) == ("limit", 150, "admm-reversed")


def test_auto_ends_with_a_central_solve_but_not_under_faults(monkeypatch):
    stall(monkeypatch, "accelerated-dual", "admm-reversed", "newton")
    run = models.line().solve(record=True)
    assert (run.status, run.algorithm) == ("optimal", "reference")
    assert "solved centrally" in run.message
    faulty = models.line().solve(network=nm.Network(drop=0.1), max_rounds=400)
    assert (faulty.status, faulty.rounds, faulty.algorithm) == ("limit", 400, "admm-reversed")
