"""Who holds what, found once and kept while Parameters change nothing but numbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.compiler import discovery, ownership
from nummodel.compiler.canonical import CanonicalProblem
from nummodel.compiler.ownership import Assignment


def analyse(canonical: CanonicalProblem) -> Assignment:
    imported = canonical.layout.declared.source is not None
    return discovery.discover(canonical) if imported else ownership.assign(canonical)


class KeptAnalysis:
    """`analyse`, repeated only if a coefficient has become zero or ceased to be."""

    def __init__(self) -> None:
        self._pattern: list[Any] = []
        self._found: Assignment | None = None

    def __call__(self, canonical: CanonicalProblem) -> Assignment:
        pattern, found = _pattern(canonical), self._found
        same = len(pattern) == len(self._pattern) and all(
            np.array_equal(new, old) for new, old in zip(pattern, self._pattern, strict=True)
        )
        # The copies of a common variable hold numbers of their own, and are made afresh.
        if found is None or not same or len(found.copied):
            self._found, self._pattern = analyse(canonical), pattern
            return self._found
        private, shared = ownership.costs(
            canonical.terms.indices,
            canonical.terms.data,
            found.private_terms,
            canonical.program.width,
        )
        declared = canonical.layout.declared
        self._found = replace(
            found,
            program=canonical.program,
            families=found.families if declared.source else declared.families,
            private_cost=private,
            shared_cost=shared,
        )
        return self._found


def _pattern(canonical: CanonicalProblem) -> list[Any]:
    program = canonical.program
    matrices = [canonical.terms, program.rows, *(layer.matrix for layer in program.layers)]
    runs = [layer.run_starts for layer in program.layers]
    layout = canonical.layout
    counts = [family.count for family in layout.declared.families]
    outline = program.count, counts, layout.variable_starts, layout.constraint_starts
    return [*outline, *runs, *(a for m in matrices for a in (m.indptr, m.indices))]
