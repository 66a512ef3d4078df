"""What `--out` writes."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from itertools import product
from pathlib import Path
from typing import Any

from nummodel.errors import InputError
from nummodel.files.text import to_be_written
from nummodel.files.writing import check_writable, write_atomic, write_csv
from nummodel.ir.slots import LISTING, PRICE
from nummodel.report import records
from nummodel.result import Result, has_point
from nummodel.result.named import Named
from nummodel.verification.findings import Comparison, Line, Report

_RUN_FIELDS = ("value", "bound", "gap", "violation", "rounds", "messages", "numbers", "seconds")


def check_target(
    path: Path | None, flag: str = "--out", endings: Sequence[str] = (".csv", ".json")
) -> None:
    """Refuse before a long run what could not be written after it."""
    if path is None:
        return
    if path.suffix.lower() not in endings:
        raise InputError(f"{flag} {path}: the name must end in {' or '.join(endings)}")
    check_writable(path, flag)
    to_be_written.set((*to_be_written.get(), (path, flag)))


def save(outcome: records.Outcome, path: Path) -> None:
    if path.suffix.lower() == ".json":
        write_atomic(path, records.as_json(outcome) + "\n")
    elif isinstance(outcome, Result):
        write_csv(path, LISTING, _result_rows(outcome))
    elif isinstance(outcome, Report):
        header = [field.name for field in fields(Line)]
        last = Line(0, *(getattr(outcome, name) for name in header[1:]))
        write_csv(path, header, (list(asdict(line).values()) for line in outcome.lines or [last]))
    else:
        header = ["algorithm", "status", "verdict", *_RUN_FIELDS, "message"]
        write_csv(path, header, _comparison_rows(outcome))


def _result_rows(result: Result) -> Iterator[Sequence[Any]]:
    if has_point(result):
        yield from _entries(result.values, "")
        yield from _entries(result.prices, PRICE)


def _entries(arrays: Named, prefix: str) -> Iterator[Sequence[Any]]:
    for name, values in arrays.items():
        axes = [
            names or list(map(str, range(length)))
            for names, length in zip(arrays.labels(name), values.shape, strict=True)
        ]
        for index, value in zip(product(*axes), values.ravel().tolist(), strict=True):
            yield prefix + name, index[0] if index else "", ",".join(index[1:]), value


def _comparison_rows(comparison: Comparison) -> Iterator[Sequence[Any]]:
    for name, run in {"reference": comparison.reference, **comparison.runs}.items():
        verdict = comparison.reports[name].verdict if name in comparison.reports else ""
        yield name, run.status, verdict, *(getattr(run, f) for f in _RUN_FIELDS), run.message
    for name, reason in comparison.skipped.items():
        yield name, "skipped", "", *[""] * len(_RUN_FIELDS), reason
