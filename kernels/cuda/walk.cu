// A thread is a chain. All of a warp move along the same axis, so they never diverge: they read the
// polytope's entries as broadcasts, and their own positions and slacks coalesced.
#include "../common/walk.h"
#include "warp.h"

using namespace gpuvol;

GPUVOL_KERNEL walk(WalkArgs args, i64 count) {
    for (i64 slot = thread_id(); slot < count; slot += thread_count())
        walk_chains(args, args.first_chain + slot, slot, {args.positions + slot, args.capacity},
                    {args.slacks + slot, args.capacity});
}
