import random
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from nummodel import NummodelError
from nummodel.model.nodes import strict_arithmetic
from nummodel.spec.formulas import Evaluator
from nummodel.spec.functions import FUNCTIONS
from nummodel.spec.values import Value, dense, plain

V = np.array([1.0, 2.0, 4.0])
M = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 7.0]])
S = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 0.0], [0.0, 0.0, 4.0]])
DATA = {"v": V, "M": M, "S": S, "inf": np.inf}


def evaluate(text, **arrays):
    names = DATA | arrays
    return Evaluator(lambda name: plain(names[name])).value(text).array


# Each holds whether v and M are data or variables.
CASES = {
    "v * [1, 0, 2]": [1, 0, 8],
    "2 * v - 1 + -v / 2": 1.5 * V - 1,
    "v ** 0.0001": V**0.0001,
    "2 ** v": 2**V,
    "3 / v": 3 / V,
    "S @ v": S @ V,
    "M.T @ [1, 2]": M.T @ [1, 2],
    "M * [1, 10]": M * [[1], [10]],
    "M * [1, 10, 100]": M * [1, 10, 100],
    "S + v[:, None]": S + V[:, None],
    "S * v[None, :]": S * V,
    "M[1, ::-1]": [7, 5, 4],
    "M[:, [2, 0]]": M[:, [2, 0]],
    "v[-1] + v[1:] - v[:-1]": [5, 6],
    "v[diag(S) > 2]": [2, 4],
    "sum(M, axis=0)": [5, 7, 10],
    "sum(M, axis=-1, keepdims=True)": [[6], [16]],
    "mean(M, 1)": [2, 16 / 3],
    "max(M, axis=0) + min(v)": [5, 6, 8],
    "norm(M, axis=1)": np.sqrt([14, 90]),
    "norm(v, 1) + norm(v, inf) + norm(v, 3)": 11 + 73 ** (1 / 3),
    "norm(M, 'fro')": np.sqrt(104),
    "sum_squares(M, axis=0)": [17, 29, 58],
    "log_sum_exp(v)": np.log(np.exp(V).sum()),
    "maximum(v, 2, [3, 0, 0]) + minimum(v, 2)": [4, 4, 6],
    "huber(v, 2) + pos(v - 2) + entr(v)": [1, 4, 14] - V * np.log(V),
    "kl_div(v, 1)": V * np.log(V) - V + 1,
    "geo_mean(v) + sum_largest(v, 2)": 8,
    "quad_form(v, S)": V @ S @ V,
    "cumsum(v)": [1, 3, 7],
    "diff(v)": [1, 2],
    "hstack([v, 5, v[0]])": [1, 2, 4, 5, 1],
    "vstack([M, v])": np.vstack([M, V]),
    "vec(M, order='F')": [1, 4, 2, 5, 3, 7],
    "reshape(M, (3, 2), order='C')": M.reshape(3, 2),
    "outer(v, [1, 2])": np.outer(V, [1, 2]),
    "alpha_fair(v, [0, 1, 2], weight=[1, 2, 3])": [1, 2 * np.log(2), -0.75],
    "piecewise_linear(v, [1, 3], [2])": [1, 2, 8],
    "gaussian_reserve(v, 1, S, risk=0.05)": 7 + 1.6448536269514722 * np.sqrt(V @ S @ V),
    "sum(v)  # a comment\n + 1": 8,
}


@pytest.mark.parametrize("text", CASES)
def test_data_and_variables_agree_with_numpy(text):
    assert dense(evaluate(text)) == pytest.approx(np.array(CASES[text]))
    v, m = cp.Variable(3, nonneg=True), cp.Variable((2, 3))
    v.value, m.value = V, M
    assert evaluate(text, v=v, M=m).value == pytest.approx(np.array(CASES[text]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cov(S[:, :2])", np.cov(S[:, :2].T)),
        ("diag(v) @ ones(3) + zeros(3)", V),
        ("linspace(0, 1, len(v)) + arange(3) % 2", [0, 1.5, 1]),
        ("where(v > 1, inf, 0)", [0, np.inf, np.inf]),
        ("kron(eye(2), ones(1, 2))", np.kron(np.eye(2), [[1, 1]])),
        ("median(M, axis=1) + std([1, 3])", [3, 6]),
    ],
)
def test_functions_of_data(text, expected):
    assert dense(evaluate(text)) == pytest.approx(np.array(expected))


def test_an_exponent_is_not_rounded():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(evaluate("x ** 0.0001 * 10000 - x", x=x)))
    problem.solve(solver="CLARABEL")
    assert x.value == pytest.approx(1, abs=0.05)


def test_a_parameter_stays_a_parameter():
    p = cp.Parameter(3, nonneg=True, value=V)
    expression = evaluate("sum(sqrt(p))", p=p)
    p.value = np.array([1.0, 4.0, 9.0])
    assert expression.value == pytest.approx(6)


