/* Statistics that are sums over the cells. */
#include "../../base/special.h"
#include "statistics.h"

#define STIRLING_FROM 15

double ct_stirling_rest(double x)
{
    if (x >= STIRLING_FROM)
        return 0.5 * log(2 * CT_PI * x) + ct_stirling_error(x);
    return x > 0 ? ct_log_factorial(x) - x * log(x) + x : 0;
}

/* Every kind gives e for an empty cell. */
CT_INLINE double term(ct_divergence kind, double x, double e)
{
    if (kind == CT_PEARSON)
        return e > 0 ? (x - e) * ((x - e) / e) : 0;
    if (x == 0 || e == 0)
        return e;
    double deviance = x * (2 * x > e ? log1p((x - e) / e) : log(x / e)) - (x - e);
    return kind == CT_FACTORIAL ? deviance + ct_stirling_rest(x) : deviance;
}

CT_INLINE double divergence(const ct_stack *stack, size_t t, ct_divergence kind, const double *rows,
                            const double *cols, double total)
{
    /* Real margins may be too large or small to multiply. Whole ones are, so that a whole e is exact. */
    double divisor = stack->real ? 1 : total, sum = 0;
    for (size_t i = 0; i < stack->m; i++) {
        size_t start = ct_row_start(stack, t * stack->m + i), end = ct_row_start(stack, t * stack->m + i + 1);
        double row = stack->real ? rows[i] / total : rows[i];
        double listed = 0; /* the sums of the columns in which the row has an entry */
        for (size_t entry = start; entry < end; entry++) {
            double col = cols[ct_entry_column(stack, start, entry)];
            sum += term(kind, ct_entry_value(stack, entry), row * col / divisor);
            listed += col;
        }
        if (end - start < stack->n)
            sum += row * CT_MAX(total - listed, 0) / divisor;
    }
    return sum;
}

void ct_sum_divergence(const ct_stack *stack, ct_divergence kind, ct_line_numbers margins,
                       const double *totals, double *out)
{
    for (size_t t = 0; t < stack->count; t++) {
        size_t stratum = t % margins.strata;
        const double *rows = margins.rows + stratum * stack->m, *cols = margins.cols + stratum * stack->n;
        if (totals[stratum] == 0)
            out[t] = 0;
        else if (kind == CT_PEARSON) /* a loop of its own, with no calls in it */
            out[t] = divergence(stack, t, CT_PEARSON, rows, cols, totals[stratum]);
        else
            out[t] = divergence(stack, t, kind, rows, cols, totals[stratum]);
    }
}

void ct_sum_terms(const ct_stack *stack, const double *terms, double *out)
{
    for (size_t t = 0; t < stack->count; t++) {
        size_t end = ct_row_start(stack, (t + 1) * stack->m);
        double sum = 0;
        for (size_t entry = ct_row_start(stack, t * stack->m); entry < end; entry++)
            sum += terms[stack->whole[entry]];
        out[t] = sum;
    }
}

void ct_sum_bilinear(const ct_stack *stack, ct_line_numbers factors, double *out)
{
    size_t m = stack->m;
    for (size_t t = 0; t < stack->count; t++) {
        size_t stratum = t % factors.strata;
        const double *rows = factors.rows + stratum * m, *cols = factors.cols + stratum * stack->n;
        out[t] = 0;
        for (size_t i = 0; i < m; i++) {
            size_t start = ct_row_start(stack, t * m + i), end = ct_row_start(stack, t * m + i + 1);
            double sum = 0;
            for (size_t entry = start; entry < end; entry++)
                sum += ct_entry_value(stack, entry) * cols[ct_entry_column(stack, start, entry)];
            out[t] += rows[i] * sum;
        }
    }
}
