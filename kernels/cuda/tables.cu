// Builds filters and indexes on the device, so that bodies which start there never leave it.
#include "../common/tables.h"
#include "warp.h"

using namespace gpuvol;

GPUVOL_KERNEL sort_keys(SortKeyArgs args, i64 count) {
    for (i64 body = thread_id(); body < count; body += thread_count()) write_sort_key(args, body);
}

GPUVOL_KERNEL filters(FilterArgs args, i64 count) {
    for (i64 slot = thread_id(); slot < count; slot += thread_count()) write_filter(args, slot);
}

GPUVOL_KERNEL bit_sets(BitSetArgs args, i64 count) {
    for (i64 task = thread_id(); task < count; task += thread_count())
        write_bit_sets<BLOCK / 32>(args, task);
}
