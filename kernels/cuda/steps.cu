// The lengths of ApproxUnion's trials on bodies, a warp for each.
#include "steps.h"

#include "probe.h"

using namespace gpuvol;

GPUVOL_FN bool holds(const Trials& trials, i64 index, const Probe<GPUVOL_DIM>& probe, i64 body) {
    if (body >= trials.scene.in_parts) return host_holds(trials, index, body);
    const Part& part = part_of(trials.scene, body);
    return with_family(part.bodies.family, [&](auto family) {
        return probe.in_slot<decltype(family), 1>(part, body - part.first);
    });
}

GPUVOL_KERNEL count_steps(TrialArgs args, i64 count) {
    for (i64 index = warp_id(); index < count; index += warp_count()) {
        const Probe<GPUVOL_DIM> probe(args, index);
        const i64 steps = steps_to_cover(
            args.trials, index, [&](i64 body) { return holds(args.trials, index, probe, body); });
        if (lane_id() == 0) args.answers.each[index] = steps;
    }
}
