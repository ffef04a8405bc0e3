// A thread draws the point of one trial. Offsets are stored by coordinate, so the writes coalesce.
#include "../common/draw.h"
#include "warp.h"

using namespace gpuvol;

GPUVOL_KERNEL draw_points(TrialArgs args, i64 count) {
    for (i64 index = thread_id(); index < count; index += thread_count()) {
        draw(args.trials, args.batch, index, count, index);
        if (args.answers.points) write_point(args, index, index);
        if (args.trials.question == WHICH_BODY) args.answers.each[index] = args.batch.body[index];
    }
}
