// The quick way to a polytope's walls, simplices and volume. It declines whatever it cannot
// certify, so it never says that a body is flat, empty or unbounded.
//
// The certificate: the simplices' surface is closed, winds once, does not fold, and lies within
// `residual` of walls that no vertex is further beyond. So their volume is the polytope's, but for
// a share of dim * residual / thickness.
#include "polytopes.h"

#include <algorithm>

#include "../common/gaussian.h"
#include "../shapes/polytope.h"
#include "kernel.h"
#include "simplices.h"

namespace gpuvol {
namespace {

constexpr double ROUNDOFF = 0x1p-53;
constexpr double MOST_VOLUME_ERROR = 5e-10;
constexpr double MOST_BLUR = 1e-10;  // of a wall, against the coordinates of any point on it

double power_of_two_above(double size) {
    return as_real((as_word(size) & 0x7ff0000000000000ull) + (1ull << 52));
}

double size_of_terms(const double* a, const double* b, int count) {
    double sum = 0;
    for (int k = 0; k < count; ++k) sum += std::abs(a[k] * b[k]);
    return sum;
}

class Builder {
public:
    explicit Builder(const PolytopeArgs& args)
        : args(args), dim(int(args.dim)), width(dim + 1), hull(dim), cut(dim) {}

    Outcome build(i64 body) {
        const int columns = args.by_vertices ? dim : width;
        given = args.given + args.starts[body] * columns;
        count = int(lesser<i64>(args.starts[body + 1] - args.starts[body], 1 << 20));
        if (count <= dim || count == 1 << 20 || dim > MOST) return DECLINED;
        for (int i = 0; i < count * columns; ++i)  // so that no product leaves float64's range
            if (const double size = std::abs(given[i]); size > 1e60 || (size && size < 1e-60))
                return DECLINED;
        anchor = args.anchor + body * dim, scales = args.scales + body * dim;
        rows.resize(count * width), walls.clear(), cut.clear();
        residual = 0;
        return (args.by_vertices ? from_vertices() : from_halfspaces()) ? record(body) : DECLINED;
    }

private:
    static constexpr int MOST = Simplices::MOST_DIMENSIONS;
    const PolytopeArgs& args;
    const int dim, width;
    Hull hull;
    Simplices cut;
    const double* given = nullptr;
    int count = 0;
    double *anchor = nullptr, *scales = nullptr, low[MOST], high[MOST], residual = 0;
    std::vector<double> rows, walls, vertices, sizes;
    std::vector<int> order, vertex_of;

    void find_bounds(const double* points, int number) {
        for (int k = 0; k < dim; ++k) {
            low[k] = high[k] = points[k];
            for (int i = 1; i < number; ++i)
                low[k] = lesser(low[k], points[i * dim + k]),
                high[k] = greater(high[k], points[i * dim + k]);
        }
    }

    // As `placement` in polytope_tables.py. A vertex's unit coordinates are then exact.
    bool place() {
        for (int k = 0; k < dim; ++k) {
            const double length = high[k] - low[k];
            if (!(length > 1e-70 && length < 1e70)) return false;
            anchor[k] = greater(low[k], -high[k]) > length ? low[k] + length / 2 : 0;
            scales[k] = power_of_two_above(greater(high[k] - anchor[k], anchor[k] - low[k]));
        }
        return true;
    }

    bool from_vertices() {
        find_bounds(given, count);
        if (!place()) return false;
        // Outer points first, so that few inner ones are ever vertices.
        order.resize(count), sizes.assign(count, 0);
        for (int i = 0; i < count; ++i) {
            order[i] = i;
            for (int k = 0; k < dim; ++k) {
                const double along = (given[i * dim + k] - low[k]) / (high[k] - low[k]) - 0.5;
                sizes[i] += along * along;
            }
        }
        std::sort(order.begin(), order.end(),
                  [&](int a, int b) { return sizes[a] != sizes[b] ? sizes[a] > sizes[b] : a < b; });
        for (int i = 0; i < count; ++i) {
            for (int k = 0; k < dim; ++k)
                rows[i * width + k] = (given[order[i] * dim + k] - anchor[k]) / scales[k];
            rows[i * width + dim] = 1;
        }
        if (!hull.build(rows.data(), count)) return false;

        vertex_of.assign(count, -1), vertices.clear();
        for (const int facet : hull.live)
            for (int place = 0; place < dim; ++place)
                if (const int row = hull.rows_of(facet)[place]; vertex_of[row] < 0) {
                    vertex_of[row] = cut.add_vertex(&rows[row * width]);
                    vertices.insert(vertices.end(), &rows[row * width], &rows[row * width + dim]);
                }
        cut.over_facets(hull, vertex_of);

        order = hull.live;
        const auto plane_of = [&](int facet) { return i64(hull.facets[facet].plane); };
        std::sort(order.begin(), order.end(),
                  [&](int a, int b) { return (plane_of(a) << 32 | a) < (plane_of(b) << 32 | b); });
        for (std::size_t first = 0, end = 0; first < order.size(); first = end) {
            while (end < order.size() && plane_of(order[end]) == plane_of(order[first])) ++end;
            if (!add_wall(&order[first], int(end - first))) return false;
        }
        return true;
    }

