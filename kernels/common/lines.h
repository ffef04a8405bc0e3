// Lines along the last axis of the unit cube, and the length on them of a union of convex bodies.
// gpuvol/jobs/lines.py says what a trial is, and gpuvol/jobs/lines_numpy.py is the mirror.
#pragma once

#include "philox.h"

namespace gpuvol {

// Every convex family takes this form. Heights run from 1 to 2, where doubles are evenly spaced, so
// lengths add up without rounding, in any order.
struct Convex {
    double x;  // a point inside, which the offsets dx and dy of a line are from
    double y;
    // An ellipsoid's or a cylinder's chord is z + tilt_x dx + tilt_y dy, give or take
    // half * sqrt(1 - (xx dx + xy dy)^2 - (yy dy)^2). Other bodies have zeros here.
    double xx;
    double xy;
    double yy;
    i64 side;  // a bit that says which set the body is of
    double z;
    double tilt_x;
    double tilt_y;
    double half;
    double bottom;  // every chord is cut to these heights
    double top;
    double rest;  // z, cut likewise. An empty chord lies there, and an upright body's holds it
    i64 first_face;
    i64 end_face;
};

// A plane at the height z + tilt_x dx + tilt_y dy.
struct Face {
    double z;
    double tilt_x;
    double tilt_y;
    double upward;  // positive if the body is below it
};

// A part of the cross-section, and how one round divides it.
struct Pillar {
    i64 first_member;
    i64 end_member;
    double x;  // its corner, in widths of a pillar
    double y;
    i64 patches_across;
    double tile_x;  // the width of a tile, in the same unit
    double tile_y;
    double scale;  // from a length to its tally
};

struct LineArgs {
    const Convex* bodies;
    const Face* faces;
    const i32* members;  // the bodies that may reach into each pillar, roughly from the bottom up
    const Pillar* pillars;
    const i64* first_patches;  // of each pillar
    i64 n_pillars;
    double width_x;  // of a pillar
    double width_y;
    i64 across_bits;  // a patch is 2^across_bits tiles wide
    u64 key;
    i64 first;
    i64 step;
    const i64* unions;  // the sides whose bodies each union has
    i64 n_unions;
    const double* signs;  // (n_measures, n_unions): a measure adds and subtracts unions
    i64 n_measures;
    i64 excess;  // whether to take the sum of a union's chords less its length, for its length
    i64 scratch_rows;
    double* scratch;  // on a GPU, (warps, scratch_rows, 32)
    i64 count;        // of the trials, which those warps share
    i64* tally;       // (n_measures, MOMENTS)
};

constexpr int PATCH_TILES = 32, MOMENTS = 3, MOST_MEASURES = 8;
constexpr double LARGEST_TALLY = 0x1p30;

GPUVOL_FN int trailing_zeros(u64 bits) {
#ifdef __CUDACC__
    return __ffsll(bits) - 1;
#else
    return __builtin_ctzll(bits);
#endif
}

struct Chord {
    Reals low, high;
    Reals key;  // a height in it, by which chords are sorted
};

// The chords of a line in each lane.
class ChordList {
public:
    GPUVOL_FN ChordList(Column rows) : rows(rows) {}

    // Chords come nearly in order, and those of upright bodies wholly so.
    template <class Any>
    GPUVOL_FN void insert(i64 place, Chord chord, Any any_lane) {
        const bool in_order = !any_lane(chord.key < highest);
        highest = greater(highest, chord.key);
        GPUVOL_ROLLED
        for (; !in_order && place; --place) {
            const Chord before = get(place - 1);
            const Mask sinks = chord.key < before.key;
            if (!any_lane(sinks)) break;
            set(place, choose(sinks, before, chord));
            chord = choose(sinks, chord, before);
        }
        set(place, chord);
    }

    // From the last chord down. What a later one covers below this one's key, this may cover too.
    GPUVOL_FN void extend(i64 place) {
        const Column chord = at(place);
        summed += chord[1] - chord[0];
        chord.set(0, lowest = lesser(lowest, chord[0]));
    }

