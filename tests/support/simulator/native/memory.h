// Loads, stores and atomics. Each must be aligned, and lie within one array or one variable.
#pragma once

#include <vector>

#include "races.h"
#include "warp.h"

// Variables have made-up addresses below 2^32, far apart, and the same in every state space.
// Global memory is the host's own, above those. These two are as in program.py.
constexpr int VARIABLE_BITS = 18;
struct Region {
    u64 start, size;
    char* bytes;
    u64 stride;  // from one thread's copy to the next, for local memory
    u32 is_shared, is_writable;

    bool holds(u64 address, u64 count) const {
        return address - start < size && address - start + count <= size;
    }
};

// Describes the array at an address, if the kernel may use it so.
using FindArray = bool (*)(u64 address, bool writing, Region* found);

struct Memory {
    const Region* variables;
    u64 variable_count;
    FindArray find_array;
    std::vector<Region> arrays;                       // that this launch has used
    std::vector<std::vector<WordHistory>> histories;  // by variable, for the shared ones
    RaceDetector races;

    Memory(const Region* variables, u64 variable_count, FindArray find_array)
        : variables(variables), variable_count(variable_count), find_array(find_array) {
        for (const Region* variable = variables; variable < variables + variable_count; ++variable)
            histories.emplace_back(variable->is_shared ? (variable->size + 3) / 4 : 0);
    }

    void note_shared(u64 address, u64 count, Access kind, int thread) {
        WordHistory* variable = histories[(address >> VARIABLE_BITS) - 1].data();
        races.note(variable, address % (1 << VARIABLE_BITS), count, kind, thread);
    }

    __attribute__((noinline)) Region find(u64 address, u64 count, bool writing) {
        if (const u64 place = (address >> VARIABLE_BITS) - 1; place < variable_count) {
            if (!variables[place].holds(address, count)) throw Fault{"out of a variable's bounds"};
            if (writing && !variables[place].is_writable) throw Fault{"a constant is written"};
            return variables[place];
        }
        for (const Region& array : arrays)
            if (array.holds(address, count) && array.is_writable >= writing) return array;
        Region array;
        if (!find_array(address, writing, &array) || !array.holds(address, count))
            throw Fault{"out of an array's bounds"};
        arrays.push_back(array);
        return array;
    }
};

// Finds each lane's `count` bytes, and counts the 32-byte sectors of global memory among them.
__attribute__((noinline)) inline void locate(const Step& step, u64 count, Access kind,
                                             char* (&places)[LANES]) {
    const Instruction& instruction = step.instruction;
    const u64 address_bits = instruction.short_address ? ~0u : ~u64(0), offset = instruction.offset;
    const Register& base = step[0];
    Region region{};
    u64 sectors[LANES], highest = 0, last = 0;
    int distinct = 0;
    u64 previous = 0;  // the address of the lane before
    int repeats = 0;
    EACH_LANE_IN(step.lanes, lane) {
        const u64 address = (base.get<u64>(lane) + offset) & address_bits, sector = address / 32;
        if (address & (count - 1)) throw Fault{"a misaligned address"};
        if (!region.holds(address, count)) region = step.memory.find(address, count, kind != READ);
        // Once two lanes have done the same, a third shows no further race.
        repeats = address == previous ? repeats + 1 : 0;
        previous = address;
        if (region.is_shared && repeats < 2)
            step.memory.note_shared(address, count, kind, step.first_thread + lane);
        const u64 copy = region.stride * (step.first_thread + lane);
        places[lane] = region.bytes + copy + (address - region.start);
        if (sector == last || !(address >> 32)) continue;
        bool seen = false;
        if (sector > highest)
            highest = sector;
        else
            for (int other = 0; other < distinct; ++other) seen |= sectors[other] == sector;
        if (!seen) sectors[distinct++] = sector;
        last = sector;
    }
    step.instruction.sectors += distinct;
}

template <class T>
T read(const char* place) {
    T value;
    memcpy(&value, place, sizeof value);
    return value;
}

// The operands of all three kinds begin with the address.
template <class T>
void load(const Step& step) {
    char* places[LANES];
    locate(step, step.instruction.width * sizeof(T), READ, places);
    for (int element = 0; element < step.instruction.width; ++element) {
        Register& to = step[1 + element];
        EACH_LANE_IN(step.lanes, lane) to.set(lane, u64(read<T>(places[lane] + element * sizeof(T))));
    }
}

template <class T>
void store(const Step& step) {
    char* places[LANES];
    locate(step, step.instruction.width * sizeof(T), WRITE, places);
    for (int element = 0; element < step.instruction.width; ++element)
        EACH_LANE_IN(step.lanes, lane) {
            const T value = step[1 + element].get<T>(lane);
            memcpy(places[lane] + element * sizeof(T), &value, sizeof value);
        }
}

template <class T, class F>
Handler atomic(F given) {
    static const F update = given;
    return [](const Step& step) {
        char* places[LANES];
        locate(step, sizeof(T), ATOMIC, places);
        EACH_LANE_IN(step.lanes, lane) {
            const T old = read<T>(places[lane]);
            const T value = update(old, step[2].get<T>(lane), step[3].get<T>(lane));
            memcpy(places[lane], &value, sizeof value);
            step[1].set(lane, old);
        }
    };
}

template <class T>
void define_accesses(Define define, const char* type) {
    const auto add = [&](const char* name, auto f) { define(name, type, atomic<T>(f)); };
    if constexpr (std::is_integral_v<T>) define("ld", type, load<T>), define("st", type, store<T>);
    if constexpr (sizeof(T) >= 4) add("atom.add", [](T old, T a, T) { return old + a; });
    if constexpr (sizeof(T) >= 4 && std::is_integral_v<T>) {
        add("atom.min", [](T old, T a, T) { return a < old ? a : old; });
        add("atom.max", [](T old, T a, T) { return a > old ? a : old; });
    }
    if constexpr (sizeof(T) >= 4 && std::is_unsigned_v<T>) {
        add("atom.and", [](T old, T a, T) { return old & a; });
        add("atom.or", [](T old, T a, T) { return old | a; });
        add("atom.xor", [](T old, T a, T) { return old ^ a; });
        add("atom.inc", [](T old, T most, T) { return old >= most ? 0 : old + 1; });
        add("atom.exch", [](T, T a, T) { return a; });
        add("atom.cas", [](T old, T expected, T a) { return old == expected ? a : old; });
    }
}
