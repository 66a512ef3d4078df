"""The examples in the README and the manual run, and the manual builds."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from nummodel.cli import main
from tests.test_public import FROZEN, arguments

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


def test_the_api_page_has_every_public_name_and_signature():
    code = re.findall(r"`([^`]+)`", (ROOT / "docs" / "reference" / "api.md").read_text())
    words = set(re.findall(r"\w+", " ".join(code)))

    def unnumbered(parts):
        return [re.sub(r"^\d+:", "", part) for part in parts]

    def signatures(name):
        calls = (re.fullmatch(rf"(?:\w+\.)?{name}\((.*)\)", each) for each in code)
        return [unnumbered(arguments(eval(f"lambda {call[1]}: 0"))) for call in calls if call]

    missing = []
    for title, parts in json.loads(FROZEN.read_text()).items():
        if " " in title or title == "problems":  # of algorithms, subcommands and bundled specs
            continue
        name = title.removesuffix("()").rpartition(".")[2]
        if any(":" in part for part in parts):
            missing += [title] * (unnumbered(parts) not in signatures(name))
        else:
            missing += [f"{title}: {word}" for word in (name, *parts) if word not in words]
    assert missing == []


def test_the_manual_builds_without_warnings(tmp_path):
    pytest.importorskip("mkdocs")
    command = ["mkdocs", "build", "--strict", "-f", ".mkdocs.yml", "-d", tmp_path]
    done = subprocess.run(
        [sys.executable, "-m", *command], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "to_cvxpy()" in (tmp_path / "reference" / "api" / "index.html").read_text()
