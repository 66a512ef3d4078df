"""On random models, the reference, the bound and the general algorithms agree with CVXPY."""

import warnings

import numpy as np
import pytest

from tests.models import independent_value, random_model

GENERAL = ("auto", "admm", "newton")


@pytest.mark.parametrize("seed", range(30))
def test_all_agree_in_any_units(seed):
    with warnings.catch_warnings(action="ignore"):
        expected = independent_value(random_model(seed))
    unit, money = 10.0 ** np.random.default_rng(seed).integers(-6, 10, 2)
    model = random_model(seed, unit, money)
    reference, refusals = model.reference(), model.algorithms()
    assert reference.status == "optimal"
    noise = 1e-6 * (reference.scale + money)
    assert reference.value == pytest.approx(expected * money, abs=noise)
    for name in (name for name in GENERAL if refusals[name] is None):
        run = model.solve(name)
        assert run.status == "optimal", (name, run.message)
        assert run.bound >= expected * money - noise
        assert run.value == pytest.approx(expected * money, abs=2e-4 * reference.scale + noise)


def test_a_trace_keeps_no_iterates_unless_asked():
    model = random_model(0)
    plain, recorded = model.solve("admm"), model.solve("admm", record=True)
    assert (len(plain.trace.iterates), len(plain.trace.prices)) == (0, 0)
    assert len(recorded.trace.iterates) == recorded.rounds == plain.rounds
