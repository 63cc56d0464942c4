/* The constant term in t of exp(t apex) / prod (1 - exp(t a)), over the costs a of a cone's rays.
 *
 * Since 1 / (1 - exp(x)) = -exp(-x / 2) / x * (x / 2) / sinh(x / 2), it is the coefficient of t^d in
 * exp(t (apex - sum a / 2)) times an even series, over prod (-a). The log of that series needs only the power
 * sums of a^2.
 *
 * An even cell of the tree is enforced by averaging over the signs (+1)^x and (-1)^x. A ray along which the
 * product of the signs alternates has 1 / (1 + exp(x)) = exp(-x / 2) / (2 cosh(x / 2)), and so no pole. */
#include "cone.h"

#include <stdlib.h>

static uint64_t *new_words(size_t count) { return calloc(count, sizeof(uint64_t)); }

int cone_start(cone *c, int dimension)
{
    size_t d = (size_t)dimension, orders = d / 2 + 2;
    c->dimension = dimension;
    c->rays = calloc(d + 1, sizeof *c->rays);
    c->halves = new_words(d + 1);
    c->shifts = new_words(d + 1);
    c->powers = new_words(orders * d + 1);
    c->plain_logs = new_words(orders);
    c->signed_logs = new_words(orders);
    c->series = new_words(orders);
    return c->rays && c->halves && c->shifts && c->powers && c->plain_logs && c->signed_logs && c->series;
}

void cone_free(cone *c)
{
    free(c->rays), free(c->halves), free(c->shifts), free(c->powers);
    free(c->plain_logs), free(c->signed_logs), free(c->series);
}

/* `series` is scratch, for that of sinh(x / 2) / (x / 2). */
static void fill_constants(cone_sum *sum, int dimension, uint64_t *series)
{
    modulus p = sum->p;
    mod_reciprocals(sum->reciprocal, 1, (size_t)dimension + 2, p);
    uint64_t quarter = mod_multiply(sum->reciprocal[2], sum->reciprocal[2], p), power = p.one;
    series[0] = p.one;
    for (int k = 1; 2 * k <= dimension; k++) {
        uint64_t ratio = mod_multiply(sum->reciprocal[2 * k], sum->reciprocal[2 * k + 1], p);
        series[k] = mod_multiply(mod_multiply(series[k - 1], quarter, p), ratio, p);
        uint64_t total = mod_multiply(mod_form((uint64_t)k, p), series[k], p);
        for (int j = 1; j < k; j++)
            total = mod_add(total, mod_multiply(sum->sinh_log[j], series[k - j], p), p);
        sum->sinh_log[k] = mod_subtract(0, total, p);
    }
    for (int k = 1; 2 * k <= dimension; k++) {
        power = mod_multiply(power, mod_form(4, p), p);
        sum->cosh_extra[k] = mod_multiply(sum->sinh_log[k], mod_subtract(power, mod_form(2, p), p), p);
    }
}

int cone_sum_start(cone_sum *sum, uint64_t prime, int dimension)
{
    size_t length = (size_t)dimension + 3;
    uint64_t *series = new_words(length);
    sum->p = mod_new(prime);
    sum->denominator = sum->p.one;
    sum->reciprocal = new_words(length);
    sum->sinh_log = new_words(length);
    sum->cosh_extra = new_words(length);
    int allocated = series && sum->reciprocal && sum->sinh_log && sum->cosh_extra;
    if (allocated)
        fill_constants(sum, dimension, series);
    free(series);
    return allocated;
}

void cone_sum_free(cone_sum *sum) { free(sum->reciprocal), free(sum->sinh_log), free(sum->cosh_extra); }

CT_INLINE int parity(uint32_t bits)
{
    bits ^= bits >> 16;
    bits ^= bits >> 8;
    return 0x6996 >> ((bits ^ bits >> 4) & 15) & 1;
}

