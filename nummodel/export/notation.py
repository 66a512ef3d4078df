"""Pieces of mathematics, each held at once as plain text, LaTeX and MathML."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

# How tightly a piece binds. One that binds less than its place needs goes in brackets.
RELATION, SUM, PRODUCT, POWER, ATOM = range(5)
LONGEST_NAME = 60

_SIGNS = {
    "+": ("+", "+"),
    "-": ("-", "&#x2212;"),
    "<=": (r"\le", "&#x2264;"),
    ">=": (r"\ge", "&#x2265;"),
    "==": ("=", "="),
    "=": ("=", "="),
    "*": (r"\cdot", "&#x22c5;"),
    "entrywise": (r"\odot", "&#x2299;"),
    "@": (r"\mathbin{@}", "@"),
    "inner": (r"\,", "&#x2009;"),
    "/": ("/", "/"),
    ",": (r",\allowbreak", ","),
}
_LATEX_TEXT = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = {
    name: unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}")
    for name in (
        *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "kappa", "lambda"),
        *("mu", "nu", "xi", "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
    )
}
_LATEX_TEXT |= {letter: rf"\ensuremath{{\{name}}}" for name, letter in _GREEK.items()}


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str  # for math mode
    mathml: str  # for the inside of a <math> element
    binding: int = ATOM
    opposite: "Formula | None" = None  # what follows the sign, if this is minus something


def printable(words: str) -> str:
    """A user's words on one line, with nothing that a terminal would obey."""
    return "".join(each if each.isprintable() else " " for each in words)


def short(words: str) -> str:
    words = printable(words)
    return words if len(words) <= LONGEST_NAME else words[: LONGEST_NAME - 3] + "..."


def latex_text(words: str) -> str:
    """Words for text mode. A letter that pdfLaTeX has no font for is given by its code."""

    def written(character: str) -> str:
        if character in _LATEX_TEXT or character.isascii():
            return _LATEX_TEXT.get(character, character)
        base, *marks = list(unicodedata.normalize("NFD", character))
        if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
        return f"(U+{ord(character):04X})"

    return "".join(map(written, printable(words)))


def symbol(name: str) -> Formula:
    name = short(name)
    if name in _GREEK:
        return Formula(name, f"{{\\{name}}}", f"<mi>{_GREEK[name]}</mi>")
    if len(name) == 1 and name.isascii() and name.isalpha():
        return Formula(name, name, f"<mi>{name}</mi>")
    return Formula(name, rf"\textit{{{latex_text(name)}}}", f"<mi>{escape(name)}</mi>")


def words(text: str) -> Formula:
    text = short(text)
    return Formula(text, rf"\textrm{{{latex_text(text)}}}", f"<mtext>{escape(text)}</mtext>")


DOTS = Formula("...", r"\cdots", "<mi>&#x22ef;</mi>")


def number(value: float) -> Formula:
    if value < 0:
        return negative(number(-value))
    if math.isinf(value):
        return Formula("inf", r"\infty", "<mi>&#x221e;</mi>")
    text = f"{abs(value):.6g}"
    digits, _, exponent = text.partition("e")
    plain = Formula(digits, digits, f"<mn>{digits}</mn>")
    if not exponent:
        return plain
    scale = power(number(10), number(int(exponent)))
    return replace(scale if digits == "1" else product(plain, scale), text=text)


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def fenced(inner: Formula, fence: str = "()") -> Formula:
    """`fence` is "()", "[]", "|" or "||"."""
    left, right = (fence[0], fence[1]) if fence in ("()", "[]") else (fence, fence)
    opening, closing = (r"\|" if side == "||" else side for side in (left, right))
    # TeX breaks no line inside fences that stretch.
    tall = r"\frac" in inner.latex and len(inner.text) < 70
    if tall:
        opening, closing = rf"\left{opening}", rf"\right{closing}"
    stretch = "" if "<mfrac>" in inner.mathml else ' stretchy="false"'
    marks = [f"<mo{stretch}>{side.replace('||', '&#x2016;')}</mo>" for side in (left, right)]
    return Formula(
        f"{left}{inner.text}{right}",
        f"{opening}{inner.latex}{closing}",
        _row(marks[0], inner.mathml, marks[1]),
    )


def tight(piece: Formula, binding: int) -> Formula:
    return piece if piece.binding >= binding else fenced(piece)


def joined(pieces: Sequence[Formula], sign: str, binding: int = RELATION) -> Formula:
    latex, mathml = _SIGNS[sign]
    text = {",": ", ", "entrywise": " * ", "inner": " @ "}.get(sign, f" {sign} ")
    operator = '<mspace width="0.25em"></mspace>' if sign == "inner" else f"<mo>{mathml}</mo>"
    return Formula(
        text.join(piece.text for piece in pieces),
        f" {latex} ".join(piece.latex for piece in pieces),
        _row(operator.join(piece.mathml for piece in pieces)),
        binding,
    )


