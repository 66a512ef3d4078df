"""Every input gives a result or a NummodelError. `tests/fuzzing.py` searches for longer."""

import json

import pytest

import nummodel as nm
from tests import fuzzing
from tests.models import line


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        *[("formula", 250), ("spec", 200), ("table", 300), ("topology", 400), ("iterates", 500)],
        *[("start", 150), ("sheet", 100), ("override", 200)],
    ],
)
def test_damaged_input_is_read_or_refused(kind, count, tmp_path):
    read = 0
    for seed in range(count):
        try:
            read += fuzzing.is_read(kind, seed, tmp_path)
        except Exception as error:
            error.add_note(f"again: python -m tests.fuzzing {kind} {seed} {seed + 1}")
            raise
    # Otherwise the inputs are too damaged to reach far, or not damaged at all.
    assert count / 20 < read < count * (0.8 if kind == "sheet" else 0.5)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        ("normNuc(x)", r"shape \(3,\)"),
        ("x[::1e30]", "step"),
        ("m - 1e308", "more than a float"),
        ("a" * 5000, r"^.{0,500}$"),
    ],
    ids=["matrix atom", "step", "constant", "long name"],
)
def test_a_formula_that_cannot_be_used_is_refused(cost, cause, tmp_path):
    text = fuzzing.FORMULA_SPEC.format(**fuzzing.SOUND_FORMULAS | {"cost": cost})
    with pytest.raises(nm.NummodelError, match=cause):
        fuzzing.load(tmp_path, text)


@pytest.mark.parametrize("rate", [[], [0.4, 0.5], [0.4, 0.5, 1.5, 9]])
def test_values_and_labels_must_agree_in_number(rate, tmp_path):
    labels = {"values": {"rate": [["long", "left", "right"]]}}
    record = {"status": "optimal", "values": {"rate": rate}, "labels": labels}
    (tmp_path / "result.json").write_text(json.dumps(record))
    with pytest.raises(nm.NummodelError, match=f"{len(rate)} entries and 3 labels"):
        nm.verify(line(), tmp_path / "result.json")
