// What every kernel's statements rely on.

#ifdef __CUDA_ARCH__
#define NAN __int_as_float(0x7fc00000)
#define INFINITY __int_as_float(0x7f800000)

// The hardware's estimates, which are good to at least 20 bits.
#define ESTIMATE(name, type, instruction, kind)             \
    __device__ inline type name(type x) {                   \
        type y;                                             \
        asm(instruction " %0, %1;" : "=" kind(y) : kind(x)); \
        return y;                                           \
    }
ESTIMATE(rough_reciprocal, double, "rcp.approx.ftz.f64", "d")
ESTIMATE(rough_reciprocal, float, "rcp.approx.ftz.f32", "f")
ESTIMATE(rough_reciprocal_root, double, "rsqrt.approx.ftz.f64", "d")
ESTIMATE(rough_reciprocal_root, float, "rsqrt.approx.ftz.f32", "f")
#endif

#define _Bool bool
#define WARP 32

// CUDA's own division and square root each branch to a routine for subnormal numbers. These take
// such a number as zero, as XLA does on a CPU. Without the branch the compiler can overlap them
// with other work, and share one reciprocal between divisions.
template <typename T> __device__ inline T quotient(T x, T y, T reciprocal, T rough) {
    const T first = x * reciprocal;
    const T refined = fma(fma(-y, first, x), reciprocal, first);
    // The estimate is exact for zeros and infinities, which refining would spoil.
    return fabs(refined) > 0 ? refined : x * rough;
}

template <typename T> __device__ inline T quotient(T x, T y, T reciprocal) {
    return quotient(x, y, reciprocal, reciprocal);
}

template <typename T> __device__ inline T quotient(T x, T y) {
    const T rough = rough_reciprocal(y), error = fma(-y, rough, T(1));
    const T reciprocal = sizeof(T) == 8 ? fma(rough, fma(error, error, error), rough) : rough;
    return quotient(x, y, reciprocal, rough);
}

template <typename T> __device__ inline T root(T x) {
    const T rough = rough_reciprocal_root(x);
    T reciprocal = rough;
    if (sizeof(T) == 8) {
        const T error = fma(-x * rough, rough, T(1));
        reciprocal = fma(rough * error, fma(error, T(0.375), T(0.5)), rough);
    }
    const T first = x * reciprocal;
    const T refined = fma(fma(-first, first, x), T(0.5) * reciprocal, first);
    return refined > 0 ? refined : x < 0 ? T(NAN) : x;
}

// The hardware's conversion already saturates, as XLA's does.
__device__ inline int truncated(double x) { return isnan(x) ? 0 : __double2int_rz(x); }
__device__ inline int truncated(float x) { return __float2int_rz(x); }

template <typename To, typename From> __device__ inline To same_bits(From x) {
    To y;
    memcpy(&y, &x, sizeof y);
    return y;
}

// Threefry-2x32 with 20 rounds (Salmon et al., 2011), JAX's generator.
// The first word of its result is the high one.
__device__ inline unsigned long long threefry(unsigned k0, unsigned k1, unsigned x, unsigned y) {
    const unsigned keys[] = {k0, k1, k0 ^ k1 ^ 0x1BD11BDA};
    const int turns[] = {13, 15, 26, 6, 17, 29, 16, 24};
    _Pragma("unroll") for (int round = 0; round <= 20; round++) {
        if (round % 4 == 0) {
            x += keys[round / 4 % 3];
            y += keys[(round / 4 + 1) % 3] + round / 4;
        }
        if (round < 20) {
            x += y;
            y = (y << turns[round % 8] | y >> (32 - turns[round % 8])) ^ x;
        }
    }
    return (unsigned long long)x << 32 | y;
}

// A thread's large array. A warp's threads interleave theirs, so that they read them together.
template <typename T> struct Interleaved {
    T *__restrict__ first;
    __device__ T &operator[](int i) const { return first[i * WARP]; }
    __device__ Interleaved operator+(int i) const { return {first + i * WARP}; }
};
