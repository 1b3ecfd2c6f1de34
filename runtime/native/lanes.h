/* Banded LU without pivoting on eight independent systems at once: real or complex, single or double.
 *
 * Unknowns are interleaved: matrix row `fields * node + r` has its pivot on field r. Single precision
 * halves the work and the memory traffic. It costs no accuracy where the matrix is well conditioned,
 * because it only gives the corrections of an iteration whose residual is in double.
 */
#ifndef CONSLAW_LANES_H
#define CONSLAW_LANES_H

#include <math.h>
#include <string.h>

#include "vectors.h"

#define WIDEST 64
#define WIDEST_PLAIN 7

typedef struct {
    ptrdiff_t fields, lower, upper;
    ptrdiff_t parts;         /* 1 if real, 2 if complex */
    ptrdiff_t free_stride;   /* between the fields of `is_free` */
    int is_single;
    int is_plain;            /* the fastest case: one field, lower = upper <= WIDEST_PLAIN, single precision, no constant diagonal */
    double scale;            /* brings a right-hand side into the range of single precision */
    double **entries;        /* [field][column][part]: the matrix's diagonals, from the current node on */
    const ptrdiff_t *moving; /* [field][column]: a mask for the node's index; 0 if all nodes share one value */
    void *l;                 /* [row][lower + 1]: the entries left of the diagonal, then 1 / pivot */
    void *u;                 /* [row][upper]: those right of it, over the pivot. `lower` rows of zeros precede. */
    void *x;                 /* [row]: the solution, between `lower` and `upper` rows of values beyond the ends */
} Factors;

#define NAMED(name) name##_double
#define REAL double
#define PACK vec
#define MASK bits
#define ALL_BUT_SIGN INT64_MAX
#define PACKS HALVES
#define READ(pack, pointer, scale) pack = AT(pointer)
#define SUBTRACT(pointer, pack, scale) AT(pointer) -= pack
#include "band_lu.h"

#define NAMED(name) name##_single
#define REAL float
#define PACK eight_floats
#define MASK eight_ints
#define ALL_BUT_SIGN INT32_MAX
#define PACKS 1
#define READ NARROW
#define SUBTRACT(pointer, pack, scale) AT(pointer) -= (scale) * WIDENED(pack, 0), AT((pointer) + HALF) -= (scale) * WIDENED(pack, HALF)
#include "band_lu.h"

/* Each routine is inlined for every common bandwidth, so that its inner loops unroll. */
#define CASE(width, ...) case width: CALL(__VA_ARGS__, width); break;
#define UP_TO_4(...) CASE(1, __VA_ARGS__) CASE(2, __VA_ARGS__) CASE(3, __VA_ARGS__) CASE(4, __VA_ARGS__)
#define UP_TO_7(...) UP_TO_4(__VA_ARGS__) CASE(5, __VA_ARGS__) CASE(6, __VA_ARGS__) CASE(7, __VA_ARGS__)
#define FOR_PARTS(width, parts)                                                    \
    if (unrolls && f->is_plain) switch (width) { UP_TO_7(single, parts, 1) }       \
    else if (f->is_single) switch (unrolls ? width : 0) {                          \
        UP_TO_7(single, parts, 0) default: CALL(single, parts, 0, width); }        \
    else switch (unrolls ? width : 0) { UP_TO_4(double, parts, 0) default: CALL(double, parts, 0, width); }
#define DISPATCH(width) \
    if (f->parts == 1) { FOR_PARTS(width, 1) } else { FOR_PARTS(width, 2) }

/* A portable build holds each routine for AVX-512 and for AVX2. Its copy for older processors is not unrolled,
 * which would double the time to install. */
#if defined(CONSLAW_PORTABLE) && defined(__x86_64__)
#define ON_TARGET(name, features, parameters, ...) \
    static __attribute__((noinline, target(features))) void name parameters { const int unrolls = 1; __VA_ARGS__ }
#define ROUTINE(name, parameters, arguments, body)                                     \
    ON_TARGET(name##_avx512, "avx512f,avx512vl,fma", parameters, body)                 \
    ON_TARGET(name##_avx2, "avx2,fma", parameters, body)                               \
    static void name parameters {                                                      \
        const int unrolls = 0;                                                         \
        if (__builtin_cpu_supports("avx512vl")) name##_avx512 arguments;               \
        else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) name##_avx2 arguments; \
        else { body }                                                                  \
    }
#else
#define ROUTINE(name, parameters, arguments, body) static VECTORISED name parameters { const int unrolls = 1; body }
#endif

/* Factor `nodes` more nodes, after the `first` that are done, and sweep them forward in the same loop.
 * `sides[field][part]` are the right-hand sides of the matrix rows. `is_free[field]`, if given, is 0 at the
 * nodes whose unknowns must not change. */
#define CALL(precision, parts, plain, width) factor_##precision(parts, plain, width, f, sides, is_free, first, nodes)
ROUTINE(factor, (const Factors *f, double **sides, const double *is_free, ptrdiff_t first, ptrdiff_t nodes),
        (f, sides, is_free, first, nodes), DISPATCH(f->upper))
#undef CALL

#define CALL(precision, parts, plain, width) forward_##precision(parts, plain, width, f, sides, nodes)
ROUTINE(sweep_forward, (const Factors *f, double **sides, ptrdiff_t nodes), (f, sides, nodes), DISPATCH(f->lower))
#undef CALL

/* Finish the nodes from `end` back to `first`. With `targets`, subtract the solution from them and
 * give its largest weighted entry. */
#define CALL(precision, parts, plain, width) *largest = backward_##precision(parts, plain, width, f, first, end, targets, weights)
ROUTINE(sweep_backward,
        (const Factors *f, ptrdiff_t first, ptrdiff_t end, double **targets, const double *weights, double *largest),
        (f, first, end, targets, weights, largest), DISPATCH(f->upper))
#undef CALL

#undef CASE

#endif
