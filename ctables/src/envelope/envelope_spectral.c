/* A step for columns with a large sum. Probabilities of sums come from a few stored frequencies, with a bound
 * on the error, and are refined only when a uniform draw falls inside that bound.
 *
 * The column is drawn by Algorithm 7: the rows outside a block are drawn freely, and accepted in proportion
 * to the chance that the block makes up the rest. The smallest block leaves the rest to its first row, the
 * pivot. All sums are taken modulo the period, and a column that is right only modulo the period fails the
 * attempt. */
#include <math.h>

#include "../base/vector_math.h"
#include "envelope_tables.h"

#define FLOAT_ERROR 2.5e-7 /* relative, of one complex product and one rounded factor */
#define FIXED_PRODUCTS 40  /* covers the turns and the sums */
#define LEAST_BAND 1e-18f
#define LEAST_WEIGHT 0.02 /* of a block's peak; a weighted attempt plays roulette below it */
#define WANTED_TAIL 0.1

/* What is known about the sum of a block's cells. Values are L times a probability. */
typedef struct {
    ct_chunk phi[CT_MAX_CHUNKS];
    ct_bands bands;
    size_t chunks;
    double size,
        error; /* the sum of |phi| over the frequencies in use, and a bound on all that is left out */
} block_sum;

typedef struct {
    const ct_step *step;
    ctables_context *context;
    ct_log_uniforms *logs;
    block_sum *sums;
    uint32_t *state, *next; /* s before and after the cell, in the step's order */
    int64_t sum;
    double inverse_bound; /* 1 / prod u */
} column;

size_t ct_spectral_scratch(size_t m) { return CT_MAX_BLOCKS * sizeof(block_sum) + 2 * m * sizeof(uint32_t); }

/* ---- Drawing one cell ---- */

CT_DISPATCH static void refill(ct_log_uniforms *restrict logs, ct_random *restrict random)
{
    uint64_t words[CT_LOG_BATCH];
    for (int k = 0; !logs->seeded && k < 4 * CT_LOG_LANES; k++)
        logs->state[k % 4][k / 4] = ct_mix(ct_take(random, 0));
    for (int k = 0; k < CT_LOG_BATCH; k += CT_LOG_LANES)
        CT_LANES(l, CT_LOG_LANES)
            words[k + l] =
                ct_advance(logs->state[0] + l, logs->state[1] + l, logs->state[2] + l, logs->state[3] + l);
    for (int k = 0; k < CT_LOG_BATCH; k++)
        logs->values[k] = ct_log(2 - ct_from_bits(0x3ff0000000000000u | words[k] >> 12));
    logs->seeded = 1;
    logs->unused = CT_LOG_BATCH;
}

static uint32_t search_levels(const ct_cell *cell, size_t low, size_t high, double target)
{
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (cell->level[middle] < target)
            low = middle + 1;
        else
            high = middle;
    }
    return (uint32_t)low;
}

/* Searches q outwards from its mode. */
static uint32_t search_weights(const ct_cell *cell, size_t s, double u)
{
    size_t mode = cell->mode[s], most = CT_MIN(s, cell->last), up = mode, down = mode;
    u /= cell->norm[s];
    while (up <= most || down > cell->first) {
        if (up <= most && (u -= cell->weight[up] * cell->later[s - up]) < 0)
            return (uint32_t)(s - up);
        up++;
        if (down > cell->first && (down--, u -= cell->weight[down] * cell->later[s - down]) < 0)
            return (uint32_t)(s - down);
    }
    return (uint32_t)(s - mode);
}

