"""Copying modules of this package into an emitted folder, with whatever they import."""

import ast
import re
from importlib import import_module
from inspect import getsource

STANDALONE = "nummodel.export.standalone"
_COPIED = ("nummodel.algorithms.", f"{STANDALONE}.", "nummodel.arrays", "nummodel.errors")
# Of these only the rules are wanted. What ties them to the compiler and the runtime is cut away:
# their other imports, and the methods named here.
_RULES = {
    "nummodel.runtime.loop": (),
    "nummodel.runtime.trades": (),
    "nummodel.subproblems.steps.trading": ("__init__",),
}


def place(module: str) -> str:
    """A module's name in the folder."""
    stem = module.rpartition(".")[2]
    ours = module.startswith("nummodel.algorithms.") or module in _RULES
    return f"{'method' if ours else 'support'}.{stem}"


def rewritten(module: str) -> tuple[str, list[str]]:
    """A module's source with imports that work in the folder, and the modules that it needs."""
    source = getsource(import_module(module))
    lines, tree, needed = source.splitlines(keepends=True), ast.parse(source), []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name in _RULES.get(module, ()):
            _blank(lines, node)
        if not isinstance(node, ast.ImportFrom) or not (node.module or "").startswith("nummodel"):
            continue
        origin, first = str(node.module), node.lineno - 1
        if origin.startswith(_COPIED) or origin in _RULES:
            lines[first] = lines[first].replace(origin, place(origin), 1)
            needed.append(origin)
        elif origin == "nummodel.algorithms" or ast.unparse(node).endswith("kernels import clock"):
            home = origin if origin == "nummodel.algorithms" else STANDALONE
            needed += [f"{home}.{alias.name}" for alias in node.names]
            lines[first] = lines[first].replace(origin, place(needed[-1]).partition(".")[0], 1)
        elif module in _RULES:
            _blank(lines, node)
        else:
            raise ImportError(f"{module} imports {origin}, which cannot stand alone")
    if module in _RULES:
        # Annotations may name what was cut away.
        lines[(tree.body[0].end_lineno or 1) - 1] += "\nfrom __future__ import annotations\n"
    return re.sub(r"\n\n\n+(?=    )", "\n\n", "".join(lines)), needed


def _blank(lines: list[str], node: ast.stmt) -> None:
    for index in range(node.lineno - 1, node.end_lineno or node.lineno):
        lines[index] = ""


def copies(modules: list[str]) -> dict[str, str]:
    """By path in the folder: the sources of some modules, and of all that they import."""
    files = {
        "method/__init__.py": '"""The algorithm: the very source that nummodel runs."""\n',
        "support/__init__.py": '"""What connects the algorithm to the stated problems."""\n',
    }
    seen, waiting = set(), list(modules)
    while waiting:
        if (module := waiting.pop()) not in seen:
            seen.add(module)
            path = place(module).replace(".", "/") + ".py"
            if path in files:
                raise ImportError(f"two modules would be copied to {path}")
            files[path], needed = rewritten(module)
            waiting += needed
    return files
