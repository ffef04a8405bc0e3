// A vector of chains at a time, copied to scratch of its own so that it stays in the first cache.
#include "../common/walk.h"

#include <vector>

#include "kernel.h"

namespace gpuvol {
namespace {

struct alignas(sizeof(Reals)) Cell {
    double lanes[LANES];
};

// `capacity` is a multiple of LANES, so the last vector may run past `end`.
void walk_range(const WalkArgs& args, i64 begin, i64 end) {
    const WalkArgs walk = args;  // a copy that no store can alias
    std::vector<Cell> scratch(walk.dim + walk.n_rows);
    const Column x{reinterpret_cast<double*>(scratch.data()), LANES}, slack = x.from(walk.dim);
    for (i64 slot = begin; slot < end; slot += LANES) {
        const Column positions{walk.positions + slot, walk.capacity};
        for (i64 axis = 0; axis < walk.dim; ++axis) x.set(axis, positions[axis]);
        walk_chains(walk, walk.first_chain + u64(slot) + lane_numbers(), slot, x, slack);
        for (i64 axis = 0; axis < walk.dim; ++axis) positions.set(axis, x[axis]);
    }
}

const bool added = add_kernel("walk", walk_range, LANES);

}  // namespace
}  // namespace gpuvol
