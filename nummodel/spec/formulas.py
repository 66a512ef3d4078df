"""Formulas: parsed as Python syntax, walked against a whitelist, and never run as Python."""

import ast
import keyword
import operator
import re
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError, NummodelError
from nummodel.model.nodes import strict_arithmetic
from nummodel.process.filters import filtered
from nummodel.spec import functions, operators, unlisted
from nummodel.spec.values import Axis, Value, as_integer, as_value, named_axis, plain

MOST_CHARACTERS = 10_000
# With the named formulas that it uses written out in full:
MOST_DEPTH = 120
MOST_STEPS = 50_000
# Over the whole spec, so that many large steps cannot add up to hours or to all the memory.
MOST_COMPUTED = 500_000_000

_ARITHMETIC: dict[type, Callable[[Value, Value], Value]] = {
    ast.Add: operators.add,
    ast.Sub: operators.subtract,
    ast.Mult: operators.multiply,
    ast.Div: operators.divide,
    ast.Pow: operators.power,
    ast.MatMult: operators.matmul,
    ast.FloorDiv: functions.on_data("//", np.floor_divide, 2),
    ast.Mod: functions.on_data("%", np.mod, 2),
}
_RELATIONS = {ast.LtE: operator.le, ast.GtE: operator.ge, ast.Eq: operator.eq}
_COMPARISONS = _RELATIONS | {ast.Lt: operator.lt, ast.Gt: operator.gt, ast.NotEq: operator.ne}


class FormulaError(InputError):
    """A fault that already shows the part of the formula where it lies."""


