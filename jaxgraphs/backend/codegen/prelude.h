// Types and functions for the generated code, which compile for both a CPU and a CUDA GPU.
// Where C++ leaves a result undefined, as in a division by zero, these give what XLA gives.
typedef signed char i8;
typedef short i16;
typedef int i32;
typedef long long i64;
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef float f32;
typedef double f64;

// Hints that stand before a loop. ROLLED is the default, and UNROLLED unrolls the loop in full.
// COPYING is for short independent iterations, and INTERLEAVED is for long independent ones. ROW is
// for the words of one cache line.
#ifdef __CUDACC__
#define INLINE static __device__ __forceinline__
#define MATH(name) ::name
#define POPULATION __popcll
#define ROLLED _Pragma("unroll 2")
#define COPYING _Pragma("unroll 8")
#define INTERLEAVED ROLLED
#define ROW COPYING
#define UNROLLED _Pragma("unroll")
#else
#define INLINE static inline __attribute__((always_inline))
#define MATH(name) __builtin_##name
#define POPULATION __builtin_popcountll
#define ROLLED
#define COPYING
#define INTERLEAVED _Pragma("clang loop interleave_count(4)")
#define UNROLLED
#define ROW _Pragma("clang loop unroll(full)")
#endif

// Reinterpret the bits of `value` as another type.
template <class To, class From> INLINE To cast(From value) {
    union { From from; To to; } both = {value};
    return both.to;
}

// Return `condition ? yes : no` without a branch, which a CPU would often mispredict.
#if defined(__CUDACC__)
template <class T> INLINE T pick(bool condition, T yes, T no) { return condition ? yes : no; }
#elif defined(__clang__)
template <class T> INLINE T pick(bool condition, T yes, T no) {
    return __builtin_unpredictable(condition) ? yes : no;
}
#else
template <class T> INLINE T pick(bool condition, T yes, T no) {
    return no ^ ((yes ^ no) & -(T)condition);
}
template <> inline f32 pick(bool condition, f32 yes, f32 no) {
    return cast<f32>(pick(condition, cast<u32>(yes), cast<u32>(no)));
}
template <> inline f64 pick(bool condition, f64 yes, f64 no) {
    return cast<f64>(pick(condition, cast<u64>(yes), cast<u64>(no)));
}
#endif

// Make the compiler compute `value` by this point, and not put that off until it is used.
#ifdef __CUDA_ARCH__
INLINE void pin(u32& value) { asm volatile("" : "+r"(value)); }
INLINE void pin(f32& value) { asm volatile("" : "+f"(value)); }
#else
template <class T> INLINE void pin(T&) {}
#endif

// The maximum and the minimum. As in XLA, either is NaN if an argument is.
template <class T> INLINE T larger(T a, T b) { return ((a > b) | (a != a)) ? a : b; }
template <class T> INLINE T smaller(T a, T b) { return ((a < b) | (a != a)) ? a : b; }

// Map a number to its rank in the total order, which also orders NaNs and signed zeros.
template <class T> INLINE T rank(T x) { return x; }
INLINE i32 rank(f32 x) { return cast<i32>(x) ^ (cast<i32>(x) >> 31 & 0x7fffffff); }
INLINE i64 rank(f64 x) { return cast<i64>(x) ^ (cast<i64>(x) >> 63 & 0x7fffffffffffffffll); }

// The same for the order of jax.lax.sort, in which the two zeros are equal and NaNs come last.
template <class T> INLINE T sort_key(T x) { return x; }
INLINE i32 sort_key(f32 x) { return x != x ? 0x7fffffff : x == 0 ? 0 : rank(x); }
INLINE i64 sort_key(f64 x) { return x != x ? 0x7fffffffffffffffll : x == 0 ? 0 : rank(x); }

// Fill `order` with the positions 0 .. count - 1, sorted by `precedes`. Ties keep their order.
template <class Test> INLINE void merge_sort(i32* order, i32* spare, i64 count, Test precedes) {
    for (i64 at = 0; at < count; ++at) order[at] = at;
    for (i64 width = 1; width < count; width *= 2) {
        for (i64 start = 0; start < count; start += 2 * width) {
            i64 middle = smaller(start + width, count), stop = smaller(middle + width, count);
            for (i64 at = start, left = start, right = middle; at < stop; ++at) {
                bool from_right =
                    left == middle || (right < stop && precedes(order[right], order[left]));
                spare[at] = order[from_right ? right++ : left++];
            }
        }
        for (i64 at = 0; at < count; ++at) order[at] = spare[at];
    }
}

// Integer division that never traps, either for a divisor of 0 or for the smallest integer over -1.
template <class T> INLINE bool negates(T divisor) { return (T)-1 < 0 && divisor == (T)-1; }
template <class T> INLINE T quotient(T a, T b) {
    return b == 0 ? (T)-1 : negates(b) ? (T)(0 - (u64)a) : (T)(a / b);
}
template <class T> INLINE T residue(T a, T b) { return b == 0 ? a : negates(b) ? (T)0 : (T)(a % b); }

// Convert a float to an integer, clamped to [least, most]. NaN becomes 0.
template <class To, class From> INLINE To saturate(From x, To least, To most) {
    return x != x ? (To)0 : x <= (From)least ? least : x >= (From)most ? most : (To)x;
}

// Functions that are computed in double precision and then rounded agree on all machines.
INLINE f64 exponential(f64 x) { return MATH(exp)(x); }
INLINE f64 log_of_one_plus(f64 x) {  // by log alone, which libraries round more alike than log1p
    return 1 + x == 1 ? x : 1 + x == x ? MATH(log)(x) : MATH(log)(1 + x) * (x / (1 + x - 1));
}

// Exact draws add up exponentials, so the float32 exponential must round as XLA's does on a CPU.
// Both use the polynomial of Moshier's Cephes library.
INLINE f32 exponential(f32 x) {
    x = smaller(88.8f, larger(-87.8f, x));
    f32 power = smaller(127.0f, MATH(floorf)(MATH(fmaf)(x, 1.44269504088896341f, 0.5f)));
    x = MATH(fmaf)(power, 2.12194440e-4f, MATH(fmaf)(power, -0.693359375f, x));
    f32 series = MATH(fmaf)(x, 1.9875691500e-4f, 1.3981999507e-3f);
    series = MATH(fmaf)(series, x, 8.3334519073e-3f);
    series = MATH(fmaf)(series, x, 4.1665795894e-2f);
    series = MATH(fmaf)(series, x, 1.6666665459e-1f);
    series = MATH(fmaf)(series, x, 0.5f);
    series = MATH(fmaf)(series, x * x, x) + 1.0f;
    return series * cast<f32>((u32)((i32)larger(-127.0f, x != x ? 0.0f : power) + 127) << 23);
}
