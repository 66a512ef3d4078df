"""Every threshold of the certificate, beside the rule that it enters.

`gross` is the sum of the sizes of the terms that make up a figure.
"""

from nummodel.arrays import EPSILON

# Rounding.

# A bound is lowered by BOUND_ROUNDING * gross.
BOUND_ROUNDING = 4 * EPSILON
# A row's excess, or an agent's regret, counts only above ROUNDING * gross, and
# scale >= ROUNDING * gross / max(tol, FINEST_TOL), so that rounding alone denies no certificate.
ROUNDING = 32 * EPSILON
FINEST_TOL = 1e-10
# The rounding of a row with more terms is sqrt(terms / LONG_SUM) times as large.
LONG_SUM = 100
# Huge prices inflate gross, so that floor is at most
# max(gross_marginal, COARSEST_TOL * objective_scale / tol, ROUNDING * abs(value) / tol).
COARSEST_TOL = 1e-3
# A slope of the Lagrangian, or of a form along a ray, is zero if abs(slope) <= NOISE * gross.
NOISE = 64 * EPSILON

# Feasibility.

# The point of a solve is feasible if violation <= FEASIBLE, and if for every row
# excess + ROUNDING * gross <= RESOLVED * abs(constant). A constant below LEAST_CONSTANT is exempt,
# as it may be rounding itself.
FEASIBLE = 1e-12
RESOLVED = 0.1
LEAST_CONSTANT = 1e-9
# A form's size is at least min(LEAST_SIZE * gross, span), where span is the width of its range.
LEAST_SIZE = 1e-5
# A span is only rounding, and limits no size, if span <= PINNED * size.
PINNED = 1e-8
# A form with no constant is sized by its typical terms once gross < VANISHED * typical.
VANISHED = 1e-4

# Lengths and the scale.

# A bound, row or kink sets no length if its distance exceeds LOOSE * abs(x): it is a loose cap.
LOOSE = 10.0
# objective_scale <= max(marginal, CANCELLED * gross_marginal).
# The second is for a fit, whose slopes cancel.
CANCELLED = 1e-3
# objective_scale <= PRICED * max(curved, room),
# which long moves that change nothing cannot inflate.
PRICED = 10.0
# scale >= FLAT * terms * (the least rise of a term over a step), for an optimum with no slope.
# step = NEAR * max(reach, NEAR * abs(x)), or the typical size where abs(x) <= NEAR * that.
FLAT = 1e-4
NEAR = 1e-3

# Agreement between a solve, which has its own prices, and `verify`, which has the optimum's.

# `verify` asks regret <= sqrt(tol), and a solve regret <= sqrt(tol) / REGRET_MARGIN.
REGRET_MARGIN = 2.0
# `verify` takes the point's own scale, held between 1 and SCALE_MARGIN times the optimum's.
# A point that would pass is also held to PRICED times its own scale.
# At a flat optimum, its steps are 1 / NEAR as long, and scale >= NEAR * marginal.
SCALE_MARGIN = 4.0
# The reference is certified to REFERENCE_TOL. A feasible point that is no worse passes at any tol.
REFERENCE_TOL = 1e-7
