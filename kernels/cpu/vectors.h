// Native vectors for the instruction set being compiled. Included by common/lanes.h.
#pragma once

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace gpuvol {

#if defined(__AVX512F__)
constexpr int LANES = 8;
#elif defined(__AVX2__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif

constexpr int TILE = 2 * LANES;    // bodies that one vector of floats tests at once
constexpr int BLOCK = 64 * LANES;  // bodies that one vector of bits stands for

typedef double Reals __attribute__((vector_size(8 * LANES)));
typedef u64 Words __attribute__((vector_size(8 * LANES)));
typedef float Floats __attribute__((vector_size(8 * LANES)));
typedef i32 Ints __attribute__((vector_size(8 * LANES)));
using Mask = decltype(Reals{} < Reals{});

GPUVOL_FN Reals as_real(Words bits) { return Reals(bits); }
GPUVOL_FN Words as_word(Reals value) { return Words(value); }

#if defined(__AVX512F__)

GPUVOL_FN Words wide_product(Words a, u32 b) {
    return Words(_mm512_maskz_mul_epu32(0xff, __m512i(a), _mm512_set1_epi64(b)));
}
GPUVOL_FN Reals square_root(Reals x) { return _mm512_maskz_sqrt_pd(0xff, x); }
GPUVOL_FN Floats mul_add(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
GPUVOL_FN u32 below(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
GPUVOL_FN u32 nonzero(Words a) { return _mm512_test_epi64_mask(__m512i(a), __m512i(a)); }
GPUVOL_FN Reals gather(const double* const* r, i64 k) {
    return Reals{r[0][k], r[1][k], r[2][k], r[3][k], r[4][k], r[5][k], r[6][k], r[7][k]};
}

#elif defined(__AVX2__)

GPUVOL_FN Words wide_product(Words a, u32 b) {
    return Words(_mm256_mul_epu32(__m256i(a), _mm256_set1_epi64x(b)));
}
GPUVOL_FN Reals square_root(Reals x) { return _mm256_sqrt_pd(x); }
GPUVOL_FN Floats mul_add(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
GPUVOL_FN u32 below(Floats a, Floats b) { return _mm256_movemask_ps(Floats(a < b)); }
GPUVOL_FN u32 nonzero(Words a) { return _mm256_movemask_pd(Reals(a == 0)) ^ 15; }
GPUVOL_FN Reals gather(const double* const* r, i64 k) {
    return Reals{r[0][k], r[1][k], r[2][k], r[3][k]};
}

#else

#if defined(__x86_64__)
GPUVOL_FN Words wide_product(Words a, u32 b) {
    return Words(_mm_mul_epu32(__m128i(a), _mm_set1_epi64x(b)));
}
GPUVOL_FN u32 below(Floats a, Floats b) { return _mm_movemask_ps(Floats(a < b)); }
#elif defined(__aarch64__)
GPUVOL_FN Words wide_product(Words a, u32 b) {
    return Words(vmull_n_u32(vmovn_u64(uint64x2_t(a)), b));
}
GPUVOL_FN u32 below(Floats a, Floats b) {
    return vaddvq_u32(uint32x4_t(a < b) & uint32x4_t{1, 2, 4, 8});
}
#else
GPUVOL_FN Words wide_product(Words a, u32 b) { return (a & 0xffffffffull) * u64(b); }
GPUVOL_FN u32 below(Floats a, Floats b) {
    return (a[0] < b[0]) | (a[1] < b[1]) << 1 | (a[2] < b[2]) << 2 | (a[3] < b[3]) << 3;
}
#endif
GPUVOL_FN Reals square_root(Reals x) { return Reals{square_root(x[0]), square_root(x[1])}; }
GPUVOL_FN Floats mul_add(Floats a, Floats b, Floats c) { return a * b + c; }
GPUVOL_FN u32 nonzero(Words a) { return (a[0] != 0) | (a[1] != 0) << 1; }
GPUVOL_FN Reals gather(const double* const* r, i64 k) { return Reals{r[0][k], r[1][k]}; }

#endif

// Against a constant, compilers make a comparison and a blend of `a < b ? a : b`.
#if defined(__AVX2__) && !defined(__AVX512F__)
GPUVOL_FN Reals lesser(Reals a, Reals b) { return _mm256_min_pd(a, b); }
GPUVOL_FN Reals greater(Reals a, Reals b) { return _mm256_max_pd(a, b); }
GPUVOL_FN Floats lesser(Floats a, Floats b) { return _mm256_min_ps(a, b); }
GPUVOL_FN Floats greater(Floats a, Floats b) { return _mm256_max_ps(a, b); }
#endif

GPUVOL_FN bool any(Mask mask) { return nonzero(Words(mask)) != 0; }

// Writes the nonzero words and their labels end to end, and perhaps more. Returns how many there
// are.
GPUVOL_FN int keep_nonzero(Words words, Words labels, u64* kept, u64* kept_labels) {
#if defined(__AVX512F__)
    const u32 mask = nonzero(words);
    _mm512_storeu_si512(kept, _mm512_maskz_compress_epi64(mask, __m512i(words)));
    _mm512_storeu_si512(kept_labels, _mm512_maskz_compress_epi64(mask, __m512i(labels)));
    return __builtin_popcount(mask);
#elif defined(__AVX2__)
    // For each mask, the halves of its lanes, first.
    static constexpr struct Orders {
        i32 halves[16][8] = {};

        constexpr Orders() {
            for (int mask = 0; mask < 16; ++mask)
                for (int half = 0, count = 0; half < 8; ++half)
                    if (mask >> half / 2 & 1) halves[mask][count++] = half;
        }
    } ORDERS;
    const u32 mask = nonzero(words);
    const __m256i order = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(ORDERS.halves[mask]));
    const auto keep = [&](Words lanes, u64* to) GPUVOL_INLINE {
        _mm256_storeu_si256(reinterpret_cast<__m256i*>(to),
                            _mm256_permutevar8x32_epi32(__m256i(lanes), order));
    };
    keep(words, kept), keep(labels, kept_labels);
    return __builtin_popcount(mask);
#else
    int count = 0;
    for (int lane = 0; lane < LANES; ++lane) {
        kept[count] = words[lane];
        kept_labels[count] = labels[lane];
        count += words[lane] != 0;
    }
    return count;
#endif
}

GPUVOL_FN void store_rounded(float* to, Reals values) {
    typedef float Half __attribute__((vector_size(4 * LANES)));
    const Half rounded = __builtin_convertvector(values, Half);
    __builtin_memcpy(to, &rounded, sizeof rounded);
}

GPUVOL_FN Words lane_numbers() {
    Words numbers{};
    for (int lane = 0; lane < LANES; ++lane) numbers[lane] = lane;
    return numbers;
}

}  // namespace gpuvol
