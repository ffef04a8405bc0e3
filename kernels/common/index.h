// Builds a part's filter and index on the device that will use them.
#pragma once

#include "../families/families.h"

namespace gpuvol {

struct Bounds {
    const double* low;  // (count, dim)
    const double* high;
    i64 high_stride;  // 0 where the bodies share their upper bounds
    i64 dim;
    BoundingBox bounding_box;
    const i64* axes;
    i64 n_axes;
};

struct SortKeyArgs {
    Bounds bounds;
    i64 buckets;
    i64 by_place;
    i64* keys;
    u8* spans;  // (count, n_axes, 2): the first and last bucket that a body reaches
};

// The position along a Hilbert curve of a point of a 1024^3 grid (after Skilling, 2004).
GPUVOL_FN u32 hilbert_position(u32 x, u32 y, u32 z) {
    for (u32 level = 512; level > 1; level /= 2) {
        // Reflect or swap the finer digits, so that each octant is entered where the last was left.
        const auto turn = [&](u32& other) {
            const u32 reflected = (level - 1) & (0u - ((other & level) != 0));
            const u32 swapped = (x ^ other) & (level - 1) & ~reflected;
            x ^= reflected | swapped;
            other ^= swapped;
        };
        turn(x), turn(y), turn(z);
    }
    u32 position = 0;
    for (int digit = 0; digit < 10; ++digit)
        position |= ((x >> digit & 1) << 2 | (y >> digit & 1) << 1 | (z >> digit & 1)) << 3 * digit;
    for (int shift = 1; shift < 32; shift *= 2) position ^= position >> shift;  // from Gray code
    return position;
}

// Sorting the keys puts neighbours on the first three axes together, or else large bodies first.
// A key's low half is its body.
GPUVOL_FN void write_sort_key(const SortKeyArgs& args, i64 body) {
    const Bounds& bounds = args.bounds;
    const int n_axes = int(bounds.n_axes), buckets = int(args.buckets);
    const float margin = BOUND_MARGIN + float(blur(bounds.bounding_box));
    u32 x = 0, y = 0, z = 0;
    float size = 1;
    for (int a = 0; a < n_axes; ++a) {
        const i64 k = bounds.axes[a];
        const float low = float(normalised(bounds.bounding_box, bounds.low + body * bounds.dim, k));
        const float high =
            float(normalised(bounds.bounding_box, bounds.high + body * bounds.high_stride, k));
        u8* span = args.spans + (body * n_axes + a) * 2;
        span[0] = u8(bucket_of(low - margin, buckets));
        span[1] = u8(bucket_of(high + margin, buckets));
        size *= high - low;
        if (a < 3) z = y, y = x, x = bucket_of((low + high) / 2, 1024);
    }
    const u32 rank = args.by_place ? hilbert_position(x, y, z) : 0x7f000000u - bit_cast<u32>(size);
    args.keys[body] = i64(rank) << 32 | body;
}

struct FilterArgs {
    Bodies bodies;
    BoundingBox bounding_box;
    const i32* order;
    i64 tile;
    i64 fields;
    float* filter;
};

GPUVOL_FN void write_filter(const FilterArgs& args, i64 slot) {
    // The last tile is filled with copies, so that it can exit early like any other.
    const i64 real_slot = lesser(slot, args.bodies.count - 1);
    const i64 body = args.order ? args.order[real_slot] : real_slot;
    const i64 lane = slot & (args.tile - 1);
    const FieldWriter out{args.filter + (slot - lane) * args.fields + lane, args.tile};
    with_family(args.bodies.family,
                [&](auto family) { family.describe(args.bodies, body, args.bounding_box, out); });
}

struct BitSetArgs {
    const u8* spans;
    const i32* order;
    i64 count;
    i64 n_axes;
    i64 buckets;
    i64 sparse;  // write only the buckets that a block reaches: the summary guards the others
    u32* bits;
    u8* block_spans;  // (blocks, n_axes, 2)
};

// The bit sets of one block on one axis. A bit is flipped where its body starts and after it ends,
// and a running exclusive-or fills in between.
template <int WORDS>
GPUVOL_FN void write_bit_sets(const BitSetArgs& args, i64 task) {
    const i64 axis = task % args.n_axes, first = task / args.n_axes * WORDS * 32;
    const int count = int(lesser<i64>(WORDS * 32, args.count - first)), buckets = int(args.buckets);
    const auto span_of = [&](int slot) {
        return args.spans +
               ((args.order ? args.order[first + slot] : first + slot) * args.n_axes + axis) * 2;
    };
    int low = buckets, high = 0;
    for (int slot = 0; slot < count; ++slot) {
        low = lesser<int>(low, span_of(slot)[0]);
        high = greater<int>(high, span_of(slot)[1]);
    }
    args.block_spans[2 * task] = u8(low);
    args.block_spans[2 * task + 1] = u8(high);
    if (!args.sparse) low = 0, high = buckets - 1;

    u32* rows = args.bits + task * buckets * WORDS;
    for (int word = low * WORDS; word < (high + 1) * WORDS; ++word) rows[word] = 0;
    for (int slot = 0; slot < count; ++slot) {
        const int start = span_of(slot)[0], stop = span_of(slot)[1] + 1;
        rows[start * WORDS + slot / 32] ^= 1u << slot % 32;
        if (stop <= high) rows[stop * WORDS + slot / 32] ^= 1u << slot % 32;
    }
    for (int word = (low + 1) * WORDS; word < (high + 1) * WORDS; ++word)
        rows[word] ^= rows[word - WORDS];
}

}  // namespace gpuvol