    // Then from the first up, as their lower ends now are in order.
    GPUVOL_FN void measure(i64 place) {
        const Column chord = at(place);
        const Reals from = greater(reach, chord[0]);
        reach = greater(reach, chord[1]);
        length += reach - from;
    }

    GPUVOL_FN Reals total(bool excess) const { return excess ? summed - length : length; }

private:
    GPUVOL_FN Column at(i64 place) const { return rows.from(6 * place); }  // two lists take turns
    GPUVOL_FN Chord get(i64 place) const { return {at(place)[0], at(place)[1], at(place)[2]}; }

    GPUVOL_FN void set(i64 place, Chord chord) const {
        at(place).set(0, chord.low), at(place).set(1, chord.high), at(place).set(2, chord.key);
    }

    static GPUVOL_FN Chord choose(Mask first, Chord a, Chord b) {
        return {first ? a.low : b.low, first ? a.high : b.high, first ? a.key : b.key};
    }

    Column rows;
    Reals length{}, summed{}, highest{}, reach{}, lowest = splat<Reals>(2.0);
};

// A line in each lane.
struct Line {
    Reals x, y;

    // Positive where the line meets the body's quadric, or there is none.
    GPUVOL_FN Reals room(const Convex& body) const {
        const Reals dx = x - body.x, dy = y - body.y;
        const Reals u = body.xx * dx + body.xy * dy, v = body.yy * dy;
        return 1.0 - (u * u + v * v);
    }

    template <class Plane>
    GPUVOL_FN Reals height_of(const Plane& plane, const Convex& body) const {
        return plane.z + (plane.tilt_x * (x - body.x) + plane.tilt_y * (y - body.y));
    }
};

template <class Any>
GPUVOL_FN void add_chords(const Convex& body, const Face* faces, const Line (&lines)[2],
                          ChordList (&lists)[2], i64 place, Any any_lane) {
    Reals low[2], high[2];
    low[0] = low[1] = splat<Reals>(body.bottom), high[0] = high[1] = splat<Reals>(body.top);
    if (body.half > 0) {
        GPUVOL_UNROLLED
        for (int k = 0; k < 2; ++k) {
            const Reals room = lines[k].room(body), middle = lines[k].height_of(body, body);
            // A GPU takes a slow path for the root of 0.
            const Reals half = body.half * square_root(greater(room, splat<Reals>(0x1p-400)));
            low[k] = greater(low[k], middle - half), high[k] = lesser(high[k], middle + half);
        }
    }
    GPUVOL_ROLLED
    for (const Face* face = faces + body.first_face; face != faces + body.end_face; ++face) {
        GPUVOL_UNROLLED
        for (int k = 0; k < 2; ++k) {
            if (face->upward > 0) {
                high[k] = lesser(high[k], lines[k].height_of(*face, body));
            } else {
                low[k] = greater(low[k], lines[k].height_of(*face, body));
            }
        }
    }
    GPUVOL_UNROLLED
    for (int k = 0; k < 2; ++k) {
        const Mask met = low[k] < high[k];
        const Reals rest = splat<Reals>(body.rest);
        const Reals from = met ? low[k] : rest, to = met ? high[k] : rest;
        lists[k].insert(place, {from, to, lesser(greater(rest, from), to)}, any_lane);
    }
}

// Returns the lengths of a union on two lines for each lane.
template <class Any>
GPUVOL_FN Pair<Reals> union_lengths(const LineArgs& args, const Pillar& pillar, i64 sides,
                                    const Line (&lines)[2], Column scratch, Any any_lane) {
    ChordList lists[] = {scratch, scratch.from(3)};
    i64 count = 0;
    GPUVOL_ROLLED
    for (i64 first = pillar.first_member; first < pillar.end_member; first += 64) {
        // Which bodies some lane meets is found first, as a branch on it could not be predicted.
        u64 met = 0;
        GPUVOL_ROLLED
        for (i64 member = lesser(first + 64, pillar.end_member); member-- > first;) {
            const Convex& body = args.bodies[args.members[member]];
            const bool near = any_lane(greater(lines[0].room(body), lines[1].room(body)) > 0.0);
            met = 2 * met + (near & bool(body.side & sides));
        }
        GPUVOL_ROLLED
        for (; met; met &= met - 1)
            add_chords(args.bodies[args.members[first + trailing_zeros(met)]], args.faces, lines,
                       lists, count++, any_lane);
    }
    GPUVOL_ROLLED
    for (i64 place = count; place--;) lists[0].extend(place), lists[1].extend(place);
    GPUVOL_ROLLED
    for (i64 place = 0; place < count; ++place) lists[0].measure(place), lists[1].measure(place);
    return {lists[0].total(args.excess), lists[1].total(args.excess)};
}

// Between doubles and the whole numbers below 2^51. A double goes to the nearest.
GPUVOL_FN Words to_whole(Reals value) { return as_word(value + 0x1.8p52) ^ as_word(0x1.8p52); }
GPUVOL_FN Reals from_whole(Words whole) { return as_real(whole | as_word(0x1p52)) - 0x1p52; }

struct Patch {
    const Pillar* pillar;
    u64 number, across, along;  // in the round, and its place in the pillar

