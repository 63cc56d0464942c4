/* A step for columns with a small sum or small cells. Multiplying out the rows' polynomials q(x) y^x / u
 * gives the chance of going on, and the partial products then give the column with no retries.
 *
 * The rows are dealt into CT_GROUPS groups, one to each lane of a vector. The groups' products are combined
 * last. */
#include <math.h>

#include "../base/quad.h"
#include "carve.h"
#include "envelope_tables.h"

#define BLOCK 4           /* coefficients that are computed together */
#define LEAST_TERM 1e-100 /* smaller ones count as 0, which keeps slow denormal products rare */
#define LEAST_POOL_WEIGHT                                                                                    \
    1e-3 /* a weighted attempt plays roulette below it, or the pool would be retried for long */

/* Every polynomial has room for BLOCK zeros before its coefficient 0. */
typedef struct {
    size_t sum, turns, stride;
    const double **terms;       /* for each row in the step's order */
    double *spare_terms;        /* likewise, for those that have none stored */
    ct_quad *factor, *products; /* product k is that of the first k rows of each group */
    double *groups;             /* the whole product of each group, and then of each half */
    size_t bytes;
} workspace;

CT_INLINE workspace lay_out(const ct_step *step, void *scratch)
{
    ct_carver carver = {scratch, 0};
    workspace work = {.sum = (size_t)step->sum, .turns = step->rows / CT_GROUPS};
    work.stride = (work.sum / BLOCK + 2) * BLOCK;
    work.terms = CT_CARVE(&carver, const double *, step->rows);
    work.factor = CT_CARVE(&carver, ct_quad, step->width);
    ct_quad *products = CT_CARVE(&carver, ct_quad, (work.turns + 1) * work.stride);
    double *groups = CT_CARVE(&carver, double, (CT_GROUPS + 2) * work.stride);
    work.spare_terms = CT_CARVE(&carver, double, step->rows * step->width);
    work.products = scratch ? products + BLOCK : NULL;
    work.groups = scratch ? groups + BLOCK : NULL;
    work.bytes = carver.used;
    return work;
}

size_t ct_convolved_scratch(const ct_step *step) { return lay_out(step, NULL).bytes; }

void ct_fill_terms(const ct_cell *cell, size_t s, size_t width, double *terms)
{
    double norm = cell->now[s] > 0 ? cell->scale / cell->now[s] : 0;
    double ratio = cell->weight ? 1 : exp(cell->tilt), power = 1;
    for (size_t x = 0; x < width; x++, power *= ratio) {
        double term = x > CT_MIN(s, cell->last)
                          ? 0
                          : (cell->weight ? cell->weight[x] : power) * cell->later[s - x] * norm;
        terms[x] = term < LEAST_TERM ? 0 : term;
    }
}

/* For the pool, the empty row, or a state outside its window. */
static const double *compute_terms(const ct_step *step, const ct_walk *walk, size_t k, double *terms)
{
    if (step->cell[k]) {
        ct_fill_terms(step->cell[k], walk->left[step->order[k]], step->width, terms);
    } else if (step->order[k] == walk->singles) {
        ct_pool_terms(step, walk, terms);
    } else {
        memset(terms, 0, step->width * sizeof *terms);
        terms[0] = 1;
    }
    return terms;
}

CT_INLINE void find_terms(const ct_step *step, const workspace *work, ct_walk *walk, size_t width)
{
    const uint32_t *left = walk->left;
    const size_t rows = step->rows;
    const int cold = step->cold;
    walk->left[walk->singles] = (uint32_t)work->sum; /* the pool may take it all */
    for (size_t k = 0; k < rows; k++) {
        const ct_cell *cell = step->cell[k];
        size_t at = cell ? left[step->order[k]] - cell->low : 0;
        if (CT_UNLIKELY(!cell || at >= cell->width))
            work->terms[k] = compute_terms(step, walk, k, work->spare_terms + k * width);
        else
            work->terms[k] = cell->terms + at * width;
        if (cold) {
            CT_PREFETCH(step->cell[CT_MIN(k + CT_LOOK_AHEAD, rows - 1)]);
            CT_PREFETCH(work->terms[k]);
            CT_PREFETCH(work->terms[k] + CT_MIN(left[step->order[k]], width - 1));
        }
    }
}

