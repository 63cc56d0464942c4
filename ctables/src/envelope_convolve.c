/* A step for columns with a small sum or small cells. Multiplying out the rows' polynomials q(x) y^x / u gives the
 * chance of going on, and the partial products then give the column with no retries.
 *
 * The rows are dealt into CT_GROUPS groups, one to each lane of a vector. The groups' products are combined last. */
#include <math.h>

#include "envelope_tables.h"

#define BLOCK 4 /* coefficients that are computed together */

typedef double lanes[CT_GROUPS];

typedef struct {
    size_t sum, turns, stride;      /* every polynomial has room for BLOCK zeros before its coefficient 0 */
    const double **terms;           /* for each row in the step's order */
    lanes *factor, *products;       /* product k is that of the first k rows of each group */
    double *group[CT_GROUPS], *half[2];
} workspace;

static size_t turns_of(size_t m) { return (m + CT_GROUPS - 1) / CT_GROUPS; }
static size_t length_of(const ct_step *step) { return ((size_t)step->sum / BLOCK + 1) * BLOCK; }

size_t ct_convolved_scratch(const ct_step *step, size_t m)
{
    size_t vectors = step->width + (turns_of(m) + 3) * (BLOCK + length_of(step));
    return CT_ALIGNED(CT_GROUPS * turns_of(m) * sizeof(double *)) + vectors * sizeof(lanes);
}

CT_INLINE workspace lay_out(const ct_step *step, size_t m, void *scratch)
{
    size_t turns = turns_of(m), length = length_of(step), stride = BLOCK + length;
    lanes *factor = (lanes *)((char *)scratch + CT_ALIGNED(CT_GROUPS * turns * sizeof(double *)));
    lanes *products = factor + step->width + BLOCK;
    double *rest = products[turns * stride + length];
    workspace work = {(size_t)step->sum, turns, stride, scratch, factor, products, {0}, {0}};
    for (int k = 0; k < CT_GROUPS + 2; k++)
        *(k < CT_GROUPS ? work.group + k : work.half + (k - CT_GROUPS)) = rest + BLOCK + (size_t)k * (length + BLOCK);
    return work;
}

CT_INLINE void clear(lanes *from, size_t count)
{
    for (size_t d = 0; d < count; d++)
        CT_LANES(l, CT_GROUPS)
            from[d][l] = 0;
}

/* to = from * factor, up to coefficient `degree` at least. `from` is zero wherever this reads past its ends. */
CT_INLINE void multiply(lanes *restrict to, const lanes *restrict from, const lanes *restrict factor, size_t most,
                        size_t degree)
{
    for (size_t d = 0; d <= degree; d += BLOCK) {
        lanes a = {0}, b = {0}, c = {0}, e = {0};
        const lanes *at = from + d;
        for (size_t x = 0, end = CT_MIN(most, d + BLOCK - 1); x <= end; x++, at--)
            CT_LANES(l, CT_GROUPS) {
                a[l] += factor[x][l] * at[0][l];
                b[l] += factor[x][l] * at[1][l];
                c[l] += factor[x][l] * at[2][l];
                e[l] += factor[x][l] * at[3][l];
            }
        CT_LANES(l, CT_GROUPS) {
            to[d][l] = a[l];
            to[d + 1][l] = b[l];
            to[d + 2][l] = c[l];
            to[d + 3][l] = e[l];
        }
    }
}

/* Returns the degree of the groups' products. `binary` is a constant, so each kind gets its own code. */
CT_INLINE size_t multiply_groups(const ct_step *step, const workspace *work, const uint32_t *left, int binary)
{
    lanes *product = work->products;
    size_t degree = 0, pad = binary ? 1 : BLOCK - 1;
    clear(product, BLOCK);
    CT_LANES(l, CT_GROUPS)
        product[0][l] = 1;
    for (size_t k = 0; k < CT_GROUPS * work->turns; k += CT_GROUPS, product += work->stride) {
        const double **terms = work->terms + k;
        size_t most = binary, written = degree / BLOCK * BLOCK + BLOCK;
        for (int l = 0; l < CT_GROUPS; l++) {
            size_t s = left[step->order[k + l]];
            terms[l] = step->terms[k + l] + s * step->width;
            most = binary ? 1 : CT_MAX(most, s);
        }
        most = binary ? 1 : CT_MIN(most, step->most[k / CT_GROUPS]);
        for (size_t x = 0; x <= most; x++) {
            const lanes factor = {terms[0][x], terms[1][x], terms[2][x], terms[3][x]};
            memcpy(work->factor[x], factor, sizeof factor);
        }
        degree = CT_MIN(degree + most, work->sum);
        clear(product - pad, pad);
        for (; written <= degree; written += BLOCK)
            clear(product + written, BLOCK);
        multiply(product + work->stride, (const lanes *)product, (const lanes *)work->factor, most, degree);
    }
    return degree;
}

