// The arguments for listing the bodies above each square of a grid; gpuvol/jobs/pillars.py has the
// mirror.
#pragma once

#include "../common/base.h"

namespace gpuvol {

struct PillarArgs {
    const double* low_x;  // each body's bounds, in the unit square
    const double* low_y;
    const double* high_x;
    const double* high_y;
    const i64* order;  // the bodies to list
    i64 count;
    i64 across;
    i64 along;
    i64* places;   // (across, along): where each square's next member goes
    i32* members;  // if null, they are only counted
};

}  // namespace gpuvol
