"""Runs in which each node has a copy of its own, and comparisons of labelled runs."""

import csv
import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import nummodel as nm

H, T = np.array([1, 2, 3]), np.array([[0, 1], [3, 1], [9, 1]])
W = np.array([[5, 1, 0], [1, 4, 1], [0, 1, 5]]) / 6
BEST = np.array([5.5, 1])
RATES, PRICES = [1 - 3**-0.5, 3**-0.5, 1 + 3**-0.5], np.array([3**0.5, 1 / (1 + 3**-0.5)])


@pytest.fixture(scope="module")
def model():
    model = nm.Model()
    nodes = model.agents("nodes", ["a", "b", "c"])
    w = model.variable("w", 2)
    nodes.utility(-cp.multiply(H / 2, cp.sum(cp.square(cp.vstack([w] * 3) - T), axis=1)))
    return model


def descent(tracks, rounds=400):
    copies = np.zeros((3, 2))
    direction = gradient = H[:, None] * (T - copies)
    for _ in range(rounds):
        copies = W @ copies + 0.05 * direction
        new = H[:, None] * (T - copies)
        direction, gradient = W @ direction + new - gradient if tracks else new, new
        yield copies


def test_plain_descent_stalls_and_tracking_passes(model):
    plain, tracked = (nm.verify(model, ({"copies:w": c} for c in descent(t))) for t in (0, 1))
    assert (plain.verdict, tracked.verdict) == ("stalled", "optimal")
    assert "node 0 (nodes[a])" in plain.message
    last = np.array([3.575, 4.648, 6.710])
    assert plain.disagreement == approx(np.abs(last - last.mean()).max() / 5.5 / 2**0.5, rel=1e-2)
    assert tracked.lines[-1].disagreement < 1e-4 < tracked.lines[5].disagreement
    assert plain.gap == plain.lines[-1].gap


def test_a_right_mean_does_not_pass(model):
    report = nm.verify(model, {"copies:w": BEST + np.array([[0, 0], [1, 0], [-1, 0], [0, 0]])})
    assert not report.passed and "the mean of the copies is optimal" in report.message


@pytest.mark.parametrize("wrong", [0, 999])
@pytest.mark.parametrize("form", ["stacked", "entries", "names", "frame", "csv", "json", "npz"])
def test_every_form(model, form, wrong, tmp_path):
    copies = np.array([BEST, BEST + wrong, BEST])
    entries = {f"copies:w[{i},{j}]": copies[i, j] for i in range(3) for j in range(2)}
    with open(tmp_path / "run.csv", "w", newline="") as stream:
        csv.writer(stream).writerows(
            [["round", *entries], *([k, *entries.values()] for k in (1, 2))]
        )
    (tmp_path / "run.json").write_text(json.dumps([{"round": 1, "copies:w": copies.tolist()}]))
    np.savez(tmp_path / "run.npz", **{"copies:w": np.array([copies] * 5)})
    forms = {
        "stacked": {"copies:w": np.array([copies] * 3)},
        "entries": entries,
        "names": {"copies:w": dict(zip("012", copies, strict=True))},
        "frame": {"copies:w": pd.DataFrame(copies)},
    }
    report = nm.verify(model, forms.get(form, tmp_path / f"run.{form}"))
    assert report.passed == (not wrong) == ("node 1" not in report.message)


def test_copies_of_prices():
    model, copies = nm.load("two-links"), np.array([PRICES] * 4)
    assert nm.verify(model, {"rate": RATES, "copies:price:links": copies}).passed
    copies[2:] += np.array([[0.4], [-0.3]])
    for report in (
        nm.verify(model, {"rate": RATES, "copies:price:links": copies}),
        nm.verify(model, {"rate": RATES}, prices={"copies:links": copies}),
    ):
        assert not report.passed and "node 2" in report.message


def test_copies_of_the_wrong_shape(model):
    with pytest.raises(nm.NummodelError, match=r"shape \(3, 5\), and not \(nodes, 2\)"):
        nm.verify(model, {"copies:w": np.ones((3, 5))})


def test_a_first_axis_that_could_be_nodes_or_rounds(model):
    rows = np.array([BEST + 999, BEST + 999, BEST])
    for candidate in (rows, {"w": rows}, list(rows)):
        with pytest.warns(UserWarning, match="read as rounds"):
            assert nm.verify(model, candidate).passed
        with pytest.raises(nm.NummodelError, match=r"rounds, or the copies of 3 nodes.*copies:w"):
            nm.testing.assert_optimal(model, candidate)
    nm.testing.assert_optimal(model, np.vstack([rows, rows]))
    nm.testing.assert_optimal(nm.load("two-links"), np.array([RATES] * 3))


def test_labelled_runs(model):
    runs = {
        "mine": [{"copies:w": copies} for copies in descent(False)],
        "short steps": ("gradient-tracking", {"step": 0.01, "graph": "ring"}),
        "default": "gradient-tracking",
        "refused": "exchange",
    }
    found = nm.compare(model, runs)
    assert list(found.runs) == list(found.reports) == ["mine", "short steps", "default"]
    assert [each.verdict for each in found.reports.values()] == ["stalled", "optimal", "optimal"]
    assert found.runs["short steps"].rounds > found.runs["default"].rounds
    assert list(found.skipped) == ["refused"] and "mine" in str(found)
    for of, count in (("gap", 3), ("disagreement", 3), ("distance", 1)):
        ax = nm.plots.convergence(found, of=of, ax=Figure().subplots())
        assert sum(line.get_gid() == "run" for line in ax.lines) == count


def test_a_mapping_of_algorithms_keeps_its_meaning(model):
    chosen = {name: model.algorithms()[name] for name in ("admm", "exchange")}
    found = nm.compare(model, chosen)
    assert (list(found.runs), list(found.skipped)) == (["admm"], ["exchange"])


def test_the_plots_take_a_report():
    model, price, iterates = nm.load("two-links"), np.ones(2), []
    routes = np.array([[1, 1, 0], [1, 0, 1]])
    for _ in range(60):
        rate = 1 / (routes.T @ price)
        price = price + 0.5 * (routes @ rate - [1, 2])
        iterates.append({"rate": rate, "price:links": price})
    report = nm.verify(model, iterates)
    for plot, key in ((nm.plots.allocation, "rate"), (nm.plots.prices, "price:links")):
        ax = plot(model, report, against="rounds", ax=Figure().subplots())
        assert ax.lines[0].get_ydata() == approx([each[key][0] for each in iterates])
        assert plot(model, report, ax=Figure().subplots()).lines[1].get_xdata() == approx(
            iterates[-1][key]
        )
    assert nm.plots.price_plane(model, report, ax=Figure().subplots()).lines
