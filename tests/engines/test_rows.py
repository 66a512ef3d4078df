"""Specs of which each shard reads only its own rows."""

import csv
import json
from functools import wraps

import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.report import parts, saving
from nummodel.runtime.rows.remote import scattered_part
from nummodel.runtime.rows.worker import ShardBuilder
from nummodel.spec.rows import arrays, scope
from nummodel.spec.schema import FileData

AGENTS = 400
SPEC = """
format = 1
[data]
weight = {{ file = "weight.npy" }}
use = {{ file = "tables.npz", column = "use" }}
routes = {{ file = "tables.npz" }}
site = {{ file = "site.npy" }}
toll = [0.1, 0.2, 0.3]
noise = {{ random = "uniform", size = "rows(weight)" }}
[agents.flows]
count = "len(weight)"
variables.x = {{ size = 3, lower = 0, upper = "10 * weight" }}
variables.y = {{ lower = 0 }}
utility = ["{utility}", "weight * log(y)"]
[shared]
cost = "{cost}"
constraints.sites = "{sites}"
constraints.links = "routes @ y <= [30, 40, 50, 60]"
"""
FORMULAS = {
    "utility": "weight * log(sum(use * x, axis=1))",
    "cost": "toll @ sum(x, axis=0)",
    "sites": "sum(x, axis=0) <= 0.1 * sum(weight)",
}


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.setattr(scope, "FEWEST_AGENTS", AGENTS)
    rng = np.random.default_rng(1)
    np.save(tmp_path / "weight.npy", rng.uniform(0.5, 2, AGENTS).astype(np.float32))
    np.save(tmp_path / "site.npy", rng.integers(0, 3, AGENTS))
    routes = rng.random((4, AGENTS)) < 0.4
    routes[0], routes[3] = True, False  # the last link carries nothing
    use = np.asfortranarray(rng.uniform(0.5, 1.5, (AGENTS, 3)))
    np.savez_compressed(tmp_path / "tables.npz", use=use, routes=routes)

    def write(**changes):
        (tmp_path / "spec.toml").write_text(SPEC.format(**FORMULAS | changes))
        return tmp_path / "spec.toml"

    return write


def assert_same_answer(ours, theirs):
    assert ours.status == theirs.status == "optimal"
    assert ours.algorithm == theirs.algorithm and abs(ours.rounds - theirs.rounds) <= 1
    assert ours.value == approx(theirs.value, abs=1e-4 * theirs.scale)
    assert list(ours.prices) == list(theirs.prices)
    for name in theirs.prices:
        assert ours.prices[name] == approx(theirs.prices[name], rel=1e-2, abs=1e-2)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"utility": "7 + weight @ log(sum(x, axis=1)) - 2 * mean(square(x)) - sum(x + 1)"},
        {"utility": "log(1 + x[:, 0] + x[:, 1]) - toll[site] * x[:, 2] + noise * sqrt(x[:, 2])"},
        {"utility": "linspace(1, 2, flows) * log(sum(x, axis=1)) / max(weight) + min(weight)"},
        {"cost": "5 + sum_squares(sum(x - use, axis=0)) / flows + 0.1 * sum(y)"},
        {"sites": "ones(flows) @ x == [50, 60, 70]"},
        {"sites": "mean(use * x, axis=0) <= 0.2", "cost": "square(sum(x)) / 1000"},
    ],
)
def test_sums_over_agents_are_read_in_rows(changes, spec, shards):
    model = nm.load(spec(**changes))
    ours = model.solve(engine=shards(3))
    assert ours.message == "certified to 0.0001." and "_declared" not in vars(model)
    assert shards.engine.hosts[1].kept.rows == range(133, 266)
    assert_same_answer(ours, model.solve(max_rounds=20_000))
    assert nm.verify(model, {"x": ours["x"], "y": ours["y"]}, tol=2e-4).passed


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"cost": "0.01 * sum(square(x))"}, "the shared sum `sum(square(x))` is not linear"),
        ({"cost": "norm(y)"}, "`norm(y)` is no sum over the agents"),
        ({"sites": "x <= 1"}, "reads agents one by one"),
        ({"sites": "sum(x[:100]) <= 5"}, "`x[:100]` is no sum over the agents"),
        ({"sites": "sum(x) <= median(weight) * 100"}, "`median(weight)` is no sum"),
        ({"utility": "cumsum(weight) / 400 * log(sum(x, axis=1))"}, "does not go row by row"),
        ({"utility": "weight[site] * log(sum(x, axis=1))"}, "does not go row by row"),
    ],
)
def test_other_formulas_are_read_whole(changes, reason, spec, shards):
    ours = nm.load(spec(**changes)).solve(engine=shards(2), max_rounds=3, time_limit=0)
    assert "The spec was read whole, as" in ours.message and reason in ours.message
    assert ours.value == approx(nm.load(spec(**changes)).solve(max_rounds=3, time_limit=0).value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        # Each of these would pass on a shard's 200 rows alone.
        ({"utility": "ones(200) * log(sum(x, axis=1))"}, "200"),
        ({"utility": "log(((arange(flows) % 200 == 0) * 1) @ y)"}, "only one agent's own"),
    ],
)
def test_what_the_whole_spec_refuses_is_refused(changes, words, spec, shards):
    with pytest.raises(nm.NummodelError, match=words):
        nm.load(spec(**changes)).solve(engine=shards(2))


