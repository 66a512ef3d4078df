from pathlib import Path

from nummodel.spec import bundled


def test_it_lists_and_shows(command, record):
    assert "Three flows share two links" in command("problems").stdout
    assert list(record("problems")["problems"]) == bundled.names()
    assert command("problems two-links").stdout == bundled.path("two-links").read_text()


def test_a_copy_runs_and_is_never_overwritten(command):
    command("problems two-links --out .")
    command("solve two-links.toml")
    Path("two-links.toml").write_text("edited")
    assert "exists already" in command("problems two-links --out .", exits=2).stderr
    assert Path("two-links.toml").read_text() == "edited"
