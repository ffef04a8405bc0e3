// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and uniform numbers from it.
// `Word` is u64 or `Words`. Mirrored by gpuvol/philox.py.
#pragma once

#include "lanes.h"

namespace gpuvol {

// Four 32-bit words, each in the low half of a `Word`. The high halves mean nothing.
template <class Word>
struct Quad {
    Word a, b, c, d;
};

template <class Word>
GPUVOL_FN Quad<Word> philox(Quad<Word> x, u64 key) {
    u32 key0 = u32(key), key1 = u32(key >> 32);
#ifdef __CUDACC__
#pragma unroll
#else
#pragma GCC unroll 10
#endif
    for (int round = 0; round < 10; ++round) {
        const Word p = wide_product(x.a, 0xD2511F53u), q = wide_product(x.c, 0xCD9E8D57u);
        x = {(q >> 32) ^ x.b ^ u64(key0), q, (p >> 32) ^ x.d ^ u64(key1), p};
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
    return x;
}

// A trial has up to 256 independent streams, so that one use never shifts the numbers of another.
enum Stream : u64 { CHOICE_STREAM, POINT_STREAM, CANDIDATE_STREAM };

template <class Word>
GPUVOL_FN Quad<Word> random_block(u64 key, Word trial, u64 stream, Word block) {
    return philox(Quad<Word>{trial, trial >> 32, block, (block >> 32) << 8 | stream}, key);
}

// The midpoint of one of 2^52 equal cells of (0, 1), so never 0 or 1.
template <class Word>
GPUVOL_FN auto uniform(Word high, Word low) {
    const Word bits = high << 32 | (low & 0xffffffffull);
    return as_real(bits >> 12 | 0x3FF0000000000000ull) - (1.0 - 0x1p-53);
}

template <class Real>
struct Pair {
    Real first, second;
};

// The uniform numbers of one stream, two at a time.
template <class Word>
struct Uniforms {
    u64 key;
    Word trial;
    u64 stream;
    u64 block = 0;

    GPUVOL_FN auto next() {
        const Quad<Word> bits = random_block(key, trial, stream, splat<Word>(block++));
        using Real = decltype(uniform(bits.a, bits.b));
        return Pair<Real>{uniform(bits.a, bits.b), uniform(bits.c, bits.d)};
    }
};

}  // namespace gpuvol
