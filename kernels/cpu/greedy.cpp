// Lazy greedy choice among boxes, by their exact gains. Explained in gpuvol/jobs/greedy.py.
#include "greedy.h"

#include "kernel.h"
#include "rows.h"

namespace gpuvol {
namespace {

constexpr i64 TAKEN = -1;
constexpr i64 UNLIMITED = i64(1) << 62;
constexpr i64 VISITS_OF_A_PIECE = 4096;
constexpr i64 PIECES_OF_A_THREAD = 8;  // for fewer it is not worth starting
constexpr i64 MOST_PIECES = 128;
constexpr i64 UPDATES_OF_A_DISSECTION = 3;  // setting one up takes as long as so many more
constexpr i64 UPDATES_BETWEEN_LOOKS = 64;  // at the clock

// A box in the heap, with its gain. Of equal gains, that of the first box counts as the largest.
struct Entry {
    double exponent;
    double mantissa;
    i64 box;

    Entry(const double* gain, i64 box)
        : exponent(gain[0] > 0 ? gain[1] : -HUGE_VAL), mantissa(gain[0]), box(box) {}

    bool operator<(const Entry& other) const {
        if (exponent != other.exponent) return exponent < other.exponent;
        if (mantissa != other.mantissa) return mantissa < other.mantissa;
        return box > other.box;
    }
};

// The chosen boxes with a row for each face, so that several are tested at once.
class Faces {
public:
    explicit Faces(const GreedyArgs& args)
        : dim(args.dim), is_front(args.is_front), stride(args.size + WIDTH),
          lower(dim * stride, HUGE_VAL), upper(dim * stride, -HUGE_VAL) {}

    void add(const double* corners) {
        for (i64 k = 0; k < dim; ++k) {
            lower[k * stride + count] = corners[k];
            upper[k * stride + count] = corners[dim + k];
        }
        ++count;
    }

    // Calls `use(place)` for the boxes from `first` on that reach into the window. That may shrink
    // meanwhile, and then a box that has just ceased to reach it can be among them.
    template <class Use>
    void for_each_reaching(const double* window, i64 first, Use use) const {
        for (i64 place = first; place < count; place += WIDTH) {
            AxesMask misses{};
            for (i64 k = 0; k < dim; ++k)
                misses |= load<Axes>(&upper[k * stride + place]) <= window[k];
            for (i64 k = 0; k < dim && !is_front; ++k)
                misses |= load<Axes>(&lower[k * stride + place]) >= window[dim + k];
            if (on_all(misses)) continue;
            for (int lane = 0; lane < WIDTH; ++lane)
                if (!misses[lane]) use(place + lane);
        }
    }

private:
    const i64 dim;
    const bool is_front;
    const i64 stride;  // a row is padded with boxes that reach nothing
    std::vector<double> lower;
    std::vector<double> upper;
    i64 count = 0;
};

class Greedy {
public:
    explicit Greedy(const GreedyArgs& args) : args(args) {
        for (i64 place = 0; place < n_chosen; ++place) faces.add(corners_of(args.chosen[place]));
        heap.reserve(args.count);
        for (i64 box = 0; box < args.count; ++box)
            if (args.seen[box] != TAKEN) heap.emplace_back(args.gains + 2 * box, box);
        std::make_heap(heap.begin(), heap.end());
    }

    void run() {
        for (i64 turn = 1; n_chosen < args.size && spent() <= args.pause_at; ++turn) {
            if (turn % UPDATES_BETWEEN_LOOKS == 0 && cancellation.look()) return;
            std::pop_heap(heap.begin(), heap.end());
            const i64 box = heap.back().box;
            const bool adds_nothing = heap.back().mantissa == 0;
            heap.pop_back();
            if (args.seen[box] == n_chosen || adds_nothing) {
                take(box);
                continue;
            }
            if (!update(box)) return;
            heap.emplace_back(args.gains + 2 * box, box);
            std::push_heap(heap.begin(), heap.end());
        }
    }

private:
    const double* corners_of(i64 box) const { return args.boxes + box * 2 * dim; }

    double spent() const {
        return args.update_ns * double(args.counts[N_UPDATES]) +
               args.look_ns * double(args.counts[N_LOOKS]) +
               args.visit_ns * double(args.counts[N_VISITS]);
    }

    void take(i64 box) {
        args.chosen_at[n_chosen] = spent();
        args.seen[box] = TAKEN;
        args.chosen[n_chosen++] = box;
        faces.add(corners_of(box));
    }

    // Brings the gain of a box up to date. Returns false if it had to leave the box as it was.
    bool update(i64 box) {
        double* const kept_window = args.windows + box * 2 * dim;
        narrowed.assign(kept_window, kept_window + 2 * dim);
        double* const window = narrowed.data();
        bool is_reached = false;
        bool is_covered = false;
        faces.for_each_reaching(window, args.seen[box], [&](i64 place) {
            is_reached = true;
            is_covered = is_covered || cut_off(corners_of(args.chosen[place]), window);
        });
        args.counts[N_UPDATES] += 1;
        args.counts[N_LOOKS] += n_chosen - args.seen[box];

        if (is_reached) {
            Wide gain;
            if (!is_covered && !add_uncovered(window, gain)) return false;
            gain = gain.normal();
            args.gains[2 * box] = gain.value;
            args.gains[2 * box + 1] = double(gain.exponent);
            std::copy_n(window, 2 * dim, kept_window);
        }
        args.seen[box] = n_chosen;
        return true;
    }