CT_INLINE double *group(const workspace *work, size_t k) { return work->groups + k * work->stride; }
CT_INLINE double *half(const workspace *work, size_t k) { return group(work, CT_GROUPS + k); }

CT_INLINE void clear_block(ct_quad *block) { block[0] = block[1] = block[2] = block[3] = CT_QUAD_OF(0); }

/* to = from * factor, up to coefficient `degree` at least. `from` is zero wherever this reads past its ends.
 */
CT_INLINE void multiply(ct_quad *restrict to, const ct_quad *restrict from, const ct_quad *restrict factor,
                        size_t most, size_t degree)
{
    for (size_t d = 0; d <= degree; d += BLOCK) {
        ct_quad a = CT_QUAD_OF(0), b = a, c = a, e = a;
        const ct_quad *at = from + d;
        for (size_t x = 0, end = most < BLOCK ? most : CT_MIN(most, d + BLOCK - 1); x <= end; x++, at--) {
            a = CT_QUAD_ADD_PRODUCT(a, factor[x], at[0]);
            b = CT_QUAD_ADD_PRODUCT(b, factor[x], at[1]);
            c = CT_QUAD_ADD_PRODUCT(c, factor[x], at[2]);
            e = CT_QUAD_ADD_PRODUCT(e, factor[x], at[3]);
        }
        to[d] = a;
        to[d + 1] = b;
        to[d + 2] = c;
        to[d + 3] = e;
    }
}

/* Returns the degree of the groups' products. `binary` is a constant, so each kind gets its own code. */
CT_INLINE size_t multiply_groups(const ct_step *step, const workspace *work, ct_walk *walk, int binary)
{
    find_terms(step, work, walk, binary ? 2 : step->width);
    const uint32_t *order = step->order, *left = walk->left;
    const double **terms = work->terms;
    ct_quad *product = work->products;
    size_t degree = 0;
    clear_block(product);
    product[0] = CT_QUAD_OF(1);
    for (size_t turn = 0; turn < work->turns; turn++, product += work->stride) {
        size_t s0 = left[order[0]], s1 = left[order[1]], s2 = left[order[2]], s3 = left[order[3]];
        const double *a = terms[0], *b = terms[1], *c = terms[2], *e = terms[3];
        size_t written = degree / BLOCK * BLOCK + BLOCK, most = step->most[turn];
        order += CT_GROUPS;
        terms += CT_GROUPS;
        if (binary || most <= 1) {
            work->factor[0] = CT_QUAD(a[0], b[0], c[0], e[0]);
            work->factor[1] = CT_QUAD(a[1], b[1], c[1], e[1]);
            degree += degree < work->sum;
            product[-1] = CT_QUAD_OF(0);
            if (written <= degree)
                clear_block(product + written);
            multiply(product + work->stride, product, work->factor, 1, degree);
            continue;
        }
        most = most < BLOCK ? most : CT_MIN(most, CT_MAX(CT_MAX(s0, s1), CT_MAX(s2, s3)));
        for (size_t x = 0; x <= most; x++)
            work->factor[x] = CT_QUAD(a[x], b[x], c[x], e[x]);
        degree = CT_MIN(degree + most, work->sum);
        clear_block(product - BLOCK);
        for (; written <= degree; written += BLOCK)
            clear_block(product + written);
        multiply(product + work->stride, product, work->factor, most, degree);
    }
    return degree;
}

