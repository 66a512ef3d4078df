"""The agents' side of a split: what they can be asked, all at once."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from nummodel.arrays import Floats, Ints, run_of, total_by
from nummodel.files.keyed import Keyed, Pick
from nummodel.ir.compiled import Compiled
from nummodel.ir.connectivity import all_owners
from nummodel.ir.partition import Shard
from nummodel.ir.program import Dual, absolute
from nummodel.ir.sharing import SharingForm
from nummodel.kernels import products
from nummodel.kernels.graph import mark
from nummodel.kernels.jit import parallel_for
from nummodel.subproblems.batch import Metric
from nummodel.subproblems.solver import BlockSolver

# Past this many entries, products run on all cores.
_LARGE = 200_000
# Beyond this many sizes, a side of the box would magnify even the rounding of a response.
FAR = 1e7


def _times(matrix: sp.csr_array, vector: Floats) -> Floats:
    out, vector = np.empty(matrix.shape[0]), np.ascontiguousarray(vector, dtype=float)
    parallel_for(
        products.times,
        len(out),
        matrix.nnz,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        vector,
        out,
    )
    return out


class LocalAgents:
    """Implements `algorithms.protocol.Agents` for agents that live in this process."""

    def __init__(self, compiled: Compiled, split: SharingForm, conic: bool = False) -> None:
        self.program, self.matrix, self._conic = split.agents, split.matrix, conic
        self.owner, self.size = (
            split.agents_part(compiled.owner),
            split.agents_part(compiled.x_scale),
        )
        self.lower, self.upper, self.count = (
            self.program.lower,
            self.program.upper,
            compiled.agent_count,
        )
        self._plain: Metric | None = None
        self._metric: tuple[Any, bool, Metric] | None = None

    @cached_property
    def has_far_sides(self) -> bool:
        """Whether a side of the box is open, or `FAR` times a variable's size away."""
        return bool((self.upper - self.lower > FAR * self.size).any())

    @cached_property
    def responder(self) -> BlockSolver:
        return BlockSolver(self.program, self.size, conic=self._conic)

    @cached_property
    def proximal(self) -> BlockSolver:
        ties = self.uses[0] if self.uses[0].nnz > self.uses[0].shape[0] else None
        return BlockSolver(self.program, self.size, ties, self._conic)

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    @cached_property
    def _by_variable(self) -> sp.csr_array:
        return self._transposed.tocsr()

    @cached_property
    def uses(self) -> tuple[sp.csr_array, Ints]:
        """A row of A_i for each agent and resource that it touches, and that row's resource."""
        matrix = self.matrix
        resource, agent = run_of(matrix.indptr), self.owner[matrix.indices]
        data, columns = matrix.data, matrix.indices
        if ((np.diff(agent) < 0) & (np.diff(resource) == 0)).any():
            order = np.lexsort((agent, resource))
            data, columns, agent = data[order], columns[order], agent[order]
        first = np.flatnonzero(
            (np.diff(agent, prepend=-1) != 0) | (np.diff(resource, prepend=-1) != 0)
        )
        starts = np.r_[first, matrix.nnz].astype(columns.dtype)
        return sp.csr_array((data, columns, starts), shape=(len(first), len(self.size))), resource[
            first
        ]

    @cached_property
    def shares(self) -> Floats:
        """For each row of `uses`, the agent's typical use of the resource."""
        return absolute(self.uses[0]) @ self.size

    def load(self, x: Floats) -> Floats:
        return _times(self.matrix, x) if self.matrix.nnz > _LARGE else self.matrix @ x

    def charge(self, price: Floats) -> Floats:
        """What a price on y costs each entry of x."""
        return (
            _times(self._by_variable, price)
            if self.matrix.nnz > _LARGE
            else self._transposed @ price
        )

    @cached_property
    def _owners(self) -> Ints:
        return np.maximum(all_owners(self.program, self.owner), 0)

    def utilities(self, x: Floats) -> Floats:
        cost = self.program.cost
        with np.errstate(invalid="ignore"):
            terms = np.where(cost != 0, cost * self.program.at(x).z, 0.0)
        return -total_by(self._owners, terms, self.count)

    def gradient(self, x: Floats) -> Floats:
        return -self.program.gradient(x)

    @cached_property
    def _projector(self) -> BlockSolver:
        rows = np.arange(len(self.program.limit))
        return BlockSolver(self.program.part(np.zeros(self.program.width), rows).program, self.size)

    def project(self, x: Floats, weight: Floats) -> Floats:
        if not len(self.program.limit):
            return np.clip(x, self.lower, self.upper)
        return self._projector.solve(np.zeros(len(x)), x, self._plain_metric(weight))

    def plain_prox(self, price: Floats, weight: Floats, centre: Floats) -> Floats:
        return self.responder.solve(self.charge(price), centre, self._plain_metric(weight))

    def _plain_metric(self, weight: Floats) -> Metric:
        """The same object for the same weights, so that the routes keep what they built."""
        if self._plain is None or not np.array_equal(self._plain.diagonal, weight):
            self._plain = Metric(np.array(weight, dtype=float))
        return self._plain

    def respond(self, price: Floats, near: Floats) -> Floats:
        return self.responder.solve(self.charge(price), near)

    def prox(self, price: Floats, penalty: Floats, centre: Floats, weighted: bool) -> Floats:
        return self.proximal.solve(self.charge(price), centre, self.use_metric(penalty, weighted))

    def use_metric(self, penalty: Floats, weighted: bool) -> Metric:
        known = self._metric
        if known is None or known[1] != weighted or not np.array_equal(known[0], penalty):
            self._metric = known = penalty.copy(), weighted, self._metric_for(penalty, weighted)
        return known[2]

    def _metric_for(self, penalty: Floats, weighted: bool) -> Metric:
        uses, resource = self.uses
        stiffness = penalty[resource] / self.shares if weighted else penalty[resource]
        if uses.nnz == uses.shape[0]:
            return Metric(total_by(uses.indices, stiffness * uses.data**2, len(self.size)))
        matrix = sp.csr_array(uses.T @ (sp.diags_array(stiffness) @ uses))
        diagonal = matrix.diagonal()
        forms = sp.csr_array(sp.diags_array(np.sqrt(stiffness)) @ uses)
        return Metric(diagonal, matrix - sp.diags_array(diagonal), forms)

    def stiffness(self, penalty: Floats) -> Floats:
        return absolute(self.matrix).T @ penalty / self.size

    def coupling_norm(self) -> float:
        matrix = self.matrix
        if min(matrix.shape) > 200:
            return float(svds(matrix, 1, return_singular_vectors=False, random_state=0)[0])
        gram = matrix @ matrix.T if matrix.shape[0] < matrix.shape[1] else matrix.T @ matrix
        return float(np.sqrt(np.linalg.eigvalsh(gram.toarray()).max(initial=0.0)))

    def movement(self, change: Floats, weighted: bool) -> Floats:
        uses, resource = self.uses
        squares = np.square(uses @ change)
        return total_by(
            resource, squares / self.shares if weighted else squares, self.matrix.shape[0]
        )

    def follow(self, plan: object, shard: Shard) -> None:
        """Take in the provider's `plan`."""

    def offered_dual(self) -> Dual | None:
        """Multipliers that the algorithm itself keeps, which spare the certificate a response."""
        return None

    def capture(self, keys: Ints) -> dict[str, Keyed]:
        """What these agents keep besides an algorithm's state. `keys` numbers the entries of x."""
        return {}

    def restore(self, keys: Ints, pick: Pick) -> None:
        """From what `capture` gave, under any sharding."""

    def survey(self, at: Floats) -> tuple[Floats, Floats, Floats]:
        """For each resource: its users, their typical use of it, and what that use is worth."""
        matrix, worth = self.matrix, self.program.gradient(at)
        worth *= self.size
        if len(self.program.limit) and not worth.all():
            worth = self._passed_on(np.abs(worth))
        return products.survey(
            matrix.indptr, matrix.indices, matrix.data, self.owner, self.size, worth
        )

    def _passed_on(self, worth: Floats) -> Floats:
        """Resources that serve a utility through a private row share in what that is worth."""
        coupled = np.zeros(len(worth), dtype=bool)
        mark(self.matrix.indptr, self.matrix.indices, np.ones(self.matrix.shape[0], bool), coupled)
        serving = coupled & (worth == 0)
        objective_scale = total_by(self.owner, worth * ~coupled, self.count)
        share = objective_scale / np.maximum(total_by(self.owner, serving * 1.0, self.count), 1)
        return np.where(serving, share[self.owner], worth)
