// A warp asks whether every body holds one point, a tile at a time, and leaves at the first miss.
#include "probe.h"

using namespace gpuvol;

GPUVOL_FN bool in_whole_part(const Part& part, const Probe<GPUVOL_DIM>& probe) {
    for (i64 first = 0; first < part.bodies.count; first += TILE) {
        const i64 slot = first + lane_id();
        const auto holds = [&](auto family) {
            return probe.in_slot<decltype(family), TILE>(part, slot);
        };
        if (lanes_where(slot < part.bodies.count && !with_family(part.bodies.family, holds)))
            return false;
    }
    return true;
}

GPUVOL_KERNEL test_in_all(TrialArgs args, i64 count) {
    const Trials& trials = args.trials;
    for (i64 index = warp_id(); index < count; index += warp_count()) {
        const Probe<GPUVOL_DIM> probe(args, index);
        bool inside = host_coverage(trials, index) == host_count(trials);
        for (i64 p = 0; p < trials.scene.n_parts && inside; ++p)
            inside = in_whole_part(trials.scene.parts[p], probe);
        if (lane_id() == 0) args.answers.each[index] = inside;
    }
}
