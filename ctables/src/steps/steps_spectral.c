/* A step for a column whose sum is not 1.
 *
 * The column is drawn by Algorithm 7: the rows outside a block are drawn freely, and accepted in proportion
 * to the chance that the block makes up the rest. The smallest block leaves the rest to its first row, the
 * pivot. All sums are taken modulo the period, and a column that is right only modulo the period fails the
 * attempt. */
#include "steps_sums.h"

#define LEAST_WEIGHT 0.02 /* of a block's peak; a weighted attempt plays roulette below it */
#define WANTED_TAIL 0.1
#define LEAST_STEP_WEIGHT 1e-30

size_t ct_spectral_scratch(const ct_step *step)
{
    column self;
    return lay_out(step, NULL, &self);
}

/* ---- Free draws ---- */

/* Rows that are drawn together: wide ones, and from `narrow` on, narrow ones. */
typedef struct {
    size_t first, narrow, end;
} range;

/* The rows after these must be done with. */
CT_INLINE range start_range(const column *self, size_t first, size_t end)
{
    range rows = {first, CT_MIN(CT_MAX(self->step->wide, first), end), end};
    ct_lanes *lanes = self->lanes;
    if (rows.narrow == end)
        return rows;
    ct_marks *marks = self->marks;
    for (size_t k = 0; k < CT_NARROW_LANES - 1; k++) /* their cells are 0 */
        CT_EACH_PART(p)
            CT_PART(ct_uints, marks[end + k], p) = (ct_uints){0} + CT_TAIL_RANGE / 2;
    for (size_t k = rows.narrow; k < end; k += CT_NARROW_LANES)
        ct_fill_lanes(marks + k, lanes++);
    return rows;
}

/* Settles the rows from `first` on that are in doubt. Returns what that adds to their sum. */
static int64_t settle_lanes(const column *self, size_t first, size_t end, const uint32_t *bits,
                            const uint32_t *doubts)
{
    uint32_t rows = 0;
    int64_t more = 0;
    for (int l = 0; l < CT_FLOATS; l++)
        rows |= (doubts[l] & 0x10001) << l;
    for (rows = (rows & 0xff) | rows >> (16 - CT_FLOATS); rows; rows &= rows - 1) {
        size_t k = first + (size_t)ct_trailing_zeros(rows);
        if (k >= end)
            break;
        more += self->next[k];
        self->next[k] = ct_settle_narrow(self->step->cell[k], self->state[k], ct_half_at(bits, k - first),
                                         ct_uniform(&self->walk->random));
        more -= self->next[k];
    }
    return more;
}

CT_INLINE int64_t draw_narrow(const column *self, size_t first, size_t end)
{
    const ct_lanes *lanes = self->lanes;
    uint32_t *bits = self->bits, *state = self->state, *next = self->next, doubts[CT_FLOATS];
    ct_uints values[CT_PARTS], sums[CT_PARTS] = {0};
    int64_t more = 0;
    ct_fill_slots(&self->walk->logs.streams, bits, (end - first + CT_NARROW_LANES - 1) / CT_NARROW_LANES);
    self->walk->random.bits += 16 * (end - first);
    for (size_t k = first; k < end; k += CT_NARROW_LANES, lanes++, bits += CT_FLOATS) {
        int doubtful = ct_compare_lanes(lanes, bits, values, doubts);
        CT_EACH_PART(p) {
            ct_uints low = values[p] & 0xffff, high = values[p] >> 16;
            CT_PART(ct_uints, next + k, p) = CT_PART(ct_uints, state + k, p) - low;
            CT_PART(ct_uints, next + k + CT_FLOATS, p) = CT_PART(ct_uints, state + k + CT_FLOATS, p) - high;
            sums[p] += low + high;
        }
        if (CT_UNLIKELY(doubtful))
            more += settle_lanes(self, k, end, bits, doubts);
    }
    return more + ct_add_whole_parts(sums);
}

/* Draws the cells, and returns their sum. */
CT_INLINE int64_t draw_range(const column *self, range rows)
{
    const ct_cell *const *cells = self->step->cell;
    const uint32_t *restrict state = self->state;
    int64_t sum = rows.narrow < rows.end ? draw_narrow(self, rows.narrow, rows.end) : 0;
    uint32_t *restrict next = self->next;
    for (size_t first = rows.first; first < rows.narrow;) {
        size_t count = CT_MIN(rows.narrow - first, CT_LOG_BATCH / 2);
        const double *logs = ct_take_logs(&self->walk->logs, &self->walk->random, count);
        for (size_t k = first; k < first + count; k++) {
            next[k] = ct_draw_wide(cells[k], state[k], logs[k - first]);
            sum += state[k] - next[k];
        }
        first += count;
    }
    return sum;
}

CT_INLINE double cost_of(const ct_step *step, range rows)
{
    return step->wide_cost * (double)(int64_t)(rows.narrow - rows.first) +
           CT_NARROW_COST * (double)(int64_t)(rows.end - rows.narrow);
}

