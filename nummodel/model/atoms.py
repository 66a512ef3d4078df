"""The functions of the field, as ordinary CVXPY expressions."""

from statistics import NormalDist
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import ModelError
from nummodel.model.covariance import square_root


def alpha_fair(x: cp.Expression, alpha: Any, weight: Any = 1.0) -> cp.Expression:
    """`weight * x**(1 - alpha) / (1 - alpha)` entry by entry, and `weight * log(x)` at alpha 1.

    `alpha` is any number from 0 up, or an array of them with an entry per agent.
    """
    x = cp.Expression.cast_to_const(x)
    alphas = _per_agent(alpha, x.shape, "alpha_fair: alpha")
    if (alphas < 0).any():
        raise ModelError("alpha_fair: alpha must be at least 0, or the utility is not concave")
    distinct, group = np.unique(alphas.ravel(), return_inverse=True)
    if len(distinct) == 1:
        utility = _one_alpha(x, distinct[0])
    else:
        # CVXPY takes one exponent an atom, so entries are grouped by alpha and then put back.
        order = np.argsort(group, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(group))[:-1])
        flat = cp.vec(x, order="C")
        parts = [_one_alpha(flat[part], a) for part, a in zip(members, distinct, strict=True)]
        utility = cp.reshape(cp.hstack(parts)[np.argsort(order)], x.shape, order="C")
    if not isinstance(weight, cp.Expression):
        weight = _per_agent(weight, x.shape, "alpha_fair: weight")
        if (weight == 1).all():
            return utility
    return cp.multiply(weight, utility)


def _one_alpha(x: cp.Expression, alpha: float) -> cp.Expression:
    if alpha == 0:
        return x
    # CVXPY's default rounds the exponent to a fraction, and 0.0001 to zero.
    return cp.log(x) if alpha == 1 else cp.power(x, 1 - alpha, approx=False) / (1 - alpha)


def piecewise_linear(x: cp.Expression, slopes: object, breakpoints: object) -> cp.Expression:
    """The function through the origin that takes the next slope at each breakpoint.

    It applies entry by entry. Rising slopes give a convex cost, falling ones a concave utility.
    """
    slope = _numbers(slopes, "piecewise_linear: slopes")
    corner = np.atleast_1d(_numbers(breakpoints, "piecewise_linear: breakpoints"))
    if slope.ndim != 1 or corner.shape != (len(slope) - 1,):
        raise ModelError("piecewise_linear: give a list of slopes, and one breakpoint fewer")
    if (np.diff(corner) <= 0).any():
        raise ModelError("piecewise_linear: breakpoints must rise")
    turn = np.diff(slope)
    if (turn > 0).any() and (turn < 0).any():
        raise ModelError("piecewise_linear: slopes must all rise (a cost) or all fall (a utility)")
    intercept = np.concatenate([[0.0], -np.cumsum(turn * corner)])
    intercept -= intercept[np.searchsorted(corner, 0.0)]
    pieces = [a * x + b for a, b in zip(slope, intercept, strict=True)]
    if len(pieces) == 1:
        return pieces[0]
    return cp.minimum(*pieces) if (turn < 0).any() else cp.maximum(*pieces)


def gaussian_reserve(
    x: cp.Expression,
    mean: Any,
    covariance: object = None,
    *,
    loadings: object = None,
    residual: Any = None,
    risk: float = 0.01,
) -> cp.Expression:
    """The capacity that the demand `sum(x * d)` exceeds with probability `risk`, for Gaussian d.

    That is `mean @ x + theta * sqrt(x' S x)`. Give S as `covariance`, or as the factor model
    `loadings @ loadings.T + diag(residual)`, either part of which may be left out.
    """
    x = cp.Expression.cast_to_const(x)
    if x.ndim != 1:
        raise ModelError(f"gaussian_reserve: x must be a vector, not of shape {x.shape}")
    chance = _numbers(risk, "gaussian_reserve: risk")
    if chance.ndim or not 0 < chance <= 0.5:
        raise ModelError(f"gaussian_reserve: risk must be above 0 and at most 0.5, not {risk}")
    if (covariance is None) == (loadings is None and residual is None):
        raise ModelError("gaussian_reserve: give either a covariance, or loadings and a residual")
    parts = []
    if covariance is not None:
        matrix = _numbers(covariance, "gaussian_reserve: covariance")
        if matrix.shape != x.shape * 2:
            raise ModelError(
                f"gaussian_reserve: covariance has shape {matrix.shape}, not {x.shape * 2}"
            )
        root = square_root(matrix, "gaussian_reserve: covariance")
        parts += [root @ x] if root.shape[0] else []
    if loadings is not None:
        if not isinstance(loadings, cp.Expression):
            loadings = _numbers(loadings, "gaussian_reserve: loadings")
        if loadings.ndim != 2 or loadings.shape[0] != x.size:
            raise ModelError(
                f"gaussian_reserve: loadings has shape {loadings.shape}, not ({x.size}, factors)"
            )
        parts.append(loadings.T @ x)
    if isinstance(residual, cp.Expression) and residual.parameters():
        if residual.variables() or not residual.is_nonneg() or residual.shape not in ((), x.shape):
            raise ModelError(
                f"gaussian_reserve: a Parameter as residual needs nonneg=True and shape {x.shape}"
            )
        parts.append(cp.multiply(cp.sqrt(residual), x))
    elif residual is not None:
        variance = _per_agent(residual, x.shape, "gaussian_reserve: residual")
        if (variance < 0).any():
            raise ModelError("gaussian_reserve: residual holds a negative variance")
        parts.append(cp.multiply(np.sqrt(variance), x))
    if not isinstance(mean, cp.Expression):
        mean = _per_agent(mean, x.shape, "gaussian_reserve: mean")
    theta = -NormalDist().inv_cdf(float(chance))
    return mean @ x + theta * cp.norm(cp.hstack(parts)) if parts else mean @ x


def _numbers(value: object, what: str) -> Floats:
    if isinstance(value, cp.Expression):
        if value.variables() or value.parameters():
            raise ModelError(f"{what} must be plain numbers, not a variable or a Parameter")
        value = value.value
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be numbers") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{what} holds NaN or infinity")
    return array


def _per_agent(value: Floats, shape: tuple[int, ...], what: str) -> Floats:
    """One number, one for each agent (the first axis) or one for each entry."""
    array = _numbers(value, what)
    if array.shape not in ((), shape[:1], shape):
        raise ModelError(f"{what} has shape {array.shape}, but x has shape {shape}")
    aligned = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
    return np.array(np.broadcast_to(aligned, shape))
