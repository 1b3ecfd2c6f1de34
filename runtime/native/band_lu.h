/* The routines of lanes.h in one precision. A row of lanes is PACKS vectors of type PACK. */

#define PER_PACK (LANES / PACKS)
#define number NAMED(number)
#define fetch NAMED(fetch)
#define put NAMED(put)
#define gather NAMED(gather)
#define subtract_product NAMED(subtract_product)
#define times NAMED(times)

typedef struct {
    PACK re, im;
} number;

/* Each element is `parts` rows. A real instance drops the imaginary code. */
INLINE number fetch(const int parts, const REAL *base, ptrdiff_t element) {
    const REAL *at = base + element * parts * LANES;
    number value = {*(const PACK *)at, {0}};
    if (parts == 2) value.im = *(const PACK *)(at + LANES);
    return value;
}

INLINE void put(const int parts, REAL *base, ptrdiff_t element, const number *value) {
    REAL *at = base + element * parts * LANES;
    *(PACK *)at = value->re;
    if (parts == 2) *(PACK *)(at + LANES) = value->im;
}

INLINE number gather(const int parts, double *const *arrays, ptrdiff_t index, double scale) {
    number value = {{0}, {0}};
    READ(value.re, arrays[0] + index, scale);
    if (parts == 2) READ(value.im, arrays[1] + index, scale);
    return value;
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

INLINE void NAMED(factor)(const int parts, const int plain, const ptrdiff_t upper, const Factors *f, double *const *sides,
                          const double *is_free, ptrdiff_t first, ptrdiff_t nodes) {
    const ptrdiff_t fields = plain ? 1 : f->fields, lower = plain ? upper : f->lower;
    const ptrdiff_t width = lower + upper + 1, element = parts * LANES;
    const double scale = f->scale;
    double *const *const all_entries = f->entries;
    const ptrdiff_t *const all_moving = f->moving;
    REAL *l = (REAL *)f->l + first * fields * (lower + 1) * element, *u = (REAL *)f->u + first * fields * upper * element;
    REAL *x = (REAL *)f->x + first * fields * element;
    /* The next pivot waits for this element, so it stays in a register. */
    number nearest = fetch(parts, u, -upper);
    for (ptrdiff_t at = 0; at < LANES * nodes; at += LANES)
        for (ptrdiff_t r = 0; r < fields; r++, l += (lower + 1) * element, u += upper * element, x += element) {
            double *const *entries = all_entries + r * width * parts;
            const ptrdiff_t *moving = all_moving + r * width;
            for (int lane = 0; lane < LANES; lane += PER_PACK) {
#define ENTRY(column) gather(parts, entries + (column) * parts, (plain ? at : at & moving[column]) + lane, 1.0)
#define ELIMINATE(k)                                                                                  \
    {                                                                                                 \
        number lead = window[0], known = fetch(parts, x + lane, k - lower);                           \
        put(parts, l + lane, k, &lead);                                                               \
        UNROLLED for (ptrdiff_t m = 0; m < upper; m++) {                                              \
            int is_held = plain && k == lower - 1 && m == 0;                                          \
            number above = is_held ? nearest : fetch(parts, u + lane, (k - lower) * upper + m);       \
            window[m].re = window[m + 1].re, window[m].im = window[m + 1].im;                         \
            subtract_product(parts, &window[m], &lead, &above);                                       \
        }                                                                                             \
        subtract_product(parts, &total, &lead, &known);                                               \
        window[upper] = ENTRY(k + upper + 1);                                                         \
    }
                /* The row is eliminated from the left, through a window that stays in registers. It slides member by
                 * member, since Clang would copy a whole struct through memory. */
                number window[WIDEST + 1], total = gather(parts, sides + r * parts, LANES * first + at + lane, scale);
                window[0] = ENTRY(0);
                UNROLLED for (ptrdiff_t m = 1; m <= upper; m++) window[m] = ENTRY(m);
                if (plain) {
                    UNROLLED for (ptrdiff_t k = 0; k < lower; k++) ELIMINATE(k)
                } else {
                    for (ptrdiff_t k = 0; k < lower; k++) ELIMINATE(k)
                }
#undef ELIMINATE
#undef ENTRY
                number inverse = {1 / window[0].re, {0}};
                if (parts == 2) {
                    PACK size = 1 / (window[0].re * window[0].re + window[0].im * window[0].im);
                    inverse = (number){window[0].re * size, -window[0].im * size};
                }
                if (is_free) {
                    PACK flags;
                    READ(flags, is_free + r * f->free_stride + at + lane, 1.0);
                    inverse = (number){(PACK)((MASK)inverse.re & (flags != 0)), (PACK)((MASK)inverse.im & (flags != 0))};
                }
                put(parts, l + lane, lower, &inverse);
                UNROLLED for (ptrdiff_t m = 0; m < upper; m++) {
                    number scaled = times(parts, &window[m + 1], &inverse);
                    put(parts, u + lane, m, &scaled);
                    if (m == 0) nearest = scaled;
                }
                total = times(parts, &total, &inverse);
                put(parts, x + lane, 0, &total);
            }
        }
    memset(x, 0, sizeof(REAL) * upper * element);
}

/* In both sweeps the latest values stay in registers, since the recurrence waits for them. */
#define HELD (parts * PACKS > 2 ? 1 : 2)

INLINE void NAMED(forward)(const int parts, const int plain, const ptrdiff_t lower, const Factors *f, double *const *sides,
                           ptrdiff_t nodes) {
    double *const only[2] = {sides[0], sides[parts - 1]};
    const ptrdiff_t fields = plain ? 1 : f->fields, element = parts * LANES;
    const double scale = f->scale;
    const REAL *l = f->l;
    REAL *x = f->x;
    number latest[PACKS][2];
    UNROLLED for (int p = 0; p < PACKS; p++)
        latest[p][0] = fetch(parts, x + PER_PACK * p, -1), latest[p][1] = fetch(parts, x + PER_PACK * p, -1 - (lower > 1));
    for (ptrdiff_t at = 0; at < LANES * nodes; at += LANES)
        for (ptrdiff_t r = 0; r < fields; r++, l += (lower + 1) * element, x += element)
            UNROLLED for (int p = 0; p < PACKS; p++) {
                const int lane = PER_PACK * p;
                number total = gather(parts, plain ? only : sides + r * parts, at + lane, scale);
                UNROLLED for (ptrdiff_t back = lower; back > 1; back--) {
                    number known = back == HELD ? latest[p][1] : fetch(parts, x + lane, -back);
                    number entry = fetch(parts, l + lane, lower - back);
                    subtract_product(parts, &total, &entry, &known);
                }
                number inverse = fetch(parts, l + lane, lower), nearest = fetch(parts, l + lane, lower - 1);
                total = times(parts, &total, &inverse), nearest = times(parts, &nearest, &inverse);
                subtract_product(parts, &total, &nearest, &latest[p][0]);
                latest[p][1] = latest[p][0], latest[p][0] = total;
                put(parts, x + lane, 0, &total);
            }
}

INLINE double NAMED(backward)(const int parts, const int plain, const ptrdiff_t upper, const Factors *f, ptrdiff_t first,
                              ptrdiff_t end, double *const *targets, const double *weights) {
    double *const only[2] = {targets ? targets[0] : NULL, targets ? targets[parts - 1] : NULL};
    const ptrdiff_t fields = plain ? 1 : f->fields, element = parts * LANES;
    const double unscale = PACKS == 1 ? 1 / f->scale : 1;
    const REAL *u = (const REAL *)f->u + end * fields * upper * element;
    REAL *x = (REAL *)f->x + end * fields * element, weight[fields];
    number latest[PACKS][2];
    PACK highest[PACKS] = {{0}};
    for (ptrdiff_t r = 0; targets && r < fields; r++) weight[r] = (REAL)(weights[r] * unscale);
    UNROLLED for (int p = 0; p < PACKS; p++)
        latest[p][0] = fetch(parts, x + PER_PACK * p, 0), latest[p][1] = fetch(parts, x + PER_PACK * p, upper > 1);
    for (ptrdiff_t at = LANES * (end - 1); at >= LANES * first; at -= LANES)
        for (ptrdiff_t r = fields - 1; r >= 0; r--) {
            u -= upper * element, x -= element;
            UNROLLED for (int p = 0; p < PACKS; p++) {
                const int lane = PER_PACK * p;
                number total = fetch(parts, x + lane, 0);
                UNROLLED for (ptrdiff_t ahead = upper; ahead > 0; ahead--) {
                    number known = ahead == 1 ? latest[p][0] : ahead == HELD ? latest[p][1] : fetch(parts, x + lane, ahead);
                    number entry = fetch(parts, u + lane, ahead - 1);
                    subtract_product(parts, &total, &entry, &known);
                }
                latest[p][1] = latest[p][0], latest[p][0] = total;
                put(parts, x + lane, 0, &total);
                if (!targets) continue;
                PACK size = (PACK)((MASK)total.re & ALL_BUT_SIGN);
                SUBTRACT((plain ? only[0] : targets[r * parts]) + at + lane, total.re, unscale);
                if (parts == 2) {
                    size += (PACK)((MASK)total.im & ALL_BUT_SIGN);
                    SUBTRACT((plain ? only[1] : targets[r * parts + 1]) + at + lane, total.im, unscale);
                }
                if (!plain) size *= weight[r];
                MASK above = size > highest[p];
                highest[p] = (PACK)((above & (MASK)size) | (~above & (MASK)highest[p]));
            }
        }
    /* A NaN or an infinity anywhere runs through the recurrence to its end. */
    for (ptrdiff_t i = 0; i < element; i++)
        if (!isfinite(x[i])) return NAN;
    double largest = 0;
    for (int lane = 0; lane < LANES; lane++) {
        double size = highest[lane / PER_PACK][lane % PER_PACK];
        largest = size > largest ? size : largest;
    }
    return plain && targets ? largest * weights[0] * unscale : largest;
}

#undef HELD
#undef PER_PACK
#undef number
#undef fetch
#undef put
#undef gather
#undef subtract_product
#undef times
#undef NAMED
#undef REAL
#undef PACK
#undef MASK
#undef ALL_BUT_SIGN
#undef PACKS
#undef READ
#undef SUBTRACT
