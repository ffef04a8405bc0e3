// The facets of the cone that some rows span, by beneath-beyond in float64. For the rows (v, 1) of
// points they are a hull's facets, and for the rows (-a, b) of half-spaces a polytope's vertices.
//
// However rounding decides, the facets form a closed surface that winds once about the sum of the
// first rows: each step adds a simplex that lies beyond a facet. Callers check that it is convex.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "../common/base.h"

namespace gpuvol {

inline double dot(const double* a, const double* b, int count) {
    double sum = 0;
    for (int k = 0; k < count; ++k) sum += a[k] * b[k];
    return sum;
}

class Hull {
public:
    struct Facet {
        int plane;  // the first facet that had the same ray
        int sign;   // the orientation of its rows, in their order
        double tolerance, height;

        bool is_visible() const { return height < -tolerance; }
    };
    std::vector<Facet> facets;
    std::vector<int> live;

    explicit Hull(int dim) : dim(dim), width(dim + 1) {}

    // A facet's ray has the product 0 with its `dim` rows, and at least 0 with the others.
    const double* ray(int facet) const { return &rays[facet * width]; }
    const int* rows_of(int facet) const { return &members[facet * dim]; }

    // Takes (count, dim + 1) numbers of about unit size. Returns false if they are nearly
    // dependent, if no ray is left, or if it would take long.
    bool build(const double* rows, int count) {
        if (!start(rows, count)) return false;
        i64 products = 0;
        for (int row = 0; row < count; ++row) {
            if ((products += live.size()) > MOST_PRODUCTS || facets.size() > MOST_FACETS)
                return false;
            if (std::find(chosen.begin(), chosen.end(), row) == chosen.end())
                add(row, rows + row * width);
        }
        return !live.empty() && i64(live.size()) * count <= MOST_PRODUCTS;
    }

private:
    static constexpr i64 MOST_PRODUCTS = 1 << 26;
    static constexpr unsigned MOST_FACETS = 40000;  // ever made
    const int dim, width;
    std::vector<double> rays, rest;
    std::vector<int> members;
    std::vector<int> across;  // a ridge is facet * dim + the place of the row that it lacks
    std::vector<int> visible, horizon, chosen;

    int new_facet(int sign) {
        const int facet = int(facets.size());
        facets.push_back({facet, sign, 0, 0});
        if (members.size() < facets.size() * dim) {
            members.resize(2 * facets.size() * dim), across.resize(members.size());
            rays.resize(2 * facets.size() * width);
        }
        live.push_back(facet);
        return facet;
    }

    void set_tolerance(int facet) {
        for (int k = 0; k < width; ++k)
            facets[facet].tolerance += 0x1p-46 * std::abs(ray(facet)[k]);
    }

    // The first simplex, by elimination on columns with complete pivoting. The identity that is
    // appended to the rows becomes the rays.
    bool start(const double* rows, int count) {
        rest.assign(rows, rows + count * width);
        rest.resize((count + width) * width);
        double* inverse = &rest[count * width];
        for (int k = 0; k < width; ++k) inverse[k * width + k] = 1;
        chosen.assign(width, -1);
        for (int step = 0; step < width; ++step) {
            int row = 0, column = 0;
            double largest = 0;
            for (int k = 0; k < width; ++k)
                for (int r = 0; chosen[k] < 0 && r < count; ++r)
                    if (const double size = std::abs(rest[r * width + k]); size > largest)
                        largest = size, row = r, column = k;
            if (largest < 1e-9) return false;
            chosen[column] = row;
            double* pivot = &rest[row * width];
            for (double* other = rest.data(); other < inverse + width * width; other += width) {
                if (other == pivot) continue;
                const double share = other[column] / pivot[column];
                for (int k = 0; k < width; ++k) other[k] -= share * pivot[k];
                other[column] = share;
            }
            for (int k = 0; k < width; ++k) pivot[k] = k == column;
        }
        facets.clear(), live.clear();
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
        return true;
    }

    void add(int row, const double* numbers) {
        visible.clear(), horizon.clear();
        int kept = 0;
        for (const int facet : live) {
            facets[facet].height = dot(ray(facet), numbers, width);
            if (facets[facet].is_visible())
                visible.push_back(facet);
            else
                live[kept++] = facet;
        }
        live.resize(kept);
        const int first_new = int(facets.size());
        for (const int facet : visible)
            for (int place = 0; place < dim; ++place)
                if (!facets[across[facet * dim + place] / dim].is_visible())
                    raise(facet, place, row);
        for (int made = first_new; made < int(facets.size()); ++made)
            link(made, horizon[made - first_new], first_new);
    }

    // Joins a ridge of the horizon to the new row, which takes the place that the ridge lacks.
    void raise(int facet, int place, int row) {
        const int ridge = facet * dim + place, outside = across[ridge], other = outside / dim;
        const int made = new_facet(facets[facet].sign);
        for (int p = 0; p < dim; ++p)
            members[made * dim + p] = p == place ? row : members[facet * dim + p];
        const double above = facets[other].height;
        const bool level = above <= facets[other].tolerance;
        // A mean of two rays, so errors only add up.
        const double share = level ? 0 : above / (above - facets[facet].height);
        for (int k = 0; k < width; ++k)
            rays[made * width + k] = share * ray(facet)[k] + (1 - share) * ray(other)[k];
        if (level) facets[made].plane = facets[other].plane;
        set_tolerance(made);
        across[made * dim + place] = outside;
        across[outside] = across[ridge] = made * dim + place;
        horizon.push_back(ridge);
    }

    // Finds a new facet's new neighbours, by turning about each of its old ridge's own ridges.
    void link(int made, int ridge, int first_new) {
        const auto place_of = [&](int facet, int row) {
            int place = 0;
            while (members[facet * dim + place] != row) ++place;
            return place;
        };
        for (int place = 0; place < dim; ++place) {
            if (place == ridge % dim) continue;
            int entered = ridge, leaving = ridge - ridge % dim + place;
            while (across[leaving] < first_new * dim) {
                const int next = across[leaving] / dim;
                const int onwards = next * dim + place_of(next, members[entered]);
                entered = across[leaving], leaving = onwards;
            }
            across[made * dim + place] = across[leaving] / dim * dim + entered % dim;
        }
    }
};

}  // namespace gpuvol
