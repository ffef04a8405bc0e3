// The point that Ball::sample draws from the same bits, in float32 and so to within ROUGH_ERROR.
// Comments bound errors in units of u = 2^-24, from those that CUDA's manual gives its functions.
#pragma once

#include "../common/scene.h"

namespace gpuvol {

// A uniform number and 1 minus it, each to a relative 2u.
struct RoughUniform {
    float value, rest;

    GPUVOL_FN RoughUniform(u64 high, u64 low)
        : value(of(u32(high), u32(low))), rest(of(~u32(high), ~u32(low))) {}

    // To a relative 8u. Near 1, what rounding takes from the number is added to its logarithm.
    GPUVOL_FN float minus_log() const {
        const float x = value < 0.5f ? value : 1 - rest;
        return (value < 0.5f ? 0 : rest - (1 - x)) - logf(x);
    }

private:
    static GPUVOL_FN float of(u32 high, u32 low) {
        return fmaf(float((low & ~0xfffu) | 0x800u), 0x1p-64f, float(high) * 0x1p-32f);
    }
};

// To 3.6u: 1.6u from the angle, and 2u from the functions.
GPUVOL_FN Pair<float> roughly_on_circle(u64 turns) {
    Pair<float> around;
    sincospif(float(i32(turns)) * 0x1p-31f, &around.second, &around.first);
    return around;
}

// Writes a direction to y[0], y[STRIDE] and so on, and returns the factor that makes it the point,
// or 0 if that would be too rough. block(n) gives the stream's n-th block.
template <int DIM, int STRIDE, class Block>
GPUVOL_FN float rough_ball(Block block, float* y) {
    const Quad<u64> opening = block(0);
    const float radius =
        expf(RoughUniform(opening.a, opening.b).minus_log() * (-1.0f / DIM));  // 6u
    if constexpr (DIM <= 3) {
        const RoughUniform height(opening.c, opening.d);
        const float ring = DIM == 2 ? 1 : 2 * sqrtf(height.value * height.rest);
        const Pair<float> around = roughly_on_circle(DIM == 2 ? opening.c : block(1).a);
        y[0] = ring * around.first, y[STRIDE] = ring * around.second;
        if (DIM == 3) y[2 * STRIDE] = height.value - height.rest;
        return radius;
    } else {
        // A pair of normal numbers is good to 9.6u of its length, and the squares' root to DIM u
        // / 2.
        float squares = 0, last = 0;
        GPUVOL_ROLLED
        for (int k = 0; k < DIM; k += 2, y += 2 * STRIDE) {
            const Quad<u64> bits = block(1 + k / 2);
            const Pair<float> around = roughly_on_circle(bits.c);
            last = sqrtf(2 * RoughUniform(bits.a, bits.b).minus_log());
            const float first = last * around.first, second = last * around.second;
            y[0] = first, squares = fmaf(first, first, squares);
            if (DIM % 2 == 0 || k + 1 < DIM)
                y[STRIDE] = second, squares = fmaf(second, second, squares);
        }
        // Half a pair has the whole pair's error of the angle, which this holds to 6.4u of the
        // rest.
        return DIM % 2 && last * last > 16 * squares ? 0
                                                     : radius / sqrtf(squares);  // 3u, once used
    }
}

}  // namespace gpuvol