/* What the row has left after its cell, given the log of a uniform variable on (0, 1]. */
CT_INLINE uint32_t draw_cell(const ct_cell *cell, size_t s, double log_uniform)
{
    const double *level = cell->level;
    if (!level && cell->log_one)
        return (uint32_t)(s - (log_uniform <= cell->log_one[s]));
    if (!level)
        return search_weights(cell, s, 1 - ct_exp(log_uniform));
    double target = level[s] + log_uniform, bucket = (target - cell->guide_low) * cell->guide_scale;
    bucket = bucket > 0 ? bucket : 0;
    uint32_t at = cell->guide[(int32_t)(bucket < cell->guide_last ? bucket : cell->guide_last)];
    if (CT_UNLIKELY(level[at + 3] < target))
        return search_levels(cell, at + 4, s, target);
    return at + (level[at] < target) + (level[at + 1] < target) + (level[at + 2] < target);
}

/* Draws the cells from `first` to before `end` freely, and returns their sum. */
CT_INLINE int64_t draw_cells(const column *self, size_t first, size_t end)
{
    const ct_cell *const *cells = self->step->cell;
    const uint32_t *restrict state = self->state;
    uint32_t *restrict next = self->next;
    ct_log_uniforms *logs = self->logs;
    int64_t sum = 0;
    self->context->random.bits += 52 * (end - first);
    while (first < end) {
        size_t count = CT_MIN(end - first, CT_LOG_BATCH / 4);
        if (logs->unused < count)
            refill(logs, &self->context->random);
        const double *values = logs->values + (logs->unused -= count);
        for (size_t k = first; k < first + count; k++)
            sum += state[k] - (next[k] = draw_cell(cells[k], state[k], *values++));
        first += count;
    }
    return sum;
}

CT_INLINE double cell_mass(const ct_cell *cell, size_t s, size_t x)
{
    double weight = cell->weight
                        ? cell->weight[x]
                        : cell->powers[x % CT_FINE_TURNS] * cell->powers[CT_FINE_TURNS + x / CT_FINE_TURNS];
    return weight * cell->later[s - x] * cell->norm[s];
}

/* ---- Probabilities of sums ---- */

CT_INLINE void multiply(ct_chunk *restrict product, const ct_chunk *restrict by)
{
    CT_LANES(l, CT_CHUNK) {
        float re = product->re[l], im = product->im[l];
        product->re[l] = re * by->re[l] - im * by->im[l];
        product->im[l] = re * by->im[l] + im * by->re[l];
    }
}

/* The bound on the sum of |phi| over the frequencies k and -k, for k >= from. */
CT_INLINE double tail_from(const ct_step *step, const block_sum *sum, size_t from)
{
    double tail = 0;
    for (int b = 0; b < CT_BANDS; b++)
        tail += (double)sum->bands.bound[b] *
                (double)(int32_t)(CT_MAX(step->edge[b + 1], from) - CT_MAX(step->edge[b], from));
    return 2 * tail;
}

/* Takes the next chunk, already in sum->phi, into use. */
CT_INLINE void use_chunk(const ct_step *step, size_t rows, block_sum *sum)
{
    const ct_chunk *phi = sum->phi + sum->chunks++;
    float size[CT_CHUNK];
    CT_LANES(l, CT_CHUNK)
        size[l] = sqrtf(phi->re[l] * phi->re[l] + phi->im[l] * phi->im[l]);
    sum->size += 2 * (double)(((size[0] + size[4]) + (size[1] + size[5])) +
                              ((size[2] + size[6]) + (size[3] + size[7])));
    double tail = tail_from(step, sum, CT_CHUNK * sum->chunks);
    sum->error = tail + FLOAT_ERROR * (double)(rows + FIXED_PRODUCTS) * (sum->size + tail);
}

CT_INLINE void add_chunk(const column *self, size_t b)
{
    const ct_step *step = self->step;
    block_sum *sum = self->sums + b;
    size_t chunk = sum->chunks;
    ct_chunk product = step->cell[0]->spectrum[chunk * (step->cell[0]->top + 1) + self->state[0]];
    for (size_t k = 1; k < step->block[b].rows; k++)
        multiply(&product, step->cell[k]->spectrum + chunk * (step->cell[k]->top + 1) + self->state[k]);
    sum->phi[chunk] = product;
    use_chunk(step, step->block[b].rows, sum);
}

