"""Writing the iterates, and telling when one is near enough to the optimum to stop."""

import argparse
import csv
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats
from nummodel.export.standalone.archive import FOLDER
from nummodel.export.standalone.calculus import Function

# The measures here only approximate those of a certificate, so they must be met with room to spare.
MARGIN = 0.5


@contextmanager
def command(tol: float, max_rounds: int | None, seed: int) -> Iterator[argparse.Namespace]:
    """Gives the flags, and ends a failed run with one message."""
    parser = argparse.ArgumentParser(description="Run the algorithm, and write its iterates.")
    parser.add_argument("--tol", type=float, default=tol, help="stop this near to the optimum")
    parser.add_argument("--max-rounds", type=int, default=max_rounds, help="the most rounds")
    parser.add_argument("--seed", type=int, default=seed, help="seeds the method's own draws")
    parser.add_argument("--out", default=FOLDER / "iterates.csv", help="the file to write")
    flags = parser.parse_args()
    if (
        not flags.tol >= 0
        or flags.seed < 0
        or (flags.max_rounds is not None and flags.max_rounds < 1)
    ):
        parser.error("--tol and --seed must be at least 0, and --max-rounds at least 1")
    try:
        with np.errstate(all="ignore"):
            yield flags
    except cp.SolverError as error:
        parser.exit(1, f"A subproblem failed: {error}\n")
    except OSError as error:
        parser.exit(2, f"{error}\n")


@contextmanager
def iterate_file(path: Any, setup: Any) -> Iterator[Any]:
    """Gives a function that writes one round's x."""
    with open(path, "w", encoding="utf-8", newline="") as stream:
        table, count = csv.writer(stream), len(setup.columns)
        table.writerow(["round", *setup.columns.tolist()])
        yield lambda number, x: table.writerow([number, *x[:count].tolist()])


class StoppingTest:
    """It stands outside the algorithm, and knows the whole model and a certified optimum."""

    def __init__(self, reference: ModuleType, setup: Any) -> None:
        self._declared, self._scale = setup.declared, setup.scale
        self._capacities, self._limits = setup.capacities.tocoo(), setup.limits
        self._floor = np.maximum(setup.box[0], 0.0)
        best, size = setup.optimum[setup.declared], setup.box[2, setup.declared]
        self._objective = Function(reference.problem.objective.args[0], reference.variables)
        self._optimum, self._rows = self._objective(best)[0], []
        for constraint in reference.constraints:
            row = Function(constraint.expr, reference.variables)
            unit, typical = row.term_sizes(best, np.abs(best)), row.term_sizes(best, size)
            unit = np.where(unit > 1e-4 * typical, unit, typical)
            if not constraint.expr.is_affine():
                # A curved term counts as one, however large the terms inside it are.
                left = Function(
                    constraint.args[0] + np.zeros(constraint.shape), reference.variables
                )
                side = np.maximum(np.abs(left(best)), np.abs(left(best) - row(best)))
                unit = np.where(side > 1e-4 * typical, np.minimum(side, unit), unit)
            self._rows.append((row, unit + 1e-300, type(constraint).__name__ == "Equality"))

    def scaled_back(self, x: Floats) -> Floats:
        """Each entry divided by the worst overload among the capacities that it uses."""
        uses, floor = self._capacities, self._floor
        room, taken = self._limits - uses @ floor, uses @ (x - floor)
        share = np.ones(len(x))
        np.minimum.at(share, uses.col, np.where(taken > room, room / taken, 1.0)[uses.row])
        return floor + (x - floor) * share

    def error(self, x: Floats) -> float:
        """The larger of the relative gap and the worst relative violation."""
        x = x[self._declared]
        errors = [abs(self._objective(x)[0] - self._optimum) / self._scale]
        for row, unit, equal in self._rows:
            excess = row(x) / unit
            errors.append(np.max(np.abs(excess) if equal else excess))
        return float(np.nan_to_num(np.max(errors), nan=np.inf, posinf=np.inf))
