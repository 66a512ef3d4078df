"""Python names for a model's variables, formulas and data, in an emitted folder."""

import builtins
import keyword
import re
import textwrap
import unicodedata
from collections.abc import Mapping, Set
from functools import cache
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.export import wording
from nummodel.export.arithmetic import as_numpy
from nummodel.export.atoms import shape_words
from nummodel.export.imports import MODULES, free_names
from nummodel.export.notation import printable
from nummodel.export.templating import text_of
from nummodel.model import nodes
from nummodel.model.declaration import Declaration

# The names that statements and settings have in the emitted files.
_STATED = {
    *("variables", "utility", "cost", "constraints", "problem", "use", "y", "stored"),
    *("columns", "column_entries", "owner", "start", "size", "edges", "lipschitz", "price_box"),
    *("typical_point", "typical_value", "typical_price", "first_price", "first_box", "originals"),
}
_SIDE_TEMPLATES = (
    *("reference", "agents", "provider"),
    *("bounds", "differentiable", "error", "rescaling"),
)
_MOST_IN_PLACE = 64
_MOST_COMPARED = 200


@cache
def _reserved() -> frozenset[str]:
    """The emitted files' own global names. A user's name among them gets an underscore."""
    text = "\n".join(map(text_of, _SIDE_TEMPLATES))
    assigned = re.findall(
        r"^(?:def (\w+)|([\w, ()]+) = )", text.replace("\n ", "\n#"), re.MULTILINE
    )
    own = re.findall(r"\w+", " ".join(map("".join, assigned)))
    return frozenset({*own, *_STATED, *MODULES, *dir(builtins), "each"})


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
        self._taken = set(_reserved())
        self._known: dict[Any, str] = {}
        self.data: dict[str, tuple[Any, str]] = {}  # by name: the value, and what it is
        for record in declared.variables:
            self.of((record.name, 0), record.name)
        self._entries = {name: getattr(v, "array", v) for name, v in declared.data.items()}
        self._formulas: dict[str, str] = {}  # by name: the code of a datum that others give
        self._written = [pair for pairs in declared.data_names.values() for pair in pairs]

    def of(self, key: object, wanted: str) -> str:
        if key not in self._known:
            stem = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", wanted)).strip("_")[:40]
            if not stem.isidentifier() or unicodedata.normalize("NFKC", stem) != stem:
                stem = "v_" + re.sub(r"[^A-Za-z0-9_]", "", stem)
            stem += "_" * (keyword.iskeyword(stem) or stem in _reserved())
            numbered = (f"{stem}{number}" if number > 1 else stem for number in count(1))
            self._known[key] = next(name for name in numbered if name not in self._taken)
            self._taken.add(self._known[key])
        return self._known[key]

    def datum(self, value: Any, text: str, about: str = "") -> str:
        """Store a value under a name made from `text`, which is a name or a spec's formula."""
        stem = "_".join(re.findall(r"[^\W\d]\w*", text.replace("None", ""))[:4]) or "numbers"
        if not text.isidentifier() and not about:
            about = " ".join(printable(text).split())[:200]
            stem = ("minus_" if about.startswith("-") else "") + stem
        for turn in count():
            name = self.of(("data", text, turn), stem)
            if name not in self.data and not text.isidentifier() and not sp.issparse(value):
                code = as_numpy(text, value, self._entries, self._entry)
                self._formulas |= {name: code} if code else {}
            if wording.same(self.data.setdefault(name, (value, about))[0], value):
                return name
        raise AssertionError

    def _entry(self, name: str) -> str:
        return self.datum(nodes.dense(self._entries[name]), name)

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

    def script(
        self, settings: Mapping[str, tuple[Any, str]], needed: Set[str]
    ) -> tuple[str, dict[str, Any]]:
        """data.py but for its imports, and the arrays that are too large to stand in it."""
        stored: dict[str, Any] = {}
        formulas = [f"{name} = {code}" for name, code in self._formulas.items() if name in needed]
        needed = needed | free_names("\n".join(formulas))
        lines = [
            _assignment(name, value, about, stored)
            for name, (value, about) in self.data.items()
            if name in needed and name not in self._formulas
        ]
        lines += formulas
        lines += ["", "# These are no part of the model, and do not move its optimum."] * bool(
            settings
        )
        lines += [_assignment(name, *entry, stored) for name, entry in settings.items()]
        head = ['"""The numbers. Edit them, and the other files follow."""', ""]
        head += ['stored = np.load(Path(__file__).with_name("data.npz"))', ""] * bool(stored)
        return "\n".join([*head, *lines, ""]), stored


def _assignment(name: str, value: Any, about: str, stored: dict[str, Any]) -> str:
    notes = [about] if about else []
    if np.prod(value.shape) > _MOST_IN_PLACE:
        stored[name], code = value, f"stored[{name!r}]"
        notes.append(shape_words(value.shape))
        if sp.issparse(value):
            parts = f'tuple(stored[f"{name}.{{part}}"] for part in ("data", "indices", "indptr"))'
            code = f"sp.csr_array(\n    {parts}, {tuple(map(int, value.shape))}\n)"
    elif not value.ndim:
        code = literal(value.astype(float))
    elif value.dtype.kind == "U":
        code = literal(value)
        rows = "".join(f"    {literal(each)},\n" for each in value)
        code = code if len(name + code + about) < 90 else f"[\n{rows}]"
        if len(value) > 8 and not any(" " in each for each in value):
            code = _wrapped("[", literal(value)[1:-1], "]")
    else:
        array = value.toarray() if sp.issparse(value) else value
        numbers = literal(array) + ", float" * (array.dtype.kind == "f")
        code = f"np.array({numbers})" if len(numbers) < 60 else _wrapped("np.array(", numbers, ")")
    line, note = f"{name} = {code}", "; ".join(notes)
    if note and len(line + note) > 96:
        return f"# {note}\n{line}"
    return line + f"  # {note}" * bool(note)


def _wrapped(opening: str, items: str, closing: str) -> str:
    rows = textwrap.wrap(items, 96, break_long_words=False, break_on_hyphens=False)
    return "\n    ".join([opening, *rows]) + f"\n{closing}"