/* Returns P / prod u, and leaves the products of the groups and of the two halves, zero up to the sum. */
CT_INLINE double combine(const workspace *work, size_t degree)
{
    const lanes *product = (const lanes *)work->products + work->turns * work->stride;
    size_t sum = work->sum, both = CT_MIN(2 * degree, sum);
    double chance = 0;
    for (int l = 0; l < CT_GROUPS; l++)
        CT_LANES(k, BLOCK)
            work->group[l][k - BLOCK] = 0;
    for (size_t d = 0; d <= degree; d++)
        for (int l = 0; l < CT_GROUPS; l++)
            work->group[l][d] = product[d][l];
    for (size_t d = degree + 1; d < both / BLOCK * BLOCK + BLOCK; d++)
        for (int l = 0; l < CT_GROUPS; l++)
            work->group[l][d] = 0;
    for (size_t d = (sum - both) / BLOCK * BLOCK; d <= both; d += BLOCK) {
        double low[BLOCK] = {0}, high[BLOCK] = {0};
        for (size_t x = d > degree ? d - degree : 0, end = CT_MIN(degree, d + BLOCK - 1); x <= end; x++)
            CT_LANES(k, BLOCK) {
                low[k] += work->group[0][x] * (work->group[1] + d - x)[k];
                high[k] += work->group[2][x] * (work->group[3] + d - x)[k];
            }
        memcpy(work->half[0] + d, low, sizeof low);
        memcpy(work->half[1] + d, high, sizeof high);
    }
    for (size_t d = sum - both; d <= both; d++)
        chance += work->half[0][d] * work->half[1][sum - d];
    return chance;
}

/* How much of `sum` goes to the first of two polynomials of this degree, whose product has coefficient `total` there.
 * The masses are added in the order that gave `total`, so the draw always falls on a positive one. */
CT_INLINE size_t split(ct_random *random, const double *first, const double *second, size_t degree, size_t sum,
                       double total)
{
    double u = ct_uniform(random) * total, running = 0;
    size_t value = sum > degree ? sum - degree : 0;
    for (size_t x = value, end = CT_MIN(degree, sum); x < end; x++)
        value += (running += first[x] * second[sum - x]) <= u;
    return value;
}

CT_INLINE void draw_column(const ct_step *step, const workspace *work, ct_random *source, size_t degree,
                           double chance, uint32_t *left, int binary)
{
    ct_random random = *source;
    size_t sum = work->sum, rest[CT_GROUPS];
    size_t low = split(&random, work->half[0], work->half[1], CT_MIN(2 * degree, sum), sum, chance), high = sum - low;
    rest[0] = split(&random, work->group[0], work->group[1], degree, low, work->half[0][low]);
    rest[2] = split(&random, work->group[2], work->group[3], degree, high, work->half[1][high]);
    rest[1] = low - rest[0];
    rest[3] = high - rest[2];
    for (size_t turn = work->turns; turn-- > 0 && (binary || (rest[0] | rest[1] | rest[2] | rest[3]));) {
        const lanes *before = (const lanes *)work->products + turn * work->stride;
        const double *const *terms = work->terms + CT_GROUPS * turn;
        double u[CT_GROUPS], running[CT_GROUPS];
        size_t value[CT_GROUPS], open = 0;
        for (int l = 0; l < CT_GROUPS; l++) {
            u[l] = ct_uniform(&random) * before[work->stride + rest[l]][l];
            running[l] = terms[l][0] * before[rest[l]][l];
            open |= value[l] = (running[l] <= u[l]) & (rest[l] > 0);
        }
        for (size_t x = 1; !binary && open && x < step->most[turn]; x++) {
            open = 0;
            for (int l = 0; l < CT_GROUPS; l++) {
                running[l] += terms[l][x] * (before + rest[l] - CT_MIN(x, rest[l]))[0][l];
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
    return step->binary ? convolve(step, m, context, scratch, left, 1) : convolve(step, m, context, scratch, left, 0);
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
