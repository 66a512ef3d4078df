"""Keeping a model's compiled form until its declarations or its Parameters change."""

import threading
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.compiler.decompose import KeptAnalysis, analyse
from nummodel.compiler.pipeline import compile_model
from nummodel.ir.compiled import Compiled
from nummodel.model import nodes
from nummodel.model.declaration import Declaration


class Recompiler:
    def __init__(self, declared: Declaration) -> None:
        self.declared = declared
        self._lock = threading.Lock()
        self._revision: tuple[int, ...] | None = None
        self._parameters: list[cp.Parameter] = []
        self._values: list[Any] = []
        self._compiled: Compiled | None = None
        self._analysis: Callable[[Any], Any] = analyse
        self.kept: KeptAnalysis | None = None  # that of models which differ in their numbers alone

    def current(self) -> Compiled:
        with self._lock:
            if self._revision != self.declared.revision:
                self._revision, self._compiled = self.declared.revision, None
                self._parameters = parameters_of(self.declared)
                self._analysis = self.kept or (KeptAnalysis() if self._parameters else analyse)
                self.kept = None
            values: list[Any] = [
                None if p.value is None else nodes.dense(p.value).copy() for p in self._parameters
            ]
            if self._compiled is None or not all(map(np.array_equal, values, self._values)):
                self._compiled = None
                self._compiled, self._values = compile_model(self.declared, self._analysis), values
            return self._compiled


def parameters_of(declared: Declaration) -> list[cp.Parameter]:
    roots = [term.expression for term in declared.terms]
    roots += [record.expression for record in declared.constraints]
    bounds = [bound for record in declared.variables for bound in (record.lower, record.upper)]
    roots += [bound for bound in bounds if isinstance(bound, cp.Expression)]
    found = list(nodes.walk(*roots))
    # An exponent or a threshold is kept beside an atom's arguments.
    beside = [getattr(node, name, None) for node in found if node.args for name in ("p", "M")]
    found += nodes.walk(*(each for each in beside if isinstance(each, cp.Expression)))
    return [node for node in found if isinstance(node, cp.Parameter)]
