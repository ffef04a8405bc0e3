// The arguments for factoring a stack of matrices; gpuvol/geometry/matrices.py is the mirror.
#pragma once

#include "../common/base.h"

namespace gpuvol {

struct FactorArgs {
    const double* matrices;  // (count, dim, dim)
    const double* scales;    // (count, dim): of the rows, and of a symmetric matrix's columns
    i64 dim;
    double* factor;  // lower triangular, as is its inverse. All outputs come as zeros
    double* inverse;
    double* rotation;   // of a general matrix
    double* condition;  // the scaled inverse's sum of squares, or a general one's largest entry
    double* asymmetry;  // the largest of a scaled matrix that should be symmetric
};

}  // namespace gpuvol
