"""An algorithm as a run left it, built again from the result's record."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nummodel.algorithms import registry
from nummodel.algorithms.protocol import Algorithm
from nummodel.arrays import Floats
from nummodel.ir.compiled import Compiled
from nummodel.result.records import RunRecord
from nummodel.runtime.exchange import Trades
from nummodel.runtime.request import Request
from nummodel.runtime.rounds import restore_provider
from nummodel.runtime.survey import survey_of
from nummodel.runtime.trace import Recorder
from nummodel.subproblems.pair import Subproblems


@dataclass(frozen=True, eq=False)
class FinalState:
    """The provider's half with whatever it logged, and the agents' arrays."""

    algorithm: Algorithm
    subproblems: Subproblems
    state: Mapping[str, Floats]


def rebuilt(compiled: Compiled, record: RunRecord) -> FinalState | None:
    """None if the state was not kept."""
    if record.provider is None:
        return None
    kind = registry.find(record.algorithm)
    subproblems = Subproblems.of(compiled, kind.selector, record.start, kind.steps)
    with np.errstate(all="ignore"):
        survey = replace(
            survey_of(subproblems, seed=record.seed),
            forced=record.forced,
            faulty=record.faulty,
            recording=bool(record.iterates),
        )
        algorithm = kind(
            subproblems.provider, survey, registry.parse_options(record.algorithm, record.options)
        )
        restore_provider(algorithm, subproblems.provider, record.provider)
    return FinalState(algorithm, subproblems, record.agents)


def rebuilt_trades(compiled: Compiled, record: RunRecord, tol: float) -> Trades:
    start = compiled.layout.arrays(record.start)
    request = Request(record.algorithm, tol, start=start, seed=record.seed, options=record.options)
    trades = Trades.of(compiled, request, Recorder(False), np.inf)
    trades.restore_state(record.provider or {})
    return trades
