"""The agents' and the provider's subproblems under one sharing form."""

import numpy as np

from nummodel.arrays import Floats
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import SharingForm, split
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.provider import LocalProvider
from nummodel.subproblems.steps import accelerated, descent, neighbours, newton

# By an algorithm's `steps`: the two sides with the further steps that it asks of them.
_SIDES: dict[str | None, tuple[type[LocalAgents], type[LocalProvider]]] = {
    None: (LocalAgents, LocalProvider),
    "accelerated": (accelerated.Agents, LocalProvider),
    "descent": (descent.Agents, descent.Provider),
    "neighbours": (LocalAgents, neighbours.Provider),
    "newton": (newton.Agents, newton.Provider),
}


def agents_for(steps: str | None, compiled: Compiled, form: SharingForm) -> LocalAgents:
    return _SIDES[steps][0](compiled, form)


class Subproblems:
    """`conic` forces the conic route."""

    def __init__(
        self,
        compiled: Compiled,
        form: SharingForm,
        start: Floats,
        steps: str | None = None,
        conic: bool = False,
    ) -> None:
        self.compiled, self.split = compiled, form
        agents, provider = _SIDES[steps]
        self.agents = agents(compiled, form, conic)
        self.provider = provider(compiled, form, start[form.provider_vars], conic)
        self.start = form.agents_part(start)
        self.provider.meet(self.agents, self.start)

    @staticmethod
    def of(
        compiled: Compiled, selector: bool | None, start: Floats, steps: str | None = None
    ) -> "Subproblems":
        return Subproblems(compiled, split(compiled, selector), start, steps)

    def joined(self, x: Floats) -> Floats:
        """The agents' variables together with the provider's own."""
        if not len(self.split.provider_vars):
            return x
        joined = np.empty(self.compiled.count)
        joined[self.split.agent_vars], joined[self.split.provider_vars] = x, self.provider.own
        return joined
