"""Problems from many fields, in odd units, against CVXPY's solve of the same in plain ones."""

import warnings
from functools import cache

import numpy as np
import pytest

import nummodel as nm
from tests.api.importing.fields import FIELDS

UNITS = {
    "plain": (1.0, 1.0, 1.0, 1e6),
    "tiny": (1e-9, 1e3, 1e6, 1e9),
    "huge": (1e12, 1e-6, 1e-9, 1e20),
    "open": (1e3, 1e9, 1.0, np.inf),
}
# ADMM alone is slow where a penalty is paid, or a flow's size is known only through its paths.
SLOW = {"dispatch_in_a_shortage", "multicommodity_flow"}


def variables(problem):
    return sorted(problem.variables(), key=lambda variable: variable.id)


@cache
def truth(name):
    """The problem in plain units, its optimal value, and its duals."""
    problem, _ = FIELDS[name]()
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-11)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value = problem.solve(solver="CLARABEL", canon_backend="SCIPY", **tight)
    return problem, value, [constraint.dual_value for constraint in problem.constraints]


def assert_solved(name, problem, result, units, tol):
    """The values written back, brought to plain units, are feasible and as good as CVXPY's."""
    assert result.status == "optimal", result.message
    plain, best, _ = truth(name)
    for ours, theirs in zip(variables(problem), variables(plain), strict=True):
        theirs.save_value(ours.value / {"v": units[1], "n": 1.0}.get(ours.name(), units[0]))
    assert plain.objective.value == pytest.approx(best, rel=tol, abs=tol)
    assert all(np.max(constraint.violation()) <= 2 * tol for constraint in plain.constraints)
    assert result.value == pytest.approx(problem.objective.value, rel=1e-9)


@pytest.mark.parametrize("name", FIELDS)
def test_the_natural_agents_are_found_in_any_units(name):
    for units in UNITS.values():
        problem, agents = FIELDS[name](*units)
        natural = np.concatenate([agents[variable].ravel() for variable in variables(problem)])
        compiled = nm.from_cvxpy(problem)._compiled()
        pairs = set(zip(natural, compiled.owner, strict=True))
        assert compiled.agent_count == len(set(natural)) == len(pairs)


@pytest.mark.parametrize("units", ["tiny", "huge"])
@pytest.mark.parametrize("name", FIELDS)
def test_the_reference_agrees(name, units):
    problem, _ = FIELDS[name](*UNITS[units])
    assert_solved(name, problem, nm.from_cvxpy(problem).reference(), UNITS[units], 1e-6)


@pytest.mark.parametrize(
    ("name", "algorithm", "units"),
    [(name, "auto", "open") for name in FIELDS]
    + [(name, "admm", "huge") for name in FIELDS if name not in SLOW],
)
def test_a_decomposed_solve_agrees(name, algorithm, units):
    problem, _ = FIELDS[name](*UNITS[units])
    assert_solved(name, problem, nm.from_cvxpy(problem).solve(algorithm), UNITS[units], 1e-3)


# In these, the duals are unique only up to a shift, or some bounds coincide.
LOOSE_DUALS = {"assignment", "vehicle_charging", "network_flow", "multicommodity_flow"}


@pytest.mark.parametrize("name", [name for name in FIELDS if name not in LOOSE_DUALS])
def test_duals_follow_cvxpy(name):
    problem, _ = FIELDS[name]()
    nm.from_cvxpy(problem).reference()
    for constraint, expected in zip(problem.constraints, truth(name)[2], strict=True):
        ours = constraint.dual_value
        pairs = zip(ours, expected, strict=True) if isinstance(ours, list) else [(ours, expected)]
        for found, wanted in pairs:
            assert np.shape(found) == np.shape(wanted)
            assert found == pytest.approx(wanted, rel=1e-3, abs=1e-4)