def parse(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{len(text):,} characters are past the limit of {MOST_CHARACTERS:,}")
    # Comments go first, since the lines of a long formula are then joined.
    line = " ".join(re.sub(r"""(?m)#[^'"\n]*$""", "", text).split())
    try:
        if "#" in re.sub(r"""'[^']*'|"[^"]*\"""", "", line):
            raise SyntaxError("a comment in a formula cannot hold quotation marks")
        with filtered("ignore"):
            tree = ast.parse(line, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError("the formula is nested too deeply") from None
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", str(error))
        if re.search(r"(?<![<>=!])=(?!=)", re.sub(r"\(.*\)", "", line)):
            cause = "write == for an equality, and <= or >= for an inequality"
        elif reserved := [word for word in re.findall(r"\w+", line) if keyword.iskeyword(word)]:
            cause = f"{reserved[0]!r} is a reserved word"
        raise InputError(f"cannot read the formula {line[:80]!r}: {cause}") from None
    if isinstance(tree, ast.Tuple):
        raise InputError(f"cannot read the formula {line[:80]!r}: a list needs [brackets]")
    return tree


class Evaluator:
    """Walks formulas. `lookup` gives the value of a name."""

    def __init__(self, lookup: Callable[[str], Any]) -> None:
        self._lookup = lookup
        self._computed = 0
        self.unlisted = unlisted.Unlisted()
        self._depth = 0
        self._steps = 0
        self._deepest = 0
        # For each named expression: the steps and the depth that a use of it adds.
        self._weights: dict[int, tuple[int, int]] = {}
        self.formula_names: dict[int, str] = {}  # both as in `Declaration`
        self.data_names: dict[int, list[tuple[str, Any]]] = {}

    def value(self, text: str) -> Any:
        """A `Value`, or an `Axis` of names."""
        outer = self._steps, self._deepest
        self._steps, self._deepest = 0, self._depth
        try:
            result = self._visit(parse(text))
            if isinstance(result, Value) and not result.is_data:
                self._weights[result.array.id] = self._steps, self._deepest - self._depth
        finally:
            self._steps, self._deepest = outer
        if not isinstance(result, Value | Axis):
            raise InputError(f"expected numbers or names, not {text!r}")
        return result

    def constraints(self, text: str) -> list[tuple[cp.Constraint, tuple[Axis | None, ...]]]:
        """One constraint with the axes of its rows, or for a range its lower and upper end."""
        tree = parse(text)
        if not isinstance(tree, ast.Compare):
            raise InputError(f"{text[:80]!r} is not a constraint; it needs <=, >= or ==")
        kinds = [type(relation) for relation in tree.ops]
        if any(kind not in _RELATIONS for kind in kinds):
            raise InputError("a constraint uses <=, >= or ==; a strict inequality has no optimum")
        if len(kinds) > 1 and kinds not in ([ast.LtE] * 2, [ast.GtE] * 2):
            raise InputError("write a range as low <= x <= high")
        self._steps = 0
        parts = [tree.left, *tree.comparators]
        sides = [as_value(self._visit(side)) for side in parts]
        found = []
        for kind, left, right in zip(kinds, sides, sides[1:], strict=False):
            if left.is_data and right.is_data:
                raise InputError(f"{text[:80]!r} compares data with data, and reads no variable")
            (a, b), axes = operators.spread([left, right])
            found.append((_RELATIONS[kind](cp.Expression.cast_to_const(a), b), axes))
            self._note(found[-1][0], parts[len(found) - 1 :], [left, right])
        return found[::-1] if kinds[0] is ast.GtE else found

    def count(self, result: object) -> None:
        """Charge an array to the spec's allowance."""
        if isinstance(result, Value) and result.is_data:
            self._computed += result.array.size
            if self._computed > MOST_COMPUTED:
                raise InputError(f"the spec computes more than {MOST_COMPUTED:,} numbers in all")

    def _note(
        self, result: object, parts: list[ast.expr], values: Any, scalars: bool = True
    ) -> None:
        """Keep how the data that meets a variable was written, for `explain` and `emit`."""
        if isinstance(result, cp.Expression | cp.Constraint):
            self.data_names.setdefault(result.id, []).extend(
                (ast.unparse(part), value.array)
                for part, value in zip(parts, values, strict=False)
                if isinstance(value, Value) and value.is_data and (scalars or value.ndim)
            )

    def _charge(self, steps: int, depth: int) -> None:
        self._steps += steps
        self._deepest = max(self._deepest, self._depth + depth)
        if self._deepest > MOST_DEPTH:
            raise FormulaError(f"the formula is nested more than {MOST_DEPTH} deep")
        if self._steps > MOST_STEPS:
            raise FormulaError(f"written out, the formula has more than {MOST_STEPS:,} steps")

    def _visit(self, node: ast.expr) -> Any:
        self._depth += 1
        try:
            self._charge(1, 0)
            if isinstance(node, ast.Name):
                result = self._lookup(node.id)
                if isinstance(result, Value) and not result.is_data:
                    self._charge(*self._weights.get(result.array.id, (0, 0)))
                    self.formula_names.setdefault(result.array.id, node.id)
                return result
            return self._checked(node)
        finally:
            self._depth -= 1

    def _checked(self, node: ast.expr) -> Any:
        try:
            with strict_arithmetic(), filtered("ignore"):
                result = self._compute(node)
            if isinstance(result, Value) and result.is_data:
                numbers = result.array.data if sp.issparse(result.array) else result.array
                if np.isnan(numbers).any():
                    raise InputError("the result is not a number")
                if not isinstance(node, ast.Subscript | ast.Attribute):
                    self.count(result)
            return result
        except NummodelError as error:
            if type(error) is not InputError:
                raise
            cause = str(error)
        except FloatingPointError as error:
            cause = f"the result is not a finite number ({error})"
        except Exception as error:  # CVXPY refuses arguments with a bare Exception, among others
            cause = " ".join(str(error).split())[:200] or "these arguments cannot be used"
        raise FormulaError(f"{cause}, in {shown(node)}")

    def _compute(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=bool() | str() | None):
                return node.value
            case ast.Constant(value=int() | float() as number):
                return plain(float(number))
            case ast.UnaryOp(op=ast.USub()):
                operand = self._operand(node.operand)
                return unlisted.combined(operators.negate(operand), [operand])
            case ast.UnaryOp(op=ast.UAdd()):
                return self._operand(node.operand)
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("write ** for a power")
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return self._arithmetic(node)
            case ast.Compare(ops=[relation], comparators=[right]) if type(relation) in _COMPARISONS:
                return _mask(type(relation), self._visit(node.left), self._visit(right))
            case ast.Attribute(attr="T"):
                return _moved(operators.transpose, self._operand(node.value))
            case ast.Subscript():
                keys = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
                operand, keys = self._operand(node.value), [self._key(key) for key in keys]
                return _moved(lambda each: operators.indexed(each, keys), operand)
            case ast.List() | ast.Tuple():
                return _array([self._visit(item) for item in node.elts])
            case ast.Call(func=ast.Name(id=name)) if all(word.arg for word in node.keywords):
                return self._call(name, node)
            case ast.Call(func=ast.Attribute(attr=name)) if name in functions.FUNCTIONS:
                raise InputError(f"write {name}(...), with nothing before it")
        raise InputError(
            "this is not allowed in a formula, which holds only numbers, names, arithmetic, "
            "indexing and the listed functions"
        )

    def _arithmetic(self, node: ast.BinOp) -> Value:
        left, right = operands = self._operand(node.left), self._operand(node.right)
        divides, is_matrix = isinstance(node.op, ast.Div), isinstance(node.op, ast.MatMult)
        result = _ARITHMETIC[type(node.op)](left, unlisted.as_divisor(right) if divides else right)
        self._note(result.array, [node.left, node.right], operands)
        if divides or isinstance(node.op, ast.Mult) or (is_matrix and not result.ndim):
            self.unlisted.multiplied(operands)
        return result if is_matrix else unlisted.combined(result, operands)

    def _operand(self, node: ast.expr) -> Value:
        return as_value(self._visit(node))

    def _call(self, name: str, node: ast.Call) -> Any:
        if name not in functions.FUNCTIONS:
            return functions.call(name, [], {})  # refused before its arguments are looked at
        arguments = [
            [self._visit(item) for item in argument.elts]
            if functions.TAKE_LISTS.get(name) == i and isinstance(argument, ast.List | ast.Tuple)
            else self._visit(argument)
            for i, argument in enumerate(node.args)
        ]
        keywords = {str(word.arg): self._visit(word.value) for word in node.keywords}
        result = self._apply(name, arguments, keywords)
        parts = [*node.args, *(word.value for word in node.keywords)]
        self._note(getattr(result, "array", None), parts, [*arguments, *keywords.values()], False)
        if name == "multiply" and len(arguments) == 2:
            self.unlisted.multiplied([as_value(each) for each in arguments])
        if name in functions.KEEPING_ENTRIES:
            return unlisted.combined(result, arguments)
        if name not in functions.MOVING_ENTRIES or not arguments:
            return result
        first, *rest = arguments
        stacked = isinstance(first, list)
        return unlisted.moved(
            result,
            [as_value(each) for each in (first if stacked else [first])],
            lambda marks: functions.call(name, [marks if stacked else marks[0], *rest], keywords),
        )

    def _apply(self, name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        return functions.call(name, arguments, keywords)

    def _key(self, node: ast.expr) -> Any:
        if not isinstance(node, ast.Slice):
            return self._visit(node)
        ends = (node.lower, node.upper, node.step)
        return slice(*(end and as_integer(self._visit(end), "a slice's end") for end in ends))


def _moved(move: Callable[[Value], Value], operand: Value) -> Value:
    return unlisted.moved(move(operand), [operand], lambda marks: move(marks[0]))


def _mask(relation: Any, left: cp.Expression, right: cp.Expression) -> Value:
    if isinstance(left, Axis) and left.names and isinstance(right, str):
        return plain(_COMPARISONS[relation](np.array(left.names), right))
    left, right = as_value(left), as_value(right)
    if not (left.is_data and right.is_data):
        raise InputError("a comparison that reads a variable belongs under constraints")
    return operators.apply(_COMPARISONS[relation], None, left, right)


def _array(items: list[Any]) -> Any:
    if items and all(isinstance(item, str) for item in items):
        return named_axis("the listed names", items)
    values = [as_value(item) for item in items]
    if not values:
        return plain(np.empty(0))
    if {value.ndim for value in values} not in ({0}, {1}):
        raise InputError("a list holds numbers, or rows of numbers; hstack joins vectors")
    return functions.call("vstack" if values[0].ndim else "hstack", [values], {})


def shown(node: ast.expr) -> str:
    try:
        text = ast.unparse(node)
    except (RecursionError, ValueError):
        return "the formula"
    return f"`{text}`" if len(text) <= 80 else f"`{text[:77]}...`"
