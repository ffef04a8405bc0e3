// A block runs a pool of trials: a thread draws each point, and then any thread may test it.
#pragma once

#include "../common/trials.h"
#include "warp.h"

namespace gpuvol {

constexpr int DIM = GPUVOL_DIM;           // 0 for any dimension
constexpr bool HOLDERS = GPUVOL_HOLDERS;  // whether trials ask which bodies, and not how many

// Shared memory is kept to 23 KB, to leave room for a quarter of the warps on every architecture.
constexpr bool SHARED_SCRATCH = DIM > 0 && DIM <= 12, SHARED_POINTS = DIM > 0 && DIM <= 20;
constexpr u32 TILE_QUADS = (19 * 1024 - SHARED_POINTS * DIM * THREADS * 4) / 16;
constexpr int INDEXED_AXES = DIM > 0 && DIM < MAX_INDEXED_AXES ? DIM : MAX_INDEXED_AXES;

// What one load can fetch. A body's row of the filter is a whole number of these.
struct alignas(16) FloatQuad {
    float x[4];
};

// A set of up to 128 neighbouring items.
struct alignas(16) Items {
    u64 low, high;

    static GPUVOL_FN Items first(i64 count) {
        const auto ones = [](i64 n) { return n >= 64 ? ~0ull : n > 0 ? (1ull << n) - 1 : 0; };
        return {ones(count), ones(count - 64)};
    }

    GPUVOL_FN int size() const { return __popcll(low) + __popcll(high); }

    GPUVOL_FN bool empty() const { return !(low | high); }

    GPUVOL_FN u32 pop() {
        const u64 word = low ? low : high, less = word - 1;
        const u32 item = (low ? 0 : 64) + __popcll(less & ~word);
        high &= low ? ~0ull : less;
        low &= less;
        return item;
    }
};

// A trial of the pool, and the number of a block of the index or of half a block.
struct Task {
    u32 bits;

    static GPUVOL_FN Task of(u32 trial, u32 number) { return {number * THREADS + trial}; }
    GPUVOL_FN u32 trial() const { return bits % THREADS; }
    GPUVOL_FN u32 number() const { return bits / THREADS; }
};

constexpr int MOST_BLOCKS = 4;  // that a trial opens at once

// In place of the anchor of a point that was drawn roughly.
constexpr u64 ROUGH = 0;

// A set of a pool's trials, to which several threads may add at once.
struct TrialSet {
    u32 words[THREADS / 32];

    GPUVOL_FN void add(u32 trial) { atomicOr(words + trial / 32, 1u << trial % 32); }
    GPUVOL_FN bool has(u32 trial) const { return words[trial / 32] >> trial % 32 & 1; }
};

struct Shared {
    float normalised[SHARED_POINTS ? DIM * THREADS : 1];
    u64 anchor[THREADS];
    i64 body[THREADS], limit[THREADS];
    i32 wanted[THREADS];  // how many more bodies would end a trial's count; it is open while > 0
    u32 queued;           // pairs so far, modulo 2^32
    TrialSet doubted;     // whose rough points have met a close call
    union {               // by what the block is doing
        double scratch[SHARED_SCRATCH ? DIM * THREADS : 1];
        i64 steps[THREADS];
        u8 redrawn[THREADS];
        struct {
            FloatQuad tile[TILE_QUADS];
            u8 open[THREADS];
        } scan;
        struct {
            u8 buckets[INDEXED_AXES][THREADS];
            Task blocks[MOST_BLOCKS * THREADS];
            Task halves[2 * THREADS - 1];  // a stack of those that have slots left to test
            Items slots[2 * THREADS - 1];
        } lookup;
    };
};

class Pool {
public:
    Shared& shared;
    Batch batch;
    // With HOLDERS, a trial's `limit` is the least index that is known to hold its point. Slots are
    // in the order of their indices. Given `holders`, each body that holds it is marked there.
    const i64* indices = nullptr;
    u64* holders = nullptr;
    u32 holder_words = 0;

    // `workspace` has room for each block in global memory.
    GPUVOL_FN Pool(Shared& shared, const Batch& workspace, i64 dim) : shared(shared) {
        const i64 capacity = DIM ? THREADS : workspace.capacity, own = blockIdx.x * dim * capacity;
        batch = {capacity,
                 workspace.offset + own,
                 SHARED_SCRATCH ? shared.scratch : workspace.scratch + own,
                 SHARED_POINTS ? shared.normalised : workspace.normalised + own,
                 shared.anchor,
                 shared.body,
                 shared.limit};
        if (threadIdx.x == 0) {
            shared.queued = 0;
            shared.doubted = {};
        }
    }

    GPUVOL_FN void count(int trial, int found) const {
        if (found) atomicAdd(shared.wanted + trial, -found);
    }

    // Takes note of a body that holds a trial's point. Returns whether later ones matter.
    GPUVOL_FN bool note(int trial, const Part& part, u32 slot) const {
        const u32 index = index_of(part, slot);
        if (holders)
            atomicOr(holders + u64(trial) * holder_words + index / 64, 1ull << index % 64);
        else
            atomicMin(reinterpret_cast<u32*>(shared.limit + trial), index);
        return holders;
    }

    // Closes this thread's trial if no body from that slot on can be its first.
    GPUVOL_FN void close_before(const Part& part, u32 slot) const {
        if (index_of(part, slot) >= shared.limit[threadIdx.x]) shared.wanted[threadIdx.x] = 0;
    }

    // Evens out work. All threads call this together, and each whose trial is open appends
    // offer(wanted) entries to a queue, through write(place). Returns the queue's length.
    template <class Offer, class Write>
    GPUVOL_FN u32 deal(u32 trial, Offer offer, Write write) {
        __syncthreads();
        const int wanted = shared.wanted[trial], offered = wanted > 0 ? offer(wanted) : 0;
        if (offered) {
            u32 place = atomicAdd(&shared.queued, u32(offered)) - dealt;
            const u32 end = place + offered;
            GPUVOL_ROLLED
            do write(place);
            while (++place != end);
        }
        __syncthreads();
        const u32 length = shared.queued - dealt;
        dealt += length;
        return length;
    }

private:
    GPUVOL_FN u32 index_of(const Part& part, u32 slot) const {
        return u32(indices[part.first + body_in(part, slot)]);
    }

    u32 dealt = 0;
};

}  // namespace gpuvol
