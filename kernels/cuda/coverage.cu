// A warp counts the bodies that hold one point. Each lane ANDs one word of the index, which makes a
// row of it one 128-byte read. The survivors of several words are then dealt out to the lanes.
#include "query.h"

using namespace gpuvol;

// One warp's share of shared memory.
struct Desk {
    int rows[MAX_INDEXED_AXES];  // where the point's bucket starts, in a block of the index
    u32 slots[WARP];             // survivors that wait for their test
};

// Goes through the slots of a part that may hold one point. All lanes call each method together.
class Survivors {
public:
    GPUVOL_FN Survivors(const Part& part, Coordinates point, Desk& desk) : part(part), desk(desk) {
        const Index& index = part.index;
        const int axis = lane_id(), buckets = int(index.buckets);
        if (!index.bits) return;
        __syncwarp();  // the last point's rows may still be in use
        if (axis < index.n_axes)
            desk.rows[axis] = (axis * buckets + bucket_of(point[index.axes[axis]], buckets)) * WARP;
        __syncwarp();
    }

    // Puts up to a warp's worth on the desk, and returns how many. Words are never split, so a full
    // one is a tile, whose reads coalesce. Once there are `enough`, no further block is opened.
    GPUVOL_FN int gather(i64 enough) {
        int size = 0;
        __syncwarp();  // the last ones may still be in use
        while (owners || (size < enough && open_block())) {
            const int owner = lowest_bit(owners);
            const u32 bits = from_lane(my_word, owner);
            if (size + __popc(bits) > WARP) break;
            if (bits >> lane_id() & 1)
                desk.slots[size + rank_in(bits)] = block * BLOCK + 32 * owner + lane_id();
            size += __popc(bits);
            owners &= owners - 1;
        }
        __syncwarp();
        return size;
    }

private:
    // Moves on to the next block that has survivors.
    GPUVOL_FN bool open_block() {
        while (!owners) {
            block = next_block();
            if (block >= part.index.blocks) return false;
            my_word = word(part.index.bits, block, part.bodies.count);
            owners = lanes_where(my_word != 0);
        }
        return true;
    }

    GPUVOL_FN int next_block() {
        const Index& index = part.index;
        if (!index.summary) return block + 1;
        u32 holders;
        while (!(holders = lanes_where(my_blocks != 0))) {
            if (++top * BLOCK >= index.blocks) return int(index.blocks);
            my_blocks = word(index.summary, top, index.blocks);
        }
        const int holder = lowest_bit(holders), bit = lowest_bit(from_lane(my_blocks, holder));
        if (lane_id() == holder) my_blocks &= my_blocks - 1;
        return top * BLOCK + 32 * holder + bit;
    }

    // This lane's word of a block. Without a table, any of the `count` slots may hold the point.
    GPUVOL_FN u32 word(const u32* table, i64 at, i64 count) const {
        if (!table) {
            const i64 left = count - at * BLOCK - 32 * lane_id();
            return left >= 32 ? ~0u : left > 0 ? (1u << left) - 1 : 0;
        }
        const int n_axes = int(part.index.n_axes);
        const u32* mine = table + at * n_axes * part.index.buckets * WARP + lane_id();
        u32 bits = ~0u;
#pragma unroll 4
        for (int axis = 0; axis < n_axes; ++axis) bits &= mine[desk.rows[axis]];
        return bits;
    }

    const Part& part;
    Desk& desk;
    int top = -1, block = -1;        // the open block of the summary, and of the index
    u32 my_blocks = 0, my_word = 0;  // this lane's word of each
    u32 owners = 0;                  // the lanes whose word is still to be gathered
};

GPUVOL_KERNEL count_coverage(TrialArgs args, i64 count) {
    __shared__ Desk desks[THREADS / WARP];
    Desk& desk = desks[threadIdx.x / WARP];
    const Scene& scene = args.trials.scene;
    for (i64 index = warp_id(); index < count; index += warp_count()) {
        const QueryPoint<GPUVOL_DIM> query(args, index);
        Count counted(args, index);
        for (int p = 0; p < scene.n_parts && counted.wanted() > 0; ++p) {
            const Part& part = scene.parts[p];
            Survivors survivors(part, query.point.x, desk);
            for (int size; counted.wanted() > 0 && (size = survivors.gather(counted.wanted()));)
                counted.found += __popc(lanes_where(
                    lane_id() < size &&
                    query.in_slot<TILE>(part, desk.slots[lane_id()]) != counted.of_misses));
        }
        if (lane_id() == 0) args.answers.each[index] = counted.answer(args.trials);
    }
}
