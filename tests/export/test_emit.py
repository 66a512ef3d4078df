"""Emitted folders, run where nummodel cannot be imported."""

import csv
import json
import re
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.export import folder as folders
from tests.api.importing.fields import FIELDS
from tests.export.models import PAPERS, WEIGHT, congested, consensus, market, model_for, odd_model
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
FILES = ["agents.py", "data.py", "provider.py", "reference.py", "run.py"]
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


def max_min():
    model = nm.Model("$title\n#end")
    least = model.variable("least")
    rate = model.agents("flows", 3).variable("rate", lower=0)
    model.require(rate >= least)
    model.require(rate[0] + 2 * rate[1] + rate[2] <= 4)
    model.cost(-least)
    return model


def imported(name, *units):
    return nm.from_cvxpy(FIELDS[name](*units)[0])


# For each: its model, its algorithm and the other arguments of `emit`.
CASES = {name: (lambda name=name: model_for(name), name, {}) for name in PAPERS} | {
    "a fixed penalty and a start": (line, "admm", {"rho": 2.0, "start": {"rate": [0.1, 0.2, 0.3]}}),
    "dual-consensus": (line, "dual-consensus", {"tol": 1e-2}),
    "a ring of sites": (lambda: nm.load("consensus-fit"), "gradient-tracking", {"graph": "ring"}),
    "a ring of flows": (line, "tracking-admm", {"graph": "ring"}),
    "satiated traders": (lambda: nm.load("quota-exchange-quadratic"), "exchange", {}),
    "centres of gravity": (line, "cutting-plane", {"centre": "gravity"}),
    "little patience": (congested, "chaotic-pricing", {"patience": 1}),
    "a variable of the provider's": (max_min, "admm", {}),
    "copies under admm": (lambda: nm.load("consensus-fit", {"sites": 3}), "admm", {}),
    "prices for bit/s": (lambda: line((1e9, 2e9)), "dual-decomposition", {}),
    "a fixed sigma": (line, "linearized-admm", {"sigma": 1.0}),
    "cuts under capacities": (line, "cutting-plane", {}),
    "first prices": (line, "dual-decomposition", {"price": np.array([1.0, 2.0]), "step": 0.5}),
    "a listed graph": (market, "exchange", {"graph": [(0, 1), (1, 2)], "seed": 3}),
    "bit/s": (lambda: line((1e9, 2e9)), "admm", {}),
    "a spec with a posted cost": (lambda: nm.load("load-balancing", {"users": 8}), "admm", {}),
    "a common variable": (lambda: nm.load("consensus-fit", {"sites": 3}), "bidding", {}),
    "odd names": (odd_model, "admm", {}),
    "an imported market": (imported_market, "exchange", {}),
    "loops": (in_loops, "admm", {}),
    "no utility": (lambda: nm.load("backbone-max-min"), "admm", {}),
    "a vanishing gradient": (lambda: nm.load("counterexample-satiated-hub"), "admm", {}),
    "nothing shared": (lambda: nm.load("reservation-unpooled"), "admm", {}),
    "tiny units": (lambda: imported("dispatch_with_ramps", 1e-9, 1e3, 1e6, 1e9), "admm", {}),
    "no limit": (lambda: imported("water_filling", 1e3, 1e9, 1.0, np.inf), "admm", {}),
}
# Each method at its paper's parameters, and with each of its options.
PRICE = np.array([1.0, 2.0])
PATH = [(0, 1), (1, 2)]
AS_PRINTED = [
    (line, "admm", {"rho": 2.0}),
    (line, "admm", {"rho": 1.0, "price": PRICE, "stop": 0.05}),
    (line, "admm", {"rho": 1.0, "stop_progress": 1e-3}),
    (congested, "admm", {"rho": 0.5}),
    (line, "admm-reversed", {"rho": 2.0}),
    (line, "linearized-admm", {"sigma": 1.0}),
    (line, "linearized-admm", {"sigma": 1.0, "r": 5.0}),
    (congested, "consensus-admm", {"rho": 2.0}),
    (congested, "pricing", {"gamma": 0.3}),
    (congested, "pricing", {"gamma": 0.3, "stop": 0.02, "quit": True}),
    (congested, "bidding", {"gamma": 0.3}),
    (congested, "bidding", {"gamma": 0.3, "price": 1.0, "stop": 0.02}),
    (congested, "chaotic-pricing", {"price": 1.0}),
    (congested, "jacobi", {}),
    (congested, "jacobi", {"order": "gauss-seidel", "stop": 0.02}),
    (congested, "gradient", {"step": 0.1}),
    (congested, "consistency-pricing", {"step": 0.2}),
    (line, "dual-decomposition", {"step": 0.5}),
    (line, "dual-decomposition", {"step": 0.5, "price": PRICE, "diminishing": True}),
    (line, "dual-decomposition", {"step": 0.5, "stop": 0.02}),
    (line, "cutting-plane", {"box": (0.1, 4.0)}),
    (line, "cutting-plane", {"box": (0.1, 4.0), "stop": 0.3}),
    (congested, "consensus-pricing", {"gamma": 0.3}),
    (line, "mirror-descent", {"epsilon": 0.05}),
    (line, "adaptive-mirror-descent", {"epsilon": 0.05, "theta": 1.0}),
    (line, "ellipsoid", {"radius": 3.0}),
    (line, "tracking-admm", {"rho": 1.0, "graph": PATH}),
    (congested, "tracking-admm", {"rho": 0.5}),
    (line, "dual-consensus", {"step": 1.0, "price": 1.0, "graph": PATH}),
    (market, "dual-consensus", {"step": 0.2, "decay": 0.8, "graph": "ring"}),
    (consensus, "gradient-tracking", {"step": 0.05, "graph": PATH}),
    (lambda: nm.load("consensus-fit", {"sites": 3}), "gradient-tracking", {"step": 0.01}),
    (market, "exchange", {"lipschitz": 3.0, "parallel": False, "joint": False, "seed": 2}),
    (market, "exchange", {"lipschitz": 3.0, "graph": "star", "epsilon": 1e-3, "start": EVEN}),
]
ROUNDS = 12


