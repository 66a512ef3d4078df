"""Who holds what, found once and kept while Parameters change nothing but numbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.compiler import discovery, ownership
from nummodel.compiler.ownership import Assignment
from nummodel.compiler.whole import Whole


def analyse(whole: Whole) -> Assignment:
    imported = whole.layout.declared.source is not None
    return discovery.discover(whole) if imported else ownership.assign(whole)


class KeptAnalysis:
    """`analyse`, repeated only if a coefficient has become zero or ceased to be."""

    def __init__(self) -> None:
        self._pattern: list[Any] = []
        self._found: Assignment | None = None

    def __call__(self, whole: Whole) -> Assignment:
        pattern, found = _pattern(whole), self._found
        same = len(pattern) == len(self._pattern) and all(
            np.array_equal(new, old) for new, old in zip(pattern, self._pattern, strict=True)
        )
        # The copies of a common variable hold numbers of their own, and are made afresh.
        if found is None or not same or len(found.copied):
            self._found, self._pattern = analyse(whole), pattern
            return self._found
        private, shared = ownership.costs(
            whole.terms.indices, whole.terms.data, found.private_terms, whole.program.width
        )
        self._found = replace(
            found, program=whole.program, private_cost=private, shared_cost=shared
        )
        return self._found


def _pattern(whole: Whole) -> list[Any]:
    program = whole.program
    matrices = [whole.terms, program.rows, *(layer.matrix for layer in program.layers)]
    runs = [layer.run_starts for layer in program.layers]
    return [program.count, *runs, *(a for m in matrices for a in (m.indptr, m.indices))]
