"""A run that is saved, restored and continued equals the uninterrupted one, in any later release.

`python -m tests.runtime.test_resuming` freezes a sample for each case that has none in the present
format. A sample that is there is never written again.
"""

import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.penalty import Penalty
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.files import archive
from nummodel.runtime import checkpoint, snapshot
from tests import models

STORED = Path(__file__).parents[1] / "stored"
LOSSY = nm.Network(drop=0.2, delay=2)
ON_A_RING = {"graph": "ring", "network": nm.Network(drop=0.25, active=0.75)}


# Their data are exact in binary, so a sample's fingerprint is the same on every machine.
def coupled():
    model = nm.Model()
    users = model.agents("users", 3)
    x = users.variable("x", lower=0, upper=2)
    users.utility(cp.multiply(np.array([2, 2.5, 3]), cp.log1p(x)))
    model.cost(cp.sum_squares(x) / 4 + cp.square(cp.sum(x)) / 4 + cp.square(x[0] + x[1]))
    return model


def linear():
    model = nm.Model()
    users = model.agents("users", 3)
    x = users.variable("x", lower=0, upper=1)
    users.utility(cp.multiply(np.array([1, 1.25, 1.5]), x))
    model.cost(cp.sum_squares(x) + cp.square(cp.sum(x)) / 4)
    return model


def goods():
    model = nm.Model()
    users = model.agents("users", 4)
    x = users.variable("x", 2, lower=0)
    tastes = np.array([[1, 4], [3, 1], [2, 2], [1, 8]])
    users.utility(cp.sum(cp.multiply(tastes, cp.log1p(x)), axis=1))
    model.require(cp.sum(x, axis=0) == [4, 6], name="goods")
    return model


def common():
    model = nm.Model()
    theta = model.variable("theta", lower=0, upper=4)
    model.agents("sites", 3).utility(cp.log1p(theta * np.array([1, 2, 4])) - theta * np.ones(3) / 2)
    return model


def worst_off():
    model = nm.Model()
    jobs = model.agents("jobs", 4)
    x = jobs.variable("x", 2, lower=0)
    jobs.require(cp.norm(x, axis=1) <= 2)
    model.cost(-cp.min(cp.sum(cp.multiply(np.array([[1, 4], [3, 1], [2, 2], [1, 8]]), x), axis=1)))
    model.require(cp.sum(x, axis=0) <= [4, 2], name="goods")
    return model


# By the name of its sample: the model, the algorithm, the round of the saving, further arguments.
CASES = {
    "admm": (models.line, "admm", 5, {"network": LOSSY}),
    "admm-reversed": (models.line, "admm-reversed", 5, {"rho": 1, "record": True}),
    "linearized-admm": (models.line, "linearized-admm", 5, {}),
    "consensus-admm": (common, "consensus-admm", 5, {}),
    "pricing": (coupled, "pricing", 5, {"network": LOSSY}),
    "bidding": (coupled, "bidding", 3, {}),
    "chaotic-pricing": (linear, "chaotic-pricing", 3, {"patience": 5}),
    "chaotic-cutting": (linear, "chaotic-pricing", 9, {"patience": 5}),
    "chaotic-inertia": (coupled, "chaotic-pricing", 6, {"patience": 3, "network": LOSSY}),
    "jacobi": (coupled, "jacobi", 4, {"order": "gauss-seidel"}),
    "gradient": (coupled, "gradient", 3, {}),
    "consistency-pricing": (coupled, "consistency-pricing", 12, {}),
    "dual-decomposition": (linear, "dual-decomposition", 12, {}),
    "cutting-plane": (models.line, "cutting-plane", 9, {"centre": "gravity"}),
    "consensus-pricing": (models.line, "consensus-pricing", 4, {}),
    "mirror-descent": (models.line, "mirror-descent", 15, {}),
    "adaptive-mirror-descent": (models.line, "adaptive-mirror-descent", 15, {"epsilon": 0.01}),
    "ellipsoid": (models.line, "ellipsoid", 7, {}),
    "exchange": (goods, "exchange", 3, {"graph": "ring", "record": True}),
    "newton": (goods, "newton", 3, {}),
    "accelerated-dual": (models.line, "accelerated-dual", 3, {}),
    "newton-bordered": (worst_off, "newton", 3, {}),
    "tracking-admm": (models.line, "tracking-admm", 5, ON_A_RING),
    "dual-consensus": (models.line, "dual-consensus", 5, ON_A_RING),
    "gradient-tracking": (common, "gradient-tracking", 5, ON_A_RING),
}
MORE = 14


