/* Fast Fourier transforms of eight lines at once, in single precision and in place.
 *
 * The forward transform leaves the waves in a scrambled order, which the backward one takes. Neither is normalised.
 * A length with a larger prime factor takes Bluestein's method: a convolution with a chirp, by longer transforms.
 */
#ifndef CONSLAW_FFT_H
#define CONSLAW_FFT_H

#include <string.h>

#include "vectors.h"

#define LARGEST_RADIX 7

typedef struct {
    eight_floats re, im;
} Waves;

typedef struct {
    ptrdiff_t radix; /* 2, 4, or an odd prime */
    ptrdiff_t apart;
    ptrdiff_t roots; /* where its numbers start: the radix's roots of unity, and then each butterfly's twiddles */
} Pass;

typedef struct {
    ptrdiff_t length, room, count; /* the passes transform `room` places, which are more than `length` for a chirp */
    const Pass *passes;
    const float *roots; /* each a real and an imaginary part; a chirp and its filter come first */
} Transform;

#define PLUS(a, b) ((Waves){(a).re + (b).re, (a).im + (b).im})
#define MINUS(a, b) ((Waves){(a).re - (b).re, (a).im - (b).im})
/* a + i s b, where s is 1 or -1 */
#define PLUS_I(a, s, b) ((s) > 0 ? (Waves){(a).re - (b).im, (a).im + (b).re} : (Waves){(a).re + (b).im, (a).im - (b).re})

INLINE void turn(Waves *x, const float *root, const int way) {
    const float c = root[0], s = way * root[1];
    *x = (Waves){x->re * c - x->im * s, x->re * s + x->im * c};
}

/* The discrete Fourier transform of `radix` values. `way` is 1 forwards and -1 backwards. */
INLINE void small_transform(const int radix, const int way, Waves *x, const float *roots) {
    if (radix == 2) {
        Waves sum = PLUS(x[0], x[1]);
        x[1] = MINUS(x[0], x[1]), x[0] = sum;
    } else if (radix == 4) {
        Waves a = PLUS(x[0], x[2]), b = MINUS(x[0], x[2]), c = PLUS(x[1], x[3]), d = MINUS(x[1], x[3]);
        x[0] = PLUS(a, c), x[1] = PLUS_I(b, -way, d), x[2] = MINUS(a, c), x[3] = PLUS_I(b, way, d);
    } else { /* values j and radix - j share their cosines, and have opposite sines */
        Waves sums[LARGEST_RADIX / 2 + 1], differences[LARGEST_RADIX / 2 + 1], first = x[0];
        for (int j = 1; j <= radix / 2; j++) {
            sums[j] = PLUS(x[j], x[radix - j]), differences[j] = MINUS(x[j], x[radix - j]);
            x[0] = PLUS(x[0], sums[j]);
        }
        for (int k = 1; k <= radix / 2; k++) {
            Waves even = first, odd = {{0}, {0}};
            for (int j = 1; j <= radix / 2; j++) {
                const float *root = roots + 2 * (j * k % radix);
                even.re += root[0] * sums[j].re, even.im += root[0] * sums[j].im;
                odd.re += root[1] * differences[j].re, odd.im += root[1] * differences[j].im;
            }
            x[k] = PLUS_I(even, way, odd), x[radix - k] = PLUS_I(even, -way, odd);
        }
    }
}

/* Values that lie `step` vectors apart. Each imaginary part lies `imaginary` vectors after its real part. */
typedef struct {
    eight_floats *values;
    ptrdiff_t step, imaginary;
} Strided;

#define STRIDED(line) ((Strided){&(line)->re, 2, 1})

/* All loads come before the first store, or each would have to wait in case that store had changed its value. */
INLINE void butterfly(const int radix, const int way, Strided out, Strided in, ptrdiff_t first, ptrdiff_t apart,
                      const float *roots, const int is_twisted, const float *twiddles) {
    Waves x[LARGEST_RADIX];
    for (int k = 0; k < radix; k++) {
        const eight_floats *at = in.values + first * in.step + k * (apart * in.step);
        x[k].re = at[0], x[k].im = at[in.imaginary];
        if (way < 0 && k && is_twisted) turn(x + k, twiddles + 2 * (k - 1), way);
    }
    small_transform(radix, way, x, roots);
    for (int k = 1; k < radix && way > 0 && is_twisted; k++) turn(x + k, twiddles + 2 * (k - 1), way);
    for (int k = 0; k < radix; k++) {
        eight_floats *at = out.values + first * out.step + k * (apart * out.step);
        at[0] = x[k].re, at[out.imaginary] = x[k].im;
    }
}

