"""CVXPY expressions as the Python that would build them again."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.export import wording
from nummodel.export.mathematics import summands
from nummodel.export.naming import Names, literal
from nummodel.export.notation import ATOM, POWER, PRODUCT, SUM
from nummodel.model import nodes
from nummodel.model.declaration import Declaration

_MOST_DEPTH, _LONGEST_CHAIN = 60, 50
_PLAIN = {
    *("abs", "entr", "exp", "kl_div", "lambda_max", "log", "log1p", "logistic", "maximum"),
    *("minimum", "psd_wrap", "rel_entr", "xexp"),
}
_ALONG_AN_AXIS = {"Sum", "cumsum", "log_sum_exp", "max", "min", "norm1"}


class UnwritableError(Exception):
    """An expression that has no short form here, so that its compiled form is written instead."""


class Code(NamedTuple):
    text: str
    shape: tuple[int, ...]
    binding: int = ATOM

    def tight(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Script:
    """The statements of one file. Expressions add those that they need before them."""

    def __init__(self, declared: Declaration, names: Names) -> None:
        self._declared, self.names = declared, names
        self.lines: list[str] = []
        self._named: dict[int, tuple[Any, Code]] = {}
        self._uses: Counter[int] = Counter()
        self._written: wording.Written = ()
        self._depth = 0

    def variables(self, variables: Sequence[cp.Variable], first: str = "") -> None:
        """`first` names a variable that is declared already, and leads the list."""
        seen: Counter[str] = Counter()
        for variable in variables:
            name = self.names.of((variable.name(), seen[variable.name()]), variable.name())
            seen[variable.name()] += 1
            shape = variable.shape[0] if variable.ndim == 1 else variable.shape
            sign = (
                ", nonneg=True" if variable.is_nonneg() else ", nonpos=True" * variable.is_nonpos()
            )
            self.lines.append(f"{name} = cp.Variable({shape}, name={variable.name()!r}{sign})")
            self._named[id(variable)] = variable, Code(name, variable.shape)
        self.listing("variables", [first] * bool(first) + [*map(self.code, variables)])

    def stand_in(self, vector: str, parts: Sequence[cp.Expression]) -> None:
        """From now on, write these expressions as the successive entries of a vector."""
        end = 0
        for part in parts:
            begin, end = end, end + part.size
            text = vector if len(parts) == 1 else f"{vector}[{begin}:{end}]"
            if part.ndim != 1:
                reshaped = f'cp.reshape({text}, {part.shape}, order="C")'
                text = reshaped if part.ndim else f"{vector}[{begin}]"
            if wanted := self._declared.formula_names.get(part.id):
                self.lines.append(f"{self.names.of(part.id, wanted)} = {text}")
                text = self.names.of(part.id, wanted)
            self._named[id(part)] = part, Code(text, part.shape)

    def listing(self, name: str, items: Sequence[str], notes: Sequence[str] = ()) -> None:
        line = f"{name} = [{', '.join(items)}]"
        if len(items) == 1 and any(notes) and len(line + notes[0]) < 96:
            line += f"  # {notes[0]}"
        elif len(line) > 96 or any(notes):
            remarks = [f"  # {note}" if note else "" for note in notes or [""] * len(items)]
            rows = (f"    {item},{remark}" for item, remark in zip(items, remarks, strict=True))
            line = "\n".join([f"{name} = [", *rows, "]"])
        self.lines.append(line)

    def code(self, node: cp.Expression, binding: int = SUM) -> str:
        self._count_uses(node)
        return self._exact(node).tight(binding)

    def constant(self, node: cp.Expression, key: int) -> str:
        """Code that broadcasts to a constraint's constant side. `key` is as in `relation`."""
        self._written = self._declared.data_names.get(key, ())
        code, self._written = self._loose(node), ()
        return code.text

    def relation(self, left: cp.Expression, sign: str, right: cp.Expression, key: int = -1) -> str:
        """`key` is the id under which a spec's words for the two sides are kept."""
        if not left.variables():
            left, sign, right = right, {"<=": ">=", ">=": "<="}.get(sign, sign), left
        self._count_uses(left, right)
        self._written = self._declared.data_names.get(key, ())
        sides = self._operands([left, right], np.broadcast_shapes(left.shape, right.shape))
        self._written = ()
        return f"{sides[0].text} {sign} {sides[1].text}"

    def _count_uses(self, *roots: object) -> None:
        self._uses = Counter(id(arg) for node in nodes.walk(*roots) for arg in node.args)

    def _operands(self, args: Sequence[object], shape: tuple[int, ...]) -> list[Code]:
        """Without their broadcasting, wherever CVXPY will do the same again."""
        loose = [self._loose(arg) for arg in args]
        shapes = [code.shape for code in loose]
        if shape in shapes and (len(shape) <= 2 or set(shapes) <= {(), shape}):
            return loose
        return [self._widened(code, arg) for code, arg in zip(loose, args, strict=True)]

    def _exact(self, node: cp.Expression) -> Code:
        return self._widened(self._loose(node), node)

    def _widened(self, code: Code, node: cp.Expression) -> Code:
        if code.shape == node.shape:
            return code
        if not node.variables():
            if code.text == "1":
                return Code(f"np.ones({node.shape})", node.shape)
            return Code(f"np.broadcast_to({code.text}, {node.shape})", node.shape)
        return Code(f"cp.multiply(np.ones({node.shape}), {code.text})", node.shape)

    def _loose(self, node: cp.Expression) -> Code:
        """Code whose value broadcasts to the node's."""
        if id(node) in self._named:
            return self._named[id(node)][1]
        if isinstance(node, cp.Parameter):
            value = node.value if sp.issparse(node.value) else nodes.dense(node.value)
            return Code(self.names.datum(value, node.name(), "a Parameter's value"), node.shape)
        if isinstance(node, cp.Variable) or self._depth > _MOST_DEPTH:
            raise UnwritableError
        if not node.args:
            return self._constant(node.value, node.shape)
        outer, self._depth = self._written, self._depth + 1
        self._written = self._declared.data_names.get(node.id, outer)
        code = self._atom(node)
        self._written, self._depth = outer, self._depth - 1
        wanted = self._declared.formula_names.get(node.id)
        long = len(code.text) > (16 if self._uses[id(node)] > 1 else 70)
        if wanted or (long and self._depth):
            name = self.names.of(node.id, wanted or "part")
            self.lines.append(f"{name} = {code.text}")
            self._named[id(node)] = node, (code := Code(name, code.shape))
        return code

    def _constant(self, value: Any, shape: tuple[int, ...]) -> Code:
        value = value if sp.issparse(value) else nodes.dense(value).reshape(shape)
        found = wording.find(value, self._written)
        if found and any(character.isalpha() for character in found[0].replace("e-", "")):
            text, datum, turned = found
            name = self.names.datum(datum if sp.issparse(datum) else nodes.dense(datum), text)
            if turned:
                return Code(f"{name}.T", shape)
            if datum.ndim == 1 < len(shape) and not _repeats_along_rows(datum, value):
                return Code(f"{name}[:, None]", (len(datum), 1))
            return Code(name, datum.shape)
        if not sp.issparse(value) and (value == value.flat[0]).all():
            number = literal(value.flat[0])
            return Code(number, (), PRODUCT if number[0] == "-" else ATOM)
        return Code(self.names.anonymous(value), shape)

    def _atom(self, node: cp.Expression) -> Code:
        name, args, shape = type(node).__name__.removesuffix("Approx"), node.args, node.shape
        if isinstance(node, nodes.Promote | nodes.broadcast_to):
            return self._loose(args[0])
        if (inner := nodes.unstretched(node)) is not None:
            return self._loose(inner)
        if name == "NegExpression":
            inner = self._loose(args[0])
            return Code(f"-{inner.tight(PRODUCT)}", inner.shape, PRODUCT)
        if not node.variables() and name != "psd_wrap":
            if not node.parameters():
                return self._constant(node.value, shape)
            # A formula of Parameters is kept where it can be, so that it follows an edit of them.
            try:
                return self._applied(node, name)
            except UnwritableError:
                return self._constant(node.value, shape)
        return self._applied(node, name)

    def _applied(self, node: cp.Expression, name: str) -> Code:
        args, shape = node.args, node.shape
        if name == "AddExpression":
            return self._sum(node)
        if name in ("multiply", "DivExpression"):
            left, right = self._operands(args, shape)
            if name == "multiply" and left.shape and right.shape:
                return Code(f"cp.multiply({left.text}, {right.text})", shape)
            sign = "*" if name == "multiply" else "/"
            return Code(f"{left.tight(PRODUCT)} {sign} {right.tight(POWER)}", shape, PRODUCT)
        if name in ("maximum", "minimum"):
            codes = [self._loose(arg) for arg in args]
            exact = shape not in [code.shape for code in codes]
            parts = [
                self._widened(code, arg) if exact or code.shape else code
                for code, arg in zip(codes, args, strict=True)
            ]
        else:
            parts = [self._exact(arg) for arg in args]
        if name == "MulExpression":
            return Code(f"{parts[0].tight(PRODUCT)} @ {parts[1].tight(POWER)}", shape, PRODUCT)
        if isinstance(node, nodes.INDEXING):
            return Code(f"{parts[0].tight(ATOM)}[{self._key(node)}]", shape)
        if name == "transpose" and node.ndim <= 2 and node.axes in (None, (1, 0), [1, 0]):
            return Code(f"{parts[0].tight(ATOM)}.T", shape)
        return Code(_call(node, name, [part.text for part in parts]), shape)

    def _sum(self, node: cp.Expression) -> Code:
        terms = self._operands(
            node.args if self._declared.data_names else summands(node), node.shape
        )
        if len(terms) > _LONGEST_CHAIN:
            rows = "".join(f"    {term.text},\n" for term in terms)
            return Code(f"sum([\n{rows}])", node.shape)
        text = terms[0].text
        for term in terms[1:]:
            piece = term.tight(PRODUCT)
            text += f" - {piece[1:]}" if piece[0] == "-" else f" + {piece}"
        return Code(text, node.shape, SUM)

    def _key(self, node: cp.Expression) -> str:
        key, parts = node.get_data()[-1], []
        key = node.key if key is None else key
        for each in key if isinstance(key, tuple) else (key,):
            if isinstance(each, slice):
                ends = (each.start, each.stop, *([each.step] if each.step not in (None, 1) else []))
                parts.append(":".join("" if end is None else str(int(end)) for end in ends))
            elif each is None or each is Ellipsis or isinstance(each, int | np.integer):
                parts.append("..." if each is Ellipsis else literal(each))
            else:
                chosen = np.asarray(each)
                parts.append(self.names.datum(chosen, "chosen"))
        return ", ".join(parts) or "()"


