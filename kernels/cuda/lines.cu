// A warp is a patch, and a lane one of its tiles. All lanes go through the same bodies and sort in
// step, so they never diverge: they read bodies as broadcasts, and their own chords coalesced.
#include "../common/lines.h"
#include "warp.h"

using namespace gpuvol;

static_assert(PATCH_TILES == WARP && MOST_MEASURES * MOMENTS <= WARP, "a lane for each");

// There is scratch for `warps` warps.
GPUVOL_KERNEL measure_lines(LineArgs args, i64 warps) {
    warps = lesser(warps, warp_count());
    if (warp_id() >= warps) return;
    const Column scratch{args.scratch + warp_id() * args.scratch_rows * WARP + lane_id(), WARP};
    i64 own = 0;  // each lane keeps one number of the tally
    for (i64 trial = warp_id(); trial < args.count; trial += warps)
        measure_tiles(
            args, Patch(args, trial), lane_id(), scratch,
            [](bool vote) { return lanes_where(vote) != 0; },
            [&](i64 place, u64 value) { own += warp_sum(value) * (place == lane_id()); });
    if (own) atomic_add(args.tally + lane_id(), own);
}
