"""The import statements that an emitted file needs, from the names that it reads."""

import ast
import symtable
import textwrap
from collections.abc import Collection, Mapping

_STANDARD = ("argparse", "contextlib", "csv", "functools", "itertools", "warnings")
# In the groups and the order in which they are written.
_GROUPS = (
    {
        **{name: f"import {name}" for name in _STANDARD},
        "Path": "from pathlib import Path",
    },
    {
        "cp": "import cvxpy as cp",
        "np": "import numpy as np",
        "scipy": "import scipy",
        "sp": "import scipy.sparse as sp",
    },
)
_SIDES = ("agents", "provider")
MODULES = {*_GROUPS[0], *_GROUPS[1], *_SIDES}


def defined_names(code: str) -> set[str]:
    symbols = symtable.symtable(code, "", "exec").get_symbols()
    return {symbol.get_name() for symbol in symbols if symbol.is_assigned()}


def free_names(code: str) -> set[str]:
    """The global names that code reads and does not define."""
    tables, found = [symtable.symtable(code, "", "exec")], set()
    for table in tables:
        tables += table.get_children()
        found |= {symbol.get_name() for symbol in table.get_symbols() if symbol.is_global()}
    return found - defined_names(code)


def needed_names(code: str) -> set[str]:
    """Its free names, and what it reads as `agents.name` or `provider.name`."""
    return free_names(code) | {
        node.attr
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in _SIDES
    }


def with_imports(code: str, offered: Mapping[str, Collection[str]]) -> str:
    """The imports follow the first paragraph. A name comes from the first file that offers it."""
    free = free_names(code)
    groups = [[line for name, line in group.items() if name in free] for group in _GROUPS]
    local = []
    for module, names in offered.items():
        if taken := ", ".join(sorted(free.intersection(names))):
            long = "(\n" + textwrap.indent(textwrap.fill(taken, 92), "    ") + ",\n)"
            local.append(f"from {module} import {taken if len(taken) < 78 else long}")
            free = free.difference(names)
    groups[-1] += [f"import {side}" for side in _SIDES if side in free] + sorted(local)
    title, _, body = code.partition("\n\n")
    return "\n\n".join([title, *("\n".join(group) for group in groups if group), body])
