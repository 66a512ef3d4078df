import json

import pytest
from typer.testing import CliRunner

from nummodel.cli import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, exits=0):
        words = arguments[0].split() + list(arguments[1:])
        outcome = CliRunner().invoke(app, words, catch_exceptions=False)
        assert outcome.exit_code == exits, outcome.output
        return outcome

    return run


@pytest.fixture
def record(command):
    """The command's JSON, which must be strict and alone on standard output."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def run(*arguments, exits=0):
        outcome = command(*arguments, "--json", exits=exits)
        return json.loads(outcome.stdout, parse_constant=refuse)

    return run
