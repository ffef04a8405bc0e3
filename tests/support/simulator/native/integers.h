// PTX's instructions on integers and bits. Signed overflow wraps, as the build has -fwrapv.
#pragma once

#include "warp.h"

template <class T>
constexpr u32 BITS = 8 * sizeof(T);

// With twice the bits.
template <class T, bool SIGNED = std::is_signed_v<T>>
using Wide = std::conditional_t<
    sizeof(T) == 2, std::conditional_t<SIGNED, s32, u32>,
    std::conditional_t<sizeof(T) == 4, std::conditional_t<SIGNED, s64, u64>,
                       std::conditional_t<SIGNED, __int128, unsigned __int128>>>;

template <class T>
T high_product(T a, T b) {
    return T(Wide<T>(a) * b >> BITS<T>);
}

template <class T>
T low_bits(u32 count) {
    return count >= BITS<T> ? T(-1) : T((u64(1) << count) - 1);
}

template <class T>
u32 leading_zeros(T a) {
    return a ? __builtin_clzll(a) - (64 - BITS<T>) : BITS<T>;
}

template <class T>
T bit_field(T a, u32 first, u32 count) {
    first &= 255, count &= 255;
    const T shifted = first < BITS<T> ? a >> first : a < 0 ? -1 : 0, kept = low_bits<T>(count);
    const bool negative =
        std::is_signed_v<T> && count && shifted >> (count < BITS<T> ? count - 1 : BITS<T> - 1) & 1;
    return negative ? shifted | ~kept : shifted & kept;
}

// Those in which the sign makes a difference.
template <class T>
void define_integers(Define define, const char* type) {
    const auto add = [&](const char* name, auto f) { define(name, type, lanewise(f)); };
    add("min", [](T a, T b) { return a < b ? a : b; });
    add("max", [](T a, T b) { return a > b ? a : b; });
    add("setp.lt", [](T a, T b) { return a < b; });
    add("setp.le", [](T a, T b) { return a <= b; });
    add("setp.gt", [](T a, T b) { return a > b; });
    add("setp.ge", [](T a, T b) { return a >= b; });
    add("mul.hi", [](T a, T b) { return high_product(a, b); });
    add("mad.hi", [](T a, T b, T c) { return T(high_product(a, b) + c); });
    constexpr bool SIGNED = std::is_signed_v<T>;
    add("div", [](T a, T b) { return T(!b ? -1 : SIGNED && b == T(-1) ? -a : a / b); });
    add("rem", [](T a, T b) { return T(!b ? a : SIGNED && b == T(-1) ? 0 : a % b); });
    add("shr", [](T a, u32 by) { return T(by < BITS<T> ? a >> by : a < 0 ? -1 : 0); });
    if constexpr (SIGNED) add("abs", [](T a) { return T(a < 0 ? -a : a); });
    if constexpr (sizeof(T) < 8) {
        add("mul.wide", [](T a, T b) { return Wide<T>(a) * Wide<T>(b); });
        add("mad.wide", [](T a, T b, Wide<T> c) { return Wide<T>(a) * Wide<T>(b) + c; });
    }
    if constexpr (sizeof(T) > 2)
        add("bfe", [](T a, u32 first, u32 count) { return bit_field(a, first, count); });
}

// The first operand is a + b + carry, or a - b - borrow.
template <class T, int SIGN, bool CARRY_IN, bool CARRY_OUT>
void add_with_carry(const Step& step) {
    Register& carry = step.registers[CARRY];
    EACH_LANE_IN(step.lanes, lane) {
        const Wide<T> other = Wide<T>(step[2].get<T>(lane)) + (CARRY_IN & carry.low[lane]);
        const Wide<T> total = step[1].get<T>(lane) + SIGN * other;
        step[0].set(lane, T(total));
        if (CARRY_OUT) carry.low[lane] = total >> BITS<T> & 1;
    }
}