/* Reads the rows' states, and multiplies the first chunk and the bands for every block in one pass. */
CT_INLINE void start_blocks(column *self, const uint32_t *left)
{
    const ct_step *step = self->step;
    ct_chunk product = {{1, 1, 1, 1, 1, 1, 1, 1}, {0}};
    ct_bands bands = {{1, 1, 1, 1, 1, 1, 1, 1}};
    for (size_t b = 0, k = 0; b < step->blocks; b++) {
        block_sum *sum = self->sums + b;
        for (; k < step->block[b].rows; k++) {
            const ct_cell *cell = step->cell[k];
            size_t s = self->state[k] = left[step->order[k]];
            CT_PREFETCH(cell->level ? cell->level + s : cell->norm + s);
            multiply(&product, cell->spectrum + s);
            CT_LANES(l, CT_BANDS)
                bands.bound[l] = bands.bound[l] * cell->bands[s].bound[l] + LEAST_BAND;
        }
        self->inverse_bound = product.re[0];
        sum->phi[0] = product;
        sum->phi[0].re[0] = 0.5f; /* frequency 0 has no partner */
        sum->bands = bands;
        sum->chunks = 0;
        sum->size = 0;
        use_chunk(step, k, sum);
    }
}

/* L P(sum = d modulo L), within sum->error, for 0 <= d < L. */
CT_INLINE double estimate(const ct_step *step, const block_sum *sum, size_t d)
{
    ct_chunk turn = step->fine[d % CT_FINE_TURNS], total = sum->phi[sum->chunks - 1];
    float terms[CT_CHUNK];
    multiply(&turn, step->coarse + d / CT_FINE_TURNS);
    float re = turn.re[4] * turn.re[4] - turn.im[4] * turn.im[4], im = 2 * turn.re[4] * turn.im[4];
    for (size_t k = sum->chunks - 1; k-- > 0;)
        CT_LANES(l, CT_CHUNK) {
            float a = total.re[l], b = total.im[l];
            total.re[l] = a * re - b * im + sum->phi[k].re[l];
            total.im[l] = a * im + b * re + sum->phi[k].im[l];
        }
    CT_LANES(l, CT_CHUNK)
        terms[l] = total.re[l] * turn.re[l] - total.im[l] * turn.im[l];
    return 2 * (double)(((terms[0] + terms[4]) + (terms[1] + terms[5])) +
                        ((terms[2] + terms[6]) + (terms[3] + terms[7])));
}

#define EXACT_WIDTH 16

/* The terms of frequencies first .. first + EXACT_WIDTH - 1, from the cells' masses, in double precision. */
CT_DISPATCH static double exact_terms(const column *self, size_t rows, size_t d, size_t first)
{
    const ct_step *step = self->step;
    double unit = 2 * CT_PI / (double)step->period, sum = 0, work = 600;
    double cosine[EXACT_WIDTH], sine[EXACT_WIDTH], re[EXACT_WIDTH], im[EXACT_WIDTH];
    for (size_t l = 0; l < EXACT_WIDTH; l++) {
        double back = unit * (double)((uint64_t)(first + l) * d % (uint64_t)step->period);
        cosine[l] = cos(unit * (double)(first + l));
        sine[l] = sin(unit * (double)(first + l));
        re[l] = cos(back);
        im[l] = -sin(back);
    }
    for (size_t k = 0; k < rows; k++) {
        const ct_cell *cell = step->cell[k];
        size_t s = self->state[k];
        size_t most =
            cell->level ? s - search_levels(cell, 0, s, cell->level[s] - 40) : CT_MIN(s, cell->last);
        double ratio = cell->weight ? 1 : exp(cell->tilt), a[EXACT_WIDTH] = {0}, b[EXACT_WIDTH] = {0};
        double c[EXACT_WIDTH], e[EXACT_WIDTH];
        CT_LANES(l, EXACT_WIDTH) {
            c[l] = ratio * cosine[l];
            e[l] = ratio * sine[l];
        }
        for (size_t x = most + 1; x-- > 0;) { /* Horner's rule */
            double mass = cell->later[s - x] * cell->norm[s] * (cell->weight ? cell->weight[x] : 1);
            CT_LANES(l, EXACT_WIDTH) {
                double old = a[l];
                a[l] = old * c[l] - b[l] * e[l] + mass;
                b[l] = old * e[l] + b[l] * c[l];
            }
        }
        CT_LANES(l, EXACT_WIDTH) {
            double old = re[l];
            re[l] = old * a[l] - im[l] * b[l];
            im[l] = old * b[l] + im[l] * a[l];
        }
        work += 20 + 6 * (double)most;
    }
    for (size_t l = 0; l < EXACT_WIDTH && first + l < step->edge[CT_BANDS]; l++)
        sum += first + l ? 2 * re[l] : re[l];
    ct_spend(self->context, work);
    return sum;
}

