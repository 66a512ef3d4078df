"""The solves by which one period's portions are agreed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import nummodel as nm
from nummodel.arrays import Floats
from nummodel.errors import InputError, NotApplicableError

# The usual gap in the whole welfare says little of a small tenant's portion, and where pricing
# converges at all, a far smaller gap costs a round or two more.
_USUAL_GAP, _SHARP_GAP, _SHARP_ROUNDS = 1e-4, 1e-10, 20


class Start(NamedTuple):
    """The last period's portions of the tenants that trade now, and its solve."""

    portion: Floats
    result: "nm.Result | None"


def solves(
    model: "nm.Model", algorithm: str, last: Start | None, options: Mapping[str, Any]
) -> "list[nm.Result]":
    """The last of them stands."""
    if algorithm == "reference":
        for name in options.keys() - {"solver"}:
            raise InputError(f"{name} is for a run of an algorithm, not for the reference")
        return [model.reference(**options)]
    # From the last portions, the first prices are the last ones, moved with the forecast.
    start: Any = None if last is None else {"portion": last.portion}
    if algorithm == "auto" and not options and (runs := _sharply(model, start)):
        return runs
    if last and last.result is not None and len(last.result["portion"]) == len(last.portion):
        start = last.result
    return [model.solve(algorithm, start=start, **options)]


def interrupted(result: "nm.Result | None") -> bool:
    return result is not None and "interrupted" in result.message


def _sharply(model: "nm.Model", start: object) -> "list[nm.Result]":
    """Pricing to a very small gap or, failing that, any method to the usual one."""
    try:
        first = model.solve("pricing", start=start, tol=_SHARP_GAP, max_rounds=_SHARP_ROUNDS)
    except NotApplicableError:
        return []
    if first.status == "optimal" or interrupted(first):
        return [first]
    algorithm = "pricing" if first.gap <= _USUAL_GAP else "auto"
    return [first, model.solve(algorithm, start=first, tol=_USUAL_GAP)]
