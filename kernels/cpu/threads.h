// Shares a kernel's items among threads. They live for one call, so a fork finds none to lose.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <new>
#include <thread>
#include <vector>

#include "kernel.h"

namespace gpuvol {

// Returns false if memory ran out.
inline bool run_in_threads(const Kernel& kernel, const void* args, i64 count, i64 threads) {
    using Clock = std::chrono::steady_clock;
    // Starting a thread takes tens of microseconds, so each must have more than that to do.
    constexpr double SECONDS_PER_THREAD = 300e-6, SECONDS_PER_CHUNK = 40e-6;
    std::atomic<i64> next{0};
    std::atomic<bool> failed{false};
    const auto run_chunk = [&](i64 size) {
        const i64 begin = next.fetch_add(size);
        if (begin >= count || failed) return false;
        try {
            kernel.run(args, begin, std::min(count, begin + size));
        } catch (const std::bad_alloc&) {
            failed = true;
        }
        return true;
    };
    if (threads <= 1) {
        run_chunk(count);
        return !failed;
    }

    // Start alone, with growing chunks, to learn what an item costs.
    i64 chunk = kernel.grain;
    double seconds = 0;
    for (;; chunk *= 4) {
        const auto start = Clock::now();
        if (!run_chunk(chunk)) return !failed;
        seconds = std::chrono::duration<double>(Clock::now() - start).count();
        if (seconds > SECONDS_PER_CHUNK / 4) break;
    }
    const double chunks_left = double(count - next) / chunk;
    const i64 wanted = i64(
        std::min({double(threads), chunks_left * seconds / SECONDS_PER_THREAD, chunks_left + 1}));
    chunk *= std::max<i64>(1, i64(SECONDS_PER_CHUNK / seconds));
    const auto work = [&] {
        // Large chunks first keep neighbouring trials on one core; small ones last end together.
        while (run_chunk(chunk * std::max<i64>(1, (count - next) / (4 * threads * chunk)))) {
        }
    };
    std::vector<std::thread> helpers;
    try {
        for (i64 t = 1; t < wanted; ++t) helpers.emplace_back(work);
    } catch (const std::exception&) {
        // The system allows no more threads. Those that started do the work.
    }
    work();
    for (std::thread& helper : helpers) helper.join();
    return !failed;
}

}  // namespace gpuvol
