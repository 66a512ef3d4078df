"""Emitted folders, run where nummodel cannot be imported."""

import csv
import json
import subprocess
import sys
from inspect import getsource

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms import penalty
from tests.api.importing.fields import FIELDS
from tests.export.models import PAPERS, WEIGHT, market, model_for, odd_model
from tests.models import line

# One process runs every folder, since importing CVXPY takes longer than most of the runs.
DRIVER = """
import contextlib, io, json, runpy, sys

sys.modules.update(dict.fromkeys(["nummodel", "numba", "pandas", "pydantic", "typer"]))
said = {}
for folder in sys.argv[1:]:
    sys.path.insert(0, folder)
    for script in ("run.py", "reference.py"):
        sys.argv = [script]
        with contextlib.redirect_stdout(io.StringIO()) as output:
            runpy.run_path(f"{folder}/{script}", run_name="__main__")
        said.setdefault(folder, []).append(output.getvalue())
    sys.path.pop(0)
    for name, module in list(sys.modules.items()):
        if (getattr(module, "__file__", None) or "").startswith(folder):
            del sys.modules[name]
print(json.dumps(said))
"""
EVEN = {"x": np.ones((3, 2))}


def in_loops():
    rates = [cp.Variable(name=f"r{i}") for i in range(300)]
    utility = cp.sum(cp.hstack([(1 + i % 3) * cp.log(rate) for i, rate in enumerate(rates)]))
    return nm.from_cvxpy(cp.Problem(cp.Maximize(utility), [cp.sum(cp.hstack(rates)) <= 600]))


def imported_market():
    x = cp.Variable((3, 2), nonneg=True, name="x")
    goods = cp.sum(x, axis=0) == 3
    worth = cp.sum(cp.multiply(WEIGHT, cp.log1p(x))) + cp.sum(cp.log1p(cp.sum(x, axis=1)))
    return nm.from_cvxpy(cp.Problem(cp.Minimize(5 - worth), [goods]), shared=[goods])


def imported(name, *units):
    return nm.from_cvxpy(FIELDS[name](*units)[0])


