"""A judge's best point and best bound, for a checkpoint.

Only guesses are kept. Values and bounds are worked out again, so no file can make a point optimal.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.compiled import join_duals
from nummodel.compiler.program import Dual
from nummodel.runtime.sides import Sides
from nummodel.verifier.certificate import Candidate, Support
from nummodel.verifier.judge import Judge, support_at


def capture_judge(judge: Judge) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The duals as archive content, and the points, each of which is a whole x."""
    duals = {}
    if np.isfinite(judge.support.constant):
        private, shared = judge.compiled.split_dual(judge.support.dual)
        duals = {"private": dict(vars(private)), "shared": dict(vars(shared))}
    points = {"response": judge.support.response}
    if judge.best is not None:
        points["best"] = judge.best.candidate.x
    if judge._anchor is not None:
        points["anchor"] = judge._anchor.x
    return duals, points


def restore_judge(
    judge: Judge, sides: Sides, duals: Mapping[str, Any], points: Mapping[str, Floats]
) -> None:
    """Without the private dual, which depends on the sharding, the agents answer again."""
    compiled, response = judge.compiled, points["response"]
    if "private" in duals:
        dual = join_duals(Dual(**duals["private"]), Dual(**duals["shared"]))
        judge.support = Support.of(compiled, dual, response)
    elif "shared" in duals:
        judge.support = support_at(sides, Dual(**duals["shared"]), response)
    if "anchor" in points:
        judge._anchor = Candidate.at(compiled, points["anchor"])
    if "best" in points:
        judge.consider([Candidate.at(compiled, points["best"])])
