"""Makes `problem.solve(method="nummodel")` work whichever package is imported first.

Importing CVXPY here would make `nummodel --help` wait for it.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def _solve(problem: object, *arguments: object, **options: object) -> float:
    return import_module("nummodel.api.importing").solve_problem(problem, *arguments, **options)


def _register() -> None:
    sys.modules["cvxpy"].Problem.register_solve("nummodel", _solve)


class _AfterCvxpy:
    """An import finder that acts once: it has CVXPY's loader register the method when done."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> Any:
        if name != "cvxpy":
            return None
        sys.meta_path.remove(self)
        try:
            spec = find_spec(name)
        finally:
            sys.meta_path.insert(0, self)
        loader: Any = spec and spec.loader
        if loader:
            execute = loader.exec_module

            def execute_and_register(module: object) -> None:
                execute(module)
                sys.meta_path.remove(self)
                _register()

            loader.exec_module = execute_and_register
        return spec


def install() -> None:
    if "cvxpy" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterCvxpy())