def test_a_fault_in_the_data_is_named_by_its_own_row(spec, shards, tmp_path):
    path = spec()
    np.save(tmp_path / "weight.npy", np.where(np.arange(AGENTS) == 333, np.nan, 1.0))
    with pytest.raises(nm.NummodelError, match=r"weight.npy: it holds NaN at \[333\]"):
        nm.load(path).solve(engine=shards(2))


def test_a_run_cut_short_names_what_it_violates(spec, shards):
    path = spec(sites="ones(flows) @ x == [50, 60, 70]")
    ours = nm.load(path).solve("admm", engine=shards(2), max_rounds=2)
    theirs = nm.load(path).solve("admm", max_rounds=2)
    assert ours.status == "limit" and "links[0] is violated by" in ours.message
    assert ours.message.partition(", or ")[2] == theirs.message.partition(", or ")[2]


@pytest.mark.parametrize("fault", ["utility", "sum"])
def test_the_audit_catches_a_fault_of_the_compiler(fault, spec, shards, monkeypatch):
    couple = ShardBuilder.couple

    @wraps(couple)
    def faulty(shard, of_sums, posted):
        if shard._rows.start and fault == "sum":
            shard._matrix.data *= 0.9
        reply = couple(shard, of_sums, posted)
        if shard._rows.start and fault == "utility":
            shard._ranges._alone.private.cost[:] *= 1.1
        return reply

    monkeypatch.setattr(ShardBuilder, "couple", faulty)
    found = nm.load(spec()).solve("newton", engine=shards(2))
    assert found.trace.gap[-1] < 1e-3 and found.status == "stopped"


def test_no_file_is_read_whole_and_nothing_is_gathered_unasked(spec, shards, monkeypatch):
    from nummodel.spec import tables

    monkeypatch.setattr(tables, "read_array", None)
    found = nm.load(spec()).solve(engine=shards(4))
    assert "on the workers" in repr(found.values) and "x" in list(found.values)
    assert max(size for _, size in shards.engine.traffic) < 8 * AGENTS * 2
    assert found["x"].shape == (AGENTS, 3) and shards.engine.traffic[-1][0] == ["part"]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dimension", [0, 1])
def test_parts_of_a_file(order, dimension, tmp_path):
    whole = np.arange(35, dtype=">i4").reshape((5, 7)).copy(order)
    np.save(tmp_path / "a.npy", whole)
    stored = arrays.stored_array(tmp_path, FileData(file="a.npy"), "a")
    assert np.array_equal(stored.part(dimension, range(1, 4)), whole.take([1, 2, 3], dimension))


def test_a_file_that_is_cut_short(spec, shards, tmp_path):
    path = spec()
    (tmp_path / "site.npy").write_bytes((tmp_path / "site.npy").read_bytes()[:-100])
    with pytest.raises(nm.NummodelError, match=r"site\.npy: not a readable NumPy file"):
        nm.load(path).solve(engine=shards(2))


