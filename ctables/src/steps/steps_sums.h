/* The part of steps_spectral.c that finds the probabilities of sums. They come from a few stored
 * frequencies, with a bound on the error, and are refined only when a uniform draw falls inside that bound.
 */
#ifndef CT_STEPS_SUMS_H
#define CT_STEPS_SUMS_H

#include "../base/carve.h"
#include "steps_cells.h"

/* Exactness needs these. */
#define ADDITION_ERROR 1.2e-7f /* relative, of adding one row's log */
#define FUNCTION_ERROR 2e-5f   /* of the exponentials, the cosines and their sum */
#define MOST_LOG_BOUND 600     /* past which a chance counts as 0 */
#define EXACT_ERROR 1e-14      /* relative to a block's peak */

/* What is known about the sum of a block's cells. Values are L times a probability. */
typedef struct {
    ct_chunk phi[CT_MAX_CHUNKS]; /* with twice |phi| in place of its log: for the frequencies k and -k */
    float bands[CT_BANDS];       /* likewise */
    float rounding[CT_CHUNK];    /* bounds on the errors of the frequencies in use */
    size_t chunks;
    float rows;
    float size;  /* the sum of |phi| over those frequencies */
    float error; /* a bound on their errors, and on all that is left out */
    char padding[44];
} block_sum;

/* Arrays for the rows are in the step's order, and have room for whole lanes. */
typedef struct {
    const ct_step *step;
    ct_walk *walk;
    block_sum *sums;
    uint32_t *state, *next; /* s before and after the cell */
    ct_marks *marks;
    ct_lanes *lanes; /* of the rows that are being drawn, as are the random bits */
    uint32_t *bits;
    int64_t sum;
    double inverse_bound; /* 1 / prod u */
} column;

CT_INLINE size_t lay_out(const ct_step *step, void *scratch, column *self)
{
    ct_carver carver = {scratch, 0};
    size_t room = (step->rows / (2 * CT_NARROW_LANES) + 2) * 2 * CT_NARROW_LANES;
    self->sums = CT_CARVE(&carver, block_sum, CT_MAX_BLOCKS);
    self->state = CT_CARVE(&carver, uint32_t, room);
    self->next = CT_CARVE(&carver, uint32_t, room);
    self->marks = CT_CARVE(&carver, ct_marks, room);
    self->lanes = CT_CARVE(&carver, ct_lanes, room / CT_NARROW_LANES);
    self->bits = CT_CARVE(&carver, uint32_t, room / 2);
    return carver.used;
}

/* How many states of the pool block b has. */
CT_INLINE size_t pooled_in(const column *self, size_t b)
{
    return b + 1 == self->step->blocks ? self->walk->pool->states : 0;
}

/* Sums of the logs of some rows. */
typedef struct {
    ct_floats size[CT_PARTS], falls[CT_PARTS];
    ct_uints phase[CT_PARTS];
} outline;

CT_INLINE void clear(outline *total)
{
    CT_EACH_PART(p) {
        total->size[p] = total->falls[p] = (ct_floats){0};
        total->phase[p] = (ct_uints){0};
    }
}

CT_INLINE void add_rows(outline *total, const ct_chunk *chunk, uint32_t count)
{
    CT_EACH_PART(p) {
        total->size[p] += (float)(int32_t)count * CT_PART(ct_floats, chunk->size, p);
        total->phase[p] += count * CT_PART(ct_uints, chunk->phase, p);
    }
}

CT_INLINE void add_record(outline *total, const ct_record *record, uint32_t count)
{
    add_rows(total, &record->chunk, count);
    CT_EACH_PART(p)
        total->falls[p] += (float)(int32_t)count * CT_OF_BITS(CT_PART(ct_uints, record->marks, p));
}

