// One polytope's walls, simplices and volume, with a bound on that volume's error.
//
// The certificate: the simplices' surface is closed and winds once (hull.h). Each simplex lies near
// a wall, and no vertex is far beyond any wall. So the surface and the polytope's own boundary both
// lie in a shell. If its depth is a share s of each wall's distance from the centre, it holds a
// share dim * s of the volume. Simplices that fold back count as error too.
#pragma once

#include <algorithm>
#include <limits>

#include "../common/gaussian.h"
#include "../shapes/polytope.h"
#include "beyond_walls.h"

namespace gpuvol {

inline double power_of_two_above(double size) {
    return as_real((as_word(size) & 0x7ff0000000000000ull) + (1ull << 52));
}

// All results are in unit coordinates y, for x = anchor + scales * y.
template <class Real>
class Certified {
public:
    static constexpr Real ROUNDOFF = std::numeric_limits<Real>::epsilon() / 2;
    static constexpr double OUTER = 2e-9;  // a point so near to a wall may be a vertex

    double anchor[MOST_DIMENSIONS], scales[MOST_DIMENSIONS];
    Real low[MOST_DIMENSIONS], high[MOST_DIMENSIONS];  // the corners of a box around it
    std::vector<Real> walls;                           // rows (n, b), for n . y <= b
    Simplices<Real> cut;                               // `volumes` are running sums
    Real volume = 0;                                   // times dim!
    Real error = 0;                                    // as a share of it
    Real thickness = 0;            // how far the mean of the vertices is from the nearest wall
    bool has_sharp_walls = false;  // whether each has ten digits, wherever it touches the body
    std::vector<u8> is_outer;  // for each given vertex. If `error` is below OUTER, no others matter

    explicit Certified(int dim) : cut(dim), dim(dim), width(dim + 1), hull(dim), beyond(dim) {}

    bool has_too_many_facets() const { return hull.is_too_large; }

    // Takes a row for each vertex, or (a, b) for each half-space. Rows that are within `level` of a
    // facet are joined to it. Returns false if there is no certificate.
    bool measure(const double* numbers, int n_rows, bool by_vertices, Real level) {
        given = numbers;
        count = n_rows;
        tolerance = level;
        has_sharp_walls = true;
        hull.is_too_large = false;
        rows.resize(count * width);
        cut.clear();
        if (!(by_vertices ? from_vertices() : from_halfspaces())) return false;
        find_bounds(vertices);
        const Real dropped = accumulate();
        // The simplices' determinants are rounded independently of each other.
        const Real of_determinants = ROUNDOFF * std::sqrt(double(cut.volumes.size()));
        error = dim * shell + dropped / volume + of_determinants;
        return thickness > 0 && volume > SMALLEST_VOLUME;
    }

    // A simplex is its own hull, so once its thickness is known only a determinant is left.
    bool measure_simplex(const double* numbers, Real known_thickness) {
        given = numbers;
        count = width;
        rows.resize(count * width);
        cut.clear();
        if (!write_points()) return false;
        for (int i = 0; i < count; ++i) cut.add_vertex(&rows[i * width]);
        cut.over_one_simplex();
        accumulate();
        error = dim * width * ROUNDOFF / known_thickness;
        return volume > SMALLEST_VOLUME;
    }

    double log_volume() const {
        Real unit_volume = volume;
        for (int k = 2; k <= dim; ++k) unit_volume /= k;
        int exponent;
        const double mantissa = std::frexp(double(unit_volume), &exponent);
        for (int k = 0; k < dim; ++k) exponent += std::ilogb(scales[k]);
        // std::log would tie a wheel to glibc 2.29.
        return logarithm(2 * mantissa) + (exponent - 1) * logarithm(2.0);
    }

private:
    static constexpr double MOST_BLUR = 1e-10;  // of a wall, against the terms of a point on it
    static constexpr double SMALLEST_VOLUME = 1e-260, LONGEST_SIDE = 1e70;
    static constexpr double NEARLY_TOUCHING = 1e-6;  // such a row may cut what a small body sees
    // Limits on time and memory. In three dimensions a hull has only two facets for each point.
    static constexpr i64 MOST_FACETS = 1 << 19, MOST_FACET_WORK = 1 << 25;
    static constexpr i64 MOST_VERTICES_OF_HALFSPACES = 20000, MOST_PRODUCTS = 1 << 26;

    struct WallFit {
        Real below = 0;    // how far the lowest corner of its facets is from it
        Real above = 0;    // and the highest point
        Real blur = 0;     // how far it must move out to hold them all, in the kernels' test
        Real allowed = 0;  // the share of a point's terms that this test forgives
        Real rounding = 0;
        int first = 0, n_facets = 0;  // in `by_plane`
    };

