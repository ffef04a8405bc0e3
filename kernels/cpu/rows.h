// A box as a row of numbers that only ever fall when it is clipped: its upper corner, and then its
// lower corner with the sign changed. Corners are compared and copied, and never rounded.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "../common/lanes.h"
#include "dissect.h"
#include "wide.h"

namespace gpuvol {

// A corner is padded to whole quads of axes, with the interval [0, 1].
constexpr int QUAD = 4, WIDTH = LANES < QUAD ? LANES : QUAD, VECTORS_PER_QUAD = QUAD / WIDTH;
typedef double Axes __attribute__((vector_size(8 * WIDTH)));
typedef u64 AxesBits __attribute__((vector_size(8 * WIDTH)));
using AxesMask = decltype(Axes{} < Axes{});

#if defined(__AVX2__)
GPUVOL_FN bool on_all(AxesMask mask) { return _mm256_movemask_pd(Axes(mask)) == 15; }
#else
GPUVOL_FN bool on_all(AxesMask mask) { return mask[0] & mask[1]; }
#endif

GPUVOL_FN double number_at(const Axes* row, i64 k) {
    return load<double>(reinterpret_cast<const char*>(row) + k * sizeof(double));
}

// Every build and the mirror multiply in this order, so that all break ties alike.
GPUVOL_FN double product_of(const Axes (&quad)[VECTORS_PER_QUAD]) {
#if defined(__AVX2__)
    const __m128d halves = _mm256_castpd256_pd128(quad[0]) * _mm256_extractf128_pd(quad[0], 1);
#else
    const Axes halves = quad[0] * quad[1];
#endif
    return halves[0] * halves[1];
}

// How the boxes and windows of one launch are written as rows.
class Layout {
public:
    // A front is mirrored so that its boxes share their lower corner, which its rows leave out.
    Layout(const BoxTable& boxes, int quads, bool as_front)
        : boxes(boxes), half(quads * VECTORS_PER_QUAD), stride(as_front ? half : 2 * half) {
        for (i64 k = 0; as_front && k < boxes.dim; ++k)
            for (i64 box = 1; box < boxes.count && !mirrored[k]; ++box)
                mirrored[k] = boxes.lower[box * boxes.dim + k] != boxes.lower[k];
        for (i64 box = 0; box < boxes.count; ++box)
            write(boxes.lower + box * boxes.dim, boxes.upper + box * boxes.upper_stride,
                  &rows[box * stride], !as_front);
    }

    void write(const double* lower, const double* upper, Axes* row, bool both = true) const {
        for (i64 k = 0; k < half * WIDTH; ++k) {
            const bool padding = k >= boxes.dim;
            row[k / WIDTH][k % WIDTH] = padding ? 1 : mirrored[k] ? -lower[k] : upper[k];
            if (both)
                row[half + k / WIDTH][k % WIDTH] = padding ? 0 : mirrored[k] ? upper[k] : -lower[k];
        }
    }

    void read(const Axes* row, double* lower, double* upper) const {
        for (i64 k = 0; k < boxes.dim; ++k) {
            const double top = number_at(row, k), bottom = number_at(row + half, k);
            lower[k] = -(mirrored[k] ? top : bottom), upper[k] = mirrored[k] ? bottom : top;
        }
    }

    const BoxTable& boxes;
    const int half, stride;  // the vectors of a corner, and of a row
    const std::unique_ptr<Axes[]> rows{new Axes[boxes.count * stride]};

private:
    std::vector<u8> mirrored = std::vector<u8>(boxes.dim);
};

// A front of up to 4 * QUADS axes. Volumes are doubles, in a unit that fits the window.
template <int QUADS>
class FrontRows {
public:
    using Volume = double;
    template <class T>
    using PerVector = std::array<T, 2 * QUADS * VECTORS_PER_QUAD>;
    static constexpr bool IS_FRONT = true;
    static constexpr int half = QUADS * VECTORS_PER_QUAD, stride = half;

    explicit FrontRows(const Layout&) {}

    template <class T>
    static GPUVOL_FN PerVector<T> per_vector() {
        PerVector<T> undefined;
        return undefined;
    }

