// Either pass of a counting sort.
#include "pillars.h"

#include "kernel.h"

namespace gpuvol {
namespace {

i64 square_of(double position, i64 size) {
    const double scaled = position * double(size);
    return scaled >= double(size) ? size - 1 : scaled > 0 ? i64(scaled) : 0;
}

void list_members(const PillarArgs& shared, i64, i64) {
    const PillarArgs args = shared;  // a copy that no store can alias
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 place = 0; place < args.count && !cancellation.stop_before(1); ++place) {
        const i64 body = args.order[place];
        const i64 last_x = square_of(args.high_x[body], args.across);
        const i64 first_y = square_of(args.low_y[body], args.along);
        const i64 last_y = square_of(args.high_y[body], args.along);
        for (i64 x = square_of(args.low_x[body], args.across); x <= last_x; ++x)
            for (i64 y = first_y; y <= last_y; ++y) {
                const i64 slot = args.places[x * args.along + y]++;
                if (args.members) args.members[slot] = i32(body);
            }
    }
}

const bool added = add_kernel("list_members", list_members);

}  // namespace
}  // namespace gpuvol
