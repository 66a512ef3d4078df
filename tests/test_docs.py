"""The examples in the README and the manual run, and the manual builds."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from nummodel.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("nummodel ")]


def runnable(page):
    blocks = BLOCK.findall(page.read_text())
    return any(kind == "python" or (kind == "sh" and commands(text)) for kind, _, text in blocks)


def exit_code(line):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(line, comments=True)[1:])
    return stop.value.code


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    from matplotlib import pyplot

    from nummodel.algorithms.registry import ALGORITHMS

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    namespace, built_in = {"__name__": "example"}, dict(ALGORITHMS)
    try:
        for kind, title, text in BLOCK.findall(page.read_text()):
            if title:
                Path(title).parent.mkdir(parents=True, exist_ok=True)
                Path(title).write_text(text)
            elif kind == "python":
                exec(compile(text, page.name, "exec"), namespace)
            elif kind == "sh":
                for line in commands(text):
                    assert exit_code(line) == line.endswith("# exits 1"), line
    finally:
        pyplot.close("all")
        ALGORITHMS.clear()
        ALGORITHMS.update(built_in)


def test_the_readme_links_to_files_that_exist():
    targets = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text())
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_manual_builds_without_warnings(tmp_path):
    pytest.importorskip("mkdocs")
    command = ["mkdocs", "build", "--strict", "-f", ".mkdocs.yml", "-d", tmp_path]
    done = subprocess.run(
        [sys.executable, "-m", *command], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Solve until the certificate holds" in (tmp_path / "api" / "index.html").read_text()
