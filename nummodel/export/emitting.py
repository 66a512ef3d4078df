"""The files of an emitted folder, for one model under one algorithm."""

from typing import NamedTuple

import numpy as np

from nummodel.algorithms import registry
from nummodel.certificate.terms import Measurement
from nummodel.certificate.verdict import Certificate
from nummodel.compiler import properties
from nummodel.errors import NotApplicableError
from nummodel.export import folder
from nummodel.export.imports import defined_names, needed_names, with_imports
from nummodel.export.model_code import ModelCode, Wanted, model_code
from nummodel.export.naming import literal
from nummodel.export.notation import printable
from nummodel.export.settings import Order, Settings, rounded, settings_of
from nummodel.export.templating import render
from nummodel.files.writing import inert
from nummodel.ir.compiled import Compiled
from nummodel.repair.primal import packing_rows
from nummodel.subproblems.pair import Subproblems

# Clarabel needs no help with variables, and with a value for each, between these sizes.
_WELL_SCALED = 3e-3, 1e3


class Recipe(NamedTuple):
    template: str
    conditions: str = ""
    reads_rows: bool = False  # whether it reads the shared constraints, and solves no supply
    on_variables: bool = False  # whether it is written over x, whatever the built-in one prices


_RECIPES = {
    "admm": Recipe("admm"),
    "admm-reversed": Recipe("admm", "reversed"),
    "linearized-admm": Recipe("admm", "linearized"),
    "consensus-admm": Recipe("admm"),
    "pricing": Recipe("pricing"),
    "bidding": Recipe("bidding"),
    "chaotic-pricing": Recipe("chaotic_pricing"),
    "jacobi": Recipe("jacobi"),
    "gradient": Recipe("gradient"),
    "consistency-pricing": Recipe("dual_decomposition", "infeasible_iterates"),
    "dual-decomposition": Recipe("dual_decomposition", "infeasible_iterates"),
    "cutting-plane": Recipe("cutting_plane", "infeasible_iterates cutting_stop"),
    "consensus-pricing": Recipe("consensus_pricing"),
    "mirror-descent": Recipe("mirror_descent", "infeasible_iterates", True, True),
    "adaptive-mirror-descent": Recipe(
        "mirror_descent", "infeasible_iterates adaptive_steps", True, True
    ),
    "ellipsoid": Recipe("ellipsoid", "infeasible_iterates"),
    "exchange": Recipe("exchange", "trades no_provider", reads_rows=True),
    "tracking-admm": Recipe("tracking_admm", "own_prices"),
    "dual-consensus": Recipe("dual_consensus", "own_prices no_provider infeasible_iterates", True),
    "gradient-tracking": Recipe("gradient_tracking"),
}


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
    entry, recipe = registry.entry(order.algorithm), _RECIPES[order.algorithm]
    kind = entry.kind
    built_in = subproblems = Subproblems.of(compiled, kind.selector, order.start, kind.steps)
    # CVXPY has no empty Parameter, so where nothing is shared each variable gets a price.
    if recipe.on_variables or not built_in.provider.count:
        subproblems = Subproblems.of(compiled, True, order.start, kind.steps)
        built_in = built_in if built_in.provider.count else subproblems
    allocation = kind.provider_problem == "allocation"
    same_resources = order.gives_prices or (recipe.reads_rows and not recipe.on_variables)
    wanted = Wanted(entry.reads_own_utility, allocation, recipe.reads_rows, same_resources)
    model = model_code(subproblems, wanted, own_words)
    with np.errstate(all="ignore"):
        settings = settings_of(built_in, order, model.same_resources)
        settings.conditions |= set(recipe.conditions.split())
        _add_model(settings, subproblems, model, order)
    _add_flags(settings, compiled, order)
    texts = _texts(model, settings, recipe)
    needed = set().union(*map(needed_names, texts.values()))
    data = {name: entry for name, entry in settings.data.items() if name in needed}
    data_text, stored = model.names.script(data, needed)
    offered = {"data": defined_names(data_text)}
    found = {"data.py": folder.script(with_imports(data_text, {}))}
    for stem in ("reference", "agents", "provider", "run"):
        found[f"{stem}.py"] = folder.script(with_imports(texts[stem], offered))
        offered[stem] = defined_names(texts[stem])
    return found | ({"data.npz": folder.archive(stored)} if stored else {})


def _texts(model: ModelCode, settings: Settings, recipe: Recipe) -> dict[str, str]:
    """Each file holds only those parts of its template that the files before it call for."""
    conditions, values = settings.conditions, settings.values
    method = render(recipe.template, conditions, values).replace('"""\n\n\n', '"""\n\n', 1)
    texts = {"run": render("run", conditions, values | {"method": method.rstrip()})}
    for stem in ("provider", "agents", "reference"):
        stated = values | {"statement": model.statements[stem]}
        # A part may call for another part of the same file.
        for _ in range(2):
            needed = set().union(*map(needed_names, texts.values())) - model.names.data.keys()
            texts[stem] = render(stem, conditions | needed, stated)
    return texts


