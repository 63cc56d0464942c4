#include "wide.h"

#define RUN_COST 5.0   /* nominal nanoseconds to add a multiple of a run, */
#define TERM_COST 0.25 /* and for each of its terms */

/* Where the run of terms that starts at `from` and shares one level ends. */
static size_t run_end(ct_series series, size_t from)
{
    size_t end = from + 1;
    while (end < series.length && series.terms[end].level == series.terms[from].level)
        end++;
    return end;
}

CT_KERNEL(void, add_multiple, (double *sums, const double *values, size_t count, double factor),
          (sums, values, count, factor))
{
    for (size_t k = 0; k < count; k++)
        sums[k] += factor * values[k];
}

/* out[t] = sum over x of a[x] b[t - stride x], for t < size. Runs of one level multiply as plain doubles. */
static void convolve(ctables_context *context, ct_series *out, size_t size, ct_series a, size_t stride,
                     ct_series b, const ct_row_law *law)
{
    double *values = law->values, *sums = law->sums;
    size = CT_MIN(size, stride * (a.length - 1) + b.length);
    out->length = size;
    b.length = CT_MIN(b.length, size);
    for (size_t t = 0; t < size; t++)
        out->terms[t] = ct_wide_make(0, 0);
    for (size_t y = 0, y_end; y < b.length; y = y_end) {
        y_end = run_end(b, y);
        for (size_t k = y; k < y_end; k++)
            values[k - y] = b.terms[k].value;
        for (size_t x = 0, x_end; x < a.length && stride * x + y < size; x = x_end) {
            x_end = run_end(a, x);
            size_t first = stride * x + y, count = CT_MIN(size, stride * (x_end - 1) + y_end) - first;
            memset(sums, 0, count * sizeof *sums);
            for (size_t k = x, at = 0; k < x_end && at < count; k++, at += stride) {
                size_t length = CT_MIN(y_end - y, count - at);
                add_multiple(sums + at, values, length, a.terms[k].value);
                if (!ct_spend(context, RUN_COST + TERM_COST * (double)length))
                    return;
            }
            int level = a.terms[x].level + b.terms[y].level;
            for (size_t k = 0; k < count; k++)
                out->terms[first + k] = ct_wide_add(out->terms[first + k], ct_wide_make(sums[k], level));
        }
    }
}

int ct_row_law_init(ctables_context *context, ct_arena *arena, ct_row_law *law, size_t n, size_t size,
                    size_t stride)
{
    ct_wide *terms = CT_NEW(context, arena, ct_wide, (n + 4) * size);
    law->later = CT_NEW(context, arena, ct_series, n);
    law->values = CT_NEW(context, arena, double, size);
    law->sums = CT_NEW(context, arena, double, size);
    if (context->status)
        return 0;
    law->size = size;
    law->stride = stride;
    ct_series *rest[4] = {&law->finished, &law->cell, &law->spare, &law->others};
    for (size_t k = 0; k < n + 4; k++) {
        terms[k * size] = ct_wide_make(1, 0);
        *(k < n ? law->later + k : rest[k - n]) = (ct_series){terms + k * size, 1};
    }
    return 1;
}

void ct_row_law_composition(ct_row_law *law, size_t m, int64_t total, size_t size)
{
    ct_wide *mass = law->cell.terms;
    double others = (double)m - 1, left = (double)total;
    law->cell.length = (size_t)CT_MIN((uint64_t)total + 1, size);
    mass[0] = ct_wide_make(others / (left + others), 0);
    for (size_t x = 1; x < law->cell.length; x++, left--)
        mass[x] = ct_wide_scale(mass[x - 1], left / (left + others - 1));
}

void ct_row_law_prepend(ctables_context *context, ct_row_law *law, size_t j)
{
    convolve(context, law->later + j - 1, law->size, law->cell, 1, law->later[j], law);
}

void ct_row_law_enter(ctables_context *context, ct_row_law *law, size_t j)
{
    convolve(context, &law->others, law->size, law->finished, law->stride, law->later[j], law);
}

void ct_row_law_finish(ctables_context *context, ct_row_law *law, size_t m, int64_t total)
{
    size_t size = (law->size - 1) / law->stride + 1;
    ct_series before = law->finished;
    ct_row_law_composition(law, m, total, size);
    convolve(context, &law->spare, size, law->cell, 1, before, law);
    law->finished = law->spare;
    law->spare = before;
}
