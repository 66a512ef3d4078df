"""The lessons run, say what their text says, and mark their exercises rightly."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot

FOLDER = Path(__file__).parents[2] / "docs" / "lessons"
BUILD = runpy.run_path(str(FOLDER / "build.py"))
LESSONS = BUILD["LESSONS"]
SOLUTIONS = re.findall(r"```python\n(.*?)```", (FOLDER / "solutions.md").read_text(), re.DOTALL)
# What each lesson's prose relies on, from the closed forms.
PRINTED = [
    ["market rates: [0.423 0.577 1.577] prices: [1.732 0.634]", "says: optimal"],
    ["0.7, gamma 1: optimal", "1.2, gamma 1: oscillating", "gamma 0.7: optimal", "below 0.909"],
    ["dual-decomposition: oscillating", "admm: optimal; the last split is [[2. 1.]]"],
    ["no faults: optimal", "lost: optimal", "late: oscillating", "more inertia: optimal"],
    ["[6.09 1.1 ], welfare 7.19", "[5. 5.], welfare 10.00", "says: pareto"],
    ["After 2 rounds: infeasible", "After 1500 rounds: stalled"],
    ["plain descent: stalled", "its copies: [3.575 4.648 6.709]", "gradient tracking: optimal"],
]
# Applied after the solution: a slip that a student might make.
SLIPS = [
    "def link_prices(): return [4 / 3] * 3",
    "def best_gamma(steepness): return 2 / (1 + steepness)",
    "def user_step(price, target, rho): return target - (delay + price) / rho",
    "def believed(replies, before): return np.where(np.isnan(replies), 5, replies)",
    "def disk_for_search(cpu): return 6",
    "my_finished = finished",
    "def next_estimates(s, old_gradient, new_gradient): return s + new_gradient - old_gradient",
]
NAMES = [lesson.stem for lesson in LESSONS]


@pytest.mark.parametrize("lesson", LESSONS, ids=NAMES)
def test_the_notebook_is_current_and_the_index_lists_it(lesson):
    saved = nbformat.read(lesson.with_suffix(".ipynb"), as_version=4)
    nbformat.validate(saved)
    assert saved.cells == BUILD["notebook"](lesson).cells, "run docs/lessons/build.py"
    index = (FOLDER / "index.md").read_text()
    assert f"({lesson.name})" in index and f"({lesson.stem}.ipynb)" in index


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield tmp_path
    pyplot.close("all")


@pytest.mark.parametrize(
    ("lesson", "printed", "solution", "slip"),
    list(zip(LESSONS, PRINTED, SOLUTIONS, SLIPS, strict=True)),
    ids=NAMES,
)
def test_a_lesson_runs_and_passes_only_a_solution(lesson, printed, solution, slip, scratch, capsys):
    names = {"__name__": "__main__"}
    exec(compile(lesson.read_text(), lesson, "exec"), names)
    output = capsys.readouterr().out
    assert [text for text in [*printed, "Not yet."] if text not in output] == []
    (figure,) = scratch.iterdir()
    assert figure.read_bytes().startswith(b"\x89PNG")

    marking = BUILD["notebook"](lesson).cells[-1].source
    for answer, mark in ((solution, "Right."), (slip, "Not yet.")):
        exec(answer, names)
        exec(marking, names)
        assert capsys.readouterr().out.startswith(mark)
