"""The trade between two selfish agents, for many pairs at once. Arrays have a row for each pair.

One agent receives d and the other gives it. With gradients g and their Lipschitz constants L,
each is sure of its quadratic lower model, and d maximizes the smaller of the two:

    t = max over d of min(g_i @ d - L_i |d|^2 / 2, -g_j @ d - L_j |d|^2 / 2)
"""

import numpy as np

from nummodel.arrays import Floats

# The weight is bisected in its logit, as one agent's stakes may dwarf the other's.
_WIDEST_LOGIT, _BISECTIONS = 40.0, 44


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def sure_gain(gradient: Floats, lipschitz: Floats, d: Floats) -> Floats:
    return _dot(gradient, d) - lipschitz / 2 * _dot(d, d)


def best_trade(
    g_i: Floats, g_j: Floats, l_i: Floats, l_j: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """(d, t), with d from `low` to `high`. Both are zero where the pair cannot gain."""
    both, mixed = g_i + g_j, l_j[:, None] * g_i + l_i[:, None] * g_j
    top = (l_i - l_j) * _dot(g_j, g_j) + 2 * l_j * _dot(g_j, both)
    bottom = l_j * _dot(both, both) + np.sqrt(_dot(both, both) * _dot(mixed, mixed))
    # With opposite gradients, the more curved agent decides.
    theta = np.divide(top, bottom, out=(l_i >= l_j).astype(float), where=bottom > 0).clip(0, 1)
    d = _weighted(g_i, g_j, l_i, l_j, theta, 1 - theta)
    if (boxed := ((d < low) | (d > high)).any(axis=1)).any():
        d[boxed] = _within(*(each[boxed] for each in (g_i, g_j, l_i, l_j, low, high)))
    t = np.minimum(sure_gain(g_i, l_i, d), sure_gain(-g_j, l_j, d))
    return np.where((t > 0)[:, None], d, 0.0), np.where(t > 0, t, 0.0)


def _weighted(
    g_i: Floats, g_j: Floats, l_i: Floats, l_j: Floats, on_i: Floats, on_j: Floats
) -> Floats:
    """The d that maximizes a weighted sum of the two gains."""
    return (on_i[:, None] * g_i - on_j[:, None] * g_j) / (on_i * l_i + on_j * l_j)[:, None]


def _within(
    g_i: Floats, g_j: Floats, l_i: Floats, l_j: Floats, low: Floats, high: Floats
) -> Floats:
    """Clipping the free trade could cost one side, so the weight is sought anew inside the box."""
    logit, stride, ones = np.zeros(len(g_i)), _WIDEST_LOGIT, np.ones(len(g_i))
    both, half_difference = g_i + g_j, (l_i - l_j)[:, None] / 2
    for _ in range(_BISECTIONS):
        d = np.minimum(np.maximum(_weighted(g_i, g_j, l_i, l_j, np.exp(logit), ones), low), high)
        stride /= 2
        logit -= stride * np.sign(_dot(both - half_difference * d, d))
    return d
