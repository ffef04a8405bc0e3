"""Results that a release pickled open whole in every later one.

Each file in `stored/` was written by the release that its name gives. It lists results, each beside
its class's name, its printed form and its fields as plain values.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import gpuvol as gv

STORED = [
    pytest.param(result, *facts, id=f"{path.stem}-{place}")
    for path in sorted(Path(__file__).with_name("stored").glob("*.pickle"))
    for place, (result, facts) in enumerate(pickle.loads(path.read_bytes()))
]


def test_every_released_class_is_stored():
    fields = {name: getattr(getattr(gv, name), "__dataclass_fields__", ()) for name in gv.__all__}
    results = {name for name in gv.__all__ if "delta" in fields[name]}
    assert {case.values[1] for case in STORED} == results


def assert_has_fields(result, fields):
    for field in result.__dataclass_fields__:
        assert hasattr(result, field)
    for field, value in fields.items():
        if isinstance(value, dict):  # a result within the result
            assert_has_fields(getattr(result, field), value)
        else:
            np.testing.assert_array_equal(getattr(result, field), value)


@pytest.mark.parametrize(("result", "name", "printed", "fields"), STORED)
def test_a_stored_result_opens_whole(result, name, printed, fields):
    assert type(result) is getattr(gv, name)
    assert_has_fields(result, fields)
    assert repr(result) == printed
    assert "<table>" in result._repr_html_()
