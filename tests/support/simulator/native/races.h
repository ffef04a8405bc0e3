// Finds two threads that use one byte of shared memory with no barrier between them, unless both
// read or both are atomic. That is a race in any order, even if this order gives the right result.
#pragma once

#include <vector>

#include "warp.h"

enum Access { READ, WRITE, ATOMIC };

// The accesses of one kind to one byte, from the first that no barrier has yet ordered.
struct Accesses {
    u32 time;    // of the last; 0 for none
    u16 thread;  // that made the last
    enum : u16 { ONE_THREAD, ONE_WARP, SEVERAL_WARPS } by;
};

struct ByteHistory {
    Accesses of[3];  // by Access
};

// For speed, the first byte stands for all four until an access tells them apart.
struct WordHistory {
    bool is_split;
    ByteHistory bytes[4];
};

// Time moves on at each barrier. A __syncwarp counts only if the whole warp takes part.
class RaceDetector {
   public:
    void pass_block_barrier() { block_barrier = ++now; }

    void pass_warp_barrier(int first_thread) { warp_barrier[first_thread / LANES] = ++now; }

    // An access to `count` bytes of a variable, from `offset` on.
    void note(WordHistory* variable, u64 offset, u64 count, Access kind, int thread) const {
        for (u64 at = offset; at < offset + count;) {
            WordHistory& word = variable[at / 4];
            if (count < 4 && !word.is_split) {
                word.bytes[1] = word.bytes[2] = word.bytes[3] = word.bytes[0];
                word.is_split = true;
            }
            note_byte(word.bytes[at % 4], kind, thread);
            at += word.is_split ? 1 : 4;
        }
    }

   private:
    u32 now = 1, block_barrier = 1, warp_barrier[1024 / LANES] = {};

    void note_byte(ByteHistory& byte, Access kind, int thread) const {
        if (may_overlap(byte.of[WRITE], thread) ||
            (kind != READ && may_overlap(byte.of[READ], thread)) ||
            (kind != ATOMIC && may_overlap(byte.of[ATOMIC], thread)))
            throw Fault{"a race: another thread has used this shared memory since the last barrier"};
        add(byte.of[kind], thread);
    }

    static bool are_of_own_warp(const Accesses& accesses, int thread) {
        return accesses.by != Accesses::SEVERAL_WARPS && accesses.thread / LANES == thread / LANES;
    }

    // Whether some of them may come after what this thread does now.
    bool may_overlap(const Accesses& accesses, int thread) const {
        if (accesses.time < block_barrier) return false;
        if (accesses.by == Accesses::ONE_THREAD && accesses.thread == thread) return false;
        return !are_of_own_warp(accesses, thread) || accesses.time >= warp_barrier[thread / LANES];
    }

    void add(Accesses& accesses, int thread) const {
        const auto by = !may_overlap(accesses, thread)      ? Accesses::ONE_THREAD
                        : are_of_own_warp(accesses, thread) ? Accesses::ONE_WARP
                                                            : Accesses::SEVERAL_WARPS;
        accesses = {now, u16(thread), by};
    }
};