/* The coefficient of t^degree in sum_k shifts[k] t^k * exp(sum_k logs[k] t^2k / k). */
CT_INLINE uint64_t coefficient(const cone_sum *sum, int degree, const uint64_t *shifts, const uint64_t *logs,
                               uint64_t *series)
{
    modulus p = sum->p;
    uint64_t result = shifts[degree];
    for (int k = 1; 2 * k <= degree; k++) {
        uint64_t total = logs[k];
        for (int j = 1; j < k; j++)
            total = mod_add(total, mod_multiply(logs[k - j], series[j], p), p);
        series[k] = mod_multiply(total, sum->reciprocal[k], p);
        result = mod_add(result, mod_multiply(series[k], shifts[degree - 2 * k], p), p);
    }
    return result;
}

/* The term for the count, times prod (-a). */
static uint64_t lattice_term(const cone_sum *sum, const cone *c, uint64_t apex)
{
    modulus p = sum->p;
    int d = c->dimension, half = d / 2;
    uint64_t *halves = c->halves, *shifts = c->shifts, *powers = c->powers, *series = c->series;
    uint64_t *base = c->plain_logs, *logs = c->signed_logs;

    for (int e = 0; e < d; e++) {
        uint64_t a = mod_lift((uint64_t)-c->rays[e].cost, p);
        halves[e] = (a + (p.prime & (0 - (a & 1)))) / 2;
        powers[d + e] = mod_multiply(a, a, p);
        apex = mod_add(apex, halves[e], p);
    }
    for (int k = 1; k <= half; k++) {
        uint64_t total = 0, *row = powers + k * d;
        for (int e = 0; e < d; e++) {
            if (k > 1)
                row[e] = mod_multiply(row[e - d], powers[d + e], p);
            total = mod_add(total, row[e], p);
        }
        base[k] = mod_multiply(total, sum->sinh_log[k], p);
    }
    shifts[0] = p.one;
    for (int k = 1; k <= d; k++)
        shifts[k] = mod_multiply(shifts[k - 1], mod_multiply(apex, sum->reciprocal[k], p), p);

    uint64_t term = coefficient(sum, d, shifts, base, series);
    for (uint32_t signs = 1; signs < (uint32_t)1 << c->evens; signs++) {
        uint64_t factor = p.one;
        int degree = d;
        memset(logs, 0, (size_t)(half + 1) * sizeof *logs);
        for (int e = 0; e < d; e++) {
            if (!parity(c->rays[e].flips & signs))
                continue;
            factor = mod_multiply(factor, halves[e], p);
            degree--;
            for (int k = 1; 2 * k <= degree; k++)
                logs[k] = mod_add(logs[k], powers[k * d + e], p);
        }
        for (int k = 1; 2 * k <= degree; k++)
            logs[k] = mod_add(base[k], mod_multiply(logs[k], sum->cosh_extra[k], p), p);
        factor = mod_multiply(factor, coefficient(sum, degree, shifts, logs, series), p);
        term = parity(c->odd & signs) ? mod_subtract(term, factor, p) : mod_add(term, factor, p);
    }
    for (int k = 0; k < c->evens; k++)
        term = mod_multiply(term, sum->reciprocal[2], p);
    return term;
}

void cone_sum_add(cone_sum *sum, const cone *c, uint64_t apex, int volume)
{
    modulus p = sum->p;
    uint64_t above = volume ? p.one : lattice_term(sum, c, apex), below = p.one;
    for (int e = 0; e < c->dimension; e++) {
        below = mod_multiply(below, mod_lift((uint64_t)-c->rays[e].cost, p), p);
        if (volume)
            above = mod_multiply(above, apex, p);
    }
    sum->numerator =
        mod_add(mod_multiply(sum->numerator, below, p), mod_multiply(above, sum->denominator, p), p);
    sum->denominator = mod_multiply(sum->denominator, below, p);
}

uint64_t cone_sum_result(const cone_sum *sum)
{
    return mod_multiply(mod_multiply(sum->numerator, mod_invert(sum->denominator, sum->p), sum->p), 1,
                        sum->p);
}
