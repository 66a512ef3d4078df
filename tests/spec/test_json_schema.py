"""The JSON Schema for editors agrees with the loader."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from nummodel.errors import InputError
from nummodel.spec import bundled
from nummodel.spec.schema import Document, validated
from tests.spec.json_schema import PATH, generated

SCHEMA = json.loads(PATH.read_text(encoding="utf-8"))


def test_it_is_current():
    Draft7Validator.check_schema(SCHEMA)
    assert generated() == SCHEMA, "run: python -m tests.spec.json_schema"


def test_it_accepts_every_bundled_spec():
    for path in (Path(__file__).with_name("format-1.toml"), *map(bundled.path, bundled.names())):
        Draft7Validator(SCHEMA).validate(tomllib.loads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("line", "sound"),
    [
        ("data.w = { west = 1, east = 2 }", True),
        ('data.w = { file = "w.csv", index = false, columns = ["a", 2] }', True),
        ('shared.constraints.c = { formula = "x <= 1", labels = ["a"] }', True),
        ('shared.constraints = ["x <= 1"]', True),
        (
            'topology = { links = { ring = 5, capacity = 1 }, demands = { file = "d", row = 1 } }',
            True,
        ),
        ('data.w = { file = "w.csv", colum = "a" }', False),
        ('data.w = { file = "w.csv", random = "uniform" }', False),
        ('data.w = { random = "gaussian" }', False),
        ("topology.links = { ring = 5 }", False),
        ("shared.constraints.c = 1", False),
        ('shared.costs = "x"', False),
        ("solve.tol = 0", False),
        ("solve.network.drop = 2", False),
    ],
)
def test_it_judges_a_line_as_the_loader_does(line, sound):
    raw = tomllib.loads(f"format = 1\nagents.users.count = 1\n{line}")
    assert Draft7Validator(SCHEMA).is_valid(raw) == sound
    if sound:
        validated(Document, raw)
    else:
        with pytest.raises(InputError):
            validated(Document, raw)
