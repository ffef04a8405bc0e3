// Runs a launch, one block after another. A warp goes as far as it can before the next one starts,
// so a race in global memory shows as a wrong result in one of the two orders. Of lanes that have
// parted, those furthest back in the code go first, and so catch up with the rest.
#include <fenv.h>

#include "approximations.h"
#include "collectives.h"
#include "floats.h"
#include "integers.h"
#include "memory.h"

// As in program.py.
struct Launch {
    Instruction* code;
    const u64* constants;  // pairs of a register and its value
    const Region* variables;
    FindArray find_array;
    s64 register_count, constant_count, variable_count, has_barrier, reverse;
    s64 grid[3], block[3];
    s64 place;  // of the instruction that failed
};

namespace {

constexpr int NOWHERE = 1 << 30;

// Lanes at one place in the code.
struct Path {
    int place;
    u32 lanes;
    enum { READY, AWAITS_LANES, AT_BARRIER } state;
};

struct Warp {
    Register* registers;
    int first_thread, path_count;
    u32 alive;
    Path paths[LANES];

    void add(Path path) {
        if (!path.lanes) return;
        for (int p = 0; p < path_count; ++p) {
            Path& other = paths[p];
            const bool alike = (other.state == Path::AT_BARRIER) == (path.state == Path::AT_BARRIER);
            if (other.place == path.place && alike) {
                other.lanes |= path.lanes, other.state = path.state;
                return;
            }
        }
        paths[path_count++] = path;
    }

    // The ready path that is furthest back, or null.
    Path* hindmost() {
        Path* found = nullptr;
        for (Path* path = paths; path < paths + path_count; ++path)
            if (path->state == Path::READY && (!found || path->place < found->place)) found = path;
        return found;
    }
};

class Block {
   public:
    explicit Block(Launch& launch)
        : launch(launch),
          memory(launch.variables, launch.variable_count, launch.find_array),
          threads(launch.block[0] * launch.block[1] * launch.block[2]),
          warp_count((threads + LANES - 1) / LANES) {
        // With no barrier a warp ends before the next one starts, and hands its registers on.
        const int files = launch.has_barrier ? warp_count : 1;
        static thread_local std::vector<Register> registers;
        if (registers.size() < size_t(files * launch.register_count))
            registers.resize(files * launch.register_count);
        for (int w = 0; w < warp_count; ++w) {
            warps[w].registers = &registers[w % files * launch.register_count];
            warps[w].first_thread = w * LANES;
        }
        for (int w = 0; w < files; ++w)
            for (const u64* c = launch.constants; c < launch.constants + 2 * launch.constant_count; c += 2)
                EACH_LANE(lane) warps[w].registers[c[0]].set(lane, c[1]);
    }

    void run(u64 index) {
        for (const Region* v = launch.variables; v < launch.variables + launch.variable_count; ++v)
            if (v->is_shared) memset(v->bytes, 0x5b, v->size);
        votes[0] = {};
        memory.races.pass_block_barrier();
        for (bool starting = true; starting || pass_barrier(); starting = false)
            for (int turn = 0; turn < warp_count; ++turn) {
                Warp& warp = warps[launch.reverse ? warp_count - 1 - turn : turn];
                if (starting) start(warp, index);
                while (Path* path = warp.hindmost()) {
                    const Path taken = *path;
                    *path = warp.paths[--warp.path_count];
                    follow(warp, taken.place, taken.lanes);
                }
            }
    }

   private:
    Launch& launch;
    Memory memory;
    const int threads, warp_count;
    Warp warps[1024 / LANES];
    Votes votes[2];

    void start(Warp& warp, u64 index) {
        const int lanes = threads - warp.first_thread;
        warp.alive = lanes < LANES ? (1u << lanes) - 1 : ~0u;
        warp.path_count = 0;
        warp.add({0, warp.alive, Path::READY});
        const u32 width = launch.block[0], height = launch.block[1];
        EACH_LANE(lane) {
            const u32 thread = warp.first_thread + lane;
            warp.registers[LANE].low[lane] = lane;
            warp.registers[THREAD].low[lane] = thread % width;
            warp.registers[THREAD + 1].low[lane] = thread / width % height;
            warp.registers[THREAD + 2].low[lane] = thread / width / height;
        }
        for (int axis = 0; axis < 3; index /= launch.grid[axis++]) {
            const u32 coordinate = index % launch.grid[axis];
            EACH_LANE(lane) warp.registers[BLOCK + axis].low[lane] = coordinate;
        }
    }

    // No lane can go on. Returns whether any is left, which then must be at the one barrier.
    bool pass_barrier() {
        int barrier = NOWHERE;
        for (Warp* warp = warps; warp < warps + warp_count; ++warp)
            for (Path* path = warp->paths; path < warp->paths + warp->path_count; ++path)
                if (path->state == Path::AWAITS_LANES) {
                    launch.place = path->place;
                    throw Fault{"some lanes of a warp miss a shuffle, a vote or __syncwarp"};
                }
        for (Warp* warp = warps; warp < warps + warp_count; ++warp)
            for (Path* path = warp->paths; path < warp->paths + warp->path_count; ++path) {
                launch.place = path->place - 1;
                if (barrier != NOWHERE && path->place != barrier)
                    throw Fault{"some threads of a block miss a barrier"};
                barrier = path->place, path->state = Path::READY;
            }
        votes[1] = votes[0], votes[0] = {};
        memory.races.pass_block_barrier();
        return barrier != NOWHERE;
    }

