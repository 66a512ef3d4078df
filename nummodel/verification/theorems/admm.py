"""What theory says of the methods of `algorithms.admm` (Feng, Xu and Li).

D measures a round's progress and V the distance to one optimum. Neither ever rises; from the
first round on, V falls by at least D, and so D after k rounds is at most V after one, over k.
"""

import numpy as np

from nummodel.algorithms.admm import Alternating, ReversedAdmm
from nummodel.algorithms.linearized_admm import LinearizedAdmm
from nummodel.arrays import Floats, total_by
from nummodel.subproblems.solver import CONIC
from nummodel.verification.findings import Check
from nummodel.verification.theorems.evidence import NOT_APPLICABLE, Evidence, Theorem, held_unless

_NAMES = "D never rises", "V never rises", "V falls by D", "D falls like 1/k"
# Steps and optimum are taken to be exact to this share of their size. A conic solver's
# tolerance is on the objective, which leaves only half as many digits in x.
_ACCURACY, _CONIC_ACCURACY = 1e-5, 1e-3


def _inapplicable(evidence: Evidence, algorithm: Alternating) -> str | None:
    if isinstance(algorithm, LinearizedAdmm):
        return "they are stated for exact steps"
    if algorithm.penalty.adapts:
        return "the penalty adapts; fix it with rho="
    if evidence.record.faulty:
        return "updates may fail"
    if not evidence.true_optimum.certificate.error <= 1e-6:
        return "the optimum is not known well enough"
    return None if len(evidence.iterates) > 2 else "it needs three rounds, with record=True"


def _states(evidence: Evidence) -> tuple[Floats, Floats]:
    """The second block and each agent's scaled prices: a row a round, and the optimum's."""
    subproblems, algorithm = evidence.run.subproblems, evidence.algorithm
    assert isinstance(algorithm, Alternating)
    (uses, resource), n, rho = (
        subproblems.agents.uses,
        algorithm.penalty.shares,
        algorithm.penalty.rho,
    )
    points = [subproblems.start, *map(subproblems.split.agents_part, evidence.iterates)]
    used = np.array([uses @ x for x in points])
    imbalance, prices = np.array(algorithm.log[: len(points)]).transpose(1, 0, 2)
    scaled = (prices / rho)[:, resource]
    if isinstance(algorithm, ReversedAdmm):
        # The iteration needs only the mean of the agents' prices, but the theorem needs each.
        moved = np.diff(used, axis=0)
        means = np.array([total_by(resource, each, len(n)) / n for each in moved])
        scaled[1:] += moved - means[:, resource]
    else:
        used -= imbalance[:, resource] / n[resource]
    optimum = evidence.true_optimum.certificate
    price = subproblems.provider.price_of(
        subproblems.compiled.split_dual(optimum.dual_bound.dual)[1]
    )
    best = np.r_[uses @ subproblems.split.agents_part(optimum.candidate.x), (price / rho)[resource]]
    return np.c_[used, scaled], best


def measures(evidence: Evidence) -> tuple[Floats, Floats, float]:
    """D and V from the start on, and by how much a state may be off. V has one entry more."""
    states, best = _states(evidence)
    d, v = np.square(np.diff(states, axis=0)).sum(axis=1), np.square(states - best).sum(axis=1)
    agents, provider = evidence.run.subproblems.agents, evidence.run.subproblems.provider
    solvers = [agents.proximal] if provider.is_box else [agents.proximal, provider.proximal]
    conic = any((solver.routes >= CONIC).any() for solver in solvers)
    size = np.linalg.norm(np.r_[best, agents.shares]) + np.sqrt(v[0])
    return d, v, float(size * (_CONIC_ACCURACY if conic else _ACCURACY))


def progress(evidence: Evidence) -> list[Check]:
    algorithm = evidence.algorithm
    if not isinstance(algorithm, Alternating):
        return []
    if reason := _inapplicable(evidence, algorithm):
        return [Check(name, NOT_APPLICABLE, reason) for name in _NAMES]
    with np.errstate(all="ignore"):
        return _judged(*measures(evidence))


def _judged(d: Floats, v: Floats, doubt: float) -> list[Check]:
    in_d, in_v = (doubt * (4 * np.sqrt(each) + doubt) for each in (d, v))
    excesses = (
        (d[2:] - d[1:-1], in_d[1:-1]),
        (v[2:] - v[1:-1], in_v[1:-1]),
        (v[2:] - v[1:-1] + d[1:], in_v[1:-1] + in_d[1:]),
        (d[1:] - v[1] / np.arange(1, len(d)), in_v[1] + in_d[1:]),
    )
    checks = []
    for name, (excess, noise) in zip(_NAMES, excesses, strict=True):
        wrong = np.flatnonzero(~(excess <= noise))
        fault = f"off by {excess[wrong[0]]:.3g} after round {wrong[0] + 2}" if len(wrong) else None
        checks.append(held_unless(name, fault, f"over {len(d):,} rounds"))
    return checks


THEOREMS: list[Theorem] = [progress]
