// Asks a job's other scenes about the points of a batch.
#pragma once

#include "../common/draw.h"
#include "coverage.h"

namespace gpuvol {

inline bool has_boxes(const Scene& scene) {
    for (i64 p = 0; p < scene.n_parts; ++p)
        if (scene.parts[p].bodies.family == BOXES) return true;
    return false;
}

// Adds to `found`, for the points that have not reached their limit.
inline void count_in_scene(const Scene& scene, const Batch& batch, const PointRows& points,
                           i64 count, i64* found) {
    for (i64 p = 0; p < scene.n_parts; ++p)
        with_tester<Floats>(scene.parts[p], [&](auto kind) {
            count_in_part<typename decltype(kind)::Tester>(scene.parts[p], batch, points, count,
                                                           found);
        });
}

class Roles {
public:
    explicit Roles(const Trials& trials) : trials(trials) {
        for (i64 a = 0; a < trials.n_asked; ++a)
            points.emplace_back(trials.scene.dim, has_boxes(trials.asked[a].scene));
    }

    // A point that no longer counts gets a limit of 0, so that no more bodies are tested for it.
    void ask(const Batch& drawn, i64 start, i64 count) {
        i64 nobody[TILE], limits[TILE], found[TILE];
        for (i64 slot = 0; slot < TILE; ++slot) nobody[slot] = -1, verdicts[slot] = {};
        for (i64 a = 0; a < trials.n_asked; ++a) {
            const Asked& asked = trials.asked[a];
            Batch batch = drawn;
            batch.normalised = points[a].columns(), batch.body = nobody, batch.limit = limits;
            for (i64 slot = 0; slot < count; slot += LANES) {
                Rows anchors;
                anchors.same = true;
                for (int lane = 0; lane < LANES; ++lane) {
                    anchors.row[lane] = reinterpret_cast<const double*>(drawn.anchor[slot + lane]);
                    anchors.same &= anchors.row[lane] == anchors.row[0];
                }
                normalise(asked.scene, batch, anchors, slot);
            }
            points[a].fill();
            for (i64 slot = 0; slot < count; ++slot) {
                found[slot] = trials.python_labels && trials.python_labels[start + slot] >> a & 1;
                limits[slot] = verdicts[slot].counts;
            }
            count_in_scene(asked.scene, batch, points[a], count, found);
            for (i64 slot = 0; slot < count; ++slot) verdicts[slot].add(asked.role, found[slot]);
        }
        for (i64 slot = 0; slot < count; ++slot) drawn.limit[slot] *= verdicts[slot].counts;
    }

    void apply(i64 count, i64* answers) const {
        for (i64 slot = 0; slot < count; ++slot)
            answers[slot] = verdicts[slot].applied_to(answers[slot], trials.cap);
    }

private:
    const Trials& trials;
    std::vector<PointRows> points;
    Verdicts verdicts[TILE];
};

}  // namespace gpuvol
