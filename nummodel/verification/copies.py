"""Judging a run whose nodes each hold a copy. It passes only if every copy does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nummodel.algorithms.neighbours import disagreement
from nummodel.arrays import Floats
from nummodel.ir.reading import Iterate, Reader
from nummodel.ir.slots import PRICE
from nummodel.verification import verdicts
from nummodel.verification.findings import Line, Report, error_of
from nummodel.verification.prices import check_prices
from nummodel.verification.verdicts import Optimum

# Up to this many nodes times rounds, every copy of every round is evaluated. Past it, an earlier
# round is judged by its furthest copy and by the node that ends worst.
_MOST_EVALUATED = 5000


def _of_kind(iterate: Iterate, priced: bool) -> dict[str, Floats]:
    return {n: a for n, a in iterate.copies.items() if n.startswith(PRICE) == priced}


def _rows(copies: dict[str, Floats]) -> Floats:
    return np.hstack([array.reshape(len(array), -1) for array in copies.values()])


class _Nodes:
    def __init__(self, reader: Reader, optimum: Optimum) -> None:
        self._reader, self._optimum, self._layout = reader, optimum, reader.compiled.layout
        self._units = self._layout.arrays(optimum.unit)
        self._best = self._layout.arrays(optimum.certificate.candidate.x)

    def point(self, iterate: Iterate, node: int) -> Floats:
        x = iterate.x.copy()
        for name, copies in _of_kind(iterate, False).items():
            self._layout.arrays(x)[name][...] = copies[min(node, len(copies) - 1)]
        return self._optimum.completed(self._reader.compiled.tied(x))

    def disagreement(self, iterate: Iterate) -> float:
        """The most that a copy is from the mean: in units of the optimum, or of the prices."""
        found = [np.nan] * (not iterate.copies)
        for name, copies in iterate.copies.items():
            rows = copies.reshape(len(copies), -1)
            unit = np.ravel(self._units[name]) if name in self._units else np.abs(rows).max() or 1.0
            found.append(np.nan_to_num(disagreement(rows, np.asarray(unit)).max(), nan=np.inf))
        return float(max(found))

    def _distances(self, copies: dict[str, Floats]) -> Floats:
        offsets = _rows({n: (a - self._best[n]) / self._units[n] for n, a in copies.items()})
        return np.nan_to_num(np.square(offsets).sum(axis=1), nan=np.inf)

    def worst(self, iterate: Iterate) -> int:
        """Of those that fail, the one furthest from the optimum."""
        copies = _of_kind(iterate, False)
        distances, distinct = self._distances(copies), np.unique(_rows(copies), True, axis=0)[1]
        order = distinct[np.argsort(-distances[distinct], kind="stable")].tolist()
        failing = (k for k in order if not self._optimum.assess(self.point(iterate, k)).optimal)
        return next(failing, order[0])

    def line(self, iterate: Iterate, worst: int, every: bool) -> Line:
        nodes = {worst}
        if copies := _of_kind(iterate, False):
            distances = self._distances(copies)
            nodes |= set(range(len(distances))) if every else {int(distances.argmax())}
        lines = (self._optimum.line(iterate.round or 0, self.point(iterate, k)) for k in nodes)
        return max(lines, key=error_of)

    def worst_prices(self, iterate: Iterate, x: Floats, tol: float) -> int:
        copies, optimum = _of_kind(iterate, True), self._optimum
        rows, found = _rows(copies), optimum.assess(x)
        apart, distinct = (
            np.abs(rows - np.median(rows, axis=0)).sum(1),
            np.unique(rows, True, axis=0)[1],
        )
        order = distinct[np.argsort(-np.nan_to_num(apart[distinct], nan=np.inf))].tolist()

        def fails(node: int) -> bool:
            prices = {**iterate.prices, **{name: each[node] for name, each in copies.items()}}
            return check_prices(optimum.certificate, found, prices, tol).status == "broken"

        return next(filter(fails, order), order[0])


def report(
    reader: Reader, optimum: Optimum, sequence: Sequence[Iterate], last: Iterate, tol: float
) -> Report:
    """As `verdicts.report`, of the worst node. `sequence` has the iterates that have a round."""
    nodes, held, priced = _Nodes(reader, optimum), _of_kind(last, False), _of_kind(last, True)
    worst = nodes.worst(last) if held else 0
    x, prices, named = nodes.point(last, worst), dict(last.prices), []
    if held:
        named.append(reader.node_name(next(iter(held)), worst, len(_rows(held))))
    if priced and not optimum.fault:
        node = nodes.worst_prices(last, x, tol)
        prices |= {name: copies[node] for name, copies in priced.items()}
        named.append(
            reader.node_name(next(iter(priced)), node, len(_rows(priced)))
            + " in its prices" * bool(held)
        )
    iterates = [(each.round or 0, nodes.point(each, worst)) for each in sequence]
    found = verdicts.report(optimum, x, tol, iterates, None, prices)
    lines = list(found.lines)
    if held:
        every = len(sequence) * len(_rows(held)) <= _MOST_EVALUATED
        lines[:-1] = [nodes.line(each, worst, every) for each in sequence[:-1]]
    lines = [
        replace(line, disagreement=nodes.disagreement(each))
        for line, each in zip(lines, sequence, strict=True)
    ]
    apart, remarks = nodes.disagreement(last), [found.message]
    if not found.passed and named:
        remarks.insert(0, f"the worst is {' and '.join(named)}")
        if held and optimum.assess(optimum.completed(last.x)).optimal:
            remarks.append("the mean of the copies is optimal, but each node has only its own")
    remarks.append(f"the copies disagree by {apart:.2g}")
    best = min(lines, key=error_of, default=None)
    return replace(found, message="; ".join(remarks), lines=lines, best=best, disagreement=apart)
