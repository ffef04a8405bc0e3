// How a CPU kernel makes itself known to Python, and what it may use to share tallies.
#pragma once

#include <cstddef>
#include <cstring>
#include <functional>
#include <map>
#include <string>

#include "../common/lanes.h"
#include "cancel.h"

namespace gpuvol {

struct Kernel {
    std::size_t args_size;
    i64 grain;  // ranges start at multiples of this
    std::function<void(const void* args, i64 begin, i64 end)> run;
};

inline std::map<std::string, Kernel>& kernels() {
    static std::map<std::string, Kernel> by_name;
    return by_name;
}

// `run` is called on ranges of items, from several threads at once. One that can take long
// heeds its thread's Cancellation.
template <class Args>
bool add_kernel(const char* name, void (*run)(const Args&, i64 begin, i64 end), i64 grain = 1) {
    const auto from_bytes = [run](const void* bytes, i64 begin, i64 end) {
        Args args;
        std::memcpy(&args, bytes, sizeof args);
        run(args, begin, end);
    };
    return kernels().emplace(name, Kernel{sizeof(Args), grain, from_bytes}).second;
}

// Makes a kernel of a function of one item.
template <class Args, void (*ITEM)(const Args&, i64)>
void for_each(const Args& args, i64 begin, i64 end) {
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 item = begin; item < end && !cancellation.stop_before(1); ++item) ITEM(args, item);
}

inline void atomic_add(i64* total, i64 value) {
    __atomic_fetch_add(total, value, __ATOMIC_RELAXED);
}

}  // namespace gpuvol
