"""Infeasibility is found before the rounds where one agent proves it, and else early in them."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from tests.benchmarks import assorted, awkward


@pytest.mark.parametrize("algorithm", ["auto", "admm", "newton"])
def test_one_jobs_own_rows(algorithm):
    problem = awkward.one_job_cannot(5000)
    x = problem.variables()[0]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(cp.sum(x, axis=1)))), problem.constraints)
    result = nm.from_cvxpy(problem).solve(algorithm)
    assert (result.status, result.rounds) == ("infeasible", 0)
    assert result.message.startswith("c0[0], c1[0] cannot hold")


def test_one_agents_own_curved_row():
    """A simplex of four entries has no point nearer the origin than a half."""
    model = nm.Model()
    family = model.agents("accounts", 200)
    w = family.variable("w", 4, lower=0)
    family.utility(w @ np.arange(4.0))
    family.require(cp.sum(w, axis=1) == 1)
    family.require(cp.norm(w, axis=1) <= np.where(np.arange(200) == 77, 0.48, 0.6))
    model.require(cp.sum(w, axis=0) <= 60)
    result = model.solve("admm")
    assert (result.status, result.rounds) == ("infeasible", 0)
    assert "[77]" in result.message


@pytest.mark.parametrize(("algorithm", "most"), [("newton", 10), ("admm", 100)])
@pytest.mark.parametrize("users", [30, 5000])
def test_prices_that_grow_into_a_ray_end_the_run(algorithm, most, users):
    result = nm.from_cvxpy(assorted.build(assorted.overbooked, users)).solve(algorithm)
    assert result.status == "infeasible"
    assert 0 < result.rounds <= most


def test_the_ray_is_seen_on_shards(shards):
    model = nm.from_cvxpy(assorted.build(assorted.overbooked, 30))
    result = model.solve("admm", engine=shards(2))
    assert result.status == "infeasible"
    assert result.rounds <= 100
