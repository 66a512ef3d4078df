"""Results, reports and comparisons as strict JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from nummodel.result import Result, has_point
from nummodel.result.named import Named
from nummodel.result.trace import columns_of
from nummodel.verification.findings import Comparison, Report

FORMAT = 1
Outcome = Result | Report | Comparison

_STANDING = ("message", "value", "bound", "gap", "scale", "violation")
_EFFORT = ("rounds", "messages", "numbers", "seconds")


def as_json(outcome: Outcome, more: Mapping[str, object] | None = None) -> str:
    if isinstance(outcome, Result):
        record = _result(outcome) | {"trace": columns_of(outcome.trace)}
    elif isinstance(outcome, Report):
        record = _report(outcome)
    else:
        record = _comparison(outcome)
    return json.dumps(_strict({"format": FORMAT, **record, **(more or {})}), allow_nan=False)


def sweep_json(runs: list[tuple[dict[str, Any], Result]], passed: bool) -> str:
    each = [
        {"format": FORMAT, "set": point, **_result(run), "trace": columns_of(run.trace)}
        for point, run in runs
    ]
    record = {"format": FORMAT, "passed": passed, "runs": each}
    return json.dumps(_strict(record), allow_nan=False, default=str)


def _fields(source: Outcome, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _labels(arrays: Named) -> dict[str, Any]:
    return {name: [axis and list(axis) for axis in arrays.labels(name)] for name in arrays}


def _result(result: Result) -> dict[str, Any]:
    """A model with no optimum has no arrays to give."""
    arrays = _fields(result, "values", "prices", "slack")
    if not has_point(result):
        arrays = {kind: Named(kind, {}) for kind in arrays}
    return {
        **_fields(result, "status", "algorithm", *_STANDING, *_EFFORT),
        **{kind: dict(named) for kind, named in arrays.items()},
        "labels": {kind: _labels(arrays[kind]) for kind in ("values", "prices")},
    }


def _report(report: Report) -> dict[str, Any]:
    return {
        **_fields(
            report, "passed", "verdict", *_STANDING, "distance", "reference_gap", "disagreement"
        ),
        "checks": [asdict(check) for check in report.checks],
        "lines": [asdict(line) for line in report.lines],
        "best": report.best and asdict(report.best),
        "averaged": report.averaged and asdict(report.averaged),
    }


def _comparison(comparison: Comparison) -> dict[str, Any]:
    runs = {
        name: {
            **_result(run),
            "verdict": comparison.reports[name].verdict,
            "checks": [asdict(check) for check in comparison.reports[name].checks],
            "cut_short": name in comparison.cut_short,
        }
        for name, run in comparison.runs.items()
    }
    return {
        "passed": comparison.passed,
        "reference": _result(comparison.reference),
        "runs": runs,
        "skipped": dict(comparison.skipped),
    }


def _strict(value: object) -> Any:
    """Plain Python values, with None for what is not finite."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if isinstance(value, np.ndarray | np.number | np.bool_):
        finite = np.isfinite(value)
        return (value if finite.all() else np.where(finite, value, np.array(None))).tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value