# For each: its model, its algorithm and the other arguments of both `emit` and `solve`.
CASES = {name: (lambda name=name: model_for(name), name, {}) for name in PAPERS} | {
    "a fixed penalty and a start": (line, "admm", {"rho": 2.0, "start": {"rate": [0.1, 0.2, 0.3]}}),
    "a fixed sigma": (line, "linearized-admm", {"sigma": 1.0}),
    "cuts under capacities": (line, "cutting-plane", {}),
    "first prices": (line, "dual-decomposition", {"price": np.array([1.0, 2.0]), "step": 0.5}),
    "a listed graph": (market, "exchange", {"graph": [(0, 1), (1, 2)], "seed": 3}),
    "bit/s": (lambda: line((1e9, 2e9)), "admm", {}),
    "a spec with a posted cost": (lambda: nm.load("load-balancing", {"users": 8}), "admm", {}),
    "a common variable": (lambda: nm.load("consensus-fit", {"sites": 3}), "bidding", {}),
}
# These only have to arrive.
OTHERS = {
    "odd names": (odd_model, "admm", {}),
    "an imported market": (imported_market, "exchange", {}),
    "loops": (in_loops, "admm", {}),
    "no utility": (lambda: nm.load("backbone-max-min"), "admm", {}),
    "a vanishing gradient": (lambda: nm.load("counterexample-satiated-hub"), "admm", {}),
    "nothing shared": (lambda: nm.load("reservation-unpooled"), "admm", {}),
    "tiny units": (lambda: imported("dispatch_with_ramps", 1e-9, 1e3, 1e6, 1e9), "admm", {}),
    "no limit": (lambda: imported("water_filling", 1e3, 1e9, 1.0, np.inf), "admm", {}),
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    found = {}
    for name, (build, algorithm, settings) in (CASES | OTHERS).items():
        model = build()
        found[name] = model, model.compile(algorithm).emit(tmp_path_factory.mktemp("e"), **settings)
    folders = [str(folder) for _, folder in found.values()]
    done = subprocess.run([sys.executable, "-c", DRIVER, *folders], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    said = json.loads(done.stdout)
    return {name: (model, folder, *said[str(folder)]) for name, (model, folder) in found.items()}


@pytest.mark.parametrize("case", CASES | OTHERS)
def test_verify_accepts_the_iterates_and_the_reference_is_right(case, runs):
    model, folder, run, reference = runs[case]
    trades = (CASES | OTHERS)[case][1] == "exchange"
    report = nm.verify(model, folder / "iterates.csv", endowment=EVEN if trades else None)
    assert report.passed, (report.message, run)
    assert "out of rounds" not in run
    truth = model.reference()
    assert float(reference.split()[1]) == pytest.approx(truth.value, abs=1e-5 * truth.scale)


@pytest.mark.parametrize("case", CASES)
def test_the_iterates_are_those_of_the_built_in_algorithm(case, runs):
    model, folder, *_ = runs[case]
    _, algorithm, settings = CASES[case]
    # The last row may be an average, or scaled back.
    with (folder / "iterates.csv").open(encoding="utf-8", newline="") as stream:
        rows = np.array(list(csv.reader(stream))[1:-1][:8], dtype=float)
    assert len(rows)
    built_in = model.solve(
        algorithm, tol=1e-13, max_rounds=len(rows) + 1, record=True, force=True, **settings
    )
    for row, iterate in zip(rows, built_in.trace.iterates, strict=False):
        x = np.concatenate([np.ravel(array) for array in iterate.values()])
        assert row[1:] == pytest.approx(x, abs=5e-4 * np.abs(rows[:, 1:]).max())
    assert len(built_in.trace.iterates) >= len(rows)


def test_the_files_read_in_the_specs_names_and_hold_the_algorithms_own_source(tmp_path):
    folder = nm.load("two-links").compile("admm").emit(tmp_path / "new" / "folder")
    agents, provider = ((folder / name).read_text() for name in ("agents.py", "provider.py"))
    assert "utility = cp.sum(cp.multiply(weight, cp.log(rate)))" in agents
    assert "use = routes @ rate" in agents
    assert "capacity" not in agents
    assert "constraints = [y <= capacity]" in provider
    assert "weight" not in provider
    assert getsource(penalty.Penalty) in (folder / "method" / "penalty.py").read_text()


def test_emit_replaces_only_its_own_untouched_files(tmp_path):
    (tmp_path / "notes.py").write_text("mine")
    market().compile("admm").emit(tmp_path)
    market().compile("exchange").emit(tmp_path)
    assert not (tmp_path / "provider.py").exists()
    assert not (tmp_path / "method" / "sharing.py").exists()
    assert (tmp_path / "notes.py").read_text() == "mine"
    with (tmp_path / "agents.py").open("a") as stream:
        stream.write("# edited\n")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(nm.NummodelError, match=r"would replace or hide agents\.py"):
        line().compile("admm").emit(tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


@pytest.mark.parametrize("name", ["run.py", "data.py", "support", "method.py"])
def test_a_users_file_is_never_replaced(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(nm.NummodelError, match=name):
        line().compile("admm").emit(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_plan_emits_the_data_that_it_was_compiled_with(tmp_path):
    capacity = cp.Parameter(2, value=[1.5, 2.5], name="capacity")
    plan = line(capacity).compile("admm")
    capacity.value = [7.5, 8.5]
    data = (plan.emit(tmp_path) / "data.py").read_text()
    assert "[1.5, 2.5]" in data
    assert "7.5" not in data


@pytest.mark.parametrize(
    ("model", "algorithm", "settings", "message"),
    [
        (line(), "newton", {}, "newton cannot be emitted"),
        (line((-1, 1)), "admm", {}, "status is infeasible"),
        (line(), "admm", {"rh": 1}, "did you mean 'rho'"),
        (line(), "dual-decomposition", {"price": [1, 2, 3]}, "price needs one number, or 2"),
        (market(), "exchange", {"graph": [(0, 1)]}, "no path leads"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_written(
    model, algorithm, settings, message, tmp_path
):
    with pytest.raises(nm.NummodelError, match=message):
        model.compile(algorithm).emit(tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_a_file_from_the_first_release_is_still_known_as_emitted(tmp_path):
    stamp = "# Written by nummodel emit, which will not replace it once it is edited. Checksum "
    (tmp_path / "run.py").write_bytes(f"{stamp}3610a686\nhello".encode())
    line().compile("admm").emit(tmp_path)
    assert "Admm" in (tmp_path / "run.py").read_text()
