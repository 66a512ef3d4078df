"""The functions that a formula may call. Nothing outside this table can be reached."""

import inspect
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError, unknown
from nummodel.model import atoms
from nummodel.spec import operators, shaping
from nummodel.spec.alignment import entrywise, follow
from nummodel.spec.values import Axis, Value, as_data, as_integer, as_value, dense, plain

MOST_FACTORED = 3000  # the side of a matrix that a function may have to factor


def call(name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    if name == "ln":
        raise InputError("unknown function 'ln'; did you mean 'log'?")
    if name not in FUNCTIONS:
        raise InputError(unknown("function", name, FUNCTIONS))
    try:
        inspect.signature(FUNCTIONS[name]).bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"{name}: {error}") from None
    return FUNCTIONS[name](*arguments, **keywords)


def _argument(item: object) -> Any:
    """As CVXPY and NumPy want it: whole numbers as ints, which suit `axis` and `k`."""
    if not isinstance(item, Value | Axis):
        return item
    value = as_value(item)
    if value.is_data and not value.ndim:
        number = float(value.array)
        return int(number) if number.is_integer() and abs(number) < 2**31 else number
    return dense(value.array)


def _atom(name: str, *arguments: Any, **keywords: Any) -> Any:
    """CVXPY's atom, or its value where no argument holds a variable."""
    if name in _FACTORING and arguments and np.ndim(matrix := arguments[0]) == 2:
        if min(matrix.shape) > MOST_FACTORED:
            raise InputError(f"{name} takes a matrix of at most {MOST_FACTORED:,} rows")
        if isinstance(matrix, np.ndarray) and np.isinf(matrix).any():
            raise InputError(f"{name} takes finite numbers")
    result = getattr(cp, name)(*arguments, **keywords)
    if result.variables() or result.parameters():
        return result
    return np.asarray(result.value, dtype=float)


def _entrywise(name: str, operands: int = 1) -> Callable[..., Value]:
    def function(*arguments: object, **keywords: object) -> Value:
        values = [as_value(item) for item in arguments[:operands]]
        if len(values) < operands:
            raise InputError(f"{name} needs {operands} argument{'s' * (operands > 1)}")
        rest = [_argument(item) for item in arguments[operands:]]
        named = {key: _argument(item) for key, item in keywords.items()}
        if any(getattr(item, "ndim", 0) for item in (*rest, *named.values())):
            raise InputError(f"the further arguments of {name} must be single numbers")
        if name in ("abs", "sqrt", "square") and sp.issparse(values[0].array):
            return Value(getattr(np, name)(values[0].array), values[0].axes)
        arrays, axes = operators.spread(values)
        return Value(plain(_atom(name, *arrays, *rest, **named)).array, axes)

    return function


def _extreme(on_data: Any, on_variables: Any) -> Callable[..., Value]:
    def function(first: object, second: object, *others: object) -> Value:
        values = map(as_value, (first, second, *others))
        return operators.apply(lambda *arrays: reduce(on_data, arrays), on_variables, *values)

    return function


def on_data(name: str, function: Any, operands: int = 1) -> Callable[..., Value]:
    def checked(*arguments: Any) -> Value:
        if len(arguments) != operands:
            raise InputError(f"{name} needs {operands} argument{'s' * (operands > 1)}")
        return operators.apply(function, None, *(as_data(item, name) for item in arguments))

    return checked


def _reduced(x: Value, axis: object, keepdims: object, compute: Callable[..., Any]) -> Value:
    """Reduce along one axis or all, and keep track of the axes that are left."""
    if axis is not None:
        axis = as_integer(axis, "axis")
        if not -x.ndim <= axis < x.ndim:
            raise InputError(f"there is no axis {axis} in shape {x.shape}")
        axis %= x.ndim
    array = plain(compute(axis=axis if x.ndim > 1 else None)).array
    gone = [axis in (None, dimension) for dimension in range(x.ndim)]
    if not keepdims:
        return Value(array, tuple(a for a, went in zip(x.axes, gone, strict=True) if not went))
    shape = tuple(1 if went else length for length, went in zip(x.shape, gone, strict=True))
    axes = tuple(None if went else a for a, went in zip(x.axes, gone, strict=True))
    return Value(array.reshape(shape, order="C"), axes)


