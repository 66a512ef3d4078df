"""Where the declared variables and constraints lie in a compiled model."""

from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.model.declaration import ConstraintRecord, Declaration, entry_name

# Of the compiler. A checkpoint holds compiled variables, and is resumed by its own edition.
# The first writes out every running sum, long term and nested maximum as it stands.
EDITION = 2


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the declared variables and constraints lie among a program's columns and rows.

    Helper variables follow the declared ones, and implied rows the declared ones.
    """

    declared: Declaration
    variable_starts: Ints
    constraint_starts: Ints
    edition: int = EDITION

    @property
    def count(self) -> int:
        return int(self.variable_starts[-1])

    def column_name(self, column: int) -> str:
        if column >= self.count:
            return "a helper variable"
        index = int(np.searchsorted(self.variable_starts, column, side="right")) - 1
        record = self.declared.variables[index]
        flat = column - self.variable_starts[index]
        return entry_name(record.name, record.variable.shape, record.labels, flat)

    def row_name(self, row: int) -> str:
        if row >= self.constraint_starts[-1]:
            return "the domain of a function"
        index = int(np.searchsorted(self.constraint_starts, row, side="right")) - 1
        record = self.declared.constraints[index]
        flat = row - self.constraint_starts[index]
        return entry_name(record.name, record.expression.shape, record.labels, flat)

    def arrays(self, x: Floats) -> dict[str, Floats]:
        """The declared variables by name."""
        starts = self.variable_starts
        return {
            record.name: x[starts[i] : starts[i + 1]].reshape(record.variable.shape)
            for i, record in enumerate(self.declared.variables)
        }

    def constraint_arrays(self, rows: Floats) -> list[Floats]:
        """One number a row, shaped like each declared constraint."""
        starts = self.constraint_starts
        return [
            rows[starts[i] : starts[i + 1]].reshape(record.expression.shape)
            for i, record in enumerate(self.declared.constraints)
        ]


def price_sign(record: ConstraintRecord) -> float:
    """-1 for an equality with variables on the right only: its price is per unit on the left."""
    sides = record.constraint.args
    return -1.0 if record.equal and len(sides) == 2 and not sides[0].variables() else 1.0
