"""What each plot draws, against closed forms."""

import io
from dataclasses import replace
from functools import cache

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
from matplotlib.path import Path

import nummodel as nm
from nummodel import plots
from nummodel.result.trace import Trace
from tests.models import ROUTES, line

RATES = np.array([1 - 3**-0.5, 3**-0.5, 1 + 3**-0.5])
PRICES = 1 / RATES[1:]


@cache
def recorded(algorithm):
    model = line()
    return model, model.solve(algorithm, record=True)


def drawn(ax, label):
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return found.get_xydata()


def levels(ax):
    dashed = [each for each in ax.lines if each.get_linestyle() == "--" and len(each.get_ydata())]
    return [each.get_ydata()[0] for each in dashed]


def market(slope):
    """Marginal utility 4 - x meets marginal cost slope * x."""
    model = nm.Model()
    user = model.agents("user", 1)
    x = user.variable("x", lower=0, upper=4)
    user.utility(4 * x - cp.square(x) / 2)
    model.cost(slope * cp.sum_squares(x) / 2)
    return model


def traders(count):
    """Even agents value the first good more. Each starts with one of both."""
    model = nm.Model()
    agents = model.agents("agents", count)
    goods = agents.variable("goods", 2, lower=0)
    taste = np.tile([[0.75, 0.25], [0.25, 0.75]], (count // 2, 1))
    agents.utility(cp.sum(cp.multiply(taste, cp.log(goods)), axis=1))
    model.require(cp.sum(goods, axis=0) == count, name="supply")
    return model, taste, model.solve("exchange", start={"goods": np.ones((count, 2))}, record=True)


@pytest.mark.parametrize(
    ("of", "against", "x"), [("gap", "rounds", "round"), ("violation", "messages", "messages")]
)
def test_convergence_has_a_line_for_each_run(ax, of, against, x):
    runs = [recorded(name)[1] for name in ("admm", "dual-decomposition")]
    assert plots.convergence(runs, of=of, against=against, ax=ax) is ax
    for run in runs:
        expected = getattr(run.trace, x), np.maximum(getattr(run.trace, of), 1e-12)
        np.testing.assert_allclose(drawn(ax, run.algorithm).T, expected)


def test_convergence_of_ones_own_iterates(ax):
    shares = np.array([0.5, 0.9, 0.99])
    report = nm.verify(line(), [{"rate": share * RATES} for share in shares])
    plots.convergence({"mine": report}, ax=ax)
    np.testing.assert_allclose(drawn(ax, "mine")[:, 1], -np.log(shares), rtol=1e-5)


def test_a_million_rounds_keep_their_extremes_in_few_points(ax):
    rounds = np.arange(1, 10**6 + 1)
    gap = 1.0 / rounds
    gap[654_321], gap[765_432], gap[1000:2000] = 5.0, 1e-9, np.inf
    run = replace(recorded("admm")[1], trace=Trace(round=rounds, gap=gap, violation=0 * gap[:1]))
    points = drawn(plots.convergence(run, ax=ax), "admm").tolist()
    assert len(points) < 1000
    assert all(point in points for point in ([1, 1], [654_322, 5], [765_433, 1e-9], [1e6, 1e-6]))


def test_a_run_that_blows_up_is_drawn(ax):
    gap = np.array([1e-3, 1, 1e50, 1e307, np.inf, np.nan])
    trace = Trace(round=np.arange(1, 7), gap=gap, violation=gap)
    plots.convergence(replace(recorded("admm")[1], trace=trace), of="error", ax=ax)
    assert ax.get_ylim()[1] <= 1e6


@pytest.mark.parametrize(("plot", "optimal"), [(plots.allocation, RATES), (plots.prices, PRICES)])
def test_an_early_point_beside_the_optimum(ax, plot, optimal):
    model = line()
    run = model.solve("admm", max_rounds=2)
    plot(model, run, ax=ax)
    found = run["rate"] if plot is plots.allocation else run.prices["links"]
    np.testing.assert_allclose(drawn(ax, "optimal")[:, 0], optimal, rtol=1e-6)
    np.testing.assert_array_equal(drawn(ax, "admm")[:, 0], found)
    np.testing.assert_array_equal(model.to_cvxpy().variables()[0].value, run["rate"])


def test_paths_end_at_the_optimal_levels(ax):
    plots.allocation(*recorded("dual-decomposition"), against="rounds", ax=ax)
    np.testing.assert_allclose(levels(ax), RATES, rtol=1e-6)
    assert drawn(ax, "rate[right]")[-1, 1] == pytest.approx(RATES[2], rel=0.02)


@pytest.mark.parametrize(
    "written",
    [
        lambda load: load <= [1, 2],
        lambda load: -load >= [-1, -2],
        lambda load: cp.Constant([1, 2]) == load,
        lambda load: -load == [-1, -2],
    ],
)
def test_prices_by_round_have_the_signs_of_a_result(ax, written):
    model = nm.Model()
    flows = model.agents("flows", 3)
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.log(rate))
    model.require(written(ROUTES @ rate), name="links", labels=["west", "east"])
    run = model.solve("admm", record=True)
    plots.prices(model, run, against="rounds", ax=ax)
    expected = PRICES * np.sign(run.prices["links"])
    np.testing.assert_allclose(levels(ax), expected, rtol=1e-5)
    assert drawn(ax, "links[east]")[-1, 1] == pytest.approx(expected[1], rel=0.05)


def test_one_wrong_agent_shows_among_a_hundred_thousand(ax):
    weight = np.linspace(1, 2, 100_000)
    model = nm.Model()
    flows = model.agents("flows", len(weight))
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.multiply(weight, cp.log(rate)))
    model.require(cp.sum(rate) <= weight.sum())
    run = model.solve()
    run["rate"][50_000] = 1.1
    points = drawn(plots.allocation(model, run, ax=ax), "100,000 entries")
    assert len(points) < 500
    (wrong,) = points[np.abs(points[:, 0] - points[:, 1]) > 0.05]
    np.testing.assert_allclose(wrong, [1.5, 1.1], rtol=1e-2)


