/* Elementary functions without branches or tables, so that a loop over them vectorises.
 *
 * `fast_f(x)` is within 2 units in the last place (ulps) of f(x), with or without fused multiply-adds, unless the top
 * bit of `beyond_f(x)` is set. The caller must then use the C library. That bit comes from a subtraction of integers,
 * since SSE2 cannot compare them. The brackets matter: they say which operations are exact.
 */
#ifndef CONSLAW_ELEMENTARY_H
#define CONSLAW_ELEMENTARY_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define ELEMENTARY static inline __attribute__((always_inline))

/* Each series is the Chebyshev interpolant that mpmath.chebyfit gives at 60 digits, lowest power first. With z = x²:
 *
 *   SIN    (sin x − x)/x³            z ≤ 0.617       ATANH  2(atanh x − x)/x³   z ≤ 0.0295
 *   COS    (cos x − 1 + z/2)/z²      z ≤ 0.617       SINH   (sinh x − x)/x³     z ≤ 1
 *   EXP    (exp x − 1 − x)/z, in x   |x| ≤ 0.347     TANH   (tanh x − x)/x³     z ≤ 0.5625
 */
static const double SIN_SERIES[] = {
    -0.16666666666666666, 0.008333333333330946, -0.000198412698367542, 2.7557316100283695e-06,
    -2.5051131372218632e-08, 1.5918095236696272e-10,
};
static const double COS_SERIES[] = {
    0.041666666666666664, -0.0013888888888887395, 2.480158729876295e-05, -2.755731727031051e-07,
    2.0876145972635077e-09, -1.1382611119025487e-11,
};
static const double EXP_SERIES[] = {
    0.5, 0.1666666666666667, 0.04166666666666667, 0.00833333333332607, 0.0013888888888883703,
    0.00019841269875048905, 2.480158732571076e-05, 2.755725511097889e-06, 2.755727343657049e-07,
    2.510533724466521e-08, 2.091477283224809e-09,
};
static const double ATANH_SERIES[] = {
    0.666666666666667, 0.3999999999989819, 0.28571428626570206, 0.2222221103781659, 0.18182896183483085,
    0.15331487235865734, 0.14619343453512615,
};
static const double SINH_SERIES[] = {
    0.16666666666666666, 0.008333333333333299, 0.00019841269841324198, 2.7557319191381816e-06,
    2.5052117695907823e-08, 1.6057679623801638e-10, 7.746178593018827e-13,
};
static const double TANH_SERIES[] = {
    -0.3333333333333333, 0.13333333333332661, -0.05396825396758208, 0.021869488509711037, -0.008863234987439102,
    0.0035921213885060418, -0.0014557818253310693, 0.0005897469986953327, -0.00023809406936979282,
    9.42476297649358e-05, -3.449472469998217e-05, 1.0048053928129499e-05, -1.6408599646831444e-06,
};

/* Adding this rounds a number to an integer, and leaves that integer in the low bits. */
static const double ROUNDER = 0x1.8p52;
static const uint64_t SIGN_BIT = (uint64_t)1 << 63;

/* The x87 unit keeps extra bits, which defeats ROUNDER. There every argument goes to the C library. */
#define ALWAYS_BEYOND (FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0 ? SIGN_BIT : 0)

/* log 2 in two parts. The first times any exponent is exact. */
static const double LOG2_HIGH = 0x1.62e42fefa4p-1, LOG2_LOW = -0x1.8432a1b0e2634p-43;

ELEMENTARY uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

ELEMENTARY double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

ELEMENTARY double times_sign_of(double value, double x) { return from_bits(bits_of(value) ^ (bits_of(x) & SIGN_BIT)); }

/* Infinities and NaN exceed every limit. */
ELEMENTARY uint64_t exceeds(double x, double limit) { return (bits_of(limit) - bits_of(fabs(x))) | ALWAYS_BEYOND; }

/* The loop is unrolled after inlining. With a pragma Clang would unroll it too early, and then not vectorise. */
ELEMENTARY double horner(const double *series, int terms, double x) {
    double sum = series[terms - 1];
    for (int k = terms - 2; k >= 0; k--) sum = sum * x + series[k];
    return sum;
}
#define SUM_SERIES(series, x) horner(series, sizeof series / sizeof *series, x)

