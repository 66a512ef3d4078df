"""Sharing ADMM in its two orders (Feng, Xu and Li, "An Alternating Direction Method Approach to
Cloud Traffic Management"). `Alternating` gives the three steps.
"""

from nummodel.algorithms.admm.base import Alternating
from nummodel.algorithms.protocol import Message


class Admm(Alternating):
    """Agents, provider, price."""

    def provider_step(self, reply: Message) -> None:
        change, self.load = reply["load"] - self.load, reply["load"]
        self.choose_supply()
        self.move_price(reply.get("movement"), change, shifts=True)


class ReversedAdmm(Alternating):
    """Provider, agents, price."""

    def broadcast(self) -> Message:
        self.choose_supply()
        return super().broadcast()

    def provider_step(self, reply: Message) -> None:
        change, self.load = reply["load"] - self.load, reply["load"]
        self.move_price(reply.get("movement"), change, shifts=False)


class ConsensusAdmm(Admm):
    """`Admm` in which the provider keeps a copy of every agent's variables.

    Each agent then has a price of its own, on its disagreement with that copy. On a model with
    a common variable this is the usual consensus form.
    """

    selector = True
