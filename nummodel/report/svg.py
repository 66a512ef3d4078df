"""A plot as SVG that can stand inside a page, beside others."""

import io
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from xml.etree import ElementTree

from nummodel.errors import NummodelError
from nummodel.process.filters import filtered
from nummodel.process.settings import SharedSetting

# Inches. Small, so that its text is still legible when it is shrunk to a phone's width.
_SIZE = 4.7, 3.4
_LINKS = ("href", "clip-path")
_FONTS = "'DejaVu Sans', Verdana, sans-serif"


def _plain_style() -> AbstractContextManager[object]:
    """The user's own settings could ask for LaTeX, or for white text."""
    from matplotlib import style

    settings = {"svg.fonttype": "none", "svg.hashsalt": "nummodel", "font.size": 10}
    return style.context(["default", settings])


_STYLE = SharedSetting(_plain_style)


def drawn(draw: Callable[..., object], number: int) -> tuple[str, str]:
    """The SVG, or else why there is none. `number` keeps its ids apart from other figures'."""
    from matplotlib.figure import Figure

    # The browser draws the text, and has fonts that Matplotlib lacks.
    with _STYLE, filtered("ignore", message=r"Glyph \d+|Matplotlib currently does not support"):
        figure, stream = Figure(_SIZE, layout="constrained"), io.StringIO()
        ax = figure.subplots()
        try:
            draw(ax=ax)
        except NummodelError as error:
            return "", str(error)
        if (legend := ax.get_legend()) and not legend.get_frame_on():
            figure.set_figheight(_SIZE[1] + legend.get_window_extent().height / figure.dpi)
        figure.savefig(stream, format="svg", dpi=200)
    return _inline(stream.getvalue(), f"figure{number}-"), ""


def _inline(document: str, prefix: str) -> str:
    root = ElementTree.fromstring(document)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.items()}
        if (name := element.attrib.pop("id", None)) and element.tag != "g":
            element.set("id", prefix + name)
        for key in _LINKS:
            if key in element.attrib:
                element.set(key, element.attrib[key].replace("#", f"#{prefix}"))
        if "d" in element.attrib:
            element.set("d", " ".join(_shortened(element.attrib["d"]).split()))
        if "style" in element.attrib:
            element.set(
                "style", re.sub(r"'DejaVu Sans'.*sans-serif", _FONTS, element.attrib["style"])
            )
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag not in ("metadata", "style")]
    root.attrib = {"viewBox": root.attrib["viewBox"]}
    return re.sub(r">\s*\n\s*<", "><", ElementTree.tostring(root, encoding="unicode"))


def _shortened(path: str) -> str:
    return re.sub(r"(\.\d\d)\d+", r"\1", path)
