// A warp's registers, the instructions that work on them, and the table of their handlers.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
using f32 = float;
using f64 = double;

constexpr int LANES = 32;
#define EACH_LANE(lane) for (int lane = 0; lane < LANES; ++lane)
#define EACH_LANE_IN(mask, lane) \
    for (u32 rest_ = mask, lane; rest_ && (lane = __builtin_ctz(rest_), true); rest_ &= rest_ - 1)

// Loops that read this become vector code, where a shift by the lane may not.
constexpr struct LaneBits {
    u32 of[LANES] = {};
    constexpr LaneBits() { EACH_LANE(lane) of[lane] = 1u << lane; }
} BIT;

template <class To, class From>
inline To bit_cast(From from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}

// The halves lie apart, so that a narrow type reads the same from a register of any width.
// A predicate is the lowest bit.
struct alignas(64) Register {
    u32 low[LANES], high[LANES];

    // `subnormal` has the bits that a subnormal float32 keeps.
    template <class T>
    T get(int lane, u32 subnormal = ~0u) const {
        if constexpr (sizeof(T) == 8)
            return bit_cast<T>(u64(high[lane]) << 32 | low[lane]);
        else if constexpr (std::is_same_v<T, f32>)
            return bit_cast<f32>(flushed(low[lane], subnormal));
        else
            return T(low[lane]);
    }

    template <class T>
    void set(int lane, T value, u32 subnormal = ~0u) {
        if constexpr (sizeof(T) == 8)
            low[lane] = u32(bit_cast<u64>(value)), high[lane] = u32(bit_cast<u64>(value) >> 32);
        else if constexpr (std::is_same_v<T, f32>)
            low[lane] = flushed(bit_cast<u32>(value), subnormal);
        else
            low[lane] = u32(value);
    }

    u32 true_lanes() const {
        u32 lanes = 0;
        EACH_LANE(lane) lanes |= -(low[lane] & 1) & BIT.of[lane];
        return lanes;
    }

    static u32 flushed(u32 bits, u32 subnormal) {
        return bits & (bits & 0x7f800000 ? ~0u : subnormal);
    }
};

// These three are as in program.py.
enum Special { DISCARD, CARRY, LANE, THREAD, BLOCK = THREAD + 3 };
enum Control : s32 { NEXT, COLLECTIVE, SYNCWARP, BRANCH, SWITCH, BARRIER, EXIT, FAIL };
struct Step;
struct Instruction {
    void (*handler)(const Step&);
    s64 offset;  // of an address; or where a branch leads
    Control control;
    s32 guard;  // a predicate's register, or DISCARD for none
    u32 guard_flip, subnormal;
    s32 rounding;      // 0 to nearest, 1 to zero, 2 down, 3 up
    s32 width;         // of a vector
    s32 members;       // the register that names the lanes of a collective
    s32 short_address;
    s32 operands[6];
    u64 issues, converged_lanes, active_lanes, sectors;
};

struct Fault {
    const char* what;
};

struct Memory;
struct Votes {
    u32 cast, in_favour;
};

// One instruction, as one warp issues it.
struct Step {
    Instruction& instruction;
    Register* registers;
    u32 lanes;
    int first_thread;
    Memory& memory;
    Votes* votes;  // for the block's next barrier, and of its last

    Register& operator[](int operand) const { return registers[instruction.operands[operand]]; }

    template <class T>
    __attribute__((noinline)) void write(int operand, const Register& __restrict values) const {
        Register& __restrict to = (*this)[operand];
        const u32 mask = lanes;
        const auto blend = [mask](u32* __restrict old, const u32* __restrict fresh) {
            EACH_LANE(lane) {
                const u32 on = mask & BIT.of[lane] ? ~0u : 0;
                old[lane] = (fresh[lane] & on) | (old[lane] & ~on);
            }
        };
        blend(to.low, values.low);
        if (sizeof(T) == 8) blend(to.high, values.high);
    }
};

using Handler = void (*)(const Step&);
using Define = void (*)(const char* name, const char* type, Handler);

template <class F, class Result, class... Arguments, size_t... PLACE>
inline void apply(const Step& step, const F& function, Result (F::*)(Arguments...) const,
                  std::index_sequence<PLACE...>) {
    const Register* from[] = {&step[PLACE + 1]...};
    const u32 subnormal = step.instruction.subnormal;
    Register values;
    EACH_LANE(lane) {
        const Result value = function(from[PLACE]->template get<Arguments>(lane, subnormal)...);
        values.set(lane, value, subnormal);
    }
    step.write<std::conditional_t<sizeof(Result) == 8, u64, u32>>(0, values);
}

template <class F, class Result, class... Arguments>
constexpr auto places(Result (F::*)(Arguments...) const) {
    return std::index_sequence_for<Arguments...>();
}

// The handler that sets the first operand to a function of the others, in each lane.
// Idle lanes compute too, so the function must be safe on rubbish.
template <class F>
Handler lanewise(F given) {
    static const F function = given;
    return [](const Step& step) { apply(step, function, &F::operator(), places(&F::operator())); };
}