/* One pass, over blocks of `radix` values that lie `apart`. */
INLINE void pass(const int radix, const int way, Strided out, Strided in, ptrdiff_t length, ptrdiff_t apart,
                 const float *roots) {
    for (ptrdiff_t block = 0; block < length; block += radix * apart) {
        const float *twiddles = roots + 2 * radix;
        butterfly(radix, way, out, in, block, apart, roots, 0, NULL);
        for (ptrdiff_t j = block + 1; j < block + apart; j++, twiddles += 2 * (radix - 1))
            butterfly(radix, way, out, in, j, apart, roots, 1, twiddles);
    }
}

INLINE void pass_in_place(const Pass *p, const int way, const Transform *t, Waves *line) {
#define PASS(radix, apart) pass(radix, way, STRIDED(line), STRIDED(line), t->room, apart, t->roots + p->roots)
    switch (p->radix) {
    case 2: return PASS(2, p->apart);
    case 3: return PASS(3, p->apart);
    case 4: return p->apart == 1 ? PASS(4, 1) : PASS(4, p->apart);
    case 5: return PASS(5, p->apart);
    default: return PASS(LARGEST_RADIX, p->apart);
    }
#undef PASS
}

static VECTORISED forward_passes(const Transform *t, Waves *line, ptrdiff_t first) {
    for (ptrdiff_t k = first; k < t->count; k++) pass_in_place(t->passes + k, 1, t, line);
}

static VECTORISED backward_passes(const Transform *t, Waves *line, ptrdiff_t first) {
    for (ptrdiff_t k = t->count - 1; k >= first; k--) pass_in_place(t->passes + k, -1, t, line);
}

static VECTORISED convolve_with_chirp(const Transform *t, int way, Waves *line) {
    const float *chirp = t->roots, *filter = chirp + 2 * t->length;
    for (ptrdiff_t j = 0; j < t->length; j++) turn(line + j, chirp + 2 * j, way);
    memset(line + t->length, 0, sizeof(Waves) * (t->room - t->length));
    forward_passes(t, line, 0);
    for (ptrdiff_t j = 0; j < t->room; j++) turn(line + j, filter + 2 * j, way);
    backward_passes(t, line, 0);
    for (ptrdiff_t j = 0; j < t->length; j++) turn(line + j, chirp + 2 * j, way);
}

/* An outermost pass of radix 4 saves a copy, since it reads or writes the nodes where they lie. */
INLINE int saves_copy(const Transform *t, const Waves *line, Strided nodes) {
    return nodes.values != &line->re && t->room == t->length && t->count && t->passes->radix == 4;
}

static VECTORISED to_waves(const Transform *t, Waves *line, Strided nodes) {
    const int is_direct = saves_copy(t, line, nodes);
    if (is_direct) pass(4, 1, STRIDED(line), nodes, t->length, t->length / 4, t->roots + t->passes->roots);
    for (ptrdiff_t j = 0; j < t->length && !is_direct && nodes.values != &line->re; j++)
        line[j].re = nodes.values[j * nodes.step], line[j].im = nodes.values[j * nodes.step + nodes.imaginary];
    if (t->room > t->length) convolve_with_chirp(t, 1, line);
    else forward_passes(t, line, is_direct);
}

static VECTORISED from_waves(const Transform *t, Waves *line, Strided nodes) {
    const int is_direct = saves_copy(t, line, nodes);
    if (t->room > t->length) convolve_with_chirp(t, -1, line);
    else backward_passes(t, line, is_direct);
    if (is_direct) pass(4, -1, nodes, STRIDED(line), t->length, t->length / 4, t->roots + t->passes->roots);
    for (ptrdiff_t j = 0; j < t->length && !is_direct && nodes.values != &line->re; j++)
        nodes.values[j * nodes.step] = line[j].re, nodes.values[j * nodes.step + nodes.imaginary] = line[j].im;
}

#endif
