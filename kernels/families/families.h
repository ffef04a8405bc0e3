// Kernels are templates over these families. Each has
//   sample:   the offset from its body's anchor of a uniform point;
//   contains: membership, in float64;
//   describe: writes a body's float32 fields;
//   filter:   reads them, and says which bodies surely hold a point and which may.
#pragma once

#include "boxes.h"
#include "composites.h"
#include "ellipsoids.h"

namespace gpuvol {

template <class Use>
GPUVOL_FN auto with_family(i64 family, Use use) {
    switch (family) {
        case ALIGNED_ELLIPSOIDS: return use(AlignedEllipsoids{});
        case ELLIPSOIDS: return use(Ellipsoids{});
        case COMPOSITES: return use(Composites{});
        default: return use(Boxes{});
    }
}

}  // namespace gpuvol
