/* A step for columns with a large sum. Probabilities of sums come from a few stored frequencies, with a bound
 * on the error, and are refined only when a uniform draw falls inside that bound.
 *
 * The column is drawn by Algorithm 7: the rows outside a block are drawn freely, and accepted in proportion
 * to the chance that the block makes up the rest. The smallest block leaves the rest to its first row, the
 * pivot. All sums are taken modulo the period, and a column that is right only modulo the period fails the
 * attempt. */
#include <math.h>

#include "../base/vector_math.h"
#include "carve.h"
#include "envelope_tables.h"

#define FLOAT_ERROR 2.5e-7 /* relative, of one complex product and one rounded factor */
#define FIXED_PRODUCTS 40  /* covers the turns and the sums */
#define LEAST_BAND 1e-18f
#define LEAST_WEIGHT 0.02 /* of a block's peak; a weighted attempt plays roulette below it */
#define WANTED_TAIL 0.1
#define LEAST_STEP_WEIGHT 1e-30
#define LEFT_OUT 40       /* the masses of a cell with no weight are summed down to a tail of exp(-this) */
#define EXACT_WIDTH 16    /* frequencies that are computed together */
#define EXACT_ERROR 1e-14 /* relative to a block's peak */
#define COUNT_BITS 32

/* Nominal nanoseconds. */
#define PIVOT_COST 10.0
#define REFINEMENT_COST 600.0
#define REFINED_CELL_COST 20.0
#define REFINED_VALUE_COST 6.0

/* What is known about the sum of a block's cells. Values are L times a probability. */
typedef struct {
    ct_chunk phi[CT_MAX_CHUNKS];
    ct_bands bands;
    size_t chunks;
    double size;  /* the sum of |phi| over the frequencies in use */
    double error; /* a bound on all that is left out */
} block_sum;

typedef struct {
    const ct_step *step;
    ct_walk *walk;
    ctables_context *context;
    block_sum *sums;
    uint32_t *state, *next; /* s before and after the cell, in the step's order */
    int64_t sum;
    double inverse_bound; /* 1 / prod u */
} column;

CT_INLINE size_t lay_out(const ct_step *step, void *scratch, column *self)
{
    ct_carver carver = {scratch, 0};
    self->sums = CT_CARVE(&carver, block_sum, CT_MAX_BLOCKS);
    self->state = CT_CARVE(&carver, uint32_t, step->rows);
    self->next = CT_CARVE(&carver, uint32_t, step->rows);
    return carver.used;
}

size_t ct_spectral_scratch(const ct_step *step)
{
    column self;
    return lay_out(step, NULL, &self);
}

/* How many pooled rows block b has. */
CT_INLINE size_t pooled_in(const column *self, size_t b)
{
    return b + 1 == self->step->blocks ? self->walk->pool->rows : 0;
}

