"""Second derivatives of a program's objective: at a point, and over a whole box."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, product_range
from nummodel.ir.program import Program, absolute


def _gram(matrix: Any, weights: Floats) -> Floats:
    """`matrix.T @ diag(weights) @ matrix`, dense. Long rows multiply faster as dense ones."""
    if isinstance(matrix, np.ndarray):
        return (matrix.T * weights) @ matrix
    long = np.diff(matrix.indptr) > 8
    few, many = matrix[~long], matrix[long].toarray()
    total, rest = (many.T * weights[long]) @ many, (few.T @ (few * weights[~long, None])).tocoo()
    total[rest.row, rest.col] += rest.data
    return total


def hessian(program: Program, x: Floats) -> Floats:
    """Dense, for a smooth objective. It is not finite where the objective has none."""
    point = program.at(x)
    slopes = program.slopes(point)
    weights = program.vjp(program.cost, slopes)
    total = np.zeros((program.count, program.count))
    # For a few variables, making sparse arrays costs more than the arithmetic.
    dense = program.count <= 50
    jacobian: Any = np.eye(program.count) if dense else sp.eye_array(program.count, format="csr")
    with np.errstate(all="ignore"):
        for layer, u, slope in zip(program.layers, point.arguments, slopes, strict=True):
            function, inner = layer.function, layer.matrix[:, : layer.first] @ jacobian

            def by_run(values: Floats, runs: object = function.runs, inner: object = inner) -> Any:
                return sp.csr_array((values, np.arange(len(values)), runs)) @ inner

            jacobian = (np.vstack if dense else sp.vstack)([jacobian, by_run(slope)])
            if not weights[layer.columns].any():
                continue
            bend, along = function.hessian(u, point.z[layer.columns])
            bend = bend * function.broadcast(weights[layer.columns])
            total += _gram(inner, bend)
            if along is not None:
                length = function.reduce(np.add, bend * along**2)
                total -= _gram(by_run(bend * along), np.where(length > 0, 1 / length, 0.0))
    return total


def hessian_range(program: Program, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
    """(H, E): over the box, the Hessian is at least H as a form, and within E of it by entry.

    None unless the objective is a sum of smooth functions of one linear form each.
    """
    least = np.zeros((program.count, program.count))
    spread = least.copy()
    for layer in program.layers:
        function, weight = layer.function, program.cost[layer.columns]
        matrix = layer.matrix[:, : program.count]
        if function.starts is not None or matrix.nnz < layer.matrix.nnz or not function.smooth:
            return None
        low, high = product_range(matrix, lower, upper)
        low, high = low + layer.offset, high + layer.offset
        if (positive := function.positive()) is not None:
            low = np.where(positive, np.maximum(low, 0.0), low)
        with np.errstate(all="ignore"):
            # Each of these functions' second derivatives is monotone on either side of zero.
            ends = (low, high, np.clip(0.0, low, high))
            bends = weight * np.array([function.hessian(u, function.value(u))[0] for u in ends])
            least += _gram(matrix, bends.min(axis=0))
            spread += _gram(absolute(matrix), np.ptp(bends, axis=0))
    return least, spread