    GPUVOL_FN Patch(const LineArgs& args, i64 trial) : number((args.first + trial) * args.step) {
        i64 found = 0;
        GPUVOL_ROLLED
        for (i64 left = args.n_pillars; left > 1; left -= left / 2)
            if (args.first_patches[found + left / 2] <= i64(number)) found += left / 2;
        pillar = args.pillars + found;
        const u32 own = u32(number - args.first_patches[found]);
        along = own / u32(pillar->patches_across), across = own - along * pillar->patches_across;
    }
};

// Measures a tile of the patch in each lane, and calls add(place in the tally, integers).
template <class Any, class Add>
GPUVOL_FN void measure_tiles(const LineArgs& args, const Patch& patch, Words tiles, Column scratch,
                             Any any_lane, Add add) {
    const Pillar pillar = *patch.pillar;
    const u64 bits = args.across_bits;
    const Reals across = from_whole((patch.across << bits) + (tiles & ((1ull << bits) - 1)));
    const Reals along = from_whole(patch.along * (PATCH_TILES >> bits) + (tiles >> bits));
    const Quad<Words> random_bits =
        random_block(args.key, patch.number * PATCH_TILES + tiles, POINT_STREAM, Words{});
    const Reals u = uniform(random_bits.a, random_bits.b),
                v = uniform(random_bits.c, random_bits.d);
    // The 12 bits that u leaves unused round lengths at random.
    const Reals dither = (from_whole(random_bits.b & 0xfffull) - 2047.5) * 0x1p-12;
    const auto line_at = [&](Reals x, Reals y) GPUVOL_INLINE {
        return Line{(pillar.x + (across + x) * pillar.tile_x) * args.width_x,
                    (pillar.y + (along + y) * pillar.tile_y) * args.width_y};
    };
    const Line lines[] = {line_at(u, v), line_at(splat<Reals>(0.5), splat<Reals>(0.5))};
    GPUVOL_ROLLED
    for (i64 k = 0; k < args.n_unions; ++k) {
        const Pair<Reals> lengths = union_lengths(args, pillar, args.unions[k], lines,
                                                  scratch.from(2 * args.n_unions), any_lane);
        scratch.set(2 * k, lengths.first), scratch.set(2 * k + 1, lengths.second);
    }
    GPUVOL_ROLLED
    for (i64 measure = 0; measure < args.n_measures; ++measure) {
        Reals random{}, central{};
        GPUVOL_ROLLED
        for (i64 k = 0; k < args.n_unions; ++k) {
            const double sign = args.signs[measure * args.n_unions + k];
            random += sign * scratch[2 * k], central += sign * scratch[2 * k + 1];
        }
        const Words value = to_whole(random * pillar.scale + dither);
        const Reals difference = from_whole(value) - from_whole(to_whole(central * pillar.scale));
        const Reals size = greater(difference, -difference), share = size * (1 / LARGEST_TALLY);
        add(MOMENTS * measure, value);
        add(MOMENTS * measure + 1, to_whole(size * share));
        add(MOMENTS * measure + 2, to_whole(size * share * share));
    }
}

}  // namespace gpuvol