    void choose_unit(const Axes* window) {
        unit = 0;
        for (int k = 0; k < half * WIDTH; ++k) {
            const int own = unit_of(number_at(window, k) + number_at(window + half, k));
            scale[k / WIDTH][k % WIDTH] = std::ldexp(1.0, -own), unit += own;
        }
    }

    Wide absolute(double volume) const { return {volume, unit}; }
    double relative(Wide volume) const { return volume.in_units_of(unit); }
    static double at_least_a_term(double volume) { return greater(volume, LEAST_TERM); }

    // The vector of `row`'s widths, within `cell`.
    GPUVOL_FN Axes widths(const Axes* row, const Axes* cell, int v) const {
        return row[v] + cell[half + v];
    }

    GPUVOL_FN double volume(const Axes* row, const Axes* cell) const {
        Axes quad[VECTORS_PER_QUAD];
        GPUVOL_UNROLLED
        for (int v = 0; v < half; ++v) {
            const Axes scaled = widths(row, cell, v) * scale[v];
            quad[v % VECTORS_PER_QUAD] =
                v < VECTORS_PER_QUAD ? scaled : quad[v % VECTORS_PER_QUAD] * scaled;
        }
        return product_of(quad);
    }

    // Boxes of a front all meet, so inclusion and exclusion needs only their scaled widths.
    GPUVOL_FN Axes term(const Axes* row, const Axes* cell, int v) const {
        return widths(row, cell, v) * scale[v];
    }

    static GPUVOL_FN double term_volume(const Axes* term) {
        Axes quad[VECTORS_PER_QUAD];
        GPUVOL_UNROLLED
        for (int v = 0; v < half; ++v)
            quad[v % VECTORS_PER_QUAD] =
                v < VECTORS_PER_QUAD ? term[v] : quad[v % VECTORS_PER_QUAD] * term[v];
        return product_of(quad);
    }

private:
    Axes scale[half];
    i64 unit = 0;
};

// Any boxes, in any dimension and of any size.
class GeneralRows {
public:
    using Volume = Wide;
    template <class T>
    using PerVector = std::vector<T>;
    static constexpr bool IS_FRONT = false;
    const int half, stride;

    explicit GeneralRows(const Layout& layout) : half(layout.half), stride(layout.stride) {}

    template <class T>
    PerVector<T> per_vector() const {
        return PerVector<T>(stride);
    }

    void choose_unit(const Axes*) {}
    static Wide absolute(Wide volume) { return volume; }
    static Wide relative(Wide volume) { return volume; }
    static Wide at_least_a_term(Wide volume) { return volume; }

    GPUVOL_FN Axes widths(const Axes* row, const Axes*, int v) const {
        return row[v] + row[half + v];
    }

    Wide volume(const Axes* row, const Axes* = nullptr) const {
        Axes quad[VECTORS_PER_QUAD];
        for (Axes& lanes : quad) lanes = Axes{} + 1;
        AxesMask solid = ~AxesMask{}, ordinary = solid;
        for (int v = 0; v < half; ++v) {
            const Axes own = widths(row, row, v), so_far = quad[v % VECTORS_PER_QUAD] *= own;
            solid &= own > 0, ordinary &= (so_far > 1e-70) & (so_far < 1e70);
        }
        return !on_all(solid) ? Wide() : on_all(ordinary) ? product_of(quad) : wide_volume(row);
    }

    GPUVOL_FN Axes term(const Axes* row, const Axes*, int v) const { return row[v]; }
    Wide term_volume(const Axes* term) const { return volume(term); }

private:
    Wide wide_volume(const Axes* row) const {
        double lanes[QUAD] = {1, 1, 1, 1};
        i64 exponent = 0;
        for (int k = 0; k < half * WIDTH; ++k) {
            const Wide own = Wide(number_at(row, k) + number_at(row + half, k)).normal();
            double& lane = lanes[k % QUAD];
            lane *= own.value, exponent += own.exponent;
            if (lane < 0x1p-100) lane *= 0x1p100, exponent -= 100;
        }
        return Wide((lanes[0] * lanes[2]) * (lanes[1] * lanes[3]), exponent).normal();
    }
};

}  // namespace gpuvol
