// The bodies as kernels see them. Python fills these structs by field name, and takes their layout
// and the enums' values from this text: declare one 8-byte field a line.
#pragma once

#include "philox.h"

namespace gpuvol {

enum Family : i64 { BOXES, ALIGNED_ELLIPSOIDS, ELLIPSOIDS, COMPOSITES, POLYTOPES };
enum Shape : i64 { CUBE, BALL, COBOX, POLYTOPE };

// Bodies of one family. Each is anchor + forward(unit shape).
struct Bodies {
    i64 family;
    i64 count;
    i64 dim;
    const double* anchor;  // (count, dim)
    const double* forward;
    const double* inverse;
    i64 map_stride;   // between bodies in `forward` and `inverse`; 0 where they share one map
    i64 axis_stride;  // between axes in a diagonal `forward`; 0 for balls
    // (dim, dim), or null: a large `inverse` that all share, which the filter then does not repeat.
    // It is in the bounding box and transposed, and the sizes of each row's entries add up to 1.
    const float* weights;
    // The rest is for composites.
    const double* scales;    // (count, dim): they stretch the unit shape before a full map
    const double* residual;  // (count, dim): what rounding took from the anchor
    const i64* axes;         // the axis of each unit coordinate, where the map is diagonal
    const i64* factors;      // (n_factors, 3): shape, dimension, first parameter
    i64 n_factors;
    const double* parameters;  // (count, n_parameters)
    i64 n_parameters;
    const double* table;  // the records of factors that are polytopes
    i64 walls;            // of each body, in their filter
};

// Per axis and bucket of coordinates, a bit set of the slots that may hold a point.
struct Index {
    const u32* bits;     // (blocks, n_axes, buckets, a block's words); null where there is no index
    const u32* summary;  // the same again with a bit for each block; null where there are few
    const i64* axes;
    i64 n_axes;
    i64 buckets;
    i64 blocks;
};

struct Part {
    Bodies bodies;
    i64 first;            // the number in the scene of its first body
    const float* filter;  // (tiles, fields, tile)
    i64 fields;
    const i32* order;  // the body in each slot of the filter; null for their own order
    Index index;
};

// Filters work in the bounding box: the bounding box of all parts, scaled to the unit cube.
struct BoundingBox {
    const double* origin;
    const double* extent;
    const double* scale;  // 1 / extent
    // Where a GPU may draw points roughly, the most that a body reaches from its centre along an
    // axis, as a share of the extent. Otherwise 0.
    double widest;
};

struct Scene {
    i64 dim;
    i64 in_parts;  // bodies in the parts. Those numbered after them are Python functions
    i64 count;
    const Part* parts;
    i64 n_parts;
    BoundingBox bounding_box;
};

constexpr int MAX_INDEXED_AXES = 32;

// Normalised coordinates are clamped to this far outside [0, 1], which bounds their rounding error.
constexpr double BOX_SLACK = 0.125;
// More than float32 rounding can move a normalised coordinate against a normalised bound.
constexpr float BOUND_MARGIN = 0x1p-22f;
// How far a rough point of the unit ball may lie from the true one; see cuda/rough_ball.h.
constexpr double ROUGH_ERROR = 40 * 0x1p-24;
constexpr int MOST_ROUGH_DIM = 20;

// How far drawing roughly may move a normalised coordinate.
GPUVOL_FN double blur(const BoundingBox& bounding_box) { return ROUGH_ERROR * bounding_box.widest; }

// A GPU's module may be compiled for one dimension, which its loops then see as a constant.
#if GPUVOL_DIM
constexpr int MOST_WITHOUT_WEIGHTS = 16;
GPUVOL_FN Bodies with_known_dim(Bodies bodies) {
    bodies.dim = GPUVOL_DIM;
    if (GPUVOL_DIM <= MOST_WITHOUT_WEIGHTS) bodies.weights = nullptr;
    return bodies;
}
#else
GPUVOL_FN const Bodies& with_known_dim(const Bodies& bodies) { return bodies; }
#endif

GPUVOL_FN const Part& part_of(const Scene& scene, i64 body) {
    const Part* part = scene.parts + scene.n_parts - 1;
    while (part->first > body) --part;
    return *part;
}

GPUVOL_FN i64 body_in(const Part& part, i64 slot) { return part.order ? part.order[slot] : slot; }

GPUVOL_FN int bucket_of(float normalised, int buckets) {
    return lesser(greater(int(normalised * buckets), 0), buckets - 1);
}

// A point as an anchor and an offset, which are never added: the sum would round away a small
// body that lies far from the origin.
struct ExactPoint {
    const double* anchor;
    const double* offset;
    i64 stride;

    GPUVOL_FN double from(const double* origin, i64 k) const {
        return (anchor[k] - origin[k]) + offset[k * stride];
    }
};

// The same point in the bounding box, rounded to float32.
struct NormalisedPoint {
    const float* x;

    // Calls visit(k, x[k]) for k < count, until it returns false.
    template <class Visit>
    GPUVOL_FN bool each(i64 count, Visit visit) const {
        for (i64 k = 0; k < count; ++k)
            if (!visit(k, x[k])) return false;
        return true;
    }
};

// The bodies that the lanes draw from.
struct Sources {
    i64 body[LANES];
    Mask active;
    bool same;  // all lanes have one body

    GPUVOL_FN Rows rows(const double* table, i64 stride) const {
        Rows rows;
        for (int lane = 0; lane < LANES; ++lane) rows.row[lane] = table + body[lane] * stride;
        rows.same = same || stride == 0;
        return rows;
    }
};

}  // namespace gpuvol
