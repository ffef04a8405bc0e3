// Shares a kernel's items among threads. They live for one call, so a fork finds none to lose.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <new>
#include <thread>
#include <vector>

#include "kernel.h"

namespace gpuvol {

// Threads that are stopped and joined however the launch ends.
class Helpers {
public:
    explicit Helpers(std::atomic<bool>& stopped) : stopped(stopped) {}

    ~Helpers() {
        stopped = true;
        for (std::thread& thread : threads) thread.join();
    }

    template <class Work>
    void start(i64 count, Work work) {
        try {
            while (i64(threads.size()) < count)
                threads.emplace_back([this, work] {
                    work();
                    const std::lock_guard lock(mutex);
                    ++finished;
                    changed.notify_one();
                });
        } catch (const std::exception&) {
            // The system allows no more threads. Those that started do the work.
        }
    }

    bool finish_within(std::chrono::milliseconds time) {
        std::unique_lock lock(mutex);
        // Waiting by the steady clock would tie a wheel to the newest versions of glibc.
        const auto until = std::chrono::system_clock::now() + time;
        return changed.wait_until(lock, until, [&] { return finished == threads.size(); });
    }

private:
    std::atomic<bool>& stopped;
    std::vector<std::thread> threads;
    std::mutex mutex;
    std::condition_variable changed;
    std::size_t finished = 0;
};

// Returns false if memory ran out. It gives up early if `should_stop`, asked now and then, says so.
inline bool run_in_threads(const Kernel& kernel, const void* args, i64 count, i64 threads,
                           i64 items_between_looks, std::function<bool()> should_stop) {
    using Clock = std::chrono::steady_clock;
    // Starting a thread takes tens of microseconds, so each must have more than that to do.
    constexpr double SECONDS_PER_THREAD = 300e-6, SECONDS_PER_CHUNK = 40e-6;
    std::atomic<i64> next{0};
    std::atomic<bool> failed{false}, stopped{false};
    Cancellation cancellation(stopped, items_between_looks, std::move(should_stop));
    const auto run_chunk = [&](i64 size) {
        const i64 begin = next.fetch_add(size);
        if (begin >= count || Cancellation::of_this_thread().look()) return false;
        try {
            kernel.run(args, begin, std::min(count, begin + size));
        } catch (const std::bad_alloc&) {
            failed = stopped = true;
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
    Helpers helpers(stopped);
    helpers.start(wanted - 1, [&] {
        const Cancellation own(stopped, items_between_looks);
        work();
    });
    work();
    while (!helpers.finish_within(Cancellation::PERIOD)) cancellation.look();
    return !failed;
}

}  // namespace gpuvol
