// Types and helpers for both compilers. NVRTC has no standard headers, so shared code uses none.
#pragma once

#ifdef __CUDACC__
#define GPUVOL_FN __device__ __forceinline__
#define GPUVOL_INLINE
#define GPUVOL_ROLLED _Pragma("unroll 1")  // where unrolling would only cost registers
#define GPUVOL_UNROLLED _Pragma("unroll")
#else
#define GPUVOL_FN inline __attribute__((always_inline))
#define GPUVOL_INLINE __attribute__((always_inline))  // for lambdas
#define GPUVOL_ROLLED
#define GPUVOL_UNROLLED _Pragma("GCC unroll 16")
#endif

namespace gpuvol {

using u8 = unsigned char;
using i32 = int;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

template <class T>
GPUVOL_FN T lesser(T a, T b) {
    return a < b ? a : b;
}

template <class T>
GPUVOL_FN T greater(T a, T b) {
    return a > b ? a : b;
}

template <class To, class From>
GPUVOL_FN To bit_cast(From from) {
    static_assert(sizeof(To) == sizeof(From), "a bit cast keeps the size");
    To to;
#ifdef __CUDACC__
    memcpy(&to, &from, sizeof(To));
#else
    __builtin_memcpy(&to, &from, sizeof(To));
#endif
    return to;
}

}  // namespace gpuvol