def _repeats_along_rows(datum: Any, value: Any) -> bool:
    return len(datum) in (1, value.shape[-1]) and bool((value == datum).all())


def _call(node: cp.Expression, name: str, parts: list[str]) -> str:
    axis = getattr(node, "axis", None)
    along = [f"axis={axis}"] if axis is not None and node.args[0].ndim > 1 else []
    along += ["keepdims=True"] if getattr(node, "keepdims", False) else []
    match name:
        case _ if name in _PLAIN:
            pass
        case _ if name in _ALONG_AN_AXIS:
            name, parts = name.lower(), parts + along
        case "norm_inf":  # CVXPY has no derivative for it
            name, parts = "max", [f"cp.abs({parts[0]})", *along]
        case "Hstack" | "Vstack":
            rows = "".join(f"    {part},\n" for part in parts)
            name, parts = (
                name.lower(),
                [f"[\n{rows}]" if len(rows) > 100 else f"[{', '.join(parts)}]"],
            )
        case "reshape" if node.ndim == 1:
            name, parts = "vec", [*parts, f'order="{node.order}"']
        case "reshape":
            parts += [str(node.shape), f'order="{node.order}"']
        case "Power":
            p = float(node.p.value)
            name = {2: "square", 0.5: "sqrt", -1: "inv_pos"}.get(p, "power")
            parts += [literal(p)] if name == "power" else []
            parts += ["approx=False"] if name == "power" and type(node) is cp.Power else []
        case "Pnorm" if node.p == 2:
            name, parts = "pnorm" if node.args[0].ndim > 1 else "norm", parts + along
        case "Pnorm":
            name, parts = "pnorm", [*parts, literal(float(node.p)), *along, "approx=False"]
        case "huber":
            parts.append(literal(float(node.M.value)))
        case "QuadForm":
            name = "quad_form"
        case "quad_over_lin" if not along:
            name, parts = ("sum_squares", parts[:1]) if parts[1] == "1" else (name, parts)
        case "GeoMean" if node.args[0].ndim == 1 and len(node.w) == node.args[0].size:
            weights = literal([float(weight) for weight in node.w])
            name, parts = "geo_mean", [*parts, weights, "approx=False"]
        case _:
            raise UnwritableError
    return f"cp.{name}({', '.join(parts)})"
