/* Multiply the residual of a plane or a box by the inverse of a constant stencil, and correct the unknowns with that.
 *
 * Each line is continued by its images to the length of a transform. Along the first axis, two strips of eight real
 * columns make one complex transform. The waves are then taken a slab at a time, which stays in the cache for the
 * other axes. Along the last axis, blocks are transposed so that eight lines lie side by side again.
 */
#ifndef CONSLAW_BOX_H
#define CONSLAW_BOX_H

#include <string.h>

#include "fft.h"

#define STRIP (2 * LANES)
/* A strip's rows lie too far apart for the processor to foresee them. */
#define FETCH_NEXT_STRIP(at) (__builtin_prefetch((at) + STRIP, 0, 2), __builtin_prefetch((at) + STRIP + LANES, 0, 2))

typedef struct {
    Transform transform;
    const ptrdiff_t *places;  /* where the transform leaves each wave */
    const ptrdiff_t *sources; /* [array][length]: the equation's node that each place repeats, counted from its first */
    const float *signs;       /* [array][length] */
    const ptrdiff_t *counts;  /* [array]: its equations, the place of its first unknown, and its unknowns */
    ptrdiff_t stride;         /* in the layout */
} Axis;

typedef struct {
    Axis first, middle, last; /* a plane's middle axis has length 1 */
    ptrdiff_t arrays, columns;      /* the latter in vectors */
    ptrdiff_t array_size, row_size; /* of `waves` */
    Waves *waves;                   /* [array][wave of the first axis][middle][column] */
    double **residuals, **unknowns; /* [array], from its first node on */
    double scale;                   /* brings a residual into the range of single precision */
    ptrdiff_t term_count, tables;
    const ptrdiff_t *terms; /* each the array that it adds to, the array that it multiplies, a table, and a sign */
    const Waves *inverse;   /* [group of eight lines][table][place along the last axis] */
} Box;

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, (eight_ints){__VA_ARGS__})
#endif