def solve(case, rounds, path=None, **more):
    build, algorithm, _, options = CASES[case]
    options = options | more
    return build().solve(algorithm, max_rounds=rounds, tol=1e-9, checkpoint=path, **options)


def names_in(path):
    """Every attribute that a checkpoint holds, as a path from the algorithm."""

    def walk(saved, place):
        for name, value in saved.items():
            nested = isinstance(value, dict) and "object" in value
            yield from walk(value["object"], (*place, name)) if nested else [(*place, name)]

    with archive.open_archive(path, "checkpoint") as content:
        saved = content["common"]
        state = {("state", name) for name in content["tables"].get("state", {}).get("keyed", ())}
        return {*state, *walk(saved.get("run") or saved["provider"]["algorithm"], ())}


def test_every_algorithm_has_a_case_and_every_case_a_sample():
    assert {algorithm for _, algorithm, _, _ in CASES.values()} == set(ALGORITHMS)
    frozen = (STORED / f"format-{archive.FORMAT}").glob("*.checkpoint")
    assert {path.stem for path in frozen} == set(CASES)


@pytest.mark.parametrize("case", CASES)
def test_a_resumed_run_equals_the_uninterrupted_one(case, tmp_path, monkeypatch):
    at, path, left = CASES[case][2], tmp_path / "run", tmp_path / "left"
    monkeypatch.setattr(checkpoint, "_SHARE", np.inf)
    monkeypatch.setattr(checkpoint, "_LOSS", 0.0)

    def copy_what_a_kill_would_leave(progress):
        if progress.round == at + 1:
            shutil.copy(path, left)

    whole = solve(case, at + MORE, path, callback=copy_what_a_kill_would_leave)
    resumed = solve(case, at + MORE, left)
    counts = [(run.status, run.rounds, run.messages, run.numbers) for run in (resumed, whole)]
    assert counts[0] == counts[1]
    # The first rounds' own clock shows that they were not run again.
    assert (resumed.trace.seconds == whole.trace.seconds).sum() == at
    for column in ("value", "bound", "violation"):
        ours, theirs = getattr(resumed.trace, column), getattr(whole.trace, column)
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)
    for name in whole.values:
        np.testing.assert_allclose(resumed[name], whole[name], atol=1e-8)
    assert len(resumed.trace.iterates) == len(whole.trace.iterates)


