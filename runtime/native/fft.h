/* Fast Fourier transforms of eight lines at once, in single precision and in place.
 *
 * The forward transform leaves the waves in a scrambled order, which the backward one takes. Neither is normalised.
 */
#ifndef CONSLAW_FFT_H
#define CONSLAW_FFT_H

#include "vectors.h"

#define LARGEST_RADIX 13

typedef struct {
    eight_floats re, im;
} Waves;

typedef struct {
    ptrdiff_t length, passes;
    const ptrdiff_t *radices; /* 2, 4, or an odd prime */
    const float *roots;       /* [k][real or imaginary]: exp(-2 pi i k / length) */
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
INLINE void small_transform(const int radix, const int way, Waves *x, const float *roots, ptrdiff_t step) {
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
                const float *root = roots + 2 * step * (j * k % radix);
                even.re += root[0] * sums[j].re, even.im += root[0] * sums[j].im;
                odd.re += root[1] * differences[j].re, odd.im += root[1] * differences[j].im;
            }
            x[k] = PLUS_I(even, way, odd), x[radix - k] = PLUS_I(even, -way, odd);
        }
    }
}

INLINE void butterfly(const int radix, const int way, Waves *at, ptrdiff_t apart, const Transform *t, const float *roots,
                      ptrdiff_t twist) {
    Waves x[LARGEST_RADIX];
    for (int k = 0; k < radix; k++) {
        x[k].re = at[k * apart].re, x[k].im = at[k * apart].im;
        if (way < 0 && k && twist) turn(x + k, roots + 2 * k * twist, way);
    }
    small_transform(radix, way, x, roots, t->length / radix);
    for (int k = 0; k < radix; k++) {
        if (way > 0 && k && twist) turn(x + k, roots + 2 * k * twist, way);
        at[k * apart].re = x[k].re, at[k * apart].im = x[k].im;
    }
}

/* One pass, over blocks of `radix` values that lie `apart`. */
INLINE void pass(const int radix, const int way, Waves *line, ptrdiff_t apart, const Transform *given) {
    const Transform t = *given; /* a copy, which no store to the line can change */
    const ptrdiff_t twist = t.length / (radix * apart);
    if (twist < 1) __builtin_unreachable();
    for (Waves *block = line; block < line + t.length; block += radix * apart) {
        butterfly(radix, way, block, apart, &t, t.roots, 0);
        for (ptrdiff_t j = 1; j < apart; j++) butterfly(radix, way, block + j, apart, &t, t.roots, j * twist);
    }
}

INLINE void any_pass(ptrdiff_t radix, const int way, Waves *line, ptrdiff_t apart, const Transform *t) {
    switch (radix) {
    case 2: return pass(2, way, line, apart, t);
    case 3: return pass(3, way, line, apart, t);
    case 4: return pass(4, way, line, apart, t);
    case 5: return pass(5, way, line, apart, t);
    default: return pass(radix > LARGEST_RADIX ? LARGEST_RADIX : (int)radix | 1, way, line, apart, t);
    }
}

static VECTORISED to_waves(const Transform *t, Waves *line) {
    for (ptrdiff_t k = 0, apart = t->length; k < t->passes; k++) any_pass(t->radices[k], 1, line, apart /= t->radices[k], t);
}

static VECTORISED from_waves(const Transform *t, Waves *line) {
    for (ptrdiff_t k = t->passes - 1, apart = 1; k >= 0; apart *= t->radices[k--]) any_pass(t->radices[k], -1, line, apart, t);
}

#endif
