"""`verify` and `compare`."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import Any

import cvxpy as cp

from nummodel.algorithms.registry import ALGORITHMS
from nummodel.api.model import Model, compiled_of, declaration_of
from nummodel.api.publishing import publish
from nummodel.errors import InputError
from nummodel.files.archive import is_archive
from nummodel.files.reading import read_array
from nummodel.files.text import kind_of
from nummodel.ir.reading import Reader
from nummodel.process import interrupts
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
    are judged. The keys "copies:w" and "copies:price:links" give each node's own copy, along a
    first axis for the nodes; every copy must pass.
    """
    if not (doubt := two_readings(model, candidate)):
        return judged(model, candidate, tol, prices, endowment)
    warnings.warn(f"read as rounds: {doubt}", stacklevel=2)
    report = judged(model, candidate, tol, prices, endowment)
    return replace(report, message=f"{report.message}; read as rounds: {doubt}")


def two_readings(model: Model, candidate: Any) -> str | None:
    compiled = compiled_of(checked(model))
    if isinstance(candidate, str | os.PathLike) and kind_of(Path(candidate)) == ".npy":
        candidate = read_array(candidate)
    return Reader(compiled, compiled.nominal_point).two_readings(candidate)


def judged(
    model: Model, candidate: Any, tol: float, prices: Any = None, endowment: Any = None
) -> Report:
    check_tolerance(tol)
    if isinstance(candidate, str | os.PathLike) and is_archive(candidate):
        candidate = Result.load(candidate)
    if isinstance(candidate, Result) and endowment is None and prices is None:
        # A loaded exchange remembers only where it began.
        endowment = warm_start(candidate).endowment
    with interrupts.handled(), one_blas_thread():
        return oracle.verify(compiled_of(checked(model)), candidate, tol, prices, endowment)


def compare(
    model: Model,
    algorithms: Iterable[str] | Mapping[str, Any] | None = None,
    *,
    tol: float = 1e-4,
    max_rounds: int | None = None,
    time_limit: float | None = None,
    start: Any = None,
    network: Any = None,
    seed: int = 0,
) -> Comparison:
    """Run several algorithms, by default all that apply, and judge each against the reference.

    A mapping labels its runs. Each is an algorithm's name, a pair of a name and its options, or a
    candidate as `verify` takes it. The keywords go to every `solve`. Without `time_limit`, the runs
    share a budget that grows with the model, and `cut_short` names those that ran out of it.
    """
    common = Request(
        tol=tol,
        max_rounds=max_rounds,
        time_limit=time_limit,
        start=start,
        network=network,
        seed=seed,
    )
    compiled, runs = compiled_of(checked(model)), dict[str, Request | Report]()
    for label, run in _labelled(algorithms).items():
        if isinstance(run, str) and (
            _is_algorithm(run) or not (os.path.exists(run) or Path(run).suffix)
        ):
            runs[label] = replace(common, algorithm=run)
        elif _is_pair(run):
            runs[label] = _with_options(common, *run)
        else:
            runs[label] = verify(model, run, tol=tol)
    with interrupts.handled(), one_blas_thread():
        found = comparison.run_all(compiled, runs)
        optimum = oracle.optimum_of(compiled, tol)
    publish(declaration_of(model), found.reference, optimum.certificate)
    return found


def _is_algorithm(name: str) -> bool:
    return name == "auto" or name in ALGORITHMS


def _is_pair(run: object) -> bool:
    return isinstance(run, tuple | list) and len(run) == 2 and isinstance(run[0], str)


def _with_options(common: Request, name: str, options: object) -> Request:
    """The options may also hold arguments of `solve`, such as `network`."""
    if not isinstance(options, Mapping):
        raise InputError(f"the options of {name} must be a mapping, not {options!r}")
    own = options.keys() & common.arguments().keys() - {"algorithm", "options"}
    rest = {key: value for key, value in options.items() if key not in own}
    return replace(common, algorithm=name, options=rest, **{key: options[key] for key in own})


def _labelled(algorithms: Any) -> dict[str, Any]:
    """A key that names an algorithm stands for it, unless its value is a run."""
    if not isinstance(algorithms, Mapping):
        return {name: name for name in comparison.chosen(algorithms)}
    runs = {}
    for label, run in algorithms.items():
        if not isinstance(label, str):
            raise InputError(f"the label of a run must be text, not {label!r}")
        is_text = isinstance(run, str) and not _is_algorithm(run) and not os.path.exists(run)
        if label == "reference":
            continue
        plain = (
            run is None
            or is_text
            or isinstance(run, Number)
            or (isinstance(run, Sized) and not len(run))
        )
        runs[label] = label if plain and (_is_algorithm(label) or run is None) else run
    return runs
