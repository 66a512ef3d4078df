"""What an emitted method is told: its options, where it starts, and what kind of model it has."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nummodel.algorithms import registry
from nummodel.algorithms.cutting_plane import CuttingOptions, read_box
from nummodel.algorithms.exchange import Trading
from nummodel.algorithms.neighbours import NeighbourMethod
from nummodel.algorithms.price_methods import calmed
from nummodel.arrays import Floats
from nummodel.certificate.verdict import Certificate
from nummodel.compiler import properties
from nummodel.export.naming import literal
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual
from nummodel.runtime.survey import survey_of
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.steps.trading import LocalTraders

# Typical prices within this factor of each other are written as one number.
_ALIKE = 2.0
# Steps of mirror descent that need no solver are cheap.
_LEAST_STEPS = 100_000
# The conditions of the templates that stand for properties of the model.
_PROPERTIES = {
    "single_response": "single response",
    "single_supply": "single supply",
    "few_variables": "few variables",
    "rates": "rates under capacities",
    "logs": "weighted logs",
}


@dataclass(frozen=True, eq=False)
class Order:
    """The arguments of `emit`, checked."""

    algorithm: str
    options: Mapping[str, Any]
    tol: float
    max_rounds: int | None
    seed: int
    start: Floats
    given_start: bool
    prices: Dual | None  # of the shared program, on a warm start
    optimum: Certificate  # it only calibrates the stopping test, and is never written

    @property
    def gives_prices(self) -> bool:
        given = (self.options.get("price"), self.options.get("box"), self.prices)
        return any(each is not None for each in given)


@dataclass
class Settings:
    conditions: set[str]
    values: dict[str, str]
    rounds: int
    # For data.py, by name: the value and what it is.
    data: dict[str, tuple[Any, str]] = field(default_factory=dict)


def settings_of(subproblems: Subproblems, order: Order, same_resources: bool) -> Settings:
    """Builds the built-in method, so an option that does not fit is refused now, not in the run."""
    compiled, kind = subproblems.compiled, registry.find(order.algorithm)
    options = registry.parse_options(order.algorithm, order.options)
    given = {each.name: getattr(options, each.name) for each in dataclasses.fields(options)}
    found = Settings(
        {name for name, value in given.items() if value is not None and value is not False},
        {name: literal(value) for name, value in given.items() if np.isscalar(value)},
        kind.default_rounds,
    )
    found.conditions -= {name for name, value in given.items() if value is np.False_}
    found.conditions |= {"given_start"} if order.given_start else set()
    found.values["agent_count"] = str(compiled.agent_count)
    if kind.peer_to_peer:
        _add_trading(found, compiled, order, options)
    else:
        _add_pricing(found, subproblems, order, options, same_resources)
    return found


def rounded(values: Any) -> Any:
    """To two significant digits."""
    power = 10.0 ** np.floor(np.log10(np.abs(values), where=values != 0, out=0.0 * values))
    distinct, place = np.unique(np.round(values / power, 1) * power, return_inverse=True)
    return np.array([float(f"{each:.1e}") for each in distinct])[place].reshape(np.shape(values))


def _add_pricing(
    found: Settings, subproblems: Subproblems, order: Order, options: Any, same_resources: bool
) -> None:
    compiled, kind = subproblems.compiled, registry.find(order.algorithm)
    provider: Any = subproblems.provider
    survey = survey_of(subproblems, shared=order.prices, seed=order.seed)
    method: Any = kind(provider, survey, options)
    found.rounds = method.default_rounds
    if kind.steps == "descent" and not len(subproblems.split.agents.limit):
        found.rounds = max(found.rounds, _LEAST_STEPS)
    if kind.on_a_graph:
        _add_graph(found, method)
    found.conditions |= {name for name, fact in _PROPERTIES.items() if survey.facts(fact)}
    worth = (
        survey if kind.agent_problem in ("prox", "plain prox") else calmed(provider, survey)
    ).worth
    if worth.max() <= _ALIKE * worth.min() or not same_resources:
        worth = np.array([np.exp(np.log(worth).mean())])
    typical = rounded(worth) if len(worth) > 1 else rounded(worth)[0]
    found.data["typical_price"] = typical, "the rough size of a price"
    _add_first_price(found, method, order, same_resources)

    steady = getattr(kind, "steady_supply", "single supply")
    box, inner_gamma = getattr(options, "box", None), getattr(options, "gamma", None)
    conditions = {
        "smooth": survey.facts("single response") and properties.holds(compiled, steady),
        "given_price": order.gives_prices,
        "adaptive": not found.conditions & {"rho", "sigma"},
        "gauss_seidel": getattr(options, "order", "") == "gauss-seidel",
        "gravity": getattr(options, "centre", "") == "gravity",
    }
    found.conditions |= {name for name, holds in conditions.items() if holds}
    found.values["inner_gamma"] = repr(float(inner_gamma or 1))
    found.values["scheduled_step"] = "step" + " / np.sqrt(k)" * ("diminishing" in found.conditions)
    found.values.setdefault("r", "sigma * np.linalg.norm(A.toarray(), 2) ** 2")
    if box is None and same_resources and order.algorithm in ("cutting-plane", "chaotic-pricing"):
        least, most = provider.price_box(np.inf)
        middle, margin = np.clip(worth, least, most), 30 * worth
        low, high = np.maximum(least, middle - margin), np.minimum(most, middle + margin)
        sides = np.array([low, high]) + np.outer([-1, 1], (high - low) / 20 + worth / 1e3)
        found.conditions.add("first_box")
        found.data["first_box"] = sides, "the prices that are searched first; its sides give way"
    if box is not None:
        sides = np.array(read_box(provider, CuttingOptions(box=box), provider.count))
        found.data["price_box"] = sides, "the least and the most prices to search"


def _add_first_price(found: Settings, method: Any, order: Order, same_resources: bool) -> None:
    """The built-in method's, wherever the iterates are meant to be the same as its own."""
    price = method.price
    fixed = order.gives_prices or order.options or method.agent_problem == "response"
    adapts = not (order.gives_prices or order.options) and method.provider_problem == "supply"
    if not price.any():
        found.values["first_price"] = "np.zeros(A.shape[0])"
    elif fixed and same_resources and not adapts:
        found.values["first_price"] = "first_price"
        found.data["first_price"] = price, "where the prices begin; any will do"
    else:
        found.values["first_price"] = "np.full(A.shape[0], typical_price)"


def _add_graph(found: Settings, method: NeighbourMethod) -> None:
    mixing = method.mixing
    found.values["node_count"] = str(mixing.nodes)
    found.conditions |= {"cost_node"} if method.has_provider() else set()
    if isinstance(method.options.graph, str) and method.options.graph == "complete":
        found.conditions.add("complete")
    else:
        found.data["edges"] = mixing.edges, "the pairs of nodes that are neighbours"


def _add_trading(found: Settings, compiled: Compiled, order: Order, options: Any) -> None:
    traders = LocalTraders(compiled, np.inf)
    trading = Trading(traders, traders.table(order.start), options, order.seed)
    partners = trading.partners
    if partners.is_complete:
        found.conditions.add("complete")
    if "complete" not in found.conditions or not options.parallel or options.epsilon:
        found.data["edges"] = partners.edges(0, partners.count), "the pairs that may trade"
    if options.lipschitz is not None:
        found.data["lipschitz"] = trading.lipschitz, "of each agent's marginal utilities"
