"""`help` and an editor's completion are enough to use the library, and a call is easy to follow."""

import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuvol as gv
from gpuvol.api.call import Call

FUNCTIONS = [
    *(item for item in map(vars(gv).get, gv.__all__) if inspect.isfunction(item)),
    *(getattr(gv.plot, name) for name in gv.plot.__all__),
]
OPTIONS = inspect.signature(Call).parameters


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f"{f.__module__}.{f.__name__}")
def test_every_keyword_is_spelled_out_and_explained(function):
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
    if function.__module__.startswith("gpuvol.io"):
        return
    entries = text[text.index("Parameters\n") : text.index("Returns\n")]
    explained = ", ".join(re.findall(r"^(\w.*)\n +\S", entries, re.M)).split(", ")
    assert explained == list(parameters)
    assert "As for `union_volume`" not in text
    assert ">>>" in text[text.index("Examples\n") :]
    for name, parameter in parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        if name in OPTIONS:
            assert parameter.default == OPTIONS[name].default


@pytest.mark.parametrize(("n", "d"), [(100, 3), (1000, 10)])
def test_a_hypervolume_enters_at_most_20_files(n, d):
    points = abs(np.random.default_rng(0).normal(size=(n, d)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    files, before = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        gv.hypervolume(points, 1.1, backend="cpu", rng=0)
    finally:
        sys.setprofile(before)
    ours = [file for file in files if Path(gv.__file__).parent in Path(file).parents]
    assert 5 < len(ours) <= 20, ours
