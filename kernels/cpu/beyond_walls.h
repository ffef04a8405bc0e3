// Finds every point that is beyond a wall, without trying all pairs: the points are halved again
// and again, and each half keeps only the walls that cut its bounding box.
#pragma once

#include <algorithm>
#include <numeric>

#include "simplices.h"

namespace gpuvol {

template <class Real>
class BeyondWalls {
public:
    explicit BeyondWalls(int dim) : dim(dim), width(dim + 1) {}

    // Points are rows (y, 1), and walls rows (n, b) for n . y <= b. Calls found(wall, point,
    // excess) for each pair whose excess is above -near. Returns false if the launch was stopped.
    template <class Found>
    bool find(const std::vector<Real>& all_points, const std::vector<Real>& all_walls, Real near,
              Found found) {
        margin = near;
        points = all_points.data();
        walls = all_walls.data();
        order.resize(all_points.size() / width);
        cutting.resize(all_walls.size() / width);
        std::iota(order.begin(), order.end(), 0);
        std::iota(cutting.begin(), cutting.end(), 0);
        return search(order.data(), int(order.size()), 0, found);
    }

private:
    static constexpr int BLOCK = 8;  // points that are tested at once, in vector registers
    static constexpr int FEW_POINTS = 8 * BLOCK, FEW_WALLS = 16;  // too few to be worth halving
    const int dim, width;
    const Real *points = nullptr, *walls = nullptr;
    Real margin = 0;
    std::vector<int> order;
    std::vector<int> cutting;  // a stack of lists of walls, one for each depth of the search

    // Tests `count` points against the last list, which starts at `first_wall`.
    template <class Found>
    bool search(int* some, int count, std::size_t first_wall, Found& found) {
        const std::size_t end = cutting.size();
        if (count <= FEW_POINTS || end - first_wall <= FEW_WALLS)
            return try_all_pairs(some, count, first_wall, found);

        Real low[MOST_DIMENSIONS], high[MOST_DIMENSIONS];
        const int axis = find_box(some, count, low, high);
        for (std::size_t i = first_wall; i < end; ++i) {
            const Real* wall = walls + cutting[i] * width;
            Real reach = 0;  // summed as heights are, so that rounding keeps it above them all
            for (int k = 0; k < dim; ++k) reach += greater(wall[k] * low[k], wall[k] * high[k]);
            if (reach > wall[dim] - margin) cutting.push_back(int(cutting[i]));
        }
        const int half = (count / BLOCK + 1) / 2 * BLOCK;
        std::nth_element(some, some + half, some + count, [&](int a, int b) {
            return points[a * width + axis] < points[b * width + axis];
        });
        const bool finished =
            search(some, half, end, found) && search(some + half, count - half, end, found);
        cutting.resize(end);
        return finished;
    }

    // Returns the box's longest axis.
    int find_box(const int* some, int count, Real* low, Real* high) const {
        std::copy_n(points + some[0] * width, dim, low);
        std::copy_n(low, dim, high);
        for (int i = 1; i < count; ++i)
            for (int k = 0; k < dim; ++k) {
                low[k] = lesser(low[k], points[some[i] * width + k]);
                high[k] = greater(high[k], points[some[i] * width + k]);
            }
        int longest = 0;
        for (int k = 1; k < dim; ++k)
            if (high[k] - low[k] > high[longest] - low[longest]) longest = k;
        return longest;
    }

    template <class Found>
    bool try_all_pairs(const int* some, int count, std::size_t first_wall, Found& found) const {
        const i64 n_walls = i64(cutting.size() - first_wall);
        for (int first = 0; first < count && n_walls; first += BLOCK) {
            if (Cancellation::of_this_thread().stop_before(n_walls / 64)) return false;
            const int size = lesser(BLOCK, count - first);
            Real block[MOST_DIMENSIONS][BLOCK];
            for (int i = 0; i < BLOCK; ++i)
                for (int k = 0; k < dim; ++k)
                    block[k][i] = points[some[first + lesser(i, size - 1)] * width + k];
            for (std::size_t at = first_wall; at < cutting.size(); ++at) {
                const Real* wall = walls + cutting[at] * width;
                Real heights[BLOCK] = {};
                for (int k = 0; k < dim; ++k) {
                    GPUVOL_UNROLLED
                    for (int i = 0; i < BLOCK; ++i) heights[i] += wall[k] * block[k][i];
                }
                Real highest = heights[0];
                GPUVOL_UNROLLED
                for (int i = 1; i < BLOCK; ++i) highest = greater(highest, heights[i]);
                const Real lowest = wall[dim] - margin;
                for (int i = 0; highest > lowest && i < size; ++i)
                    if (heights[i] > lowest)
                        found(cutting[at], some[first + i], heights[i] - wall[dim]);
            }
        }
        return true;
    }
};

}  // namespace gpuvol
