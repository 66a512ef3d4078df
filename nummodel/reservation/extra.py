"""The libraries of the `forecast` extra, which are imported only when they are needed."""

from importlib import import_module
from typing import Any

from nummodel.errors import NummodelError


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise NummodelError(
            f"forecasts need {package}, from the extra nummodel[forecast]: "
            "pip install statsmodels arch"
        ) from None
