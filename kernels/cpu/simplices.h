// Cuts a polytope into simplices that share its first vertex, and measures them with their signs.
#pragma once

#include "hull.h"

namespace gpuvol {

constexpr int MOST_DIMENSIONS = 32;

template <class Real>
class Simplices {
public:
    std::vector<Real> edges;    // (vertices, dim): the first vertex, then the others less it
    std::vector<int> corners;   // (simplices or more, dim): all but the first vertex
    std::vector<Real> volumes;  // times dim!, and negative where the surface folds back

    explicit Simplices(int dim) : dim(dim), forms(dim * dim * dim) {
        for (int k = 0; k < dim; ++k) forms[k * dim + k] = 1;
    }

    void clear() { edges.clear(), volumes.clear(); }

    int add_vertex(const Real* vertex) {
        const int number = int(edges.size()) / dim;
        for (int k = 0; k < dim; ++k) edges.push_back(vertex[k] - (number ? edges[k] : 0));
        return number;
    }

    // For dim + 1 vertices.
    void over_one_simplex() {
        int level = 0;
        while (level + 1 < dim && extend(level, level + 1)) ++level;
        if (level + 1 == dim) keep(dim, 1);
    }

    // `vertex_of` says which vertex each row of the hull is.
    void over_facets(const Hull<Real>& hull, const std::vector<int>& vertex_of) {
        list_facets(hull, vertex_of);
        int known = 0;  // levels of `path` that hold a simplex which is not flat
        for (const int facet : order) {
            const int* own = &faces[facet * dim];
            int level = 0;
            while (level < known && path[level] == own[level]) ++level;
            while (level + 1 < dim && extend(level, own[level])) ++level;
            known = level;
            if (level + 1 == dim) keep(own[level], signs[facet]);
        }
    }

    // The hull's live facets are the vertices, and its `count` rows the walls. Each face is the
    // cone from its first vertex to those of its own facets that lack it: a pulling triangulation.
    // Returns false if there would be too many.
    bool over_faces(const Hull<Real>& hull, int count) {
        n_vertices = int(hull.live.size()), words = (count + 63) / 64, steps = 0;
        touches.assign(words * n_vertices, 0), signs.clear();
        faces.resize(n_vertices * dim);
        for (int v = 0; v < n_vertices; ++v) {
            const int* walls = hull.rows_of(hull.live[v]);
            faces[v] = v;
            signs.push_back(hull.facets[hull.live[v]].sign);
            for (int place = 0; place < dim; ++place) {
                touches[walls[place] / 64 * n_vertices + v] |= 1ull << walls[place] % 64;
                signs[v] *= sign_of_sorting(walls, place);
            }
        }
        pull(0, n_vertices, 1);
        return !has_too_many();
    }

private:
    static constexpr std::size_t MOST_PULLED = 20000;
    static constexpr int MOST_STEPS = 1000000;
    static constexpr int LEAST_SORTED_DIMENSION = 8;
    const int dim;
    // (dim, dim, dim): at each level, dim - level linear forms that are 0 on the edges so far.
    std::vector<Real> forms;
    // By level: the product of the pivots, the corner and the wall that the simplex so far has.
    Real determinants[MOST_DIMENSIONS + 1] = {1};
    int path[MOST_DIMENSIONS], chosen[MOST_DIMENSIONS];
    int n_vertices = 0, words = 0, steps = 0;
    std::vector<u64> touches;  // (words, vertices): a bit for each wall
    std::vector<int> signs;    // the orientation of each vertex's walls, or of each facet's corners
    std::vector<int> faces;    // (dim, vertices): those of the face at each level; or (facets, dim)
    std::vector<int> order;    // of the facets

