"""Remake each lesson's notebook and figure from its script. Needs nbformat."""

import contextlib
import re
import runpy
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

FOLDER = Path(__file__).resolve().parent
LESSONS = sorted(FOLDER.glob("[0-9]_*.py"))
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook(script: Path) -> nbformat.NotebookNode:
    """A line `# %%` opens a cell of code, and `# %% [markdown]` a cell of text in comments."""
    _, *parts = re.split(r"^# %%(.*)\n", script.read_text(), flags=re.MULTILINE)
    cells = []
    for number, (kind, text) in enumerate(zip(parts[::2], parts[1::2], strict=True)):
        # Ids are random by default, which would change every file at every build.
        if "markdown" in kind:
            prose = re.sub(r"^# ?", "", text, flags=re.MULTILINE)
            cells.append(new_markdown_cell(prose.strip(), id=f"cell-{number}"))
        else:
            cells.append(new_code_cell(text.strip(), id=f"cell-{number}"))
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


if __name__ == "__main__":
    for lesson in LESSONS:
        nbformat.write(notebook(lesson), lesson.with_suffix(".ipynb"))
        with contextlib.chdir(FOLDER.parent / "figures"):
            runpy.run_path(str(lesson))
