// Dissects one window, depth first. Mirrored, and explained, in gpuvol/jobs/dissection.py.
#pragma once

#include "kernel.h"
#include "rows.h"

namespace gpuvol {

struct OpenCell {
    Wide volume;
    i64 boxes, depth;
    i64 slot;  // of its corners in `cells`, which threads fill in any order
};

// A window, and what came of it.
struct Piece {
    i64 window;
    const double* corners;
    OpenCell facts;
    i64 deepest;  // less than the launch's, if it is only cut up into other pieces
    Wide known;
    std::vector<OpenCell> open;
    std::vector<double> slabs;  // the corners of those pieces
};

// What all threads have made so far.
struct Totals {
    std::atomic<i64> visits{0}, cells{0};
};

class AnyDissector {
public:
    virtual ~AnyDissector() = default;
    virtual void run(Piece& piece) = 0;
};

template <class Rows>
class Dissector final : public AnyDissector, Rows {
    using Rows::half, Rows::stride, Rows::IS_FRONT;
    using Volume = typename Rows::Volume;
    using Corners = typename Rows::template PerVector<Axes>;

    struct Cell {
        Corners corners;
        i64 count, depth;  // its rows are the first `count` of that level
        i64 holders;       // boxes that hold all of it, and have no row
    };

    // The rows of the cell at one depth, and for each 64 of them those that reach past its pivot.
    struct Level {
        std::unique_ptr<Axes[]> rows;
        std::unique_ptr<AxesMask[]> beyond;
        i64 room = 0;
    };

public:
    Dissector(const DissectArgs& args, const Layout& layout, Totals& totals)
        : Rows(layout), args(args), layout(layout), totals(totals) {}

    void run(Piece& own) override {
        piece = &own, visits_made = visits_told = 0, next_look = 0;
        Cell cell{corners(), 0, own.facts.depth, 0};
        Axes* window = cell.corners.data();
        if (own.corners) {
            layout.write(own.corners, own.corners + args.boxes.dim, window);
        } else {
            layout.write(args.boxes.lower, args.boxes.upper, window);
            std::fill(window, window + stride, Axes{} + HUGE_VAL);
        }
        const i64 count = args.boxes.count, skipped = args.skipped ? args.skipped[own.window] : -1;
        Axes* const first = level(cell.depth, count).rows.get();
        Axes* next = first;
        for (i64 box = 0; box < count; ++box)
            next += stride * (clip(&layout.rows[box * stride], window, next) & (box != skipped));
        cell.count = (next - first) / stride;
        if (covered && cell.count) shrink(cell, first);
        this->choose_unit(window);
        threshold = this->relative({args.threshold, args.unit});
        own.known = this->absolute(measure(cell, first));
        look();
    }

private:
    GPUVOL_FN Corners corners() const { return this->template per_vector<Axes>(); }

    Level& level(i64 depth, i64 count) {
        Level& own = levels[depth];
        if (own.room < count) {
            own.room = count + count / 4 + 16;
            own.rows.reset(new Axes[own.room * stride]);
            own.beyond.reset(new AxesMask[(own.room / 64 + 1) * stride]);
        }
        return own;
    }

    GPUVOL_FN bool is_solid(const Axes* row, const Axes* cell) const {
        AxesMask solid = this->widths(row, cell, 0) > 0;
        GPUVOL_UNROLLED
        for (int v = 1; v < half; ++v) solid &= this->widths(row, cell, v) > 0;
        return on_all(solid);
    }

    // Writes the part of a row that lies in a cell, and says whether there is any.
    GPUVOL_FN bool clip(const Axes* row, const Axes* cell, Axes* __restrict to) const {
        GPUVOL_UNROLLED
        for (int v = 0; v < stride; ++v) to[v] = lesser(row[v], cell[v]);
        return is_solid(to, cell);
    }

    GPUVOL_FN void shrink(Cell& cell, const Axes* rows) const {
        Corners bounds = corners();
        GPUVOL_UNROLLED
        for (int v = 0; v < stride; ++v) bounds[v] = rows[v];
        for (const Axes* row = rows + stride; row < rows + cell.count * stride; row += stride) {
            GPUVOL_UNROLLED
            for (int v = 0; v < stride; ++v) bounds[v] = greater(bounds[v], row[v]);
        }
        GPUVOL_UNROLLED
        for (int v = 0; v < stride; ++v) cell.corners[v] = bounds[v];
    }