    // The wall that some facets share, moved out until it holds every point.
    bool add_wall(const int* facets, int number) {
        double normal[MOST], length = 0, nearest = 0;
        for (int k = 0; k < dim; ++k) length += std::abs(normal[k] = -hull.ray(*facets)[k]);
        if (!(length > 0)) return false;
        for (int k = 0; k < dim; ++k) {
            normal[k] = std::abs(normal[k]) < 0x1p-48 * length ? 0 : normal[k] / length;
            nearest += std::abs(normal[k]) * greater(greater(low[k], -high[k]), 0.0) / scales[k];
        }
        const auto corner = [&](int i) {
            return &rows[hull.rows_of(facets[i / dim])[i % dim] * width];
        };
        double limit = 0, least = 2, most = 0, blur = 0;
        for (int i = 0; i < number * dim; ++i) {
            const double size = size_of_terms(normal, corner(i), dim);
            if (size < least) least = size, limit = dot(normal, corner(i), dim);
            most = greater(most, size);
        }
        // Through the anchor, errors shrink with the point, and the test's own allowance covers
        // them.
        const double allowed = least ? 0 : Polytope::allowance(dim) / 2;
        const auto note = [&](const double* point, double height) {
            if (height <= 0) return;
            residual = greater(residual, height);
            blur = greater(blur, height - allowed * size_of_terms(normal, point, dim));
        };
        for (int i = 0; i < number * dim; ++i) note(corner(i), limit - dot(normal, corner(i), dim));
        for (int i = 0; i < count; ++i)
            note(&rows[i * width], dot(normal, &rows[i * width], dim) - limit);
        if (least) blur += width * ROUNDOFF * most;
        walls.insert(walls.end(), normal, normal + dim);
        walls.push_back(limit + blur);
        return blur <= MOST_BLUR * greater(std::abs(limit), nearest);
    }

    // Writes the half-spaces in unit coordinates, and rounds each limit only once.
    void write_rows() {
        for (int i = 0; i < count; ++i) {
            double *row = &rows[i * width], limit = given[i * width + dim], lost = 0, largest = 0;
            for (int k = 0; k < dim; ++k) {
                const double a = -given[i * width + k], term = a * anchor[k], sum = limit + term;
                const double taken = sum - limit;
                lost += std::fma(a, anchor[k], -term) + ((limit - (sum - taken)) + (term - taken));
                limit = sum;
                largest = greater(largest, std::abs(row[k] = a * scales[k]));
            }
            row[dim] = limit + lost;
            const double shrink = 1 / power_of_two_above(greater(largest, std::abs(row[dim])));
            for (int k = 0; k < width; ++k) row[k] *= shrink;
        }
    }

    bool find_vertices() {
        if (!hull.build(rows.data(), count)) return false;
        vertices.clear();
        for (const int facet : hull.live) {
            const double* ray = hull.ray(facet);
            if (!(ray[dim] > hull.facets[facet].tolerance)) return false;
            for (int k = 0; k < dim; ++k) vertices.push_back(ray[k] / ray[dim]);
        }
        find_bounds(vertices.data(), int(hull.live.size()));
        return true;
    }

    bool from_halfspaces() {
        // A first look, at the scale of a middling row, shows where the body is.
        double steepest[MOST] = {};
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
            anchor[k] = 0, scales[k] = sizes[(sizes.size() - 1) / 2] / steepest[k];
            if (!(scales[k] < 1e70)) return false;
        }
        write_rows();
        if (!find_vertices()) return false;
        for (std::size_t i = 0; i < vertices.size(); i += dim)
            for (int k = 0; k < dim; ++k) vertices[i + k] *= scales[k];
        find_bounds(vertices.data(), int(hull.live.size()));
        if (!place()) return false;
        for (std::size_t i = 0; i < vertices.size(); i += dim)
            for (int k = 0; k < dim; ++k)
                vertices[i + k] = (vertices[i + k] - anchor[k]) / scales[k];
        write_rows();
        find_walls();
        if (!(residual < 1e-13 * thickness())) {  // the first look was too rough to keep
            if (!find_vertices()) return false;
            for (int k = 0; k < dim; ++k)
                if (low[k] < -1.01 || high[k] > 1.01 || high[k] - low[k] < 0.2) return false;
            find_walls();
        }
        for (std::size_t i = 0; i < vertices.size(); i += dim) cut.add_vertex(&vertices[i]);
        return cut.over_faces(hull, count);
    }

