/* Banded LU without pivoting on eight independent systems at once, real or complex.
 *
 * Unknowns are interleaved: matrix row `fields * node + r` has its pivot on field r. Each routine is
 * written once and inlined for every bandwidth up to UNROLLED_UP_TO, so that its inner loops unroll.
 */
#ifndef CONSLAW_LANES_H
#define CONSLAW_LANES_H

#include <math.h>

#include "vectors.h"

#define UNROLLED_UP_TO 10
#define WIDEST 64

typedef struct {
    ptrdiff_t fields, lower, upper;
    ptrdiff_t parts;         /* 1 if real, 2 if complex */
    double **entries;        /* [field][column][part]: the matrix's diagonals, from the current node on */
    const ptrdiff_t *moving; /* [field][column]: all bits set, or none if every node shares one value */
    double *l;               /* [row][lower + 1]: the entries left of the diagonal, then 1 / pivot */
    double *u;               /* [row][upper]: those right of it, over the pivot. `lower` rows of zeros precede. */
    double *x;               /* [row]: the solution. `lower` rows of zeros precede; `upper` must follow. */
} Factors;

typedef struct {
    vec re, im;
} number;

/* Each element is `parts` rows. A real instance drops the imaginary code. */
INLINE number fetch(const int parts, const double *base, ptrdiff_t element) {
    const double *at = base + element * parts * LANES;
    return (number){AT(at), parts == 2 ? AT(at + LANES) : (vec){0}};
}

INLINE void put(const int parts, double *base, ptrdiff_t element, const number *value) {
    double *at = base + element * parts * LANES;
    AT(at) = value->re;
    if (parts == 2) AT(at + LANES) = value->im;
}

INLINE void subtract_product(const int parts, number *total, const number *a, const number *b) {
    total->re -= a->re * b->re;
    if (parts == 1) return;
    total->re += a->im * b->im;
    total->im -= a->re * b->im;
    total->im -= a->im * b->re;
}

INLINE number times(const int parts, const number *a, const number *b) {
    if (parts == 1) return (number){a->re * b->re, {0}};
    return (number){a->re * b->re - a->im * b->im, a->re * b->im + a->im * b->re};
}

INLINE number reciprocal(const int parts, const number *a) {
    if (parts == 1) return (number){1.0 / a->re, {0}};
    vec scale = 1.0 / (a->re * a->re + a->im * a->im);
    return (number){a->re * scale, -a->im * scale};
}

INLINE number gather(const int parts, double *const *arrays, ptrdiff_t index) {
    return (number){AT(arrays[0] + index), parts == 2 ? AT(arrays[1] + index) : (vec){0}};
}

INLINE void factor_rows(const int parts, const ptrdiff_t upper, const Factors *f, ptrdiff_t first, ptrdiff_t nodes) {
    const ptrdiff_t fields = f->fields, lower = f->lower, width = lower + upper + 1, element = parts * LANES;
    double *l = f->l + first * fields * (lower + 1) * element, *u = f->u + first * fields * upper * element;
    for (ptrdiff_t at = 0; at < LANES * nodes; at += LANES)
        for (ptrdiff_t r = 0; r < fields; r++, l += (lower + 1) * element, u += upper * element) {
            double *const *entries = f->entries + r * width * parts;
            const ptrdiff_t *moving = f->moving + r * width;
            for (int half = 0; half < LANES; half += HALF) {
#define ENTRY(column) gather(parts, entries + (column) * parts, (at & moving[column]) + half)
                /* The row is eliminated from the left, through a window that stays in registers. */
                number window[WIDEST + 1];
                UNROLLED for (ptrdiff_t m = 0; m <= upper; m++) window[m] = ENTRY(m);
                for (ptrdiff_t k = 0; k < lower; k++) {
                    number lead = window[0];
                    put(parts, l + half, k, &lead);
                    UNROLLED for (ptrdiff_t m = 0; m < upper; m++) {
                        number above = fetch(parts, u + half, (k - lower) * upper + m);
                        window[m] = window[m + 1];
                        subtract_product(parts, &window[m], &lead, &above);
                    }
                    window[upper] = ENTRY(k + upper + 1);
                }
#undef ENTRY
                number inverse = reciprocal(parts, &window[0]);
                put(parts, l + half, lower, &inverse);
                UNROLLED for (ptrdiff_t m = 0; m < upper; m++) {
                    number scaled = times(parts, &window[m + 1], &inverse);
                    put(parts, u + half, m, &scaled);
                }
            }
        }
}

