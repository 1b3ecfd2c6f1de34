/* LU with partial pivoting of a small matrix that is stored by columns and is mostly zero. */
#ifndef CONSLAW_DENSE_H
#define CONSLAW_DENSE_H

#include <math.h>

#include "vectors.h"

/* to[i] -= weight * from[i] for first <= i < end. */
INLINE void subtract_multiple(rptr to, const double *__restrict from, double weight, ptrdiff_t first, ptrdiff_t end) {
    for (ptrdiff_t i = first; i < end; i++) to[i] -= weight * from[i];
}

/* Rows are swapped only to the right of the pivot, as in LINPACK. The diagonal is left inverted.
 * `least` becomes the size of the smallest pivot. */
static VECTORISED factor_dense(double *matrix, ptrdiff_t size, ptrdiff_t *swaps, double *least) {
    *least = INFINITY;
    for (ptrdiff_t k = 0; k < size; k++) {
        double *column = matrix + k * size, largest = 0;
        ptrdiff_t best = k;
        for (ptrdiff_t i = k; i < size; i++)
            if (fabs(column[i]) > largest) largest = fabs(column[i]), best = i;
        *least = largest < *least ? largest : *least;
        double inverse = 1 / column[best];
        swaps[k] = best, column[best] = column[k], column[k] = inverse;
        for (ptrdiff_t i = k + 1; i < size; i++) column[i] *= inverse;
        for (double *other = column + size; other < matrix + size * size; other += size) {
            double lead = other[best];
            other[best] = other[k], other[k] = lead;
            if (lead != 0) subtract_multiple(other, column, lead, k + 1, size);
        }
    }
}

static VECTORISED solve_dense(const double *matrix, ptrdiff_t size, const ptrdiff_t *swaps, double *side) {
    for (ptrdiff_t k = 0; k < size; k++) {
        double lead = side[swaps[k]];
        side[swaps[k]] = side[k], side[k] = lead;
        subtract_multiple(side, matrix + k * size, lead, k + 1, size);
    }
    for (ptrdiff_t k = size - 1; k >= 0; k--) {
        side[k] *= matrix[k * size + k];
        subtract_multiple(side, matrix + k * size, side[k], 0, k);
    }
}

#endif
