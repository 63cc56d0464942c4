#include "two_row.h"

#include <math.h>

typedef struct {
    ct_method base;
    ct_two_row vector;
} two_row;

int ct_two_row_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, ct_two_row *vector)
{
    if (problem->m > 2 && problem->n > 2)
        return ct_fail(
            context, CTABLES_INVALID,
            "the two_row methods need two rows or two columns, but %zu rows and %zu columns are free",
            problem->m, problem->n);
    int transposed = vector->transposed = problem->m > 2;
    size_t n = vector->n = transposed ? problem->m : problem->n;
    int64_t widths = 0;
    vector->cols = transposed ? problem->rows : problem->cols;
    vector->target = transposed ? problem->cols[0] : problem->rows[0];
    vector->low = CT_NEW(context, arena, int64_t, n);
    vector->width = CT_NEW(context, arena, int64_t, n);
    if (context->status)
        return 0;
    for (size_t j = 0; j < n; j++) {
        int64_t sum = vector->cols[j];
        vector->low[j] = sum - CT_MIN(sum, ct_upper(problem, transposed, 1, j));
        vector->width[j] = CT_MIN(sum, ct_upper(problem, transposed, 0, j)) - vector->low[j];
        vector->target -= vector->low[j];
        vector->widest = vector->width[j] >= vector->width[vector->widest] ? j : vector->widest;
        widths += vector->width[j];
    }
    vector->top = vector->target > widths - vector->target;
    if (vector->top) {
        vector->target = widths - vector->target;
        for (size_t j = 0; j < n; j++)
            vector->low[j] = vector->cols[j] - vector->low[j] - vector->width[j];
    }
    return 1;
}

void ct_two_row_write(const ct_two_row *vector, const int64_t *x, ct_view view)
{
    view = ct_view_transposed(view, vector->transposed);
    int64_t *top = view.cells + view.row[vector->top], *bottom = view.cells + view.row[!vector->top];
    const int64_t *low = vector->low, *cols = vector->cols;
    for (size_t j = 0, n = vector->n; j < n; j++) {
        int64_t cell = low[j] + x[j];
        size_t at = view.col[j];
        top[at] = cell;
        bottom[at] = cols[j] - cell;
    }
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const ct_two_row *vector = &((const two_row *)method)->vector;
    size_t n = vector->n, last = vector->widest;
    const int64_t *width = vector->width;
    int64_t *x = scratch;
    for (uint64_t attempt = 0; attempt < limit && ct_spend(context, method->attempt_cost); attempt++) {
        ct_random random = context->random;
        int64_t left = vector->target;
        for (size_t j = 0; j < n; j++)
            if (j != last)
                left -= x[j] = (int64_t)ct_below(&random, (uint64_t)width[j] + 1);
        context->random = random;
        context->attempts++;
        if (left >= 0 && left <= width[last]) {
            x[last] = left;
            ct_two_row_write(vector, x, view);
            return 1;
        }
    }
    return 0;
}

ct_method *ct_two_row_new(ctables_context *context, const ct_problem *problem)
{
    two_row *self = ct_method_new(context, sizeof *self, "two_row", draw);
    if (!self)
        return NULL;
    if (ct_two_row_init(context, &self->base.arena, problem, &self->vector)) {
        for (size_t j = 0; j < self->vector.n; j++)
            self->base.log_bound += j == self->vector.widest ? 0 : log1p((double)self->vector.width[j]);
        self->base.scratch_size = self->vector.n * sizeof(int64_t);
        self->base.attempt_cost = 10 + 2 * (double)self->vector.n;
    }
    return ct_method_finish(context, &self->base);
}
