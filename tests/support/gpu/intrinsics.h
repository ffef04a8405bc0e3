// CUDA's built-in names, on top of shim.h. Like NVRTC, this has no standard headers.
#define __CUDACC__
#define __device__
#define __global__
#define __constant__
#define __grid_constant__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)

#define threadIdx shim::thread_index
#define blockIdx shim::block_index
#define blockDim shim::block_size
#define gridDim shim::grid_size

inline void __syncthreads() { shim::pause(shim::BARRIER); }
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

// Fibers take turns, so a plain sum is atomic.
#define SHIM_ATOMIC_ADD(T) \
    inline T atomicAdd(T* total, T value) { return (*total += value) - value; }
SHIM_ATOMIC_ADD(unsigned)
SHIM_ATOMIC_ADD(unsigned long long)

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

#define memcpy __builtin_memcpy
#define sqrt(x) __builtin_sqrt(x)
#define fabs(x) __builtin_fabs(x)
#define floor(x) __builtin_floor(x)
#define exp(x) __builtin_exp(x)
#define log(x) __builtin_log(x)
#define fma __builtin_fma
#define fmaf __builtin_fmaf

inline float fminf(float a, float b) { return a < b || b != b ? a : b; }
inline float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