@pytest.mark.parametrize("slope", [0.8, 1.2])
def test_a_cobweb_turns_on_the_two_curves(ax, slope):
    model, optimum = market(slope), 4 / (1 + slope)
    run = model.solve("pricing", gamma=1, price=2, max_rounds=6, record=True, force=True)
    plots.cobweb(model, run, ax=ax)
    corners = drawn(ax, "pricing")
    quantities = optimum + (2 - optimum) * (-slope) ** np.arange(6)
    np.testing.assert_allclose(corners[::2], np.c_[quantities, 4 - quantities], atol=1e-6)
    np.testing.assert_allclose(corners[1::2], np.c_[quantities, slope * quantities], atol=1e-6)
    utility, cost = drawn(ax, "marginal utility"), drawn(ax, "marginal cost")
    np.testing.assert_allclose(utility[:, 1], 4 - utility[:, 0], atol=1e-6)
    np.testing.assert_allclose(cost[:, 1], slope * cost[:, 0], atol=1e-6)


@pytest.mark.parametrize("algorithm", ["ellipsoid", "cutting-plane"])
def test_no_cut_shades_the_optimal_price(ax, algorithm):
    plots.price_plane(*recorded(algorithm), ax=ax)
    np.testing.assert_allclose(drawn(ax, "optimum")[0], PRICES, rtol=1e-6)
    assert len(ax.patches) == 8
    assert not any(Path(patch.get_xy()).contains_point(PRICES) for patch in ax.patches)


def test_the_ellipses_hold_the_optimal_price_and_shrink(ax):
    plots.price_plane(*recorded("ellipsoid"), ax=ax)
    ellipses = [each.get_xydata() for each in ax.lines if len(each.get_xdata()) > 100]
    assert len(ellipses) == 8
    assert all(Path(ellipse).contains_point(PRICES) for ellipse in ellipses)
    areas = np.array([np.linalg.det(np.cov(ellipse.T)) ** 0.5 for ellipse in ellipses])
    # In the plane a cut leaves 4 / sqrt(27) of the area, and two or more lie between ellipses.
    assert (areas[1:] / areas[:-1] < 16 / 27 + 1e-3).all()


