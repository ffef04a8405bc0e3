// The arguments of the dissection, which runs on the host under every backend.
#pragma once

#include "../common/base.h"

namespace gpuvol {

struct DissectArgs {
    const double* sides;  // (count, dim), none above 1
    i64 count;
    i64 dim;
    double threshold;  // a cell with less volume than this for each row stays open
    i64 depth;         // and so does one this deep,
    i64 most_held;     // or one whose rows, with its ancestors' and a slab's, could be more
    i64 most_rows;     // past either of these it gives up
    i64 most_cells;
    double* known;
    i64* counts;    // the rows that were made, and the open cells
    double* cells;  // (most_cells, 2, dim): lower corners, and widths
};

}  // namespace gpuvol