@pytest.mark.parametrize("cost", [FORMULAS["cost"], "0.1 * sum(x) + 0.2 * sum(y)"])
def test_the_parts_make_the_file_of_one_process(cost, spec, shards, tmp_path):
    found = nm.load(spec(cost=cost)).solve(engine=shards(3))
    for ending in ("csv", "json", "npz"):
        parts.save(found, scattered_part(found), tmp_path / f"parts.{ending}")
    assert not any("part" in calls for calls, _ in shards.engine.traffic)
    assert not list(tmp_path.glob(".*"))

    def rows(name):
        return list(csv.reader((tmp_path / name).read_text().splitlines()))

    saving.save(found, tmp_path / "whole.csv")
    saving.save(found, tmp_path / "whole.json")
    assert rows("parts.csv") == rows("whole.csv")
    records = [json.loads((tmp_path / f"{name}.json").read_text()) for name in ("parts", "whole")]
    assert records[0] == records[1]
    with np.load(tmp_path / "parts.npz") as archive:
        assert np.array_equal(archive["x"], found["x"])
        assert np.array_equal(archive["price:cost"], found.prices["cost"])
        assert np.array_equal(archive["price:links"], found.prices["links"])


def test_a_checkpoint_knows_its_data_under_any_cut(spec, shards, tmp_path):
    path, rounds, settings = spec(), [], {"checkpoint": tmp_path / "run.ck"}
    assert nm.load(path).solve(engine=shards(3), max_rounds=4, **settings).status == "limit"
    resumed = nm.load(path).solve(
        engine=shards(2), callback=lambda p: rounds.append(p.round), **settings
    )
    assert rounds[0] == 5
    assert_same_answer(resumed, nm.load(path).solve(max_rounds=20_000))
    weight = np.load(tmp_path / "weight.npy")
    np.save(tmp_path / "weight.npy", weight[np.r_[0:398, 399, 398]])
    with pytest.raises(nm.NummodelError, match="differs in its model"):
        nm.load(path).solve(engine=shards(2), **settings)


@pytest.mark.parametrize("name", ["newton", "admm"])
def test_a_checkpoint_passes_between_rows_and_one_process(name, spec, shards, tmp_path):
    path, rounds = spec(), []
    settings = {"checkpoint": tmp_path / "run.ck", "callback": lambda now: rounds.append(now.round)}
    nm.load(path).solve(name, max_rounds=3, **settings)
    assert (
        "whole" not in nm.load(path).solve(name, engine=shards(2), max_rounds=6, **settings).message
    )
    resumed = nm.load(path).solve(name, **settings)
    assert rounds == list(range(1, resumed.rounds + 1))
    assert resumed["x"] == approx(nm.load(path).solve(name)["x"], abs=1e-2)
    model = nm.load(path)
    model.cost(1.0)
    with pytest.raises(nm.NummodelError, match="differs in its model"):
        model.solve(name, **settings)


def test_a_model_that_was_added_to_is_not_read_again(spec, shards):
    model = nm.load(spec())
    (y,) = [each for each in model.to_cvxpy().variables() if each.name() == "y"]
    model.require(y[0] <= 1e-3, name="first")
    assert model.solve(engine=shards(2))["y"][0] == approx(1e-3, rel=0.05)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("admm", {"network": nm.Network(drop=0.2, delay=1), "seed": 3}),
        ("linearized-admm", {"sigma": 0.01}),
        ("dual-decomposition", {}),
    ],
)
def test_other_methods_and_faults_take_the_same_path(name, settings, spec, shards):
    ours = nm.load(spec()).solve(name, engine=shards(3), max_rounds=8, **settings)
    theirs = nm.load(spec()).solve(name, max_rounds=8, **settings)
    assert "whole" not in ours.message and ours.messages == theirs.messages
    assert ours.trace.value == approx(theirs.trace.value, rel=1e-6)


def test_a_method_that_does_not_apply_is_refused_by_the_shards(spec, shards):
    with pytest.raises(nm.NummodelError, match="accelerated-dual needs a utility and bounds"):
        nm.load(spec()).solve("accelerated-dual", engine=shards(2))