/* Returns P / prod u, and leaves the products of the groups and of the two halves. */
CT_INLINE double combine(const workspace *work, size_t degree)
{
    const ct_quad *product = work->products + work->turns * work->stride;
    size_t sum = work->sum, both = CT_MIN(2 * degree, sum), d = 0;
    double chance = 0, *low = half(work, 0), *high = half(work, 1);
    for (; d <= degree; d += BLOCK) /* the product is zero past its degree, unless the sum cut it short */
        for (size_t l = 0; l < CT_GROUPS; l++)
            CT_QUAD_AT(group(work, l) + d) = CT_QUAD(CT_LANE(product[d], l), CT_LANE(product[d + 1], l),
                                                     CT_LANE(product[d + 2], l), CT_LANE(product[d + 3], l));
    for (size_t l = 1; l < CT_GROUPS; l += 2)
        CT_QUAD_AT(group(work, l) + d) = CT_QUAD_AT(group(work, l) - BLOCK) = CT_QUAD_OF(0);
    for (d = (sum - both) / BLOCK * BLOCK; d <= both; d += BLOCK) {
        ct_quad first = CT_QUAD_OF(0), second = first;
        for (size_t x = d > degree ? d - degree : 0, end = CT_MIN(degree, d + BLOCK - 1); x <= end; x++) {
            first =
                CT_QUAD_ADD_PRODUCT(first, CT_QUAD_OF(group(work, 0)[x]), CT_QUAD_AT(group(work, 1) + d - x));
            second = CT_QUAD_ADD_PRODUCT(second, CT_QUAD_OF(group(work, 2)[x]),
                                         CT_QUAD_AT(group(work, 3) + d - x));
        }
        CT_QUAD_AT(low + d) = first;
        CT_QUAD_AT(high + d) = second;
    }
    for (d = sum - both; d <= both; d++)
        chance += low[d] * high[sum - d];
    return chance;
}

/* How much of `sum` goes to the first of two polynomials of this degree, whose product has coefficient
 * `total` there. The masses are added in the order that gave `total`, so the draw always falls on a positive
 * one. */
CT_INLINE size_t split(ct_random *random, const double *first, const double *second, size_t degree,
                       size_t sum, double total)
{
    double u = ct_uniform(random) * total, running = 0;
    size_t value = sum > degree ? sum - degree : 0;
    for (size_t x = value, end = CT_MIN(degree, sum); x < end; x++) {
        running += first[x] * second[sum - x];
        value += running <= u;
    }
    return value;
}

/* Shares rest[l] among the rows of each group l, from the last row back; the first takes what is left. */
CT_INLINE void share_densely(const ct_step *step, const workspace *work, ct_random *random, size_t *rest,
                             uint32_t *left, int binary)
{
    for (size_t turn = work->turns - 1; turn > 0; turn--) {
        const ct_quad *before = work->products + turn * work->stride;
        const double *const *terms = work->terms + CT_GROUPS * turn;
        double u[CT_GROUPS], running[CT_GROUPS];
        size_t value[CT_GROUPS], open = 0;
        for (int l = 0; l < CT_GROUPS; l++) {
            u[l] = ct_uniform(random) * CT_LANE(before[work->stride + rest[l]], l);
            running[l] = terms[l][0] * CT_LANE(before[rest[l]], l);
            value[l] = (running[l] <= u[l]) & (rest[l] > 0);
            open |= value[l];
        }
        for (size_t x = 1; !binary && open && x < step->most[turn]; x++) {
            open = 0;
            for (int l = 0; l < CT_GROUPS; l++) {
                running[l] += terms[l][x] * CT_LANE(before[rest[l] - CT_MIN(x, rest[l])], l);
                size_t more = (running[l] <= u[l]) & (rest[l] > x);
                value[l] += more;
                open |= more;
            }
        }
        for (int l = 0; l < CT_GROUPS; l++) {
            left[step->order[CT_GROUPS * turn + l]] -= (uint32_t)value[l];
            rest[l] -= value[l];
        }
    }
}

/* The same for one group whose cells are mostly 0: one draw finds the next positive cell, and another its
 * value. */
CT_INLINE size_t share_sparsely(const ct_step *step, const workspace *work, ct_random *random, size_t l,
                                size_t rest, uint32_t *left)
{
    for (size_t turn = work->turns; rest > 0 && turn > 1;) {
        const ct_quad *before = work->products + turn * work->stride + rest;
        const double *terms;
        double u = ct_uniform(random) * CT_LANE(*before, l), zeros = 1, positive = 0, running = 0;
        do {
            before -= work->stride;
            turn--;
            terms = work->terms[CT_GROUPS * turn + l];
            zeros *= terms[0];
        } while (turn > 0 && zeros * CT_LANE(*before, l) > u);
        size_t most = turn ? CT_MIN(rest, step->most[turn]) : 0, value = 1;
        for (size_t x = 1; x <= most; x++)
            positive += terms[x] * CT_LANE(*(before - x), l);
        if (positive == 0) /* the first row, or else rounding */
            continue;
        u = most > 1 ? ct_uniform(random) * positive : 0;
        for (; value < most; value++) {
            running += terms[value] * CT_LANE(*(before - value), l);
            if (running > u)
                break;
        }
        left[step->order[CT_GROUPS * turn + l]] -= (uint32_t)value;
        rest -= value;
    }
    return rest;
}

