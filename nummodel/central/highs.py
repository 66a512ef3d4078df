"""HiGHS on a linear program. Its interior-point method iterates where a factor would fill in."""

import numpy as np

from nummodel.compiler.cones import ConeProgram
from nummodel.kernels import clock
from nummodel.subproblems.cone_solvers import Answer


def solve(cones: ConeProgram) -> Answer:
    import highspy

    highs, matrix, count = highspy.Highs(), cones.matrix.copy(), len(cones.linear)
    matrix.sum_duplicates()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "ipm")
    highs.setOptionValue("time_limit", max(clock.left(), 1e-3))
    free = np.full(count, np.inf)
    highs.addVars(count, -free, free)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), cones.linear)
    sides = -cones.offset, np.where(cones.is_equality, -cones.offset, np.inf)
    rows = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    # It refuses entries from 1e15 up, and would then solve the program with no rows at all.
    if highs.addRows(len(sides[0]), *sides, *rows) == highspy.HighsStatus.kError:
        return Answer("out of range")
    clock.abandonable(highs.run)
    status, solution = highs.modelStatusToString(highs.getModelStatus()), highs.getSolution()
    if not (solution.value_valid and solution.dual_valid) or status == "Infeasible":
        return Answer(status.lower())
    return Answer(status.lower(), np.array(solution.col_value), np.array(solution.row_dual))
