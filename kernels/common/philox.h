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

// Encrypts N counters in step: a round waits for its products, and the others fill that time.
template <class Word, int N>
GPUVOL_FN void philox(Quad<Word> (&counters)[N], u64 key) {
    constexpr u32 M0 = 0xD2511F53u, M1 = 0xCD9E8D57u;
    u32 key0 = u32(key), key1 = u32(key >> 32);
    GPUVOL_UNROLLED
    for (int round = 0; round < 10; ++round) {
        GPUVOL_UNROLLED
        for (Quad<Word>& x : counters) {
#ifdef __CUDACC__
            const u32 a = u32(x.a), c = u32(x.c);
            x = {__umulhi(c, M1) ^ u32(x.b) ^ key0, c * M1, __umulhi(a, M0) ^ u32(x.d) ^ key1,
                 a * M0};
#else
            const Word p = wide_product(x.a, M0), q = wide_product(x.c, M1);
            x = {(q >> 32) ^ (x.b ^ u64(key0)), q, (p >> 32) ^ (x.d ^ u64(key1)), p};
#endif
        }
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
}

// A trial has up to 256 independent streams, so that one use never shifts the numbers of another.
enum Stream : u64 { CHOICE_STREAM, POINT_STREAM, CANDIDATE_STREAM };

template <class Word>
GPUVOL_FN Quad<Word> counter(Word trial, u64 stream, Word block) {
    return {trial, trial >> 32, block, (block >> 32) << 8 | stream};
}

template <class Word>
GPUVOL_FN Quad<Word> random_block(u64 key, Word trial, u64 stream, Word block) {
    Quad<Word> bits[] = {counter(trial, stream, block)};
    philox(bits, key);
    return bits[0];
}

// The midpoint of one of 2^52 equal parts of (0, 1), so never 0 or 1.
template <class Word>
GPUVOL_FN auto uniform(Word high, Word low) {
    const Word bits = high << 32 | (low & 0xffffffffull);
    return as_real(bits >> 12 | 0x3FF0000000000000ull) - (1.0 - 0x1p-53);
}

template <class Real>
struct Pair {
    Real first, second;
};

// Puts u into stratum (`stratum` mod 2^bits) of 2^bits equal strata of [0, 1].
template <class Real, class Word>
GPUVOL_FN Real in_stratum(Real u, Word stratum, i64 bits) {
    const Real whole = as_real((stratum & ((1ull << bits) - 1)) | 0x4330000000000000ull) - 0x1p52;
    return (whole + u) * as_real(u64(1023 - bits) << 52);
}

// Deals the low bits of a trial's number out to its first uniform numbers, as their strata.
struct Strata {
    int numbers = 0, each = 0, extra = 0;

    static GPUVOL_FN Strata over(i64 axes, i64 bits) {
        if (!bits) return {};
        return {int(lesser(axes, bits)), int(bits) / int(axes), int(bits) % int(axes)};
    }

    template <class Real, class Word>
    GPUVOL_FN Real place(Real u, Word trial, int k) const {
        if (k >= numbers) return u;
        return in_stratum(u, trial >> (k * each + lesser(k, extra)), each + (k < extra));
    }
};

// The uniform numbers of one stream, two to a block.
template <class Word>
struct Uniforms {
    using Real = decltype(uniform(Word{}, Word{}));

    u64 key;
    Word trial;
    u64 stream;
    u64 block = 0;
    Strata strata{};

    GPUVOL_FN Pair<Real> next() {
        return from_bits(random_block(key, trial, stream, splat<Word>(block)));
    }

    // The same as calling `next` twice.
    GPUVOL_FN Pair<Pair<Real>> next_two() {
        Quad<Word> bits[] = {counter(trial, stream, splat<Word>(block)),
                             counter(trial, stream, splat<Word>(block + 1))};
        philox(bits, key);
        const Pair<Real> first = from_bits(bits[0]);
        return {first, from_bits(bits[1])};
    }

    // Calls use(k, u) for the next `count` numbers, from whole blocks.
    template <class Use>
    GPUVOL_FN void each(i64 count, Use use) {
        i64 k = 0;
        GPUVOL_ROLLED
        for (; LANES > 1 && k + 2 < count; k += 4) {  // a GPU has other threads to fill the time
            const auto [u, v] = next_two();
            use(k, u.first), use(k + 1, u.second), use(k + 2, v.first);
            if (k + 3 < count) use(k + 3, v.second);
        }
        GPUVOL_ROLLED
        for (; k < count; k += 2) {
            const Pair<Real> u = next();
            use(k, u.first);
            if (k + 1 < count) use(k + 1, u.second);
        }
    }

    GPUVOL_FN void fill(Column y, i64 count) {
        each(count, [&](i64 k, Real u) GPUVOL_INLINE { y.set(k, u); });
    }

private:
    GPUVOL_FN Pair<Real> from_bits(Quad<Word> bits) {
        const Pair<Real> u{uniform(bits.a, bits.b), uniform(bits.c, bits.d)};
        const u64 k = 2 * block++;
        if (k >= u64(strata.numbers)) return u;
        return {strata.place(u.first, trial, int(k)), strata.place(u.second, trial, int(k) + 1)};
    }
};

}  // namespace gpuvol