CT_INLINE void keep_range(const column *self, size_t first, size_t end)
{
    const uint32_t *restrict order = self->step->order, *restrict next = self->next;
    uint32_t *restrict left = self->walk->left;
    for (size_t k = first; k < end; k++)
        left[order[k]] = next[k];
}

/* ---- The step ---- */

CT_INLINE double pivot_mass(const ct_cell *cell, size_t s, size_t x)
{
    double weight =
        cell->weight ? cell->weight[x]
                     : cell->powers[x % CT_FINE_POWERS] * cell->powers[CT_FINE_POWERS + x / CT_FINE_POWERS];
    return weight * cell->later[s - x] * cell->norm[s];
}

/* Whether the pivot takes what is left, modulo the period. If so, its value goes to *value. */
CT_INLINE int pivot_takes(const column *self, int64_t rest, double u, int64_t *value)
{
    const ct_cell *pivot = self->step->cell[0];
    size_t s = self->state[0], most = CT_MIN(s, pivot->last), period = (size_t)self->step->period;
    size_t x = reduce(self->step, rest);
    u = u * pivot->crests[s].peak - (double)(x <= most) * pivot_mass(pivot, s, CT_MIN(x, most));
    while ((u >= 0) & (u < pivot->crests[s].wrapped) & (x + period <= most)) {
        x += period;
        u -= pivot_mass(pivot, s, x);
    }
    *value = (int64_t)x;
    return u < 0;
}

CT_INLINE int draw_column(const column *self)
{
    const ct_step *step = self->step;
    ct_walk *walk = self->walk;
    int64_t rest = self->sum, value = 0;
    for (size_t b = step->blocks; b-- > 0;) {
        const block_sum *inner = self->sums + (b ? b - 1 : 0);
        range rows = start_range(self, b ? step->block[b - 1].rows : 1, step->block[b].rows);
        double cost = cost_of(step, rows) + (b ? CT_TEST_COST : CT_PIVOT_COST), u;
        int64_t drawn;
        while (b && inner->error > WANTED_TAIL * inner->size && inner->chunks < step->block[b - 1].chunks)
            add_chunk(self, b - 1);
        do {
            if (!ct_spend(walk->context, cost))
                return 0;
            drawn = draw_range(self, rows) + (pooled_in(self, b) ? ct_draw_pool(step, walk) : 0);
            u = ct_uniform(&walk->random);
        } while (!(b ? exceeds(self, b - 1, rest - drawn, u * (inner->size + inner->error))
                     : pivot_takes(self, rest - drawn, u, &value)));
        keep_range(self, rows.first, rows.end);
        rest -= drawn;
    }
    walk->left[step->order[0]] -= (uint32_t)value;
    walk->context->aliases += value != rest;
    return value == rest;
}

/* Bounds on P / prod u from the stored frequencies, and the weight of a weighted attempt. */
typedef struct {
    double least, weight;
} outlook;

/* A weighted attempt still fails as often as its weight is above the true chance. Over thousands of rows and
 * steps, single precision would end them all. So this bounds L P again in double precision, if few
 * frequencies will do. */
static double tighten(const column *self, double most)
{
    const ct_step *step = self->step;
    const block_sum *sum = self->sums + step->blocks - 1;
    double tail = tail_from(step, sum, CT_EXACT_WIDTH);
    if (tail > sum->error / 2)
        return most;
    return ct_exact_terms(step, self->walk, self->state, step->blocks - 1, reduce(step, self->sum), 0) + tail;
}

CT_INLINE outlook look(const column *self, int is_weighted)
{
    const ct_step *step = self->step;
    const block_sum *sum = self->sums + step->blocks - 1;
    double scale = self->inverse_bound / (double)step->period, value = estimate(step, sum, self->sum);
    double most = value + sum->error;
    if (is_weighted && sum->error > step->tolerance * sum->size)
        most = tighten(self, most);
    double weight = CT_MAX(most, LEAST_WEIGHT * sum->size) * scale;
    return (outlook){(value - sum->error) * scale, CT_MIN(1, CT_MAX(weight, LEAST_STEP_WEIGHT))};
}

CT_KERNEL(int, take_step, (const ct_step *step, ct_walk *walk, int64_t sum), (step, walk, sum))
{
    column self;
    start_column(&self, step, walk, sum);
    outlook chance = look(&self, walk->context->weighted);
    if (!(chance.least <= CT_MOST_CHANCE))
        return ct_envelope_broken(walk->context, chance.least);
    double u = ct_uniform(&walk->random);
    if (walk->context->weighted) {
        u *= chance.weight;
        walk->log_weight += log(chance.weight);
    }
    return (u < chance.least || goes_on(&self, u)) && draw_column(&self);
}

int ct_spectral_step(const ct_step *step, ct_walk *walk, int64_t sum) { return take_step(step, walk, sum); }

double ct_spectral_weight(const ct_step *step, ct_walk *walk, int64_t sum)
{
    column self;
    start_column(&self, step, walk, sum);
    return self.inverse_bound > 0 ? look(&self, 1).weight : 0;
}
