"""Hypothesis strategies for small instances, which shrink and can be saved as specs."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.api.model import Model
from nummodel.errors import InputError, NummodelError, unknown
from nummodel.files.writing import write_atomic
from nummodel.spec.loading import load
from nummodel.testing.families import FAMILIES, KINDS, Draws

# Hypothesis gives up on examples that take many more draws.
_MOST_AGENTS = 50


class Instance:
    """A drawn problem. `data` holds its numbers by name, and `spec` is its text in TOML."""

    def __init__(self, family: str, kind: str, data: Mapping[str, object]) -> None:
        self.family, self.kind, self.data = family, kind, dict(data)
        entries = "".join(f"{name} = {np.asarray(each).tolist()}\n" for name, each in data.items())
        title = f'format = 1\nname = "{family}, {kind}"\n'
        self.spec = f"{title}\n[data]\n{entries}{FAMILIES[family].model}"

    def __repr__(self) -> str:
        data = {name: np.asarray(each).tolist() for name, each in self.data.items()}
        return f"Instance({self.family!r}, {self.kind!r}, {data})"

    @cached_property
    def model(self) -> Model:
        # Read from the very text that is saved, so that a saved failure is the same problem.
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := Path(folder, f"{self.family}.toml"))
            return load(path)

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomic(path, self.spec)

    @contextmanager
    def saved_on_failure(self, path: str | os.PathLike[str]) -> Iterator[None]:
        """Save the spec if the block fails. Hypothesis runs its smallest failure last."""
        from hypothesis.errors import UnsatisfiedAssumption

        try:
            yield
        except UnsatisfiedAssumption:
            raise
        except Exception as error:
            self.save(path)
            error.add_note(f"The instance is saved as {path}")
            raise


def instances(family: str, kinds: Iterable[str] = KINDS, *, max_agents: int = 6) -> Any:
    """A Hypothesis strategy for feasible, bounded instances of a family.

    The kinds are "plain", "slack" (a resource to spare), "ties" (equal agents and resources),
    "linear" (linear utilities) and "scales" (wild units and sizes).
    """
    try:
        from hypothesis import strategies
    except ImportError:
        raise NummodelError("instances need Hypothesis: pip install 'nummodel[testing]'") from None
    chosen = [kinds] if isinstance(kinds, str) else list(kinds)
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(unknown("family", family, FAMILIES))
    for kind in chosen or [""]:
        if kind not in KINDS:
            raise InputError(unknown("kind", kind, KINDS))
    if not (isinstance(max_agents, Integral) and 2 <= max_agents <= _MOST_AGENTS):
        raise InputError(f"max_agents must be from 2 to {_MOST_AGENTS}, not {max_agents!r}")

    @strategies.composite
    def instance(draw: Callable[[Any], Any]) -> Instance:
        kind = draw(strategies.sampled_from(chosen))
        draws = Draws(lambda low, high: draw(strategies.integers(low, high)), kind, max_agents)
        return Instance(family, kind, FAMILIES[family].draw(draws))

    return instance()
