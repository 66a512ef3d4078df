"""What `accelerated-dual` asks of the agents: how their demand answers prices."""

import numpy as np

from nummodel.arrays import Floats
from nummodel.ir.program import absolute
from nummodel.subproblems.agents import LocalAgents


class Agents(LocalAgents):
    def sensitivity(self, weight: Floats) -> Floats:
        """|A| diag(1 / curvature) |A|' weight, at the last response."""
        magnitudes = absolute(self.matrix)
        # An agent off the scalar kernel reports no curvature, and counts as unmoved.
        give = np.nan_to_num(1 / self.responder.curvature(), posinf=0.0)
        if magnitudes is self.matrix:
            return self.load(self.charge(weight) * give)
        return magnitudes @ (magnitudes.T @ weight * give)
