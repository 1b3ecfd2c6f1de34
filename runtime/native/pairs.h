/* Sums of products in twice the precision of a double. A number is a pair of doubles, whose sum is not rounded. */
#ifndef CONSLAW_PAIRS_H
#define CONSLAW_PAIRS_H

#include "vectors.h"

typedef struct {
    ptrdiff_t place; /* of the high part of its first number */
    ptrdiff_t step;  /* to its next number: 0 for a constant, and otherwise 1 */
    ptrdiff_t moves; /* 1 for an array, and 0 for a constant or a register, which serves every part of the arrays */
} Operand;

/* out = a * b, or out += a * b. Unless it `varies`, a is one number. */
INLINE void multiply_pairs(const int adds, const int varies, ptrdiff_t count, rptr high, rptr low, const double *a_high,
                           const double *a_low, const double *b_high, const double *b_low) {
    const double constant_high = *a_high, constant_low = *a_low;
    for (ptrdiff_t i = 0; i < count; i++) {
        double a = varies ? a_high[i] : constant_high, b = b_high[i];
        /* The compiler could fuse a plain product into the sum below, whose error would then not be found. */
        double product = __builtin_fma(a, b, 0.0);
        /* Knuth's two-sum. `taken` is how much of the product the sum holds. */
        double before = adds ? high[i] : 0, sum = adds ? before + product : product, taken = sum - before;
        double error = __builtin_fma(a, b, -taken);
        error = __builtin_fma(a, b_low[i], __builtin_fma(varies ? a_low[i] : constant_low, b, error));
        low[i] = adds ? (low[i] + (before - (sum - taken))) + error : error;
        high[i] = sum;
    }
}

/* The first operand becomes the sum of `terms` products of the next ones, two by two. Only the first of two may be a
 * constant. It serves `count` numbers from `at` on, rounded up to whole rows. Low parts lie `apart` after high ones. */
static VECTORISED sum_products(const Operand *operands, ptrdiff_t terms, double *memory, ptrdiff_t apart, ptrdiff_t at,
                               ptrdiff_t count) {
#define START(operand) (memory + (operand).place + (operand).moves * at)
#define CASE(adds, varies) multiply_pairs(adds, varies, count, out, out + apart, a, a + apart, b, b + apart)
    double *out = START(operands[0]);
    count = (count + LANES - 1) & -LANES;
    for (ptrdiff_t term = 0; term < terms; term++) {
        const Operand *own = operands + 1 + 2 * term;
        const double *a = START(own[0]), *b = START(own[1]);
        if (term) own->step ? CASE(1, 1) : CASE(1, 0);
        else own->step ? CASE(0, 1) : CASE(0, 0);
    }
#undef CASE
#undef START
}

#endif
