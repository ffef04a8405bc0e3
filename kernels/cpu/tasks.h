// Shares a few tasks of very unequal length among threads, from within a kernel.
#pragma once

#include "threads.h"

namespace gpuvol {

// Calls `work(next)` on each thread. `next()` hands out 0, 1, 2 and so on, and `count` or more when
// there is nothing left to do. Returns false if the launch was stopped.
template <class Work>
bool share_out(i64 count, i64 threads, Work work) {
    constexpr i64 ITEMS_BETWEEN_LOOKS = 1024;
    std::atomic<i64> taken{0};
    std::atomic<bool> stopped{false}, failed{false};
    const auto next = [&] { return Cancellation::of_this_thread().look() ? count : taken++; };
    Cancellation& cancellation = Cancellation::of_this_thread();
    {
        Helpers helpers(stopped);
        helpers.start(lesser(threads, count) - 1, [&] {
            const Cancellation own(stopped, ITEMS_BETWEEN_LOOKS);
            try {
                work(next);
            } catch (const std::bad_alloc&) {
                failed = true;
            }
        });
        work(next);
        while (!cancellation.look() && !helpers.finish_within(Cancellation::PERIOD)) {
        }
    }
    if (failed) throw std::bad_alloc();
    return !cancellation.look();
}

}  // namespace gpuvol
