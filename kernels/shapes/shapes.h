// The unit shapes that composites are made of. Each has
//   sample: a uniform point, from whole blocks of the stream;
//   excess: at most 0 just where the shape holds the point. Where it is beyond +-(m + m^2 / 2),
//           moving the point by m must not change its sign.
#pragma once

#include "ball.h"
#include "cobox.h"
#include "cube.h"

namespace gpuvol {

template <class Use>
GPUVOL_FN auto with_shape(i64 shape, Use use) {
    switch (shape) {
        case BALL: return use(Ball{});
        case COBOX: return use(CoBox{});
        default: return use(Cube{});
    }
}

}  // namespace gpuvol
