"""What a notebook shows."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from tests.models import line

NAME = "<b>R&D</b>"


@pytest.fixture(scope="module")
def model():
    model = nm.Model(NAME)
    flows = model.agents(NAME, [NAME, "other"])
    rate = flows.variable(NAME, lower=0)
    flows.utility(cp.log(rate))
    model.require(cp.sum(rate) <= 4, name=f"{NAME} limit")
    return model


@pytest.mark.parametrize(
    ("shown", "holds"),
    [
        (lambda model: model, ["<math", "maximize", "&lt;b&gt;R&amp;D"]),
        (lambda model: model.compile("admm"), ["<math", "admm"]),
        (lambda model: model.reference(), [">optimal<", ">2</td>", ">0.5</td>", ">binding<"]),
        (lambda model: nm.verify(model, [{NAME: [3, 3]}] * 2), ["nm-bad", "R&amp;D"]),
        (lambda model: nm.compare(model, ["admm", "pricing"]), [">admm<", "pricing cannot see"]),
    ],
    ids=["model", "plan", "result", "report", "comparison"],
)
def test_each_public_object_shows_itself(model, shown, holds):
    html = shown(model)._repr_html_()
    assert [words for words in holds if words not in html] == []
    assert "<b>" not in html


def test_an_unfinished_model_shows_too():
    model = nm.Model("draft")
    assert "draft" in model._repr_html_()
    model.agents("flows", 2).variable("rate")
    assert "rate" in model._repr_html_()


def test_an_infeasible_result_shows_no_allocation():
    html = line((-1, 1)).solve()._repr_html_()
    assert ">infeasible<" in html
    assert "<table" not in html


def test_a_result_with_many_names_stays_short():
    variables = [cp.Variable(name=f"x{index}") for index in range(60)]
    welfare = cp.sum(cp.multiply(np.arange(1, 61), cp.log(cp.hstack(variables))))
    problem = cp.Problem(cp.Maximize(welfare), [sum(variables) <= 1])
    html = nm.from_cvxpy(problem).solve()._repr_html_()
    assert html.count("<table") == 21
    assert "40 more variables" in html
