/* Banded LU without pivoting on eight independent systems at once: real or complex, single or double.
 *
 * Unknowns are interleaved: matrix row `fields * node + r` has its pivot on field r. Single precision
 * halves the work and the memory traffic. It costs no accuracy where the matrix is well conditioned,
 * because it only gives the corrections of an iteration whose residual is in double.
 */
#ifndef CONSLAW_LANES_H
#define CONSLAW_LANES_H

#include <math.h>

#include "vectors.h"

#define WIDEST 64

typedef struct {
    ptrdiff_t fields, lower, upper;
    ptrdiff_t parts;         /* 1 if real, 2 if complex */
    int is_single;
    double scale;            /* brings a right-hand side into the range of single precision */
    double **entries;        /* [field][column][part]: the matrix's diagonals, from the current node on */
    const ptrdiff_t *moving; /* [field][column]: all bits set, or none if every node shares one value */
    void *l;                 /* [row][lower + 1]: the entries left of the diagonal, then 1 / pivot */
    void *u;                 /* [row][upper]: those right of it, over the pivot. `lower` rows of zeros precede. */
    void *x;                 /* [row]: the solution. `lower` rows of zeros precede; `upper` must follow. */
} Factors;

typedef float four_floats __attribute__((vector_size(16)));
typedef float eight_floats __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t eight_ints __attribute__((vector_size(32)));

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
#define READ(pack, pointer, scale)                                                               \
    do {                                                                                         \
        four_floats a = __builtin_convertvector(AT(pointer) * (scale), four_floats);             \
        four_floats b = __builtin_convertvector(AT((pointer) + HALF) * (scale), four_floats);    \
        pack = (eight_floats){a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]};                   \
    } while (0)
#define SUBTRACT(pointer, pack, scale)                                                  \
    do {                                                                                \
        AT(pointer) -= (scale) * (vec){pack[0], pack[1], pack[2], pack[3]};             \
        AT((pointer) + HALF) -= (scale) * (vec){pack[4], pack[5], pack[6], pack[7]};    \
    } while (0)
#include "band_lu.h"

/* Each routine is inlined for every common bandwidth, so that its inner loops unroll. */
#define FOR_WIDTH(width, CALL, ...)               \
    switch (width) {                              \
    case 1: CALL(__VA_ARGS__, 1); break;          \
    case 2: CALL(__VA_ARGS__, 2); break;          \
    case 3: CALL(__VA_ARGS__, 3); break;          \
    case 4: CALL(__VA_ARGS__, 4); break;          \
    case 5: CALL(__VA_ARGS__, 5); break;          \
    case 6: CALL(__VA_ARGS__, 6); break;          \
    case 7: CALL(__VA_ARGS__, 7); break;          \
    case 8: CALL(__VA_ARGS__, 8); break;          \
    case 9: CALL(__VA_ARGS__, 9); break;          \
    default: CALL(__VA_ARGS__, width);            \
    }
#define DISPATCH(width, CALL)                                           \
    if (f->is_single && f->parts == 1) FOR_WIDTH(width, CALL, single, 1) \
    else if (f->is_single) FOR_WIDTH(width, CALL, single, 2)            \
    else if (f->parts == 1) FOR_WIDTH(width, CALL, double, 1)           \
    else FOR_WIDTH(width, CALL, double, 2)

/* Factor `nodes` more nodes, after the `first` that are done. */
static VECTORISED factor(const Factors *f, ptrdiff_t first, ptrdiff_t nodes) {
#define CALL(precision, parts, width) factor_##precision(parts, width, f, first, nodes)
    DISPATCH(f->upper, CALL)
#undef CALL
}

/* `sides[field][part]` are the right-hand sides of the matrix rows. */
static VECTORISED sweep_forward(const Factors *f, double **sides, ptrdiff_t nodes) {
#define CALL(precision, parts, width) forward_##precision(parts, width, f, sides, nodes)
    DISPATCH(f->lower, CALL)
#undef CALL
}

/* Finish the nodes from `end` back to `first`. With `targets`, subtract the solution from them and
 * give its largest weighted entry. */
static VECTORISED sweep_backward(const Factors *f, ptrdiff_t first, ptrdiff_t end, double **targets,
                                 const double *weights, double *largest) {
#define CALL(precision, parts, width) *largest = backward_##precision(parts, width, f, first, end, targets, weights)
    DISPATCH(f->upper, CALL)
#undef CALL
}

#endif
