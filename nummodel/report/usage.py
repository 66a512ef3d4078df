"""What an answer uses of each shared constraint, in the constraint's own units."""

from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats
from nummodel.model import nodes
from nummodel.model.declaration import Declaration
from nummodel.result import Result


@dataclass(frozen=True, eq=False)
class Usage:
    """`use` is the side with the variables, and `slack` is positive where the row has room."""

    use: Floats
    limit: Floats
    slack: Floats


@np.errstate(all="ignore")
def usage_of(declared: Declaration, result: Result) -> dict[str, Usage]:
    values = {record.variable.id: result[record.name] for record in declared.variables}
    found = {}
    for record in declared.constraints:
        if record.name in result.slack and type(record.constraint) in (
            nodes.Equality,
            nodes.Inequality,
        ):
            sides, shape = record.constraint.args, record.expression.shape
            left, right = (np.broadcast_to(nodes.evaluate(side, values), shape) for side in sides)
            use, limit = (left, right) if sides[0].variables() else (right, left)
            found[record.name] = Usage(use, limit, right - left)
    return found
