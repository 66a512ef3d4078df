"""A run on shards against the same run in one process, and against known optima."""

from functools import wraps

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.engines import choice
from nummodel.runtime.exact_sums import run_sums
from nummodel.runtime.faults import FaultInjector
from nummodel.runtime.worker import Worker
from nummodel.subproblems.solver import BlockSolver
from tests import models
from tests.benchmarks import workloads

UNSPREADABLE = ("exchange", "mirror-descent", "adaptive-mirror-descent")
UNSPREADABLE += ("tracking-admm", "dual-consensus", "gradient-tracking")


def assert_alike(ours, theirs):
    assert (ours.status, ours.algorithm) == (theirs.status, theirs.algorithm)
    assert (ours.rounds, ours.messages) == (theirs.rounds, theirs.messages)
    for name in theirs.values:
        assert ours[name] == approx(theirs[name], rel=1e-6, abs=1e-7)
    for name in ("value", "bound", "gap", "violation"):
        expected = approx(getattr(theirs.trace, name), rel=1e-5, abs=1e-7)
        assert getattr(ours.trace, name) == expected


def pooled():
    """No shared constraint, so that the pricing methods apply."""
    model = nm.Model()
    tenants = model.agents("tenants", 5)
    x = tenants.variable("x", lower=0, upper=4)
    tenants.utility(cp.multiply(np.arange(1, 6), cp.log(0.1 + x)))
    model.cost(0.05 * cp.square(cp.sum(x)) + 0.5 * cp.sum_squares(x))
    return model


@pytest.mark.parametrize("name", [name for name in ALGORITHMS if name not in UNSPREADABLE])
def test_every_method_takes_the_local_path(name, shards):
    model = next(m for m in (models.line(), pooled()) if m.algorithms()[name] is None)
    ours = model.solve(name, engine=shards(2))
    assert ours.status == "optimal"
    assert_alike(ours, model.solve(name))
    assert ours.value == approx(models.independent_value(model), abs=1e-4 * ours.scale)


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("load-balancing-batch", "newton"),  # two families, and a linear cost
        ("consensus-fit", "admm"),  # copies of a common variable
        ("backbone-max-min", "admm"),  # a variable of the provider's own
        ("reservation-budget", "auto"),  # a norm in a shared row
        ("energy-dispatch", "cutting-plane"),  # equalities, and a path that rounding would change
    ],
)
def test_structures(spec, name, shards):
    model = nm.load(spec)
    assert_alike(model.solve(name, engine=shards(3)), model.solve(name, max_rounds=20_000))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 9])
def test_random_models(seed, shards):
    model = models.random_model(seed)
    ours, theirs = model.solve("admm", engine=shards(3)), model.solve("admm")
    assert ours.status == "optimal" and abs(ours.rounds - theirs.rounds) <= 1
    assert ours.value == approx(models.independent_value(model), abs=2e-4 * ours.scale)


def test_a_scale_that_vanishes_falls_back_alike(shards):
    model = nm.Model()
    agents = model.agents("agents", 4)
    x = agents.variable("x")
    agents.utility(-cp.square(x - np.arange(4)))
    model.require(cp.sum(x) <= 100)
    assert_alike(model.solve("admm", engine=shards(2)), model.solve("admm"))


def test_more_workers_than_agents(shards):
    found = models.line((1, 1)).solve(engine=shards(7), tol=1e-7)
    assert sum(host.kept is not None for host in shards.engine.hosts) == 3
    assert found["rate"] == approx(models.line_optimum(1, 1)[0], abs=1e-3)


def test_a_start_a_record_and_the_theorem_checks(shards):
    model = models.line()
    start = model.solve("admm", tol=1e-2)
    ours = model.solve("admm", engine=shards(2), start=start, record=True, rho=1.0)
    assert_alike(ours, model.solve("admm", start=start, record=True, rho=1.0))
    report = nm.verify(model, ours)
    assert report.passed and len(report.lines) == ours.rounds
    assert "held" in {check.status for check in report.checks}


@pytest.mark.parametrize("size", [2, 5])
def test_faults_do_not_depend_on_the_sharding(size, shards):
    model = nm.load("load-balancing")
    network = nm.Network(drop=np.linspace(0, 0.3, 30), delay=2, active=0.8)
    settings = {"network": network, "seed": 7, "max_rounds": 40}
    ours = model.solve("admm", engine=shards(size), **settings)
    assert_alike(ours, model.solve("admm", **settings))


def test_a_shards_luck_is_its_part_of_everyones():
    everyones = np.random.default_rng([3, 5]).random((3, 10))
    ours = FaultInjector(nm.Network(0.5), 10, 3, range(4, 9))._draws(5)
    assert np.array_equal(list(ours), everyones[:, 4:9])


