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

// A warp writes the bit sets of one block on one axis. A lane keeps the spans of one body from each
// word, so that a ballot makes a word.
GPUVOL_KERNEL bit_sets(BitSetArgs args, i64 count) {
    constexpr int WORDS = BLOCK / WARP;
    const int buckets = int(args.buckets);
    for (i64 task = warp_id(); task < count; task += warp_count()) {
        const i64 axis = task % args.n_axes, first = task / args.n_axes * BLOCK + lane_id();
        u32 starts[WORDS] = {}, lengths[WORDS] = {};
        int low = buckets, high = 0;
        GPUVOL_UNROLLED
        for (int word = 0; word < WORDS; ++word) {
            const i64 slot = first + word * WARP;
            if (slot >= args.count) continue;
            const u8* span =
                args.spans + ((args.order ? args.order[slot] : slot) * args.n_axes + axis) * 2;
            starts[word] = span[0], lengths[word] = span[1] + 1 - span[0];
            low = lesser<int>(low, span[0]), high = greater<int>(high, span[1]);
        }
        for (int distance = WARP / 2; distance; distance /= 2) {
            low = lesser(low, from_lane(low, lane_id() ^ distance));
            high = greater(high, from_lane(high, lane_id() ^ distance));
        }
        if (lane_id() < 2) args.block_spans[2 * task + lane_id()] = u8(lane_id() ? high : low);
        if (!args.sparse) low = 0, high = buckets - 1;
        GPUVOL_ROLLED
        for (int bucket = low; bucket <= high; ++bucket) {
            u32 mine = 0;
            GPUVOL_UNROLLED
            for (int word = 0; word < WORDS; ++word) {
                const u32 bits = lanes_where(bucket - starts[word] < lengths[word]);
                mine = lane_id() == word ? bits : mine;
            }
            if (lane_id() < WORDS) args.bits[(task * buckets + bucket) * WORDS + lane_id()] = mine;
        }
    }
}
