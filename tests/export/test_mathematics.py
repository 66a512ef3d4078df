from xml.etree import ElementTree

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.export.mathematics import Writer
from nummodel.export.sections import as_html, as_latex, as_text
from nummodel.export.statement import model_section
from tests.export.models import ODD, odd_model
from tests.models import line


def section(model):
    return model_section(model._declared)


def test_a_model_reads_as_it_was_written():
    lines = section(line()).lines
    assert [each.formula.text for each in lines] == [
        "sum(log(rate))",
        "A @ rate <= [1, 2]",
        "rate >= 0",
        "A",
    ]
    assert lines[-1].note == "data, [[1, 1, 0], [1, 0, 1]]"
    assert lines[0].formula.latex == r"\sum \textrm{log}(\textit{rate})"


X, Y = cp.Variable(3, name="x"), cp.Variable(3, name="z")
EXPRESSIONS = [
    X - (Y - X),
    X - (Y + 2),
    -(X + Y) * 3,
    -2 * -X,
    (X + Y) / 4 - X / -2,
    cp.square(-X) + cp.square(X - 1),
    cp.square(cp.square(X)),
    cp.inv_pos(2 * X) + cp.sqrt(X) + cp.power(X, -2),
    cp.multiply([1, 2, 3], X) @ np.array([3, 1, 2]),
    2 * (np.array([3, 1, 2]) @ (X - Y)) + cp.sum(X) * 3e-7,
    cp.abs(X[1:] - Y[:-1]) + cp.exp(X[0]),
    cp.sum_squares(X - Y) + cp.norm(X, 1) - cp.sum(cp.log1p(Y)),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
def test_the_text_has_the_value_of_the_expression(expression):
    X.value, Y.value = np.array([0.3, 1.1, 2.0]), np.array([0.7, 0.2, 5.0])
    text = Writer(nm.Model()._declared).formula(expression).text
    text = text.replace("[1, 2, 3]", "array([1, 2, 3])").replace("[3, 1, 2]", "array([3, 1, 2])")
    names = vars(np) | {"x": X.value, "z": Y.value, "norm": np.linalg.norm}
    assert eval(text, names) == pytest.approx(expression.value)


def test_a_loop_of_many_terms_stays_short():
    xs = [cp.Variable(name=f"x{i}") for i in range(1500)]
    objective = cp.Maximize(cp.sum(cp.hstack([cp.log(x) for x in xs])))
    problem = cp.Problem(objective, [x <= 2 + i for i, x in enumerate(xs)])
    text = as_text([section(nm.from_cvxpy(problem))])
    assert len(text) < 1500
    assert "log(x0), log(x1), ..., log(x1499)" in text
    assert "1,493 more constraints" in text


def test_an_expression_that_doubles_at_each_step_stays_short():
    grown = X
    for _ in range(14):
        grown = cp.maximum(grown, 2 * grown)
    assert len(Writer(nm.Model()._declared).formula(grown).text) < 3000


def test_odd_names_stay_text(compile_latex):
    sections = [section(odd_model())]
    page = ElementTree.fromstring(f"<div>{as_html(sections)}</div>")
    assert page.find(".//b") is None
    assert all(name in "".join(page.itertext()) for name in ODD[:3])
    assert "\x1b" not in as_text(sections)
    compile_latex(as_latex(sections, ODD[2]))


def test_a_spec_reads_in_its_own_names():
    texts = [line.formula.text for line in section(nm.load("load-balancing")).lines]
    assert texts[0] == "-sum(impatience * demand * mean_latency**2) - price @ power"
    assert "load <= capacity" in texts
    assert "mean_latency = sum(latency * x, over columns) / demand" in texts


def test_equal_data_keep_their_own_names():
    model = nm.load("two-links", {"routes": np.eye(3), "capacity": [2, 2, 2], "weight": [2, 2, 2]})
    texts = [line.formula.text for line in section(model).lines]
    assert texts[:2] == ["sum(weight * log(rate))", "routes @ rate <= capacity"]
