/* Rows of eight doubles, and the passes over them that do not depend on the scheme. */
#ifndef CONSLAW_VECTORS_H
#define CONSLAW_VECTORS_H

#include <stddef.h>
#include <stdint.h>

#include "targets.h"

#define LANES 8
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 10")

/* A row is two vectors of four: one vector of eight is four times slower where AVX-512 is missing. */
#define HALVES 2
#define HALF 4
typedef double vec __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t bits __attribute__((vector_size(32), aligned(8)));

#define AT(pointer) (*(vec *)(pointer))

#define MOST_TERMS 8

INLINE void combine_terms(const int count, double *out, ptrdiff_t rows, const double **terms, const double *weights) {
    const double *term[MOST_TERMS];
    double weight[MOST_TERMS];
    UNROLLED for (int k = 0; k < count; k++) term[k] = terms[k], weight[k] = weights[k];
    for (ptrdiff_t row = 0; row < LANES * rows; row += LANES)
        UNROLLED for (int half = 0; half < LANES; half += HALF) {
            /* The first term is usually the largest, so it is added last. */
            vec total = weight[count - 1] * AT(term[count - 1] + row + half);
            UNROLLED for (int k = count - 2; k >= 0; k--) total += weight[k] * AT(term[k] + row + half);
            AT(out + row + half) = total;
        }
}

/* out = sum of weights[k] * sources[k]. `out` may be the first source. */
static VECTORISED combine(double *out, ptrdiff_t rows, ptrdiff_t count, double **sources, const double *weights) {
    const double *terms[MOST_TERMS];
    double factors[MOST_TERMS];
    int held = 0;
    ptrdiff_t next = 0;
    do {
        for (; next < count && held < MOST_TERMS; next++)
            if (weights[next] != 0) terms[held] = sources[next], factors[held++] = weights[next];
        switch (held) {
#define CASE(n) case n: combine_terms(n, out, rows, terms, factors); break;
            CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8)
#undef CASE
        default:
            for (ptrdiff_t i = 0; i < LANES * rows; i++) out[i] = 0;
        }
        terms[0] = out, factors[0] = 1, held = 1;
    } while (next < count);
}

static VECTORISED find_largest(const double *values, ptrdiff_t rows, double *largest) {
    bits highest[HALVES] = {{0}, {0}};
    for (ptrdiff_t row = 0; row < rows; row++)
        UNROLLED for (int half = 0; half < HALVES; half++) {
            bits size = (bits)AT(values + LANES * row + HALF * half) & INT64_MAX;
            bits above = (vec)size > (vec)highest[half];
            highest[half] = (above & size) | (~above & highest[half]);
        }
    *largest = 0;
    for (int lane = 0; lane < LANES; lane++) {
        double size = ((vec)highest[lane / HALF])[lane % HALF];
        *largest = size > *largest ? size : *largest;
    }
}

static VECTORISED find_sum(const double *values, ptrdiff_t rows, double *sum) {
    vec low = {0}, high = {0};
    for (ptrdiff_t row = 0; row < rows; row++) low += AT(values + LANES * row), high += AT(values + LANES * row + HALF);
    low += high;
    *sum = (low[0] + low[1]) + (low[2] + low[3]);
}

/* Tails that decay into subnormal numbers would slow every operation on them. */
#if defined(__SSE2__)
#include <xmmintrin.h>
static inline uint64_t flush_subnormals(void) {
    unsigned int before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
static inline void restore_subnormals(uint64_t before) { _mm_setcsr((unsigned int)before); }
#else
static inline uint64_t flush_subnormals(void) { return 0; }
static inline void restore_subnormals(uint64_t before) { (void)before; }
#endif

#endif