    // Returns what becomes certain in the cell.
    GPUVOL_FN Volume measure(Cell& cell, Axes* rows) {
        if (!IS_FRONT && args.measure == SHARED) drop_holders(cell, rows);
        const Axes* own = cell.corners.data();
        const i64 count = cell.count;
        if (covered && count == 0) return {};
        const Volume volume = this->volume(own, own);
        if (args.measure == COVERED && count == 1) return volume;
        if (covered && count == 1) return leave_open(cell, volume), Volume{};
        if (count == 0) return this->at_least_a_term(volume * (1.0 / double(1 + cell.holders)));
        if (count <= args.few && (count <= 2 || !(volume < threshold * double(1 << count >> 1)))) {
            Volume odd{}, even{};
            add_up_subsets(cell, rows, odd, even);
            // What is left of a cell is taken only if hardly a digit cancels.
            const Volume answer = covered ? odd - even : (volume + even) - odd;
            if (covered || odd < answer * MOST_CANCELLING) {
                visits_made += 1 << count >> 1;
                return answer;
            }
        }
        if (visits_made >= next_look) look();
        if (!spent && cell.depth < piece->deepest && !(volume < threshold * double(count)))
            return split(cell, rows);
        leave_open(cell, volume);
        return {};
    }

    // The volumes of the intersections of an odd number of rows, and of an even number.
    void add_up_subsets(const Cell& cell, const Axes* rows, Volume& odd, Volume& even) {
        // Terms 2i and 2i + 1 are an even subset and an odd one. The empty one is not counted.
        Axes* const terms = subsets.get();
        Volume odd_sum = this->volume(rows, cell.corners.data()), even_sum{};
        GPUVOL_UNROLLED
        for (int v = 0; v < stride; ++v) {
            terms[v] = Axes{} + HUGE_VAL;
            terms[stride + v] = this->term(rows, cell.corners.data(), v);
        }
        Corners row = corners(), with_even = corners(), with_odd = corners();
        for (i64 r = 1, size = 2 * stride; r < cell.count; ++r, size *= 2) {
            GPUVOL_UNROLLED
            for (int v = 0; v < stride; ++v)
                row[v] = this->term(rows + r * stride, cell.corners.data(), v);
            for (Axes* pair = terms; pair < terms + size; pair += 2 * stride) {
                GPUVOL_UNROLLED
                for (int v = 0; v < stride; ++v) {
                    pair[size + stride + v] = with_even[v] = lesser(pair[v], row[v]);
                    pair[size + v] = with_odd[v] = lesser(pair[stride + v], row[v]);
                }
                odd_sum += this->term_volume(with_even.data());
                even_sum += this->term_volume(with_odd.data());
            }
        }
        odd = odd_sum, even = even_sum;
    }

    Volume split(const Cell& cell, const Axes* rows) {
        const i64 count = cell.count;
        Volume largest = this->volume(rows, cell.corners.data());
        i64 chosen = 0;
        for (i64 r = 1; r < count; ++r) {
            const Volume own = this->volume(rows + r * stride, cell.corners.data());
            const bool larger = largest < own;
            chosen = larger ? r : chosen, largest = larger ? own : largest;
        }
        AxesMask* const beyond = levels[cell.depth].beyond.get();
        auto crowding = this->template per_vector<AxesMask>();
        compare(rows, count, rows + chosen * stride, beyond, crowding.data());
        if (!IS_FRONT && !args.boxes.is_front && is_lopsided(crowding.data(), count)) {
            chosen = count * 5 / 8;
            largest = this->volume(rows + chosen * stride, cell.corners.data());
            compare(rows, count, rows + chosen * stride, beyond, crowding.data());
        }
        const Axes* pivot = rows + chosen * stride;

        Volume known = args.measure == COVERED ? largest : Volume{};
        if (args.measure == ENCLOSING) leave_pivot_open(cell, pivot, largest);
        Cell slab{corners(), 0, cell.depth + 1, cell.holders};
        Axes* const inner = level(slab.depth, count).rows.get();
        for (int face = 0; face < args.boxes.dim * (IS_FRONT ? 1 : 2); ++face) {
            const int k = IS_FRONT ? face : face / 2 + face % 2 * half * WIDTH;
            const i64 own = crowding[k / WIDTH][k % WIDTH], size = own >> FACE_BITS;
            if (covered ? size == 0 : number_at(pivot, k) == number_at(cell.corners.data(), k))
                continue;
            // A slab lies beyond the pivot on its own face, and within it on sparser ones.
            if (!IS_FRONT) slab.corners = cell.corners;
            GPUVOL_UNROLLED
            for (int v = 0; v < stride; ++v)
                slab.corners[v] = crowding[v] < own ? pivot[v] : cell.corners[v];
            GPUVOL_UNROLLED
            for (int v = 0; v < stride; ++v) {
                const int opposite = v < half ? v + half : v - half;
                const Axes& kept = (IS_FRONT ? cell : slab).corners[opposite];
                slab.corners[opposite] = crowding[v] == own ? -pivot[v] : kept;
            }
            Axes* next = inner;
            for (i64 block = 0; block * 64 < count; ++block) {
                u64 bits = beyond[block * stride + k / WIDTH][k % WIDTH];
                for (; bits; bits &= bits - 1) {
                    const Axes* row = rows + (block * 64 + __builtin_ctzll(bits)) * stride;
                    next += stride * (clip(row, slab.corners.data(), next) || IS_FRONT);
                }
            }
            slab.count = IS_FRONT ? size : (next - inner) / stride;
            slab.holders = cell.holders, visits_made += size + 1;
            if (covered && slab.count) shrink(slab, inner);
            known += measure(slab, inner);
        }
        if constexpr (!IS_FRONT)
            if (args.measure == SHARED) known += measure_within(cell, rows, chosen, inner);
        return known;
    }

