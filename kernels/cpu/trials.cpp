// Runs trials a small batch at a time: draw in vector lanes, ask one by one, add up.
#include "../common/draw.h"
#include "kernel.h"
#include "questions.h"

namespace gpuvol {
namespace {

constexpr i64 CAPACITY = 2 * LANES;

class Workspace {
public:
    explicit Workspace(i64 dim) : reals(2 * dim * CAPACITY), framed(dim * CAPACITY) {}

    Batch batch() {
        return {CAPACITY, reals.data(), reals.data() + reals.size() / 2, framed.data(), anchor,
                body,     limit};
    }

private:
    std::vector<double> reals;
    std::vector<float> framed;
    u64 anchor[CAPACITY];
    i64 body[CAPACITY], limit[CAPACITY];
};

// Keeps the bins that most trials fall into to itself, and shares them once.
class Histogram {
public:
    Histogram(i64* shared, i64 first) : shared(shared), first(first) {}

    ~Histogram() {
        for (i64 bin = 0; bin < PRIVATE_BINS; ++bin)
            if (bins[bin]) atomic_add(shared + first + bin, bins[bin]);
    }

    void add(i64 bin) {
        if (bin - first < PRIVATE_BINS)
            ++bins[bin - first];
        else
            atomic_add(shared + bin, 1);
    }

private:
    static constexpr i64 PRIVATE_BINS = 512;
    i64* shared;
    i64 first;
    i64 bins[PRIVATE_BINS] = {};
};

i64 ask(const Trials& trials, i64 index, const Probe& probe, i64 limit) {
    switch (trials.question) {
        case STEPS: return steps_to_cover(trials, index, probe);
        case IN_ALL: return in_all(trials, index, probe);
        case WHICH_BODY: return probe.sample.body;
        default: return coverage(trials, index, probe, limit);
    }
}

void run_trials(const TrialArgs& shared, i64 begin, i64 end) {
    const i64 dim = shared.trials.scene.dim;
    Workspace workspace(dim);
    const TrialArgs args{shared.trials, workspace.batch(), shared.answers};
    const auto& [trials, batch, answers] = args;
    SignedPoints signed_points(dim, CAPACITY);
    bool has_boxes = false;
    for (i64 p = 0; p < trials.scene.n_parts; ++p)
        has_boxes |= trials.scene.parts[p].bodies.family == BOXES;

    Histogram histogram(answers.histogram, histogram_row(trials, begin));
    i64 sum = 0;
    for (i64 start = begin; start < end; start += CAPACITY) {
        const i64 count = lesser(CAPACITY, end - start);
        for (i64 slot = 0; slot < count; slot += LANES)
            draw(trials, batch, start + slot, end, slot);
        if (has_boxes) signed_points.fill(batch, count);
        for (i64 slot = 0; slot < count; ++slot) {
            const i64 index = start + slot;
            const Probe probe{
                Sample(batch, slot), {batch.framed + slot * dim}, signed_points[slot]};
            const i64 answer = ask(trials, index, probe, batch.limit[slot]);
            sum += answer;
            if (answers.each) answers.each[index] = answer;
            if (answers.histogram) histogram.add(histogram_row(trials, index) + answer);
            if (answers.points) write_point(args, index, slot);
        }
    }
    if (answers.sum) atomic_add(answers.sum, sum);
}

const bool added = add_kernel("trials", run_trials, LANES);

}  // namespace
}  // namespace gpuvol
