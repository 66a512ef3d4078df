"""Python names for a model's variables, formulas and data, in an emitted folder."""

import keyword
import re
import unicodedata
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.export import wording
from nummodel.export.atoms import shape_words
from nummodel.export.notation import printable
from nummodel.model.declaration import Declaration

# The emitted scripts' own names. A user's name that is one of these gets an underscore.
_RESERVED = {
    *("cp", "np", "load_arrays", "stored", "solve_centrally", "sys", "print", "repr", "sum"),
    *("variables", "utility", "cost", "constraints", "problem", "use", "sold"),
    *("price", "target", "penalty", "miss"),
}
_MOST_IN_PLACE = 12
_MOST_COMPARED = 200


def literal(value: object) -> str:
    """Numbers, strings and lists of them as Python, with every digit."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float({str(value)!r})"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if not isinstance(value, str | int | float | None):
        raise TypeError(type(value).__name__)
    return repr(value)


class Names:
    """A thing has the same name in every file."""

    def __init__(self, declared: Declaration) -> None:
        self._taken = set(_RESERVED)
        self._known: dict[Any, str] = {}
        self.data: dict[str, tuple[Any, str]] = {}  # by name: the value, and what it is
        for record in declared.variables:
            self.of((record.name, 0), record.name)
        self._written = [pair for pairs in declared.data_names.values() for pair in pairs]

    def of(self, key: object, wanted: str) -> str:
        if key not in self._known:
            stem = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", wanted)).strip("_")[:40]
            if not stem.isidentifier() or unicodedata.normalize("NFKC", stem) != stem:
                stem = "v_" + re.sub(r"[^A-Za-z0-9_]", "", stem)
            stem += "_" * (keyword.iskeyword(stem) or stem in _RESERVED)
            numbered = (f"{stem}{number}" if number > 1 else stem for number in count(1))
            self._known[key] = next(name for name in numbered if name not in self._taken)
            self._taken.add(self._known[key])
        return self._known[key]

    def datum(self, value: object, text: str, about: str = "") -> str:
        """Store a value under a name made from `text`, which is a name or a spec's formula."""
        stem = "_".join(re.findall(r"[^\W\d]\w*", text.replace("None", ""))[:4]) or "numbers"
        if not text.isidentifier() and not about:
            about = " ".join(printable(text).split())[:200]
            stem = ("minus_" if about.startswith("-") else "") + stem
        for turn in count():
            name = self.of(("data", text, turn), stem)
            if wording.same(self.data.setdefault(name, (value, about))[0], value):
                return name
        raise AssertionError

    def anonymous(self, value: Any, stem: str = "") -> str:
        """Under a name that the same numbers have elsewhere, if there is one."""
        for text, datum in self._written[:_MOST_COMPARED]:
            fits = isinstance(datum, np.ndarray) or sp.issparse(datum)
            if fits and text.isidentifier() and wording.same(datum, value):
                return self.datum(datum, text)
        for name, (known, _) in list(self.data.items())[:_MOST_COMPARED]:
            if wording.same(known, value):
                return name
        stem = stem or ("matrix" if value.ndim > 1 else "vector")
        name = self.of(("data", len(self.data)), stem)
        self.data[name] = value, ""
        return name

    def script(self) -> tuple[str, dict[str, Any]]:
        """The text of data.py, and the arrays that are too large to stand in it."""
        lines, stored = [], {}
        for name, (value, about) in self.data.items():
            notes = [about] if about else []
            if sp.issparse(value) or value.size > _MOST_IN_PLACE:
                stored[name], code = value, f"stored.{name}"
                notes.append(shape_words(value.shape) + ", sparse" * sp.issparse(value))
            elif not value.ndim:
                code = literal(value.astype(float))
            else:
                code = f"np.array({literal(value)}{', float' * (value.dtype.kind == 'f')})"
            lines.append(f"{name} = {code}" + (f"  # {'; '.join(notes)}" if notes else ""))
        head = ['"""The numbers of the model."""', ""]
        head += ["import numpy as np", ""] * any("np.array" in line for line in lines)
        head += ["from support.archive import load as load_arrays", ""] * bool(stored)
        head += ['stored = load_arrays("data.npz")', ""] * bool(stored)
        return "\n".join([*head, *lines, ""]), stored
