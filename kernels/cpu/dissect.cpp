// Dissects a front, depth first. Mirrored, and explained, in gpuvol/jobs/dissection.py.
#include <memory>
#include <vector>

#include "dissect.h"
#include "kernel.h"

namespace gpuvol {
namespace {

constexpr int MOST_AXES = 32, MOST_VECTORS = MOST_AXES / LANES;

// A row is a box's sides in whole vectors, padded with zeros. A cell's rows follow its parent's.
struct Cell {
    i64 depth, first, count;
    Reals start[MOST_VECTORS], widths[MOST_VECTORS];
};

class Dissector {
public:
    explicit Dissector(const DissectArgs& args)
        : args(args), dim(int(args.dim)), vectors((dim + LANES - 1) / LANES) {}

    void run() {
        Cell top{0, 0, args.count, {}, {}};
        for (i64 r = 0; r < args.count; ++r) {
            Reals* row = &stack[r * vectors];
            row[vectors - 1] = Reals{};
            std::memcpy(row, args.sides + r * dim, dim * sizeof(double));
            for (int v = 0; v < vectors; ++v) top.widths[v] = greater(top.widths[v], row[v]);
        }
        *args.known = measure(top);
        args.counts[0] = rows_made;
        args.counts[1] = open_cells;
    }

private:
    static GPUVOL_FN double side(const Reals* row, int axis) {
        return load<double>(reinterpret_cast<const char*>(row) + axis * sizeof(double));
    }

    // In the mirror's order, so that both break ties alike.
    GPUVOL_FN double volume(const Reals* row) const {
        double product = side(row, 0);
        for (int k = 1; k < dim; ++k) product *= side(row, k);
        return product;
    }

    // Returns the volume that becomes certain in the cell.
    double measure(const Cell& cell) {
        const Reals* rows = &stack[cell.first * vectors];
        const i64 count = cell.count;
        if (count == 1) return volume(rows);
        if (count == 2) {
            Reals shared[MOST_VECTORS] = {};
            for (int v = 0; v < vectors; ++v) shared[v] = lesser(rows[v], rows[vectors + v]);
            return volume(rows) + volume(rows + vectors) - volume(shared);
        }
        const bool has_room = cell.depth < args.depth && cell.first + 2 * count <= args.most_held;
        if (has_room && volume(cell.widths) / count >= args.threshold)
            return split(cell, rows, count);
        if (open_cells < args.most_cells) {
            std::memcpy(args.cells + open_cells * 2 * dim, cell.start, dim * sizeof(double));
            std::memcpy(args.cells + (open_cells * 2 + 1) * dim, cell.widths, dim * sizeof(double));
        }
        ++open_cells;
        return 0;
    }

    double split(const Cell& cell, const Reals* rows, i64 count) {
        Cell slab;
        slab.depth = cell.depth + 1, slab.first = cell.first + count;
        Reals* inner_rows = &stack[slab.first * vectors];
        double known = -1;
        i64 largest = 0;
        for (i64 r = 0; r < count; ++r) {
            const double own = volume(rows + r * vectors);
            largest = own > known ? r : largest;
            known = greater(own, known);
        }
        const Reals* pivot = rows + largest * vectors;

        Mask crowding[MOST_VECTORS];  // the rows beyond the pivot, with the axis to break ties
        for (int v = 0; v < vectors; ++v) {
            Mask beyond{};
            for (i64 r = 0; r < count; ++r) beyond -= rows[r * vectors + v] > pivot[v];
            crowding[v] = beyond * MOST_AXES + Mask(lane_numbers()) + v * LANES;
        }
        for (int axis = 0; axis < dim; ++axis) {
            const auto own = crowding[axis / LANES][axis % LANES];
            const i64 size = own / MOST_AXES;
            if (size == 0) continue;
            if ((rows_made += size) > args.most_rows || open_cells > args.most_cells) break;
            if (cancellation.stop_before(size)) break;
            const i64* reaching = rows_beyond(rows, count, axis, side(pivot, axis));
            slab.count = size;
            for (int v = 0; v < vectors; ++v) {
                const Reals ceiling = crowding[v] < own ? pivot[v] : splat<Reals>(1.0);
                const Reals cut = crowding[v] == own ? pivot[v] : Reals{};
                Reals widths{};
                for (i64 r = 0; r < size; ++r) {
                    const Reals inner = lesser(rows[reaching[r] * vectors + v], ceiling) - cut;
                    inner_rows[r * vectors + v] = inner;
                    widths = greater(widths, inner);
                }
                slab.start[v] = cell.start[v] + cut;
                slab.widths[v] = widths;
            }
            known += measure(slab);
        }
        return known;
    }

    GPUVOL_FN const i64* rows_beyond(const Reals* rows, i64 count, int axis, double cut) {
        i64* next = chosen.data();
        for (i64 r = 0; r < count; ++r) {
            *next = r;
            next += side(rows + r * vectors, axis) > cut;
        }
        return chosen.data();
    }

    const DissectArgs& args;
    const int dim, vectors;
    Cancellation& cancellation = Cancellation::of_this_thread();
    std::unique_ptr<Reals[]> stack{new Reals[args.most_held * vectors]};  // touched only as needed
    std::vector<i64> chosen = std::vector<i64>(args.count);
    i64 rows_made = 0, open_cells = 0;
};

void dissect(const DissectArgs& args, i64, i64) { Dissector(args).run(); }

const bool added = add_kernel("dissect", dissect);

}  // namespace
}  // namespace gpuvol
