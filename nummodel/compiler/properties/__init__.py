"""Properties of a model that decide which algorithms apply.

Each test returns None if its property holds, and otherwise why not, as the rest of a sentence that
starts with an algorithm's name.
"""

from functools import partial

from nummodel.compiler.properties import common, fast, neighbours, networks, pricing
from nummodel.ir.compiled import Compiled

PROPERTIES = {**common.PROPERTIES, **pricing.PROPERTIES, **networks.PROPERTIES, **fast.PROPERTIES}
PROPERTIES |= neighbours.PROPERTIES


def why_not(compiled: Compiled, name: str) -> str | None:
    return compiled.memo(("property", name), partial(PROPERTIES[name], compiled))


def holds(compiled: Compiled, name: str) -> bool:
    return why_not(compiled, name) is None
