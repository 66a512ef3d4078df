import pytest

from nummodel.spec import read_spec


@pytest.fixture
def spec(tmp_path):
    """Read a spec from its text, with any files that it names beside it."""

    def read(text, data=None, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        path = tmp_path / "spec.toml"
        path.write_text("format = 1\n" + text, encoding="utf-8")
        return read_spec(path, data)

    return read


@pytest.fixture
def seen(spec):
    """The data entry `w` as the agents see it: a row for each, in their order."""

    def read(entries, agents='names = ["a", "b", "c"]', size=None, data=None, **files):
        variable = "{}" if size is None else f"{{ size = {size} }}"
        text = f"[data]\n{entries}\n[agents.users]\n{agents}\nvariables.x = {variable}\n"
        return spec(text + '[solve]\nstart.x = "w"', data, **files).settings.start["x"].tolist()

    return read
