"""Several algorithms beside the reference, within a time budget."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

from nummodel.algorithms.registry import ALGORITHMS
from nummodel.errors import InputError
from nummodel.ir.compiled import Compiled
from nummodel.kernels import clock
from nummodel.result import Result, has_point, was_interrupted
from nummodel.runtime import driver
from nummodel.runtime.auto import why_refused
from nummodel.runtime.request import Request
from nummodel.runtime.source import ModelSource
from nummodel.verification import oracle
from nummodel.verification.findings import PASSING, Comparison, Report, run_of

# The runs of a comparison share this many seconds, and more for each entry of the model.
_SECONDS, _SECONDS_AN_ENTRY = 14.0, 1e-4


def chosen(algorithms: Any) -> list[str]:
    """The names to run. The reference is always there, so naming it adds nothing."""
    if algorithms is None:
        return list(ALGORITHMS)
    names = list(algorithms) if isinstance(algorithms, Iterable) else [algorithms]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"algorithms must be a list of names, not {algorithms!r}")
    names = [algorithms] if isinstance(algorithms, str) else names
    return [name for name in dict.fromkeys(names) if name != "reference"]


def run_all(compiled: Compiled, labelled: Mapping[str, Request | Report]) -> Comparison:
    """A report is that of a run which someone else has made."""
    reference, skipped = driver.reference(compiled)[0], {}
    for label, each in labelled.items():
        if not has_point(reference):
            skipped[label] = f"the model is {reference.status}"
        elif isinstance(each, Request) and (
            why := why_refused(ModelSource(compiled).why_not, each)
        ):
            skipped[label] = why
    waiting = {label: each for label, each in labelled.items() if label not in skipped}
    runs, reports, cut_short, budget = {}, {}, [], _Budget(compiled)
    try:
        for index, (label, each) in enumerate(waiting.items()):
            if isinstance(each, Report):
                reports[label], runs[label] = each, cast(Result, run_of(each))
                continue
            run, limit = budget.run(each, len(waiting) - index)
            reports[label], runs[label] = oracle.verify(compiled, run, each.tol), run
            if run.status == "limit" and run.seconds >= limit:
                cut_short.append(label)
            if was_interrupted(run):
                break
    except KeyboardInterrupt:
        pass  # as within a run, Ctrl-C keeps what is done
    skipped |= {label: "interrupted" for label in waiting if label not in runs}
    return Comparison(reference, runs, reports, skipped, tuple(cut_short))


class _Budget:
    """Shares out the time. What a quick run leaves goes to the later ones."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._total = _SECONDS + _SECONDS_AN_ENTRY * compiled.central.entries
        self._deadline = clock.now() + self._total
        self._certified = False

    def run(self, request: Request, waiting: int) -> tuple[Result, float]:
        """The run, and the seconds that it was allowed. `waiting` counts it too."""
        if request.time_limit is not None:
            return driver.solve(ModelSource(self._compiled), request), request.time_limit
        limit = self._share(waiting)
        request = replace(request, time_limit=limit)
        run = driver.solve(ModelSource(self._compiled), request)
        self._certified |= run.status in PASSING
        return run, limit

    def _share(self, waiting: int) -> float:
        left = self._deadline - clock.now()
        # About half of the runs end early, so each may take twice an even share.
        share = 2 * left / (waiting + 1)
        share = min(share, self._total / 5) if self._certified else max(share, left / 2)
        return round(max(share, self._total / 100), 2)
