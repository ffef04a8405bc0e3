// PTX's instructions on floats, and its conversions. They round as the processor is set to.
#pragma once

#include <math.h>

#include <limits>

#include "warp.h"

template <class T>
void define_floats(Define define, const char* type) {
    const auto add = [&](const char* name, auto f) { define(name, type, lanewise(f)); };
    add("add", [](T a, T b) { return a + b; });
    add("sub", [](T a, T b) { return a - b; });
    add("mul", [](T a, T b) { return a * b; });
    add("div", [](T a, T b) { return a / b; });
    add("fma", [](T a, T b, T c) { return fma(a, b, c); });
    add("neg", [](T a) { return -a; });
    add("abs", [](T a) { return fabs(a); });
    add("min", [](T a, T b) { return (a < b) | (b != b) ? a : b; });
    add("max", [](T a, T b) { return (a > b) | (b != b) ? a : b; });
    add("copysign", [](T sign, T size) { return copysign(size, sign); });
    add("rcp", [](T a) { return 1 / a; });
    add("sqrt", [](T a) { return sqrt(a); });
    add("rsqrt", [](T a) { return 1 / sqrt(a); });
    add("flush", [](T a) { return a; });
    add("round", [](T a) { return nearbyint(a); });
    add("saturate", [](T a) { return a > 1 ? 1 : a > 0 ? a : 0; });
    add("testp.finite", [](T a) { return a - a == 0; });
    add("testp.infinite", [](T a) { return fabs(a) == T(INFINITY); });
    add("setp.eq", [](T a, T b) { return a == b; });
    add("setp.ne", [](T a, T b) { return (a < b) | (a > b); });
    add("setp.lt", [](T a, T b) { return a < b; });
    add("setp.le", [](T a, T b) { return a <= b; });
    add("setp.gt", [](T a, T b) { return a > b; });
    add("setp.ge", [](T a, T b) { return a >= b; });
    add("setp.equ", [](T a, T b) { return !((a < b) | (a > b)); });
    add("setp.neu", [](T a, T b) { return a != b; });
    add("setp.ltu", [](T a, T b) { return !(a >= b); });
    add("setp.leu", [](T a, T b) { return !(a > b); });
    add("setp.gtu", [](T a, T b) { return !(a <= b); });
    add("setp.geu", [](T a, T b) { return !(a < b); });
    add("setp.num", [](T a, T b) { return (a == a) & (b == b); });
    add("setp.nan", [](T a, T b) { return (a != a) | (b != b); });
    if constexpr (sizeof(T) == 4) {
        add("cvt.f64", [](T a) { return f64(a); });
    } else {
        add("cvt.f32", [](T a) { return f32(a); });
    }
}

template <class Integer, class Float>
Integer saturated(Float value) {
    using Limits = std::numeric_limits<Integer>;
    value = nearbyint(value);
    if (value >= Float(Limits::max())) return Limits::max();
    return value != value ? 0 : value <= Float(Limits::min()) ? Limits::min() : Integer(value);
}

// `to` is the name of the conversion to T.
template <class T>
void define_conversions(Define define, const char* type, const char* to) {
    define("extend", type, lanewise([](T a) { return u64(a); }));
    if constexpr (sizeof(T) > 1) {
        define("cvt.f32", type, lanewise([](T a) { return f32(a); }));
        define("cvt.f64", type, lanewise([](T a) { return f64(a); }));
        define(to, "f32", lanewise([](f32 a) { return saturated<T>(a); }));
        define(to, "f64", lanewise([](f64 a) { return saturated<T>(a); }));
    }
}
