/* Multiply the residual of a plane or a box by the inverse of a constant stencil, in place.
 *
 * Each line is continued by its images to the length of a transform. Along the first axis, two strips of eight real
 * columns make one complex transform. It leaves the real part of wave k in row 2k, and its imaginary part in the next.
 * The waves are then taken a slab at a time, which stays in the cache for the other axes. Along the last axis, blocks
 * are transposed so that eight lines lie side by side again.
 */
#ifndef CONSLAW_TRANSFORMS_H
#define CONSLAW_TRANSFORMS_H

#include "fft.h"
#include "recurrence.h"

#define STRIP (2 * LANES)
/* A strip's rows lie too far apart for the processor to foresee them. */
#define FETCH_NEXT_STRIP(at) __builtin_prefetch((at) + 2, 0, 2)

typedef struct {
    Transform transform;
    const ptrdiff_t *places;  /* where the transform leaves each wave */
    const ptrdiff_t *sources; /* [array][length]: the equation's node that each place repeats, counted from its first */
    const float *signs;       /* [array][length] */
    const ptrdiff_t *counts;  /* [array]: its equations, the place of its first unknown, and its unknowns */
    int is_plain;             /* each place is its own node */
} Axis;

typedef struct {
    Axis first, middle, last; /* a plane's middle axis has length 1 */
    ptrdiff_t arrays, columns, array_size, row_size; /* all but the first in vectors */
    eight_floats *values;                            /* [array][row][middle][column] */
    ptrdiff_t term_count, tables, slots;
    const ptrdiff_t *terms;      /* each the array that it adds to, the array that it multiplies, a table, and a sign */
    const ptrdiff_t *slot_of;    /* by place along the last axis; opposite waves share a slot if the stencil is even */
    const eight_floats *inverse; /* [group of eight lines][table][slot][real part, and imaginary if `is_complex`] */
    int is_complex;
    ptrdiff_t run_in; /* unless it is 0, the tables are the matrices of recurrences, which replace the last transform */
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

/* Where a line's nodes and their images lie. If there are images, it lays them out in `line`. */
INLINE Strided continued(const Axis *axis, ptrdiff_t array, Waves *line, Strided nodes) {
    const ptrdiff_t length = axis->transform.length, *sources = axis->sources + array * length;
    const float *signs = axis->signs + array * length;
    if (axis->is_plain) return nodes;
    for (ptrdiff_t j = 0; j < length; j++) {
        const eight_floats *source = nodes.values + sources[j] * nodes.step;
        const float sign = signs[j];
        line[j].re = sign * source[0], line[j].im = sign * source[nodes.imaginary];
    }
    return STRIDED(line);
}

/* It writes the unknown nodes, from their first on. */
INLINE void transform_back(const Axis *axis, ptrdiff_t array, Waves *line, Strided nodes) {
    const ptrdiff_t *counts = axis->counts + 3 * array;
    from_waves(&axis->transform, line, axis->is_plain ? nodes : STRIDED(line));
    if (axis->is_plain) return;
    for (const Waves *at = line + counts[1], *end = at + counts[2]; at < end; at++, nodes.values += nodes.step)
        nodes.values[0] = at->re, nodes.values[nodes.imaginary] = at->im;
}

/* Transform one strip of one array's residual along the first axis. */
static VECTORISED forward_strip(const Box *b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves *line) {
    const ptrdiff_t length = b->first.transform.length, row_size = b->row_size;
    const ptrdiff_t *sources = b->first.sources + array * length, *places = b->first.places;
    const int32_t left = (int32_t)(b->last.counts[3 * array] - STRIP * strip);
    const float *signs = b->first.signs + array * length;
    const eight_ints lanes = {0, 1, 2, 3, 4, 5, 6, 7}, low = lanes < left, high = lanes + LANES < left;
    eight_floats *out = b->values + array * b->array_size + middle * b->columns + 2 * strip;
    if (middle >= b->middle.counts[3 * array] || left <= 0) return;
    const int is_plain = b->first.is_plain && left >= STRIP;
    for (ptrdiff_t j = 0; j < length && !is_plain; j++) {
        const eight_floats *at = out + sources[j] * row_size;
        const float sign = signs[j];
        line[j].re = sign * (eight_floats)((eight_ints)at[0] & low);
        line[j].im = sign * (eight_floats)((eight_ints)at[1] & high);
    }
    to_waves(&b->first.transform, line, is_plain ? (Strided){out, row_size, 1} : STRIDED(line));
    for (ptrdiff_t k = 0; k <= length / 2; k++, out += 2 * row_size) {
        const Waves *p = line + places[k], *q = line + places[k ? length - k : 0];
        const eight_floats a = p->re, c = p->im, d = q->re, e = q->im;
        FETCH_NEXT_STRIP(out), FETCH_NEXT_STRIP(out + row_size);
        out[0] = a + d, out[row_size] = c - e, out[1] = c + e, out[row_size + 1] = d - a;
    }
}

/* The inverse of that. */
static VECTORISED backward_strip(const Box *b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves *line) {
    const ptrdiff_t length = b->first.transform.length, row_size = b->row_size;
    const ptrdiff_t *places = b->first.places;
    eight_floats *out = b->values + array * b->array_size + middle * b->columns + 2 * strip;
    const eight_floats *in = out;
    if (middle >= b->middle.counts[3 * array + 2] || STRIP * strip >= b->last.counts[3 * array + 2]) return;
    for (ptrdiff_t k = 0; k <= length / 2; k++, in += 2 * row_size) {
        Waves *p = line + places[k], *q = line + places[k ? length - k : 0];
        const eight_floats a = in[0], c = in[row_size], d = in[1], e = in[row_size + 1];
        FETCH_NEXT_STRIP(in), FETCH_NEXT_STRIP(in + row_size);
        p->re = a - e, p->im = c + d, q->re = a + e, q->im = d - c;
    }
    transform_back(&b->first, array, line, (Strided){out, row_size, 1});
}

/* A line has room for the columns of a last strip that is not full. */
#define LINE_ROOM(b) ((b)->last.transform.room + LANES * (b)->columns + 1)

INLINE void add_term(const int is_complex, const int is_first, const Box *b, Waves *out, const Waves *x,
                     const eight_floats *table, float sign) {
    const ptrdiff_t length = b->last.transform.length, *slot_of = b->slot_of;
    for (ptrdiff_t j = 0; j < length; j++) {
        const eight_floats *y = table + slot_of[j] * (1 + is_complex);
        eight_floats re = x[j].re * y[0], im = x[j].im * y[0];
        if (is_complex) re -= x[j].im * y[1], im += x[j].re * y[1];
        if (is_first) out[j].re = sign * re, out[j].im = sign * im;
        else out[j].re += sign * re, out[j].im += sign * im;
    }
}

/* Eight lines of each array, and the vectors from one array, column or line to the next. The imaginary part of a line
 * lies half way to the next line. */
typedef struct {
    eight_floats *values;
    ptrdiff_t array, column, line;
} Group;

#define BLOCK_OF(g) (g.values + array * g.array + column * g.column + part * (g.line / 2))

/* Solve along the last axis. `scratch` has room for `arrays` + 1 lines. */
static VECTORISED solve_lines(const Box *b, ptrdiff_t group, Group lines, Waves *scratch) {
    const ptrdiff_t room = LINE_ROOM(b), *term = b->terms, table_size = b->slots * (1 + b->is_complex);
    const eight_floats *tables = b->inverse + group * b->tables * table_size;
    Waves *spare = scratch + b->arrays * room;
    for (ptrdiff_t array = 0; array < b->arrays; array++) {
        Waves *own = scratch + array * room, *nodes = b->last.is_plain ? own : spare;
        for (ptrdiff_t column = 0; LANES * column < b->last.counts[3 * array]; column++)
            for (int part = 0; part < 2; part++)
                transpose(&nodes[LANES * column].re + part, 2, BLOCK_OF(lines), lines.line);
        continued(&b->last, array, own, STRIDED(nodes));
        if (!b->run_in) to_waves(&b->last.transform, own, STRIDED(own));
    }
    if (b->run_in)
        solve_by_recurrence(b->arrays, b->is_complex, scratch, b->last.transform.length, room, b->run_in, tables);
    for (ptrdiff_t array = 0; array < b->arrays; array++) {
        Waves *result = b->run_in || b->arrays == 1 ? scratch + array * room : spare;
        for (int is_first = 1; term < b->terms + 4 * b->term_count && term[0] == array; term += 4, is_first = 0) {
            const eight_floats *table = tables + term[2] * table_size;
#define CASE(c, f) case 2 * c + f: add_term(c, f, b, result, scratch + term[1] * room, table, term[3]); break;
            switch (2 * b->is_complex + is_first) { CASE(0, 0) CASE(0, 1) CASE(1, 0) CASE(1, 1) }
#undef CASE
        }
        if (!b->run_in) from_waves(&b->last.transform, result, STRIDED(result));
        const ptrdiff_t *counts = b->last.counts + 3 * array, spare_nodes = -counts[2] & (STRIP - 1);
        /* The round-off of what lies beyond the last node would reach the other half of its strip. */
        if (spare_nodes) memset(result + counts[1] + counts[2], 0, sizeof(Waves) * spare_nodes);
        for (ptrdiff_t column = 0; LANES * column < counts[2] + spare_nodes; column++)
            for (int part = 0; part < 2; part++)
                transpose(BLOCK_OF(lines), lines.line, &result[counts[1] + LANES * column].re + part, 2);
    }
}

/* In a box, transform one wave of the first axis along the middle one, to `slab`, which is [array][column][line]. */
static VECTORISED middle_axis(const Box *b, int way, eight_floats *row, Waves *slab, ptrdiff_t column_size) {
    const ptrdiff_t columns = b->columns;
    for (ptrdiff_t array = 0; array < b->arrays; array++, row += b->array_size)
        for (ptrdiff_t column = 0; column < columns; column++, slab += column_size) {
            const Strided nodes = {row + column, columns, b->row_size};
            if (way < 0) transform_back(&b->middle, array, slab, nodes);
            else to_waves(&b->middle.transform, slab, continued(&b->middle, array, slab, nodes));
        }
}

#endif
