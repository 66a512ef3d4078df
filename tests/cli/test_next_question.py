"""Sweeps, why, why not, warm starts from files, and workbooks."""

import pickle
import re
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure
from pytest import approx

import nummodel as nm
from nummodel.compiler import decompose
from nummodel.runtime.start import read_start
from tests import models

TABLES = Path(__file__).parents[1] / "spec" / "tables"
GPU, IDS = TABLES / "sheets" / "gpu.toml", TABLES / "numeric-ids" / "ids.toml"
EV, CDN = TABLES / "ev" / "ev.toml", TABLES / "long-format" / "cdn.toml"


def test_a_sweep_analyses_once_and_keeps_infeasible_points(monkeypatch):
    calls, analyse = [], decompose.analyse
    monkeypatch.setattr(decompose, "analyse", lambda given: calls.append(1) or analyse(given))
    swept = nm.sweep(GPU, {"total": [400, 900, 1000]})
    frame = swept.to_frame()
    assert (list(frame["status"]), len(calls)) == (["infeasible", "optimal", "optimal"], 1)
    # Speech stays at its minimum of 400, and the weights of the others sum to 8.25.
    assert list(frame["price:cluster"][1:]) == approx([8.25 / 500, 8.25 / 600])
    assert np.isnan(frame["gpus[Ads]"][0])
    assert "teams[Ads]" in swept.results[2].why("Ads")
    value, prices, _ = swept.plot(Figure().subplots(3)).figure.axes
    assert value.lines[0].get_ydata()[1:] == approx(frame["value"][1:])
    assert prices.lines[0].get_label() == "cluster"


def test_a_grid_over_parameters_leaves_them_as_they_were():
    model, room, weight = (
        nm.Model(),
        cp.Parameter(name="room", value=1),
        cp.Parameter(2, nonneg=True),
    )
    flows = model.agents("flows", 2)
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.multiply(weight, cp.log(rate)))
    model.require(cp.sum(rate) <= room)
    swept = nm.sweep(model, {room: [2, 4], weight: np.array([[1, 1], [1, 3]])})
    assert [result["rate"][0] for result in swept.results] == approx([1, 0.5, 2, 1])
    assert (room.value, weight.value, list(swept.to_frame()["room"])) == (1, None, [2, 2, 4, 4])
    with pytest.raises(nm.NummodelError, match=r"its own cp\.Parameter"):
        nm.sweep(model, {cp.Parameter(): [1]})


def test_the_sweep_command(command, record):
    runs = record("sweep", str(GPU), "--over", "total=400:1000:3", "--over", "weight[Ads]=2.5,5")[
        "runs"
    ]
    assert [run["set"] for run in runs[:3]] == [
        {"total": 400, "weight[Ads]": 2.5},
        {"total": 400, "weight[Ads]": 5},
        {"total": 700, "weight[Ads]": 2.5},
    ]
    assert runs[-1]["prices"]["cluster"] == approx(10.75 / 600)
    command("sweep two-links --over capacity=[1,2],2*capacity --out s.xlsx --report s.html")
    assert [row[2] for row in openpyxl.load_workbook("s.xlsx").active.values][1:] == approx(
        [-0.9547713, -0.9547713 + 3 * np.log(2)]
    )
    command("sweep two-links --over weight=1,2 --algorithm admm --max-rounds 1", exits=1)
    assert "FIRST:LAST:COUNT" in command("sweep two-links --over weight=1:2", exits=2).stderr


def test_why_gives_the_price_its_parts_and_the_limit_that_binds(record):
    text = record("solve", str(IDS), "--why", "307")["why"]["307"]
    assert f"marginal utility 0.1, price {5 / 590:.4g}" in text and "from cluster" in text
    assert f"upper bound of 10 binds: each unit more would gain {0.1 - 5 / 590:.4g}" in text
    result = nm.load("two-links").solve()
    assert "price 2.366 (1.732 from links[0], 0.634 from links[1])" in result.why("long")
    assert result.why(0) == result.why("flows[long]") == result.why("LONG")
    with pytest.raises(nm.NummodelError, match="did you mean 'long'"):
        result.why("lomg")
    with pytest.raises(nm.NummodelError, match="solve it again"):
        pickle.loads(pickle.dumps(result)).why("long")


def jobs(least):
    model = nm.Model()
    family = model.agents("jobs", ["a", "b", "c"])
    x = family.variable("x", ["cpu", "gpu"], lower=0)
    family.utility(x @ np.array([1, 3]))
    family.require(cp.sum(x, axis=1) <= 4, name="time")
    family.require(x[:, 1] >= least, name="floor")
    model.require(cp.sum(x, axis=0) <= [100, 6], name="machines")
    return model