    // The pivot itself is a cell too, with one more holder.
    Volume measure_within(const Cell& cell, const Axes* rows, i64 chosen, Axes* inner) {
        const Axes* pivot = rows + chosen * stride;
        Cell within{Corners(pivot, pivot + stride), 0, cell.depth + 1, cell.holders};
        for (i64 r = 0; r < cell.count; ++r)
            within.count += clip(rows + r * stride, pivot, inner + within.count * stride);
        visits_made += cell.count;
        return measure(within, inner);
    }

    void drop_holders(Cell& cell, Axes* rows) const {
        i64 kept = 0;
        for (i64 r = 0; r < cell.count; ++r) {
            AxesMask holds = ~AxesMask{};
            for (int v = 0; v < stride; ++v)
                holds &= (rows[kept * stride + v] = rows[r * stride + v]) == cell.corners[v];
            kept += !on_all(holds);
        }
        cell.holders += cell.count - kept, cell.count = kept;
    }

    // Finds the rows beyond each face of the pivot. `crowding` is their number, then the face's.
    GPUVOL_FN void compare(const Axes* rows, i64 count, const Axes* pivot, AxesMask* beyond,
                           AxesMask* crowding) const {
        AxesMask axes;
        for (int lane = 0; lane < WIDTH; ++lane) axes[lane] = lane;
        for (int v = 0; v < stride; ++v) {
            AxesMask total{};
            const Axes face = pivot[v];
            for (i64 block = 0; block * 64 < count; ++block) {
                AxesBits bits{};
                for (i64 r = lesser(count, block * 64 + 64); r-- > block * 64;) {
                    const AxesMask past = rows[r * stride + v] > face;
                    bits = bits + bits - AxesBits(past), total -= past;
                }
                beyond[block * stride + v] = AxesMask(bits);
            }
            crowding[v] = (total << FACE_BITS) + (axes + v % half * WIDTH) * 2 + v / half;
        }
    }

    // Among small scattered boxes the largest may lie at the edge each time, as in quicksort.
    bool is_lopsided(const AxesMask* crowding, i64 count) const {
        AxesMask even = ~AxesMask{};
        for (int v = 0; v < stride; ++v) even &= (crowding[v] >> FACE_BITS) <= count * 7 / 8;
        return count > 32 && !on_all(even);
    }

    void leave_open(const Cell& cell, Volume volume) {
        const i64 dim = args.boxes.dim;
        const bool is_cut_up = piece->deepest < args.deepest;
        if (given_up || !(args.cells || is_cut_up)) return;
        const i64 slot = is_cut_up ? i64(piece->open.size()) : totals.cells++;
        if (is_cut_up)
            piece->slabs.resize((slot + 1) * 2 * dim);
        else if (slot >= args.most_cells)
            return;
        const Wide own = this->absolute(this->at_least_a_term(volume));
        piece->open.push_back({own, cell.count, cell.depth, slot});
        double* lower = (is_cut_up ? piece->slabs.data() : args.cells) + slot * 2 * dim;
        layout.read(cell.corners.data(), lower, lower + dim);
        for (i64 k = 0; args.shares && !is_cut_up && k < dim; ++k) lower[dim + k] -= lower[k];
    }

    __attribute__((noinline)) void leave_pivot_open(Cell cell, const Axes* pivot, Volume volume) {
        cell.count = 1;
        shrink(cell, pivot);
        leave_open(cell, volume);
    }

    __attribute__((noinline)) void look() {
        given_up = (totals.visits += visits_made - visits_told) > args.most_visits;
        given_up |= totals.cells > args.most_cells;
        given_up |= Cancellation::of_this_thread().look();
        visits_told = visits_made;
        next_look = visits_made + VISITS_BETWEEN_LOOKS / stride + 1;
        spent = given_up || visits_made >= args.visits_each;
    }

    static constexpr int FACE_BITS = 28, VISITS_BETWEEN_LOOKS = 8192;
    static constexpr double MOST_CANCELLING = 256;

    const DissectArgs& args;
    const bool covered = args.measure == COVERED || args.measure == ENCLOSING;
    const Layout& layout;
    Totals& totals;
    std::vector<Level> levels = std::vector<Level>(args.deepest + 1);
    const std::unique_ptr<Axes[]> subsets{new Axes[i64(stride) << args.few]};
    Piece* piece = nullptr;
    Volume threshold{};
    i64 visits_made = 0, visits_told = 0, next_look = 0;
    bool spent = false, given_up = false;
};

}  // namespace gpuvol
