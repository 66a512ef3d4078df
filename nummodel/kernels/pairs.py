"""The complementary pairs of an interior-point method: a slack s and its multiplier z.

A pair belongs to a node of the KKT system: a variable at its lower bound (sign 1) or its upper one
(-1), or an inequality row (0). A step asks `s z + s dz + z ds = wanted`.
"""

from typing import NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.jit import hot


class Pairs(NamedTuple):
    node: Ints
    sign: Ints
    block: Ints
    s: Floats
    z: Floats
    ds: Floats
    dz: Floats
    wanted: Floats


@hot
def advance(p: Pairs, primal: Floats, dual: Floats, diagonal: Floats, gradient: Floats) -> float:
    """Step by each block's lengths, add to the diagonal and the gradient, and give `s @ z`."""
    gap = 0.0
    for k in range(len(p.s)):
        s, z = p.s[k] + primal[p.block[k]] * p.ds[k], p.z[k] + dual[p.block[k]] * p.dz[k]
        p.s[k], p.z[k], p.wanted[k] = s, z, 0.0
        gap += s * z
        if p.sign[k]:
            diagonal[p.node[k]] += z / s
            gradient[p.node[k]] -= p.sign[k] * z
        else:
            diagonal[p.node[k]] -= s / z
    return gap


@hot
def aim(p: Pairs, target: Floats, trust: Floats, keep: bool, right: Floats) -> None:
    """`wanted = target - trust ds dz`, or `s z` to `keep` that. Adds it to a right-hand side."""
    for k in range(len(p.s)):
        second = trust[p.block[k]] * p.ds[k] * p.dz[k]
        wanted = p.s[k] * p.z[k] if keep else target[p.block[k]] - second
        p.wanted[k] = wanted
        right[p.node[k]] += p.sign[k] * wanted / p.s[k] if p.sign[k] else -wanted / p.z[k]


@hot
def direct(
    first: int, last: int, p: Pairs, solution: Floats, primal: Floats, dual: Floats
) -> tuple[float, float, float]:
    """ds and dz. Raises each block's inverse longest steps, and gives the gap's three slopes."""
    by_primal = by_dual = by_both = 0.0
    for k in range(np.uint64(first), np.uint64(last)):
        s, z, own, block = p.s[k], p.z[k], solution[p.node[k]], p.block[k]
        per_product = 1 / (s * z)
        # Relative changes, which add up to this.
        total = p.wanted[k] * per_product - 1
        if p.sign[k]:
            ds = p.sign[k] * own * z * per_product
            dz = total - ds
        else:
            dz = own * s * per_product
            ds = total - dz
        p.ds[k], p.dz[k] = ds * s, dz * z
        if -ds > primal[block]:
            primal[block] = -ds
        if -dz > dual[block]:
            dual[block] = -dz
        by_primal, by_dual = by_primal + s * z * ds, by_dual + s * z * dz
        by_both += s * z * ds * dz
    return by_primal, by_dual, by_both


@hot
def raise_to(most: Floats, block: Ints, values: Floats) -> None:
    for k in range(len(values)):
        if values[k] > most[block[k]]:
            most[block[k]] = values[k]


@hot
def step(values: Floats, lengths: Floats, block: Ints, change: Floats) -> None:
    for k in range(len(values)):
        values[k] += lengths[block[k]] * change[k]
