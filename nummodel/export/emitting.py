"""The files of an emitted folder, for one model under one algorithm."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.algorithms import registry
from nummodel.algorithms.exchange import Trading
from nummodel.algorithms.price_methods import PricingMethod
from nummodel.algorithms.protocol import Algorithm
from nummodel.arrays import Floats
from nummodel.certificate.terms import Measurement
from nummodel.certificate.verdict import Certificate
from nummodel.compiler import properties
from nummodel.errors import InputError, NotApplicableError
from nummodel.export import copying, folder
from nummodel.export.naming import literal
from nummodel.export.notation import printable
from nummodel.export.scripts import Scripts
from nummodel.files.writing import inert
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual
from nummodel.repair.primal import packing_rows
from nummodel.runtime.survey import survey_of
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.steps.trading import LocalTraders


@dataclass(frozen=True, eq=False)
class Order:
    """What the emitted run does unless its flags say otherwise, and where it may stop."""

    algorithm: str
    options: Mapping[str, Any]
    tol: float
    max_rounds: int | None
    seed: int
    start: Floats
    prices: Dual | None  # of the shared program, on a warm start
    optimum: Certificate


def check_emittable(compiled: Compiled, algorithm: str) -> None:
    if not registry.entry(algorithm).emits:
        raise NotApplicableError(
            f"{algorithm} cannot be emitted, since only the algorithms of the papers stand alone; "
            "use admm"
        )
    if not compiled.is_agent_var.any():
        raise NotApplicableError(
            "no agent holds a variable, so there is no algorithm to emit; "
            "to_cvxpy() gives the whole problem"
        )


def files(compiled: Compiled, order: Order, own_words: bool) -> dict[str, bytes]:
    """`own_words` is False if the declared expressions no longer hold the compiled data."""
    kind = registry.find(order.algorithm)
    subproblems = Subproblems.of(compiled, kind.selector, order.start, kind.steps)
    if not subproblems.provider.count:
        # CVXPY has no empty Parameter, so where nothing is shared each variable gets a price.
        subproblems = Subproblems.of(compiled, True, order.start, kind.steps)
    scripts = Scripts(
        subproblems, kind, registry.entry(order.algorithm).reads_own_utility, own_words
    )
    texts = {"reference.py": scripts.reference(), "agents.py": scripts.agents()}
    if not kind.peer_to_peer:
        texts["provider.py"] = scripts.provider()
    texts["data.py"], stored = scripts.names.script()
    loop, needed = copying.rewritten(
        f"{copying.STANDALONE}.{'trade_run' if kind.peer_to_peer else 'run'}"
    )
    texts["run.py"] = _run_script(compiled, order, kind, loop)
    texts |= copying.copies([*needed, kind.__module__])
    setup = _model_setup(subproblems, order) | {"declared": scripts.reference_columns}
    method = "".join(text for name, text in texts.items() if name.startswith("method/"))
    with np.errstate(all="ignore"):
        setup |= (
            _trade_setup(compiled, order)
            if kind.peer_to_peer
            else _setup(subproblems, order, method)
        )
    found = {name: folder.script(text) for name, text in texts.items()}
    found["support/setup.npz"] = folder.archive(setup)
    return found | ({"data.npz": folder.archive(stored)} if stored else {})


def _run_script(compiled: Compiled, order: Order, kind: type[Algorithm], loop: str) -> str:
    options = []
    for name, value in order.options.items():
        try:
            plain = list(value.edges) if hasattr(value, "edges") else value
            plain = np.asarray(plain) if hasattr(plain, "__array__") else plain
            options.append(f"{name}={literal(plain)}")
        except TypeError as error:
            raise InputError(f"{name}: emit takes numbers, text and lists, not a {error}") from None
    stated = ["reference", "agents", *["provider"] * (not kind.peer_to_peer)]
    notes = [f"# The model: {printable(name)}"] if (name := compiled.layout.declared.name) else []
    for fact in kind.wants:
        if reason := properties.why_not(compiled, fact):
            notes.append(f"# It may not converge: {order.algorithm} {printable(reason)}.")
    flags = (
        f"tol={float(order.tol)!r}, max_rounds={literal(order.max_rounds)}, seed={int(order.seed)}"
    )
    lines = [
        f'"""Run {order.algorithm}, and write iterates.csv for `nummodel verify --iterates`."""',
        *notes,
        loop.partition('"""\n')[2],
        "",
        'if __name__ == "__main__":',
        *(f"    import {module}" for module in sorted(stated)),
        f"    from {copying.place(kind.__module__)} import {kind.__name__}",
        "    from support.stopping import command",
        "",
        f"    options = {kind.__name__}.Options({', '.join(options)})",
        f"    with command({flags}) as flags:",
        f"        print(run({kind.__name__}, options, flags, {', '.join(stated)}))",
    ]
    return "\n".join([*lines, ""])