def negative(piece: Formula) -> Formula:
    if piece.opposite or piece.text == "0":
        return piece.opposite or piece
    body = tight(piece, PRODUCT)
    mathml = _row("<mo>&#x2212;</mo>", body.mathml)
    return Formula(f"-{body.text}", f"-{body.latex}", mathml, SUM, piece)


def added(pieces: Sequence[Formula]) -> Formula:
    total, *others = [piece for piece in pieces if piece.text != "0"] or [number(0)]
    for piece in others:
        if piece.opposite:
            total = joined([total, tight(piece.opposite, PRODUCT)], "-", SUM)
        else:
            total = joined(
                [total, tight(piece, PRODUCT) if piece.text[0] == "-" else piece], "+", SUM
            )
    return total


def product(left: Formula, right: Formula, sign: str = "*") -> Formula:
    if left.opposite or right.opposite:
        factors = (left.opposite, right) if left.opposite else (left, right.opposite or right)
        return negative(product(*factors, sign))
    if sign in ("@", "inner"):
        # A matrix product does not commute with an entrywise one.
        return joined([tight(left, POWER), tight(right, POWER)], sign, PRODUCT)
    # Brackets keep a sum from seeming to reach over the next factor.
    left = tight(left, POWER if " @ " in left.text or r"\sum" in left.latex else PRODUCT)
    return joined([left, tight(right, POWER if " @ " in right.text else PRODUCT)], sign, PRODUCT)


def quotient(top: Formula, bottom: Formula) -> Formula:
    if top.opposite:
        return negative(quotient(top.opposite, bottom))
    line = joined([tight(top, PRODUCT), tight(bottom, POWER)], "/", PRODUCT)
    if len(line.text) > 70:
        return line
    latex = rf"\frac{{{top.latex}}}{{{bottom.latex}}}"
    return replace(line, latex=latex, mathml=f"<mfrac>{top.mathml}{bottom.mathml}</mfrac>")


def power(base: Formula, exponent: Formula) -> Formula:
    base = tight(base, ATOM)
    return Formula(
        f"{base.text}**{tight(exponent, ATOM).text}",
        f"{base.latex}^{{{exponent.latex}}}",
        f"<msup>{base.mathml}{exponent.mathml}</msup>",
        POWER,
    )


def transposed(base: Formula) -> Formula:
    top = Formula("T", r"\top", '<mi mathvariant="normal">T</mi>')
    return replace(power(base, top), text=f"{tight(base, ATOM).text}.T")


def inner_product(left: Formula, right: Formula) -> Formula:
    if left.opposite:
        return negative(inner_product(left.opposite, right))
    return replace(product(transposed(left), right, "inner"), text=product(left, right, "@").text)


def subscripted(base: Formula, index: Formula) -> Formula:
    base = tight(base, ATOM)
    stem = f"{{{base.latex}}}" if base.text.endswith("]") else base.latex
    return Formula(
        f"{base.text}[{index.text}]",
        f"{stem}_{{{index.latex}}}",
        f"<msub>{base.mathml}{index.mathml}</msub>",
    )


def call(name: str, arguments: Sequence[Formula]) -> Formula:
    inner = fenced(joined(arguments, ","))
    return Formula(
        f"{short(name)}{inner.text}",
        rf"\textrm{{{latex_text(short(name))}}}{inner.latex}",
        _row(f"<mi>{escape(short(name))}</mi>", inner.mathml),
    )


def root(inner: Formula) -> Formula:
    latex, mathml = rf"{{\sqrt{{{inner.latex}}}}}", f"<msqrt>{inner.mathml}</msqrt>"
    return Formula(f"sqrt({inner.text})", latex, mathml)


def norm(inner: Formula, order: Formula) -> Formula:
    text = f"norm({inner.text}, {order.text})"
    return replace(subscripted(fenced(inner, "||"), order), text=text)


def summed(inner: Formula, over: str = "") -> Formula:
    """The sum of all entries, or the sum `over` what the words say."""
    body, under = tight(inner, POWER), words(over)
    sign = '<mo movablelimits="false">&#x2211;</mo>'
    return Formula(
        f"sum({inner.text}{f', over {under.text}' if over else ''})",
        rf"\sum_{{{under.latex}}} {body.latex}" if over else rf"\sum {body.latex}",
        _row(f"<munder>{sign}{under.mathml}</munder>" if over else sign, body.mathml),
        PRODUCT,
    )
