// Volumes beyond the range of a double, with all its digits.
#pragma once

#include <algorithm>
#include <cmath>

#include "../common/base.h"

namespace gpuvol {

// value * 2^exponent. Ordinary numbers keep the exponent 0, and cost little more than a double.
struct Wide {
    double value = 0;
    i64 exponent = 0;

    Wide() = default;
    Wide(double value, i64 exponent = 0) : value(value), exponent(exponent) {}

    Wide normal() const {
        int more;
        const double mantissa = std::frexp(value, &more);
        return {mantissa, exponent + more};
    }

    double in_units_of(i64 unit) const {
        if (unit == exponent) return value;
        return std::ldexp(value, int(std::clamp<i64>(exponent - unit, -4000, 4000)));
    }

    friend Wide operator+(Wide a, Wide b) {
        if (a.exponent == b.exponent) return {a.value + b.value, a.exponent};
        if (a.value == 0 || b.value == 0) return a.value == 0 ? b : a;
        const i64 unit = greater(a.normal().exponent, b.normal().exponent);
        return {a.in_units_of(unit) + b.in_units_of(unit), unit};
    }
    friend Wide operator*(Wide a, double factor) { return {a.value * factor, a.exponent}; }
    friend Wide operator-(Wide a, Wide b) { return a + b * -1; }
    friend bool operator<(Wide a, Wide b) { return (a - b).value < 0; }
    Wide& operator+=(Wide other) { return *this = *this + other; }
};

// The exponent of a power of two near `width`, whose inverse is a double too.
inline int unit_of(double width) { return int(greater<i64>(Wide(width).normal().exponent, -1000)); }

}  // namespace gpuvol
