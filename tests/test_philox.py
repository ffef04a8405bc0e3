import numpy as np
import pytest

from gpuvol.philox import Uniforms, philox
from gpuvol.planning.request import derive_key

# The known answers that Random123 publishes for Philox4x32-10: counter, key, output.
KNOWN = [
    (
        "00000000 00000000 00000000 00000000",
        "00000000 00000000",
        "6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    ),
    (
        "ffffffff ffffffff ffffffff ffffffff",
        "ffffffff ffffffff",
        "408f276d 41c83b0e a20bc7c6 6d5451fd",
    ),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


def words(text):
    return [int(word, 16) for word in text.split()]


@pytest.mark.parametrize(("counter", "key", "output"), KNOWN)
def test_known_answers(counter, key, output):
    low, high = words(key)
    found = philox(*np.array(words(counter), np.uint64)[:, None], high << 32 | low)
    assert [int(word[0]) for word in found] == words(output)


def test_a_uniform_is_the_top_52_bits_of_two_words():
    expected = [((bits >> 12) + 0.5) / 2**52 for bits in (0x6627E8D5E169C58D, 0xBC57AC4C9B00DBD8)]
    assert Uniforms(0, [0], 0).take(2).tolist() == [expected]


def test_keys_differ_by_seed_and_by_purpose():
    keys = {derive_key(seed, use) for seed in (0, 1, 2**64, 10**5000) for use in ("a", "b")}
    assert len(keys) == 8
