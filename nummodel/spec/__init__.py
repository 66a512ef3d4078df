"""Spec files: a model, its data and its settings in TOML.

The names here load on first use, so that `nummodel.spec.bundled` needs no NumPy or CVXPY.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nummodel.spec.loading import Expected, Settings, Spec, load, read_spec
    from nummodel.spec.overrides import parse_override

__all__ = ["Expected", "Settings", "Spec", "load", "parse_override", "read_spec"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nummodel.spec' has no attribute {name!r}")
    home = "overrides" if name == "parse_override" else "loading"
    return getattr(import_module(f"nummodel.spec.{home}"), name)