def _reduction(name: str) -> Callable[..., Value]:
    def function(x: object, axis: object = None, keepdims: object = False) -> Value:
        x = as_value(x)
        if sp.issparse(x.array) and name in ("sum", "mean", "max", "min"):
            return _reduced(x, axis, keepdims, getattr(x.array, name))
        if name == "median" or (x.is_data and hasattr(np, name)):
            numbers = dense(as_data(x, name).array)
            return _reduced(x, axis, keepdims, partial(getattr(np, name), numbers))
        return _reduced(x, axis, keepdims, partial(_atom, name, dense(x.array)))

    return function


def _norm(
    x: object, p: object = 2, axis: object = None, keepdims: object = False, name: str = "norm"
) -> Value:
    x, p = as_value(x), _argument(p)
    if name == "norm" and (p in (1, 2, np.inf) or isinstance(p, str)):
        return _reduced(x, axis, keepdims, partial(_atom, "norm", dense(x.array), p))
    return _reduced(x, axis, keepdims, partial(_atom, "pnorm", dense(x.array), p, approx=p == 2))


def _running(name: str) -> Callable[..., Value]:
    def function(x: object, axis: object = None) -> Value:
        x = as_value(x)
        if not x.ndim:
            raise InputError(f"{name} needs a vector or a matrix")
        along = 0 if axis is None else as_integer(axis, "axis")
        return Value(_atom(name, dense(x.array), axis=along), x.axes)

    return function


def _general(name: str, **fixed: object) -> Callable[..., Value]:
    def function(*arguments: object, **keywords: object) -> Value:
        named = {key: _argument(item) for key, item in keywords.items()}
        return plain(_atom(name, *map(_argument, arguments), **(named | fixed)))

    return function


def _along_both(matrix: object, axis: Axis) -> Any:
    if (matrix := as_value(matrix)).ndim != 2:
        raise InputError(f"expected a square matrix, not shape {matrix.shape}")
    matrix = follow(matrix, 0, axis if axis.declared or axis.names else matrix.along(0))
    return follow(matrix, 1, matrix.along(0)).array


def _quadratic(name: str) -> Callable[..., Value]:
    def function(x: object, matrix: object) -> Value:
        x = as_value(x)
        square = _along_both(matrix, shaping.side(0)(x))
        entries = square.data if sp.issparse(square) else square
        if isinstance(entries, np.ndarray) and np.isinf(entries).any():
            raise InputError(f"{name} takes finite numbers")
        return plain(_atom(name, dense(x.array), square))

    return function


def _per_agent(item: object, x: Value) -> Any:
    """Data with an entry for each agent or for each entry of x, in the order of x."""
    value = as_value(item)
    for dimension in range(min(value.ndim, x.ndim)):
        value = follow(value, dimension, x.along(dimension))
    return dense(value.array)


def _constant_or(result: Any, *operands: Value) -> Any:
    return np.asarray(result.value) if all(value.is_data for value in operands) else result


def _alpha_fair(x: object, alpha: object, weight: object = None) -> Value:
    x = as_value(x)
    given = [as_value(alpha), plain(1.0) if weight is None else as_value(weight)]
    (x, *given), shape, axes = entrywise([x, *given])
    alphas, weights = (
        np.broadcast_to(dense(v.array), shape) if v.is_data else v.array for v in given
    )
    return Value(_constant_or(atoms.alpha_fair(dense(x.array), alphas, weights), x, *given), axes)


def _piecewise_linear(x: object, slopes: object, breakpoints: object) -> Value:
    x = as_value(x)
    slopes, breakpoints = dense(as_value(slopes).array), dense(as_value(breakpoints).array)
    if slopes.size > 1000:
        raise InputError("piecewise_linear takes at most 1,000 slopes")
    operand = cp.Expression.cast_to_const(dense(x.array))
    return Value(_constant_or(atoms.piecewise_linear(operand, slopes, breakpoints), x), x.axes)


