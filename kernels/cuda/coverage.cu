// A warp counts the bodies that hold one point. Each lane ANDs one word of the index, which makes a
// row of it one 128-byte read; a word with survivors is a tile, which the warp then tests together.
#include "probe.h"

using namespace gpuvol;

// Finds the slots that may hold one point.
class Lookup {
public:
    GPUVOL_FN Lookup(const Index& index, const float* point)
        : n_axes(int(index.n_axes)), buckets(int(index.buckets)) {
        const int axis = lane_id();
        if (axis < n_axes)
            my_row = (axis * buckets + bucket_of(point[index.axes[axis]], buckets)) * WARP;
    }

    // This lane's word of a block. Without a table, any of the `count` slots may hold the point.
    GPUVOL_FN u32 word(const u32* table, i64 block, i64 count) const {
        if (!table) {
            const i64 left = count - block * BLOCK - 32 * lane_id();
            return left >= 32 ? ~0u : left > 0 ? (1u << left) - 1 : 0;
        }
        const u32* mine = table + block * n_axes * buckets * WARP + lane_id();
        u32 bits = ~0u;
        for (int axis = 0; axis < n_axes; ++axis) bits &= mine[from_lane(my_row, axis)];
        return bits;
    }

private:
    int n_axes, buckets, my_row = 0;
};

// Calls visit(first item, 32 bits) in all lanes for each lane's word that has any, until it says
// stop.
template <class Visit>
GPUVOL_FN bool each_word(u32 mine, i64 block, Visit visit) {
    for (u32 left = lanes_where(mine != 0); left; left &= left - 1) {
        const int owner = lowest_bit(left);
        if (!visit(block * BLOCK + 32 * owner, from_lane(mine, owner))) return false;
    }
    return true;
}

GPUVOL_FN i64 count_in_part(const Part& part, const Probe<GPUVOL_DIM>& probe, i64 limit) {
    const Index& index = part.index;
    const Lookup lookup(index, probe.point.x);
    i64 found = 0;
    const auto test_tile = [&](i64 first, u32 candidates) {
        const auto holds = [&](auto family) {
            return probe.in_slot<decltype(family), TILE>(part, first + lane_id());
        };
        found += __popc(
            lanes_where((candidates >> lane_id() & 1) && with_family(part.bodies.family, holds)));
        return found < limit;
    };
    const auto test_blocks = [&](i64 first, u32 blocks) {
        for (; blocks; blocks &= blocks - 1) {
            const i64 block = first + lowest_bit(blocks);
            if (!each_word(lookup.word(index.bits, block, part.bodies.count), block, test_tile))
                return false;
        }
        return true;
    };
    for (i64 top = 0; top * BLOCK < index.blocks; ++top)
        if (!each_word(lookup.word(index.summary, top, index.blocks), top, test_blocks)) break;
    return found;
}

GPUVOL_KERNEL count_coverage(TrialArgs args, i64 count) {
    const Trials& trials = args.trials;
    for (i64 index = warp_id(); index < count; index += warp_count()) {
        const Probe<GPUVOL_DIM> probe(args, index);
        const i64 limit = args.batch.limit[index];
        i64 found = host_coverage(trials, index);
        for (i64 p = 0; p < trials.scene.n_parts && found < limit; ++p)
            found += count_in_part(trials.scene.parts[p], probe, limit - found);
        if (lane_id() == 0) args.answers.each[index] = coverage_answer(trials, found, limit);
    }
}
