// The two ways for a block to count the bodies of a part that hold the points of its pool. Trials
// end at different times, so the work that is left is dealt out to the threads again and again.
#pragma once

#include "tester.h"

namespace gpuvol {

// Without an index, every open trial meets every body, a tile at a time. Neighbouring lanes have
// different points and the same body, so each of its numbers is a broadcast.
template <class Family>
GPUVOL_FN void scan(Pool& pool, const Part& part, bool of_misses) {
    constexpr bool STAGED = DIM > 0;  // otherwise even one row may be too long
    FloatQuad* tile = pool.shared.scan.tile;
    u8* open = pool.shared.scan.open;
    const Tester<Family> test(part, pool, of_misses);  // so that no doubt is counted
    const u32 count = u32(part.bodies.count), room = STAGED ? TILE_QUADS / test.row_quads : THREADS;
    for (u32 first = 0, size; first < count; first += size) {
        if constexpr (HOLDERS) __syncthreads(), pool.close_before(part, first);
        const u32 trials = pool.deal(
            threadIdx.x, [](int) { return 1; }, [&](u32 place) { open[place] = u8(threadIdx.x); });
        if (!trials) return;
        // Each trial gets a team of threads, so that none is left out.
        const u32 team = lesser(1u << (32 - __clz((THREADS - 1) / trials)), room);
        // Tiles grow as fewer trials end in them, and those waste the rest.
        const u32 run = greater(lesser(greater(first / 4, 16u), room) / team, 1u);
        size = lesser(run * team, count - first);
        if (STAGED) {
            const FloatQuad* from = test.row(first) + threadIdx.x;
            GPUVOL_ROLLED
            for (FloatQuad* to = tile + threadIdx.x; to < tile + size * test.row_quads;
                 to += THREADS, from += THREADS)
                *to = *from;
            __syncthreads();
        }
        const FloatQuad* rows = STAGED ? tile : test.row(first);
        GPUVOL_ROLLED
        for (u32 task = threadIdx.x; task < trials * team; task += THREADS) {
            const u32 trial = open[task % trials], start = task / trials * run;
            const HeldPoint<false> point(pool.batch, trial);
            const u32 end = greater(lesser(start + run, size), start);
            const FloatQuad* row = rows + start * test.row_quads;
            u32 found = 0;
            GPUVOL_ROLLED
            for (u32 slot = first + start; slot < first + end; ++slot, row += test.row_quads) {
                const u32 holds = test(trial, point, slot, row);
                if constexpr (!HOLDERS)
                    found += holds;
                else if (holds && !pool.note(trial, part, slot))
                    break;
            }
            pool.count(trial, of_misses ? end - start - found : found);
        }
    }
}

// A row of the index is one 32-byte sector, and two neighbouring lanes read half of it each.
constexpr int HALF = BLOCK / 2;
static_assert(HALF == 8 * sizeof(Items), "a lane holds half a row");

// Reads the index, or its summary, at the buckets of a pool's points.
class IndexReader {
public:
    GPUVOL_FN IndexReader(const Pool& pool, const Index& index)
        : buckets(pool.shared.lookup.buckets),
          n_axes(DIM ? INDEXED_AXES : int(index.n_axes)),
          n_buckets(int(index.buckets)) {
        if (pool.shared.wanted[threadIdx.x] <= 0) return;
        const Coordinates x{pool.batch.normalised + threadIdx.x, int(pool.batch.capacity)};
        const i64* axes = index.axes;
#pragma unroll 4
        for (int a = 0; a < n_axes; ++a)
            buckets[a][threadIdx.x] = u8(bucket_of(x[axes[a]], n_buckets));
    }

    // Those of the HALF items from half * HALF on that reach the point's bucket on every axis.
    GPUVOL_FN Items survivors(const u32* table, u32 half, u32 trial) const {
        const Items* rows =
            reinterpret_cast<const Items*>(table) + u64(half / 2) * u32(2 * n_axes * n_buckets);
        rows += half % 2;
        Items left{~0ull, ~0ull};
#pragma unroll INDEXED_AXES <= 20 ? INDEXED_AXES : 8
        for (int a = 0; a < n_axes; ++a, rows += 2 * n_buckets) {
            const Items row = rows[2 * u32(buckets[a][trial])];
            left = {left.low & row.low, left.high & row.high};
        }
        return left;
    }

private:
    u8 (*buckets)[THREADS];
    int n_axes, n_buckets;
};

// A body that is looked up comes from global memory, where the rest of a long row is worth saving.
template <class Family>
constexpr bool HAS_LONG_ROWS = true;
template <>
constexpr bool HAS_LONG_ROWS<Boxes> = false;

// With an index, each trial has its own few blocks to open, and bodies in them to test.
template <class Family>
GPUVOL_FN void look_up(Pool& pool, const Part& part) {
    auto& lookup = pool.shared.lookup;
    const Tester<Family> test(part, pool);
    const IndexReader reader(pool, part.index);
    const u32 *bits = part.index.bits, *summary = part.index.summary;
    const int n_blocks = int(part.index.blocks);
    const u32 own = threadIdx.x;

    Items blocks{};  // those that this thread's trial has yet to open, of the HALF from `top` on
    int top = -HALF, round = 0;
    const auto deal_blocks = [&] {
        while (blocks.empty() && top + HALF < n_blocks && pool.shared.wanted[own] > 0) {
            top += HALF;
            blocks =
                summary ? reader.survivors(summary, top / HALF, own) : Items::first(n_blocks - top);
        }
        if (HOLDERS && !blocks.empty())
            pool.close_before(part, (top + Items(blocks).pop()) * BLOCK);
        // The first block often ends a trial, unless it wants many bodies or has lasted long.
        const auto offer = [&](int wanted) {
            return lesser(blocks.size(), lesser(1 + wanted / 16 + round / 2, MOST_BLOCKS));
        };
        return pool.deal(own, offer, [&](u32 place) {
            lookup.blocks[place] = Task::of(own, top + blocks.pop());
        });
    };

    // In each turn, all threads open half a block, or all test one slot.
    for (; const u32 halves = 2 * deal_blocks(); ++round) {
        for (u32 opened = 0, waiting = 0; opened < halves || waiting;) {
            Task half{};
            Items slots{};
            if (opened < halves && waiting < THREADS) {
                if (opened + own < halves) {
                    const Task block = lookup.blocks[(opened + own) / 2];
                    half = Task::of(block.trial(), 2 * block.number() + own % 2);
                    slots = reader.survivors(bits, half.number(), half.trial());
                }
                opened += THREADS;
            } else {
                const u32 taken = lesser<u32>(waiting, THREADS);
                waiting -= taken;
                if (own < taken) {
                    half = lookup.halves[waiting + own], slots = lookup.slots[waiting + own];
                    const u32 trial = half.trial(), slot = half.number() * HALF + slots.pop();
                    const HeldPoint<HAS_LONG_ROWS<Family>> point(pool.batch, trial);
                    const bool holds = test(trial, point, slot, test.row(slot));
                    if constexpr (!HOLDERS)
                        pool.count(trial, holds);
                    else if (holds && !pool.note(trial, part, slot))
                        slots = {};
                }
            }
            waiting += pool.deal(
                half.trial(), [&](int) { return !slots.empty(); },
                [&](u32 place) {
                    lookup.halves[waiting + place] = half, lookup.slots[waiting + place] = slots;
                });
        }
    }
}

}  // namespace gpuvol
