"""What theory says of the methods of `algorithms.admm` (Feng, Xu and Li).

D measures a round's progress and V the distance to one optimum. Neither ever rises; from the
first round on, V falls by at least D, and so D after k rounds is at most V after one, over k.
"""

import numpy as np

from nummodel.algorithms.admm.base import Alternating
from nummodel.algorithms.admm.linearized import LinearizedAdmm
from nummodel.algorithms.admm.sharing import ReversedAdmm
from nummodel.arrays import Floats
from nummodel.verifier.checks.evidence import NOT_APPLICABLE, Evidence, Theorem, held_unless
from nummodel.verifier.findings import Check

_NAMES = "D never rises", "V never rises", "V falls by D", "D falls like 1/k"


def _inapplicable(evidence: Evidence, algorithm: Alternating) -> str | None:
    if isinstance(algorithm, LinearizedAdmm):
        return "they are stated for exact steps"
    if algorithm.penalty.adapts:
        return "the penalty adapts; fix it with rho="
    if evidence.run.carrier.faulty:
        return "updates may fail"
    return None if len(evidence.iterates) > 2 else "it needs three rounds, with record=True"


def measures(evidence: Evidence) -> tuple[Floats, Floats]:
    """D and V, from the start on. V has one entry more."""
    sides, algorithm = evidence.run.sides, evidence.run.algorithm
    assert isinstance(algorithm, Alternating)
    (uses, resource), n, rho = sides.agents.uses, algorithm.penalty.shares, algorithm.penalty.rho
    shifts = not isinstance(algorithm, ReversedAdmm)

    def state(x: Floats, imbalance: Floats, price: Floats) -> Floats:
        return np.r_[uses @ x - shifts * (imbalance / n)[resource], np.sqrt(n) * price / rho]

    points = [sides.start, *map(sides.split.agents_part, evidence.iterates)]
    states = np.array([state(x, *logged) for x, logged in zip(points, algorithm.log, strict=False)])
    optimum = evidence.truth.certificate
    price = sides.provider.price_of(sides.compiled.split_dual(optimum.support.dual)[1])
    best = state(sides.split.agents_part(optimum.candidate.x), np.zeros(len(n)), price)
    return np.square(np.diff(states, axis=0)).sum(axis=1), np.square(states - best).sum(axis=1)


def progress(evidence: Evidence) -> list[Check]:
    algorithm = evidence.run.algorithm
    if not isinstance(algorithm, Alternating):
        return []
    if reason := _inapplicable(evidence, algorithm):
        return [Check(name, NOT_APPLICABLE, reason) for name in _NAMES]
    d, v = measures(evidence)
    # Steps and optimum are exact only to so many digits, which these squares magnify.
    noise = 1e-6 * np.sqrt(v[0] * v[:-1]) + 1e-12 * v[0]
    rounds = np.arange(1, len(d))
    excesses = d[2:] - d[1:-1], v[2:] - v[1:-1], v[2:] - v[1:-1] + d[1:], d[1:] - v[1] / rounds
    checks = []
    for name, excess in zip(_NAMES, excesses, strict=True):
        wrong = np.flatnonzero(excess > noise[1 : len(excess) + 1])
        fault = f"off by {excess[wrong[0]]:.3g} after round {wrong[0] + 2}" if len(wrong) else None
        checks.append(held_unless(name, fault, f"over {len(d):,} rounds"))
    return checks


THEOREMS: list[Theorem] = [progress]