    // Takes a box away from the window, if what is left is a box. Returns whether nothing is left.
    bool cut_off(const double* corners, double* window) const {
        i64 open_face = -1;  // of the box: the one that the window reaches past
        for (i64 face = 0; face < 2 * dim; ++face) {
            const bool is_open =
                face < dim ? window[face] < corners[face] : window[face] > corners[face];
            if (is_open && open_face >= 0) return false;
            if (is_open) open_face = face;
        }
        if (open_face < 0) return true;
        if (open_face < dim)
            window[open_face + dim] = lesser(window[open_face + dim], corners[open_face]);
        else
            window[open_face - dim] = greater(window[open_face - dim], corners[open_face]);
        return false;
    }

    // Adds what no chosen box covers of the window. Returns false as `update` does.
    bool add_uncovered(const double* window, Wide& gain) {
        lower.clear();
        upper.clear();
        faces.for_each_reaching(window, 0, [&](i64 place) {
            const double* corners = corners_of(args.chosen[place]);
            lower.insert(lower.end(), corners, corners + dim);
            upper.insert(upper.end(), corners + dim, corners + 2 * dim);
        });
        args.counts[N_LOOKS] += n_chosen;
        if (lower.empty()) {
            gain += volume_of(window);
            return true;
        }
        args.counts[N_UPDATES] += UPDATES_OF_A_DISSECTION;

        // A dissection leaves the cells open that lie too deep. Each is a window in its turn.
        open.assign(window, window + 2 * dim);
        while (!open.empty()) {
            const i64 left = dissect_last_window(gain);
            if (spent() > args.budget || cancellation.stop_before(1)) return false;
            if (left > room_for_cells()) {
                cells.resize(4 * left * 2 * dim);
                facts.resize(4 * left * 4);
                continue;
            }
            open.resize(open.size() - 2 * dim);
            open.insert(open.end(), cells.begin(), cells.begin() + left * 2 * dim);
        }
        return true;
    }

    Wide volume_of(const double* window) const {
        Wide volume(1);
        for (i64 k = 0; k < dim; ++k) {
            const Wide width = Wide(window[dim + k] - window[k]).normal();
            volume = Wide(volume.value * width.value, volume.exponent + width.exponent).normal();
        }
        return volume;
    }

    i64 room_for_cells() const { return i64(facts.size()) / 4; }

    // Returns the number of open cells. If there is no room for them, it adds nothing to `gain`.
    i64 dissect_last_window(Wide& gain) {
        double known[4] = {};
        i64 counts[2] = {};
        const double affordable = greater(args.budget - spent(), 0.0) / args.visit_ns + 1;
        DissectArgs job{};
        job.boxes = {lower.data(), upper.data(), dim, i64(lower.size()) / dim, dim, args.is_front};
        job.measure = UNCOVERED;
        job.windows = &open[open.size() - 2 * dim];
        job.n_windows = 1;
        job.deepest = args.deepest;
        job.visits_each = UNLIMITED;
        job.most_visits = affordable < double(UNLIMITED) ? i64(affordable) : UNLIMITED;
        job.most_cells = room_for_cells();
        job.few = args.few;
        // One window takes about as long as the one before.
        job.pieces = lesser(last_visits / VISITS_OF_A_PIECE, MOST_PIECES);
        job.threads = std::clamp<i64>(job.pieces / PIECES_OF_A_THREAD, 1, args.threads);
        job.known = known;
        job.counts = counts;
        job.cells = cells.data();
        job.facts = facts.data();
        dissect.run(&job, 0, 1);

        // How far threads get before they give up is a matter of timing, so that is not counted.
        if (counts[1] > job.most_cells) return counts[1];
        last_visits = lesser(counts[0], job.most_visits);
        args.counts[N_VISITS] += last_visits + job.boxes.count;
        gain += Wide(known[0], i64(known[1]));
        return counts[1];
    }

    const GreedyArgs& args;
    const i64 dim = args.dim;
    i64& n_chosen = args.counts[N_CHOSEN];
    i64& last_visits = args.counts[N_LAST_VISITS];
    const Kernel& dissect = kernels().at("dissect");
    Cancellation& cancellation = Cancellation::of_this_thread();
    Faces faces{args};
    std::vector<Entry> heap;

    // Of the box that is being measured: its window, the boxes that reach that, and its open cells.
    std::vector<double> narrowed;
    std::vector<double> lower;
    std::vector<double> upper;
    std::vector<double> open;
    std::vector<double> cells = std::vector<double>(2 * dim);
    std::vector<double> facts = std::vector<double>(4);
};

void greedy(const GreedyArgs& args, i64, i64) { Greedy(args).run(); }

const bool added = add_kernel("greedy", greedy);

}  // namespace
}  // namespace gpuvol
