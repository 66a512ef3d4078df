"""Every algorithm on every bundled problem and on random models."""

import re
from functools import cache

import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.spec import bundled
from tests import models

TOL, ROUNDS = 1e-4, 40
NAMES = "auto", *ALGORITHMS
# Where each method is certified at its defaults. The others are at home on "rate-control".
HOMES = {
    **dict.fromkeys(["pricing", "chaotic-pricing", "jacobi", "gradient"], "reservation"),
    **dict.fromkeys(["consistency-pricing", "consensus-pricing"], "reservation"),
    **dict.fromkeys(["bidding", "consensus-admm", "gradient-tracking"], "consensus-fit"),
    "ellipsoid": "scheduling",
    "exchange": "quota-exchange",
}


@cache
def solved(source):
    """A model, its greatest welfare, and how far off that may be."""
    if isinstance(source, str):
        model = nm.load(source)
        best = model.reference()
        assert best.status == "optimal"
        return model, best.value, best.scale * 2e-7
    # The optimum is that of the same model in plain units, by CVXPY alone.
    unit, money = [(1, 1), (1e6, 1e-4), (1e-3, 1e5)][source % 3]
    value = models.independent_value(models.random_model(source))
    return models.random_model(source, unit, money), money * value, money * 1e-6


def check(model, run, best, doubt):
    assert run.bound >= best - doubt
    assert 0 < run.rounds <= run.messages
    report = nm.verify(model, run)
    assert [each for each in report.checks if each.status == "broken"] == []
    if run.status == "optimal":
        assert max(run.gap, run.violation) <= TOL
        assert run.value == pytest.approx(best, abs=TOL * run.scale + doubt)
    elif run.status != "pareto":
        assert run.status in ("limit", "stopped", "diverged")
        assert f"gap of {run.gap:.2g}" in run.message
    if run.status in ("optimal", "pareto"):
        assert report.verdict == run.status
    elif report.verdict == "optimal":
        # The verifier has the optimum's bound, where the run had only its own.
        assert report.gap < run.gap
        assert run.value == pytest.approx(best, abs=TOL * report.scale + doubt)
    if run.violation <= 1e-12:
        assert run.value <= best + doubt


@pytest.mark.parametrize("algorithm", NAMES)
@pytest.mark.parametrize("source", [*bundled.names(), *range(9)])
def test_a_pair_is_certified_or_refused_or_honestly_short(source, algorithm):
    model, best, doubt = solved(source)
    if reason := model.algorithms()[algorithm]:
        assert reason.startswith(f"{algorithm} ")
        with pytest.raises(nm.NummodelError, match=re.escape(reason)):
            model.solve(algorithm)
    else:
        check(model, model.solve(algorithm, max_rounds=ROUNDS), best, doubt)


@pytest.mark.parametrize("algorithm", NAMES)
def test_each_algorithm_is_certified_somewhere_at_its_defaults(algorithm):
    model, best, doubt = solved(HOMES.get(algorithm, "rate-control"))
    tol = 1e-2 if "mirror" in algorithm or algorithm == "dual-consensus" else TOL
    run = model.solve(algorithm, tol=tol)
    assert run.status == ("pareto" if algorithm == "exchange" else "optimal")
    assert nm.verify(model, run, tol=tol).verdict == run.status
    assert run.status == "pareto" or abs(run.value - best) <= tol * run.scale + doubt


@pytest.mark.parametrize("algorithm", ["auto", "admm", "admm-reversed", "cutting-plane", "newton"])
@pytest.mark.parametrize(
    ("name", "optimum"),
    [("counterexample-admm-rate", [0]), ("counterexample-satiated-hub", [0, 1, -1])],
)
def test_status_and_verdict_agree_where_the_marginal_worth_vanishes(name, optimum, algorithm):
    model, best, doubt = solved(name)
    run = model.solve(algorithm, max_rounds=20_000)
    assert run.status == "optimal"
    check(model, run, best, doubt)
    np.testing.assert_allclose(run["x"], optimum, atol=2e-3)
