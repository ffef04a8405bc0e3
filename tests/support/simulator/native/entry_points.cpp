// C functions that call Python ones. Unlike the callbacks of ctypes, they let exceptions through.
// Every argument is an integer or a pointer, so one signature serves for all.
#include <utility>

using Word = long;

extern "C" {
Word PyObject_CallFunction(Word function, const char* format, ...);
Word Py_BuildValue(const char* format, ...);
Word PyLong_AsLong(Word number);
void Py_DecRef(Word object);
int Py_IsInitialized();
}

namespace {

constexpr int MOST = 96;

struct Target {
    Word function;
    const char* format;  // of the arguments
    bool returns_object;
    Word on_error;
} targets[MOST];
int taken;

template <int SLOT>
Word enter(Word a, Word b, Word c, Word d, Word e, Word f, Word g, Word h, Word i, Word j) {
    const Target& target = targets[SLOT];
    // CuPy's destructors still call while Python takes its modules apart.
    if (!Py_IsInitialized()) return target.returns_object ? Py_BuildValue("") : 0;
    const Word result =
        PyObject_CallFunction(target.function, target.format, a, b, c, d, e, f, g, h, i, j);
    if (!result) return target.on_error;
    if (target.returns_object) return result;
    const Word number = PyLong_AsLong(result);
    Py_DecRef(result);
    return number;
}

template <int... SLOT>
void* entry(int slot, std::integer_sequence<int, SLOT...>) {
    void* entries[] = {reinterpret_cast<void*>(enter<SLOT>)...};
    return entries[slot];
}

}  // namespace

// Returns null if there is no room. The caller keeps the function and the format alive.
extern "C" void* entry_point(Word function, const char* format, bool returns_object, Word on_error) {
    if (taken == MOST) return nullptr;
    targets[taken] = {function, format, returns_object, on_error};
    return entry(taken++, std::make_integer_sequence<int, MOST>());
}