    const int dim, width;
    Hull<Real> hull;
    BeyondWalls<Real> beyond;
    const double* given = nullptr;
    int count = 0;
    Real tolerance = 0;
    Real shell = 0;  // its depth, as a share of a wall's distance from the centre
    Real centre[MOST_DIMENSIONS];
    std::vector<Real> rows, vertices, sizes;
    std::vector<WallFit> fits;
    std::vector<i64> by_plane;  // each live facet, below its plane in the upper 32 bits
    std::vector<int> vertex_of;

    Real size_of_terms(const Real* a, const Real* b) const {
        Real sum = 0;
        for (int k = 0; k < dim; ++k) sum += std::abs(a[k] * b[k]);
        return sum;
    }

    template <class Number>
    void find_bounds(const Number* points, int number) {
        for (int k = 0; k < dim; ++k) low[k] = high[k] = points[k];
        for (int i = 1; i < number; ++i)
            for (int k = 0; k < dim; ++k) {
                low[k] = lesser<Real>(low[k], points[i * dim + k]);
                high[k] = greater<Real>(high[k], points[i * dim + k]);
            }
    }

    void find_bounds(const std::vector<Real>& points) {
        find_bounds(points.data(), int(points.size()) / dim);
    }

    void find_centre() {
        const int number = int(vertices.size()) / dim;
        std::fill_n(centre, dim, 0);
        for (int v = 0; v < number; ++v)
            for (int k = 0; k < dim; ++k) centre[k] += vertices[v * dim + k];
        for (int k = 0; k < dim; ++k) centre[k] /= number;
    }

    Real distance_from_centre(const Real* wall) const {
        Real length = 0;
        for (int k = 0; k < dim; ++k) length += std::abs(wall[k]);
        return (wall[dim] - dot(wall, centre, dim)) / length;
    }

    // As `placement` in polytope_tables.py. A vertex's unit coordinates are then exact.
    bool place() {
        for (int k = 0; k < dim; ++k) {
            const double bottom = double(low[k]), top = double(high[k]), length = top - bottom;
            if (!(length > 1 / LONGEST_SIDE && length < LONGEST_SIDE)) return false;
            anchor[k] = greater(bottom, -top) > length ? bottom + length / 2 : 0;
            scales[k] = power_of_two_above(greater(top - anchor[k], anchor[k] - bottom));
        }
        return true;
    }

    // Drops the simplices that are flat or folded, and returns their volume.
    Real accumulate() {
        Real signed_sum = 0, dropped = 0, lost = 0;
        for (const Real own : cut.volumes) signed_sum += own;
        volume = 0;
        std::size_t kept = 0;
        for (std::size_t s = 0; s < cut.volumes.size(); ++s) {
            const Real own = signed_sum < 0 ? -cut.volumes[s] : cut.volumes[s];
            if (own <= ROUNDOFF * std::abs(signed_sum)) {
                dropped += std::abs(own);
                continue;
            }
            for (int k = 0; kept < s && k < dim; ++k)
                cut.corners[kept * dim + k] = cut.corners[s * dim + k];
            const Real term = own + lost, sum = volume + term;  // Kahan's summation
            lost = term - (sum - volume);
            cut.volumes[kept++] = volume = sum;
        }
        cut.volumes.resize(kept);
        return dropped;
    }

    // From vertices.

    bool write_points() {
        find_bounds(given, count);
        if (!place()) return false;
        for (int i = 0; i < count; ++i) {
            for (int k = 0; k < dim; ++k)
                rows[i * width + k] = (given[i * dim + k] - anchor[k]) / scales[k];
            rows[i * width + dim] = 1;
        }
        return true;
    }

    bool from_vertices() {
        if (!write_points()) return false;
        const i64 most =
            dim <= 3 ? 4 * i64(count) : lesser(MOST_FACETS, MOST_FACET_WORK / dim / dim);
        if (!hull.build(rows.data(), count, tolerance, most)) return false;

        vertex_of.assign(count, -1);
        vertices.clear();
        for (const int facet : hull.live)
            for (int place = 0; place < dim; ++place)
                if (const int row = hull.rows_of(facet)[place]; vertex_of[row] < 0) {
                    vertex_of[row] = cut.add_vertex(&rows[row * width]);
                    vertices.insert(vertices.end(), &rows[row * width], &rows[row * width + dim]);
                }
        cut.over_facets(hull, vertex_of);
        return add_walls() && fit_walls();
    }

