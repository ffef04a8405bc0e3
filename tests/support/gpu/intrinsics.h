// CUDA's built-in names, on top of shim.h. Like NVRTC, this has no standard headers.
#define __CUDACC__
#define __device__
#define __global__
#define __constant__
#define __shared__ static
#define __grid_constant__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))

#define threadIdx shim::thread_index
#define blockIdx shim::block_index
#define blockDim shim::block_size
#define gridDim shim::grid_size

inline void __syncthreads() { shim::pause(shim::BARRIER); }
inline int __syncthreads_count(bool vote) {
    static int in_favour;
    in_favour = 0, __syncthreads();
    in_favour += vote, __syncthreads();
    const int count = in_favour;
    return __syncthreads(), count;
}
inline bool __syncthreads_or(bool vote) { return __syncthreads_count(vote); }
inline bool __syncthreads_and(bool vote) { return !__syncthreads_count(!vote); }
inline void __threadfence() {}
inline void __syncwarp(unsigned mask = ~0u) { shim::pause_warp(shim::SYNC_WARP, mask); }

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    shim::votes |= unsigned(vote) << threadIdx.x % 32;
    shim::pause_warp(shim::BALLOT, mask);
    return shim::ballot;
}

inline bool __any_sync(unsigned mask, bool vote) { return __ballot_sync(mask, vote); }
inline bool __all_sync(unsigned mask, bool vote) { return !__ballot_sync(mask, !vote); }

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
    return shim::shuffle(mask, value, lane);
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int flip) {
    return shim::shuffle(mask, value, threadIdx.x % 32 ^ flip);
}

template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned by) {
    const unsigned lane = threadIdx.x % 32;
    return shim::shuffle(mask, value, lane >= by ? lane - by : lane);
}

template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned by) {
    const unsigned lane = threadIdx.x % 32;
    return shim::shuffle(mask, value, lane + by < 32 ? lane + by : lane);
}

template <class T>
unsigned __match_any_sync(unsigned mask, T value) {
    unsigned equal = 0;
    for (int lane = 0; lane < 32; ++lane)
        equal |= unsigned(shim::shuffle(mask, value, lane) == value) << lane;
    return equal;
}

// Fibers take turns, so a plain update is atomic. NVRTC checks the types.
#define SHIM_ATOMIC(name, updated)           \
    template <class T, class U>              \
    T atomic##name(T* place, U given) {      \
        const T old = *place, value = given; \
        return *place = updated, old;        \
    }
SHIM_ATOMIC(Add, old + value)
SHIM_ATOMIC(Sub, old - value)
SHIM_ATOMIC(Min, value < old ? value : old)
SHIM_ATOMIC(Max, value > old ? value : old)
SHIM_ATOMIC(And, old & value)
SHIM_ATOMIC(Or, old | value)
SHIM_ATOMIC(Exch, value)

// Aligned as on a GPU, so that UBSan sees a load that would fault there.
#define SHIM_VECTORS(T, name)                                  \
    struct alignas(2 * sizeof(T)) name##2 { T x, y; };         \
    struct alignas(16) name##4 { T x, y, z, w; };              \
    inline name##2 make_##name##2(T x, T y) { return {x, y}; } \
    inline name##4 make_##name##4(T x, T y, T z, T w) { return {x, y, z, w}; }
SHIM_VECTORS(int, int)
SHIM_VECTORS(unsigned, uint)
SHIM_VECTORS(unsigned long long, ulonglong)
SHIM_VECTORS(float, float)
SHIM_VECTORS(double, double)

template <class T>
T __ldg(const T* from) {
    return *from;
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline int __clzll(long long bits) { return bits ? __builtin_clzll(bits) : 64; }
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned by) {
    return ((unsigned long long)high << 32 | low) >> by % 32;
}
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}

#define __float_as_uint(x) __builtin_bit_cast(unsigned, float(x))
#define __float_as_int(x) __builtin_bit_cast(int, float(x))
#define __uint_as_float(x) __builtin_bit_cast(float, unsigned(x))
#define __int_as_float(x) __builtin_bit_cast(float, int(x))

#define memcpy __builtin_memcpy
#define sqrt(x) __builtin_sqrt(x)
#define fabs(x) __builtin_fabs(x)
#define floor(x) __builtin_floor(x)
#define exp(x) __builtin_exp(x)
#define log(x) __builtin_log(x)
#define sqrtf(x) __builtin_sqrtf(x)
#define logf(x) __builtin_logf(x)
#define expf(x) __builtin_expf(x)
#define fabsf(x) __builtin_fabsf(x)
#define fma __builtin_fma
#define fmaf __builtin_fmaf

inline void sincospif(float x, float* sine, float* cosine) {
    *sine = __builtin_sin(3.141592653589793 * x), *cosine = __builtin_cos(3.141592653589793 * x);
}
inline float fminf(float a, float b) { return a < b || b != b ? a : b; }
inline float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
