// The arguments of the dissection and of the sweep, which run on the host under every backend.
#pragma once

#include "../common/base.h"

namespace gpuvol {

// What counts in a window: the points that some box holds, those that none holds, or each point
// by 1 / (1 + the boxes that hold it). ENCLOSING is as COVERED, but leaves the full cells open too.
enum Measure : i64 { COVERED, UNCOVERED, SHARED, ENCLOSING };

struct BoxTable {
    const double* lower;  // (count, dim)
    const double* upper;  // the same, or one row for all
    i64 upper_stride;
    i64 count;
    i64 dim;
    i64 is_front;  // whether they share a corner, which no window reaches past
};

// A volume is two doubles: a value, and the exponent of a power of two to multiply it by.
struct DissectArgs {
    BoxTable boxes;
    i64 measure;
    const double* windows;  // (n_windows, 2, dim): both corners. Null is one, the whole space
    const i64* skipped;     // for each window, a box that is left out of it, or -1
    i64 n_windows;
    double threshold;  // a cell with less volume than this for each box stays open,
    i64 unit;          // in units of this power of two
    i64 deepest;       // So does a cell this deep,
    i64 visits_each;     // and all that is left of a piece after this many visits
    i64 most_visits;     // Past either of these it gives up
    i64 most_cells;
    i64 few;     // so many boxes are measured by inclusion and exclusion
    i64 pieces;  // to cut the windows into, for the threads
    i64 threads;
    double* known;  // a volume for each window, and then the volume of all open cells
    i64* counts;    // the visits that were made, and the open cells
    // With no `cells`, those that stay open are forgotten.
    double* cells;  // (most_cells, 2, dim): both corners, or with `shares` the lower one and widths
    double* facts;  // (most_cells, 4): a cell's window, its number of boxes, and its volume
    double* shares;  // (most_cells,), in place of `facts`: the running share of the cells' volume
};

struct SweepArgs {
    BoxTable boxes;  // a front, of at most three dimensions
    i64 threads;
    double* volume;     // of the union, and the exponent of the unit of all results
    double* exclusive;  // (count,), or null
};

// Below this share of its unit, a result may have lost terms to underflow. Only an empty region
// comes out as 0.
constexpr double LEAST_SHARE = 1e-280, LEAST_TERM = 0x1p-1022;

}  // namespace gpuvol
