"""Emitted expressions, and their compiled forms, have the values and slopes of the originals."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.compiler import lowering
from nummodel.export.imports import free_names, with_imports
from nummodel.export.naming import Names
from nummodel.export.source import Script, UnwritableError
from nummodel.export.templating import render
from tests.compiler.test_atoms import ATOMS, W

MORE = {
    "a column and a row": lambda x: cp.square(x[:, :1] + W[:1]) + cp.exp(x[:1] - W[:, :1]),
    "a scalar, spread": lambda x: cp.sum(x[0, 0] + np.ones(4)) + cp.sum(cp.promote(x[1, 1], (3,))),
    "a mask": lambda x: cp.square(x[W > 1]) / 3 - (-2) * (x[0, 0] - (x[1, 1] - x[2, 2])),
    "a transpose": lambda x: cp.log_sum_exp(W @ x.T, axis=1) + cp.norm(x.T, axis=0),
    "square of a convex term": lambda x: cp.square(cp.pos(x - 0.3)) + cp.square(-cp.exp(x)),
    "norm of mixed terms": lambda x: cp.norm(cp.hstack([cp.exp(x[0]), x[1]])),
    "convex over concave": lambda x: cp.quad_over_lin(cp.exp(x[0]), cp.sqrt(x[1, 0])),
    "Frobenius": lambda x: cp.norm(x - W, "fro") + cp.pnorm(x, 2),
}
# Their compiled forms have helper variables, and so no value at x alone.
HELPED = {"cummax", "cvar", "dotsort", "log_det", "matrix_frac", "nuclear norm", "sigma_max"}
HELPED |= {"sum_largest", "sum_smallest by row"}
AT = np.random.default_rng(1).uniform(0.1, 0.9, 12)
SIZE = np.linspace(0.5, 7, 12)


def rebuilt(expression, variables):
    """The names of a reference.py that states it."""
    declared = nm.Model()._declared
    script = Script(declared, names := Names(declared))
    script.variables(variables)
    script.lines.append(f"result = {script.code(expression)}")
    statement = "\n".join(script.lines)
    space = {"__name__": "reference", "size": SIZE, "typical_point": AT / 2}
    for name in free_names(statement) & names.data.keys():
        space[name] = names.data[name][0]
    values = dict.fromkeys(("order", "arguments"), "") | {"statement": statement, "gap_scale": "1"}
    exec(with_imports(render("reference", {"rescaled", "differentiable"}, values), {}), space)
    return space


@pytest.mark.parametrize("atom", ATOMS | MORE)
def test_written_code_has_the_value_and_the_slope(atom):
    x = cp.Variable((3, 4), nonneg=True, name="x")
    original = cp.sum((ATOMS | MORE)[atom](x))

    def truth(point):
        x.value = point.reshape(3, 4)
        return original.value

    compiled = nm.from_cvxpy(cp.Problem(cp.Minimize(original)))._compiled()
    slope = [(truth(AT + step) - truth(AT - step)) / 2e-6 for step in 1e-6 * np.eye(12)]
    forms = []
    if compiled.count == 12:
        flat = cp.Variable(12, name="x")
        lowered = lowering.Lowered(compiled.central, [flat]).total(compiled.central.cost)
        forms.append(rebuilt(lowered + compiled.constant, [flat]))
    try:
        forms.append(rebuilt(original, [x]))
    except UnwritableError:
        assert forms or atom in HELPED
    for space in forms:
        expression, variables = space["result"], space["variables"]
        assert expression.is_convex()
        value, gradient = space["differentiable"](expression, variables)
        assert value(AT) == pytest.approx(truth(AT))
        assert gradient(AT) == pytest.approx(slope, rel=1e-5, abs=1e-6)
        rescaled = space["in_units"](expression)
        assert rescaled.is_convex()
        assert space["evaluate"](rescaled, rescaled.variables(), AT / SIZE) == pytest.approx(
            truth(AT)
        )
