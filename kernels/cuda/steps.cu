// The lengths of ApproxUnion's trials on bodies.
#include "steps.h"

#include "query.h"

using namespace gpuvol;

GPUVOL_KERNEL count_steps(TrialArgs args, i64 count) {
    const Trials& trials = args.trials;
    write_steps(trials, count, args.answers.each, [&](i64 index) {
        return [&trials, query = QueryPoint<GPUVOL_DIM>(args, index)](i64 body) {
            if (body >= trials.scene.in_parts) return python_body_holds(trials, query.index, body);
            const Part& part = part_of(trials.scene, body);
            return query.in_slot<1>(part, u32(body - part.first));
        };
    });
}
