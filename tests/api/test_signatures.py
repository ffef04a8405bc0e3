"""`help` and an editor's completion are enough to use the library, and a call is easy to follow."""

import dataclasses
import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuvol as gv
from gpuvol.api.call import Call

PUBLIC = [getattr(gv, name) for name in gv.__all__]
CLASSES = [item for item in PUBLIC if inspect.isclass(item)]
FUNCTIONS = [
    *filter(inspect.isfunction, PUBLIC),
    *(
        method
        for kind in CLASSES
        for name, method in inspect.getmembers(kind, inspect.isroutine)
        if not name.startswith("_")
    ),
    *(getattr(gv.plot, name) for name in gv.plot.__all__),
]
OPTIONS = inspect.signature(Call).parameters


def explained_under(heading, text):
    entries = re.search(rf"^{heading}\n-+\n((?:.+\n)+)", text, re.M)[1]
    return ", ".join(re.findall(r"^(\w.*)\n +\S", entries, re.M)).split(", ")


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f"{f.__module__}.{f.__name__}")
def test_every_keyword_is_spelled_out_and_explained(function):
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
    assert explained_under("Parameters", text) == list(parameters)
    assert "Returns\n" in text
    assert "As for `union_volume`" not in text
    assert ">>>" in text[text.index("Examples\n") :]
    for name, parameter in parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        if name in OPTIONS:
            assert parameter.default == OPTIONS[name].default


@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_a_class_explains_what_it_takes_or_else_what_it_holds(kind):
    text = inspect.getdoc(kind)
    assert ">>>" in text[text.index("Examples\n") :]
    if kind is not gv.BodySet and issubclass(kind, gv.BodySet | gv.Dnf):
        assert explained_under("Parameters", text) == list(inspect.signature(kind).parameters)
        return
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    held = {*(field.name for field in fields), *dir(kind)}
    assert set(explained_under("Attributes", text)) == {n for n in held if not n.startswith("_")}


@pytest.mark.parametrize(("n", "d", "most"), [(100, 3, 20), (1000, 10, 41)])
def test_a_hypervolume_enters_few_files(n, d, most):
    points = abs(np.random.default_rng(0).normal(size=(n, d)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    files, before = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        gv.hypervolume(points, 1.1, backend="cpu", rng=0)
    finally:
        sys.setprofile(before)
    ours = [file for file in files if Path(gv.__file__).parent in Path(file).parents]
    assert 5 < len(ours) <= most, ours
