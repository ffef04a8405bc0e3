// What a trial can ask about its point.
#pragma once

#include "probe.h"

namespace gpuvol {

// The inner loop of ApproxUnion: test uniformly chosen bodies until one holds the point.
template <class Holds>
GPUVOL_FN i64 steps_to_cover(const Trials& trials, i64 index, Holds holds) {
    const Candidates candidates(trials.scene.count);
    const Words trial = splat<Words>(trials.first + index);
    i64 steps = 0;
    for (Words block = lane_numbers();; block += LANES) {
        const Quad<Words> bits = random_block(trials.key, trial, CANDIDATE_STREAM, block);
        u32 words[4 * LANES];  // per block, a and b in the first half and c and d in the second
        store(words, (bits.a & 0xffffffffull) | bits.b << 32);
        store(words + 2 * LANES, (bits.c & 0xffffffffull) | bits.d << 32);
        for (int pair = 0; pair < 2 * LANES; pair += 2) {
#pragma GCC unroll 4
            for (int word = 0; word < 4; ++word) {
                const i64 body = candidates.pick(words[pair + word / 2 * 2 * LANES + word % 2]);
                if (__builtin_expect(body < 0, 0)) continue;
                ++steps;
                if (holds(body)) return steps;
            }
        }
    }
}

inline i64 steps_to_cover(const Trials& trials, i64 index, const Probe& probe) {
    const Scene& scene = trials.scene;
    if (scene.n_parts == 1 && !trials.on_host)
        return with_family(scene.parts->bodies.family, [&](auto family) {
            const Part part = *scene.parts;
            return steps_to_cover(trials, index, [&](i64 body) GPUVOL_INLINE {
                return probe.in_row<decltype(family)>(part, body);
            });
        });
    return steps_to_cover(trials, index, [&](i64 body) __attribute__((noinline)) {
        if (body >= scene.in_parts) return host_holds(trials, index, body);
        const Part& part = part_of(scene, body);
        return with_family(part.bodies.family, [&](auto family) {
            return probe.in_row<decltype(family)>(part, body - part.first);
        });
    });
}

// Finds the slots that may hold one point.
class Lookup {
public:
    GPUVOL_FN Lookup(const Index& index, const float* point)
        : n_axes(int(index.n_axes)), block_words(index.n_axes * index.buckets * WORDS) {
        const int buckets = int(index.buckets);
        for (int a = 0; a < n_axes; ++a)
            rows[a] = (a * buckets + bucket_of(point[index.axes[a]], buckets)) * WORDS;
    }

    // Calls visit(first slot, 64 bits) for the words of a block that have any, until it says stop.
    template <class Visit>
    GPUVOL_FN bool each_word(const u32* table, i64 block, Visit visit) const {
        const u32* start = table + block * block_words;
        Words bits = load<Words>(start + rows[0]);
        for (int a = 1; a < n_axes; ++a) bits &= load<Words>(start + rows[a]);
        u64 words[LANES];
        store(words, bits);
        for (u32 left = nonzero(bits); left; left &= left - 1) {
            const int word = __builtin_ctz(left);
            if (!visit(block * BLOCK + 64 * word, words[word])) return false;
        }
        return true;
    }

private:
    static constexpr int WORDS = BLOCK / 32;
    int n_axes;
    i64 block_words;
    int rows[MAX_INDEXED_AXES];
};

template <class Family>
i64 count_in_part(const Part& part, const Probe& probe, i64 limit) {
    i64 found = 0;
    const auto test = [&](i64 first, u64 candidates) GPUVOL_INLINE {
        found += probe.count_among<Family>(part, first, candidates, limit - found);
        return found < limit;
    };
    const Index& index = part.index;
    if (!index.bits) {
        for (i64 first = 0; first < part.bodies.count && test(first, slots_left(part, first));)
            first += 64;
        return found;
    }
    const Lookup lookup(index, probe.point.x);
    if (!index.summary) {
        for (i64 block = 0; block < index.blocks && lookup.each_word(index.bits, block, test);)
            ++block;
        return found;
    }
    const auto test_blocks = [&](i64 first, u64 blocks) GPUVOL_INLINE {
        for (; blocks; blocks &= blocks - 1)
            if (!lookup.each_word(index.bits, first + __builtin_ctzll(blocks), test)) return false;
        return true;
    };
    for (i64 top = 0;
         top * BLOCK < index.blocks && lookup.each_word(index.summary, top, test_blocks);)
        ++top;
    return found;
}

inline i64 coverage(const Trials& trials, i64 index, const Probe& probe, i64 limit) {
    i64 found = host_coverage(trials, index);
    for (i64 p = 0; p < trials.scene.n_parts && found < limit; ++p) {
        const Part& part = trials.scene.parts[p];
        found += with_family(part.bodies.family, [&](auto family) GPUVOL_INLINE {
            return count_in_part<decltype(family)>(part, probe, limit - found);
        });
    }
    return coverage_answer(trials, found, limit);
}

template <class Family>
bool in_whole_part(const Part& part, const Probe& probe) {
    for (i64 first = 0; first < part.bodies.count; first += IN_ROWS<Family> ? 1 : TILE) {
        if constexpr (IN_ROWS<Family>) {
            if (!probe.in_row<Family>(part, first)) return false;
        } else {
            const u32 wanted = slots_left(part, first) & WHOLE_TILE;
            if (probe.in_tile<Family>(part, first, wanted) != wanted) return false;
        }
    }
    return true;
}

inline bool in_all(const Trials& trials, i64 index, const Probe& probe) {
    bool inside = host_coverage(trials, index) == host_count(trials);
    for (i64 p = 0; p < trials.scene.n_parts && inside; ++p) {
        const Part& part = trials.scene.parts[p];
        inside = with_family(part.bodies.family, [&](auto family) {
            return in_whole_part<decltype(family)>(part, probe);
        });
    }
    return inside;
}

}  // namespace gpuvol
