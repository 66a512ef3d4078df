"""What a result keeps of its run besides the answer. All of it is internal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nummodel.arrays import Floats
from nummodel.files.archive import Content


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The dual of the shared program, what each algorithm remembered, and an exchange's start.

    A file may hold the dual of the whole model, whose last entries are the shared program's.
    """

    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    slopes: Sequence[Floats] = ()
    algorithms: Mapping[str, Content] = field(default_factory=dict)
    endowment: Mapping[str, Floats] | None = None


@dataclass(frozen=True, eq=False)
class RunRecord:
    """What the theorem checks and the plots read, for as long as the model stays compiled."""

    model: object  # the `token` of the compiled model
    algorithm: str
    options: Mapping[str, object]
    seed: int
    faulty: bool
    forced: bool
    rounds: int  # of the last algorithm
    ended: str | None  # why a rule of the method's own ended it
    # Of all variables, helpers included: the start, the answer, and any recorded iterates.
    start: Floats
    answer: Floats
    iterates: Sequence[Floats] = ()
    # The provider's state as a checkpoint holds it, and the agents'. None if they were not kept.
    provider: Content | None = None
    agents: Mapping[str, Floats] = field(default_factory=dict)
