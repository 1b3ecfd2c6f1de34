/* Passes over a piece of a plane or a box, between double and single precision. They touch its own nodes only. */
#ifndef CONSLAW_PIECES_H
#define CONSLAW_PIECES_H

#include "vectors.h"

typedef struct {
    ptrdiff_t planes, lines, length;
} Extent;

typedef struct {
    ptrdiff_t plane, line;
} Strides;

#define EACH_LINE(extent) \
    for (ptrdiff_t plane = 0; plane < extent.planes; plane++) for (ptrdiff_t line = 0; line < extent.lines; line++)
#define LINE_OF(array, strides) (array + plane * strides.plane + line * strides.line)

/* Sizes are compared as integers, so that a NaN is the largest. */
INLINE void raise_to(eight_ints *highest, const eight_floats *values) {
    const eight_ints size = (eight_ints)*values & INT32_MAX, above = size > *highest;
    *highest = (above & size) | (~above & *highest);
}

INLINE void raise_largest(double *largest, const eight_ints *highest, double scale) {
    union { int32_t bits; float real; } top = {0};
    for (int lane = 0; lane < LANES; lane++) top.bits = (*highest)[lane] > top.bits ? (*highest)[lane] : top.bits;
    const double size = top.real / scale;
    if (size > *largest || size != size) *largest = size;
}

/* Each line ends with a vector that overlaps the one before, unless the line is shorter than a vector. */

/* out = scale * in */
static VECTORISED narrow_nodes(float *out, Strides to, const double *in, Strides from, Extent extent, double scale,
                               double *largest) {
    const ptrdiff_t last = extent.length - LANES;
    eight_ints highest = {0};
    EACH_LINE(extent) {
        float *own = LINE_OF(out, to);
        const double *source = LINE_OF(in, from);
        eight_floats values;
        for (ptrdiff_t k = 0; k < last; k += LANES)
            NARROW(values, source + k, scale), FLOATS_AT(own + k) = values, raise_to(&highest, &values);
        if (last >= 0) NARROW(values, source + last, scale), FLOATS_AT(own + last) = values, raise_to(&highest, &values);
        for (ptrdiff_t k = 0; k < extent.length && last < 0; k++)
            own[k] = scale * source[k], raise_to(&highest, &(eight_floats){own[k]});
    }
    raise_largest(largest, &highest, scale);
}

/* out -= in / scale */
static VECTORISED subtract_nodes(double *out, Strides to, const float *in, Strides from, Extent extent,
                                 double scale, double *largest) {
    const ptrdiff_t last = extent.length - LANES;
    const double unscale = 1 / scale;
    eight_ints highest = {0};
#define CORRECTED(k) (AT(own + k) - unscale * WIDENED((source + k), 0))
    EACH_LINE(extent) {
        double *own = LINE_OF(out, to);
        const float *source = LINE_OF(in, from);
        if (last < 0) {
            for (ptrdiff_t k = 0; k < extent.length; k++)
                own[k] -= unscale * source[k], raise_to(&highest, &(eight_floats){source[k]});
            continue;
        }
        const vec low = CORRECTED(last), high = CORRECTED(last + HALF);
        for (ptrdiff_t k = 0; k < last; k += LANES)
            AT(own + k) = CORRECTED(k), AT(own + k + HALF) = CORRECTED(k + HALF),
            raise_to(&highest, &FLOATS_AT(source + k));
        AT(own + last) = low, AT(own + last + HALF) = high, raise_to(&highest, &FLOATS_AT(source + last));
    }
#undef CORRECTED
    raise_largest(largest, &highest, scale);
}

static VECTORISED copy_nodes(float *out, const float *in, Strides strides, Extent extent) {
    const ptrdiff_t last = extent.length - LANES;
    EACH_LINE(extent) {
        float *own = LINE_OF(out, strides);
        const float *source = LINE_OF(in, strides);
        for (ptrdiff_t k = 0; k < last; k += LANES) FLOATS_AT(own + k) = FLOATS_AT(source + k);
        if (last >= 0) FLOATS_AT(own + last) = FLOATS_AT(source + last);
        else for (ptrdiff_t k = 0; k < extent.length; k++) own[k] = source[k];
    }
}

/* Lower `least` to the least absolute value, and note its distance from `in`. Most lines need no second look. */
static VECTORISED find_least(const double *in, Strides strides, Extent extent, double *least, ptrdiff_t *distance) {
    EACH_LINE(extent) {
        const double *source = LINE_OF(in, strides), bound = *least;
        int64_t has_less = 0;
        for (ptrdiff_t k = 0; k < extent.length; k++) has_less |= __builtin_fabs(source[k]) < bound;
        for (ptrdiff_t k = 0; k < extent.length && has_less; k++)
            if (__builtin_fabs(source[k]) < *least) *least = __builtin_fabs(source[k]), *distance = source + k - in;
    }
}

static VECTORISED add_up_nodes(const double *in, Strides strides, Extent extent, double *total) {
    EACH_LINE(extent) {
        const double *source = LINE_OF(in, strides);
        double sum;
        find_sum(source, extent.length / LANES, &sum);
        for (ptrdiff_t k = extent.length / LANES * LANES; k < extent.length; k++) sum += source[k];
        *total += sum;
    }
}

static VECTORISED lower_nodes(double *out, Strides strides, Extent extent, double by) {
    EACH_LINE(extent) for (ptrdiff_t k = 0; k < extent.length; k++) LINE_OF(out, strides)[k] -= by;
}

/* out = the sum of weights[k] * sources[k], from `start` on. The length is rounded up to whole vectors. */
static VECTORISED sweep(float *out, ptrdiff_t start, ptrdiff_t length, ptrdiff_t count, float **sources,
                        const float *weights) {
    ptrdiff_t at = 0;
#define VECTORS_AT_ONCE(n)                                                                                 \
    for (; at + LANES * (n - 1) < length; at += LANES * n) {                                               \
        eight_floats total[n] = {{0}};                                                                     \
        for (ptrdiff_t k = 0; k < count; k++) {                                                            \
            const float *source = sources[k] + start + at;                                                 \
            UNROLLED for (int j = 0; j < n; j++) total[j] += weights[k] * FLOATS_AT(source + LANES * j);   \
        }                                                                                                  \
        UNROLLED for (int j = 0; j < n; j++) FLOATS_AT(out + at + LANES * j) = total[j];                   \
    }
    VECTORS_AT_ONCE(8)
    VECTORS_AT_ONCE(1)
#undef VECTORS_AT_ONCE
}

#endif
