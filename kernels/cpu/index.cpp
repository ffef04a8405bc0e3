#include "../common/index.h"

#include "kernel.h"

namespace gpuvol {
namespace {

const bool added = add_kernel("sort_keys", for_each<SortKeyArgs, write_sort_key>, 64) &&
                   add_kernel("filters", for_each<FilterArgs, write_filter>, TILE) &&
                   add_kernel("bit_sets", for_each<BitSetArgs, write_bit_sets<BLOCK / 32>>);

}  // namespace
}  // namespace gpuvol
