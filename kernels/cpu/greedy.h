// The arguments of exact greedy choice among boxes, which runs on the host under every backend.
#pragma once

#include "../common/base.h"

namespace gpuvol {

// The boxes chosen, the three kinds of work that take time, and the last dissection's visits.
enum Count : i64 { N_CHOSEN, N_UPDATES, N_LOOKS, N_VISITS, N_LAST_VISITS };

// The arrays hold all of a run's state, so each launch goes on where the last one paused.
struct GreedyArgs {
    const double* boxes;  // (count, 2, dim): both corners
    i64 count;
    i64 dim;
    i64 is_front;  // whether they share their lower corner
    i64 size;      // how many to choose

    double* gains;    // (count, 2): what each box added when it was last measured, as a wide volume
    double* windows;  // (count, 2, dim): for each, a box around all that it added then
    i64* seen;        // (count,): how many had been chosen then, or -1 if it is chosen itself
    i64* chosen;      // (size,)
    double* chosen_at;  // (size,): the nanoseconds that had been spent then
    i64* counts;        // for each Count

    double update_ns;  // for bringing a gain up to date, apart from its looks and visits
    double look_ns;    // for asking whether a chosen box reaches into its window
    double visit_ns;
    double pause_at;  // nanoseconds, after which no further box is measured
    double budget;    // and after which even that is given up

    i64 few;  // these are as in DissectArgs
    i64 deepest;
    i64 threads;
};

}  // namespace gpuvol