// Those that treat signed and unsigned numbers alike.
template <class T>
void define_bits(Define define, const char* type, const char* signed_type) {
    const auto both = [&](const char* name, Handler handler) {
        define(name, type, handler), define(name, signed_type, handler);
    };
    const auto add = [&](const char* name, auto f) { both(name, lanewise(f)); };
    add("mov", [](T a) { return a; });
    add("selp", [](T a, T b, u32 first) { return first & 1 ? a : b; });
    add("add", [](T a, T b) { return T(a + b); });
    add("sub", [](T a, T b) { return T(a - b); });
    add("neg", [](T a) { return T(-a); });
    add("mul.lo", [](T a, T b) { return T(a * b); });
    add("mad.lo", [](T a, T b, T c) { return T(a * b + c); });
    add("and", [](T a, T b) { return T(a & b); });
    add("or", [](T a, T b) { return T(a | b); });
    add("xor", [](T a, T b) { return T(a ^ b); });
    add("not", [](T a) { return T(~a); });
    add("shl", [](T a, u32 by) { return T(by < BITS<T> ? a << by : 0); });
    add("setp.eq", [](T a, T b) { return a == b; });
    add("setp.ne", [](T a, T b) { return a != b; });
    if constexpr (sizeof(T) > 2) {
        add("popc", [](T a) { return u32(__builtin_popcountll(a)); });
        add("clz", [](T a) { return leading_zeros(a); });
        define("bfind", type, lanewise([](T a) { return BITS<T> - 1 - leading_zeros(a); }));
        define("bfind.shiftamt", type, lanewise([](T a) { return a ? leading_zeros(a) : ~0u; }));
        add("brev", [](T a) {
            u64 bits = __builtin_bswap64(a);
            bits = (bits & 0x0f0f0f0f0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f0f0f0f0f);
            bits = (bits & 0x3333333333333333) << 2 | (bits >> 2 & 0x3333333333333333);
            bits = (bits & 0x5555555555555555) << 1 | (bits >> 1 & 0x5555555555555555);
            return T(bits >> (64 - BITS<T>));
        });
        add("bfi", [](T field, T into, u32 first, u32 count) {
            if ((first &= 255) >= BITS<T>) return into;
            const T place = low_bits<T>(count & 255) << first;
            return T((into & ~place) | (field << first & place));
        });
        both("add.cc", add_with_carry<T, 1, false, true>);
        both("addc", add_with_carry<T, 1, true, false>);
        both("addc.cc", add_with_carry<T, 1, true, true>);
        both("sub.cc", add_with_carry<T, -1, false, true>);
        both("subc", add_with_carry<T, -1, true, false>);
        both("subc.cc", add_with_carry<T, -1, true, true>);
    }
}

inline u64 joined(u32 low, u32 high) { return u64(high) << 32 | low; }

template <class Whole, class Half>
void unpack(const Step& step) {
    Register low, high;
    EACH_LANE(lane) {
        const Whole whole = step[2].get<Whole>(lane);
        low.set(lane, Half(whole)), high.set(lane, Half(whole >> BITS<Half>));
    }
    step.write<u32>(0, low), step.write<u32>(1, high);
}

inline void define_words(Define define) {
    const auto add = [&](const char* name, auto f) { define(name, "u32", lanewise(f)); };
    add("shf.l.wrap", [](u32 a, u32 b, u32 by) { return u32(joined(a, b) << by % 32 >> 32); });
    add("shf.r.wrap", [](u32 a, u32 b, u32 by) { return u32(joined(a, b) >> by % 32); });
    add("shf.l.clamp", [](u32 a, u32 b, u32 by) { return by < 32 ? u32(joined(a, b) << by >> 32) : a; });
    add("shf.r.clamp", [](u32 a, u32 b, u32 by) { return by < 32 ? u32(joined(a, b) >> by) : b; });
    add("prmt", [](u32 a, u32 b, u32 choices) {
        u32 result = 0;
        for (int place = 0; place < 4; ++place, choices >>= 4) {
            const s8 byte = s8(joined(a, b) >> 8 * (choices & 7));
            result |= u32(u8(choices & 8 ? byte >> 7 : byte)) << 8 * place;
        }
        return result;
    });
    add("lop3", [](u32 a, u32 b, u32 c, u32 table) {
        u32 result = 0;
        for (int row = 0; row < 8; ++row)
            if (table >> row & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
        return result;
    });
    add("pack", [](u16 low, u16 high) { return u32(high) << 16 | low; });
    define("pack", "u64", lanewise([](u32 low, u32 high) { return joined(low, high); }));
    define("unpack", "u32", unpack<u32, u16>);
    define("unpack", "u64", unpack<u64, u32>);
}
