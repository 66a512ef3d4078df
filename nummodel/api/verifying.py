"""`verify` and `compare`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp

from nummodel.api.model import Model, compiled_of, declaration_of
from nummodel.api.publishing import publish
from nummodel.errors import InputError
from nummodel.files.archive import is_archive
from nummodel.result import Result, warm_start
from nummodel.runtime.request import Request, check_tolerance
from nummodel.runtime.threads import one_blas_thread
from nummodel.verification import comparison, oracle
from nummodel.verification.findings import Comparison, Report


def checked(model: Any) -> Model:
    if not isinstance(model, Model):
        advice = "; pass nummodel.from_cvxpy(problem)" * isinstance(model, cp.Problem)
        raise InputError(f"expected a nummodel.Model, not {type(model).__name__}{advice}")
    return model


def verify(
    model: Model, candidate: Any, *, tol: float = 1e-4, prices: Any = None, endowment: Any = None
) -> Report:
    """Judge a candidate against the optimum.

    A candidate is a `Result`, a mapping from variable names to arrays, a sequence or a generator
    of such mappings, or the path of a file of them or of a saved result. `prices` maps shared
    constraints' names to arrays, which must then be right too. With `endowment`, trades from it
    are judged.
    """
    check_tolerance(tol)
    if isinstance(candidate, str | os.PathLike) and is_archive(candidate):
        candidate = Result.load(candidate)
    if isinstance(candidate, Result) and endowment is None and prices is None:
        # A loaded exchange remembers only where it began.
        endowment = warm_start(candidate).endowment
    with one_blas_thread():
        return oracle.verify(compiled_of(checked(model)), candidate, tol, prices, endowment)


def compare(
    model: Model,
    algorithms: Iterable[str] | None = None,
    *,
    tol: float = 1e-4,
    max_rounds: int | None = None,
    time_limit: float | None = None,
    start: Any = None,
    network: Any = None,
    seed: int = 0,
) -> Comparison:
    """Run several algorithms, by default all that apply, and judge each against the reference.

    The keywords go to every `solve`. Without `time_limit`, the runs share a budget that grows
    with the model, and `cut_short` names those that ran out of it.
    """
    common = Request(
        tol=tol,
        max_rounds=max_rounds,
        time_limit=time_limit,
        start=start,
        network=network,
        seed=seed,
    )
    requests = [replace(common, algorithm=name) for name in comparison.chosen(algorithms)]
    with one_blas_thread():
        found = comparison.run_all(compiled := compiled_of(checked(model)), requests)
        optimum = oracle.optimum_of(compiled, tol)
    publish(declaration_of(model), found.reference, optimum.certificate)
    return found
