// The facets of the cone that some rows span, by Quickhull (Barber, Dobkin and Huhdanpaa, 1996) in
// floating point. For the rows (v, 1) of points they are a hull's facets, and for the rows (-a, b)
// of half-spaces a polytope's vertices.
//
// However rounding decides, the facets form a closed surface that winds once about the sum of the
// first rows: each step adds simplices that lie beyond a facet. Callers check that it is convex.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "../common/base.h"
#include "cancel.h"

namespace gpuvol {

template <class Real>
Real dot(const Real* a, const Real* b, int count) {
    Real sum = 0;
    for (int k = 0; k < count; ++k) sum += a[k] * b[k];
    return sum;
}

template <class Real>
class Hull {
public:
    enum class State : u8 { LIVE, VISIBLE, FREE };
    struct Facet {
        Real tolerance;  // a row that is no further beyond the facet counts as level with it
        Real height;     // of the row `measured`; negative beyond the facet
        float depth;     // how far beyond it `outside` is
        int measured;
        int outside;  // the farthest of the rows that wait beyond it, which `next_outside` chains
        int plane;    // the same for facets that have the same ray
        signed char sign;  // the orientation of its rows, in their order
        State state;
    };
    std::vector<Facet> facets;
    std::vector<int> live;
    bool is_too_large = false;  // whether that is why `build` failed

    explicit Hull(int dim) : dim(dim), width(dim + 1) {}

    // A facet's ray has the product 0 with its `dim` rows, and at least 0 with the others.
    const Real* ray(int facet) const { return &rays[facet * width]; }
    const int* rows_of(int facet) const { return &members[facet * dim]; }

    // Takes (count, dim + 1) numbers of about unit size. `level` is the tolerance of a ray of size
    // 1. Returns false if the rows are nearly dependent, if no ray is left, or if it takes long.
    bool build(const Real* given, int count, Real level, i64 most_facets) {
        rows = given;
        unit_tolerance = level;
        is_too_large = false;
        if (!start(count)) return false;
        while (!queue.empty()) {
            std::pop_heap(queue.begin(), queue.end());
            const auto [depth, facet] = queue.back();
            queue.pop_back();
            const Facet& found = facets[facet];
            if (found.state != State::LIVE || found.outside == NONE || found.depth != depth)
                continue;
            if (!add_farthest_beyond(facet, most_facets)) return false;
            if (Cancellation::of_this_thread().stop_before(i64(made.size()))) return false;
        }
        live.clear();
        for (int facet = 0; facet < int(facets.size()); ++facet)
            if (facets[facet].state == State::LIVE) live.push_back(facet);
        return !live.empty();
    }

private:
    static constexpr int NONE = -1;
    static constexpr double LEAST_PIVOT = 1e-9;
    static constexpr i64 MOST_MADE_FOR_EACH_KEPT = 32;
    // Among rows that are equally far, a longer one goes first: on a grid, that is a vertex.
    static constexpr double FAVOUR_OF_LENGTH = 0x1p-12;

    const int dim, width;
    const Real* rows = nullptr;
    Real unit_tolerance = 0;
    int ever_made = 0;
    std::vector<Real> rays, rest;
    std::vector<int> members;
    std::vector<int> across;  // a ridge is facet * dim + the place of the row that it lacks
    std::vector<int> next_outside, free_facets, chosen;
    std::vector<int> visible, horizon, made;   // in one step
    std::vector<std::pair<float, int>> queue;  // a heap of depths and their facets; some are stale

    int new_facet(int sign) {
        int facet = int(facets.size());
        if (free_facets.empty()) {
            facets.emplace_back();
        } else {
            facet = free_facets.back();
            free_facets.pop_back();
        }
        facets[facet] = {0, 0, 0, NONE, NONE, ever_made++, (signed char)sign, State::LIVE};
        if (members.size() < facets.size() * dim) {
            members.resize(2 * facets.size() * dim);
            across.resize(members.size());
            rays.resize(2 * facets.size() * width);
        }
        made.push_back(facet);
        return facet;
    }

    void set_tolerance(int facet) {
        Real size = 0;
        for (int k = 0; k < width; ++k) size += std::abs(ray(facet)[k]);
        facets[facet].tolerance = unit_tolerance * size;
    }

    // Chooses the first rows, by elimination on columns with complete pivoting. The identity that
    // is appended to the rows becomes their inverse, which is returned; null if there is none.
    const Real* choose_first_rows(int count) {
        rest.assign(rows, rows + count * width);
        rest.resize((count + width) * width);
        Real* inverse = &rest[count * width];
        for (int k = 0; k < width; ++k) inverse[k * width + k] = 1;
        chosen.assign(width, NONE);
        for (int step = 0; step < width; ++step) {
            int row = 0, column = 0;
            Real largest = 0;
            for (int k = 0; k < width; ++k)
                for (int r = 0; chosen[k] == NONE && r < count; ++r)
                    if (const Real size = std::abs(rest[r * width + k]); size > largest)
                        largest = size, row = r, column = k;
            if (largest < LEAST_PIVOT) return nullptr;
            chosen[column] = row;
            Real* pivot = &rest[row * width];
            for (Real* other = rest.data(); other < inverse + width * width; other += width) {
                if (other == pivot) continue;
                const Real share = other[column] / pivot[column];
                for (int k = 0; k < width; ++k) other[k] -= share * pivot[k];
                other[column] = share;
            }
            for (int k = 0; k < width; ++k) pivot[k] = k == column;
        }
        return inverse;
    }

