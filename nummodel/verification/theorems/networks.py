"""What theory says of mirror descent and the ellipsoid method. For `exchange`, see its own file."""

import numpy as np

from nummodel.algorithms.ellipsoid import Ellipsoid
from nummodel.algorithms.mirror_descent import MirrorDescent, Stage
from nummodel.arrays import Floats
from nummodel.certificate.primal import Candidate
from nummodel.repair.bounds import bound_at
from nummodel.verification.findings import Check
from nummodel.verification.theorems.evidence import NOT_APPLICABLE, Evidence, Theorem, held_unless


def _shortfall(evidence: Evidence, x: Floats) -> float:
    """The optimal welfare less that at x, which is negative where x gains by an overload."""
    optimum = evidence.true_optimum.certificate.candidate
    return Candidate.at(optimum.compiled, x).value - optimum.value


def _doubt(evidence: Evidence) -> float:
    """How well the optimal welfare is known."""
    optimum = evidence.true_optimum.certificate
    return (2 * optimum.error + 1e-10) * optimum.scale + 1e-14 * abs(optimum.candidate.value)


def _blur(evidence: Evidence) -> float:
    """How well the optimal x and price are known, relative to their sizes."""
    return 1e-6 + 3 * float(np.sqrt(evidence.true_optimum.certificate.error))


def mirror_descent(evidence: Evidence) -> list[Check]:
    if not isinstance(method := evidence.algorithm, MirrorDescent):
        return []
    names, state = ("overload within epsilon", "welfare guarantee"), evidence.run.state
    if "tally" not in state or not (tally := Stage(*state["tally"].tolist())).weight:
        return [Check(name, NOT_APPLICABLE, "the stage has no productive step") for name in names]
    answer = state["average" if method.adaptive else "best"]
    return [
        held_unless(names[0], *_overload(evidence, tally, answer)),
        held_unless(names[1], *_guarantee(evidence, method, tally, answer)),
        _floor(evidence),
    ]


def _overload(evidence: Evidence, tally: Stage, answer: Floats) -> tuple[str | None, str]:
    subproblems, norms = evidence.run.subproblems, evidence.run.state["norms"]
    load = subproblems.agents.load(answer)
    excess = np.maximum(load - subproblems.provider.upper, subproblems.provider.lower - load)
    worst = ((excess - 1e-12 * subproblems.agents.load(np.abs(answer))) / norms).max(initial=0.0)
    detail = f"{worst:.3g} of a row's length, with epsilon {tally.epsilon:.3g}"
    return detail if worst > tally.epsilon else None, detail


def _guarantee(
    evidence: Evidence, method: MirrorDescent, tally: Stage, answer: Floats
) -> tuple[str | None, str]:
    """The bound from which the paper's follow, which holds after any number of steps."""
    state, best = evidence.run.state, evidence.true_optimum.certificate.candidate.x
    distance = float(np.linalg.norm((state["start"] - best) / state["unit"]))
    blurred = distance + _blur(evidence) * float(np.linalg.norm(best / state["unit"]))
    promise = (blurred**2 + tally.spent) / (2 * tally.weight)
    theta = method.options.theta or np.inf
    if method.options.epsilon and tally.done and distance**2 <= 2 * theta**2:
        promise = min(promise, tally.epsilon * (1.0 if method.adaptive else tally.steepest))
    short = _shortfall(evidence, answer)
    detail = f"the optimum less the welfare is {short:.3g}, where theory allows {promise:.3g}"
    return None if short <= promise + _doubt(evidence) else detail, detail


def _floor(evidence: Evidence) -> Check:
    name, run, optimum = (
        "the floor holds the optimum",
        evidence.run,
        evidence.true_optimum.certificate,
    )
    lower, compiled = run.state["lower"], run.subproblems.compiled
    if np.array_equal(lower, run.subproblems.agents.lower):
        return Check(name, NOT_APPLICABLE, "no floor was derived")
    under = lower - optimum.candidate.x > _blur(evidence) * compiled.x_scale
    column = int(np.argmax(under))
    fault = f"{compiled.column_name(column)} is optimal below its floor of {lower[column]:.3g}"
    return held_unless(name, fault if under.any() else None)