    // Makes a wall of each plane that some facets share.
    bool add_walls() {
        walls.clear(), fits.clear(), by_plane.clear();
        for (const int facet : hull.live)
            by_plane.push_back(i64(hull.facets[facet].plane) << 32 | facet);
        std::sort(by_plane.begin(), by_plane.end());
        for (int first = 0, end = 0; first < int(by_plane.size()); first = end) {
            while (end < int(by_plane.size()) && by_plane[end] >> 32 == by_plane[first] >> 32)
                ++end;
            WallFit& fit = fits.emplace_back();
            fit.first = first;
            fit.n_facets = end - first;
            if (!add_wall(fit)) return false;
        }
        return true;
    }

    template <class Visit>
    void for_each_corner(const WallFit& fit, Visit visit) const {
        for (int at = fit.first; at < fit.first + fit.n_facets; ++at)
            for (int place = 0; place < dim; ++place)
                visit(&rows[hull.rows_of(int(by_plane[at]))[place] * width]);
    }

    // The wall goes through the corner whose terms are smallest, where most digits are needed.
    bool add_wall(WallFit& fit) {
        const Real* ray = hull.ray(int(by_plane[fit.first]));
        Real normal[MOST_DIMENSIONS], length = 0;
        for (int k = 0; k < dim; ++k) length += std::abs(ray[k]);
        if (!(length > 0)) return false;
        for (int k = 0; k < dim; ++k)
            normal[k] = std::abs(ray[k]) < 32 * ROUNDOFF * length ? 0 : -ray[k] / length;

        Real limit = 0, least = 2, most = 0;
        for_each_corner(fit, [&](const Real* corner) {
            const Real size = size_of_terms(normal, corner);
            if (size < least) least = size, limit = dot(normal, corner, dim);
            most = greater(most, size);
        });
        // Through the anchor, errors shrink with the point, and the test's allowance covers them.
        fit.allowed = least ? 0 : Polytope::allowance(dim) / 2;
        fit.rounding = least ? width * ROUNDOFF * most : 0;
        for_each_corner(fit, [&](const Real* corner) {
            const Real depth = limit - dot(normal, corner, dim);
            fit.below = greater(fit.below, depth);
            note_blur(fit, normal, corner, depth);
        });
        walls.insert(walls.end(), normal, normal + dim);
        walls.push_back(limit);
        return true;
    }

    void note_blur(WallFit& fit, const Real* normal, const Real* point, Real gap) const {
        if (fit.allowed) gap -= fit.allowed * size_of_terms(normal, point);
        fit.blur = greater(fit.blur, gap);
    }

    // Moves each wall out until it holds every point, and sees how deep the shell is.
    bool fit_walls() {
        is_outer.assign(count, false);
        const bool finished = beyond.find(rows, walls, OUTER, [&](int wall, int point, Real gap) {
            is_outer[point] = true;
            fits[wall].above = greater(fits[wall].above, gap);
            note_blur(fits[wall], &walls[wall * width], &rows[point * width], gap);
        });
        find_centre();
        shell = 0;
        thickness = 1;
        for (std::size_t w = 0; w < fits.size(); ++w) {
            const WallFit& fit = fits[w];
            Real* wall = &walls[w * width];
            const Real distance = distance_from_centre(wall), blur = fit.blur + fit.rounding;
            thickness = lesser(thickness, distance);
            shell = greater(shell, (fit.below + fit.above + width * ROUNDOFF) / distance);
            has_sharp_walls &= blur <= MOST_BLUR * std::abs(wall[dim]) ||
                               blur <= MOST_BLUR * least_terms(fit, wall);
            wall[dim] += blur;
        }
        return finished;
    }

    // The least size of the terms of a point on a wall's facets, measured from the true origin.
    Real least_terms(const WallFit& fit, const Real* normal) const {
        Real sum = 0;
        for (int k = 0; k < dim; ++k) {
            Real bottom = 1, top = -1;
            for_each_corner(fit, [&](const Real* corner) {
                bottom = lesser(bottom, corner[k]);
                top = greater(top, corner[k]);
            });
            const Real shift = anchor[k] / scales[k];
            sum += std::abs(normal[k]) * greater<Real>(greater(bottom + shift, -top - shift), 0);
        }
        return sum;
    }

    // From half-spaces.

