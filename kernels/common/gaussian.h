// Normal numbers by Box and Muller, and the functions that samplers need. These are plain
// arithmetic, so that they run in vector lanes and give the same bits under every compiler.
#pragma once

#include "philox.h"

namespace gpuvol {

// c0 + c1 x + c2 x^2 + ...
template <class Real>
GPUVOL_FN Real series(Real, double c0) {
    return splat<Real>(c0);
}

template <class Real>
GPUVOL_FN Real series(Real x, double c0, double c1) {
    return c0 + x * c1;
}

template <class Real, class... Rest>
GPUVOL_FN Real series(Real x, double c0, double c1, double c2, Rest... rest) {
    return (c0 + x * c1) + (x * x) * series(x, c2, rest...);  // half as long a chain as Horner's
}

// For positive normal numbers.
template <class Real>
GPUVOL_FN Real logarithm(Real x) {
    constexpr u64 ROOT_HALF = 0x3FE6A09E667F3BCDull, ONE = 0x3FF0000000000000ull;
    // Split x into 2^exponent times a mantissa between 1/sqrt(2) and sqrt(2).
    const auto shifted = as_word(x) + (ONE - ROOT_HALF);
    const Real exponent = as_real(shifted >> 52 | 0x4330000000000000ull) - (0x1p52 + 1023);
    const Real mantissa = as_real((shifted & 0x000FFFFFFFFFFFFFull) + ROOT_HALF);
    const Real s = (mantissa - 1.0) / (mantissa + 1.0);
    return exponent * 0.6931471805599453 + s * series(s * s, 2.0, 2.0 / 3, 2.0 / 5, 2.0 / 7,
                                                      2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15,
                                                      2.0 / 17, 2.0 / 19);
}

// For x in [-700, 700].
template <class Real>
GPUVOL_FN Real exponential(Real x) {
    const Real rounded = x * 1.4426950408889634 + (0x1p52 + 1023);  // the exponent, in its low bits
    const Real rest = x - (rounded - (0x1p52 + 1023)) * 0.6931471805599453;
    return as_real(as_word(rounded) << 52) *
           series(rest, 1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040,
                  1.0 / 40320, 1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600);
}

// For positive normal numbers. Refines a guess at x^(-1/3), which takes no division.
template <class Real>
GPUVOL_FN Real cube_root(Real x) {
    // A third of the bits is nearly a third of the logarithm: within 3.5% with this offset.
    Real r = as_real(0x553EF10000000000ull - wide_product(as_word(x) >> 32, 0x55555555u));
    Real miss = 1.0 - (x * r) * (r * r);
    r += (r * miss) * series(miss, 1.0 / 3, 2.0 / 9, 14.0 / 81, 35.0 / 243);
    miss = 1.0 - (x * r) * (r * r);
    r += (r * miss) * series(miss, 1.0 / 3, 2.0 / 9, 14.0 / 81);
    return x * r * r;
}

// The cosine and sine of 2 pi `turns`, for turns in [0, 1].
template <class Real>
GPUVOL_FN Pair<Real> on_circle(Real turns) {
    const Real rounded = 4.0 * turns + 0x1p52;  // leaves the nearest quarter in the low bits
    const auto quarter = as_word(rounded);
    const Real angle = (4.0 * turns - (rounded - 0x1p52)) * 1.5707963267948966;
    const Real z = angle * angle;
    const auto sine =
        as_word(angle * series(z, 1.0, -1.0 / 6, 1.0 / 120, -1.0 / 5040, 1.0 / 362880,
                               -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368000));
    const auto cosine =
        as_word(series(z, 1.0, -1.0 / 2, 1.0 / 24, -1.0 / 720, 1.0 / 40320, -1.0 / 3628800,
                       1.0 / 479001600, -1.0 / 87178291200, 1.0 / 20922789888000));
    const auto swap = (sine ^ cosine) & (0ull - (quarter & 1ull));
    return {as_real(cosine ^ swap ^ ((quarter + 1ull) & 2ull) << 62),
            as_real(sine ^ swap ^ (quarter & 2ull) << 62)};
}

template <class Real>
GPUVOL_FN Pair<Real> gaussians(Pair<Real> uniforms) {
    const Real radius = square_root(-2.0 * logarithm(uniforms.first));
    const Pair<Real> direction = on_circle(uniforms.second);
    return {radius * direction.first, radius * direction.second};
}

}  // namespace gpuvol
