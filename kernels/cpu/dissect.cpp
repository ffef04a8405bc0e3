// Cuts windows into pieces, dissects those on several threads, and puts the results together.
// The pieces and the order of every sum depend on the arguments alone, and not on the threads.
#include <deque>
#include <optional>
#include <utility>

#include "dissector.h"
#include "tasks.h"

namespace gpuvol {
namespace {

constexpr int MOST_FRONT_QUADS = 8;

class Dissection {
public:
    explicit Dissection(const DissectArgs& args) : args(args), dim(args.boxes.dim) {}

    void run() {
        for (i64 window = 0; window < args.n_windows; ++window) {
            const double* corners = args.windows ? args.windows + window * 2 * dim : nullptr;
            add_piece(window, corners, {{1, i64(1) << 60}, args.boxes.count, 0, 0});
            order.push_back(&pieces.back());
        }
        cut_into_pieces();
        std::vector<Piece*> longest_first = order;
        std::stable_sort(longest_first.begin(), longest_first.end(),
                         [&](const Piece* a, const Piece* b) { return is_longer(*a, *b); });
        const i64 count = i64(order.size());
        const bool finished = share_out(count, args.threads, [&](const auto& next) {
            Worker worker(*this);
            for (i64 item; (item = next()) < count && !has_given_up();)
                worker.run(*longest_first[item]);
        });
        args.counts[0] = totals.visits, args.counts[1] = totals.cells;
        if (finished && !has_given_up()) write_results();
    }

private:
    // The quick dissector for fronts, and the general one for whatever that cannot do.
    class Worker {
    public:
        explicit Worker(Dissection& job) : job(job) {}

        void run(Piece& piece) {
            if (!job.front) return run_general(piece);
            if (!quick) quick = job.front_dissector();
            quick->run(piece);
            // Beside a threshold, a volume that could have underflowed is nothing.
            const double share = piece.known.value;
            const bool may_be_empty = share == 0 && job.args.measure == UNCOVERED;
            if (share >= LEAST_SHARE || may_be_empty || job.args.threshold > 0) return;
            piece.open.clear();
            run_general(piece);
        }

    private:
        void run_general(Piece& piece) {
            if (!general) general.emplace(job.args, job.general_layout(), job.totals);
            general->run(piece);
        }

        Dissection& job;
        std::unique_ptr<AnyDissector> quick;
        std::optional<Dissector<GeneralRows>> general;
    };

    std::optional<Layout> front_layout() const {
        if (!args.boxes.is_front || args.measure == SHARED || quads > MOST_FRONT_QUADS) return {};
        return std::optional<Layout>(std::in_place, args.boxes, quads <= 5 ? quads : 8, true);
    }

    const Layout& general_layout() {
        const std::lock_guard lock(mutex);
        if (!general) general.emplace(args.boxes, quads, false);
        return *general;
    }

    template <int QUADS = 1>
    std::unique_ptr<AnyDissector> front_dissector() {
        if constexpr (QUADS < MOST_FRONT_QUADS)
            if (quads > QUADS) return front_dissector<(QUADS < 5 ? QUADS + 1 : 8)>();
        return std::make_unique<Dissector<FrontRows<QUADS>>>(args, *front, totals);
    }

    bool has_given_up() const {
        return totals.visits > args.most_visits || totals.cells > args.most_cells;
    }

    bool is_longer(const Piece& a, const Piece& b) const {
        return args.threshold > 0 ? b.facts.volume < a.facts.volume : b.facts.boxes < a.facts.boxes;
    }

    void add_piece(i64 window, const double* corners, OpenCell facts) {
        pieces.push_back({window, corners, facts, args.deepest, {}, {}, {}});
    }

    // Splits the longest piece once, again and again. Its slabs take its place in the order.
    void cut_into_pieces() {
        Worker worker(*this);
        for (i64 cuts = 0; i64(order.size()) < args.pieces && cuts < args.pieces; ++cuts) {
            auto longest = order.begin();
            for (auto other = longest; other != order.end(); ++other)
                if (is_longer(**other, **longest)) longest = other;
            if (longest == order.end() || (*longest)->facts.depth + 1 >= args.deepest) return;
            Piece& piece = **longest;
            piece.deepest = piece.facts.depth + 1;
            worker.run(piece);
            std::vector<Piece*> slabs;
            for (const OpenCell& slab : piece.open) {
                add_piece(piece.window, &piece.slabs[slab.slot * 2 * dim], slab);
                slabs.push_back(&pieces.back());
            }
            order.insert(order.erase(longest), slabs.begin(), slabs.end());
            if (slabs.size() == 1 && slabs[0]->facts.depth < piece.deepest) return;  // not split
        }
    }

    void write_results() {
        std::vector<Wide> known(args.n_windows + 1);
        for (const Piece& piece : pieces) known[piece.window] += piece.known;
        Wide& room = known.back();
        for (const Piece* piece : order)
            for (const OpenCell& cell : piece->open) room += cell.volume;
        for (std::size_t window = 0; window < known.size(); ++window)
            write(known[window], args.known + 2 * window);

        std::vector<i64> slots;
        Wide so_far;
        for (const Piece* piece : order)
            for (const OpenCell& cell : piece->open) {
                if (args.shares) {
                    so_far += cell.volume;
                    args.shares[slots.size()] = so_far.in_units_of(room.exponent) / room.value;
                } else {
                    double* facts = args.facts + 4 * slots.size();
                    facts[0] = double(piece->window), facts[1] = double(cell.boxes);
                    write(cell.volume, facts + 2);
                }
                slots.push_back(cell.slot);
            }
        args.counts[1] = i64(slots.size());
        if (args.shares && !slots.empty()) args.shares[slots.size() - 1] = 2;  // ends every search
        put_in_order(slots);
    }

    // Gives cell i the corners in slots[i], cycle by cycle: fresh memory costs more than that.
    void put_in_order(std::vector<i64>& slots) const {
        std::vector<u8> used(totals.cells);
        for (const i64 slot : slots) used[slot] = true;
        for (std::size_t slot = 0; slot < used.size(); ++slot)
            if (!used[slot]) slots.push_back(i64(slot));
        const auto corners = [&](i64 slot) { return args.cells + slot * 2 * dim; };
        std::vector<double> held(2 * dim);
        for (i64 first = 0; first < i64(slots.size()); ++first) {
            if (slots[first] == first) continue;
            std::copy_n(corners(first), 2 * dim, held.data());
            i64 cell = first;
            for (; slots[cell] != first; cell = std::exchange(slots[cell], cell))
                std::copy_n(corners(slots[cell]), 2 * dim, corners(cell));
            std::copy_n(held.data(), 2 * dim, corners(cell));
            slots[cell] = cell;
        }
    }

    static void write(Wide volume, double* to) {
        volume = volume.normal();
        to[0] = volume.value, to[1] = double(volume.exponent);
    }

    const DissectArgs& args;
    const i64 dim;
    const int quads = int((dim + QUAD - 1) / QUAD);
    const std::optional<Layout> front = front_layout();
    std::optional<Layout> general;
    std::mutex mutex;
    Totals totals;
    std::deque<Piece> pieces;   // also those that were cut up
    std::vector<Piece*> order;  // the others, depth first
};

void dissect(const DissectArgs& args, i64, i64) { Dissection(args).run(); }

const bool added = add_kernel("dissect", dissect);

}  // namespace
}  // namespace gpuvol
