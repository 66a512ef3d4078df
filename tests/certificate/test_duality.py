"""Fenchel-Young for every function, and weak duality for any dual at all."""

import numpy as np
import pytest

import nummodel as nm
from nummodel.central.reference import solve_centrally
from nummodel.certificate.dual import DualBound
from nummodel.ir import functions as f
from nummodel.ir.program import Dual
from nummodel.repair.dual import repaired
from tests.certificate.planted import planted

RUNS = 50


def each(kind, parameter=None):
    return kind(RUNS, None, None if parameter is None else np.full(RUNS, float(parameter)))


def grouped(kind, length, parameter=None):
    parameter = (
        None if parameter is None else np.resize(np.asarray(parameter, float), RUNS * length)
    )
    return kind(RUNS, np.arange(RUNS + 1) * length, parameter)


FUNCTIONS = [
    *map(each, (f.NegLog, f.Exp, f.Square, f.NegEntropy)),
    *(each(f.Power, p) for p in (-3, -0.5, 0.3, 1.5, 4)),
    each(f.Huber, 0.7),
    *(grouped(kind, 3) for kind in (f.Max, f.LogSumExp)),
    *(grouped(f.Norm, 3, p) for p in (1.5, 2, 5)),
    *(grouped(f.NegPowerMean, 3, p) for p in (-2, 0.5)),
    grouped(f.NegGeoMean, 3, [0.2, 0.3, 0.5]),
    *(grouped(kind, 2) for kind in (f.RelativeEntropy, f.SquareOver)),
    grouped(f.LambdaMax, 9),
]


def test_every_function_is_listed():
    assert {type(function).__name__ for function in FUNCTIONS} == set(f.__all__) - {
        "Cones",
        "Function",
    }


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
def test_fenchel_young_holds_for_any_slope_and_is_tight_at_a_subgradient(function):
    rng, length = np.random.default_rng(0), function.runs[-1]

    def excess(u, guess):
        slope, conjugate = function.conjugate(guess)
        line = function.reduce(np.add, slope * u)
        return (function.value(u) + conjugate - line) / (1 + np.abs(line) + np.abs(conjugate))

    for spread in (0.1, 1, 5):
        u = spread * rng.normal(size=length)
        if (positive := function.positive()) is not None:
            u = np.where(positive, np.abs(u), u)
        with np.errstate(over="ignore", invalid="ignore"):
            for guess in (0 * u, *(size * rng.normal(size=length) for size in (0.01, 1, 10))):
                assert not (excess(u, guess) < -1e-13).any()
        assert excess(u, function.subgradient(u, function.value(u))) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_no_dual_gives_a_bound_above_a_feasible_value(seed):
    case, rng = planted(seed), np.random.default_rng(seed)
    model = nm.from_cvxpy(case.problem)
    compiled, right = (
        model._compiled(),
        solve_centrally(model._compiled()).certificate.dual_bound.dual,
    )
    program, ones, finite = compiled.central, np.ones(len(case.best)), 0
    for spread in np.geomspace(1e-9, 10, 12):
        noisy = [a + spread * rng.normal(size=len(a)) for a in (right.multipliers, *right.slopes)]
        # A small box around the planted point keeps every bound finite, and so worth checking.
        for box in (compiled.box, (case.best - rng.random(), case.best + rng.random())):
            bound = DualBound.of(program, box, Dual(noisy[0], noisy[1:]), case.best)
            for found in (bound, repaired(program, bound, case.best, ones, 10 * ones)):
                assert compiled.objective(found.value) <= case.optimum + 1e-12
                finite += np.isfinite(found.value)
    assert finite >= 24