    // Lists the facets that lack the first vertex, each with its corners in ascending order. In
    // many dimensions they are sorted, so that neighbours share most steps of their elimination.
    void list_facets(const Hull<Real>& hull, const std::vector<int>& vertex_of) {
        faces.clear(), signs.clear(), order.clear();
        for (const int facet : hull.live) {
            int own[MOST_DIMENSIONS], sign = hull.facets[facet].sign;
            for (int place = 0; place < dim; ++place) {
                own[place] = vertex_of[hull.rows_of(facet)[place]];
                for (int at = place; at && own[at] < own[at - 1]; --at) {
                    std::swap(own[at], own[at - 1]);
                    sign = -sign;
                }
            }
            if (own[0] == 0) continue;
            order.push_back(int(signs.size()));
            signs.push_back(sign);
            faces.insert(faces.end(), own, own + dim);
        }
        if (dim < LEAST_SORTED_DIMENSION) return;
        std::sort(order.begin(), order.end(), [&](int a, int b) {
            const int *first = &faces[a * dim], *second = &faces[b * dim];
            return std::lexicographical_compare(first, first + dim, second, second + dim);
        });
    }

    bool has_too_many() const { return volumes.size() > MOST_PULLED || steps > MOST_STEPS; }

    // A step of elimination with partial pivoting, which is cheapest at the last levels, where the
    // most steps are. Returns false if the simplex is flat.
    bool extend(int level, int vertex) {
        const int last = dim - level - 1;
        Real *own = &forms[level * dim * dim], values[MOST_DIMENSIONS], size = 0;
        int pivot = 0;
        for (int i = 0; i <= last; ++i) {
            values[i] = dot(own + i * dim, &edges[vertex * dim], dim);
            pivot += (i - pivot) * (std::abs(values[i]) > size);
            size = greater(size, std::abs(values[i]));
        }
        if (size == 0) return false;
        for (int i = 0; i < last; ++i) {
            const int from = i + (i >= pivot);
            const Real share = values[from] / values[pivot];
            for (int k = 0; k < dim; ++k)
                own[(dim + i) * dim + k] = own[from * dim + k] - share * own[pivot * dim + k];
        }
        determinants[level + 1] = determinants[level] * values[pivot] * (1 - 2 * (pivot % 2));
        path[level] = vertex;
        return true;
    }

    // Completes the simplex with its last corner.
    void keep(int vertex, int sign) {
        const std::size_t first = volumes.size() * dim;
        if (corners.size() < first + dim) corners.resize(2 * (first + dim));
        path[dim - 1] = vertex;
        std::copy_n(path, dim, &corners[first]);
        const Real height = dot(&forms[(dim - 1) * dim * dim], &edges[vertex * dim], dim);
        volumes.push_back(sign * determinants[dim - 1] * height);
    }

    // That of moving walls[place] to its place among those before it.
    static int sign_of_sorting(const int* walls, int place) {
        int swaps = 0;
        for (int before = 0; before < place; ++before) swaps += walls[before] > walls[place];
        return 1 - 2 * (swaps % 2);
    }

    void pull(int level, int size, int sign) {
        steps += words;
        if (has_too_many()) return;
        int *face = &faces[level * n_vertices], *side = face + n_vertices;
        for (int word = 0; word < words; ++word) {
            const u64* on = &touches[word * n_vertices];
            u64 seen = on[face[0]];
            for (int i = 1; i < size; seen |= on[face[i++]]) {
                u64 fresh = on[face[i]] & ~seen;  // the walls whose first vertex this is
                if (!fresh || (level + 1 < dim && !extend(level, face[i]))) continue;
                for (; fresh; fresh &= fresh - 1) {
                    const int bit = __builtin_ctzll(fresh);
                    chosen[level] = 64 * word + bit;
                    const int turned = sign * sign_of_sorting(chosen, level);
                    if (level + 1 == dim) {
                        keep(face[i], turned * signs[face[i]]);
                        continue;
                    }
                    int found = 0;
                    for (int j = i; j < size; ++j)
                        side[found] = face[j], found += on[face[j]] >> bit & 1;
                    pull(level + 1, found, turned);
                }
            }
        }
    }
};

}  // namespace gpuvol
