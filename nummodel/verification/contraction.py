"""Before any run: will pricing, bidding or consistency pricing converge on this model?

The propositions are those of Niu and Li, "An Asynchronous Fixed-Point Algorithm for Resource
Sharing with Coupled Objectives". H is the cost's Hessian, P its inverse, and D the utilities'
curvature. Each condition is sufficient only: a method may converge where its own is "broken".
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.linalg as la

from nummodel.arrays import Floats
from nummodel.central.reference import solve_centrally
from nummodel.compiler import properties
from nummodel.ir.compiled import Compiled
from nummodel.ir.connectivity import all_owners
from nummodel.verification.findings import Check
from nummodel.verification.hessians import hessian, hessian_range

PROVED, SAMPLED, BROKEN, NOT_APPLICABLE = "proved", "sampled", "broken", "not applicable"
_MOST_VARIABLES = 1500  # the Hessians are dense
_SAMPLES = 100
_SINGULAR = 1e-10
_ACTIVE = 1e-6

Finding = tuple[str, str]


class _InapplicableError(Exception):
    """Why a statement says nothing of this model."""


def diagnose(compiled: Compiled, seed: int = 0) -> list[Check]:
    """Each statement is "proved", "sampled" (true at every point tried), "broken" or neither."""
    study = _Study(compiled, seed)
    statements = {
        "pricing contracts (Proposition 3)": study.pricing_contracts,
        "pricing's sampling test": study.sampling_test,
        "pricing's local inertia limit": study.pricing_limit,
        "bidding contracts (Proposition 4)": study.bidding_contracts,
        "bidding's local inertia limit": study.bidding_limit,
        "consistency pricing contracts (Proposition 5)": study.consistency_contracts,
    }
    checks = []
    for name, statement in statements.items():
        try:
            with np.errstate(all="ignore"):
                checks.append(Check(name, *statement()))
        except _InapplicableError as reason:
            checks.append(Check(name, NOT_APPLICABLE, str(reason)))
    return checks


def proved_contraction(compiled: Compiled) -> tuple[float, float] | None:
    """The modulus of pricing at gamma = 1 and the least of D, if Proposition 3 is proved."""
    try:
        return _Study(compiled, 0).proof()
    except _InapplicableError:
        return None


def _is_singular(matrix: Floats) -> bool:
    unit = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(unit, unit)
    return not np.isfinite(scaled).all() or bool(la.eigvalsh(scaled).min(initial=1) < _SINGULAR)


class _Study:
    def __init__(self, compiled: Compiled, seed: int) -> None:
        self.compiled, self.seed = compiled, seed

    def require(self, method: str, *needed: str) -> None:
        compiled = self.compiled
        if compiled.infeasible:
            raise _InapplicableError("the model is infeasible")
        for fact in (*needed, "smooth cost", "marginal utilities"):
            if reason := properties.why_not(compiled, fact):
                raise _InapplicableError(f"{method if fact in needed else 'the test'} {reason}")
        if compiled.count > _MOST_VARIABLES:
            raise _InapplicableError(
                f"the test takes {_MOST_VARIABLES:,} variables, and there are {compiled.count:,}"
            )

    def require_scalar_agents(self) -> None:
        """A vector agent passes if it falls apart into scalar ones."""
        private = self.compiled.private
        sole = all_owners(private, np.arange(private.count))
        if len(private.limit) or (sole[private.cost != 0] < 0).any():
            raise _InapplicableError("it is for agents who choose single numbers within bounds")

    @cached_property
    def optimum(self) -> Floats:
        found = solve_centrally(self.compiled)
        if found.fault or found.certificate.error > 1e-6:
            raise _InapplicableError(
                f"the model is {found.fault[0]}" if found.fault else "the optimum is not known"
            )
        return found.certificate.candidate.x

    @cached_property
    def region(self) -> tuple[Floats, Floats]:
        """The box, with each open side closed at ten times the variable's size."""
        lower, upper = self.compiled.box
        x, reach = self.compiled.nominal_point, 10 * self.compiled.x_scale
        return np.where(np.isinf(lower), x - reach, lower), np.where(
            np.isinf(upper), x + reach, upper
        )

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether both Hessians are the same all over the box."""
        compiled = self.compiled
        ranges = (
            hessian_range(part, *compiled.box) for part in (compiled.shared, compiled.private)
        )
        return all(each is not None and not each[1].any() for each in ranges)

    def samples(self, lower: Floats, upper: Floats) -> Iterator[tuple[Floats, Floats]]:
        """H and the diagonal of D, at random points of a box and near two of its corners."""
        work = len(lower) * (len(lower) + self.compiled.central.entries / 10)
        count = int(np.clip(_SAMPLES * 600_000 / work, 10, _SAMPLES))
        shares = np.random.default_rng(self.seed).random((count, len(lower)))
        shares[0], shares[1] = 1e-6 * shares[0], 1 - 1e-6 * shares[1]
        for x in (lower + shares * (upper - lower))[: 1 if self.is_quadratic else count]:
            yield hessian(self.compiled.shared, x), np.diag(hessian(self.compiled.private, x))

    def row_ratios(self, lower: Floats, upper: Floats) -> Floats:
        """For each variable, the largest row sum of |H| seen over the least D seen."""
        sums, least = np.zeros(len(lower)), np.full(len(lower), np.inf)
        for h, d in self.samples(lower, upper):
            sums, least = np.fmax(sums, np.abs(h).sum(axis=1)), np.fmin(least, d)
        return np.where((sums > 0) & (lower < upper), sums / least, 0.0)

    def proof(self) -> tuple[float, float] | None:
        self.require("pricing", "no shared constraints", "single response")
        self.require_scalar_agents()
        compiled = self.compiled
        cost = hessian_range(compiled.shared, *compiled.box)
        utility = hessian_range(compiled.private, *compiled.box)
        if cost is None or utility is None:
            return None
        least = np.diag(utility[0])
        with np.errstate(all="ignore"):
            modulus = float(((np.abs(cost[0]) + cost[1]).sum(axis=1) / least).max())
        return (modulus, float(least.min())) if modulus < 1 - 1e-12 else None

    def pricing_contracts(self) -> Finding:
        if proof := self.proof():
            return PROVED, (
                f"at gamma = 1 each round multiplies the error by {proof[0]:.4g} at most, "
                "from any start, and delays cannot stop it converging"
            )
        return self.row_test(self.row_ratios(*self.region), "within the bounds")

    def sampling_test(self) -> Finding:
        self.require("pricing", "no shared constraints", "single response")
        self.require_scalar_agents()
        lower, upper = self.region
        reach, (least, most) = (upper - lower) / 5, self.compiled.box
        near = np.maximum(least, self.optimum - reach), np.minimum(most, self.optimum + reach)
        return self.row_test(self.row_ratios(*near), "near the optimum")

    def row_test(self, ratios: Floats, where: str) -> Finding:
        worst = int(np.argmax(ratios))
        if ratios[worst] < 1:
            return SAMPLED, (
                f"at the points tried {where}, the cost bends at most {ratios[worst]:.3g} times "
                "as much as a utility; that is a hint, not a proof"
            )
        return BROKEN, (
            f"at the points tried {where}, it holds for {np.mean(ratios < 1):.0%} of the "
            f"variables; for {self.compiled.column_name(worst)} the cost bends "
            f"{ratios[worst]:.3g} times as much as the utility. Pricing may still converge"
        )

    @cached_property
    def local(self) -> tuple[Floats, Floats]:
        """H and D at the optimum, along the directions that no binding constraint blocks."""
        compiled, x = self.compiled, self.optimum
        central, size = compiled.central, compiled.x_scale
        margin = _ACTIVE * np.minimum(size, central.upper - central.lower)
        free = (x > central.lower + margin) & (x < central.upper - margin)
        z = central.at(x).z
        extent = central.magnitudes @ np.r_[size, np.abs(z[len(x) :])]
        binding = central.equal | (central.limit - central.rows @ z <= _ACTIVE * extent)
        rows = central.rows[np.flatnonzero(binding)]
        if rows.nnz and rows.indices.max() >= len(x):
            raise _InapplicableError("a curved constraint binds at the optimum")
        blocked = (rows[:, : len(x)].toarray() * size / extent[binding, None])[:, free]
        basis = la.null_space(blocked) if blocked.size else np.eye(free.sum())
        basis = size[free, None] * basis
        h, d = (hessian(part, x) for part in (compiled.shared, compiled.private))
        if not (np.isfinite(h).all() and np.isfinite(d[np.ix_(free, free)]).all()) or (
            self.at_apex(x)
        ):
            raise _InapplicableError("there is no second derivative at the optimum")
        h, d = (basis.T @ each[np.ix_(free, free)] @ basis for each in (h, d))
        return h, d

    def at_apex(self, x: Floats) -> bool:
        """Whether a norm is zero at x, to the accuracy of x."""
        central = self.compiled.central
        point = central.at(x)
        moved = central.at(x + 100 * _ACTIVE * self.compiled.x_scale * np.cos(np.arange(len(x))))
        return any(
            (moved.z[layer.columns] > 2 * point.z[layer.columns]).any()
            for layer in central.layers
            if layer.function.name == "norm"
        )

    def inertia_limit(self, pushed: Floats, holding: Floats, holder: str) -> Finding:
        if len(holding) and _is_singular(holding):
            raise _InapplicableError(f"the Hessian of {holder} is singular at the optimum")
        largest = max(float(la.eigvalsh(pushed, holding)[-1]), 0.0) if len(holding) else 0.0
        limit = 2 / (1 + largest)
        verdict = "so gamma = 1 will do" if limit > 1 else "so gamma = 1 fails"
        return PROVED, (
            f"near the optimum, in lockstep, it converges for gamma below {limit:.6g} "
            f"and not above, {verdict}"
        )

    def pricing_limit(self) -> Finding:
        self.require("pricing", "no shared constraints", "single response")
        h, d = self.local
        return self.inertia_limit(h, d, "the utilities")

    def bidding_limit(self) -> Finding:
        self.require("bidding", "steady bids")
        h, d = self.local
        if not self.compiled.private.cost[self.compiled.count :].any():
            return PROVED, "the utilities are linear, so the first bids are final at gamma = 1"
        return self.inertia_limit(d, h, "the cost")

    @cached_property
    def inverse_rows(self) -> tuple[str, Floats, Floats, Floats]:
        """What a condition that holds here has earned; P's diagonal, the rest of |P|, and D."""
        compiled = self.compiled
        self.require("the test")
        central = compiled.central
        if len(central.limit) or np.isfinite([central.lower, central.upper]).any():
            raise _InapplicableError("it is for models with no bounds and no constraints")
        self.require_scalar_agents()
        rows = []
        for h, d in self.samples(*self.region):
            if _is_singular(h):
                raise _InapplicableError("the Hessian of the cost is singular")
            p = np.abs(np.linalg.inv(h))
            rows.append((np.diag(p), p.sum(axis=1) - np.diag(p), d))
        own, others, d = np.moveaxis(np.array(rows), 1, 0)
        return PROVED if self.is_quadratic else SAMPLED, own, others, d

    def dominance_fault(self) -> Finding | None:
        _, own, others, d = self.inverse_rows
        ratios = ((others - own) * d).max(axis=0)
        if (ratios < 1).all():
            return None
        name = self.compiled.column_name(int(np.argmax(ratios)))
        return BROKEN, f"the supply of {name} depends too much on the other prices"

    def bidding_contracts(self) -> Finding:
        status, own, others, d = self.inverse_rows
        if (modulus := ((own + others) * d).max()) < 1:
            return status, f"at gamma = 1 each round multiplies the error by {modulus:.4g} at most"
        most = (1 / (1 + own * d)).min()
        return self.dominance_fault() or (status, f"for gamma up to {most:.6g}")

    def consistency_contracts(self) -> Finding:
        self.require("the test", "single response")
        status, own, _, d = self.inverse_rows
        if not (most := (1 / (own + 1 / d)).min()) > 0:
            return BROKEN, "a utility's curvature vanishes, so no step is small enough"
        return self.dominance_fault() or (status, f"for a constant step up to {most:.6g}")
