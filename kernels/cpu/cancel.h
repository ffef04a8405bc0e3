// Lets a launch stop within moments, for Ctrl-C or a time limit, whatever its items turn out to
// cost.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>

#include "../common/base.h"

namespace gpuvol {

// Each thread of a launch has one. Only the launching thread can ask Python, and it tells the rest.
class Cancellation {
public:
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::milliseconds PERIOD{50};

    Cancellation(std::atomic<bool>& stopped, i64 items_between_looks,
                 std::function<bool()> ask = nullptr)
        : stopped(stopped), interval(items_between_looks), left(interval), ask(std::move(ask)) {
        current = this;
    }
    Cancellation(const Cancellation&) = delete;
    ~Cancellation() { current = outer; }

    static Cancellation& of_this_thread() { return *current; }

    // Kernels call this as they go, and return at once if it says so.
    GPUVOL_FN bool stop_before(i64 items) { return (left -= items) < 0 && look(); }

    __attribute__((noinline)) bool look() {
        if (ask && !stopped && Clock::now() > next_question) {
            if (ask()) stopped = true;
            next_question = Clock::now() + PERIOD;
        }
        left = stopped ? 0 : interval;
        return stopped;
    }

private:
    static inline thread_local Cancellation* current = nullptr;
    Cancellation* outer = current;  // a signal handler may launch a kernel of its own
    std::atomic<bool>& stopped;
    i64 interval, left;
    std::function<bool()> ask;
    Clock::time_point next_question = Clock::now() + PERIOD;
};

}  // namespace gpuvol
