"""What the methods with no coordinator ask of the nodes, each at its own prices or copy."""

from functools import cached_property

import numpy as np

from nummodel.arrays import Floats
from nummodel.ir.compiled import Compiled
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.provider import LocalProvider


class Provider(LocalProvider):
    def meet(self, agents: LocalAgents, start: Floats) -> None:
        self.nodes = LocalNodes(self._compiled, agents, self, start)


class LocalNodes:
    """Implements `algorithms.neighbours.Nodes`."""

    def __init__(
        self, compiled: Compiled, agents: LocalAgents, provider: LocalProvider, start: Floats
    ) -> None:
        self._compiled, self._agents, self._provider = compiled, agents, provider
        self.agents, self.names = compiled.agent_count, compiled.agent_numbers
        self.owner, self.start = agents.owner, start
        self._uses, resource = agents.uses
        self._charges = self._uses.T.tocsr()
        self._cells = self.owner[self._uses.indices[self._uses.indptr[:-1]]], resource

    def use(self, x: Floats) -> Floats:
        table = np.zeros((self.agents, self._provider.count))
        table[self._cells] = self._uses @ x
        return table

    def respond(self, prices: Floats, near: Floats) -> Floats:
        # An unbounded response is sought in a box around `near`, which must not run away with it.
        near = np.clip(near, -100 * self._agents.size, 100 * self._agents.size)
        return self._agents.responder.solve(self._charges @ prices[self._cells], near)

    def prox(self, prices: Floats, penalty: Floats, centre: Floats) -> Floats:
        metric = self._agents.use_metric(penalty, weighted=False)
        return self._agents.proximal.solve(self._charges @ prices[self._cells], centre, metric)

    # For models whose variables are all common. The copies follow them in x.

    @cached_property
    def has_cost(self) -> bool:
        return bool(self._compiled.shared.cost.any())

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        central, count = self._compiled.central, len(self._provider.own)
        lower, upper, copied = (
            central.lower[:count].copy(),
            central.upper[:count].copy(),
            self._compiled.copied,
        )
        np.maximum.at(lower, copied, central.lower[count:])
        np.minimum.at(upper, copied, central.upper[count:])
        return lower, upper

    @property
    def common_size(self) -> Floats:
        return self._compiled.x_scale[: len(self._provider.own)]

    def gradients(self, copies: Floats) -> Floats:
        """Of each agent's utility at its own row, and of minus any cost at the last row."""
        cells, found = (self.owner, self._compiled.copied), np.zeros(copies.shape)
        slope = -self._compiled.central.gradient(np.r_[copies[-1], copies[cells]])
        found[cells] = slope[copies.shape[1] :]
        found[-1] += slope[: copies.shape[1]]
        return found

    def inverse_curvature(self, copies: Floats) -> Floats:
        """The largest multiple of 1 / diag(mean Hessian) that no node's Hessian exceeds."""
        (lower, upper), here = self.box, self.gradients(copies)
        shift = 1e-5 * np.where(upper - copies[0] < copies[0] - lower, -1, 1) * self.common_size
        columns = [(here - self.gradients(copies + each)) for each in np.diag(shift)]
        hessians = np.stack(columns, axis=2) / shift
        diagonal = np.einsum("nii->i", hessians) / len(copies)
        # Where the start shows no curvature, the slope over the size stands in.
        flat = np.abs(here).mean(axis=0) / self.common_size
        diagonal = np.where(diagonal > 1e-6 * flat, diagonal, np.where(flat > 0, flat, 1.0))
        scaled = np.nan_to_num(hessians / np.sqrt(np.outer(diagonal, diagonal)))
        return 1 / (diagonal * max(np.linalg.eigvalsh(scaled).max(), 1.0))

    def agreed(self, common: Floats) -> tuple[Floats, Floats]:
        """The agents' x if all hold this copy, and the prices on agreement that then suit them."""
        copied, self._provider.own = self._compiled.copied, common
        slopes = self._agents.gradient(x := common[copied])
        if not self.has_cost:
            # With nobody to pay them, the prices on a free variable must cancel.
            total = np.bincount(copied, slopes, len(common)) * np.isinf(self.box).all(axis=0)
            slopes = slopes - total[copied] / np.bincount(copied)[copied]
        return x, self._agents.matrix @ slopes
