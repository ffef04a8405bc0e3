// Shared code is written for `Reals`, `Words` and `Floats`: one number in a CUDA thread, and a
// native vector of them on the CPU. This file has the scalar operations, and cpu/vectors.h the
// rest.
#pragma once

#include "base.h"

namespace gpuvol {

// The full product of a's low 32 bits and b.
GPUVOL_FN u64 wide_product(u64 a, u32 b) { return u64(u32(a)) * b; }
GPUVOL_FN double as_real(u64 bits) { return bit_cast<double>(bits); }
GPUVOL_FN u64 as_word(double value) { return bit_cast<u64>(value); }
GPUVOL_FN bool any(bool mask) { return mask; }

// One bit a lane, set where a < b.
GPUVOL_FN u32 below(float a, float b) { return a < b; }

// `mul_add` may or may not be fused, so it is for filters and never for a decision.
#ifdef __CUDACC__
GPUVOL_FN double square_root(double x) { return sqrt(x); }
GPUVOL_FN float mul_add(float a, float b, float c) { return fmaf(a, b, c); }
// One instruction each, where a comparison and a choice are two. Filters meet no NaN.
GPUVOL_FN float lesser(float a, float b) { return fminf(a, b); }
GPUVOL_FN float greater(float a, float b) { return fmaxf(a, b); }

constexpr int LANES = 1;
using Reals = double;
using Words = u64;
using Floats = float;
using Mask = bool;
#else
GPUVOL_FN double square_root(double x) { return __builtin_sqrt(x); }
GPUVOL_FN float mul_add(float a, float b, float c) { return a * b + c; }
#endif

}  // namespace gpuvol

#ifndef __CUDACC__
#include "../cpu/vectors.h"
#endif

namespace gpuvol {

template <class Vector, class Scalar>
GPUVOL_FN Vector splat(Scalar value) {
    return value - Vector{};  // x - 0 is x for every x, so the compiler drops it; x + 0 is not
}

template <class Vector, class Scalar>
GPUVOL_FN Vector load(const Scalar* from) {
#ifdef __CUDACC__
    return *from;
#else
    Vector vector;
    __builtin_memcpy(&vector, from, sizeof vector);
    return vector;
#endif
}

template <class Vector, class Scalar>
GPUVOL_FN void store(Scalar* to, Vector vector) {
#ifdef __CUDACC__
    *to = vector;
#else
    __builtin_memcpy(to, &vector, sizeof vector);
#endif
}

// One row of a table for each lane.
struct Rows {
    const double* row[LANES];
    bool same = false;  // in all lanes, as is usual for neighbouring strata

    GPUVOL_FN Reals operator[](i64 k) const {
#ifdef __CUDACC__
        return row[0][k];
#else
        return same ? splat<Reals>(row[0][k]) : gather(row, k);
#endif
    }
};

// A point for each lane, stored a coordinate at a time.
struct Column {
    double* start;
    i64 stride;

    GPUVOL_FN Reals operator[](i64 k) const { return load<Reals>(start + k * stride); }
    GPUVOL_FN void set(i64 k, Reals value) const { store(start + k * stride, value); }
    GPUVOL_FN Column from(i64 k) const { return {start + k * stride, stride}; }

    GPUVOL_FN void set_where(Mask mask, i64 k, Reals value) const {
#ifdef __CUDACC__
        if (mask) set(k, value);
#else
        set(k, mask ? value : (*this)[k]);
#endif
    }
};

}  // namespace gpuvol
