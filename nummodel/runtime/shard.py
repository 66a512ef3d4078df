"""The agents' half of a run, for the agents of one piece. Every reply adds up across shards."""

from collections.abc import Callable
from typing import Any

from nummodel.algorithms import registry
from nummodel.algorithms.protocol import Message, State
from nummodel.arrays import Floats
from nummodel.runtime.crews.crew import Most
from nummodel.runtime.exact import reply_of
from nummodel.runtime.network import Carrier, Network
from nummodel.runtime.pieces import Piece
from nummodel.runtime.sides import census_of, kinds_for

# The entries of a reply that are maxima, and those of a message that are totals to share out.
MAXIMA, _SHARED_OUT = ("worst",), ("stake",)


class Shard:
    state: State

    def __init__(self, piece: Piece) -> None:
        self.piece, self.compiled = piece, piece.compiled

    def _begin(
        self, name: str, selector: bool, start: Floats, network: Network | None, seed: int
    ) -> Message:
        piece = self.piece
        self.kind, self.split = registry.find(name), piece.split(None, selector)
        self.agents = kinds_for(self.kind)[0](self.compiled, self.split)
        self.carrier = Carrier(network, piece.all_agents, seed, piece.agents, piece.first_owner)
        self.state = self.kind.first_state(self.agents, start)
        return census_of(self.agents, self.compiled.middle, start)

    def step(self, message: Message, round: int) -> tuple[Message, int]:
        """The reply, and how many agents answered."""
        share = self.compiled.count / self.piece.all_variables
        message = message | {key: message[key] * share for key in _SHARED_OUT if key in message}
        self.state, answered = self.carrier.deliver(
            self.kind, self.agents, self.state, message, round
        )
        reply = reply_of(self.kind, self.agents, self.state, message, self.piece.all_variables)
        return reply | {key: Most(reply[key]) for key in MAXIMA if key in reply}, answered

    def gram(self) -> Any:
        return self.split.matrix @ self.split.matrix.T

    def state_of(self, key: str) -> list[tuple[Any, Floats]]:
        return [(self.piece.keys, self.state[key])]

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """For the layers above: a function of this shard, which must be importable by name."""
        return function(self, *arguments)
