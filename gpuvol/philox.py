"""Philox4x32-10 and the numbers drawn from it: the mirror of kernels/common/philox.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Words = NDArray[Any]  # uint64, which holds the product of two 32-bit words

CHOICE_STREAM, POINT_STREAM, CANDIDATE_STREAM = range(3)
_LOW = 0xFFFFFFFF  # the low half of a word
# The generator's published constants (Salmon, Moraes, Dror and Shaw, 2011).
_ROUNDS = 10
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_STREAM_BITS = 8  # of the counter's last word


def philox(a: Words, b: Words, c: Words, d: Words, key: int) -> tuple[Words, Words, Words, Words]:
    """Encrypt the counters (a, b, c, d), of 32 bits each."""
    low_key = key & _LOW
    high_key = key >> 32
    for _ in range(_ROUNDS):
        from_a = a * _MULTIPLIERS[0]
        from_c = c * _MULTIPLIERS[1]
        a = (from_c >> 32) ^ b ^ low_key
        b = from_c & _LOW
        c = (from_a >> 32) ^ d ^ high_key
        d = from_a & _LOW
        low_key = (low_key + _KEY_STEPS[0]) & _LOW
        high_key = (high_key + _KEY_STEPS[1]) & _LOW
    return a, b, c, d


def random_words(key: int, trials: ArrayLike, stream: int, first_block: int, blocks: int) -> Words:
    """Return 4 * `blocks` words of 32 bits from one stream, a row for each trial."""
    trial = np.asarray(trials, dtype=np.uint64)[:, None]
    block = np.arange(first_block, first_block + blocks, dtype=np.uint64)[None, :]
    last_word = ((block >> 32) << _STREAM_BITS) | stream
    words = philox(trial & _LOW, trial >> 32, block & _LOW, last_word, key)
    return np.stack(words, axis=-1).reshape(len(trial), 4 * blocks)


def in_stratum(u: NDArray[np.float64], stratum: Any, bits: Any) -> NDArray[np.float64]:
    """Put u into one of 2^bits equal strata of [0, 1]: number `stratum` mod 2^bits."""
    return np.asarray((stratum % 2**bits + u) / 2**bits)


class Uniforms:
    """The uniform numbers in (0, 1) of one stream, for many trials at once.

    The low `strata_bits` of a trial's number are dealt out to its first `axes` numbers, and put
    each in a stratum.
    """

    def __init__(
        self, key: int, trials: ArrayLike, stream: int, strata_bits: int = 0, axes: int = 1
    ) -> None:
        self._key = key
        self._trials = np.asarray(trials)
        self._stream = stream
        self._block = 0  # the next one to draw
        # How many bits each number is dealt. The first ones get what does not divide evenly.
        dealt_to = np.arange(min(axes, strata_bits))
        self._bits = (strata_bits + axes - 1 - dealt_to) // axes

    def take(self, count: int) -> NDArray[np.float64]:
        """Return `count` more for each trial. They come in pairs, and an odd one out is lost."""
        blocks = (count + 1) // 2
        words = random_words(self._key, self._trials, self._stream, self._block, blocks)
        own = slice(2 * self._block, 2 * (self._block + blocks))
        self._block += blocks
        # Two words give 52 bits, and those the midpoint of one of 2^52 equal parts.
        bits = (words[:, 0::2] << 32) | words[:, 1::2]
        uniforms: NDArray[np.float64] = ((bits >> 12) + 0.5) * 2.0**-52

        own_bits = self._bits[own]
        placed = len(own_bits)
        if placed:
            dealt_before = (self._bits.cumsum() - self._bits)[own]
            strata = self._trials[:, None] >> dealt_before
            uniforms[:, :placed] = in_stratum(uniforms[:, :placed], strata, own_bits)
        return uniforms[:, :count]
