// The special functions of jax.lax that C's library lacks, in double precision.
// This header is included only if the generated code calls a function whose name ends in "_of".
// Formula numbers are those of the NIST Digital Library of Mathematical Functions (DLMF).
#define PI 3.14159265358979323846
#define NOT_A_NUMBER cast<f64>(0x7ff8000000000000ull)
#define INFINITE cast<f64>(0x7ff0000000000000ull)
// The most terms of a series or a continued fraction. It only ensures that every loop ends.
#define MOST_TERMS 100000

// An angle in units of pi.
INLINE f64 half_turns_of(f64 angle) { return angle / PI; }

// sin(pi x), from the distance to the nearest integer, so that it is exactly 0 there.
INLINE f64 sinpi_of(f64 x) {
    f64 whole = MATH(rint)(x), value = MATH(sin)(PI * (x - whole));
    return MATH(fmod)(whole, 2.0) == 0 ? value : 0 - value;
}

INLINE bool is_pole(f64 x) { return x <= 0 && x == MATH(floor)(x); }

// The digamma function, by reflection (5.5.4), the recurrence (5.5.2) up to 15, and then the
// asymptotic series (5.11.2).
INLINE f64 digamma_of(f64 x) {
    if (is_pole(x)) return NOT_A_NUMBER;
    f64 sum = x < 0 ? -PI / MATH(tan)(PI * (x - MATH(floor)(x))) : 0;
    for (x = x < 0 ? 1 - x : x; x < 15; x += 1) sum -= 1 / x;
    f64 s = 1 / (x * x);
    f64 tail = s * (1. / 12 - s * (1. / 120 - s * (1. / 252 - s * (1. / 240 - s / 132))));
    return sum + MATH(log)(x) - 0.5 / x - tail;
}

// Hurwitz's zeta function, by the Euler-Maclaurin formula (25.11.43).
INLINE f64 zeta_of(f64 s, f64 q) {
    if (s == 1) return INFINITE;
    if (s < 1 || q < -MOST_TERMS || (q <= 0 && s != MATH(floor)(s))) return NOT_A_NUMBER;
    if (is_pole(q)) return MATH(fmod)(s, 2.0) == 0 ? INFINITE : NOT_A_NUMBER;
    const f64 bernoulli[6] = {1. / 6, -1. / 30, 1. / 42, -1. / 30, 5. / 66, -691. / 2730};
    f64 sum = 0;
    for (; q < 25; q += 1) sum += MATH(pow)(q, -s);
    f64 power = MATH(pow)(q, -s), term = power * s / (2 * q);
    sum += MATH(pow)(q, 1 - s) / (s - 1) + power / 2;
    for (int k = 1; k <= 6; ++k) {
        sum += bernoulli[k - 1] * term;
        term *= (s + 2 * k - 1) * (s + 2 * k) / (q * q * (2 * k + 1) * (2 * k + 2));
    }
    return sum;
}

// The polygamma function of order n, from Hurwitz's zeta function (25.11.12).
INLINE f64 polygamma_of(f64 n, f64 x) {
    if (n < 0 || n != MATH(floor)(n)) return NOT_A_NUMBER;
    if (n == 0) return digamma_of(x);
    return (2 * MATH(fmod)(n, 2.0) - 1) * MATH(tgamma)(n + 1) * zeta_of(n + 1, x);
}

// The inverse error function, by Newton's method on log(erfc). That is concave, so the method
// always converges.
INLINE f64 erf_inv_of(f64 y) {
    f64 size = MATH(fabs)(y), rest = 1 - size, x = size * MATH(sqrt)(PI) / 2;
    if (!(rest > 0)) return rest == 0 ? y * INFINITE : NOT_A_NUMBER;
    if (size < 1e-4) return (y < 0 ? -x : x) * (1 + x * x / 3);
    x = MATH(sqrt)(-MATH(log)(rest * (1 + size)));
    for (int turn = 0; turn < 5; ++turn) {
        f64 tail = MATH(erfc)(x);
        x += MATH(log)(tail / rest) * tail * MATH(exp)(x * x) * MATH(sqrt)(PI) / 2;
    }
    return y < 0 ? -x : x;
}

