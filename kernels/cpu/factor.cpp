// Factors small matrices. The inner loops add a multiple of one row to another, which vectorises
// without reordering a sum, so every build gives the same bits.
#include "factor.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "kernel.h"

namespace gpuvol {
namespace {

template <class Real>
void add_multiple(Real* __restrict to, Real times, const Real* __restrict row, i64 length) {
    for (i64 k = 0; k < length; ++k) to[k] += times * row[k];
}

template <class Real>
struct Inverse {
    Real squares{}, largest{};
};

// NaN is passed over.
template <class Real>
Real larger_size(Real size, Real value) {
    size = size < value ? value : size;
    return size < -value ? -value : size;
}

// Inverts the factor of a scaled matrix, then undoes the scaling in both. NaN spreads to `squares`.
template <class Real>
Inverse<Real> invert_and_unscale(Real* factor, Real* inverse, const Real* scales, i64 dim) {
    Inverse<Real> size;
    for (i64 r = 0; r < dim; ++r) {
        Real* row = inverse + r * dim;
        std::fill_n(row, r, Real{});
        for (i64 k = 0; k < r; ++k)
            add_multiple(row, -factor[r * dim + k], inverse + k * dim, k + 1);
        row[r] = splat<Real>(1.0);
        const Real pivot = 1 / factor[r * dim + r];
        for (i64 k = 0; k <= r; ++k) {
            row[k] *= pivot;
            size.squares += row[k] * row[k];
            size.largest = larger_size(size.largest, row[k]);
        }
    }
    for (i64 r = 0; r < dim; ++r)
        for (i64 k = 0; k <= r; ++k) {
            factor[r * dim + k] *= scales[r];
            inverse[r * dim + k] /= scales[k];
        }
    return size;
}

// A matrix in each lane, as the rows of small ones are too short to fill vectors.
void cholesky(const FactorArgs& args, i64 begin, i64 end) {
    const i64 dim = args.dim, area = dim * dim;
    std::vector<Reals> scales(dim), factor(area), inverse(area);
    Cancellation& cancellation = Cancellation::of_this_thread();
    for (i64 first = begin; first < end && !cancellation.stop_before(LANES); first += LANES) {
        const i64 lanes = std::min<i64>(LANES, end - first);
        Rows matrices, given_scales;
        for (i64 lane = 0; lane < LANES; ++lane) {
            const i64 item = first + std::min(lane, lanes - 1);
            matrices.row[lane] = args.matrices + item * area;
            given_scales.row[lane] = args.scales + item * dim;
        }
        for (i64 r = 0; r < dim; ++r) scales[r] = given_scales[r];
        Reals asymmetry{};
        Reals* const columns = inverse.data();  // which is not needed yet
        for (i64 j = 0; j < dim; ++j) {
            Reals* column = columns + j * dim;
            for (i64 r = j; r < dim; ++r) {
                const Reals below = matrices[r * dim + j] / scales[r] / scales[j];
                const Reals above = matrices[j * dim + r] / scales[j] / scales[r];
                asymmetry = larger_size(asymmetry, below - above);
                column[r] = (below + above) / 2;
            }
            for (i64 k = 0; k < j; ++k)
                add_multiple(column + j, -columns[k * dim + j], columns + k * dim + j, dim - j);
            const Reals root = square_root(column[j]);
            for (i64 r = j; r < dim; ++r) factor[r * dim + j] = column[r] /= root;
        }
        const auto size = invert_and_unscale(factor.data(), inverse.data(), scales.data(), dim);
        for (i64 lane = 0; lane < lanes; ++lane) {
            const i64 item = first + lane;
            args.asymmetry[item] = asymmetry[lane], args.condition[item] = size.squares[lane];
            for (i64 r = 0; r < dim; ++r)
                for (i64 k = r * dim; k <= r * dim + r; ++k) {
                    args.factor[item * area + k] = factor[k][lane];
                    args.inverse[item * area + k] = inverse[k][lane];
                }
        }
    }
}

void gram_schmidt(const FactorArgs& args, i64 begin, i64 end) {
    const i64 dim = args.dim;
    std::vector<double> transposed(dim * dim), along(dim);
    for (i64 item = begin; item < end && !Cancellation::of_this_thread().stop_before(1); ++item) {
        double *factor = args.factor + item * dim * dim,
               *rotation = args.rotation + item * dim * dim;
        for (i64 r = 0; r < dim; ++r) {
            double* row = rotation + r * dim;
            for (i64 k = 0; k < dim; ++k)
                row[k] = args.matrices[(item * dim + r) * dim + k] / args.scales[item * dim + r];
            for (int pass = 0; pass < 2; ++pass) {  // one loses orthogonality
                std::fill_n(along.begin(), r, 0.0);
                for (i64 k = 0; k < dim; ++k)
                    add_multiple(along.data(), row[k], &transposed[k * dim], r);
                for (i64 k = 0; k < r; ++k) {
                    add_multiple(row, -along[k], rotation + k * dim, dim);
                    factor[r * dim + k] += along[k];
                }
            }
            double squares = 0;
            for (i64 k = 0; k < dim; ++k) squares += row[k] * row[k];
            const double length = factor[r * dim + r] = std::sqrt(squares);
            for (i64 k = 0; k < dim; ++k) transposed[k * dim + r] = row[k] /= length;
        }
        const auto size = invert_and_unscale(factor, args.inverse + item * dim * dim,
                                             args.scales + item * dim, dim);
        args.condition[item] = std::isnan(size.squares) ? size.squares : size.largest;
    }
}

const bool added = add_kernel("cholesky", cholesky) && add_kernel("gram_schmidt", gram_schmidt);

}  // namespace
}  // namespace gpuvol
