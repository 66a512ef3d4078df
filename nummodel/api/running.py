"""Sending a request to the round loop, here or on a crew, or to the peer-to-peer one."""

from nummodel.algorithms import registry
from nummodel.api import exchanging, solving
from nummodel.compiler.compiled import Compiled
from nummodel.errors import NotApplicableError
from nummodel.result import Result


def refusal(compiled: Compiled, request: solving.Request) -> str | None:
    return solving.refusal(compiled, request)


def run(compiled: Compiled, request: solving.Request) -> Result:
    if request.algorithm != "auto" and registry.find(request.algorithm).peer_to_peer:
        return exchanging.solve(compiled, request)
    if request.engine == "local":
        return solving.solve(compiled, request)
    if reason := refusal(compiled, request):
        raise NotApplicableError(reason)
    from nummodel.api.spread import whole

    return whole.solve(compiled, request)
