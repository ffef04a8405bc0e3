// One point, and the ways to test it against a part's bodies.
#pragma once

#include <type_traits>
#include <vector>

#include "../common/trials.h"

namespace gpuvol {

constexpr u32 WHOLE_TILE = (1u << TILE) - 1;

// Boxes are tested one at a time with the axes in the lanes; other families a tile at a time.
template <class Family>
constexpr bool IN_ROWS = std::is_same_v<Family, Boxes>;

// Each point of a batch as (x, -x, padding), to set against the rows of boxes.
class SignedPoints {
public:
    SignedPoints(i64 dim, i64 capacity)
        : dim(dim), stride((2 * dim + TILE - 1) / TILE * TILE), values(stride * capacity, 4.0f) {}

    void fill(const Batch& batch, i64 count) {
        for (i64 slot = 0; slot < count; ++slot)
            for (i64 k = 0; k < dim; ++k) {
                values[slot * stride + k] = batch.framed[slot * dim + k];
                values[slot * stride + dim + k] = -batch.framed[slot * dim + k];
            }
    }

    const float* operator[](i64 slot) const { return values.data() + slot * stride; }

private:
    i64 dim, stride;
    std::vector<float> values;
};

struct Probe {
    Sample sample;
    FramedPoint point;
    const float* signed_point;

    // Reads past the row's end, where the point's padding makes any value pass.
    GPUVOL_FN Verdict filter_box(const Part& part, i64 slot) const {
        const float* row = part.filter + slot * part.fields;
        const i64 width = 2 * part.bodies.dim;
        Floats room = load<Floats>(signed_point) - load<Floats>(row);
        for (i64 k = TILE; k < width; k += TILE) {
            room = lesser(room, load<Floats>(signed_point + k) - load<Floats>(row + k));
            if (k % 64 == 0 && Boxes::judge(room).may_hold != WHOLE_TILE) break;
        }
        const Verdict axes = Boxes::judge(room);
        return {axes.may_hold == WHOLE_TILE, axes.holds == WHOLE_TILE};
    }

    // For a filter that is laid out in rows.
    template <class Family>
    GPUVOL_FN bool in_row(const Part& part, i64 slot) const {
        Verdict verdict;
        if constexpr (IN_ROWS<Family>)
            verdict = filter_box(part, slot);
        else
            verdict = Family::filter(part.bodies,
                                     Fields<float, 1>{part.filter + slot * part.fields}, point);
        if (__builtin_expect(verdict.may_hold != verdict.holds, 0))
            return decide<Family>(part, slot, 1);
        return verdict.holds;
    }

    // Which of the `wanted` slots of the tile that starts at `first` hold the point.
    template <class Family>
    GPUVOL_FN u32 in_tile(const Part& part, i64 first, u32 wanted) const {
        const Verdict verdict = Family::filter(
            part.bodies, Fields<Floats, TILE>{part.filter + first * part.fields}, point);
        const u32 close = verdict.may_hold & ~verdict.holds & wanted;
        return (verdict.holds & wanted) |
               (__builtin_expect(close, 0) ? decide<Family>(part, first, close) : 0);
    }

    template <class Family>
    __attribute__((noinline)) u32 decide(const Part& part, i64 first, u32 close) const {
        u32 inside = 0;
        for (; close; close &= close - 1) {
            const int lane = __builtin_ctz(close);
            inside |= u32(sample.lies_in<Family>(part, body_in(part, first + lane))) << lane;
        }
        return inside;
    }

    // How many of the slots `first` + (set bits of `candidates`) hold the point; may stop at
    // `limit`.
    template <class Family>
    GPUVOL_FN i64 count_among(const Part& part, i64 first, u64 candidates, i64 limit) const {
        i64 found = 0;
        do {
            const int bit = __builtin_ctzll(candidates);
            if constexpr (IN_ROWS<Family>) {
                found += in_row<Family>(part, first + bit);
                candidates &= candidates - 1;
            } else {
                const int start = bit & -TILE;
                found += __builtin_popcount(
                    in_tile<Family>(part, first + start, candidates >> start & WHOLE_TILE));
                candidates &= ~(u64(WHOLE_TILE) << start);
            }
        } while (candidates && found < limit);
        return found;
    }
};

// A bit for each of the next 64 slots that exists.
GPUVOL_FN u64 slots_left(const Part& part, i64 first) {
    return ~0ull >> (64 - lesser<i64>(64, part.bodies.count - first));
}

}  // namespace gpuvol