def test_sparse_matrices_stay_sparse():
    big = sp.eye_array(100_000, format="csr")
    result = evaluate("(2 * A + A.T - A / 2) @ sqrt(A)[:, :10] * ones(10)[None, :]", A=big)
    assert sp.issparse(result)
    assert result.sum() == 25
    with pytest.raises(NummodelError, match="past the limit"):
        evaluate("A + 1", A=big)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S * v", "could broadcast in more than one way"),
        ("maximum(S, v)", "could broadcast in more than one way"),
        ("alpha_fair(S, v)", "could broadcast in more than one way"),
        ("v + [[1], [2], [3]]", "could broadcast in more than one way"),
        ("v + [[1], [2]]", "could broadcast in more than one way"),
        ("v + [1]", r"shapes \(3,\) and \(1,\) do not fit"),
        ("M @ M", "do not fit, in `M @ M`"),
        ("vec(M)", "add order="),
        ("v[3]", "not a position from 0 to 2"),
        ("v[0.5]", "not a position"),
        ("v[2:5]", "past 3 entries"),
        ("v / (v - 1)", "divides by zero"),
        ("log(v - 2)", "not a finite number"),
        ("inf - inf", "not a finite number"),
        ("9 ** 9 ** 9 ** 9", "not a finite number"),
        ("v ^ 2", r"write \*\* for a power"),
        ("cp.log(v)", r"write log\(...\)"),
        ("sqr(v)", "did you mean 'sqrt'"),
        ("sum(v, axes=0)", "axes"),
        ("ones(1e6, 1e6)", "past the limit"),
        ("outer(ones(1e5), ones(1e5))", "past the limit"),
        ("ones(1e5, 1) @ ones(1, 1e5)", "past the limit"),
        ("v" + " + v" * 200, "nested more than 120 deep"),
        ("(" * 1000 + "v" + ")" * 1000, "too many nested"),
        ("-" * 9000 + "v", "nested"),
        ("v" * 10_001, "past the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, message):
    with pytest.raises(NummodelError, match=message):
        evaluate(text)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('{path}').touch()",
        "open('{path}', 'w')",
        "v.tofile('{path}')",
        "v.__class__",
        "(lambda: 1)()",
        "[i for i in v]",
        "f'{{v}}'",
        "(y := 1)",
        "sum(*M)",
        "sum(**v)",
        "v if v else v",
        "1j",
    ],
)
def test_no_code_runs(text, tmp_path):
    with pytest.raises(NummodelError, match=r"not allowed|unknown function"):
        evaluate(text.format(path=tmp_path / "ran"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("step", "count", "message"),
    [("{0} + {0}", 40, "more than 50,000 steps"), ("{0} + 1", 3000, "deep|more than 50 other")],
)
def test_named_formulas_count_as_written_out(spec, step, count, message):
    lines = "\n".join(f'f{i + 1} = "{step.format(f"f{i}")}"' for i in range(count))
    with pytest.raises(NummodelError, match=message):
        spec(
            f'[formulas]\n{lines}\n[agents.a]\ncount = 2\nvariables.f0 = {{}}\nutility = "f{count}"'
        )


def random_formula(rng, depth):
    if not depth or rng.random() < 0.3:
        return rng.choice(["v", "M", "S", "A", "x", "0", "2", "-1", "0.5", "inf", "None", "'a'"])
    a, b, c = (random_formula(rng, depth - 1) for _ in range(3))
    call = f"{rng.choice(sorted(FUNCTIONS))}({', '.join([a, b, c][: rng.randint(1, 3)])})"
    return rng.choice(
        [f"({a} {rng.choice('+-*/@%<')} {b})", f"{a}[{b}]", f"[{a}, {b}]", call, call]
    )


def test_any_formula_gives_a_consistent_value_or_a_message():
    rng, names = random.Random(0), DATA | {"A": sp.csr_array(S), "x": cp.Variable(3)}
    values = []
    for _ in range(3000):
        with suppress(NummodelError):
            values.append(Evaluator(lambda name: plain(names[name])).value(random_formula(rng, 2)))
    assert len(values) > 500
    for value in values:
        assert not isinstance(value, Value) or len(value.axes) == len(value.shape)


def test_what_cvxpy_adds_up_to_find_a_shape_is_no_fault(monkeypatch):
    monkeypatch.setattr(np, "empty", lambda shape: np.resize([np.inf, -np.inf], shape))
    with strict_arithmetic():
        assert cp.sum(cp.Variable((2, 3)), axis=1).shape == (2,)
        with pytest.raises(FloatingPointError, match=r"^invalid value encountered in reduce$"):
            np.empty(2).sum()
