// Turns many polytopes into records of the kernels' table. Called by
// gpuvol/bodies/polytope_tables.py.
#pragma once

#include "../common/base.h"

namespace gpuvol {

// A body is recorded ROUGHLY if its walls and its simplices are more than a few roundings apart.
enum Outcome : u8 { WAITING, RECORDED, DECLINED, TOO_MANY_FACETS, RECORDED_ROUGHLY };

struct PolytopeArgs {
    i64 dim;
    i64 by_vertices;
    const double* given;  // a row for each vertex, or (a, b) for each half-space a . x <= b
    const i64* starts;    // (count + 1): each body's first row
    u8* outcomes;         // a body stays WAITING if the table is full
    double* anchor;       // (count, dim)
    double* scales;       // (count, dim)
    double* parameters;  // (count, 2 + 2 dim): its record, its thickness, a box's corner and widths
    double* log_volumes;
    double* table;
    i64 capacity;
    i64* claimed;  // numbers of the table that bodies have asked for
    i64* filled;   // and those that they got
};

}  // namespace gpuvol
