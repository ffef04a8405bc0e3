// Counts the bodies of a part that hold each point of a batch. Mispredicted branches are the main
// cost, so candidates are first gathered without any, and then tested in one loop.
#pragma once

#include "testers.h"
#include "cancel.h"

namespace gpuvol {

// Words of 64 slots that may hold the point, waiting to be tested.
struct Survivors {
    static constexpr int ROOM = 64;
    u64 bits[ROOM + LANES + 1], first[ROOM + LANES + 1];

    // Returns how many of the candidates in the first `words` words hold it; may stop at `limit`.
    template <class Tester>
    GPUVOL_FN i64 count(const Tester& test, int words, i64 limit) {
        constexpr u64 ONES = (1ull << Tester::WIDTH) - 1;
        bits[words] = 0;
        i64 found = 0;
        u64 left = bits[0];
        for (i64 word = 0; left && found < limit;) {
            const int start = __builtin_ctzll(left) & -Tester::WIDTH;
            const u32 inside = test(first[word] + start, u32(left >> start & ONES));
            found += Tester::WIDTH == 1 ? inside : __builtin_popcount(inside);
            left = Tester::WIDTH == 1 ? left & (left - 1) : left & ~(ONES << start);
            const u64 exhausted = left == 0;
            left |= bits[word + 1] & -exhausted;
            word += exhausted;
        }
        return found;
    }
};

// For each point of a batch and each indexed axis, the byte in a block at which its bucket's row
// starts.
class Buckets {
public:
    GPUVOL_FN Buckets(const Index& index, const PointRows& points)
        : n_axes(int(index.n_axes)), block_bytes(index.n_axes * index.buckets * sizeof(Words)) {
        const float buckets = float(index.buckets);
        for (int a = 0; a < n_axes; ++a) {
            const Floats scaled = points.column(index.axes[a]) * buckets;
            const Floats clamped = lesser(greater(scaled, Floats{}), splat<Floats>(buckets - 1));
            store(rows[a], (__builtin_convertvector(clamped, Ints) + a * i32(index.buckets)) *
                               i32(sizeof(Words)));
        }
        // Rows are ANDed two at a time.
        if (n_axes % 2) store(rows[n_axes], load<Ints>(rows[0]));
    }

    GPUVOL_FN Words may_hold(const u32* table, i64 block, i64 slot) const {
        const char* start = reinterpret_cast<const char*>(table) + block * block_bytes;
        Words bits = ~Words{};
        int a = 0;
        do {
            bits &= load<Words>(start + rows[a][slot]) & load<Words>(start + rows[a + 1][slot]);
        } while ((a += 2) < n_axes);
        return bits;
    }

private:
    int n_axes;
    i64 block_bytes;
    u32 rows[MAX_INDEXED_AXES][TILE];
};

template <class Tester>
GPUVOL_FN i64 count_point(const Part& part, const Buckets& buckets, QueryPoint query, i64 limit) {
    const Index& index = part.index;
    const Tester test(part, query);
    Survivors candidates;
    i64 found = 0, block = 0, top = 0;
    // The summary's word that is being gone through, and those after it.
    u64 blocks = 0, summary[LANES];
    i64 first_block = 0;
    u32 summary_words = 0;
    const auto next_block = [&]() GPUVOL_INLINE -> i64 {
        if (!index.summary) return block < index.blocks ? block++ : -1;
        while (!blocks) {
            while (!summary_words) {
                if (top * BLOCK >= index.blocks) return -1;
                const Words bits = buckets.may_hold(index.summary, top++, query.slot);
                store(summary, bits);
                summary_words = nonzero(bits);
            }
            const int word = __builtin_ctz(summary_words);
            summary_words &= summary_words - 1;
            blocks = summary[word];
            first_block = (top - 1) * BLOCK + 64 * word;
        }
        const int bit = __builtin_ctzll(blocks);
        blocks &= blocks - 1;
        return first_block + bit;
    };
    for (i64 next = 0; next >= 0 && found < limit;) {
        const i64 enough = lesser<i64>(limit - found, Survivors::ROOM);
        int words = 0;
        while (words < enough && (next = next_block()) >= 0)
            words += keep_nonzero(buckets.may_hold(index.bits, next, query.slot),
                                  next * BLOCK + 64 * lane_numbers(), candidates.bits + words,
                                  candidates.first + words);
        found += candidates.count(test, words, limit - found);
    }
    return found;
}

template <class Tester>
GPUVOL_FN i64 count_without_index(const Part& part, QueryPoint query, i64 limit) {
    const Tester test(part, query);
    i64 found = 0;
    for (i64 first = 0; first < part.bodies.count && found < limit; first += Tester::WIDTH)
        found += __builtin_popcount(test(first, slots_left(part, first) & WHOLE_TILE));
    return found;
}

// Full matrices soon outgrow the first cache, so each is set against the whole batch while there.
template <class Tester>
GPUVOL_FN void count_tile_by_tile(const Part& part, const Buckets& buckets, const Batch& batch,
                                  const PointRows& points, i64 count, i64* found) {
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 block = 0; block < part.index.blocks; ++block) {
        u32 bits[TILE][BLOCK / 32];
        for (i64 slot = 0; slot < count; ++slot)
            store(bits[slot], buckets.may_hold(part.index.bits, block, slot));
        for (i64 at = 0; at < BLOCK && block * BLOCK + at < part.bodies.count; at += TILE) {
            if (cancellation.stop_before(1)) return;
            u32 asking = 0;
            for (i64 slot = 0; slot < count; ++slot) {
                const bool may_hold = bits[slot][at / 32] >> at % 32 & WHOLE_TILE;
                asking |= u32(may_hold & (found[slot] < batch.limit[slot])) << slot;
            }
            for (; asking; asking &= asking - 1) {
                const int slot = __builtin_ctz(asking);
                const Tester test(part, {batch, slot, points[slot]});
                found[slot] += __builtin_popcount(
                    test(block * BLOCK + at, bits[slot][at / 32] >> at % 32 & WHOLE_TILE));
            }
        }
    }
}

// Adds to `found`, for the points that have not reached their limit.
template <class Tester>
__attribute__((noinline)) void count_in_part(const Part& part, const Batch& batch,
                                             const PointRows& points, i64 count, i64* found) {
    const Buckets buckets(part.index, points);
    if constexpr (Tester::WIDTH == TILE) {
        if (part.fields >= 48 && part.index.bits && !part.index.summary && !part.bodies.weights)
            return count_tile_by_tile<Tester>(part, buckets, batch, points, count, found);
    }
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 slot = 0; slot < count && !cancellation.stop_before(1); ++slot) {
        const QueryPoint query{batch, slot, points[slot]};
        const i64 limit = batch.limit[slot] - found[slot];
        found[slot] += part.index.bits ? count_point<Tester>(part, buckets, query, limit)
                                       : count_without_index<Tester>(part, query, limit);
    }
}

}  // namespace gpuvol
