"""What every route solves: independent blocks of a program, with a price and a penalty added."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.ir.program import Dual


@dataclass(frozen=True, eq=False)
class Metric:
    """The matrix Q of a penalty: its diagonal, and what lies beside that, if anything."""

    diagonal: Floats
    beside: sp.csr_array | None = None
    forms: sp.csr_array | None = None  # with `beside`: Q = forms' forms

    @cached_property
    def root(self) -> sp.csr_array:
        """R with Q = R' R, and no empty row."""
        root = (
            sp.diags_array(np.sqrt(self.diagonal), format="csr")
            if self.forms is None
            else self.forms
        )
        return root[np.flatnonzero(abs(root).sum(axis=1))]

    @cached_property
    def matrix(self) -> sp.csr_array:
        diagonal = sp.diags_array(self.diagonal, format="csr")
        return diagonal if self.beside is None else diagonal + self.beside

    def times(self, x: Floats) -> Floats:
        return self.diagonal * x if self.beside is None else self.matrix @ x

    def on(self, variables: Ints) -> "Metric":
        beside = None if self.beside is None else self.beside[variables][:, variables]
        if beside is None or self.forms is None or not beside.nnz:
            return Metric(self.diagonal[variables])
        return Metric(self.diagonal[variables], beside, self.forms[:, variables])


@dataclass(frozen=True, eq=False)
class Question:
    """Minimize the program + `linear @ x + (x - centre) @ Q @ (x - centre) / 2` in a finite box."""

    linear: Floats
    metric: Metric | None
    centre: Floats
    lower: Floats
    upper: Floats

    def gradient(self, x: Floats) -> Floats:
        """Of the added terms."""
        if self.metric is None:
            return self.linear
        return self.linear + self.metric.times(x - self.centre)

    def diagonal(self) -> Floats:
        return np.zeros(len(self.linear)) if self.metric is None else self.metric.diagonal


class Batch(Protocol):
    route: str

    def solve(self, question: Question) -> Floats: ...

    def dual(self) -> Dual:
        """The multipliers and slopes behind the last answer."""
