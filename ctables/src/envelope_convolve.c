/* A step for columns with a small sum or binary cells. Multiplying out the rows' polynomials q(x) y^x / u gives
 * the chance of going on, and the partial products then give the column with no retries. */
#include <math.h>

#include "envelope_tables.h"

#define WIDTH 4 /* coefficients in one vector */

/* Scratch holds one of these for each row with something left, and the products after them. */
typedef struct {
    uint32_t row, most;
    const double *terms; /* q(x) / u, for x <= most */
} factor;

/* A product has CT_POLY_PAD zeros before its coefficient 0, and whole vectors up to its degree. */
static size_t stride_of(const ct_step *step) { return CT_POLY_PAD + ((size_t)step->sum / WIDTH + 1) * WIDTH; }

size_t ct_convolved_scratch(const ct_step *step, size_t m)
{
    return CT_ALIGNED(m * sizeof(factor)) + (2 * m + 1) * stride_of(step) * sizeof(double);
}

static double *products_in(void *scratch, size_t m)
{
    return (double *)((char *)scratch + CT_ALIGNED(m * sizeof(factor))) + CT_POLY_PAD;
}

/* Returns P / prod u. Product k is that of the first k factors. */
CT_INLINE double multiply(const ct_step *step, size_t m, const uint32_t *left, factor *factors, size_t *count,
                          double *product, double *constant)
{
    size_t sum = (size_t)step->sum, stride = stride_of(step), used = 0;
    double *terms = product + (m + 1) * stride - CT_POLY_PAD;
    *constant = 1;
    for (size_t k = 0; k < m; k++) {
        const ct_cell *cell = step->cell[k];
        size_t s = left[step->order[k]], most = CT_MIN(s, CT_MIN(sum, cell->last));
        const double *later = cell->later + s;
        double norm = cell->norm[s];
        for (size_t x = 0; x <= most; x++)
            terms[x] = cell->weight[x] * *(later - x) * norm;
        factors[used] = (factor){step->order[k], (uint32_t)most, terms};
        *constant *= most ? 1 : terms[0];
        terms += most + 1;
        used += most > 0;
    }
    memset(product - CT_POLY_PAD, 0, stride * sizeof *product);
    product[0] = 1;
    for (size_t k = 0; k < used; k++, product += stride) {
        const double *restrict from = product, *restrict by = factors[k].terms;
        double *restrict to = product + stride;
        memset(to - CT_POLY_PAD, 0, CT_POLY_PAD * sizeof *to);
        for (size_t d = 0; d <= sum; d += WIDTH) {
            size_t most = CT_MIN(factors[k].most, d + WIDTH - 1);
            double total[WIDTH] = {0};
            for (size_t x = 0; x <= most; x++)
                CT_LANES(l, WIDTH)
                    total[l] += by[x] * (from + d - x)[l];
            memcpy(to + d, total, sizeof total);
        }
    }
    *count = used;
    return product[sum] * *constant;
}

CT_DISPATCH static int convolve(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                                uint32_t *left)
{
    factor *factors = scratch;
    double *products = products_in(scratch, m), constant;
    size_t count, stride = stride_of(step), rest = (size_t)step->sum;
    double chance = multiply(step, m, left, factors, &count, products, &constant);
    if (!(chance <= CT_MOST_CHANCE))
        return ct_envelope_broken(context, chance);
    if (context->weighted ? chance == 0 : ct_uniform(&context->random) >= chance)
        return 0;
    if (context->weighted)
        context->log_weight += log(CT_MIN(chance, 1));

    ct_random random = context->random;
    while (rest > 0) {
        const factor *row = factors + --count;
        const double *before = products + count * stride + rest;
        double u = ct_uniform(&random) * before[stride];
        size_t value = 0, most = CT_MIN(row->most, rest);
        for (size_t x = 0; u >= 0 && x <= most; x++) {
            double mass = row->terms[x] * *(before - x);
            value = mass > 0 ? x : value;
            u -= mass;
        }
        left[row->row] -= (uint32_t)value;
        rest -= value;
    }
    context->random = random;
    return 1;
}

int ct_convolved_step(const ct_step *step, size_t m, ctables_context *context, void *scratch, uint32_t *left)
{
    return convolve(step, m, context, scratch, left);
}

double ct_convolved_probe(const ct_step *step, size_t m, void *scratch, const uint32_t *left, size_t width,
                          double *laws)
{
    factor *factors = scratch;
    size_t count;
    double constant, chance = multiply(step, m, left, factors, &count, products_in(scratch, m), &constant);
    for (size_t i = 0; i < m; i++)
        laws[i * width] = 1;
    for (size_t k = 0; k < count; k++)
        for (size_t x = 0; x <= factors[k].most && x < width; x++)
            laws[factors[k].row * width + x] = factors[k].terms[x];
    return chance;
}
