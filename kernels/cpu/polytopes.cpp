// The quick way to a polytope's record and volume. It declines whatever it cannot certify, so it
// never says that a body is flat, empty or unbounded.
#include "polytopes.h"

#include <optional>

#include "certified.h"
#include "kernel.h"

namespace gpuvol {
namespace {

constexpr double MOST_VOLUME_ERROR = 5e-13;  // half a unit of the twelfth digit, which is printed
constexpr double MOST_RECORD_ERROR = 5e-10;  // the share of a body that its samples may miss
constexpr double SNUG_ROUNDINGS = 4;         // for each term of a wall
constexpr double LEVEL = 0x1p-46;            // rows so near to a facet are taken to lie in it
constexpr double WIDE_LEVEL = 0x1p-39;
constexpr double FINE_LEVEL = 0x1p-57;   // the same against the roundoff of x86's long double
constexpr double LARGEST_NUMBER = 1e60;  // so that no product leaves float64's range
constexpr i64 MOST_NUMBERS = 1 << 27;    // of one body, so that indices fit in an int

class Builder {
public:
    explicit Builder(const PolytopeArgs& args) : args(args), dim(int(args.dim)), plain(dim) {}

    Outcome build(i64 body) {
        const int columns = args.by_vertices ? dim : dim + 1;
        const i64 rows = args.starts[body + 1] - args.starts[body];
        if (rows <= dim || rows * (dim + 1) > MOST_NUMBERS) return DECLINED;
        given = args.given + args.starts[body] * columns;
        count = int(rows);
        for (int i = 0; i < count * columns; ++i) {
            const double size = std::abs(given[i]);
            if (size > LARGEST_NUMBER || (size && size < 1 / LARGEST_NUMBER)) return DECLINED;
        }
        // Rows that are about LEVEL from a facet can fold the surface. A wider level joins them.
        if (!fits(LEVEL)) {
            if (plain.has_too_many_facets()) return args.by_vertices ? TOO_MANY_FACETS : DECLINED;
            if (!fits(WIDE_LEVEL)) return DECLINED;
        }
        if (!plain.has_sharp_walls) return DECLINED;
        const std::optional<double> log_volume = sure_log_volume();
        return log_volume ? record(body, *log_volume) : DECLINED;
    }

private:
    const PolytopeArgs& args;
    const int dim;
    Certified<double> plain;
    std::optional<Certified<long double>> extended;
    const double* given = nullptr;
    int count = 0;
    std::vector<double> outer;

    bool fits(double level) {
        return plain.measure(given, count, args.by_vertices, level) &&
               plain.error <= MOST_RECORD_ERROR;
    }

    void keep_outer_points() {
        outer.clear();
        for (int i = 0; i < count; ++i)
            if (plain.is_outer[i])
                outer.insert(outer.end(), given + i * dim, given + (i + 1) * dim);
        given = outer.data();
        count = int(outer.size()) / dim;
    }

    // A thin body, or one in many dimensions, is measured again with more bits.
    std::optional<double> sure_log_volume() {
        if (plain.error <= MOST_VOLUME_ERROR) return plain.log_volume();
        if (!extended) extended.emplace(dim);
        if (args.by_vertices) keep_outer_points();
        const auto is_sure = [&](bool measured) {
            return measured && extended->error <= MOST_VOLUME_ERROR;
        };
        const bool is_simplex = args.by_vertices && count == dim + 1;
        if ((is_simplex && is_sure(extended->measure_simplex(given, plain.thickness))) ||
            is_sure(extended->measure(given, count, args.by_vertices, LEVEL)) ||
            is_sure(extended->measure(given, count, args.by_vertices, FINE_LEVEL)))
            return extended->log_volume();
        return std::nullopt;
    }

    // gpuvol/scene/polytope_shape.py has the layout.
    Outcome record(i64 body, double log_volume) {
        const Simplices<double>& cut = plain.cut;
        const i64 simplices = cut.volumes.size();
        const i64 size = Polytope::HEADER + dim + plain.walls.size() + simplices +
                         cut.edges.size() + (simplices * dim + 1) / 2;
        const i64 start = __atomic_fetch_add(args.claimed, size, __ATOMIC_RELAXED);
        if (start + size > args.capacity) return WAITING;
        atomic_add(args.filled, size);

        double* out = args.table + start;
        out[size - 1] = 0;  // the corners may fill only half of it
        *out++ = double(plain.walls.size() / (dim + 1));
        *out++ = double(simplices);
        *out++ = double(cut.edges.size() / dim);
        for (int r = 0; r < dim; ++r) *out++ = dim - r;
        out = std::copy(plain.walls.begin(), plain.walls.end(), out);
        for (const double sum : cut.volumes) *out++ = sum / plain.volume;
        out = std::copy(cut.edges.begin(), cut.edges.end(), out);
        std::memcpy(out, cut.corners.data(), simplices * dim * sizeof(i32));

        double* parameters = args.parameters + body * (2 + 2 * dim);
        parameters[0] = double(start);
        parameters[1] = plain.thickness;
        for (int k = 0; k < dim; ++k) {
            parameters[2 + k] = plain.low[k];
            parameters[2 + dim + k] = plain.high[k] - plain.low[k];
        }
        std::copy_n(plain.anchor, dim, args.anchor + body * dim);
        std::copy_n(plain.scales, dim, args.scales + body * dim);
        args.log_volumes[body] = log_volume;
        const double snug_gap = SNUG_ROUNDINGS * (dim + 1) * plain.ROUNDOFF;
        return plain.error <= dim * snug_gap / plain.thickness ? RECORDED : RECORDED_ROUGHLY;
    }
};

void build_polytopes(const PolytopeArgs& args, i64 begin, i64 end) {
    if (args.dim > MOST_DIMENSIONS) {
        std::fill(args.outcomes + begin, args.outcomes + end, DECLINED);
        return;
    }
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
