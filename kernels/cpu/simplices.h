// Cuts a polytope into simplices that share its first vertex, and measures them with their signs.
#pragma once

#include "hull.h"

namespace gpuvol {

class Simplices {
public:
    static constexpr int MOST_DIMENSIONS = 32;
    std::vector<double> edges;    // (vertices, dim): the first vertex, then the others less it
    std::vector<int> corners;     // (simplices, dim): all but the first vertex
    std::vector<double> volumes;  // times dim!, and negative where the surface folds back

    explicit Simplices(int dim) : dim(dim) {}

    void clear() { edges.clear(), corners.clear(), volumes.clear(); }

    int add_vertex(const double* vertex) {
        const int number = int(edges.size()) / dim;
        for (int k = 0; k < dim; ++k) edges.push_back(vertex[k] - (number ? edges[k] : 0));
        return number;
    }

    // `vertex_of` says which vertex each row of the hull is.
    void over_facets(const Hull& hull, const std::vector<int>& vertex_of) {
        for (const int facet : hull.live) {
            int level = 0;
            while (level < dim && vertex_of[hull.rows_of(facet)[level]] &&
                   extend(level, vertex_of[hull.rows_of(facet)[level]]))
                ++level;
            if (level == dim) keep(hull.facets[facet].sign);
        }
    }

    // The hull's live facets are the vertices, and its `count` rows the walls. Each face is the
    // cone from its first vertex to those of its own facets that lack it: a pulling triangulation.
    // Returns false if there would be too many.
    bool over_faces(const Hull& hull, int count) {
        const int vertices = int(hull.live.size());
        n_vertices = vertices, n_walls = count, visits = 0;
        touches.assign(count * vertices, 0);
        seen.assign(count * dim, 0);
        faces.resize(vertices * (dim + 1));
        for (int v = 0; v < vertices; ++v) {
            faces[v] = v;
            for (int place = 0; place < dim; ++place)
                touches[hull.rows_of(hull.live[v])[place] * vertices + v] = u8(1 + place);
        }
        pull(hull, 0, vertices);
        return !has_too_many();
    }

private:
    const int dim;
    // The edges so far, each cleared in the pivots' columns of those before it.
    struct Level {
        double reduced[MOST_DIMENSIONS], determinant;
        u64 columns;
        int pivot, vertex, wall;
    } levels[MOST_DIMENSIONS];
    int n_vertices = 0, n_walls = 0, visits = 0;
    std::vector<u8> touches;  // (walls, vertices): 1 + the wall's place at the vertex, or 0
    std::vector<int> faces;   // (dim + 1, vertices): those of the face at each level
    std::vector<int> seen;    // (dim, walls): the last visit that met the wall

    bool has_too_many() const { return volumes.size() > 20000 || visits > 200000; }

    // Returns false if the simplex is flat.
    bool extend(int level, int vertex) {
        Level& own = levels[level];
        double* edge = own.reduced;
        for (int k = 0; k < dim; ++k) edge[k] = edges[vertex * dim + k];
        for (const Level* earlier = levels; earlier < &own; ++earlier) {
            const double share = edge[earlier->pivot];
            for (int k = 0; k < dim; ++k) edge[k] -= share * earlier->reduced[k];
        }
        int pivot = 0;
        for (int k = 1; k < dim; ++k) pivot = std::abs(edge[k]) > std::abs(edge[pivot]) ? k : pivot;
        const double size = edge[pivot];
        if (size == 0) return false;
        for (int k = 0; level + 1 < dim && k < dim; ++k) edge[k] /= size;
        const u64 before = level ? levels[level - 1].columns : 0;
        own.determinant = (level ? levels[level - 1].determinant : 1) * size *
                          (1 - 2 * __builtin_parityll(before >> pivot));
        own.columns = before | 1ull << pivot, own.pivot = pivot, own.vertex = vertex;
        return true;
    }

    void keep(int sign) {
        for (int level = 0; level < dim; ++level) corners.push_back(levels[level].vertex);
        volumes.push_back(sign * levels[dim - 1].determinant);
    }

    // The orientation of a vertex's walls, in the order in which they were chosen.
    int sign_at(const Hull& hull, int vertex) const {
        u64 places = 0, swaps = 0;
        for (int level = 0; level < dim; ++level) {
            const int place = touches[levels[level].wall * n_vertices + vertex];
            swaps ^= places >> place, places |= 1ull << place;
        }
        return hull.facets[hull.live[vertex]].sign * (1 - 2 * __builtin_parityll(swaps));
    }

    void pull(const Hull& hull, int level, int size) {
        const int visit = ++visits, *face = &faces[level * n_vertices];
        int* side = &faces[(level + 1) * n_vertices];
        for (int i = 1; i < size && !has_too_many(); ++i) {
            const int* walls = hull.rows_of(hull.live[face[i]]);
            for (int place = 0, extended = 0; place < dim; ++place) {
                const u8* on = &touches[walls[place] * n_vertices];
                if (on[face[0]] || seen[level * n_walls + walls[place]] == visit) continue;
                seen[level * n_walls + walls[place]] = visit;
                if (!extended && !(extended = extend(level, face[i]))) continue;
                levels[level].wall = walls[place];
                if (level + 1 == dim) {
                    keep(sign_at(hull, face[i]));
                    continue;
                }
                int found = 0;
                for (int j = i; j < size; ++j) side[found] = face[j], found += on[face[j]] != 0;
                pull(hull, level + 1, found);
            }
        }
    }
};

}  // namespace gpuvol