/* Takes the next chunk into use. */
CT_INLINE void use_chunk(const ct_step *step, block_sum *sum, const outline *total)
{
    ct_chunk *phi = sum->phi + sum->chunks++;
    ct_floats size[CT_PARTS], errors[CT_PARTS];
    CT_EACH_PART(p) {
        size[p] = total->size[p] + (float)CT_LN2;
        ct_floats doubt =
            FUNCTION_ERROR + sum->rows * (CT_CHUNK_ERROR + ADDITION_ERROR * CT_ABS(total->size[p]));
        ct_exp_part(size + p);
        CT_PART(ct_floats, phi->size, p) = size[p];
        CT_PART(ct_uints, phi->phase, p) = total->phase[p];
        errors[p] = CT_PART(ct_floats, sum->rounding, p) += size[p] * doubt * (1 + doubt);
        errors[p] += CT_PART(ct_floats, sum->bands, p) * CT_PART(ct_floats, step->unseen[phi - sum->phi], p);
    }
    sum->size += ct_add_parts(size);
    sum->error = ct_add_parts(errors);
}

CT_INLINE void add_chunk(const column *self, size_t b)
{
    const ct_step *step = self->step;
    block_sum *sum = self->sums + b;
    size_t earlier = sum->chunks - 1;
    ct_chunk computed;
    outline total;
    clear(&total);
    for (size_t k = 0; k < step->block[b].rows; k++) {
        const ct_cell *cell = step->cell[k];
        size_t at = self->state[k] - cell->low;
        if (CT_UNLIKELY(at >= cell->width))
            ct_compute_chunk(self->walk->context, step, cell, self->state[k], sum->chunks, &computed);
        add_rows(&total, at >= cell->width ? &computed : cell->chunks + earlier * cell->width + at, 1);
    }
    for (size_t k = 0; k < pooled_in(self, b); k++) {
        const ct_cell *cell = step->pool_cell[k];
        add_rows(&total, cell->chunks + earlier * cell->width + self->walk->pool->state[k].s,
                 self->walk->counts[k]);
    }
    use_chunk(step, sum, &total);
}

CT_INLINE void start_sum(const ct_step *step, const outline *total, size_t rows, block_sum *sum)
{
    outline first;
    sum->rows = (float)(int32_t)rows;
    sum->chunks = 0;
    sum->size = 0;
    float surely = 1 / (1 + ADDITION_ERROR * (sum->rows + 4));
    CT_EACH_PART(p) {
        ct_uints is_zero = CT_MASK(CT_PART(const ct_uints, ct_lane_numbers, p) == 0); /* it has no partner */
        ct_floats bands = ((float)CT_LN2 + FUNCTION_ERROR) - surely * total->falls[p];
        ct_exp_part(&bands);
        CT_PART(ct_floats, sum->bands, p) = bands;
        CT_PART(ct_floats, sum->rounding, p) = (ct_floats){0};
        first.size[p] =
            CT_OF_BITS((CT_BITS(total->size[p]) & ~is_zero) | (is_zero & ct_float_bits((float)-CT_LN2)));
        first.phase[p] = total->phase[p] & ~is_zero;
    }
    use_chunk(step, sum, &first);
}

/* 1 / prod u, from lane 0 of all rows, and the log u of those that have none stored. */
CT_INLINE double inverse_bound_of(const outline *total, double unstored)
{
    const double range = CT_FACTOR_GRAIN * 0x1p32;
    double rough = CT_FIRST_LANE(total->size), fine = CT_FACTOR_GRAIN * CT_FIRST_LANE(total->phase);
    double log_bound = fine + range * (((rough - fine) / range + 0x1.8p52) - 0x1.8p52) + unstored;
    return log_bound < MOST_LOG_BOUND ? ct_exp(-CT_MAX(log_bound, -MOST_LOG_BOUND)) : 0;
}