@pytest.mark.parametrize(
    "sample",
    sorted(STORED.glob("*/*.checkpoint")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_frozen_checkpoint_still_resumes(sample, tmp_path):
    case, old, new = sample.stem, tmp_path / "old", tmp_path / "new"
    at = CASES[case][2]
    shutil.copy(sample, old)
    before = solve(case, at, old)
    resumed = solve(case, at + 4, old)
    assert before.rounds == at < resumed.rounds
    assert resumed.trace.seconds[0] == before.trace.seconds[0]
    best = models.independent_value(CASES[case][0]())
    assert resumed.bound >= best - 1e-6
    assert resumed.bound <= before.bound + 1e-9
    # An attribute that is first set in mid-run can be renamed without the restoring noticing.
    solve(case, at, new)
    then, now = names_in(sample), names_in(new)
    listed = {name for _, name in snapshot._OPTIONAL}
    assert {place for place in now - then if not listed & {*place}} == set(), "see STORED_AS"


def test_a_renamed_attribute_is_refused_until_its_stored_name_is_entered(monkeypatch, tmp_path):
    path = tmp_path / "run"
    solve("linearized-admm", 5, path)
    whole = solve("linearized-admm", 12)
    renamed = property(
        lambda self: self._calls, lambda self, value: vars(self).update(_calls=value)
    )
    monkeypatch.setattr(Penalty, "_round", renamed, raising=False)
    monkeypatch.setattr(
        Penalty, "__state__", [{"_round": "_calls"}.get(name, name) for name in Penalty.__state__]
    )
    monkeypatch.setattr(snapshot, "_declared", snapshot._declared.__wrapped__)
    with pytest.raises(nm.NummodelError, match=r"lacks Penalty\._calls"):
        solve("linearized-admm", 12, path)
    monkeypatch.setitem(snapshot.STORED_AS, Penalty, {"_calls": "_round"})
    np.testing.assert_allclose(solve("linearized-admm", 12, path).trace.value, whole.trace.value)


def test_the_theorem_checks_see_the_rounds_before_the_saving(tmp_path):
    for case, check in (("admm-reversed", "V falls by D"), ("exchange", "each trade gains")):
        build, algorithm, at, options = CASES[case]
        model = build()
        for rounds in (at, at + MORE):
            run = model.solve(algorithm, max_rounds=rounds, checkpoint=tmp_path / case, **options)
        checks = nm.verify(model, run).checks
        assert [each.status for each in checks if each.name.startswith(check)] == ["held"]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda path: models.line((1, 3)).solve("admm", checkpoint=path), "its model"),
        (lambda path: models.line(utility=cp.sqrt).solve("admm", checkpoint=path), "its model"),
        (lambda path: models.line().solve("newton", checkpoint=path), r"\(admm, not newton\)"),
        (lambda path: models.line().solve("admm", rho=2, checkpoint=path), "its options"),
        (lambda path: models.line().solve("admm", network=LOSSY, checkpoint=path), "its network"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_left(other, words, tmp_path):
    path = tmp_path / "run"
    models.line().solve("admm", max_rounds=2, checkpoint=path)
    content = path.read_bytes()
    with pytest.raises(nm.NummodelError, match=words):
        other(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("workers", [0, 3])
@pytest.mark.parametrize("case", ["admm", "newton", "accelerated-dual", "dual-decomposition"])
def test_what_released_workers_saved_resumes_under_any_sharding(case, workers, shards, tmp_path):
    shutil.copytree(STORED / "format-1" / "workers" / case, tmp_path / "saved")
    at, rounds = CASES[case][2], []
    resumed = solve(
        case,
        at + 3,
        tmp_path / "saved" / "run",
        engine=shards(workers) if workers else "local",
        callback=lambda progress: rounds.append(progress.round),
    )
    assert rounds == [at + 1, at + 2, at + 3]
    if case != "newton":  # whose rule for the barrier has changed since
        assert resumed.trace.value == pytest.approx(solve(case, at + 3).trace.value, rel=1e-6)
        return
    finished = solve(case, at + 10, tmp_path / "saved" / "run")
    assert finished.trace.value[: at + 3] == pytest.approx(resumed.trace.value, rel=1e-12)
    assert finished.value == pytest.approx(models.independent_value(CASES[case][0]()), rel=1e-4)


def test_a_checkpoint_of_the_first_compiler_keeps_its_running_sums_written_out(tmp_path):
    model = nm.Model("stores")
    stores = model.agents("stores", 6)
    x = stores.variable("x", 60, lower=0, upper=2)
    weights = 1 + np.arange(360).reshape(6, 60) % 7
    stores.utility(cp.sum(cp.multiply(weights, cp.log(1 + x)), axis=1))
    stores.require(cp.cumsum(x, axis=1) <= np.arange(1, 61)[None])
    model.require(cp.sum(x, axis=0) <= 5, "feeder")
    assert model._compiled().has_helpers
    path = shutil.copy(STORED / "format-1" / "running-sums-checkpoint.npz", tmp_path)
    runs = [model.solve("admm", max_rounds=rounds, checkpoint=path) for rounds in (3, 5, 7)]
    assert [run.rounds for run in runs] == [3, 5, 7]
    assert runs[0].value == pytest.approx(1011.0624, abs=1e-4)
    assert runs[2].trace.seconds[0] == runs[0].trace.seconds[0]


if __name__ == "__main__":
    for case, (_, _, at, _) in CASES.items():
        sample = STORED / f"format-{archive.FORMAT}" / f"{case}.checkpoint"
        if not sample.exists():
            sample.parent.mkdir(exist_ok=True)
            solve(case, at, sample)
