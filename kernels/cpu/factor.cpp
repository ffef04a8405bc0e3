// Factors small matrices. The inner loops add a multiple of one row to another, which vectorises
// without reordering a sum, so every build gives the same bits.
#include "factor.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "kernel.h"

namespace gpuvol {
namespace {

void add_multiple(double* __restrict to, double times, const double* __restrict row, i64 length) {
    for (i64 k = 0; k < length; ++k) to[k] += times * row[k];
}

struct Inverse {
    double squares = 0, largest = 0;
};

// Inverts the factor of a scaled matrix, then undoes the scaling in both. NaN spreads to `squares`.
Inverse invert_and_unscale(const FactorArgs& args, i64 item) {
    const i64 dim = args.dim;
    double* factor = args.factor + item * dim * dim;
    double* inverse = args.inverse + item * dim * dim;
    const double* scales = args.scales + item * dim;
    Inverse size;
    for (i64 r = 0; r < dim; ++r) {
        double* row = inverse + r * dim;
        for (i64 k = 0; k < r; ++k)
            add_multiple(row, -factor[r * dim + k], inverse + k * dim, k + 1);
        row[r] = 1;
        const double pivot = 1 / factor[r * dim + r];
        for (i64 k = 0; k <= r; ++k) {
            row[k] *= pivot;
            size.squares += row[k] * row[k];
            size.largest = std::max(size.largest, std::abs(row[k]));
        }
    }
    for (i64 r = 0; r < dim; ++r)
        for (i64 k = 0; k <= r; ++k) {
            factor[r * dim + k] *= scales[r];
            inverse[r * dim + k] /= scales[k];
        }
    return size;
}

void cholesky(const FactorArgs& args, i64 begin, i64 end) {
    const i64 dim = args.dim;
    std::vector<double> scaled(dim * dim), columns(dim * dim);
    for (i64 item = begin; item < end && !Cancellation::of_this_thread().stop_before(1); ++item) {
        const double *matrix = args.matrices + item * dim * dim, *scales = args.scales + item * dim;
        double* factor = args.factor + item * dim * dim;
        for (i64 r = 0; r < dim; ++r)
            for (i64 k = 0; k < dim; ++k)
                scaled[r * dim + k] = matrix[r * dim + k] / scales[r] / scales[k];
        double asymmetry = 0;
        for (i64 j = 0; j < dim; ++j) {
            double* column = &columns[j * dim];
            for (i64 r = j; r < dim; ++r) {
                const double below = scaled[r * dim + j], above = scaled[j * dim + r];
                asymmetry = std::max(asymmetry, std::abs(below - above));
                column[r] = (below + above) / 2;
            }
            for (i64 k = 0; k < j; ++k)
                add_multiple(column + j, -columns[k * dim + j], &columns[k * dim + j], dim - j);
            const double root = std::sqrt(column[j]);
            for (i64 r = j; r < dim; ++r) factor[r * dim + j] = column[r] /= root;
        }
        args.asymmetry[item] = asymmetry;
        args.condition[item] = invert_and_unscale(args, item).squares;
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
        const Inverse size = invert_and_unscale(args, item);
        args.condition[item] = std::isnan(size.squares) ? size.squares : size.largest;
    }
}

const bool added = add_kernel("cholesky", cholesky) && add_kernel("gram_schmidt", gram_schmidt);

}  // namespace
}  // namespace gpuvol