/* ---- Drawing one cell ---- */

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
    for (; up <= most || down > cell->first; up++) {
        if (up <= most) {
            u -= cell->weight[up] * cell->later[s - up];
            if (u < 0)
                return (uint32_t)(s - up);
        }
        if (down > cell->first) {
            down--;
            u -= cell->weight[down] * cell->later[s - down];
            if (u < 0)
                return (uint32_t)(s - down);
        }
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
    int64_t sum = 0;
    while (first < end) {
        size_t count = CT_MIN(end - first, CT_LOG_BATCH / 4);
        const double *logs = ct_take_logs(self->walk->logs, &self->context->random, count);
        for (size_t k = first; k < first + count; k++) {
            next[k] = draw_cell(cells[k], state[k], logs[k - first]);
            sum += state[k] - next[k];
        }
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

/* ---- Frequencies in double precision, from the cells' masses ---- */

/* Complex numbers, one for each of EXACT_WIDTH frequencies. */
typedef struct {
    double re[EXACT_WIDTH], im[EXACT_WIDTH];
} exact_chunk;

/* exp(i t d), from frequency number `first` on. */
static exact_chunk exact_turns(const ct_step *step, size_t first, uint64_t d)
{
    exact_chunk turns;
    for (size_t l = 0; l < EXACT_WIDTH; l++) {
        double angle = 2 * CT_PI * (double)((first + l) * d % (uint64_t)step->period) / (double)step->period;
        turns.re[l] = cos(angle);
        turns.im[l] = sin(angle);
    }
    return turns;
}

CT_INLINE void multiply_exactly(exact_chunk *product, exact_chunk by)
{
    CT_LANES(l, EXACT_WIDTH) {
        double re = product->re[l], im = product->im[l];
        product->re[l] = re * by.re[l] - im * by.im[l];
        product->im[l] = re * by.im[l] + im * by.re[l];
    }
}

/* The largest value of a cell that matters. */
static size_t reach_of(const ct_cell *cell, size_t s)
{
    return cell->level ? s - search_levels(cell, 0, s, cell->level[s] - LEFT_OUT) : CT_MIN(s, cell->last);
}

/* By Horner's rule. `unit` is exp(i t). */
CT_INLINE exact_chunk exact_phi(ctables_context *context, const ct_cell *cell, size_t s,
                                const exact_chunk *unit)
{
    size_t most = reach_of(cell, s);
    double ratio = cell->weight ? 1 : exp(cell->tilt);
    exact_chunk phi = {{0}, {0}}, by;
    CT_LANES(l, EXACT_WIDTH) {
        by.re[l] = ratio * unit->re[l];
        by.im[l] = ratio * unit->im[l];
    }
    for (size_t x = most + 1; x-- > 0;) {
        double mass = cell->later[s - x] * cell->norm[s] * (cell->weight ? cell->weight[x] : 1);
        CT_LANES(l, EXACT_WIDTH) {
            double re = phi.re[l], im = phi.im[l];
            phi.re[l] = re * by.re[l] - im * by.im[l] + mass;
            phi.im[l] = re * by.im[l] + im * by.re[l];
        }
    }
    ct_spend(context, REFINED_CELL_COST + REFINED_VALUE_COST * (double)most);
    return phi;
}

/* ---- States outside their windows ---- */

/* 1 / u. */
static double inverse_factor(const ct_cell *cell, size_t s)
{
    return cell->now[s] > 0 && cell->norm[s] > 0 ? cell->scale / cell->now[s] / cell->norm[s] : 0;
}

CT_DISPATCH static void compute_chunk(const column *self, size_t k, size_t chunk, ct_chunk *out)
{
    const ct_cell *cell = self->step->cell[k];
    exact_chunk unit = exact_turns(self->step, chunk * CT_CHUNK, 1);
    exact_chunk phi = exact_phi(self->context, cell, self->state[k], &unit);
    for (int l = 0; l < CT_CHUNK; l++) {
        out->re[l] = (float)phi.re[l];
        out->im[l] = (float)phi.im[l];
    }
    if (chunk == 0)
        out->re[0] = (float)inverse_factor(cell, self->state[k]);
}

/* |phi| is at most V / (2 sin(t / 2)), where V is the total variation of q. */
static void compute_bands(const column *self, size_t k, ct_bands *out)
{
    const ct_cell *cell = self->step->cell[k];
    size_t s = self->state[k], most = reach_of(cell, s);
    double ratio = cell->weight ? 1 : exp(cell->tilt), power = cell->norm[s], variation = 0, before = 0;
    for (size_t x = 0; x <= most; x++, power *= ratio) {
        double mass = cell->later[s - x] * power * (cell->weight ? cell->weight[x] : 1);
        variation += fabs(mass - before);
        before = mass;
    }
    variation += before;
    for (int b = 0; b < CT_BANDS; b++) {
        double bound =
            variation / (2 * sin(CT_PI * (double)self->step->edge[b] / (double)self->step->period));
        out->bound[b] = (float)(CT_FLOAT_UP * CT_MIN(bound, 1) + CT_ROUNDING);
    }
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

CT_INLINE void multiply_bands(ct_bands *restrict product, const ct_bands *restrict by)
{
    CT_LANES(l, CT_BANDS)
        product->bound[l] = product->bound[l] * by->bound[l] + LEAST_BAND;
}

static const ct_chunk no_chunk = {{1, 1, 1, 1, 1, 1, 1, 1}, {0}};
static const ct_bands no_bands = {{1, 1, 1, 1, 1, 1, 1, 1}};

/* Multiplies in the pool's chunk, and its bands unless `bands` is NULL. Each state is raised to its count: it
 * goes into one product for each bit of that, and those are then combined by squaring. */
CT_INLINE void multiply_pool(const column *self, size_t chunk, ct_chunk *product, ct_bands *bands)
{
    const ct_pool *pool = self->walk->pool;
    ct_chunk by_bit[COUNT_BITS];
    ct_bands bands_by_bit[COUNT_BITS];
    size_t bits = 0;
    for (; pool->rows >> bits; bits++) {
        by_bit[bits] = no_chunk;
        bands_by_bit[bits] = no_bands;
    }
    for (size_t k = 0; k < pool->states; k++) {
        const ct_cell *cell = self->step->pool_cell[k];
        size_t s = pool->state[k].s;
        for (uint32_t count = self->walk->counts[k]; count; count &= count - 1) {
            int bit = ct_trailing_zeros(count);
            multiply(by_bit + bit, cell->spectrum + chunk * cell->width + s);
            if (bands)
                multiply_bands(bands_by_bit + bit, cell->bands + s);
        }
    }
    for (size_t bit = bits - 1; bit > 0; bit--)
        for (int twice = 0; twice < 2; twice++) {
            multiply(by_bit + bit - 1, by_bit + bit);
            if (bands)
                multiply_bands(bands_by_bit + bit - 1, bands_by_bit + bit);
        }
    multiply(product, by_bit);
    if (bands)
        multiply_bands(bands, bands_by_bit);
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
    const ct_chunk *phi = sum->phi + sum->chunks;
    float size[CT_CHUNK];
    sum->chunks++;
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
    ct_chunk product = no_chunk, computed;
    for (size_t k = 0; k < step->block[b].rows; k++) {
        const ct_cell *cell = step->cell[k];
        size_t at = self->state[k] - cell->low;
        if (CT_UNLIKELY(at >= cell->width))
            compute_chunk(self, k, chunk, &computed);
        multiply(&product, at >= cell->width ? &computed : cell->spectrum + chunk * cell->width + at);
    }
    sum->phi[chunk] = product;
    if (pooled_in(self, b))
        multiply_pool(self, chunk, sum->phi + chunk, NULL);
    use_chunk(step, step->block[b].rows + pooled_in(self, b), sum);
}

/* Asks for what the rows will need, so that their cache misses overlap. */
CT_INLINE void fetch_states(const column *self)
{
    const ct_step *step = self->step;
    for (size_t k = 0; k < step->rows; k++) {
        const ct_cell *cell = step->cell[k];
        size_t s = self->walk->left[step->order[k]], at = s - cell->low;
        CT_PREFETCH(step->cell[CT_MIN(k + CT_LOOK_AHEAD, step->rows - 1)]);
        CT_PREFETCH(cell->guide);
        if (at >= cell->width)
            continue;
        CT_PREFETCH(cell->spectrum + at);
        CT_PREFETCH(cell->bands + at);
        CT_PREFETCH(cell->level ? cell->level + s : cell->norm + s);
    }
}

/* Reads the rows' states, and multiplies the first chunk and the bands for every block in one pass. */
CT_INLINE void start_blocks(column *self)
{
    const ct_step *step = self->step;
    const ct_cell *const *cells = step->cell;
    const uint32_t *left = self->walk->left, *order = step->order;
    uint32_t *state = self->state;
    ct_chunk product = no_chunk, computed;
    ct_bands bands = no_bands, computed_bands;
    for (size_t b = 0, k = 0; b < step->blocks; b++) {
        block_sum *sum = self->sums + b;
        for (size_t end = step->block[b].rows; k < end; k++) {
            const ct_cell *cell = cells[k];
            size_t s = left[order[k]], at = s - cell->low;
            const ct_chunk *phi = &computed;
            const ct_bands *bounds = &computed_bands;
            state[k] = (uint32_t)s;
            if (CT_UNLIKELY(at >= cell->width)) {
                compute_chunk(self, k, 0, &computed);
                compute_bands(self, k, &computed_bands);
            } else {
                phi = cell->spectrum + at;
                bounds = cell->bands + at;
            }
            multiply(&product, phi);
            multiply_bands(&bands, bounds);
        }
        sum->phi[0] = product;
        sum->bands = bands;
        if (pooled_in(self, b))
            multiply_pool(self, 0, sum->phi, &sum->bands);
        self->inverse_bound = sum->phi[0].re[0];
        sum->phi[0].re[0] = 0.5f; /* frequency 0 has no partner */
        sum->chunks = 0;
        sum->size = 0;
        use_chunk(step, k + pooled_in(self, b), sum);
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

/* What the frequencies first .. first + EXACT_WIDTH - 1 add to L P(block b sums to d modulo L). */
CT_DISPATCH static double exact_terms(const column *self, size_t b, size_t d, size_t first)
{
    const ct_step *step = self->step;
    const ct_pool *pool = self->walk->pool;
    exact_chunk unit = exact_turns(step, first, 1),
                product = exact_turns(step, first, (uint64_t)step->period - d);
    double sum = 0;
    for (size_t k = 0; k < step->block[b].rows; k++)
        multiply_exactly(&product, exact_phi(self->context, step->cell[k], self->state[k], &unit));
    for (size_t k = 0; pooled_in(self, b) && k < pool->states; k++) {
        if (self->walk->counts[k] == 0)
            continue;
        exact_chunk power = exact_phi(self->context, step->pool_cell[k], pool->state[k].s, &unit);
        for (uint32_t count = self->walk->counts[k]; count; count /= 2) {
            if (count % 2)
                multiply_exactly(&product, power);
            multiply_exactly(&power, power);
        }
    }
    for (size_t l = 0; l < EXACT_WIDTH && first + l < step->edge[CT_BANDS]; l++)
        sum += first + l ? 2 * product.re[l] : product.re[l];
    ct_spend(self->context, REFINEMENT_COST);
    return sum;
}

static int exceeds_exactly(const column *self, size_t b, size_t d, double threshold)
{
    const ct_step *step = self->step;
    size_t done = 0;
    double value = 0, slack = 1 + FLOAT_ERROR * (double)(step->block[b].rows + pooled_in(self, b));
    self->context->refinements++;
    do {
        value += exact_terms(self, b, d, done);
        done += EXACT_WIDTH;
    } while (done < step->edge[CT_BANDS] && self->context->status == CTABLES_OK &&
             fabs(value - threshold) <= slack * tail_from(step, self->sums + b, done));
    return value >
           threshold + EXACT_ERROR * self->sums[b].size; /* rounding must not pass an impossible sum */
}

/* 1 / prod u in double precision. */
static double exact_inverse_bound(const column *self)
{
    const ct_step *step = self->step;
    const ct_pool *pool = self->walk->pool;
    double product = 1;
    for (size_t k = 0; k < step->rows; k++)
        product *= inverse_factor(step->cell[k], self->state[k]);
    for (size_t k = 0; k < pool->states; k++)
        product *= pow(inverse_factor(step->pool_cell[k], pool->state[k].s), self->walk->counts[k]);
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
            if (pooled_in(self, b + 1))
                drawn += ct_draw_pool(step, self->walk);
            size_t d = reduce(step, rest - drawn);
            double threshold = ct_uniform(&context->random) * (sum->size + sum->error);
            verdict = exceeds(self, b, d, threshold);
            if (verdict < 0)
                verdict = exceeds_exactly(self, b, d, threshold);
        }
    }
    const ct_cell *pivot = step->cell[0];
    size_t s = self->state[0], most = CT_MIN(s, pivot->last), rows = step->block[0].rows,
           period = (size_t)step->period;
    while (ct_spend(context, PIVOT_COST + CT_CELL_COST * (double)rows)) {
        drawn = draw_cells(self, 1, rows);
        double u = ct_uniform(&context->random) * pivot->peak[s];
        size_t x = reduce(step, rest - drawn);
        u -= (double)(x <= most) * cell_mass(pivot, s, CT_MIN(x, most));
        while (x + period <= most && u >= 0) {
            x += period;
            u -= cell_mass(pivot, s, x);
        }
        if (u < 0) {
            self->next[0] = (uint32_t)(s - x);
            context->aliases += (int64_t)x != rest - drawn;
            return (int64_t)x == rest - drawn;
        }
    }
    return 0;
}

CT_INLINE column start_column(const ct_step *step, ct_walk *walk, int64_t sum)
{
    column self = {.step = step, .walk = walk, .context = walk->context, .sum = sum};
    lay_out(step, walk->scratch, &self);
    if (step->cold)
        fetch_states(&self);
    start_blocks(&self);
    return self;
}

/* Bounds on P / prod u from the stored frequencies, and the weight of a weighted attempt. */
typedef struct {
    double least, weight;
} outlook;

CT_INLINE outlook look(const column *self)
{
    const ct_step *step = self->step;
    const block_sum *sum = self->sums + step->blocks - 1;
    double scale = self->inverse_bound / (double)step->period;
    double value = estimate(step, sum, reduce(step, self->sum));
    double weight = CT_MAX(value + sum->error, LEAST_WEIGHT * sum->size) * scale;
    return (outlook){(value - sum->error) * scale, CT_MIN(1, CT_MAX(weight, LEAST_STEP_WEIGHT))};
}

CT_DISPATCH static int take_step(const ct_step *step, ct_walk *walk, int64_t sum)
{
    ctables_context *context = walk->context;
    column self = start_column(step, walk, sum);
    outlook chance = look(&self);
    if (!(chance.least <= CT_MOST_CHANCE))
        return ct_envelope_broken(context, chance.least);
    double u = ct_uniform(&context->random);
    if (context->weighted) {
        u *= chance.weight;
        context->log_weight += log(chance.weight);
    }
    if (!(u < chance.least || (self.inverse_bound > 0 && goes_on(&self, u))) || !draw_column(&self))
        return 0;
    for (size_t k = 0; k < step->rows; k++)
        walk->left[step->order[k]] = self.next[k];
    return 1;
}

int ct_spectral_step(const ct_step *step, ct_walk *walk, int64_t sum) { return take_step(step, walk, sum); }

double ct_spectral_weight(const ct_step *step, ct_walk *walk, int64_t sum)
{
    column self = start_column(step, walk, sum);
    return self.inverse_bound > 0 ? look(&self).weight : 0;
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

double ct_spectral_probe(const ct_step *step, ct_walk *walk, size_t width, double *laws)
{
    double low = 0, high = 2;
    for (int round = 0; round < CT_PROBE_BISECTIONS; round++) {
        column self = start_column(step, walk, step->sum);
        double middle = (low + high) / 2;
        if (goes_on(&self, middle))
            low = middle;
        else
            high = middle;
    }
    for (size_t k = 0; k < step->rows; k++)
        measure_cell(step->cell[k], walk->left[step->order[k]], 0, 1, width, laws + step->order[k] * width);
    return low;
}
