"""Network utility maximization: declare a model, solve it, and certify the answer.

The names in ``__all__`` are the public interface, with those in the ``__all__`` of the modules
``plots``, ``reservation`` and ``testing``. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nummodel import _cvxpy_hook, display

if TYPE_CHECKING:
    from nummodel.api.importing import from_cvxpy
    from nummodel.api.model import Model
    from nummodel.api.plan import Plan
    from nummodel.api.verifying import compare, verify
    from nummodel.errors import NummodelError
    from nummodel.files.topology import read_topology
    from nummodel.model.atoms import alpha_fair, gaussian_reserve, piecewise_linear
    from nummodel.result import Result
    from nummodel.result.trace import Trace
    from nummodel.runtime.faults import Network
    from nummodel.spec.loading import load
    from nummodel.sweeping import Sweep, sweep
    from nummodel.verification.findings import Comparison, Report

# Loaded on first use, so that `nummodel --help` does not wait for CVXPY.
_HOMES = {
    "Model": "api.model",
    "NummodelError": "errors",
    "Result": "result",
    "Trace": "result.trace",
    "alpha_fair": "model.atoms",
    "compare": "api.verifying",
    "verify": "api.verifying",
    "Report": "verification.findings",
    "Comparison": "verification.findings",
    "Network": "runtime.faults",
    "Plan": "api.plan",
    "from_cvxpy": "api.importing",
    "gaussian_reserve": "model.atoms",
    "sweep": "sweeping",
    "Sweep": "sweeping",
    "load": "spec.loading",
    "piecewise_linear": "model.atoms",
    "read_topology": "files.topology",
}

_MODULES = ("plots", "reservation", "testing")

__all__ = [
    "Comparison",
    "Model",
    "Network",
    "NummodelError",
    "Plan",
    "Report",
    "Result",
    "Sweep",
    "Trace",
    "alpha_fair",
    "compare",
    "from_cvxpy",
    "gaussian_reserve",
    "load",
    "piecewise_linear",
    "read_topology",
    "sweep",
    "verify",
]


_cvxpy_hook.install()
display.render_with(lambda shown: import_module("nummodel.report.notebook").as_html(shown))


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"nummodel.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'nummodel' has no attribute {name!r}")
    return getattr(import_module(f"nummodel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
