"""A user's own algorithm, run like the built-in ones."""

import dataclasses
import inspect
import re

import numpy as np

from nummodel.algorithms import protocol
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.errors import InputError


class Algorithm(protocol.Algorithm):
    """The base of an algorithm of your own. The instance is the provider's half.

    Each round calls these in turn. Only `provider_step` has no default.

    - `broadcast()`: the message to the agents, by default `{"price": self.price}`.
    - `agent_step(agents, state, message)`, static: their new state, by default their best
      responses as `{"x": ...}`. It must not change the old state.
    - `reply(agents, state, message)`, static: sums over the agents, by default `{"load": ...}`.
    - `provider_step(reply)`: sets `self.price`, at which the optimum is then bounded.

    `first_state(agents, x)`, static, gives any further arrays of the state. `Options` is a
    dataclass, whose instance is `self.options`. The page "Test your own algorithm" lists what may
    be asked of `agents`, `self.provider` and `self.survey`. Anything else inherited is internal.
    """

    def __init__(
        self, provider: protocol.Provider, survey: protocol.Survey, options: object
    ) -> None:
        super().__init__(provider, survey, options)
        start = survey.worth if survey.price is None else survey.price
        self.price = np.clip(start, *provider.price_range())


def register(name: str, algorithm: type[Algorithm]) -> None:
    """Make `solve`, `compare` and `verify` know an algorithm, for the rest of this process.

    A name of your own may be registered again. A built-in one is never replaced.
    """
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.-]*", name)):
        raise InputError(f"an algorithm's name is letters, digits and hyphens, not {name!r}")
    if name in ("auto", "reference") or not issubclass(ALGORITHMS.get(name, Algorithm), Algorithm):
        raise InputError(f"{name!r} is a built-in algorithm; choose another name")
    if not (isinstance(algorithm, type) and issubclass(algorithm, Algorithm)):
        raise InputError(f"{name}: expected a subclass of nummodel.testing.Algorithm")
    if inspect.isabstract(algorithm):
        raise InputError(f"{name}: it must define provider_step(self, reply)")
    if not dataclasses.is_dataclass(algorithm.Options):
        raise InputError(f"{name}: its Options must be a dataclass")
    for step in ("first_state", "agent_step", "reply"):
        if not isinstance(inspect.getattr_static(algorithm, step), staticmethod):
            raise InputError(f"{name}: {step} runs at the agents, so it must be a @staticmethod")
    ALGORITHMS[name] = algorithm