def _gaussian_reserve(
    x: object,
    mean: object,
    covariance: object = None,
    *,
    loadings: object = None,
    residual: object = None,
    risk: object = 0.01,
) -> Value:
    x = as_value(x)
    reserve = atoms.gaussian_reserve(
        dense(x.array),
        _per_agent(mean, x),
        None if covariance is None else _along_both(covariance, shaping.side(0)(x)),
        loadings=None if loadings is None else _per_agent(loadings, x),
        residual=None if residual is None else _per_agent(residual, x),
        risk=_argument(risk),
    )
    return plain(_constant_or(reserve, x))


# Their arguments may be written as a list of parts or of lengths, and not only of numbers.
TAKE_LISTS = {"hstack": 0, "vstack": 0, "ones": 0, "zeros": 0, "reshape": 1}

_FACTORING = ("lambda_max", "lambda_min", "log_det", "sigma_max", "normNuc", "tr_inv", "norm")
ENTRYWISE = (
    *("abs", "entr", "exp", "huber", "inv_pos", "log", "log1p", "logistic", "neg", "pos"),
    *("scalene", "sqrt", "square", "xexp"),
)
# Those whose every entry comes from the same entry of its arguments, or from another one.
KEEPING_ENTRIES = (
    *ENTRYWISE,
    *("ceil", "clip", "floor", "maximum", "minimum", "multiply", "power", "round", "where"),
)
MOVING_ENTRIES = ("hstack", "reshape", "transpose", "vec", "vstack")
REDUCTIONS = (
    *("log_sum_exp", "max", "mean", "median", "min", "norm1", "norm_inf", "ptp", "std", "sum"),
    *("sum_squares", "var"),
)
_GENERAL = (
    *("cvar", "diff", "dotsort", "harmonic_mean", "inv_prod", "mixed_norm", "quad_over_lin"),
    *("sum_largest", "sum_smallest", "trace", "tv", *_FACTORING[:-1]),
)

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _entrywise(name) for name in ENTRYWISE},
    **{name: _entrywise(name, 2) for name in ("kl_div", "rel_entr")},
    **{name: _reduction(name) for name in REDUCTIONS},
    **{name: _general(name) for name in _GENERAL},
    **{name: _running(name) for name in ("cumsum", "cummax")},
    **{name: shaping.stack(name) for name in ("hstack", "vstack")},
    **{name: _quadratic(name) for name in ("quad_form", "matrix_frac")},
    **{name: on_data(name, getattr(np, name)) for name in ("ceil", "cos", "floor", "round", "sin")},
    "alpha_fair": _alpha_fair,
    "arange": shaping.arange,
    "clip": on_data("clip", np.clip, 3),
    "columns": shaping.side(1),
    "cov": shaping.cov,
    "diag": shaping.diag,
    "eye": lambda size: shaping.diag(shaping.filled(1.0)(size)),
    "gaussian_reserve": _gaussian_reserve,
    "geo_mean": _general("geo_mean", approx=False),
    "kron": shaping.kron,
    "len": lambda x: plain(float(shaping.side(0)(x).total)),
    "linspace": shaping.linspace,
    "matmul": lambda a, b: operators.matmul(as_value(a), as_value(b)),
    "maximum": _extreme(np.maximum, cp.maximum),
    "minimum": _extreme(np.minimum, cp.minimum),
    "multiply": lambda a, b: operators.multiply(as_value(a), as_value(b)),
    "norm": lambda x, p=2, axis=None, keepdims=False: _norm(x, p, axis, keepdims),
    "norm2": lambda x, axis=None, keepdims=False: _norm(x, 2, axis, keepdims),
    "ones": shaping.filled(1.0),
    "outer": shaping.outer,
    "piecewise_linear": _piecewise_linear,
    "pnorm": lambda x, p=2, axis=None, keepdims=False: _norm(x, p, axis, keepdims, "pnorm"),
    "power": lambda x, p: operators.power(as_value(x), as_value(p)),
    "reshape": shaping.reshape,
    "rows": shaping.side(0),
    "transpose": lambda x: operators.transpose(as_value(x)),
    "vec": lambda x, order=None: shaping.reshape(x, plain(-1.0), order),
    "where": on_data("where", np.where, 3),
    "zeros": shaping.filled(0.0),
}