static int exceeds_exactly(const column *self, size_t b, size_t d, double threshold)
{
    const ct_step *step = self->step;
    size_t rows = step->block[b].rows, done = 0;
    double value = 0, slack = 1 + FLOAT_ERROR * (double)rows;
    self->context->refinements++;
    do {
        value += exact_terms(self, rows, d, done);
        done += EXACT_WIDTH;
    } while (done < step->edge[CT_BANDS] && self->context->status == CTABLES_OK &&
             fabs(value - threshold) <= slack * tail_from(step, self->sums + b, done));
    return value > threshold + 1e-14 * self->sums[b].size; /* rounding must not make an impossible sum pass */
}

/* 1 / prod u in double precision. Each factor is a float exactly. */
static double exact_inverse_bound(const column *self)
{
    const ct_step *step = self->step;
    double product = 1;
    for (size_t k = 0; k < step->block[step->blocks - 1].rows; k++)
        product *= step->cell[k]->spectrum[self->state[k]].re[0];
    return product;
}

/* Whether L P(block b sums to d modulo L) > threshold: 1, 0, or -1 if the stored frequencies cannot tell. */
CT_INLINE int exceeds(const column *self, size_t b, size_t d, double threshold)
{
    block_sum *sum = self->sums + b;
    for (;;) {
        double excess = estimate(self->step, sum, d) - threshold;
        if (fabs(excess) > sum->error)
            return excess > 0;
        if (sum->chunks == self->step->block[b].chunks)
            return -1;
        add_chunk(self, b);
    }
}

CT_INLINE size_t reduce(const ct_step *step, int64_t sum)
{
    int64_t d = sum + (step->period & -(int64_t)(sum < 0));
    if (CT_UNLIKELY((uint64_t)d >= (uint64_t)step->period))
        d = (d % step->period + step->period) % step->period;
    return (size_t)d;
}

/* Whether P / prod u > u. The error bound of the float products also covers that of inverse_bound. */
CT_INLINE int goes_on(const column *self, double u)
{
    const ct_step *step = self->step;
    size_t b = step->blocks - 1, d = reduce(step, self->sum);
    int verdict = exceeds(self, b, d, u * (double)step->period / self->inverse_bound);
    return verdict >= 0 ? verdict
                        : exceeds_exactly(self, b, d, u * (double)step->period / exact_inverse_bound(self));
}

/* ---- The step ---- */

