"""The readers' regular expressions mean the same on every Python that gpuvol accepts."""

import importlib
import pkgutil
import re
from re import _parser as parser

import pytest

import gpuvol.io


def nodes_of(tree):
    """Yield each (operation, arguments) of a parsed pattern, at any depth."""
    if isinstance(tree, parser.SubPattern):
        yield from tree
    if isinstance(tree, parser.SubPattern | list | tuple):
        for branch in tree:
            yield from nodes_of(branch)


def repeats_a_plain_group_possessively(pattern):
    safe = {parser.ATOMIC_GROUP, parser.ANY, parser.IN, parser.LITERAL, parser.NOT_LITERAL}
    bodies = [
        arguments[-1]
        for operation, arguments in nodes_of(parser.parse(pattern.pattern, pattern.flags))
        if operation is parser.POSSESSIVE_REPEAT
    ]
    return any(len(body) > 1 or body[0][0] not in safe for body in bodies)


@pytest.mark.parametrize(
    ("pattern", "is_plain"),
    [
        ("(?:ab?c)*+", True),
        ("x|(y(?=(?:a|bc){2,6}+))", True),
        ("(?>(ab)?+c)*+", True),
        ("(?>ab?c)*+", False),
        (r"\d++[^a]*+.?+(?:ab)*", False),
    ],
)
def test_a_plain_group_is_told_from_an_atomic_one(pattern, is_plain):
    assert repeats_a_plain_group_possessively(re.compile(pattern)) == is_plain


def test_only_atomic_groups_are_repeated_possessively():
    """Before Python 3.11.5, "(?:ab?c)*+" matches all of "a"."""
    modules = pkgutil.walk_packages(gpuvol.io.__path__, "gpuvol.io.")
    patterns = {
        f"{module.name}.{name}": value
        for module in modules
        for name, value in vars(importlib.import_module(module.name)).items()
        if isinstance(value, re.Pattern)
    }
    assert "gpuvol.io.text.rows._QUOTED_ROW" in patterns
    assert not [name for name in patterns if repeats_a_plain_group_possessively(patterns[name])]
