// Trials on bodies, from drawing to the tally. It is compiled for a dimension (GPUVOL_DIM), for
// some families (GPUVOL_FAMILIES), with or without roles (GPUVOL_ROLES), and for ApproxUnion's
// steps (GPUVOL_STEPS), for the bodies that hold a point (GPUVOL_HOLDERS) or else for counts. So a
// call's pilots and its main run share one module.
#include "../common/draw.h"
#include "coverage.h"
#include "rough.h"
#include "steps.h"
#include "tally.h"

using namespace gpuvol;

// How many bodies of the scene's parts hold this thread's point, or else miss it. The count may
// stop once it has reached `most`. All threads call this together.
GPUVOL_FN i64 count_in(const Scene& scene, Pool& pool, i64 most, bool of_misses) {
    const i32 wanted = i32(lesser(most, scene.count));
    pool.shared.wanted[threadIdx.x] = wanted;
    GPUVOL_ROLLED
    for (int p = 0; p < int(scene.n_parts); ++p) {
        const Part& part = scene.parts[p];
        with_family(part.bodies.family, [&](auto family) {
            if (part.index.bits)
                look_up<decltype(family)>(pool, part);
            else
                scan<decltype(family)>(pool, part, of_misses);
        });
        __syncthreads();
    }
    return wanted - pool.shared.wanted[threadIdx.x];
}

// Asks the scenes that have roles, and then the trial's own. One loop serves both, so that the
// tests are compiled once. Whether all bodies hold a point is a count too: of those that do not.
GPUVOL_FN i64 ask_counts(const Trials& trials, Pool& pool, i64 index) {
    const int own = threadIdx.x, n_asked = GPUVOL_ROLES ? int(trials.n_asked) : 0;
    const bool of_misses = trials.question == IN_ALL;
    const i64 body = pool.shared.body[own];
    Verdicts verdicts{index >= 0};
    i64 answer = 1;
    GPUVOL_ROLLED
    for (int a = 0; a <= n_asked; ++a) {
        const bool is_asked = a < n_asked;
        if (!is_asked && trials.question == ALWAYS) break;
        Scene scene = trials.scene;
        if (is_asked) scene = trials.asked[a].scene, scene.dim = trials.scene.dim;
        i64 limit = 0, found = 0;
        if (verdicts.counts) {
            if (n_asked) {
                normalise(scene, pool.batch, {{Sample(pool.batch, own).exact.anchor}}, own);
                pool.shared.body[own] = is_asked ? -1 : body;
            }
            limit = is_asked || of_misses ? 1 : pool.shared.limit[own];
            found = is_asked ? trials.python_labels && trials.python_labels[index] >> a & 1
                             : python_coverage(trials, index);
            if (of_misses) found = python_count(trials) - found;
        }
        found += count_in(scene, pool, limit - found, of_misses);
        if (is_asked)
            verdicts.add(trials.asked[a].role, found);
        else
            answer = of_misses ? found == 0 : coverage_answer(trials, found, limit);
    }
    return verdicts.applied_to(answer, trials.cap);
}

// The first pass finds the first body that holds each point. If the call wants them, a second pass
// marks all that do. One loop serves both, so that the tests are compiled once.
GPUVOL_FN i64 ask_first_body(const TrialArgs& args, Pool& pool, i64 first, i64 index) {
    const Trials& trials = args.trials;
    const bool is_idle = index < 0;
    const i64 own_body = pool.shared.body[threadIdx.x];
    // A pass ends at the body with this index. The first pass lowers it to each holder it finds.
    i64& index_limit = pool.shared.limit[threadIdx.x];
    index_limit = is_idle ? 0 : first_known_holder(trials, index, own_body);
    pool.indices = trials.indices;
    i64 answer = 0;  // 1 more than the first body's index, or 0 for a point that does not count
    const auto is_second_pass = [&] { return pool.holders != nullptr; };
    GPUVOL_ROLLED
    for (;;) {
        // Wanting none closes a trial, and wanting many makes it open more blocks at once.
        i64 wanted;
        if (is_second_pass())
            wanted = answer ? trials.cap : 0;
        else
            wanted = is_idle ? 0 : 1;
        count_in(trials.scene, pool, wanted, false);
        if (is_second_pass()) return answer;

        answer = is_idle ? 0 : first_body_answer(trials, index_limit, own_body);
        if (!args.answers.holders) return answer;

        // Set up the second pass, which goes through all bodies.
        if (answer) begin_holders(args, index);
        index_limit = trials.cap;
        pool.holders = holders_of(args, first);
        pool.holder_words = u32((trials.cap + 63) / 64);
    }
}