// exp(-|x|) I_n(x) for n = 0 or 1: the power series (10.25.2), or the asymptotic one (10.40.1).
INLINE f64 scaled_bessel_of(int n, f64 x) {
    f64 size = MATH(fabs)(x), sum = 0;
    bool is_small = size < 25;
    f64 term = is_small ? MATH(exp)(-size) * (n ? size / 2 : 1) : 1 / MATH(sqrt)(2 * PI * size);
    for (int k = 1; k < (is_small ? 60 : 20); ++k) {
        sum += term;
        term *= is_small ? size * size / (4 * k * (k + n))
                         : ((2 * k - 1) * (2 * k - 1) - 4 * n) / (8 * k * size);
    }
    return n && x < 0 ? -sum : sum;
}

// Add one term a / (b + ...) to a continued fraction, by the method of Lentz (1976). Return true
// once the fraction has converged.
INLINE bool lentz_step(f64 a, f64 b, f64& upper, f64& lower, f64& value) {
    upper = b + a / upper;
    lower = b + a * lower;
    upper = upper == 0 ? 1e-300 : upper;
    lower = 1 / (lower == 0 ? 1e-300 : lower);
    value *= upper * lower;
    return !(MATH(fabs)(upper * lower - 1) > 1e-15);
}

// The regularised incomplete gamma function P, or Q if `is_upper`: a series (8.7.1) below the
// peak, and Legendre's continued fraction (8.9.2) above it.
INLINE f64 incomplete_gamma_of(f64 a, f64 x, bool is_upper) {
    if (!(a >= 0 && x >= 0) || (a == 0 && x == 0)) return NOT_A_NUMBER;
    if (x == 0 || a == 0 || x == INFINITE) return (x == 0) == is_upper;
    f64 scale = MATH(exp)(a * MATH(log)(x) - x - MATH(lgamma)(a));
    if (x < a + 1) {
        f64 term = 1 / a, sum = term;
        for (int k = 1; k < MOST_TERMS && term > 1e-17 * sum; ++k) sum += term *= x / (a + k);
        return is_upper ? 1 - scale * sum : scale * sum;
    }
    f64 value = x + 1 - a, upper = value, lower = 0;
    for (int k = 1; k < MOST_TERMS; ++k)
        if (lentz_step(k * (a - k), x + 2 * k + 1 - a, upper, lower, value)) break;
    return is_upper ? scale / value : 1 - scale / value;
}

// The regularised incomplete beta function, by its continued fraction (8.17.22).
INLINE f64 incomplete_beta_of(f64 a, f64 b, f64 x) {
    if (!(a >= 0 && b >= 0 && x >= 0 && x <= 1) || (a == 0 && b == 0)) return NOT_A_NUMBER;
    if (x == 0 || x == 1) return x == 1 && b > 0;
    if (a == 0 || b == 0) return a == 0;
    bool is_mirrored = x > (a + 1) / (a + b + 2);
    f64 p = is_mirrored ? b : a, q = is_mirrored ? a : b, y = is_mirrored ? 1 - x : x;
    f64 value = 1, upper = 1, lower = 0;
    for (int k = 1; k < MOST_TERMS; ++k) {
        f64 m = k / 2, top = k % 2 ? -(p + m) * (p + q + m) : m * (q - m);
        if (lentz_step(top * y / ((p + k - 1) * (p + k)), 1, upper, lower, value)) break;
    }
    f64 log_beta = MATH(lgamma)(p) + MATH(lgamma)(q) - MATH(lgamma)(p + q);
    f64 found = MATH(exp)(p * MATH(log)(y) + q * MATH(log1p)(-y) - log_beta) / (p * value);
    return is_mirrored ? 1 - found : found;
}

// The number of zeros above the highest set bit.
template <class T> INLINE int leading_zeros_of(T word) {
    int zeros = 8 * sizeof(T);
    for (; word; word >>= 1) --zeros;
    return zeros;
}

// The upper half of the product of two integers of up to 32 bits.
template <class T> INLINE T high_half_of(T a, T b) {
    return (T)((u64)(i64)a * (u64)(i64)b >> 8 * sizeof(T));
}