    bool from_halfspaces() {
        if (!guess_scales()) return false;
        write_rows();
        if (!find_vertices()) return false;
        for (std::size_t i = 0; i < vertices.size(); i += dim)
            for (int k = 0; k < dim; ++k) vertices[i + k] *= scales[k];
        find_bounds(vertices);
        if (!place()) return false;
        for (std::size_t i = 0; i < vertices.size(); i += dim)
            for (int k = 0; k < dim; ++k)
                vertices[i + k] = (vertices[i + k] - anchor[k]) / scales[k];
        write_rows();
        const Real residual = keep_touched_rows();
        if (!(residual < 16 * width * ROUNDOFF)) {  // the first look was too rough to keep
            if (!find_vertices()) return false;
            for (int k = 0; k < dim; ++k)
                if (low[k] < -1.01 || high[k] > 1.01 || high[k] - low[k] < 0.2) return false;
            keep_touched_rows();
        }
        for (std::size_t i = 0; i < vertices.size(); i += dim) cut.add_vertex(&vertices[i]);
        return cut.over_faces(hull, count);
    }

    // A first look, at the scale of a middling row, shows where the body is.
    bool guess_scales() {
        double steepest[MOST_DIMENSIONS] = {};
        sizes.clear();
        for (const double* row = given; row < given + count * width; row += width) {
            double largest = 0;
            for (int k = 0; k < dim; ++k) largest = greater(largest, std::abs(row[k]));
            if (!largest) return false;
            for (int k = 0; k < dim; ++k)
                steepest[k] = greater(steepest[k], std::abs(row[k]) / largest);
            if (row[dim]) sizes.push_back(std::abs(row[dim]) / largest);
        }
        if (sizes.empty()) return false;
        std::sort(sizes.begin(), sizes.end());
        for (int k = 0; k < dim; ++k) {
            anchor[k] = 0;
            scales[k] = double(sizes[(sizes.size() - 1) / 2]) / steepest[k];
            if (!(scales[k] < LONGEST_SIDE)) return false;
        }
        return true;
    }

    // Writes the half-spaces in unit coordinates, and rounds each limit only once.
    void write_rows() {
        for (int i = 0; i < count; ++i) {
            Real* row = &rows[i * width];
            double limit = given[i * width + dim], lost = 0, largest = 0;
            for (int k = 0; k < dim; ++k) {
                const double a = -given[i * width + k], term = a * anchor[k], sum = limit + term;
                const double taken = sum - limit;
                lost += std::fma(a, anchor[k], -term) + ((limit - (sum - taken)) + (term - taken));
                limit = sum;
                row[k] = a * scales[k];
                largest = greater(largest, std::abs(a * scales[k]));
            }
            row[dim] = Real(limit) + lost;
            const double shrink = 1 / power_of_two_above(greater(largest, std::abs(limit + lost)));
            for (int k = 0; k < width; ++k) row[k] *= shrink;
        }
    }

    bool find_vertices() {
        const i64 most = lesser(MOST_VERTICES_OF_HALFSPACES, MOST_PRODUCTS / count);
        if (!hull.build(rows.data(), count, tolerance, most)) return false;
        vertices.clear();
        for (const int facet : hull.live) {
            const Real* ray = hull.ray(facet);
            if (!(ray[dim] > hull.facets[facet].tolerance)) return false;
            for (int k = 0; k < dim; ++k) vertices.push_back(ray[k] / ray[dim]);
        }
        find_bounds(vertices);
        return true;
    }

    // Makes walls of the rows that the vertices touch. Returns how far a vertex is from where it
    // should be: beyond any row, or short of one of its own.
    Real keep_touched_rows() {
        const int found = int(hull.live.size());
        Real residual = 0;
        walls.clear();
        sizes.assign(count, 0);
        for (int i = 0; i < count; ++i) {
            const Real* row = &rows[i * width];
            Real slack = std::numeric_limits<Real>::max();
            for (int v = 0; v < found; ++v)
                slack = lesser(slack, dot(row, &vertices[v * dim], dim));
            slack += row[dim];
            for (int k = 0; k < dim; ++k) sizes[i] += std::abs(row[k]);
            residual = greater(residual, -slack / sizes[i]);
            if (slack > NEARLY_TOUCHING) continue;
            for (int k = 0; k < dim; ++k) walls.push_back(-row[k]);
            walls.push_back(row[dim]);
        }
        for (int v = 0; v < found; ++v)
            for (int place = 0; place < dim; ++place) {
                const int i = hull.rows_of(hull.live[v])[place];
                const Real* row = &rows[i * width];
                const Real slack = dot(row, &vertices[v * dim], dim) + row[dim];
                residual = greater(residual, slack / sizes[i]);
            }
        find_centre();
        thickness = 1;
        for (std::size_t at = 0; at < walls.size(); at += width)
            thickness = lesser(thickness, distance_from_centre(&walls[at]));
        shell = (residual + width * ROUNDOFF) / thickness;
        return residual;
    }
};

}  // namespace gpuvol