// The pool has the `size` trials from `first` on. Each warp takes an equal share.
GPUVOL_FN i64 ask_steps(const Trials& trials, Pool& pool, i64 first, int size) {
    const int each = (size + WARPS - 1) / WARPS, start = threadIdx.x / WARP * each;
    const bool has_trial = lane_id() < lesser(each, size - start);
    const i64 steps = steps_to_cover(trials, first + start, has_trial, [&](i64 index) {
        const int trial = int(index - first);
        return [&, index, trial, point = HeldPoint<true>(pool.batch, trial)](i64 body) {
            if (body >= trials.scene.in_parts) return python_body_holds(trials, index, body);
            const Part& part = part_of(trials.scene, body);
            const u32 slot = u32(body - part.first);
            return with_family(part.bodies.family, [&](auto family) {
                const Tester<decltype(family)> test(part, pool);
                return test(trial, point, slot, test.row(slot)) != 0;
            });
        };
    });
    if (has_trial) pool.shared.steps[start + lane_id()] = steps;
    __syncthreads();
    return pool.shared.steps[threadIdx.x];
}

// All threads call this together. One that wants no answer has a negative index.
GPUVOL_FN i64 ask(const TrialArgs& args, Pool& pool, i64 first, int size, i64 index) {
    if (args.trials.question == WHICH_BODY) return pool.shared.body[threadIdx.x];
    if (HOLDERS) return ask_first_body(args, pool, first, index);
    return GPUVOL_STEPS ? ask_steps(args.trials, pool, first, size)
                        : ask_counts(args.trials, pool, index);
}

// Runs the pool of trials from `first` on. All threads call this together.
GPUVOL_FN void run_pool(const TrialArgs& args, Shared& shared, i64 first, i64 count) {
    const Trials& trials = args.trials;
    Pool pool(shared, args.batch, trials.scene.dim);
    const int size = int(lesser(args.batch.capacity, count - first)), own = threadIdx.x;
    const i64 index = own < size ? first + own : -1;
    bool rough = !GPUVOL_STEPS && !HOLDERS && may_draw_roughly(args), unanswered = own < size;
    int drawn = unanswered ? own : -1;  // the trial whose float64 point this thread is to draw
    i64 answer = 0;
    GPUVOL_ROLLED
    for (;; rough = false) {
        bool asks = unanswered;
        if (drawn >= 0 && rough) {
            asks = draw_roughly(trials, pool.batch, index, own);
        } else if (drawn >= 0) {
            draw(trials, pool.batch, first + drawn, count, drawn);
            if (args.answers.points) write_point({trials, pool.batch, args.answers}, index, own);
        }
        __syncthreads();
        const i64 found = ask(args, pool, first, size, asks ? index : -1);
        if (asks) answer = found;
        if (!rough) break;

        // A count that has ended without its close calls needs none of them.
        if (asks) unanswered = shared.doubted.has(own) && shared.wanted[own] > 0;
        shared.wanted[own] = unanswered;
        const u32 left = pool.deal(
            own, [](int) { return 1; }, [&](u32 place) { shared.redrawn[place] = u8(own); });
        if (!left) break;
        drawn = own < left ? shared.redrawn[own] : -1;
        __syncthreads();
    }
    record(trials, args.answers, index, answer);
}

// `args.batch` is the blocks' workspace, and its capacity the number of trials in a pool.
GPUVOL_KERNEL trials(TrialArgs args, i64 count) {
    __shared__ Shared shared;
    if (DIM) args.trials.scene.dim = DIM;
    const i64 pool_size = args.batch.capacity;
    GPUVOL_ROLLED
    for (i64 first = blockIdx.x * pool_size; first < count; first += gridDim.x * pool_size) {
        run_pool(args, shared, first, count);
        __syncthreads();  // the next pool takes the same memory
    }
}