def _add_model(
    settings: Settings, subproblems: Subproblems, model: ModelCode, order: Order
) -> None:
    """The emitted x lists the agents' entries, and then the provider's own."""
    compiled, split, provider = subproblems.compiled, subproblems.split, subproblems.provider
    layout, count = compiled.layout, len(split.agent_vars)
    entries = np.r_[split.agent_vars, split.provider_vars]
    places, originals = (
        np.argsort(entries),
        np.r_[: compiled.count - len(compiled.copied), compiled.copied],
    )
    written, has_own = places[: layout.count], len(split.provider_vars) > 0
    in_order = np.array_equal(written, np.arange(compiled.count))
    size, value = compiled.x_scale[entries], _typical_value(order.optimum)
    sizes, rows = np.r_[size, value / len(size)], provider.program.rows
    upper = (
        rows.nnz == provider.count and (rows.data > 0).all() and not provider.program.equal.any()
    )
    packing = (split.matrix.data >= 0).all() and (compiled.central.lower >= 0).all()
    is_dual = _RECIPES[order.algorithm].template == "dual_decomposition"
    conditions = {
        "own": has_own,
        "flat_optimum": order.optimum.is_flat,
        "copies": len(compiled.copied) > 0,
        "intervals": model.intervals,
        "capacities": model.stated_limit or (model.intervals and model.same_resources and upper),
        "stated_limit": model.stated_limit,
        "capped": model.stated_limit and is_dual and model.same_resources and packing,
        "private_rows": len(split.agents.limit) > 0,
        "curved": compiled.central.rows[:, compiled.count :].nnz > 0
        or not all(record.expression.is_affine() for record in layout.declared.constraints),
        "rescaled": sizes.min() < _WELL_SCALED[0] or sizes.max() > _WELL_SCALED[1],
    }
    # Where the prices settle at a linear rate, the iterates need no help.
    settles = "smooth" in settings.conditions and "diminishing" not in settings.conditions
    if not (settles and is_dual) and "infeasible_iterates" in settings.conditions:
        conditions["scales_back"] = packing_rows(compiled).any()
    settings.conditions |= {name for name, holds in conditions.items() if holds}
    by_agent = registry.entry(order.algorithm).reads_own_utility
    settings.values |= {
        "agents_part": f"[:{count}]" * has_own,
        "own_part": f"[{count}:]",
        "point": "np.r_[x, provider.own]" if has_own else "x",
        "order": "" if in_order else "[column_entries]",
        "total_utility": "cp.sum(utility)" if by_agent else "utility",
        "priced": "(own_use @ flat(variables))" if "own_prices" in settings.conditions else "use",
        "gap_scale": literal(_gap_scale(compiled, order)),
    }
    names = np.array([inert(layout.column_name(j)) for j in range(layout.count)])
    about_start = "the endowment" if "trades" in settings.conditions and order.given_start else ""
    settings.data = {
        "columns": (names, "the header of iterates.csv"),
        "column_entries": (written, "the entry of x in each column"),
        "originals": (places[originals[entries]], "for each entry of x, the one that it copies"),
        "owner": (subproblems.agents.owner, "the agent of each entry of x"),
        "start": (order.start[entries], about_start or "where x begins; any point will do"),
        "size": (rounded(size), "the rough size of each entry"),
        "typical_point": (compiled.nominal_point[entries], "where the solver's units are taken"),
        "typical_value": (rounded(np.array([value]))[0], "the rough size of the objective"),
    } | settings.data


def _add_flags(settings: Settings, compiled: Compiled, order: Order) -> None:
    name = printable(compiled.layout.declared.name)
    notes = [f"# The method: {order.algorithm}." + f" The model: {name}" * bool(name)]
    for fact in registry.find(order.algorithm).wants:
        if reason := properties.why_not(compiled, fact):
            notes.append(f"# It may not converge: {order.algorithm} {printable(reason)}.")
    draws = bool(settings.conditions & {"trades", "gravity"})
    settings.values |= {
        "notes": "\n".join(notes),
        "tol": repr(float(order.tol)),
        "max_rounds": str(int(order.max_rounds or settings.rounds)),
        "seed": str(int(order.seed)),
        "parameters": ", rng" * draws,
        "arguments": ", np.random.default_rng(flags.seed)" * draws,
        "ended": ", ended=rule.ended" * ("stop" in settings.conditions),
    }


def _typical_value(optimum: Certificate) -> float:
    """What the emitted solvers divide the objective by. A flat optimum's scale is too small."""
    rise = Measurement(optimum.candidate, optimum.dual_bound).rise(
        optimum.candidate.compiled.least_scale
    )
    return (
        optimum.scale if not optimum.is_flat or not rise.count else 1e-3 * rise.count * rise.least
    )


def _gap_scale(compiled: Compiled, order: Order) -> float:
    """The factor that takes the emitted test's scale to at most half of the verifier's.

    The emitted test measures the gap against what a tenth less of everything would lose.
    """
    # A flat optimum's scale would be far too small once an edit gave it a slope. Only an exchange,
    # which also ends when no trade is left, can afford it.
    if order.optimum.is_flat and not registry.find(order.algorithm).peer_to_peer:
        return 1.0
    program, best = compiled.central, order.optimum.candidate.x
    optimum, less, first = (
        program.objective(program.at(x)) for x in (best, 0.9 * best, order.start)
    )
    losses = np.abs([less - optimum, (first - optimum) / 1e4])
    scale = losses[np.isfinite(losses)].max(initial=0) or 1
    factor = order.optimum.at(order.tol).verifying_scale / scale / 2
    return float(f"{min(factor / 1.2, 100):.0e}")
