"""A result is data, and a model can be copied."""

import pickle
import subprocess
import sys
from copy import deepcopy

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.runtime.fingerprint import _stored_names


def two_variables():
    model = nm.Model()
    users = model.agents("users", 2000)
    a, b = users.variable("a", lower=0), users.variable("b", lower=0)
    users.utility(cp.log(a) + 3 * cp.log(b))
    model.require(cp.sum(a + b) <= 8000, "total")
    return model, a, b


@pytest.mark.parametrize("copied", [deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_model_and_its_result_are_copied(copied):
    model, a, b = two_variables()
    result = copied(model.solve("admm", tol=1e-6))
    assert result[a] == pytest.approx(1, rel=1e-2) and result[b] == pytest.approx(3, rel=1e-2)
    other = copied(model)
    other.cost(cp.sum(other.variable("extra", lower=1)))
    assert other.solve().value == pytest.approx(6000 * np.log(3) - 1, rel=1e-4)
    assert list(model.solve().values) == ["a", "b"]


def test_a_result_pickles_to_about_the_size_of_its_arrays():
    result = two_variables()[0].solve("admm")
    assert len(pickle.dumps(result)) < 2 * (2 * 2000 * 8)


def test_another_process_looks_variables_up_by_name_and_solves_a_copy():
    model, _, _ = two_variables()
    script = """
import pickle, sys, cvxpy as cp
model, result = pickle.load(sys.stdin.buffer)
print(round(result[cp.Variable(name="b")][0]), round(model.solve()["a"][0]))
"""
    sent = pickle.dumps((model, model.solve()))
    done = subprocess.run(
        [sys.executable, "-c", script], input=sent, capture_output=True, check=True
    )
    assert done.stdout.split() == [b"3", b"1"]


def test_a_solved_cvxpy_problem_is_copied():
    x = cp.Variable(2, name="x")
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [cp.sum(x) <= 2])
    problem.solve(solver="CLARABEL")
    assert deepcopy(nm.from_cvxpy(problem)).solve()["x"] == pytest.approx([1, 1], rel=1e-2)


def test_a_checkpoint_outlives_a_rename_in_cvxpy(tmp_path):
    model, a, _ = two_variables()
    model.solve("admm", max_rounds=2, checkpoint=tmp_path / "run")
    names = {kind: kind.__name__ for kind in (type(a + a), type(cp.sum(a)), cp.log)}
    try:
        for kind in names:
            kind.__name__ = "Renamed"
        _stored_names.cache_clear()
        assert model.solve("admm", max_rounds=4, checkpoint=tmp_path / "run").rounds == 4
    finally:
        for kind, name in names.items():
            kind.__name__ = name
