// Counts among bodies too few to occupy a warp. A thread has one point, and the lanes go through
// the bodies in step, so that each number of a body is one broadcast.
#include "query.h"

using namespace gpuvol;

GPUVOL_KERNEL count_among_few(TrialArgs args, i64 count) {
    const Scene& scene = args.trials.scene;
    for (i64 index = thread_id(); index < count; index += thread_count()) {
        const QueryPoint<GPUVOL_DIM> query(args, index);
        Count counted(args, index);
        for (const Part* part = scene.parts; part < scene.parts + scene.n_parts; ++part)
            GPUVOL_ROLLED
        for (int slot = 0; slot < part->bodies.count && counted.wanted() > 0; ++slot)
            counted.found += query.in_slot<TILE>(*part, slot) != counted.of_misses;
        args.answers.each[index] = counted.answer(args.trials);
    }
}
