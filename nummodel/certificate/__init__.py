"""The certificate: the only code that decides whether a point is optimal.

Solvers, kernels and repairs only suggest a point and a dual. Nothing here imports or trusts them.
Values are those of the compiled programs: minimized, and without the objective's constant.

    thresholds   every number that a verdict depends on
    primal       a point's value, the lengths of its variables, and its worst violation
    dual         a bound that no feasible point can beat, by weak duality
    terms        one shard's sums and maxima, which add across shards
    verdict      from their total: the scale, the gap, and the word "optimal"
    audit        the same point, in the user's own expressions
    rays         proofs that there is no optimum
"""
