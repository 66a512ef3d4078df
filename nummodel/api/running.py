"""Sending a request to the round loop, or to the peer-to-peer one."""

from nummodel.api import solving
from nummodel.compiler.compiled import Compiled
from nummodel.result import Result


def refusal(compiled: Compiled, request: solving.Request) -> str | None:
    return solving.refusal(compiled, request)


def run(compiled: Compiled, request: solving.Request) -> Result:
    return solving.solve(compiled, request)
