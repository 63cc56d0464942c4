/* A step for columns with a small sum or small cells. Multiplying out the rows' polynomials q(x) y^x / u
 * gives the chance of going on, and the partial products then give the column with no retries.
 *
 * The rows are dealt into CT_GROUPS groups, one to each lane of a vector. The groups' products are combined
 * last. */
#include <math.h>

#include "../base/quad.h"
#include "envelope_tables.h"

#define BLOCK 4 /* coefficients that are computed together */

/* Every polynomial has room for BLOCK zeros before its coefficient 0. */
typedef struct {
    size_t sum, turns, stride;
    const double **terms;       /* for each row in the step's order */
    ct_quad *factor, *products; /* product k is that of the first k rows of each group */
    double *groups;             /* the whole product of each group, and then of each half */
} workspace;

static size_t turns_of(size_t m) { return (m + CT_GROUPS - 1) / CT_GROUPS; }
static size_t stride_of(const ct_step *step) { return ((size_t)step->sum / BLOCK + 2) * BLOCK; }

size_t ct_convolved_scratch(const ct_step *step, size_t m)
{
    size_t quads = step->width + (turns_of(m) + 3) * stride_of(step);
    return CT_ALIGNED(CT_GROUPS * turns_of(m) * sizeof(double *)) + quads * sizeof(ct_quad);
}

CT_INLINE workspace lay_out(const ct_step *step, size_t m, void *scratch)
{
    size_t turns = turns_of(m), stride = stride_of(step);
    ct_quad *factor = (ct_quad *)((char *)scratch + CT_ALIGNED(CT_GROUPS * turns * sizeof(double *)));
    ct_quad *products = factor + step->width + BLOCK;
    double *groups = (double *)(products + (turns + 1) * stride - BLOCK) + BLOCK;
    return (workspace){(size_t)step->sum, turns, stride, scratch, factor, products, groups};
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
CT_INLINE size_t multiply_groups(const ct_step *step, const workspace *work, const uint32_t *left, int binary)
{
    const size_t width = binary ? 2 : step->width;
    const uint32_t *order = step->order;
    const double *const *tables = step->terms, **terms = work->terms;
    ct_quad *product = work->products;
    size_t degree = 0;
    clear_block(product);
    product[0] = CT_QUAD_OF(1);
    for (size_t turn = 0; turn < work->turns; turn++, product += work->stride) {
        size_t s0 = left[order[0]], s1 = left[order[1]], s2 = left[order[2]], s3 = left[order[3]];
        const double *a = terms[0] = tables[0] + s0 * width, *b = terms[1] = tables[1] + s1 * width;
        const double *c = terms[2] = tables[2] + s2 * width, *e = terms[3] = tables[3] + s3 * width;
        size_t written = degree / BLOCK * BLOCK + BLOCK, most = step->most[turn];
        order += CT_GROUPS;
        tables += CT_GROUPS;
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
    for (size_t x = value, end = CT_MIN(degree, sum); x < end; x++)
        value += (running += first[x] * second[sum - x]) <= u;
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
            open |= value[l] = (running[l] <= u[l]) & (rest[l] > 0);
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
            terms = work->terms[CT_GROUPS * --turn + l];
            zeros *= terms[0];
        } while (turn > 0 && zeros * CT_LANE(*before, l) > u);
        size_t most = turn ? CT_MIN(rest, step->most[turn]) : 0, value = 1;
        for (size_t x = 1; x <= most; x++)
            positive += terms[x] * CT_LANE(*(before - x), l);
        if (positive == 0) /* the first row, or else rounding */
            continue;
        u = most > 1 ? ct_uniform(random) * positive : 0;
        while (value < most && (running += terms[value] * CT_LANE(*(before - value), l)) <= u)
            value++;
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

CT_INLINE int convolve(const ct_step *step, size_t m, ctables_context *context, void *scratch, uint32_t *left,
                       int binary)
{
    workspace work = lay_out(step, m, scratch);
    size_t degree = multiply_groups(step, &work, left, binary);
    double chance = CT_GROUPS * degree < work.sum ? 0 : combine(&work, degree);
    if (!(chance <= CT_MOST_CHANCE))
        return ct_envelope_broken(context, chance);
    if (chance < CT_LEAST_CHANCE || (!context->weighted && ct_uniform(&context->random) >= chance))
        return 0;
    if (context->weighted)
        context->log_weight += log(CT_MIN(chance, 1));
    draw_column(step, &work, &context->random, degree, chance, left, binary);
    return 1;
}

CT_DISPATCH static int take_step(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                                 uint32_t *left)
{
    return step->binary ? convolve(step, m, context, scratch, left, 1)
                        : convolve(step, m, context, scratch, left, 0);
}

int ct_convolved_step(const ct_step *step, size_t m, ctables_context *context, void *scratch, uint32_t *left)
{
    return take_step(step, m, context, scratch, left);
}

double ct_convolved_probe(const ct_step *step, size_t m, void *scratch, const uint32_t *left, size_t width,
                          double *laws)
{
    workspace work = lay_out(step, m, scratch);
    size_t degree = multiply_groups(step, &work, left, step->binary);
    for (size_t k = 0; k < m; k++)
        memcpy(laws + step->order[k] * width, work.terms[k], CT_MIN(width, step->width) * sizeof *laws);
    return CT_GROUPS * degree < work.sum ? 0 : combine(&work, degree);
}