def test_each_traders_gain(ax):
    model, taste, run = traders(2)
    plots.utilities(model, run, ax=ax)
    for agent, gain in enumerate((taste * np.log(run["goods"])).sum(axis=1)):
        path = drawn(ax, f"agents[{agent}]")
        assert path[0].tolist() == [0, 0]
        assert path[-1, 1] == pytest.approx(gain)


def test_a_crowd_of_traders_is_a_band(ax):
    model, taste, run = traders(40)
    plots.utilities(model, run, ax=ax)
    gains = (taste * np.log(run["goods"])).sum(axis=1)
    assert len(ax.lines) == 1
    assert drawn(ax, "median")[-1, 1] == pytest.approx(np.median(gains))


def test_the_pareto_front_is_the_contract_curve(ax):
    model, taste, run = traders(2)
    plots.pareto_front(model, run, ax=ax)
    weight = np.linspace(0.01, 0.99, 5000)[:, None]
    held = 2 * weight * taste[0] / (weight * taste[0] + (1 - weight) * taste[1])
    curve = np.log(held) @ taste[0], np.log(2 - held) @ taste[1]
    front = drawn(ax, "Pareto front")
    assert len(front) > 15
    np.testing.assert_allclose(front[:, 1], np.interp(front[:, 0], *curve), atol=1e-3)
    best = taste[0] @ np.log(2 * taste[0])
    np.testing.assert_allclose(drawn(ax, "most welfare")[0], [best, best], atol=1e-5)


@pytest.mark.parametrize(("by", "expected"), [("load", [50, 100]), ("price", [0, 2])])
def test_links_are_coloured(ax, by, expected):
    # The first link gives its two flows 1/2 each, and the last flow stops at 3/2 of 4.
    run = line(capacity=(1, 4), utility=lambda rate: cp.log(cp.minimum(rate, 1.5)) - 1e-5 * rate)
    plots.topology(run.reference(), by=by, links=[("A", "B"), ("B", "C")], ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_array(), expected, atol=1e-2)
    assert [text.get_text() for text in ax.texts] == ["A", "B", "C"]


@pytest.mark.parametrize("count", [30, 2000])
def test_a_ring_is_drawn_round(count):
    from nummodel.report.plots.placing import place

    points = place(count, np.c_[np.arange(count), np.roll(np.arange(count), 1)])
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert radii.min() > 0.85 * radii.max()


def test_names_stay_text(ax):
    run = recorded("admm")[1]
    names = ["_first", r"$\frac$", "$x_1$", r"a\$b$"]
    plots.convergence(dict.fromkeys(names, run), ax=ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{name}</text>" in svg.getvalue() for name in names)


def test_without_axes_a_figure_is_opened():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = plots.convergence(recorded("admm")[1])
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        (lambda model, run: plots.convergence(run, of="gaps"), "did you mean 'gap'"),
        (lambda model, run: plots.convergence(model), "not Model"),
        (lambda model, run: plots.convergence(model.reference()), "no rounds"),
        (lambda model, run: plots.allocation(run, model), "expected a nummodel.Model"),
        (lambda model, run: plots.allocation(market(1), run), "rate"),
        (lambda model, run: plots.allocation(model, run, "rates"), "did you mean 'rate'"),
        (lambda model, run: plots.prices(model, model.solve(), against="rounds"), "record=True"),
        (lambda model, run: plots.prices(model, line((-1, 1)).solve()), "infeasible"),
        (lambda model, run: plots.cobweb(model, run), "coupled cost"),
        (lambda model, run: plots.utilities(model, run), "a run of exchange"),
        (lambda model, run: plots.topology(run), "pass links="),
        (lambda model, run: plots.topology(run, links=[("A", "B")]), "each of the 1 links"),
    ],
)
def test_a_refusal_says_why(plot, cause):
    with pytest.raises(nm.NummodelError, match=cause):
        plot(*recorded("admm"))
