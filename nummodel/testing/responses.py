"""A user's own best response or prox, against the agents' compiled subproblems.

Answers are judged by what they are worth to each agent, so any of several best ones passes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.api import verifying
from nummodel.api.model import Model, compiled_of
from nummodel.arrays import Floats, total_by
from nummodel.certificate.primal import Candidate
from nummodel.compiler.propagation import implied_ranges
from nummodel.errors import InputError
from nummodel.ir.reading import Reader
from nummodel.runtime.request import check_tolerance
from nummodel.subproblems.batch import Metric
from nummodel.subproblems.solver import BlockSolver
from nummodel.verification import blame, oracle
from nummodel.verification.prices import REACH

# Each trial strays this far, in logarithms, from the prices and penalties of the optimum.
_SPREADS = np.geomspace(0.02, 2.0, 60)


def assert_best_response(model: Model, respond: Callable[[Any], Any], tol: float = 1e-6) -> None:
    """Fail unless `respond(price)` maximizes each agent's utility less `sum(price * x)`.

    `price` is what a unit of each entry costs. It and the answer are arrays shaped like the
    model's variable or, where there are several, mappings of such arrays by name.
    """
    __tracebackhide__ = True
    bench, rng = _Bench(model, tol), np.random.default_rng(0)
    for spread in _SPREADS:
        # Half of the trials move all prices together, and so keep their ties.
        noise = rng.standard_normal(len(bench.price) if rng.random() < 0.5 else 1)
        price = bench.price * np.exp(spread * noise)
        answer = respond(bench.shaped(price))
        if fault := bench.fault(answer, price, bench.optimum, 0.0):
            raise AssertionError(f"not a best response: {fault}")


def assert_prox(model: Model, prox: Callable[[Any, float], Any], tol: float = 1e-6) -> None:
    """Fail unless `prox(target, penalty)` maximizes utility less `penalty / 2 * |x - target|**2`.

    `penalty` is a number. `target` and the answer are shaped as in `assert_best_response`.
    """
    __tracebackhide__ = True
    bench, rng = _Bench(model, tol), np.random.default_rng(0)
    size = bench.compiled.x_scale
    for spread in _SPREADS:
        typical = rng.choice(np.abs(bench.price) / size)
        penalty = float(typical * np.exp(spread * rng.standard_normal()))
        pull = rng.random() * bench.price / penalty
        target = bench.optimum - pull + spread * size * rng.standard_normal(len(size))
        answer = prox(bench.shaped(target), penalty)
        if fault := bench.fault(answer, np.zeros(len(size)), target, penalty):
            raise AssertionError(f"not the prox: {fault}")


class _Bench:
    """The agents of a model by themselves, and prices of the size that they meet in it."""

    def __init__(self, model: Model, tol: float) -> None:
        check_tolerance(tol)
        compiled = compiled_of(verifying.checked(model))
        if compiled.count > compiled.layout.count or not compiled.is_agent_var.all():
            raise InputError("responses can be checked only where each variable is an agent's own")
        true_optimum = oracle.optimum_of(compiled, 1e-4)
        if true_optimum.fault:
            raise InputError(f"the model is {': '.join(true_optimum.fault)}")
        self.tol, self.optimum = tol, true_optimum.certificate.candidate.x
        self.compiled = replace(compiled, central=compiled.private, cache={})
        self._reader = Reader(compiled, compiled.nominal_point)
        price = blame.optimal_charge(true_optimum.certificate)
        usual = true_optimum.certificate.scale / compiled.count / compiled.x_scale
        self.price = np.where(np.abs(price) > 1e-6 * usual, price, 0.1 * usual)
        # An answer need not look beyond what the shared constraints could ever allow.
        least, most = implied_ranges(compiled.central).bounds[:, : compiled.count]
        reach = REACH * np.maximum(compiled.x_scale, np.abs(self.optimum))
        self._box = np.maximum(least, -reach), np.minimum(most, reach)
        boxed = replace(compiled.private, lower=self._box[0], upper=self._box[1])
        self._solver = BlockSolver(boxed, compiled.x_scale)

    def shaped(self, flat: Floats) -> Any:
        arrays = self.compiled.layout.arrays(flat.copy())
        return arrays if len(arrays) > 1 else next(iter(arrays.values()))

    def fault(self, answer: object, price: Floats, target: Floats, penalty: float) -> str | None:
        """What is wrong with an answer to a price and a penalty, if anything."""
        compiled = self.compiled
        x = self._reader.point(answer, "the answer").x
        x = np.where(np.isinf(x), np.clip(x, *self._box), x)
        if np.isnan(x).any():
            return f"{compiled.column_name(int(np.argmax(np.isnan(x))))} is nan"
        if (breach := Candidate.at(compiled, x).worst).share > self.tol:
            return breach.describe(compiled)
        metric = Metric(np.full(len(x), penalty)) if penalty else None
        best = self._solver.solve(price, target, metric)

        def by_agent(values: Floats) -> Floats:
            return total_by(compiled.owner, values, compiled.agent_count)

        with np.errstate(all="ignore"):
            forgone = blame.surplus(compiled, best, price) - blame.surplus(compiled, x, price)
            forgone += by_agent(penalty / 2 * (x - best) * (x + best - 2 * target))
            slope = np.abs(price + penalty * (best - target)) + np.abs(self.price)
            slope += np.nan_to_num(np.abs(compiled.private.gradient(best)), posinf=0.0)
            share = forgone / by_agent(slope * np.maximum(np.abs(best), 0.1 * compiled.x_scale))
        agent = int(np.argmax(np.nan_to_num(share)))
        if not share[agent] > self.tol:
            return None
        own = compiled.owner == agent
        asked = f"the price {_short(price[own])}"
        if penalty:
            asked = f"the target {_short(target[own])} and the penalty {penalty:.6g}"
        entry = blame.furthest_entry(compiled, agent, x, best)
        return f"at {asked}, {compiled.agent_name(agent)} forgoes {forgone[agent]:.3g}: {entry}"


def _short(values: Floats) -> str:
    return np.array2string(
        values.squeeze(), separator=", ", threshold=12, formatter={"float": "{:.6g}".format}
    )
