// The union of a front of up to three objectives, and each box's exclusive volume, in n log n.
//
// With the shared corner at the bottom, a plane falls along z and meets the boxes' tops in turn. In
// it, each strip of x knows the two highest boxes over it. What lies between their heights belongs
// to the higher alone, so every result is a sum of products of differences of the given numbers.
#include <vector>

#include "dissect.h"
#include "tasks.h"
#include "wide.h"

namespace gpuvol {
namespace {

// A set of small integers: a bit for each, a bit for each word of those, and so on.
class Ranks {
public:
    explicit Ranks(i64 size) {
        do levels.emplace_back((size = size / 64 + 1) + 1);
        while (size > 1);
    }

    void insert(u64 rank) {
        for (auto& words : levels) words[rank / 64] |= 1ull << rank % 64, rank /= 64;
    }

    void erase(u64 rank) {
        for (auto& words : levels) {
            if (words[rank / 64] &= ~(1ull << rank % 64)) return;
            rank /= 64;
        }
    }

    // The least member from `rank` on. There must be one.
    u64 from(u64 rank) const {
        int level = 0;
        for (; !(levels[level][rank / 64] >> rank % 64); ++level) rank = rank / 64 + 1;
        rank += __builtin_ctzll(levels[level][rank / 64] >> rank % 64);
        while (level--) rank = rank * 64 + __builtin_ctzll(levels[level][rank]);
        return rank;
    }

private:
    std::vector<std::vector<u64>> levels;
};

struct Top {
    double at;
    i64 box;
};

// Strip r ends at the r-th lowest x of any box, and begins where the one to its `left` ends.
struct Strip {
    double end, highest, second;
    double since;  // the z at which it last changed
    i32 owner, left;
};

class Sweep {
public:
    explicit Sweep(const SweepArgs& args) : args(args), boxes(args.boxes), count(boxes.count) {}

    void run() {
        std::vector<Top> tops[3];
        for (int k = 0; k < 3; ++k) tops[k] = read_axis(k);
        const bool sorted = share_out(2, args.threads, [&](const auto& next) {
            for (i64 item; (item = next()) < 2;)
                std::sort(tops[2 * item].begin(), tops[2 * item].end(),
                          [](const Top& a, const Top& b) { return a.at < b.at; });
        });
        if (!sorted) return;
        std::vector<i32> rank_of(count);
        strips[0].end = floor[0];
        for (i32 rank = 1; rank <= count; ++rank)
            strips[rank].end = tops[0][rank - 1].at, rank_of[tops[0][rank - 1].box] = rank;
        strips[count + 1] = {strips[count].end, floor[1], floor[1], floor[2], 0, 0};
        present.insert(count + 1);
        Cancellation& cancellation = Cancellation::of_this_thread();
        for (auto top = tops[2].rbegin(); top != tops[2].rend(); ++top) {
            if (cancellation.stop_before(1)) return;
            meet(i32(top->box), rank_of[top->box], tops[1][top->box].at, top->at);
        }
        for (i64 r = count + 1; r; r = strips[r].left) settle(strips[r], floor[2]);
        args.volume[0] = volume, args.volume[1] = unit;
    }

private:
    std::vector<Top> read_axis(int k) {
        std::vector<Top> tops(count);
        const double *lower = boxes.lower + k, *upper = boxes.upper + k;
        bool mirrored = false;
        for (i64 box = 1; k < boxes.dim && box < count && !mirrored; ++box)
            mirrored = lower[box * boxes.dim] != lower[0];
        double highest = floor[k] = k >= boxes.dim ? 0 : mirrored ? -upper[0] : lower[0];
        for (i64 box = 0; box < count; ++box) {
            const double at = k >= boxes.dim ? 1
                              : mirrored     ? -lower[box * boxes.dim]
                                             : upper[box * boxes.upper_stride];
            tops[box] = {at, box}, highest = greater(highest, at);
        }
        const int own = unit_of(highest - floor[k]);
        scale[k] = std::ldexp(1.0, -own), unit += own;
        return tops;
    }

    double term(const Strip& strip, double height, double depth) const {
        const double width = strip.end - strips[strip.left].end;
        const double product = (width * scale[0]) * (height * scale[1]) * (depth * scale[2]);
        return greater(product, lesser(lesser(width, height), depth) > 0 ? LEAST_TERM : 0);
    }

    void settle(Strip& strip, double z) {
        if (args.exclusive)
            args.exclusive[strip.owner] +=
                term(strip, strip.highest - strip.second, strip.since - z);
        strip.since = z;
    }

    void meet(i32 box, i32 rank, double y, double z) {
        Strip& cut = strips[present.from(rank)];
        if (y <= cut.second) return;
        strips[rank] = {strips[rank].end, cut.highest, cut.second, cut.since, cut.owner, cut.left};
        cut.left = rank;
        present.insert(rank);
        Strip* right = nullptr;
        for (i32 r = rank; r && strips[r].second < y; r = strips[r].left) {
            Strip& strip = strips[r];
            settle(strip, z);
            strip.second = lesser(strip.highest, y);
            if (strip.highest < y) {
                volume += term(strip, y - strip.highest, z - floor[2]);
                strip.highest = y, strip.owner = box;
            }
            if (!args.exclusive) strip.second = strip.highest, strip.owner = 0;
            if (right && right->owner == strip.owner && right->highest == strip.highest &&
                right->second == strip.second) {
                right->left = strip.left;
                present.erase(r);
            } else {
                right = &strip;
            }
        }
    }

    const SweepArgs& args;
    const BoxTable& boxes;
    const i64 count;
    std::vector<Strip> strips = std::vector<Strip>(count + 2);
    Ranks present{count + 2};
    double floor[3], scale[3], volume = 0;
    int unit = 0;
};

void sweep(const SweepArgs& args, i64, i64) { Sweep(args).run(); }

const bool added = add_kernel("sweep", sweep);

}  // namespace
}  // namespace gpuvol
