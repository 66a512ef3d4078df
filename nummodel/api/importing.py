"""Plain CVXPY problems: `from_cvxpy`, and `problem.solve(method="nummodel")`."""

import warnings
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
from cvxpy.problems.problem import SolverStats

from nummodel.api.model import Model, declaration_of
from nummodel.central.reference import TOLERANCE
from nummodel.compiler.recompiler import parameters_of
from nummodel.errors import InputError
from nummodel.model import nodes
from nummodel.model.importing import import_problem
from nummodel.result import has_point
from nummodel.runtime.request import Request, check_tolerance

# Keywords of CVXPY's `solve` and of its solvers, by what becomes of them here.
_IGNORED = ("canon_backend", "enforce_dpp", "ignore_dpp", "solver_verbose", "bibtex")
_REFUSED = ("gp", "qcp", "nlp", "requires_grad")
_ROUND_LIMITS = ("max_iter", "max_iters")
_TOLERANCES = (
    "eps",
    "eps_abs",
    "eps_rel",
    "abstol",
    "reltol",
    "feastol",
    "tol_gap_abs",
    "tol_gap_rel",
    "tol_feas",
)


def from_cvxpy(problem: cp.Problem, shared: Iterable[cp.Constraint] | None = None) -> Model:
    """The `Model` of a CVXPY problem. Its agents are found, unless `shared` lists the couplings."""
    model = Model()
    import_problem(declaration_of(model), problem, shared)
    return model


def solve_problem(
    problem: cp.Problem,
    solver: Any = None,
    *,
    algorithm: str = "auto",
    shared: Iterable[cp.Constraint] | None = None,
    verbose: bool = False,
    warm_start: bool = False,
    **options: Any,
) -> float:
    """`problem.solve(method="nummodel")`. Only a certified answer has the status "optimal".

    `solver` names CVXPY's solver for `algorithm="reference"`. No other algorithm has use for it.
    """
    model, options = _model_of(problem, shared), _translated(options)
    variables = problem.variables()
    if algorithm != "reference":
        if warm_start and all(variable.value is not None for variable in variables):
            records = declaration_of(model).variables
            known = [record for record in records if record.variable.value is not None]
            options.setdefault("start", {r.name: nodes.dense(r.variable.value) for r in known})
        result = model.solve(algorithm, **options)
    elif strange := options.keys() - {"time_limit"}:
        name = min(strange)
        raise InputError(f"reference: unknown option {name!r}; it takes solver and time_limit")
    else:
        result = model.reference(solver, **options)
    if verbose:
        print(result)
    certain = result.status == cp.OPTIMAL or not has_point(result)
    status = result.status if certain else cp.USER_LIMIT
    values = {each.id: each._value for each in variables} if has_point(result) else {}
    duals = {each.id: each.dual_value for each in problem.constraints}
    # `problem.unpack` would evaluate the objective again, and solve any problem inside it.
    problem._solution = nodes.Solution(status, result.value, values, duals, {})
    problem._status, problem._value = status, result.value
    problem._solver_stats = SolverStats(
        "nummodel", solve_time=result.seconds, num_iters=result.rounds, extra_stats=result
    )
    if not certain:
        warnings.warn(f"nummodel has no certificate; {result.message}", stacklevel=4)
    return problem.value


class _Kept:
    """A problem's model, which a copy or a pickle of the problem leaves behind."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()


def _model_of(problem: cp.Problem, shared: Iterable[cp.Constraint] | None) -> Model:
    """A problem with Parameters keeps its model, and so its analysis, for the next solve."""
    if shared is not None:
        return from_cvxpy(problem, shared)
    if kept := getattr(problem, "_nummodel", None):
        return kept.model
    model = from_cvxpy(problem)
    if parameters_of(declaration_of(model)):
        problem._nummodel = _Kept(model)
    return model


def _translated(given: dict[str, Any]) -> dict[str, Any]:
    """The options of `Model.solve` that CVXPY's keywords stand for."""
    for name in _REFUSED:
        if given.get(name):
            raise InputError(f'{name}=True is not available with method="nummodel"')
    theirs = (*_IGNORED, *_REFUSED, *_ROUND_LIMITS, *_TOLERANCES)
    options = {name: value for name, value in given.items() if name not in theirs}
    for name in _ROUND_LIMITS:
        if name in given:
            options.setdefault("max_rounds", given[name])
    if tolerances := [given[name] for name in _TOLERANCES if given.get(name)]:
        for tol in tolerances:
            check_tolerance(tol)
        # A solver's tolerance is on its residuals, and far finer than the accuracy that it gives.
        options.setdefault("tol", min(max(min(tolerances), TOLERANCE), Request.tol))
    return options
