// Builds filters and indexes on the device, so that bodies which start there never leave it.
#include "../common/index.h"
#include "warp.h"

using namespace gpuvol;

GPUVOL_KERNEL sort_keys(SortKeyArgs args, i64 count) {
    for (i64 body = thread_id(); body < count; body += thread_count()) write_sort_key(args, body);
}

GPUVOL_KERNEL filters(FilterArgs args, i64 count) {
    for (i64 slot = thread_id(); slot < count; slot += thread_count()) write_filter(args, slot);
}

// A warp writes the bit sets of one block on one axis. Each lane keeps the spans of one word's
// bodies in registers, so that a bucket's row is one 128-byte write.
GPUVOL_KERNEL bit_sets(BitSetArgs args, i64 count) {
    const int buckets = int(args.buckets);
    for (i64 task = warp_id(); task < count; task += warp_count()) {
        const i64 axis = task % args.n_axes, first = task / args.n_axes * BLOCK + 32 * lane_id();
        int spans[32];  // the first bucket, and in the upper half how many there are
        int low = buckets, high = 0;
#pragma unroll
        for (int bit = 0; bit < 32; ++bit) {
            spans[bit] = 0;
            if (first + bit >= args.count) continue;
            const i64 body = args.order ? args.order[first + bit] : first + bit;
            const u8* span = args.spans + (body * args.n_axes + axis) * 2;
            spans[bit] = span[0] | (span[1] + 1 - span[0]) << 16;
            low = lesser<int>(low, span[0]), high = greater<int>(high, span[1]);
        }
        for (int distance = WARP / 2; distance; distance /= 2) {
            low = lesser(low, from_lane(low, lane_id() ^ distance));
            high = greater(high, from_lane(high, lane_id() ^ distance));
        }
        if (lane_id() < 2) args.block_spans[2 * task + lane_id()] = u8(lane_id() ? high : low);
        if (!args.sparse) low = 0, high = buckets - 1;
#pragma unroll 1
        for (int bucket = low; bucket <= high; ++bucket) {
            u32 word = 0;
#pragma unroll
            for (int bit = 0; bit < 32; ++bit)
                word |= u32(u32(bucket - (spans[bit] & 0xffff)) < u32(spans[bit] >> 16)) << bit;
            args.bits[(task * buckets + bucket) * WARP + lane_id()] = word;
        }
    }
}