    // Keeps the rows that the vertices touch, and sees how well they do.
    void find_walls() {
        walls.clear(), residual = 0;
        const int found = int(hull.live.size());
        sizes.resize(count);
        for (int i = 0; i < count; ++i) {
            const double* row = &rows[i * width];
            double slack = 1e300;
            for (int v = 0; v < found; ++v)
                slack = lesser(slack, dot(row, &vertices[v * dim], dim));
            slack += row[dim], sizes[i] = 0;
            for (int k = 0; k < dim; ++k) sizes[i] += std::abs(row[k]);
            residual = greater(residual, -slack / sizes[i]);
            if (slack > 1e-6) continue;  // one that all but touches may cut what a small body sees
            for (int k = 0; k < dim; ++k) walls.push_back(-row[k]);
            walls.push_back(row[dim]);
        }
        for (int v = 0; v < found; ++v) {
            for (int place = 0; place < dim; ++place) {
                const int i = hull.rows_of(hull.live[v])[place];
                const double slack =
                    dot(&rows[i * width], &vertices[v * dim], dim) + rows[i * width + dim];
                residual = greater(residual, slack / sizes[i]);
            }
        }
    }

    // How far the mean of the vertices is from the nearest wall.
    double thickness() const {
        double mean[MOST] = {}, least = 1;
        const int number = int(vertices.size()) / dim;
        for (int v = 0; v < number; ++v)
            for (int k = 0; k < dim; ++k) mean[k] += vertices[v * dim + k];
        for (std::size_t at = 0; at < walls.size(); at += width) {
            double length = 0;
            for (int k = 0; k < dim; ++k) length += std::abs(walls[at + k]);
            least = lesser(least, (walls[at + dim] - dot(&walls[at], mean, dim) / number) / length);
        }
        return least;
    }

    // Drops the simplices that are flat or folded, and returns the others' running sum's end.
    double accumulate(double& dropped) {
        double signed_sum = 0, sum = 0;
        for (const double volume : cut.volumes) signed_sum += volume;
        std::size_t kept = 0;
        for (std::size_t s = 0; s < cut.volumes.size(); ++s) {
            const double volume = signed_sum < 0 ? -cut.volumes[s] : cut.volumes[s];
            if (volume <= ROUNDOFF * std::abs(signed_sum)) {
                dropped += std::abs(volume);
                continue;
            }
            for (int k = 0; kept < s && k < dim; ++k)
                cut.corners[kept * dim + k] = cut.corners[s * dim + k];
            cut.volumes[kept++] = sum += volume;
        }
        cut.volumes.resize(kept);
        return sum;
    }

    Outcome record(i64 body) {
        double dropped = 0;
        const double thick = thickness(), volume = accumulate(dropped);
        const double error = dim * (residual + width * ROUNDOFF) / thick + dropped / volume;
        if (!(thick > 0 && volume > 1e-280 && error <= MOST_VOLUME_ERROR)) return DECLINED;

        const i64 n_walls = walls.size() / width, cells = cut.volumes.size();
        const i64 size = Polytope::HEADER + dim + walls.size() + cells + cut.edges.size() +
                         (cells * dim + 1) / 2;
        const i64 start = __atomic_fetch_add(args.claimed, size, __ATOMIC_RELAXED);
        if (start + size > args.capacity) return WAITING;
        atomic_add(args.filled, size);
        double* out = args.table + start;
        out[size - 1] = 0;
        *out++ = double(n_walls), *out++ = double(cells), *out++ = double(cut.edges.size() / dim);
        for (int r = 0; r < dim; ++r) *out++ = dim - r;
        out = std::copy(walls.begin(), walls.end(), out);
        for (const double sum : cut.volumes) *out++ = sum / volume;
        out = std::copy(cut.edges.begin(), cut.edges.end(), out);
        std::memcpy(out, cut.corners.data(), cells * dim * sizeof(i32));

        find_bounds(vertices.data(), int(vertices.size()) / dim);
        double* parameters = args.parameters + body * 2 * width;
        parameters[0] = double(start), parameters[1] = thick;
        double unit_volume = volume;
        int exponent = 0;
        for (int k = 0; k < dim; ++k) {
            parameters[2 + k] = low[k], parameters[2 + dim + k] = high[k] - low[k];
            unit_volume /= k + 1, exponent += std::ilogb(scales[k]);
        }
        int own;
        const double mantissa = std::frexp(unit_volume, &own);
        // std::log would tie a wheel to glibc 2.29.
        args.log_volumes[body] = logarithm(2 * mantissa) + (exponent + own - 1) * logarithm(2.0);
        return RECORDED;
    }
};

void build_polytopes(const PolytopeArgs& args, i64 begin, i64 end) {
    Builder builder(args);
    for (i64 body = begin; body < end; ++body) {
        const i64 rows = args.starts[body + 1] - args.starts[body];
        if (Cancellation::of_this_thread().stop_before(4 * rows)) return;
        if (args.outcomes[body] == WAITING &&
            __atomic_load_n(args.claimed, __ATOMIC_RELAXED) <= args.capacity)
            args.outcomes[body] = builder.build(body);
    }
}

const bool added = add_kernel("polytopes", build_polytopes);

}  // namespace
}  // namespace gpuvol