def ellipsoid(evidence: Evidence) -> list[Check]:
    if not isinstance(method := evidence.algorithm, Ellipsoid):
        return []
    subproblems = evidence.run.subproblems
    shared = subproblems.compiled.split_dual(evidence.true_optimum.certificate.dual_bound.dual)[1]
    price = subproblems.provider.price_of(shared)[method.free] / method.unit
    return [_accuracy_certificate(evidence, method, price), _cuts(evidence, method, price)]


def _accuracy_certificate(evidence: Evidence, method: Ellipsoid, price: Floats) -> Check:
    name, subproblems = "accuracy certificate", evidence.run.subproblems
    if not len(method.weights):
        return Check(name, NOT_APPLICABLE, "there is no certificate yet")
    allowed, x = method.residual + _doubt(evidence), evidence.run.state["average"]
    load, lines = subproblems.agents.load(x), []
    if subproblems.provider.is_box:
        over = (load - np.clip(load, subproblems.provider.lower, subproblems.provider.upper))[
            method.free
        ]
        overload = float(np.linalg.norm(over * method.unit))
        charged = _shortfall(evidence, x) + 2 * method.radius * overload
        lines.append(("the shortfall, with the overload at 2 R,", charged))
    exact = len(method.weights) > len(method.productive)  # the last price cleared the market
    if not exact and np.linalg.norm(price) <= 2 * method.radius:
        posted = [method.cuts[t][: len(price)] for t in method.productive[: len(method.weights)]]
        mean = np.zeros(len(load))
        mean[method.free] = method.weights @ np.array(posted) * method.unit
        whole = subproblems.joined(x)
        subproblems.provider.supply(mean, load)
        bound = bound_at(subproblems, subproblems.provider.explain(mean, load), whole).value
        optimum = evidence.true_optimum.certificate
        # The dual value comes from a solver, and may be a little loose.
        excess = optimum.candidate.value - bound - 1e-6 * optimum.scale
        lines.append(("the weighted price's dual value, less the optimum,", excess))
    if not lines:
        return Check(name, NOT_APPLICABLE, "it needs a cut, and 2 R above the optimal price")
    what, worst = max(lines, key=lambda line: line[1])
    fault = f"{what} is {worst:.3g}, above the residual of {method.residual:.3g}"
    return held_unless(name, fault if worst > allowed else None, f"residual {method.residual:.3g}")


def _cuts(evidence: Evidence, method: Ellipsoid, price: Floats) -> Check:
    name, m = "no cut removes the optimum", len(price)
    if not method.cuts:
        return Check(name, NOT_APPLICABLE, "no cut was made")
    if np.linalg.norm(price) > 2 * method.radius:
        return Check(name, NOT_APPLICABLE, "the first ball does not hold the optimal price")
    cuts = np.array(method.cuts)
    centres, normals, widths = cuts[:, :m], cuts[:, m : 2 * m], cuts[:, -1]
    typical = method.survey.worth[method.free] / method.unit
    blur = _blur(evidence) * (float(np.linalg.norm(price)) or float(np.linalg.norm(typical)))
    # Along each cut's normal, the optimum lies between the centre and the ellipsoid's far side.
    along, margin = (
        ((price - centres) * normals).sum(axis=1),
        blur * np.linalg.norm(normals, axis=1),
    )
    if (lost := (along > margin) | (along < -widths - margin)).any():
        return held_unless(name, f"the optimal price is gone by cut {np.argmax(lost) + 1:,}")
    axes, lengths, _ = np.linalg.svd(method.shape)
    apart = np.maximum(np.abs((price - method.centre) @ axes) - blur, 0.0)
    outside = np.linalg.norm(apart / np.maximum(lengths, 1e-100 * blur)) > 1
    fault = "the optimal price is outside the last ellipsoid" if outside else None
    return held_unless(name, fault, f"{len(cuts):,} cuts")


THEOREMS: list[Theorem] = [mirror_descent, ellipsoid]
