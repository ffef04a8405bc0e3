// Runs trials a small batch at a time: draw in vector lanes, ask one by one, add up.
#include <algorithm>

#include "holders.h"
#include "kernel.h"
#include "questions.h"

namespace gpuvol {
namespace {

// Room for a batch of TILE trials.
class Workspace {
public:
    explicit Workspace(i64 dim) : reals(2 * dim * TILE / LANES) {}

    Batch batch(float* normalised) {
        double* offset = reinterpret_cast<double*>(reals.data());
        return {TILE, offset, offset + reals.size() * LANES / 2, normalised, anchor, body, limit};
    }

private:
    std::vector<Reals> reals;
    u64 anchor[TILE];
    i64 body[TILE] = {}, limit[TILE];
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

void run_trials(const TrialArgs& shared, i64 begin, i64 end) {
    const i64 dim = shared.trials.scene.dim;
    PointRows points(dim, has_boxes(shared.trials.scene));
    Workspace workspace(dim);
    const TrialArgs args{shared.trials, workspace.batch(points.columns()), shared.answers};
    const auto& [trials, batch, wanted] = args;

    Histogram histogram(wanted.histogram, histogram_row(trials, begin));
    Roles roles(trials);
    i64 sum = 0;
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 start = begin; start < end && !cancellation.stop_before(TILE); start += TILE) {
        const i64 count = lesser<i64>(TILE, end - start);
        for (i64 slot = 0; slot < count; slot += LANES)
            draw(trials, batch, start + slot, end, slot);
        if (trials.n_asked) roles.ask(batch, start, count);
        if (trials.question != ALWAYS) points.fill();
        i64 answers[TILE];
        switch (trials.question) {
            case STEPS: ask_steps(trials, batch, points, start, count, answers); break;
            case IN_ALL: ask_in_all(trials, batch, points, start, count, answers); break;
            case WHICH_BODY: std::memcpy(answers, batch.body, sizeof answers); break;
            case ALWAYS: std::fill_n(answers, TILE, 1); break;
            case FIRST_BODY: ask_first_body(args, points, start, count, answers); break;
            default: ask_coverage(trials, batch, points, start, count, answers);
        }
        if (trials.n_asked) roles.apply(count, answers);
        for (i64 slot = 0; wanted.sum && slot < count; ++slot) sum += answers[slot];
        for (i64 slot = 0; wanted.histogram && slot < count; ++slot)
            histogram.add(histogram_row(trials, start + slot) + answers[slot]);
        for (i64 slot = 0; wanted.points && slot < count; ++slot)
            write_point(args, start + slot, slot);
        if (wanted.each) std::memcpy(wanted.each + start, answers, count * sizeof(i64));
    }
    if (wanted.sum) atomic_add(wanted.sum, sum);
}

const bool added = add_kernel("trials", run_trials, TILE);

}  // namespace
}  // namespace gpuvol