CT_INLINE void draw_column(const ct_step *step, const workspace *work, ct_random *source, size_t degree,
                           double chance, uint32_t *left, int binary)
{
    ct_random random = *source;
    size_t sum = work->sum, rest[CT_GROUPS];
    size_t low = split(&random, half(work, 0), half(work, 1), CT_MIN(2 * degree, sum), sum, chance),
           high = sum - low;
    rest[0] = split(&random, group(work, 0), group(work, 1), degree, low, half(work, 0)[low]);
    rest[2] = split(&random, group(work, 2), group(work, 3), degree, high, half(work, 1)[high]);
    rest[1] = low - rest[0];
    rest[3] = high - rest[2];
    if (!step->sparse)
        share_densely(step, work, &random, rest, left, binary);
    for (size_t l = 0; l < CT_GROUPS; l++)
        left[step->order[l]] -=
            (uint32_t)(step->sparse ? share_sparsely(step, work, &random, l, rest[l], left) : rest[l]);
    *source = random;
}

/* P / prod u. */
CT_INLINE double chance_of(const workspace *work, size_t degree)
{
    return CT_GROUPS * degree < work->sum ? 0 : combine(work, degree);
}

CT_INLINE double weight_of(const ct_walk *walk, double chance)
{
    return CT_MIN(1, walk->pool->rows ? CT_MAX(chance, LEAST_POOL_WEIGHT) : chance);
}

/* The pooled cells given their sum, by retries. */
static int share_in_pool(const ct_step *step, ct_walk *walk)
{
    int64_t sum = step->sum - walk->left[walk->singles];
    while (sum > 0 && ct_draw_pool(step, walk) != sum)
        if (walk->context->status)
            return 0;
    return 1;
}

CT_INLINE int convolve(const ct_step *step, ct_walk *walk, int binary)
{
    ctables_context *context = walk->context;
    workspace work = lay_out(step, walk->scratch);
    size_t degree = multiply_groups(step, &work, walk, binary);
    double chance = chance_of(&work, degree), weight = context->weighted ? weight_of(walk, chance) : 1;
    if (!(chance <= CT_MOST_CHANCE))
        return ct_envelope_broken(context, chance);
    if (chance < CT_LEAST_CHANCE || (weight > chance && weight * ct_uniform(&context->random) >= chance))
        return 0;
    if (context->weighted)
        context->log_weight += log(weight);
    draw_column(step, &work, &context->random, degree, chance, walk->left, binary);
    return !walk->pool->rows || share_in_pool(step, walk);
}

CT_DISPATCH static int take_step(const ct_step *step, ct_walk *walk)
{
    return step->binary ? convolve(step, walk, 1) : convolve(step, walk, 0);
}

int ct_convolved_step(const ct_step *step, ct_walk *walk) { return take_step(step, walk); }

static double chance_alone(const ct_step *step, ct_walk *walk)
{
    workspace work = lay_out(step, walk->scratch);
    return chance_of(&work, multiply_groups(step, &work, walk, 0));
}

double ct_convolved_weight(const ct_step *step, ct_walk *walk)
{
    return weight_of(walk, chance_alone(step, walk));
}

double ct_convolved_probe(const ct_step *step, ct_walk *walk, size_t width, double *laws)
{
    double chance = chance_alone(step, walk);
    const double **terms = lay_out(step, walk->scratch).terms;
    for (size_t k = 0; k < step->rows; k++)
        if (step->cell[k])
            memcpy(laws + step->order[k] * width, terms[k], CT_MIN(width, step->width) * sizeof *laws);
    return chance;
}
