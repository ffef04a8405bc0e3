// The filters of the commonest curved and rotated bodies, for a tile and mostly a fixed dimension.
// They read the same fields as their families' own, which spend most of their time on loops.
#pragma once

#include <array>
#include <utility>

#include "../families/families.h"

namespace gpuvol {

constexpr int MOST_UNROLLED = 16, MOST_IN_FACTOR = 8;

// Takes a tile's fields, and the point's coordinates in the order of the unit coordinates.
using TileFilter = Verdict (*)(Fields<Floats, TILE>, const float*);

template <int MOST>
GPUVOL_FN Floats unrolled_row(Fields<Floats, TILE> fields, int field, int terms, const float* x) {
    Floats y = fields[field];
    GPUVOL_UNROLLED
    for (int k = 0; k < MOST; ++k)
        if (k < terms) y = mul_add(fields[field + 1 + k], splat<Floats>(x[k]), y);
    return y;
}

template <int DIM>
Verdict filter_ellipsoids(Fields<Floats, TILE> fields, const float* x) {
    Floats squares{};
    GPUVOL_UNROLLED
    for (int r = 0; r < DIM; ++r) {
        const Floats y = unrolled_row<DIM>(fields, 2 + r * (r + 3) / 2, r + 1, x);
        squares = mul_add(y, y, squares);
        if (r % 4 == 3 && r + 2 < DIM && !below(squares, fields[0])) return {0, 0};
    }
    return {below(squares, fields[0]), below(squares, fields[1])};
}

// For any dimension. Four rows go together, so that their sums do not wait for each other.
inline Verdict filter_wide_ellipsoids(Fields<Floats, TILE> fields, const float* x, i64 dim) {
    Floats squares{};
    i64 r = 0;
    for (; r + 4 <= dim; r += 4) {
        const i64 first = 2 + r * (r + 3) / 2;
        const i64 starts[] = {first, first + r + 2, first + 2 * r + 5, first + 3 * r + 9};
        Floats y[4];
        const auto add = [&](i64 k, int from_row) GPUVOL_INLINE {
            GPUVOL_UNROLLED
            for (int row = 0; row < 4; ++row)
                if (row >= from_row)
                    y[row] = mul_add(fields[starts[row] + 1 + k], splat<Floats>(x[k]), y[row]);
        };
        GPUVOL_UNROLLED
        for (int row = 0; row < 4; ++row) y[row] = fields[starts[row]];
        for (i64 k = 0; k < r; k += 4) add(k, 0), add(k + 1, 0), add(k + 2, 0), add(k + 3, 0);
        add(r, 0), add(r + 1, 1), add(r + 2, 2), add(r + 3, 3);
        squares += mul_add(y[0], y[0], y[1] * y[1]) + mul_add(y[2], y[2], y[3] * y[3]);
        if (!below(squares, fields[0])) return {0, 0};
    }
    for (; r < dim; ++r) {
        const Floats y = apply_row(fields, 2 + r * (r + 3) / 2, r + 1, NormalisedPoint{x});
        squares = mul_add(y, y, squares);
    }
    return {below(squares, fields[0]), below(squares, fields[1])};
}

// The range of some coordinates, which gives their excess over the unit cube.
struct Span {
    Floats least = splat<Floats>(1.0f), most{};

    GPUVOL_FN void add(Floats y) { least = lesser(least, y), most = greater(most, y); }
    GPUVOL_FN Floats excess() const { return greater(-least, most - 1.0f); }
};

template <int DIM>
Verdict filter_parallelotopes(Fields<Floats, TILE> fields, const float* x) {
    Span span;
    GPUVOL_UNROLLED
    for (int r = 0; r < DIM; ++r) {
        span.add(unrolled_row<DIM>(fields, 1 + r * (DIM + 1), DIM, x));
        if (r % 2 && r >= 5 && r + 1 < DIM && !below(span.excess(), fields[0])) return {0, 0};
    }
    return {below(span.excess(), fields[0]), below(span.excess(), -fields[0])};
}

// Along the axes: a ball times a cube, or the reverse, in HEAD and TAIL dimensions.
template <int HEAD, int TAIL, bool BALL_FIRST>
Verdict filter_cylinders(Fields<Floats, TILE> fields, const float* x) {
    Span span;
    Floats squares{};
    GPUVOL_UNROLLED
    for (int r = 0; r < HEAD + TAIL; ++r) {
        const Floats y = unrolled_row<1>(fields, 1 + 2 * r, 1, x + r);
        if ((r < HEAD) == BALL_FIRST)
            squares = mul_add(y, y, squares);
        else
            span.add(y);
    }
    const Floats excess = greater(span.excess(), (squares - 1.0f) * 0.5f);
    return {below(excess, fields[0]), below(excess, -fields[0])};
}

// Tables by dimension, or by the dimensions of two factors, each less one.
template <int... I>
constexpr std::array<TileFilter, sizeof...(I)> ellipsoid_filters(std::integer_sequence<int, I...>) {
    return {filter_ellipsoids<I + 1>...};
}

template <int... I>
constexpr std::array<TileFilter, sizeof...(I)> parallelotope_filters(
    std::integer_sequence<int, I...>) {
    return {filter_parallelotopes<I + 1>...};
}

template <bool BALL_FIRST, int... I>
constexpr std::array<TileFilter, sizeof...(I)> cylinder_filters(std::integer_sequence<int, I...>) {
    return {filter_cylinders<I / MOST_IN_FACTOR + 1, I % MOST_IN_FACTOR + 1, BALL_FIRST>...};
}

// Null if there is none for these bodies.
GPUVOL_FN TileFilter unrolled_filter(const Bodies& set) {
    using Dims = std::make_integer_sequence<int, MOST_UNROLLED>;
    using Pairs = std::make_integer_sequence<int, MOST_IN_FACTOR * MOST_IN_FACTOR>;
    static constexpr auto ELLIPSOID = ellipsoid_filters(Dims{});
    static constexpr auto PARALLELOTOPE = parallelotope_filters(Dims{});
    static constexpr auto BALL_BY_CUBE = cylinder_filters<true>(Pairs{});
    static constexpr auto CUBE_BY_BALL = cylinder_filters<false>(Pairs{});

    if (set.dim > MOST_UNROLLED) return nullptr;
    if (set.family == ELLIPSOIDS) return ELLIPSOID[set.dim - 1];
    if (set.family != COMPOSITES) return nullptr;
    const i64 *head = set.factors, *tail = set.factors + 3;
    if (!set.axes)
        return set.n_factors == 1 && head[0] == CUBE ? PARALLELOTOPE[set.dim - 1] : nullptr;
    if (set.n_factors != 2 || greater(head[1], tail[1]) > MOST_IN_FACTOR) return nullptr;
    const i64 pair = (head[1] - 1) * MOST_IN_FACTOR + tail[1] - 1;
    if (head[0] == BALL && tail[0] == CUBE) return BALL_BY_CUBE[pair];
    return head[0] == CUBE && tail[0] == BALL ? CUBE_BY_BALL[pair] : nullptr;
}

}  // namespace gpuvol