def test_a_round_is_one_exchange_of_prices_and_sums(shards):
    model = nm.load("load-balancing", {"users": 3000})
    found = model.solve("admm", engine=shards(2), max_rounds=30)
    steps = [calls for calls, _ in shards.engine.traffic if "step" in calls]
    assert len(steps) == found.rounds == 30
    # 1,500 users' rows would take 72,000 bytes.
    last_step = max(i for i, (calls, _) in enumerate(shards.engine.traffic) if "step" in calls)
    assert max(size for _, size in shards.engine.traffic[: last_step + 1]) < 4000


def test_wrong_responses_are_not_certified(shards, monkeypatch):
    """The price then clears the wrong demand, and the sums alone must refuse to stop on it."""
    solve = BlockSolver.solve
    monkeypatch.setattr(BlockSolver, "solve", lambda self, cost, *a: solve(self, 0.7 * cost, *a))
    model = pooled()
    found = model.solve("pricing", engine=shards(2), max_rounds=60)
    assert (found.status, found.rounds) == ("limit", 60)
    assert (found.trace.bound >= models.independent_value(model) - 1e-6).all()


def test_auto_switches_methods_on_shards(shards, monkeypatch):
    from nummodel.runtime import auto, source

    monkeypatch.setattr(source, "automatic_order", lambda *_: iter(["admm", "newton"]))
    monkeypatch.setattr(auto.StallDetector, "__call__", lambda self, round, error: round == 30)
    model = nm.load("load-balancing")
    ours = model.solve(engine=shards(2))
    assert "Switched from admm to newton" in ours.message
    assert_alike(ours, model.solve(max_rounds=20_000))


def test_an_infeasible_model_is_named(shards):
    model = nm.load("load-balancing", {"capacity": [1.0] * 6})
    found = model.solve(engine=shards(2))
    assert found.status == "infeasible" and "sites" in found.message


@pytest.mark.parametrize("name", ["admm", "newton", "ellipsoid", "dual-decomposition"])
@pytest.mark.parametrize(("before", "after"), [(2, 3), (3, None), (None, 2)])
def test_a_checkpoint_resumes_under_any_sharding(name, before, after, shards, tmp_path):
    model, path, rounds = nm.load("rate-control-dense", {"links": 3}), tmp_path / "run.ck", []
    settings = {"network": nm.Network(0.1, 1)} if name == "dual-decomposition" else {}

    def solve(size, callback):
        engine = shards(size) if size else "local"
        return model.solve(name, engine=engine, checkpoint=path, callback=callback, **settings)

    assert solve(before, lambda now: now.round == 4).status == "stopped"
    resumed, straight = (
        solve(after, lambda now: rounds.append(now.round)),
        model.solve(name, **settings),
    )
    assert rounds[0] == 5 and resumed.status == "optimal"
    assert abs(resumed.rounds - straight.rounds) <= 1
    assert resumed["rate"] == approx(straight["rate"], rel=1e-3)


def test_an_error_in_a_shard_is_raised(shards, monkeypatch):
    monkeypatch.setattr(Worker, "step", wraps(Worker.step)(lambda *_: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        models.line().solve(engine=shards(2))


@pytest.mark.parametrize("name", UNSPREADABLE)
def test_methods_without_a_round_of_sums_are_refused(name, shards):
    with pytest.raises(nm.NummodelError, match=f"{name} cannot be spread over workers: its"):
        models.line().solve(name, engine=shards(2))


@pytest.mark.parametrize("engine", ["mpi", "dask"])
def test_a_missing_extra_says_what_to_install(engine, monkeypatch):
    monkeypatch.setattr(choice, "find_spec", lambda name: None)
    with pytest.raises(nm.NummodelError, match=rf"install nummodel\[{engine}\]"):
        models.line().solve(engine=engine)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"engine": "desk"}, "did you mean 'dask'"),
        ({"engine": 4}, "a name or a Dask Client"),
        ({"network": nm.Network(asynchronous=True)}, "needs the dask engine"),
    ],
)
def test_bad_engines(settings, words):
    with pytest.raises(nm.NummodelError, match=words):
        models.line().solve(**settings)


def test_exact_sums_do_not_depend_on_the_cut():
    from math import fsum

    rng = np.random.default_rng(0)
    terms = rng.normal(size=999) * 10 ** rng.uniform(-6, 6, 999)
    for cut in (1, 400, 998):
        one, other = (run_sums(part, np.array([0, len(part)])) for part in np.split(terms, [cut]))
        assert (one + other).value[0] == fsum(terms)


@pytest.mark.parametrize("seed", [0, 1], ids=["a good start", "a start that is given up"])
def test_newton_starts_warm_and_resumes_on_shards(seed, shards, tmp_path):
    start = nm.from_cvxpy(workloads.geo(200, seed)).solve("newton")
    model, path = nm.from_cvxpy(workloads.geo(200)), tmp_path / "run"
    settings = {"start": start, "tol": 1e-6}
    model.solve("newton", engine=shards(2), max_rounds=3, checkpoint=path, **settings)
    resumed = model.solve("newton", engine=shards(3), checkpoint=path, **settings)
    assert_alike(resumed, model.solve("newton", **settings))