def test_why_names_a_private_constraint():
    assert "time[a]: each unit of room would gain 1." in jobs(np.zeros(3)).solve().why("a")


@pytest.mark.parametrize("algorithm", ["auto", "admm"])
def test_why_not(algorithm):
    message = nm.load(GPU, {"total": 450}).solve(algorithm).message
    assert "the minimums of gpus sum to 456, but cluster allows 450, a shortfall of 6." in message
    message = jobs(np.array([3, 2, 2])).solve(algorithm).message
    assert message.startswith("floor[0], floor[1], floor[2], machines[gpu] cannot hold together")
    message = nm.load(EV, {"limit[South]": 20}).solve(algorithm).message
    assert "constraint 0[Bus] is short by at least 20," in message
    assert "North" not in message and message.count("feeders[South") == 5


def test_why_not_with_a_curved_constraint():
    x = cp.Variable(2, name="x")
    result = nm.from_cvxpy(cp.Problem(cp.Minimize(0), [cp.norm(x) <= 1, x[0] + x[1] >= 2])).solve()
    assert re.search(
        r"c0, c1 cannot hold together.* c1 is short by at least 0\.58\d+\.$", result.message
    )


@pytest.mark.parametrize("ending", ["csv", "json", "npz", "xlsx", "saved"])
def test_a_start_from_any_file(ending, command, record):
    if ending == "saved":
        nm.load("load-balancing").solve().save("a.saved")
    else:
        command(f"solve load-balancing --out a.{ending}")
    cold, warm = (
        record("solve load-balancing --algorithm admm" + s) for s in ("", f" --start a.{ending}")
    )
    assert warm["rounds"] < cold["rounds"] / 4


def test_a_start_survives_agents_that_come_and_go():
    before = nm.load(GPU).solve()
    weight = {"Vision": 1.5, "New": 1, "Search": 3}
    model = nm.load(GPU, {"weight": weight, "least": 1, "most": 2000})
    start = read_start(model._compiled(), before)
    assert start.x[[0, 2]] == approx(before["gpus"][[3, 0]])
    assert start.shared.multipliers[0] == approx(before.prices["cluster"])
    assert model.solve("admm", start=before).status == "optimal"
    assert models.line().solve("admm", start=nm.load("rate-control").solve()).status == "optimal"


def test_a_workbook_has_labelled_tables_and_keeps_text(command, tmp_path):
    shutil.copytree(CDN.parent, tmp_path, dirs_exist_ok=True)
    for name in ("users.csv", "rtt.csv"):
        Path(name).write_text(
            Path(name).read_text().replace("Oslo", "=1+1").replace("Lagos", "007")
        )
    command("solve cdn.toml --out a.xlsx --set", 'latency={absent="forbidden"}')
    book = openpyxl.load_workbook("a.xlsx")
    assert book.sheetnames == ["x", "prices", "summary"]
    header, *rows = book["x"].values
    assert (header, [row[0] for row in rows]) == (
        ("x", "AMS", "FRA", "IAD"),
        ["=1+1", "Madrid", "Boston", "007"],
    )
    assert book["x"]["A2"].data_type == "s" and [sum(row[1:]) for row in rows] == approx(
        [40, 55, 70, 25]
    )
    header, *rows = book["prices"].values
    assert dict(zip(header, rows[2], strict=True)) == approx(
        {
            "constraint": "sites",
            "row": "IAD",
            "column": None,
            "price": 0,
            "use": 80,
            "limit": 100,
            "slack": 20,
        }
    )
    assert dict(book["summary"].values)["value"] == approx(-6843)
    command("verify cdn.toml --iterates a.xlsx --set", 'latency={absent="forbidden"}')


def test_the_report_leads_with_the_answer(command):
    command("solve", str(EV), "--report", "page.html")
    page = Path("page.html").read_text()
    titles = re.findall("<h2>(.*?)</h2>", page)
    assert titles[:3] == [
        "The certified optimum",
        "Use against capacity",
        "Binding constraints and prices",
    ]
    assert titles.index("Plots") > titles.index("The model")
    assert "The allocation kw." in page and ">23:00</th>" in page
    assert "<mo>@</mo>" in page
    assert all(
        f'alttext="{name}"' in page for name in ("on", "limit", "tariff", "max_kw", "plugged")
    )