def run_all(folders):
    """What run.py and reference.py print in each folder."""
    folders = [*map(str, folders)]
    done = subprocess.run([sys.executable, "-c", DRIVER, *folders], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    said = json.loads(done.stdout)
    return [said[folder] for folder in folders]


def even(model):
    """Each good's total in equal parts."""
    x = model.reference()["x"]
    return {"x": np.tile(x.mean(axis=0), (len(x), 1))}


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return np.array(list(csv.reader(stream))[1:], dtype=float)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    found = {}
    for name, (build, algorithm, settings) in CASES.items():
        model = build()
        found[name] = model, model.compile(algorithm).emit(tmp_path_factory.mktemp("e"), **settings)
    said = run_all(folder for _, folder in found.values())
    return {name: (*found[name], *output) for name, output in zip(found, said, strict=True)}


@pytest.fixture(scope="module")
def printed_runs(tmp_path_factory):
    folders = [
        build().compile(name).emit(tmp_path_factory.mktemp("p"), **exactly(settings))
        for build, name, settings in AS_PRINTED
    ]
    run_all(folders)
    return folders


def exactly(settings):
    return {"tol": 1e-9, "max_rounds": ROUNDS, **settings}


@pytest.mark.parametrize("case", CASES)
def test_verify_accepts_the_iterates_and_the_reference_is_right(case, runs):
    model, folder, run, reference = runs[case]
    trades, tol = CASES[case][1] == "exchange", CASES[case][2].get("tol", 1e-4)
    report = nm.verify(
        model, folder / "iterates.csv", tol=tol, endowment=even(model) if trades else None
    )
    assert report.passed, (report.message, run)
    assert "out of rounds" not in run
    truth = model.reference()
    assert float(reference.split()[1]) == pytest.approx(truth.value, abs=1e-5 * truth.scale)


@pytest.mark.parametrize("case", CASES)
def test_a_folder_has_five_scripts_that_import_no_nummodel(case, runs):
    folder = runs[case][1]
    others = {"data.npz", "iterates.csv", "__pycache__"}
    assert sorted({path.name for path in folder.iterdir()} - others) == FILES
    assert not any("import nummodel" in (folder / name).read_text("utf-8") for name in FILES)


def test_every_method_is_held_to_the_built_in_one():
    assert {name for _, name, _ in AS_PRINTED} == set(PAPERS)


@pytest.mark.parametrize("case", range(len(AS_PRINTED)), ids=[case[1] for case in AS_PRINTED])
def test_the_iterates_are_those_of_the_built_in_algorithm(case, printed_runs):
    build, algorithm, settings = AS_PRINTED[case]
    rows = rows_of(printed_runs[case] / "iterates.csv")
    built_in = build().solve(algorithm, record=True, force=True, **exactly(settings))
    expected = np.array(
        [np.concatenate([*map(np.ravel, x.values())]) for x in built_in.trace.iterates]
    )
    assert len(rows) == len(expected) > 2
    # The last row may be an average, or scaled back.
    assert rows[:-1, 1:] == pytest.approx(expected[:-1], abs=1e-4)


@pytest.mark.parametrize(
    ("algorithm", "recursion"),
    [
        ("dual-decomposition", "price = np.maximum(price + step * excess, 0)"),
        ("admm", "price = price + rho * (load - y) / n"),
    ],
)
def test_two_links_is_short_and_reads_in_the_specs_names(algorithm, recursion, tmp_path):
    folder = nm.load("two-links").compile(algorithm).emit(tmp_path / "new" / "folder")
    texts = {path.name: path.read_text() for path in folder.iterdir()}
    assert sorted(texts) == FILES
    lines = "".join(texts.values()).splitlines()
    assert len(lines) <= 200
    assert max(map(len, lines)) <= 100
    assert recursion in texts["run.py"]
    assert "utility = cp.sum(cp.multiply(weight, cp.log(rate)))" in texts["agents.py"]
    assert "use = routes @ rate" in texts["agents.py"]
    assert "capacity" not in texts["agents.py"]
    assert "capacity" in texts["provider.py"]
    assert "weight" not in texts["provider.py"]


def edit(folder, **data):
    text = (folder / "data.py").read_text()
    for name, value in data.items():
        line = f"{name} = np.array({value}, float)"
        text, found = re.subn(rf"^{name} = (np.array\([^)]*\)|.*)", line, text, flags=re.MULTILINE)
        assert found == 1
    (folder / "data.py").write_text(text)


def test_the_run_follows_edited_data(tmp_path):
    more = {"routes": [[1, 1, 0], [1, 0, 1], [0, 1, 1]], "capacity": [5, 2, 3]}
    links = [name for name, why in nm.load("two-links").algorithms().items() if not why]
    edits = [("two-links", name, {"capacity": [30, 7], "weight": [4, 1, 2]}) for name in links]
    edits = [each for each in edits if each[1] in PAPERS and each[1] != "dual-consensus"]
    edits += [("two-links", name, more) for name in ("admm", "dual-decomposition")]
    edits += [
        ("two-links", name, {"capacity": [0.01, 0.05]}) for name in ("admm", "dual-decomposition")
    ]
    # Both of these enter through formulas on data.
    edits += [("load-balancing", "admm", {"impatience": 0.02, "capacity": [70] * 6})]
    edits += [("reservation", "pricing", {"aversion": 0.2, "revenue": 0.8})]
    folders = [tmp_path / str(number) for number in range(len(edits))]
    for folder, (spec, algorithm, data) in zip(folders, edits, strict=True):
        edit(nm.load(spec).compile(algorithm).emit(folder), **data)
    for folder, (spec, name, data), (run, _) in zip(folders, edits, run_all(folders), strict=True):
        model = nm.load(spec, data)
        assert nm.verify(model, folder / "iterates.csv").passed, (name, data, run)
        assert "within 0.0001 of the optimum" in run
        assert float(run.split()[-1][:-1]) == pytest.approx(model.reference().value, rel=1e-6)


def test_an_exchange_splits_edited_totals(tmp_path):
    def traded(totals):
        model = nm.Model("market")
        traders = model.agents("traders", 3)
        x = traders.variable("x", 2, lower=0)
        traders.utility(cp.sum(cp.multiply(WEIGHT, cp.log1p(x)), axis=1))
        model.require(cp.sum(x, axis=0) == cp.Parameter(2, value=totals, name="totals"))
        return model

    edit(traded([3, 3]).compile("exchange").emit(tmp_path), totals=[6, 12])
    run_all([tmp_path])
    start = {"x": np.tile([2.0, 4.0], (3, 1))}
    assert nm.verify(traded([6, 12]), tmp_path / "iterates.csv", endowment=start).passed


def test_the_flags_of_a_run(tmp_path):
    script = line().compile("dual-decomposition").emit(tmp_path) / "run.py"

    def run(*flags):
        command = [sys.executable, script, *flags]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    done = run("--tol", "0", "--max-rounds", "3", "--seed", "1", "--out", "mine.csv")
    assert "Stopped after 3 rounds" in done.stdout
    assert "out of rounds" in done.stdout
    assert (tmp_path / "mine.csv").read_text().startswith("round,rate[long],rate[left],rate[right]")
    assert rows_of(tmp_path / "mine.csv")[:, 0].tolist() == [1, 2, 3]
    assert run("--max-rounds", "0").returncode == 2
    edit(tmp_path, vector=[-1, 2])
    done = run()
    assert done.returncode == 1
    assert "Traceback" not in done.stderr


def test_emit_replaces_only_its_own_untouched_files(tmp_path):
    (tmp_path / "notes.py").write_text("mine")
    (tmp_path / "method").mkdir()
    (tmp_path / "method" / "sharing.py").write_bytes(folders.script("# of the first release"))
    assert (nm.load("load-balancing").compile("admm").emit(tmp_path) / "data.npz").exists()
    market().compile("exchange").emit(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted([*FILES, "notes.py"])
    assert (tmp_path / "notes.py").read_text() == "mine"
    with (tmp_path / "agents.py").open("a") as stream:
        stream.write("# edited\n")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(nm.NummodelError, match=r"would replace agents\.py"):
        line().compile("admm").emit(tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


@pytest.mark.parametrize("name", ["run.py", "data.py"])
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
    assert "agents.prox" in (tmp_path / "run.py").read_text()
