/* Invert a stencil of three points on a ring by two recurrences, which is quicker than by transforms:
 * w[j] = r[j] + Y w[j + 1], and then x[j] = Q w[j] + X x[j - 1]. Y, Q and X are matrices over the arrays.
 *
 * Each half of the ring has a recurrence of its own, so that one can work while the other waits for its last result.
 * Both start `run_in` places early, where the unknown start has no effect any more.
 */
#ifndef CONSLAW_RECURRENCE_H
#define CONSLAW_RECURRENCE_H

#include "fft.h"

#define MOST_RECURRING 3 /* arrays */

/* total += matrix * x. The matrix is [row][column][real part, and imaginary if `is_complex`]. */
INLINE void add_product(const int n, const int is_complex, Waves *total, const eight_floats *matrix, const Waves *x) {
    UNROLLED for (int row = 0; row < n; row++)
        UNROLLED for (int column = 0; column < n; column++) {
            const eight_floats *entry = matrix + (row * n + column) * (1 + is_complex);
            total[row].re += entry[0] * x[column].re, total[row].im += entry[0] * x[column].im;
            if (is_complex) total[row].re -= entry[1] * x[column].im, total[row].im += entry[1] * x[column].re;
        }
}

/* One place. `way` is -1 for the first recurrence, and 1 for the second. */
INLINE void recur(const int n, const int is_complex, const int way, const int stores, Waves *last, Waves *at,
                  ptrdiff_t room, const eight_floats *matrices) {
    const int size = n * n * (1 + is_complex);
    Waves given[MOST_RECURRING], total[MOST_RECURRING];
    UNROLLED for (int k = 0; k < n; k++) {
        given[k].re = at[k * room].re, given[k].im = at[k * room].im;
        total[k] = way < 0 ? given[k] : (Waves){-(eight_floats){0}, -(eight_floats){0}}; /* adding -0 is free */
    }
    if (way > 0) add_product(n, is_complex, total, matrices + size, given);
    add_product(n, is_complex, total, matrices + (way < 0 ? 0 : 2 * size), last);
    UNROLLED for (int k = 0; k < n; k++) {
        last[k] = total[k];
        if (stores) at[k * room].re = total[k].re, at[k * room].im = total[k].im;
    }
}

INLINE void recur_around(const int n, const int is_complex, const int way, Waves *ring, ptrdiff_t length, ptrdiff_t room,
                         ptrdiff_t run_in, const eight_floats *matrices) {
    Waves first[MOST_RECURRING] = {{{0}}}, second[MOST_RECURRING] = {{{0}}};
    const ptrdiff_t half = length / 2;
    Waves *start = way > 0 ? ring : ring + length - 1;
    for (ptrdiff_t j = -run_in; j < 0; j++) {
        recur(n, is_complex, way, 0, first, start + way * (length + j), room, matrices);
        recur(n, is_complex, way, 0, second, start + way * (half + j), room, matrices);
    }
    for (ptrdiff_t j = 0; j < length - half; j++) {
        if (j < half) recur(n, is_complex, way, 1, first, start + way * j, room, matrices);
        recur(n, is_complex, way, 1, second, start + way * (half + j), room, matrices);
    }
}

/* The rings of successive arrays lie `room` apart. */
static VECTORISED solve_by_recurrence(ptrdiff_t arrays, int is_complex, Waves *ring, ptrdiff_t length, ptrdiff_t room,
                                      ptrdiff_t run_in, const eight_floats *matrices) {
#define CASE(n, c)                                                     \
    case 2 * n + c:                                                    \
        recur_around(n, c, -1, ring, length, room, run_in, matrices);  \
        return recur_around(n, c, 1, ring, length, room, run_in, matrices);
    switch (2 * arrays + is_complex) { CASE(1, 0) CASE(1, 1) CASE(2, 0) CASE(2, 1) CASE(3, 0) CASE(3, 1) }
#undef CASE
}

#endif
