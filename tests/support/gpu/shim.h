// Runs an unchanged .cu file on the CPU. Each thread of a block is a fiber, which runs until its
// next barrier, shuffle or ballot. One warp goes as far as it can before the next one starts, so a
// missing barrier shows as a wrong result in one of the two thread orders.
#include "fibers.h"

namespace shim {

constexpr int WARP = 32;
enum Stop { EXIT, BARRIER, SYNC_WARP, BALLOT, SHUFFLE };

struct Dim3 {
    unsigned x, y, z;
};

static Dim3 thread_index, block_index, block_size, grid_size;
static Fiber scheduler, threads[MOST_THREADS];
static void (*kernel)(void**);
static void** arguments;
static const char* failure;
static int step;  // from one thread to the next: 1 or -1

// What the running warp's lanes hand in at a stop, and what they handed in at the last one.
static Word values[2][WARP];
static unsigned turn, votes, ballot, stops;

inline void pause(Stop stop) {
    const unsigned me = thread_index.x;
    stops |= 1u << stop;
    thread_index.x += step;
    const bool last = me % WARP == (step > 0 ? WARP - 1 : 0);
    switch_fiber(threads[me], last ? scheduler : threads[thread_index.x]);
}

inline void require(bool condition, const char* problem) {
    if (!condition) failure = problem;
}

inline void pause_warp(Stop stop, unsigned mask) {
    require(mask == ~0u, "a shuffle, ballot or __syncwarp does not name all 32 lanes");
    pause(stop);
}

template <class T>
inline T shuffle(unsigned mask, T value, unsigned source) {
    static_assert(sizeof(T) == 4 || sizeof(T) == 8, "a shuffle moves 4 or 8 bytes");
    require(source < WARP, "a shuffle reads a lane that does not exist");
    __builtin_memcpy(&values[turn][thread_index.x % WARP], &value, sizeof value);
    pause_warp(SHUFFLE, mask);
    __builtin_memcpy(&value, &values[turn ^ 1][source % WARP], sizeof value);
    return value;
}

static void run_thread() {
    kernel(arguments);
    pause(EXIT);
}

// Returns where the warp stopped, as a bit: at a barrier or at its end.
static unsigned run_warp(int warp) {
    while (!failure) {
        votes = stops = 0;
        thread_index.x = warp * WARP + (step > 0 ? 0 : WARP - 1);
        switch_fiber(scheduler, threads[thread_index.x]);
        require(!(stops & (stops - 1)), "some lanes of a warp miss a barrier, shuffle or ballot");
        if (stops <= 1u << BARRIER) break;
        ballot = votes, turn ^= 1;
    }
    return stops;
}

static void run_block() {
    const int warps = block_size.x / WARP;
    for (unsigned t = 0; t < block_size.x; ++t) start_fiber(threads[t], t, run_thread);
    for (unsigned reached = 0; reached != 1u << EXIT && !failure;) {
        reached = 0;
        for (int w = 0; w < warps; ++w) reached |= run_warp(step > 0 ? w : warps - 1 - w);
        if (!failure) require(!(reached & (reached - 1)), "some warps of a block miss a barrier");
    }
}

// Returns what went wrong, or null.
static const char* launch(void (*entry)(void**), void** given, int blocks, int size, int reverse) {
    kernel = entry, arguments = given, step = reverse ? -1 : 1, failure = nullptr;
    grid_size = {unsigned(blocks), 1, 1}, block_size = {unsigned(size), 1, 1};
    for (int b = 0; b < blocks && !failure; ++b) {
        block_index.x = reverse ? blocks - 1 - b : b;
        run_block();
    }
    return failure;
}

template <class Args, class Count>
inline void call(void (*function)(Args, Count), void** given) {
    function(*static_cast<Args*>(given[0]), *static_cast<Count*>(given[1]));
}

template <class Args, class Count>
constexpr int size_of(void (*)(Args, Count), int parameter) {
    return parameter ? sizeof(Count) : sizeof(Args);
}

}  // namespace shim

#define SHIM_EXPORT(name)                                                                   \
    extern "C" const char* launch_##name(void** given, int blocks, int size, int reverse) { \
        const auto entry = [](void** arguments) { shim::call(::name, arguments); };         \
        return shim::launch(entry, given, blocks, size, reverse);                           \
    }                                                                                       \
    extern "C" int size_of_##name(int parameter) { return shim::size_of(::name, parameter); }

#include "intrinsics.h"
