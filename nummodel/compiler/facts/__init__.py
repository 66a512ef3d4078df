"""Facts about a model that decide which algorithms apply.

Each test returns None if its fact holds, and otherwise why not, as the rest of a sentence that
starts with an algorithm's name.
"""

from nummodel.compiler.compiled import Compiled
from nummodel.compiler.facts import common, fast, networks, pricing

FACTS = {**common.FACTS, **pricing.FACTS, **networks.FACTS, **fast.FACTS}


def why_not(compiled: Compiled, fact: str) -> str | None:
    if ("fact", fact) not in compiled.cache:
        compiled.cache["fact", fact] = FACTS[fact](compiled)
    return compiled.cache["fact", fact]


def holds(compiled: Compiled, fact: str) -> bool:
    return why_not(compiled, fact) is None
