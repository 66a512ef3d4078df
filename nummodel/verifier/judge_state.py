"""A judge's best point and best bound, for a checkpoint.

Only guesses are kept. Values and bounds are worked out again, so no file can make a point optimal.
Of each point, the agents' part goes in the table `POINTS`, and the provider's with the duals.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.primal import Candidate
from nummodel.compiler.compiled import join_duals
from nummodel.compiler.program import Dual
from nummodel.runtime.sides import Sides
from nummodel.verifier.judge import Judge, Judging, bound_at, bound_of

POINTS = "points"


def held_points(judge: Judging) -> dict[str, Any]:
    held = {"best": judge.best and judge.best.candidate, "anchor": judge.anchor}
    return {role: candidate for role, candidate in held.items() if candidate}


def capture_judge(judge: Judge, sides: Sides) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The provider's part as archive content, and the agents' part of each point."""
    points = {role: candidate.x for role, candidate in held_points(judge).items()}
    points["response"] = judge.dual_bound.response
    saved: dict[str, Any] = {"own": {role: x[sides.split.own] for role, x in points.items()}}
    if np.isfinite(judge.dual_bound.constant):
        private, shared = judge.compiled.split_dual(judge.dual_bound.dual)
        saved |= {"private": dict(vars(private)), "shared": dict(vars(shared))}
    return saved, {role: sides.split.agents_part(x) for role, x in points.items()}


def restore_judge(
    judge: Judge, sides: Sides, saved: Mapping[str, Any], parts: Mapping[str, Floats]
) -> None:
    """Without the private dual, which depends on the sharding, the agents answer again."""
    compiled, points = judge.compiled, {}
    for role, own in saved["own"].items():
        x = points[role] = np.empty(compiled.count)
        x[sides.split.held], x[sides.split.own] = parts[role], own
    if "private" in saved:
        dual = join_duals(Dual(**saved["private"]), Dual(**saved["shared"]))
        judge.dual_bound = bound_of(compiled, dual, points["response"])
    elif "shared" in saved:
        judge.dual_bound = bound_at(sides, Dual(**saved["shared"]), points["response"])
    if "anchor" in points:
        judge.anchor = Candidate.at(compiled, points["anchor"])
    if "best" in points:
        judge.consider([Candidate.at(compiled, points["best"])])
