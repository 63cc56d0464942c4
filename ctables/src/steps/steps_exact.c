/* What a spectral step computes from the cells' masses, in double precision: for states outside their
 * windows, and for decisions that the stored frequencies leave in doubt. */
#include "steps.h"

/* Exactness needs this. */
#define LEFT_OUT 40 /* the masses of a cell with no weight are summed down to a tail of exp(-this) */

#define REFINED_CELL_COST 20.0 /* nominal nanoseconds */

/* Complex numbers, one for each of CT_EXACT_WIDTH frequencies. */
typedef struct {
    double re[CT_EXACT_WIDTH], im[CT_EXACT_WIDTH];
} exact_chunk;

/* exp(i t d), from frequency number `first` on. */
static exact_chunk exact_turns(const ct_step *step, size_t first, uint64_t d)
{
    exact_chunk turns;
    for (size_t l = 0; l < CT_EXACT_WIDTH; l++) {
        double angle = 2 * CT_PI * (double)((first + l) * d % (uint64_t)step->period) / (double)step->period;
        turns.re[l] = cos(angle);
        turns.im[l] = sin(angle);
    }
    return turns;
}

CT_INLINE void multiply_exactly(exact_chunk *product, exact_chunk by)
{
    CT_LANES(l, CT_EXACT_WIDTH) {
        double re = product->re[l], im = product->im[l];
        product->re[l] = re * by.re[l] - im * by.im[l];
        product->im[l] = re * by.im[l] + im * by.re[l];
    }
}

/* The largest value of a cell that matters. */
static size_t reach_of(const ct_cell *cell, size_t s)
{
    return cell->level ? s - ct_search_levels(cell, 0, s, cell->level[s] - LEFT_OUT) : CT_MIN(s, cell->last);
}

/* By Horner's rule. `unit` is exp(i t). */
CT_INLINE exact_chunk exact_phi(ctables_context *context, const ct_cell *cell, size_t s,
                                const exact_chunk *unit)
{
    size_t most = reach_of(cell, s);
    double ratio = ct_power_ratio(cell);
    exact_chunk phi = {{0}, {0}}, by;
    CT_LANES(l, CT_EXACT_WIDTH) {
        by.re[l] = ratio * unit->re[l];
        by.im[l] = ratio * unit->im[l];
    }
    for (size_t x = most + 1; x-- > 0;) {
        double mass = ct_mass_by_power(cell, s, x, cell->norm[s]);
        CT_LANES(l, CT_EXACT_WIDTH) {
            double re = phi.re[l], im = phi.im[l];
            phi.re[l] = re * by.re[l] - im * by.im[l] + mass;
            phi.im[l] = re * by.im[l] + im * by.re[l];
        }
    }
    ct_spend(context, REFINED_CELL_COST + CT_REFINED_VALUE_COST * (double)most);
    return phi;
}

CT_KERNEL(double, exact_terms,
          (const ct_step *step, const ct_walk *walk, const uint32_t *state, size_t b, size_t d, size_t first),
          (step, walk, state, b, d, first))
{
    const ct_pool *pool = walk->pool;
    exact_chunk unit = exact_turns(step, first, 1),
                product = exact_turns(step, first, (uint64_t)step->period - d);
    double sum = 0;
    for (size_t k = 0; k < step->block[b].rows; k++)
        multiply_exactly(&product, exact_phi(walk->context, step->cell[k], state[k], &unit));
    for (size_t k = 0; b + 1 == step->blocks && k < pool->states; k++) {
        if (walk->counts[k] == 0)
            continue;
        exact_chunk power = exact_phi(walk->context, step->pool_cell[k], pool->state[k].s, &unit);
        for (uint32_t count = walk->counts[k]; count; count /= 2) {
            if (count % 2)
                multiply_exactly(&product, power);
            multiply_exactly(&power, power);
        }
    }
    for (size_t l = 0; l < CT_EXACT_WIDTH && first + l < step->edge[CT_BANDS]; l++)
        sum += first + l ? 2 * product.re[l] : product.re[l];
    ct_spend(walk->context, CT_REFINEMENT_COST);
    return sum;
}

double ct_exact_terms(const ct_step *step, const ct_walk *walk, const uint32_t *state, size_t b, size_t d,
                      size_t first)
{
    return exact_terms(step, walk, state, b, d, first);
}

void ct_mark_tails(const ct_cell *cell, size_t s, uint32_t *marks)
{
    double tail = CT_TAIL_RANGE, power = CT_TAIL_RANGE * cell->norm[s], ratio = ct_power_ratio(cell);
    for (size_t x = 0, most = CT_MIN(s, cell->last); x < CT_TAILS; x++, power *= ratio) {
        tail = x < most ? tail - ct_mass_by_power(cell, s, x, power) : 0;
        marks[x] |= (uint32_t)(int32_t)CT_MAX(0, CT_MIN(tail, CT_TAIL_RANGE - 1)) ^ CT_TAIL_RANGE / 2;
    }
}

CT_KERNEL(void, compute_chunk,
          (ctables_context * context, const ct_step *step, const ct_cell *cell, size_t s, size_t number,
           ct_chunk *chunk),
          (context, step, cell, s, number, chunk))
{
    exact_chunk unit = exact_turns(step, number * CT_CHUNK, 1);
    exact_chunk phi = exact_phi(context, cell, s, &unit);
    ct_fill_chunk(phi.re, phi.im, chunk);
}

void ct_compute_chunk(ctables_context *context, const ct_step *step, const ct_cell *cell, size_t s,
                      size_t number, ct_chunk *chunk)
{
    compute_chunk(context, step, cell, s, number, chunk);
}

/* |phi| is at most V / (2 sin(t / 2)), where V is the total variation of q. */
double ct_compute_record(ctables_context *context, const ct_step *step, const ct_cell *cell, size_t s,
                         ct_record *record)
{
    double ratio = ct_power_ratio(cell), power = cell->norm[s], variation = 0, before = 0;
    double squares[CT_BANDS];
    for (size_t x = 0, most = reach_of(cell, s); x <= most; x++, power *= ratio) {
        double mass = ct_mass_by_power(cell, s, x, power);
        variation += fabs(mass - before);
        before = mass;
    }
    for (int b = 0; b < CT_BANDS; b++) {
        double bound = (variation + before) / (2 * sin(CT_PI * (double)step->edge[b] / (double)step->period));
        squares[b] = bound * bound;
    }
    compute_chunk(context, step, cell, s, 0, &record->chunk);
    record->chunk.size[0] = 0;
    record->chunk.phase[0] = 0;
    ct_mark_bands(squares, record->marks);
    ct_mark_tails(cell, s, record->marks);
    return cell->now[s] > 0 && cell->norm[s] > 0 ? log(cell->now[s] * cell->norm[s] / cell->scale) : INFINITY;
}
