"""Proofs that there is no optimum: a ray of the duals (Farkas), or one of the variables."""

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Mask
from nummodel.certificate.dual import DualBound
from nummodel.certificate.thresholds import NOISE, ROUNDING
from nummodel.ir.program import Layer, Program


def farkas_margin(bound: DualBound) -> tuple[float, float]:
    """How far a weighted sum of the rows exceeds its limit everywhere, and the rounding of that.

    `bound` is that of the program with no objective. A margin above its rounding is a proof.
    """
    if not np.isfinite(bound.value):
        return -np.inf, 0.0
    return bound.value, ROUNDING * bound.gross_value


def _trend(matrix: sp.csr_array, rate: Floats, falls: Mask) -> tuple[Floats, Floats]:
    """Each row's final slope along a ray, and the sign of its limit where that is infinite."""
    slope = matrix @ rate
    slope[np.isfinite(slope) & (np.abs(slope) <= NOISE * (abs(matrix) @ np.abs(rate)))] = 0.0
    return slope, np.sign(np.where(slope != 0, slope, -(matrix @ (falls & (rate == 0)))))


def _recession(layer: Layer, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
    """As `Function.recession`, and infinite for a ray that leaves the domain."""
    function = layer.function
    # As in minimum(x, inf), an argument may be absent.
    absent = (layer.offset <= -1e100) & function.takes_maximum
    rate, falls = function.recession(
        np.where(absent, -np.inf, slope), np.where(absent, -1.0, limit), inside
    )
    if (positive := function.positive()) is not None:
        rate = np.where(function.reduce(np.logical_or, positive & (slope < 0)), np.inf, rate)
    return np.where(np.isnan(rate), np.inf, rate), falls


def along(program: Program, ray: Floats, start: Floats | None = None) -> tuple[bool, Mask]:
    """Whether the objective falls without end along a ray, and the rows that it leaves behind.

    Neither holds unless every feasible point can follow the ray for ever at no loss.
    """
    rate, falls = np.zeros(program.width), np.zeros(program.width, dtype=bool)
    rate[: program.count] = ray
    with np.errstate(all="ignore"):
        z = program.at(np.full(len(ray), np.nan) if start is None else start).z
        for layer in program.layers:
            terms = layer.magnitudes @ np.abs(z) + np.abs(layer.offset)
            inside = layer.matrix @ z + layer.offset > 1e-6 * terms
            rate[layer.columns], falls[layer.columns] = _recession(
                layer, *_trend(layer.matrix, rate, falls), inside
            )
        slope, limit = _trend(program.rows, rate, falls)
        (loss,), (objective,) = _trend(sp.csr_array(program.cost[None]), rate, falls)
    followed = (
        loss <= 0
        and np.where(program.equal, slope == 0, slope <= 0).all()
        and np.isinf(np.where(ray > 0, program.upper, program.lower)[ray != 0]).all()
        and (rate < np.inf).all()
    )
    return bool(followed and objective < 0), (limit < 0) & followed
