// The instructions that a GPU only approximates. Each errs by as much as the PTX manual allows
// ("Floating Point Instructions"), up or down as a hash of its input says.
#pragma once

#include <math.h>

#include "warp.h"

// The distance between neighbouring float32 numbers there.
inline f64 ulp(f64 value) { return ldexp(1.0, ilogb(fmax(fabs(value), 0x1p-126)) - 23); }

// A float32 that lies as far from `exact` as is allowed. At zeros and infinities the manual fixes
// the results.
inline f32 astray(f32 input, f64 exact, f64 allowed) {
    const f32 rounded = f32(exact);
    if (input == 0 || !isfinite(input) || !isfinite(rounded)) return rounded;
    const bool upwards = bit_cast<u32>(input) * 0x9e3779b9u >> 31;
    const f32 furthest = f32(upwards ? exact + allowed : exact - allowed);
    return fabs(furthest - exact) <= allowed ? furthest : nextafterf(furthest, rounded);
}

// A result that is zero, or has underflowed, gets no error of a relative kind.
inline f32 off_by_ulps(f32 input, f64 exact, int ulps) {
    return astray(input, exact, f32(exact) == 0 ? 0 : ulps * ulp(exact));
}

inline f32 off_by_share(f32 input, f64 exact, f64 share) {
    return astray(input, exact, share * fabs(exact));
}

inline f64 error_on_circle(f32 angle) { return exp2(fabs(angle) <= 2 * M_PI ? -20.5 : -14.7); }

// In float64 only the upper words of input and result count.
inline f64 upper_word(f64 value) { return bit_cast<f64>(bit_cast<u64>(value) >> 32 << 32); }

inline void define_approximations(Define define) {
    const auto add = [&](const char* name, auto f) { define(name, "f32", lanewise(f)); };
    add("rcp.approx", [](f32 a) { return off_by_ulps(a, 1 / f64(a), 1); });
    add("div.approx", [](f32 a, f32 b) { return off_by_ulps(a, f64(a) / b, 2); });
    add("div.full", [](f32 a, f32 b) { return off_by_ulps(a, f64(a) / b, 2); });
    add("sqrt.approx", [](f32 a) { return off_by_share(a, sqrt(f64(a)), 0x1p-23); });
    add("rsqrt.approx", [](f32 a) { return off_by_share(a, 1 / sqrt(f64(a)), exp2(-22.9)); });
    add("sin.approx", [](f32 a) { return astray(a, sin(f64(a)), error_on_circle(a)); });
    add("cos.approx", [](f32 a) { return astray(a, cos(f64(a)), error_on_circle(a)); });
    // The manual counts this one from the correctly rounded result.
    add("ex2.approx", [](f32 a) { return off_by_ulps(a, f32(exp2(f64(a))), 2); });
    // Absolute between 1/2 and 2, and relative elsewhere.
    add("lg2.approx", [](f32 a) {
        const f64 exact = log2(f64(a));
        return astray(a, exact, 0x1p-22 * fmax(fabs(exact), 1));
    });
    define("rcp.approx", "f64", lanewise([](f64 a) { return upper_word(1 / upper_word(a)); }));
    define("rsqrt.approx", "f64",
           lanewise([](f64 a) { return upper_word(1 / sqrt(upper_word(a))); }));
}