    // Runs these lanes until they part, wait, end or draw level with others.
    void follow(Warp& warp, int place, const u32 lanes) {
        const Path* next = warp.hindmost();
        const int others = next ? next->place : NOWHERE, converged = __builtin_popcount(lanes);
        while (place < others) {
            launch.place = place;
            Instruction& instruction = launch.code[place++];
            u32 active = lanes;
            if (instruction.guard != DISCARD)
                active &= warp.registers[instruction.guard].true_lanes() ^ instruction.guard_flip;
            const Step step{instruction, warp.registers, active, warp.first_thread, memory, votes};
            const bool gathers = instruction.control == COLLECTIVE || instruction.control == SYNCWARP;
            if (gathers && named_lanes(step) & warp.alive & ~active)
                return wait_for_lanes(warp, place - 1, lanes);

            instruction.issues += 1;
            instruction.converged_lanes += converged;
            instruction.active_lanes += __builtin_popcount(active);
            if (!active) continue;
            if (instruction.control <= COLLECTIVE) {
                execute(step);
            } else if (instruction.control == SYNCWARP) {
                if (active == warp.alive) memory.races.pass_warp_barrier(warp.first_thread);
            } else if (instruction.control == BRANCH && active == lanes) {
                place = instruction.offset;
            } else {
                warp.add({place, lanes & ~active, Path::READY});
                return divert(warp, step, place);
            }
        }
        warp.add({place, lanes, Path::READY});
    }

    static u32 named_lanes(const Step& step) {
        const Register& members = step.registers[step.instruction.members];
        u32 named = 0, strangers = 0;
        EACH_LANE(lane) {
            const u32 own = step.lanes & BIT.of[lane];
            named |= own ? members.low[lane] : 0, strangers |= own & ~members.low[lane];
        }
        if (strangers) throw Fault{"a lane is missing from its own mask"};
        return named;
    }

    // If others wait here already, all try again together.
    static void wait_for_lanes(Warp& warp, int place, u32 lanes) {
        const int before = warp.path_count;
        warp.add({place, lanes, Path::READY});
        if (warp.path_count > before) warp.paths[before].state = Path::AWAITS_LANES;
    }

    static void execute(const Step& step) {
        constexpr int MODES[] = {FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
        const int rounding = step.instruction.rounding;
        if (rounding) fesetround(MODES[rounding]);
        step.instruction.handler(step);
        if (rounding) fesetround(FE_TONEAREST);
    }

    static void divert(Warp& warp, const Step& step, int next) {
        switch (step.instruction.control) {
            case BRANCH:
                return warp.add({int(step.instruction.offset), step.lanes, Path::READY});
            case SWITCH:  // a branch for each case follows it
                EACH_LANE_IN(step.lanes, lane) {
                    if (step[0].low[lane] >= u32(step.instruction.width)) throw Fault{"no such case"};
                    warp.add({next + int(step[0].low[lane]), 1u << lane, Path::READY});
                }
                return;
            case BARRIER:
                return warp.add({next, step.lanes, Path::AT_BARRIER});
            case EXIT:  // nobody waits for lanes that have ended
                warp.alive &= ~step.lanes;
                for (Path* path = warp.paths; path < warp.paths + warp.path_count; ++path)
                    if (path->state == Path::AWAITS_LANES) path->state = Path::READY;
                return;
            default:
                throw Fault{"a trap, or an unknown instruction"};
        }
    }
};

template <class T>
void define_type(Define define, const char* type, const char* conversion) {
    if constexpr (sizeof(T) > 1) define_integers<T>(define, type);
    define_conversions<T>(define, type, conversion);
    define_accesses<T>(define, type);
}

}  // namespace

// Returns what went wrong, or null.
extern "C" const char* run(Launch* launch) {
    try {
        Block block(*launch);
        const u64 count = launch->grid[0] * launch->grid[1] * launch->grid[2];
        for (u64 turn = 0; turn < count; ++turn) block.run(launch->reverse ? count - 1 - turn : turn);
    } catch (const Fault& fault) {
        return fault.what;
    }
    return nullptr;
}

extern "C" void list_handlers(Define define) {
#define DEFINE_WIDTH(bits)                                \
    define_type<u##bits>(define, "u" #bits, "cvt.u" #bits); \
    define_type<s##bits>(define, "s" #bits, "cvt.s" #bits);
    DEFINE_WIDTH(8) DEFINE_WIDTH(16) DEFINE_WIDTH(32) DEFINE_WIDTH(64)
    define_bits<u16>(define, "u16", "s16");
    define_bits<u32>(define, "u32", "s32");
    define_bits<u64>(define, "u64", "s64");
    define_words(define);
    define_floats<f32>(define, "f32");
    define_floats<f64>(define, "f64");
    define_accesses<f32>(define, "f32");
    define_accesses<f64>(define, "f64");
    define_approximations(define);
    define_collectives(define);
}