def _typical_scale(optimum: Certificate) -> float:
    """What the emitted solvers divide the objective by. A flat optimum's scale is too small."""
    rise = Measurement(optimum.candidate, optimum.dual_bound).rise(
        optimum.candidate.compiled.least_scale
    )
    return (
        optimum.scale if not optimum.is_flat or not rise.count else 1e-3 * rise.count * rise.least
    )


def _model_setup(subproblems: Subproblems, order: Order) -> dict[str, Any]:
    compiled, split = subproblems.compiled, subproblems.split
    layout, packing = compiled.layout, np.flatnonzero(packing_rows(compiled))
    return {
        "capacities": compiled.central.rows[packing][:, : compiled.count],
        "limits": compiled.central.limit[packing],
        "columns": [inert(layout.column_name(j)) for j in range(layout.count)],
        "box": np.array([*compiled.box, compiled.x_scale, compiled.nominal_point]),
        "start": order.start,
        "optimum": order.optimum.candidate.x,
        "scale": order.optimum.at(order.tol).verifying_scale,
        "objective_scale": _typical_scale(order.optimum),
        "held": split.agent_vars,
        "own": split.provider_vars,
        "owner": subproblems.agents.owner,
        "matrix": split.matrix,
        "private_rows": len(split.agents.limit),
    }


def _setup(subproblems: Subproblems, order: Order, method: str) -> dict[str, Any]:
    """What the two sides tell each other before the first round. `method` is the source."""
    compiled, provider, kind = (
        subproblems.compiled,
        subproblems.provider,
        registry.find(order.algorithm),
    )
    survey = survey_of(subproblems, shared=order.prices, seed=order.seed)
    # An option that does not fit the model is refused now, and not in the emitted run.
    kind(provider, survey, registry.parse_options(order.algorithm, order.options))
    program, middle = provider.program, compiled.nominal_point
    curved = np.diff(program.rows[:, program.count :].indptr) > 0
    typical = np.r_[
        subproblems.agents.load(middle[subproblems.split.agent_vars]),
        middle[subproblems.split.provider_vars],
    ]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[: provider.count], upper[: provider.count] = provider.lower, provider.upper
    asked = set(re.findall(r'"([a-z ]+)"', method)) & properties.PROPERTIES.keys()
    setup = {
        "agents": survey.agents,
        "users": survey.users,
        "quantity": survey.quantity,
        "worth": survey.worth,
        "price": survey.price,
        "facts": np.array([fact for fact in sorted(asked) if survey.facts(fact)], dtype=str),
        "coupling_norm": survey.coupling_norm() if order.options.get("sigma") else np.nan,
        "provider_box": np.array([lower, np.maximum(lower, upper), provider.size, typical]),
        "only_intervals": provider.is_box,
        "rows": sp.csr_array(program.rows[:, : program.count]),
        "limit": program.limit,
        "plain": ~(curved | program.equal),
        "price_range": provider.price_range(),
        "row_prices": provider.row_prices(),
    }
    if issubclass(kind, PricingMethod) or "price" in order.options:
        setup |= {
            "cost_slopes": provider.price_box(0.0),
            "widest_slopes": provider.price_box(np.inf),
        }
    if kind.agent_problem in ("prox", "plain prox"):
        uses, resource = subproblems.agents.uses
        setup |= {"uses": uses, "resource": resource, "shares": subproblems.agents.shares}
    return {name: value for name, value in setup.items() if value is not None}


def _trade_setup(compiled: Compiled, order: Order) -> dict[str, Any]:
    traders = LocalTraders(compiled, np.inf)
    options = registry.parse_options(order.algorithm, order.options)
    Trading(traders, traders.table(order.start), options, order.seed)  # refuses a bad graph now
    return {
        "good": traders.cells[1],
        "holdings": [traders.lower, traders.upper],
        "goods": [traders.unit, traders.least, traders.most],
        "names": np.array(list(traders.names), dtype=str),
        "numbers": np.array(list(traders.names.values()), dtype=int),
    }
