"""Philox4x32-10 and the numbers drawn from it: the mirror of kernels/common/philox.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Words = NDArray[Any]  # uint64, which holds the product of two 32-bit words

CHOICE_STREAM, POINT_STREAM, CANDIDATE_STREAM = range(3)
_LOW = 0xFFFFFFFF


def philox(a: Words, b: Words, c: Words, d: Words, key: int) -> tuple[Words, Words, Words, Words]:
    """Encrypt the counters (a, b, c, d), of 32 bits each."""
    key0, key1 = key & _LOW, key >> 32
    for _ in range(10):
        p, q = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = (q >> 32) ^ b ^ key0, q & _LOW, (p >> 32) ^ d ^ key1, p & _LOW
        key0, key1 = (key0 + 0x9E3779B9) & _LOW, (key1 + 0xBB67AE85) & _LOW
    return a, b, c, d


def random_words(key: int, trials: ArrayLike, stream: int, first_block: int, blocks: int) -> Words:
    """Return 4 * `blocks` words of 32 bits from one stream, a row for each trial."""
    trial = np.asarray(trials, dtype=np.uint64)[:, None]
    block = np.arange(first_block, first_block + blocks, dtype=np.uint64)[None, :]
    words = philox(trial & _LOW, trial >> 32, block & _LOW, (block >> 32) << 8 | stream, key)
    return np.stack(words, axis=-1).reshape(len(trial), 4 * blocks)


def in_stratum(u: NDArray[np.float64], stratum: Any, bits: Any) -> NDArray[np.float64]:
    """Put u into stratum (`stratum` mod 2^bits) of 2^bits equal strata of [0, 1]."""
    return np.asarray((stratum % 2**bits + u) / 2**bits)


class Uniforms:
    """The uniform numbers in (0, 1) of one stream, for many trials at once.

    The low `strata_bits` of a trial's number are dealt out to its first `axes` numbers, and put
    each in a stratum.
    """

    def __init__(
        self, key: int, trials: ArrayLike, stream: int, strata_bits: int = 0, axes: int = 1
    ) -> None:
        self._key, self._trials, self._stream, self._block = key, np.asarray(trials), stream, 0
        self._bits = (strata_bits + axes - 1 - np.arange(min(axes, strata_bits))) // axes

    def take(self, count: int) -> NDArray[np.float64]:
        """Return `count` more for each trial. They come in pairs, and an odd one out is lost."""
        blocks = (count + 1) // 2
        words = random_words(self._key, self._trials, self._stream, self._block, blocks)
        own = slice(2 * self._block, 2 * (self._block + blocks))
        self._block += blocks
        bits = words[:, 0::2] << 32 | words[:, 1::2]
        uniforms: NDArray[np.float64] = ((bits >> 12) + 0.5) * 2.0**-52
        if placed := len(self._bits[own]):
            strata = self._trials[:, None] >> (self._bits.cumsum() - self._bits)[own]
            uniforms[:, :placed] = in_stratum(uniforms[:, :placed], strata, self._bits[own])
        return uniforms[:, :count]