/* In both sweeps the two latest values stay in registers, since the recurrence waits for them. */
INLINE void forward_rows(const int parts, const ptrdiff_t lower, const Factors *f, double *const *sides,
                         ptrdiff_t nodes) {
    const ptrdiff_t fields = f->fields, element = parts * LANES, held = parts == 1 ? 2 : 1;
    const double *l = f->l;
    double *x = f->x;
    number latest[HALVES][2] = {0};
    for (ptrdiff_t at = 0; at < LANES * nodes; at += LANES)
        for (ptrdiff_t r = 0; r < fields; r++, l += (lower + 1) * element, x += element)
            UNROLLED for (int h = 0; h < HALVES; h++) {
                number total = gather(parts, sides + r * parts, at + HALF * h);
                UNROLLED for (ptrdiff_t back = lower; back > 0; back--) {
                    number known = back == 1 ? latest[h][0] : back == held ? latest[h][1] : fetch(parts, x + HALF * h, -back);
                    number entry = fetch(parts, l + HALF * h, lower - back);
                    subtract_product(parts, &total, &entry, &known);
                }
                number inverse = fetch(parts, l + HALF * h, lower);
                latest[h][1] = latest[h][0];
                latest[h][0] = times(parts, &total, &inverse);
                put(parts, x + HALF * h, 0, &latest[h][0]);
            }
}

INLINE double backward_rows(const int parts, const ptrdiff_t upper, const Factors *f, ptrdiff_t first, ptrdiff_t end,
                            double *const *targets, const double *weights) {
    const ptrdiff_t fields = f->fields, element = parts * LANES, held = parts == 1 ? 2 : 1;
    const double *u = f->u + end * fields * upper * element;
    double *x = f->x + end * fields * element;
    number latest[HALVES][2];
    vec highest[HALVES] = {{0}, {0}};
    UNROLLED for (int h = 0; h < HALVES; h++)
        latest[h][0] = fetch(parts, x + HALF * h, 0), latest[h][1] = fetch(parts, x + HALF * h, upper > 1);
    for (ptrdiff_t at = LANES * (end - 1); at >= LANES * first; at -= LANES)
        for (ptrdiff_t r = fields - 1; r >= 0; r--) {
            u -= upper * element, x -= element;
            UNROLLED for (int h = 0; h < HALVES; h++) {
                number total = fetch(parts, x + HALF * h, 0);
                UNROLLED for (ptrdiff_t ahead = upper; ahead > 0; ahead--) {
                    number known = ahead == 1 ? latest[h][0] : ahead == held ? latest[h][1] : fetch(parts, x + HALF * h, ahead);
                    number entry = fetch(parts, u + HALF * h, ahead - 1);
                    subtract_product(parts, &total, &entry, &known);
                }
                latest[h][1] = latest[h][0];
                latest[h][0] = total;
                put(parts, x + HALF * h, 0, &total);
                if (!targets) continue;
                AT(targets[r * parts] + at + HALF * h) -= total.re;
                vec size = MAGNITUDE(total.re);
                if (parts == 2) AT(targets[r * parts + 1] + at + HALF * h) -= total.im, size += MAGNITUDE(total.im);
                RAISE(highest[h], weights[r] * size);
            }
        }
    /* A NaN or an infinity anywhere runs through the recurrence to its end. */
    for (ptrdiff_t lane = 0; lane < element; lane++)
        if (!isfinite(x[lane])) return NAN;
    return highest_lane(highest);
}

#define FOR_WIDTH(width, CALL, parts)                                                        \
    switch (width) {                                                                         \
    case 1: CALL(parts, 1); break;  case 2: CALL(parts, 2); break;  case 3: CALL(parts, 3); break; \
    case 4: CALL(parts, 4); break;  case 5: CALL(parts, 5); break;  case 6: CALL(parts, 6); break; \
    case 7: CALL(parts, 7); break;  case 8: CALL(parts, 8); break;  case 9: CALL(parts, 9); break; \
    case UNROLLED_UP_TO: CALL(parts, UNROLLED_UP_TO); break;                                 \
    default: CALL(parts, width);                                                             \
    }
#define DISPATCH(width, CALL)  \
    if (f->parts == 1) {       \
        FOR_WIDTH(width, CALL, 1) \
    } else {                   \
        FOR_WIDTH(width, CALL, 2) \
    }

/* Factor `nodes` more nodes, after the `first` that are done. */
static VECTORISED factor(const Factors *f, ptrdiff_t first, ptrdiff_t nodes) {
#define CALL(parts, width) factor_rows(parts, width, f, first, nodes)
    DISPATCH(f->upper, CALL)
#undef CALL
}

/* `sides[field][part]` are the right-hand sides of the matrix rows. */
static VECTORISED sweep_forward(const Factors *f, double **sides, ptrdiff_t nodes) {
#define CALL(parts, width) forward_rows(parts, width, f, sides, nodes)
    DISPATCH(f->lower, CALL)
#undef CALL
    double *beyond = f->x + nodes * f->fields * f->parts * LANES;
    for (ptrdiff_t i = 0; i < f->upper * f->parts * LANES; i++) beyond[i] = 0;
}

/* Finish the nodes from `end` back to `first`. With `targets`, subtract the solution from them and
 * give its largest weighted entry. */
static VECTORISED sweep_backward(const Factors *f, ptrdiff_t first, ptrdiff_t end, double **targets,
                                 const double *weights, double *largest) {
#define CALL(parts, width) *largest = backward_rows(parts, width, f, first, end, targets, weights)
    DISPATCH(f->upper, CALL)
#undef CALL
}

#endif