/* An 8 x 8 block of floats, whose rows lie so many vectors apart. */
INLINE void transpose(eight_floats *out, ptrdiff_t out_apart, const eight_floats *in, ptrdiff_t apart) {
    eight_floats a[8], b[8];
    UNROLLED for (int k = 0; k < 4; k++) {
        a[k] = SHUFFLED(in[k * apart], in[(k + 4) * apart], 0, 1, 2, 3, 8, 9, 10, 11);
        a[k + 4] = SHUFFLED(in[k * apart], in[(k + 4) * apart], 4, 5, 6, 7, 12, 13, 14, 15);
    }
    UNROLLED for (int k = 0; k < 8; k += 2) {
        b[k] = SHUFFLED(a[k], a[k + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        b[k + 1] = SHUFFLED(a[k], a[k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLLED for (int k = 0; k < 4; k++) {
        const int j = k / 2 * 4 + k % 2;
        out[2 * k * out_apart] = SHUFFLED(b[j], b[j + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        out[(2 * k + 1) * out_apart] = SHUFFLED(b[j], b[j + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
}

INLINE void transpose_waves(Waves *out, ptrdiff_t out_apart, const Waves *in, ptrdiff_t apart) {
    transpose(&out->re, 2 * out_apart, &in->re, 2 * apart);
    transpose(&out->im, 2 * out_apart, &in->im, 2 * apart);
}

/* Sizes are compared as integers, so that a NaN is the largest. */
INLINE void raise_to(eight_ints *highest, const eight_floats *values) {
    eight_ints size = (eight_ints)*values & INT32_MAX, above = size > *highest;
    *highest = (above & size) | (~above & *highest);
}

INLINE void store_largest(double *out, const eight_ints *highest, double scale) {
    union { int32_t bits; float real; } top = {0};
    for (int lane = 0; lane < LANES; lane++) top.bits = (*highest)[lane] > top.bits ? (*highest)[lane] : top.bits;
    *out = top.real / scale;
}

/* Transform one strip of one array's residual along the first axis, and give its largest entry. */
static VECTORISED forward_strip(const Box *b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves *line, double *largest) {
    const ptrdiff_t length = b->first.transform.length, stride = b->first.stride, row_size = b->row_size;
    const ptrdiff_t *sources = b->first.sources + array * length, *places = b->first.places;
    const ptrdiff_t left = b->last.counts[3 * array] - STRIP * strip;
    const float *signs = b->first.signs + array * length;
    const double *column = b->residuals[array] + middle * b->middle.stride + STRIP * strip, scale = b->scale;
    const eight_ints lanes = {0, 1, 2, 3, 4, 5, 6, 7}, low = lanes < (int32_t)left, high = lanes + LANES < (int32_t)left;
    eight_ints highest = {0};
    *largest = 0;
    if (middle >= b->middle.counts[3 * array] || left <= 0) return;
    for (ptrdiff_t j = 0; j < length; j++) {
        const double *at = column + sources[j] * stride, factor = scale * signs[j];
        eight_floats re, im;
        FETCH_NEXT_STRIP(at);
        NARROW(re, at, factor), NARROW(im, at + LANES, factor);
        line[j].re = re = (eight_floats)((eight_ints)re & low), line[j].im = im = (eight_floats)((eight_ints)im & high);
        raise_to(&highest, &re), raise_to(&highest, &im);
    }
    store_largest(largest, &highest, scale);
    to_waves(&b->first.transform, line);
    Waves *out = b->waves + array * b->array_size + middle * b->columns + 2 * strip;
    for (ptrdiff_t k = 0; k <= length / 2; k++, out += row_size) {
        const Waves *p = line + places[k], *q = line + places[k ? length - k : 0];
        const eight_floats a = p->re, c = p->im, d = q->re, e = q->im;
        out[0].re = a + d, out[0].im = c - e, out[1].re = c + e, out[1].im = d - a;
    }
}

/* The inverse of that. It subtracts the result from the unknowns, and gives its largest entry. */
static VECTORISED backward_strip(const Box *b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves *line, double *largest) {
    const ptrdiff_t length = b->first.transform.length, stride = b->first.stride, row_size = b->row_size;
    const ptrdiff_t *places = b->first.places, rows = b->first.counts[3 * array + 2];
    const ptrdiff_t left = b->last.counts[3 * array + 2] - STRIP * strip;
    const Waves *in = b->waves + array * b->array_size + middle * b->columns + 2 * strip;
    const double unscale = 1 / b->scale;
    double *at = b->unknowns[array] + middle * b->middle.stride + STRIP * strip;
    const eight_ints lanes = {0, 1, 2, 3, 4, 5, 6, 7}, low = lanes < (int32_t)left, high = lanes + LANES < (int32_t)left;
    eight_ints highest = {0};
    *largest = 0;
    if (middle >= b->middle.counts[3 * array + 2] || left <= 0) return;
    for (ptrdiff_t k = 0; k <= length / 2; k++, in += row_size) {
        Waves *p = line + places[k], *q = line + places[k ? length - k : 0];
        const eight_floats a = in[0].re, c = in[0].im, d = in[1].re, e = in[1].im;
        p->re = a - e, p->im = c + d, q->re = a + e, q->im = d - c;
    }
    from_waves(&b->first.transform, line);
    for (const Waves *row = line + b->first.counts[3 * array + 1], *end = row + rows; row < end; row++, at += stride) {
        const eight_floats re = (eight_floats)((eight_ints)row->re & low), im = (eight_floats)((eight_ints)row->im & high);
        raise_to(&highest, &re), raise_to(&highest, &im);
        FETCH_NEXT_STRIP(at);
        if (left < STRIP) {
            for (ptrdiff_t k = 0; k < left; k++) at[k] -= unscale * ((const float *)row)[k];
            continue;
        }
        AT(at) -= unscale * WIDENED(re, 0), AT(at + HALF) -= unscale * WIDENED(re, HALF);
        AT(at + LANES) -= unscale * WIDENED(im, 0), AT(at + LANES + HALF) -= unscale * WIDENED(im, HALF);
    }
    store_largest(largest, &highest, b->scale);
}

INLINE void continue_line(Waves *line, const Axis *axis, ptrdiff_t array, const Waves *nodes, ptrdiff_t apart) {
    const ptrdiff_t length = axis->transform.length, *sources = axis->sources + array * length;
    const float *signs = axis->signs + array * length;
    for (ptrdiff_t j = 0; j < length; j++) {
        const Waves *source = nodes + sources[j] * apart;
        const float sign = signs[j];
        line[j].re = sign * source->re, line[j].im = sign * source->im;
    }
}

/* A line has room for the columns of a last strip that is not full. */
#define LINE_ROOM(b) ((b)->last.transform.length + LANES * (b)->columns + 1)

/* Solve along the last axis, for eight lines of each array. `scratch` has room for `arrays` + 1 lines. */
static VECTORISED solve_lines(const Box *b, ptrdiff_t group, Waves *lines, ptrdiff_t array_size, ptrdiff_t apart, Waves *scratch) {
    const ptrdiff_t length = b->last.transform.length, room = LINE_ROOM(b), *term = b->terms;
    Waves *result = scratch + b->arrays * room;
    for (ptrdiff_t array = 0; array < b->arrays; array++) {
        for (ptrdiff_t column = 0; LANES * column < b->last.counts[3 * array]; column++)
            transpose_waves(result + LANES * column, 1, lines + array * array_size + column, apart);
        continue_line(scratch + array * room, &b->last, array, result, 1);
        to_waves(&b->last.transform, scratch + array * room);
    }
    for (ptrdiff_t array = 0; array < b->arrays; array++) {
        for (int is_first = 1; term < b->terms + 4 * b->term_count && term[0] == array; term += 4, is_first = 0) {
            const Waves *x = scratch + term[1] * room, *y = b->inverse + (group * b->tables + term[2]) * length;
            const float sign = term[3];
            for (ptrdiff_t j = 0; j < length; j++) {
                eight_floats re = x[j].re * y[j].re - x[j].im * y[j].im, im = x[j].re * y[j].im + x[j].im * y[j].re;
                if (is_first) result[j].re = sign * re, result[j].im = sign * im;
                else result[j].re += sign * re, result[j].im += sign * im;
            }
        }
        from_waves(&b->last.transform, result);
        const ptrdiff_t *counts = b->last.counts + 3 * array;
        memset(result + counts[1] + counts[2], 0, sizeof(Waves) * STRIP); /* their round-off would reach the other strip */
        for (ptrdiff_t column = 0; column < b->columns && LANES * (column & ~1) < counts[2]; column++)
            transpose_waves(lines + array * array_size + column, apart, result + counts[1] + LANES * column, 1);
    }
}

/* In a box, transform one wave of the first axis along the middle one, to `slab`, which is [array][line][column]. */
static VECTORISED middle_axis(const Box *b, int way, Waves *row, Waves *slab, ptrdiff_t slab_size, Waves *line) {
    const ptrdiff_t length = b->middle.transform.length, columns = b->columns;
    for (ptrdiff_t array = 0; array < b->arrays; array++, row += b->array_size, slab += slab_size)
        for (ptrdiff_t column = 0; column < columns; column++) {
            const ptrdiff_t *counts = b->middle.counts + 3 * array;
            if (way > 0) {
                continue_line(line, &b->middle, array, row + column, columns);
                to_waves(&b->middle.transform, line);
                for (ptrdiff_t j = 0; j < length; j++) slab[j * columns + column].re = line[j].re, slab[j * columns + column].im = line[j].im;
            } else {
                for (ptrdiff_t j = 0; j < length; j++) line[j].re = slab[j * columns + column].re, line[j].im = slab[j * columns + column].im;
                from_waves(&b->middle.transform, line);
                for (ptrdiff_t j = 0; j < counts[2]; j++)
                    row[j * columns + column].re = line[counts[1] + j].re, row[j * columns + column].im = line[counts[1] + j].im;
            }
        }
}

#endif
