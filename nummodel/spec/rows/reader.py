"""A spec that declares any range of its agents."""

from dataclasses import dataclass
from typing import Any

from nummodel.api.model import declaration_of
from nummodel.runtime.rows.reader import Declared, Sums, Totals
from nummodel.spec import identity
from nummodel.spec.rows.building import RowsBuilder
from nummodel.spec.rows.formulas import Needed
from nummodel.spec.rows.scope import RowsScope, Source


@dataclass(frozen=True)
class SpecReader:
    """Implements `runtime.rows.reader.Reader`."""

    source: Source

    @property
    def agents(self) -> int:
        return self.source.agents

    @property
    def content(self) -> object:
        return self.source.raw

    def declare(
        self, rows: range, totals: Totals, sums: Sums, cache: dict[str, Any]
    ) -> Declared | Totals:
        builder = RowsBuilder(self.source, RowsScope(self.source, rows, totals, cache), sums)
        try:
            agents = declaration_of(builder.build())
        except Needed as part:
            return dict(part.args[0])
        agents.data_names = {}  # they would keep every array of the spec alive
        return Declared(agents, declaration_of(builder.shared), builder.shared_sums)

    def checksums(self, index: int, shards: int) -> tuple[int, ...]:
        return identity.checksums(self.source.raw, self.source.folder, index, shards)

    def identity(self, checksums: tuple[int, ...]) -> str:
        return identity.identity(self.source.raw, checksums)
