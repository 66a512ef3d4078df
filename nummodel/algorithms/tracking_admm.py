"""Tracking-ADMM: each node tracks the mean imbalance d, and keeps its own prices p.

    delta_i = sum_j W_ij d_j,    l_i = sum_j W_ij p_j
    x_i <- argmax U_i(x) - l_i @ A_i x - rho / 2 |A_i x - u_i + delta_i|^2
    d_i <- delta_i + A_i x_i - u_i,    u_i <- A_i x_i,    p_i <- l_i + rho d_i

The provider is one more node, with the use -y and the utility -C(y). After Falsone, Notarnicola,
Notarstefano and Prandini, "Tracking-ADMM for distributed constraint-coupled optimization".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nummodel.algorithms.mixing import Links
from nummodel.algorithms.neighbours import NeighbourMethod
from nummodel.algorithms.protocol import State, Survey

# rho = _PER_GAP * spectral gap * typical price / typical use. News that spreads slowly must not
# move the prices fast.
_PER_GAP = 0.4


class TrackingAdmm(NeighbourMethod):
    @dataclass(frozen=True)
    class Options(NeighbourMethod.Options):
        # By default each resource has its own.
        rho: float | None = None

    name = "tracking-admm"
    needs = ("prices for each node",)
    agent_problem = provider_problem = "prox"
    invariant = "the tracked imbalances sum to the imbalance"
    __state__ = ("rho", "x", "use", "imbalance")

    def __init__(self, provider: Any, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        share = survey.quantity / np.maximum(survey.users, 1)
        self.rho = _PER_GAP * self.mixing.spectral_gap * survey.worth / share
        if options.rho is not None:
            self.rho = np.full(len(share), float(options.rho))
        self.price = np.zeros(len(share)) if survey.price is None else survey.price
        self.x = self.nodes.start
        y = provider.prox(self.price, self.rho, survey.load)
        self.use = np.vstack([self.nodes.use(self.x), -y])
        self.imbalance = self.use.copy()
        self.copies = np.tile(self.price, (len(self.use), 1))

    def has_provider(self) -> bool:
        return True

    def advance(self, links: Links) -> None:
        delta, mixed = links.mix(self.imbalance), links.mix(self.copies)
        prices, use = mixed + self.rho * delta, self.use.copy()
        x = self.nodes.prox(prices[:-1], self.rho, self.x)
        self.x = links.updated(x, self.x, self.nodes.owner)
        use[:-1] = self.nodes.use(self.x)
        if links.awake is None or links.awake[-1]:
            use[-1] = -self.provider.prox(prices[-1], self.rho, -use[-1])
        self.imbalance, self.use = delta + use - self.use, use
        self.copies = links.updated(mixed + self.rho * self.imbalance, self.copies)
        self.check_sums(self.imbalance, use, self.survey.quantity)
        self.error = float(np.abs(np.ones(len(use)) @ use / self.survey.quantity).max())

    def offered(self) -> State:
        self.price = self.copies.mean(axis=0)
        return {"x": self.x}
