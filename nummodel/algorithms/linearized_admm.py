"""Linearized ADMM (Feng, Xu and Li). The agents need only a plain prox, whatever their A_i.

    x_i <- argmax U_i(x) - (p + sigma (s - y)) @ A_i x - r / 2 |x - x_i|^2

The provider and the price move as in `Alternating`, with sigma for rho / n. It converges when
r >= sigma |A|^2. By default both are vectors: a row sum of A' sigma A gives each entry's r.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nummodel.algorithms.admm import Admm, Alternating
from nummodel.algorithms.protocol import Agents, Message, Provider, State, Survey
from nummodel.errors import InputError


class LinearizedAdmm(Admm):
    @dataclass(frozen=True)
    class Options:
        sigma: float | None = None
        r: float | None = None
        price: Any = None
        stop: float | None = None
        stop_progress: float | None = None

    agent_problem = "plain prox"

    __state__: ClassVar[tuple[str, ...]] = ("r",)

    def __init__(self, provider: Provider, survey: Survey, options: Any) -> None:
        if options.r and not options.sigma:
            raise InputError("linearized-admm: give sigma together with r")
        shared = Alternating.Options(None, options.price, options.stop, options.stop_progress)
        super().__init__(provider, survey, shared)
        self.r = None
        if options.sigma:
            self.penalty.fix(options.sigma * survey.users)
            least = options.sigma * survey.coupling_norm() ** 2
            self.r = options.r or least
            if self.r < least * (1 - 1e-9) and not survey.forced:
                raise InputError(
                    f"linearized-admm: r must be at least sigma |A|^2 = {least:.6g}, or it may "
                    "blow up; use force=True to watch that"
                )

    def broadcast(self) -> Message:
        return {**super().broadcast(), "r": self.r}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        r = (
            np.full(len(agents.size), message["r"])
            if message["r"]
            else agents.stiffness(message["penalty"])
        )
        return {"x": agents.plain_prox(message["price"], r, state["x"]), "previous": state["x"]}
