import re

import pytest
import samples
from fuzz import ATOM, READERS, check
from hypothesis import given, settings
from hypothesis import strategies as st

PIECES = [
    *(b"", b" ", b"\t", b"\n", b"\n\n", b",", b";", b".", b'"', b'""', b"#", b"*", b"-", b"/"),
    *(b"0", b"1", b"-1", b"1.5", b"1,234", b"1e999", b"1e-320", b"9" * 20, b"nan", b"n/a", b"1_0"),
    *(b"x", b"r", b"set", b"index", b"end", b"begin", b"w", b"D", b"\xa0", b"\xff", b"\x0c"),
    *("²".encode(), "٣".encode(), "\u2028".encode(), b"\0"),
]
EDITS = st.tuples(st.integers(0, 999), st.integers(0, 3), st.sampled_from(PIECES))


def mutate(seed, edits):
    """Replace runs of words and signs, which reaches further than flipping bytes does."""
    tokens = re.findall(rb"[\w.]+|.", seed, re.DOTALL)
    for position, length, piece in edits:
        start = position % (len(tokens) + 1)
        tokens[start : start + length] = [piece]
    return b"".join(tokens)


# Inputs on which a search once broke the check.
FOUND = [
    ("pqr", ATOM * 2 + ATOM.replace(b"ATOM ", b"ATOMw") + ATOM),
]


@pytest.mark.parametrize(("reader", "data"), FOUND)
def test_what_searches_found(reader, data):
    check(reader, data)


@pytest.mark.parametrize("reader", READERS)
@settings(derandomize=True, max_examples=50, deadline=None)
@given(data=st.data(), edits=st.lists(EDITS, max_size=5))
def test_mutated_files_are_read_or_refused_cleanly(reader, data, edits):
    samples.need_library(reader)
    check(reader, mutate(data.draw(st.sampled_from(READERS[reader][1])), edits))