/* sin(x + quarters·π/2), for 0 ≤ x ≤ 2²⁰. */
ELEMENTARY double shifted_sine(double x, uint64_t quarters) {
    double rounded = x * 0.6366197723675814 + ROUNDER, k = rounded - ROUNDER;
    /* x − kπ/2 = r + tail, with π/2 in four parts. k times each of the first three is exact. The first two are
     * multiples of 2⁻⁵³, as is x unless k = 0, so `head` is exact too. */
    double head = (x - k * 0x1.921fb54p+0) - k * 0x1.10b462p-30, third = k * -0x1.cb3b399ep-55;
    double r = head - third, tail = ((head - r) - third) - k * 0x1.1701b839a252p-88;
    double z = r * r, sine = r + (r * z * SUM_SERIES(SIN_SERIES, z) + tail);
    double cosine = 1.0 - (0.5 * z - (z * z * SUM_SERIES(COS_SERIES, z) - r * tail));
    uint64_t quadrant = bits_of(rounded) + quarters, if_odd = -(quadrant & 1);
    return from_bits(((bits_of(cosine) & if_odd) | (bits_of(sine) & ~if_odd)) ^ (quadrant << 62 & SIGN_BIT));
}

ELEMENTARY uint64_t beyond_sin(double x) { return exceeds(x, 0x1p20); }
ELEMENTARY double fast_sin(double x) { return times_sign_of(shifted_sine(fabs(x), 0), x); }

ELEMENTARY uint64_t beyond_cos(double x) { return beyond_sin(x); }
ELEMENTARY double fast_cos(double x) { return shifted_sine(fabs(x), 1); }

/* exp x = 2ᵏ exp r. Within the limit the result is a normal number, so k can be added to its exponent. */
ELEMENTARY uint64_t beyond_exp(double x) { return exceeds(x, 708.0); }
ELEMENTARY double fast_exp(double x) {
    double rounded = x * 1.4426950408889634 + ROUNDER, k = rounded - ROUNDER;
    double head = x - k * LOG2_HIGH, tail = k * -LOG2_LOW, r = head + tail;
    double near_one = 1.0 + (head + (r * r * SUM_SERIES(EXP_SERIES, r) + tail));
    return from_bits(bits_of(near_one) + (bits_of(rounded) << 52));
}

/* x = 2ᵏ(1 + f), with √½ ≤ 1 + f < √2. Then log(1 + f) = 2 atanh s for s = f/(2 + f), and 2s = f − sf. */
ELEMENTARY uint64_t beyond_log(double x) { return (bits_of(x) - bits_of(DBL_MIN)) | exceeds(x, DBL_MAX) | bits_of(x); }
ELEMENTARY double fast_log(double x) {
    uint64_t exponent = (bits_of(x) + (bits_of(1.0) - bits_of(0.7071067811865476))) >> 52;
    double k = from_bits(bits_of(ROUNDER) + exponent) - (ROUNDER + 1023.0);
    double f = from_bits(bits_of(x) - (exponent << 52) + bits_of(1.0)) - 1.0, s = f / (2.0 + f), z = s * s;
    return (k * LOG2_HIGH + f) - (s * (f - z * SUM_SERIES(ATANH_SERIES, z)) - k * LOG2_LOW);
}

ELEMENTARY uint64_t beyond_cosh(double x) { return beyond_exp(x); }
ELEMENTARY double fast_cosh(double x) {
    double growing = fast_exp(fabs(x));
    return 0.5 * (growing + 1.0 / growing);
}

/* Near zero the exponentials of sinh and tanh would cancel, so a series takes over. */
ELEMENTARY uint64_t beyond_sinh(double x) { return beyond_exp(x); }
ELEMENTARY double fast_sinh(double x) {
    double size = fabs(x), z = x * x, growing = fast_exp(size);
    double small = size + size * z * SUM_SERIES(SINH_SERIES, z), large = 0.5 * (growing - 1.0 / growing);
    return times_sign_of(size < 1.0 ? small : large, x);
}

ELEMENTARY uint64_t beyond_tanh(double x) { return exceeds(x, 354.0); }
ELEMENTARY double fast_tanh(double x) {
    double size = fabs(x), z = x * x;
    double small = size + size * z * SUM_SERIES(TANH_SERIES, z), large = 1.0 - 2.0 / (fast_exp(2.0 * size) + 1.0);
    return times_sign_of(size < 0.75 ? small : large, x);
}

#endif