/* Reads the rows' states, and outlines every block in one pass. */
CT_INLINE void start_blocks(column *self)
{
    const ct_step *step = self->step;
    const ct_walk *walk = self->walk;
    const ct_cell *const *cells = step->cell;
    const uint32_t *left = walk->left, *order = step->order;
    uint32_t *state = self->state;
    ct_marks *marks = self->marks;
    double unstored = 0;
    ct_record computed;
    outline total;
    clear(&total);
    for (size_t b = 0, k = 0, blocks = step->blocks; b < blocks; b++) {
        for (size_t end = step->block[b].rows; k < end; k++) {
            const ct_cell *cell = cells[k];
            uint32_t s = left[order[k]], at = s - cell->low;
            const ct_record *record = &computed;
            if (CT_UNLIKELY(at >= cell->width))
                unstored += ct_compute_record(walk->context, step, cell, s, &computed);
            else
                record = cell->records + at;
            add_record(&total, record, 1);
            CT_EACH_PART(p)
                CT_PART(ct_uints, marks[k], p) = CT_PART(ct_uints, record->marks, p);
            state[k] = s;
        }
        size_t states = pooled_in(self, b);
        for (size_t at = 0; at < states; at++)
            add_record(&total, step->records + at, walk->counts[at]);
        start_sum(step, &total, k + (states ? walk->pool->rows : 0), self->sums + b);
    }
    self->inverse_bound = inverse_bound_of(&total, unstored);
}

CT_INLINE void start_column(column *self, const ct_step *step, ct_walk *walk, int64_t sum)
{
    self->step = step;
    self->walk = walk;
    self->sum = sum;
    lay_out(step, walk->scratch, self);
    start_blocks(self);
}

/* L P(the block sums to d modulo L), within sum->error. */
CT_INLINE double estimate(const ct_step *step, const block_sum *sum, int64_t d)
{
    uint32_t turn = (uint32_t)((uint64_t)d * step->turn >> 32);
    ct_floats terms[CT_PARTS];
    CT_EACH_PART(p) {
        ct_uints turns = turn * CT_PART(const ct_uints, ct_lane_numbers, p);
        terms[p] = (ct_floats){0};
        for (const ct_chunk *phi = sum->phi, *end = phi + sum->chunks; phi < end; phi++) {
            ct_uints phase = CT_PART(ct_uints, phi->phase, p) - turns;
            ct_floats cosine;
            ct_cos_part(&phase, &cosine);
            terms[p] += CT_PART(ct_floats, phi->size, p) * cosine;
            turns += CT_CHUNK * turn;
        }
    }
    return ct_add_parts(terms);
}

/* The bound on the sum of |phi| over the frequencies k and -k, for k >= from. */
static double tail_from(const ct_step *step, const block_sum *sum, size_t from)
{
    double tail = 0;
    for (int b = 0; b < CT_BANDS; b++)
        tail += sum->bands[b] * (double)(CT_MAX(step->edge[b + 1], from) - CT_MAX(step->edge[b], from));
    return tail;
}

CT_INLINE size_t reduce(const ct_step *step, int64_t sum)
{
    int64_t d = sum + (step->period & -(int64_t)(sum < 0));
    if (CT_UNLIKELY((uint64_t)d >= (uint64_t)step->period))
        d = (d % step->period + step->period) % step->period;
    return (size_t)d;
}

/* L P(block b sums to d modulo L), to as many frequencies as it takes to tell it from `threshold`. */
static double exact_value(const column *self, size_t b, int64_t d, double threshold)
{
    const ct_step *step = self->step;
    size_t done = 0;
    double value = 0;
    self->walk->context->refinements++;
    do {
        value += ct_exact_terms(step, self->walk, self->state, b, reduce(step, d), done);
        done += CT_EXACT_WIDTH;
    } while (done < step->edge[CT_BANDS] && self->walk->context->status == CTABLES_OK &&
             !(fabs(value - threshold) > tail_from(step, self->sums + b, done)));
    return value - EXACT_ERROR * self->sums[b].size; /* rounding must not pass an impossible sum */
}

/* Whether L P(block b sums to d modulo L) > threshold. */
CT_INLINE int exceeds(const column *self, size_t b, int64_t d, double threshold)
{
    block_sum *sum = self->sums + b;
    for (;;) {
        double excess = estimate(self->step, sum, d) - threshold;
        if (fabs(excess) > sum->error)
            return excess > 0;
        if (sum->chunks == self->step->block[b].chunks)
            return exact_value(self, b, d, threshold) > threshold;
        add_chunk(self, b);
    }
}

/* Whether P / prod u > u. */
CT_INLINE int goes_on(const column *self, double u)
{
    const ct_step *step = self->step;
    return self->inverse_bound > 0 &&
           exceeds(self, step->blocks - 1, self->sum, u * (double)step->period / self->inverse_bound);
}

#endif