CT_INLINE int draw_column(const column *self)
{
    const ct_step *step = self->step;
    ctables_context *context = self->context;
    int64_t rest = self->sum, drawn;
    for (size_t b = step->blocks - 1; b-- > 0; rest -= drawn) {
        const block_sum *sum = self->sums + b;
        size_t first = step->block[b].rows, end = step->block[b + 1].rows;
        while (sum->error > WANTED_TAIL * sum->size && sum->chunks < step->block[b].chunks)
            add_chunk(self, b);
        for (int verdict = 0; !verdict;) {
            if (!ct_spend(context, CT_TEST_COST + CT_CELL_COST * (double)(end - first)))
                return 0;
            drawn = draw_cells(self, first, end);
            size_t d = reduce(step, rest - drawn);
            double threshold = ct_uniform(&context->random) * (sum->size + sum->error);
            if ((verdict = exceeds(self, b, d, threshold)) < 0)
                verdict = exceeds_exactly(self, b, d, threshold);
        }
    }
    const ct_cell *pivot = step->cell[0];
    size_t s = self->state[0], most = CT_MIN(s, pivot->last), rows = step->block[0].rows,
           period = (size_t)step->period;
    while (ct_spend(context, 10 + CT_CELL_COST * (double)rows)) {
        drawn = draw_cells(self, 1, rows);
        double u = ct_uniform(&context->random) * pivot->peak[s];
        size_t x = reduce(step, rest - drawn);
        u -= (double)(x <= most) * cell_mass(pivot, s, CT_MIN(x, most));
        while (most >= period && u >= 0 && (x += period) <= most)
            u -= cell_mass(pivot, s, x);
        if (u < 0) {
            self->next[0] = (uint32_t)(s - x);
            context->aliases += (int64_t)x != rest - drawn;
            return (int64_t)x == rest - drawn;
        }
    }
    return 0;
}

CT_INLINE column start_column(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                              ct_log_uniforms *logs, int64_t sum, const uint32_t *left)
{
    block_sum *sums = scratch;
    uint32_t *state = (uint32_t *)(sums + CT_MAX_BLOCKS);
    column self = {step, context, logs, sums, state, state + m, sum, 0};
    start_blocks(&self, left);
    return self;
}

CT_DISPATCH static int take_step(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                                 ct_log_uniforms *logs, int64_t target, uint32_t *left)
{
    column self = start_column(step, m, context, scratch, logs, target, left);
    const block_sum *sum = self.sums + step->blocks - 1;
    double scale = self.inverse_bound / (double)step->period, weight = 1;
    double value = estimate(step, sum, reduce(step, target));
    if (!((value - sum->error) * scale <= CT_MOST_CHANCE))
        return ct_envelope_broken(context, value * scale);
    if (context->weighted) {
        weight = CT_MAX(value + sum->error, LEAST_WEIGHT * sum->size) * scale;
        weight = CT_MIN(1, CT_MAX(weight, 1e-30));
        context->log_weight += log(weight);
    }
    double u = weight * ct_uniform(&context->random);
    if (!(u < (value - sum->error) * scale || (scale > 0 && goes_on(&self, u))) || !draw_column(&self))
        return 0;
    for (size_t k = 0; k < m; k++)
        left[step->order[k]] = self.next[k];
    return 1;
}

int ct_spectral_step(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                     ct_log_uniforms *logs, int64_t sum, uint32_t *left)
{
    return take_step(step, m, context, scratch, logs, sum, left);
}

/* Adds to law[x] the length of the part of (low, high] on which draw_cell gives x. */
static void measure_cell(const ct_cell *cell, size_t s, double low, double high, size_t width, double *law)
{
    size_t x = s - draw_cell(cell, s, log(high));
    double middle = (low + high) / 2;
    if (high - low < 1e-15 || (low > 0 && x == s - draw_cell(cell, s, log(low)))) {
        law[CT_MIN(x, width - 1)] += high - low;
        return;
    }
    measure_cell(cell, s, low, middle, width, law);
    measure_cell(cell, s, middle, high, width, law);
}

double ct_spectral_probe(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                         const uint32_t *left, size_t width, double *laws)
{
    double low = 0, high = 2;
    for (int round = 0; round < 55; round++) {
        column self = start_column(step, m, context, scratch, NULL, step->sum, left);
        *(goes_on(&self, (low + high) / 2) ? &low : &high) = (low + high) / 2;
    }
    for (size_t k = 0; k < m; k++)
        measure_cell(step->cell[k], left[step->order[k]], 0, 1, width, laws + step->order[k] * width);
    return low;
}
