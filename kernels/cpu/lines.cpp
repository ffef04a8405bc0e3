// A vector of neighbouring tiles at a time.
#include "../common/lines.h"

#include <memory>

#include "kernel.h"

namespace gpuvol {
namespace {

struct alignas(sizeof(Reals)) Row {
    double lanes[LANES];
};

void measure_range(const LineArgs& shared, i64 begin, i64 end) {
    const LineArgs args = shared;  // a copy that no store can alias
    const std::unique_ptr<Row[]> rows(new Row[args.scratch_rows]);
    const Column scratch{reinterpret_cast<double*>(rows.get()), LANES};
    Words sums[MOST_MEASURES * MOMENTS] = {};
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 trial = begin; trial < end && !cancellation.stop_before(1); ++trial) {
        const Patch patch(args, trial);
        for (u64 tile = 0; tile < PATCH_TILES; tile += LANES)
            measure_tiles(
                args, patch, tile + lane_numbers(), scratch,
                [](Mask mask) GPUVOL_INLINE { return any(mask); },
                [&](i64 place, Words values) GPUVOL_INLINE { sums[place] += values; });
    }
    for (i64 place = 0; place < args.n_measures * MOMENTS; ++place)
        for (int lane = 0; lane < LANES; ++lane) atomic_add(args.tally + place, sums[place][lane]);
}

const bool added = add_kernel("measure_lines", measure_range);

}  // namespace
}  // namespace gpuvol