    // Makes the first simplex, and shares the other rows among its facets.
    bool start(int count) {
        const Real* inverse = choose_first_rows(count);
        if (!inverse) return false;
        facets.clear(), free_facets.clear(), made.clear(), queue.clear();
        ever_made = 0;
        for (int facet = 0; facet < width; ++facet) {
            new_facet(facet % 2 ? -1 : 1);
            for (int k = 0; k < width; ++k) rays[facet * width + k] = inverse[k * width + facet];
            set_tolerance(facet);
            for (int place = 0; place < dim; ++place) {
                const int other = place + (place >= facet);
                members[facet * dim + place] = chosen[other];
                across[facet * dim + place] = other * dim + facet - (facet > other);
            }
        }
        next_outside.resize(count);
        for (int row = 0; row < count; ++row)
            if (std::find(chosen.begin(), chosen.end(), row) == chosen.end()) hand_on(row);
        queue_new_facets();
        return true;
    }

    // Lets a row wait beyond the first new facet that it is beyond. If there is none, it is inside.
    void hand_on(int row) {
        const Real* numbers = rows + row * width;
        for (const int number : made) {
            Facet& facet = facets[number];
            const Real height = dot(ray(number), numbers, width);
            if (!(height < -facet.tolerance)) continue;
            const Real favour = 1 + FAVOUR_OF_LENGTH * dot(numbers, numbers, width);
            const float depth = float(-height / facet.tolerance * favour);
            const bool is_farthest = depth > facet.depth;
            int& link = is_farthest ? facet.outside : next_outside[facet.outside];
            next_outside[row] = link;
            link = row;
            if (is_farthest) facet.depth = depth;
            return;
        }
    }

    void queue_new_facets() {
        for (const int facet : made) {
            if (facets[facet].outside == NONE) continue;
            queue.emplace_back(facets[facet].depth, facet);
            std::push_heap(queue.begin(), queue.end());
        }
    }

    bool sees(int row, int number) {
        Facet& facet = facets[number];
        if (facet.measured != row) {
            facet.measured = row;
            facet.height = dot(ray(number), rows + row * width, width);
            if (facet.height < -facet.tolerance) {
                facet.state = State::VISIBLE;
                visible.push_back(number);
            }
        }
        return facet.state == State::VISIBLE;
    }

    // Replaces the facets that a row sees by a cone from it to their horizon.
    bool add_farthest_beyond(int first, i64 most_facets) {
        const int apex = facets[first].outside;
        visible.clear(), horizon.clear(), made.clear();
        sees(apex, first);
        for (std::size_t i = 0; i < visible.size(); ++i)
            for (int ridge = visible[i] * dim, end = ridge + dim; ridge < end; ++ridge)
                if (!sees(apex, across[ridge] / dim)) horizon.push_back(ridge);

        const i64 kept = i64(facets.size() - free_facets.size() - visible.size() + horizon.size());
        is_too_large = kept > most_facets || ever_made > MOST_MADE_FOR_EACH_KEPT * most_facets;
        if (is_too_large) return false;
        for (const int ridge : horizon) raise(ridge, apex);
        for (std::size_t i = 0; i < made.size(); ++i) link(made[i], horizon[i]);

        for (const int facet : visible) {
            for (int row = facets[facet].outside, next; row != NONE; row = next) {
                next = next_outside[row];
                if (row != apex) hand_on(row);
            }
            facets[facet].state = State::FREE;
            free_facets.push_back(facet);
        }
        queue_new_facets();
        return true;
    }

    // Joins a ridge of the horizon to the new row, which takes the place that the ridge lacks.
    void raise(int ridge, int row) {
        const int facet = ridge / dim, place = ridge % dim;
        const int outside = across[ridge], other = outside / dim;
        const int raised = new_facet(facets[facet].sign);
        for (int p = 0; p < dim; ++p) {
            members[raised * dim + p] = p == place ? row : members[facet * dim + p];
            across[raised * dim + p] = p == place ? outside : NONE;
        }
        across[outside] = across[ridge] = raised * dim + place;

        const Real above = facets[other].height;
        const bool is_level = above <= facets[other].tolerance;
        // A mean of two rays, so errors only add up.
        const Real share = is_level ? 0 : above / (above - facets[facet].height);
        for (int k = 0; k < width; ++k)
            rays[raised * width + k] = share * ray(facet)[k] + (1 - share) * ray(other)[k];
        if (is_level) facets[raised].plane = facets[other].plane;
        set_tolerance(raised);
    }

    // Finds a new facet's new neighbours, by turning about each of its old ridge's own ridges.
    void link(int raised, int ridge) {
        const int apex_place = ridge % dim;
        for (int place = 0; place < dim; ++place) {
            if (across[raised * dim + place] != NONE) continue;
            int facet = ridge / dim, entered = apex_place, leaving = place;
            int next = across[facet * dim + leaving] / dim;
            while (facets[next].state == State::VISIBLE) {
                const int* corners = rows_of(next);
                const int left_behind = rows_of(facet)[entered];
                entered = across[facet * dim + leaving] - next * dim;
                leaving = int(std::find(corners, corners + dim, left_behind) - corners);
                facet = next;
                next = across[facet * dim + leaving] / dim;
            }
            across[raised * dim + place] = next * dim + entered;
            across[next * dim + entered] = raised * dim + place;
        }
    }
};

}  // namespace gpuvol
