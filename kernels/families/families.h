// Kernels are templates over these families. Each has
//   sample:   the offset from its body's anchor of a uniform point;
//   contains: membership, in float64;
//   describe: writes a body's float32 fields;
//   filter:   reads them, and says which bodies surely hold a point and which may.
#pragma once

#include "boxes.h"
#include "composites.h"
#include "ellipsoids.h"
#include "polytopes.h"

namespace gpuvol {

// A bit for each family that is compiled. A GPU's module has only those that a call needs.
#ifndef GPUVOL_FAMILIES
#define GPUVOL_FAMILIES -1
#endif

template <int NUMBER, class First, class... Rest, class Use>
GPUVOL_FN auto with_one_of(i64 family, Use use) {
    constexpr int LEFT = GPUVOL_FAMILIES >> NUMBER;
    if constexpr (LEFT == 1 || sizeof...(Rest) == 0)
        return use(First{});
    else if constexpr (LEFT % 2 == 0)
        return with_one_of<NUMBER + 1, Rest...>(family, use);
    else
        return family == NUMBER ? use(First{}) : with_one_of<NUMBER + 1, Rest...>(family, use);
}

// In the order of enum Family.
template <class Use>
GPUVOL_FN auto with_family(i64 family, Use use) {
    return with_one_of<0, Boxes, AlignedEllipsoids, Ellipsoids, Composites, Polytopes>(family, use);
}

}  // namespace gpuvol
