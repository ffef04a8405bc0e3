// The Python extension. It is built once for each instruction set, as modules of their own, so that
// no linker can mix their code.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "threads.h"

#define GPUVOL_JOIN_(a, b) a##b
#define GPUVOL_JOIN(a, b) GPUVOL_JOIN_(a, b)

namespace {

using namespace gpuvol;

PyObject* launch(PyObject*, PyObject* arguments) {
    const char *name, *args;
    Py_ssize_t size;
    i64 count, threads, items_between_looks;
    PyObject* check;
    if (!PyArg_ParseTuple(arguments, "sy#LLLO", &name, &args, &size, &count, &threads,
                          &items_between_looks, &check))
        return nullptr;
    const auto found = kernels().find(name);
    if (found == kernels().end() || found->second.args_size != std::size_t(size))
        return PyErr_Format(PyExc_RuntimeError,
                            "the extension has no kernel %s that takes %zd bytes: reinstall gpuvol",
                            name, size);
    PyThreadState* state = PyEval_SaveThread();
    bool raised = false;
    const auto should_stop = [&] {
        PyEval_RestoreThread(state);
        PyObject* result = PyErr_CheckSignals() ? nullptr : PyObject_CallNoArgs(check);
        raised = !result;
        Py_XDECREF(result);
        state = PyEval_SaveThread();
        return raised;
    };
    const bool finished =
        run_in_threads(found->second, args, count, threads, items_between_looks, should_stop);
    PyEval_RestoreThread(state);
    if (raised) return nullptr;
    if (!finished) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

PyObject* instruction_sets(PyObject*, PyObject*) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") &&
        __builtin_cpu_supports("popcnt")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
            return Py_BuildValue("(sss)", "avx512", "avx2", "baseline");
        return Py_BuildValue("(ss)", "avx2", "baseline");
    }
#endif
    return Py_BuildValue("(s)", "baseline");
}

PyMethodDef methods[] = {
    {"launch", launch, METH_VARARGS,
     "launch(name, args, count, threads, items_between_looks, check): run a kernel without the "
     "GIL, until it ends or `check()` or a signal handler raises."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "What this processor can run, best first."},
    {nullptr, nullptr, 0, nullptr},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "gpuvol._cpu", nullptr, -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC GPUVOL_JOIN(PyInit__cpu_, GPUVOL_INSTRUCTION_SET)() {
    PyObject* module = PyModule_Create(&definition);
    if (module && (PyModule_AddIntConstant(module, "TILE", TILE) ||
                   PyModule_AddIntConstant(module, "BLOCK", BLOCK)))
        Py_CLEAR(module);
    return module;
}
