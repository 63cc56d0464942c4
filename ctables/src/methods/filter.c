#include "filter.h"

#include <math.h>

#include "hypergeometric.h"

#define MOST_SURVEYED 1e6 /* cells; the caps of a larger table are left to a trial */

typedef struct {
    ct_method base;
    ct_problem problem;
    ct_method *inner;
    size_t listed, slots; /* the entries of a table that is checked as a list, and the size of its tally */
} filter;

/* Takes the shifts out of the cells. */
static int cells_fit(const filter *self, int64_t *cells)
{
    const ct_problem *problem = &self->problem;
    int64_t cap = problem->cap ? problem->cap : CTABLES_NO_BOUND, room = 0; /* negative once a cell is out */
    size_t count = problem->m * problem->n;
    for (size_t k = 0; problem->shift && k < count; k++)
        room |= cells[k] -= problem->shift[k];
    for (size_t k = 0; k < count; k++)
        room |= (problem->upper ? problem->upper[k] : cap) - CT_MAX(cells[k], 0);
    for (size_t i = 0; problem->hole && i < problem->m; i++)
        room |= problem->hole[i] == CT_NO_HOLE ? 0 : -cells[i * problem->n + problem->hole[i]];
    return room >= 0;
}

static int entries_fit(const filter *self, const ct_list *list, ct_tally tally)
{
    size_t n = self->problem.n;
    ct_tally_clear(tally);
    for (const ct_entry *entry = list->entries; entry < list->entries + list->count; entry++) {
        int64_t cell = tally.slots ? ct_tally_add(tally, entry->at, entry->value) : entry->value;
        if (cell > ct_upper(&self->problem, 0, entry->at / n, entry->at % n))
            return 0;
    }
    return 1;
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const filter *self = (const filter *)method;
    size_t m = self->problem.m, n = self->problem.n;
    char *own = (char *)scratch + CT_ALIGNED(self->inner->scratch_size);
    ct_view table = ct_spare_view(own, m, n, self->listed);
    ct_tally tally = {(ct_entry *)(own + ct_spare_size(m, n, self->listed)), self->slots};
    for (uint64_t made = 0; made < limit && ct_spend(context, method->attempt_cost / 4); made++) {
        if (!self->inner->draw(self->inner, context, scratch, table, 1))
            return 0;
        if (table.list ? entries_fit(self, table.list, tally) : cells_fit(self, table.cells)) {
            ct_spare_copy(table, m, n, view);
            return 1;
        }
        ct_spare_clear(table, m, n);
    }
    return 0;
}

static void release(ct_method *method) { ct_method_free(((filter *)method)->inner); }

/* Chernoff's exponent where the bound is below the mean, and else the chance of passing it, roughly. */
static double cell_loss(double mean, double most)
{
    double edge = most < mean ? most : most + 1,
           exponent = mean - edge + (edge > 0 ? edge * log(edge / mean) : 0);
    return most < mean ? exponent : CT_MIN(mean, exp(-exponent) / 4);
}

double ct_filter_loss(const ct_problem *problem)
{
    size_t m = problem->m, n = problem->n;
    int is_surveyed =
        !problem->shift && (problem->upper || (problem->cap && (double)m * (double)n < MOST_SURVEYED));
    double loss = 0;
    for (size_t i = 0; i < m; i++) {
        double share = (double)problem->rows[i] / (double)problem->total;
        for (size_t j = 0; is_surveyed && j < n; j++)
            if (ct_upper(problem, 0, i, j) < CT_MIN(problem->rows[i], problem->cols[j]))
                loss += cell_loss(share * (double)problem->cols[j], (double)ct_upper(problem, 0, i, j));
        if (!is_surveyed && problem->hole && problem->hole[i] != CT_NO_HOLE)
            loss += share * (double)problem->cols[problem->hole[i]];
    }
    return loss;
}

/* The sampler for the margins with the shifts, and no bounds. */
static ct_method *unbounded(ctables_context *context, ct_arena *arena, const ct_problem *problem)
{
    size_t m = problem->m, n = problem->n;
    int64_t *sums = CT_NEW(context, arena, int64_t, m + n), total = problem->total;
    if (!sums)
        return NULL;
    memcpy(sums, problem->rows, m * sizeof *sums);
    memcpy(sums + m, problem->cols, n * sizeof *sums);
    for (size_t k = 0; problem->shift && k < m * n; k++) {
        sums[k / n] += problem->shift[k];
        sums[m + k % n] += problem->shift[k];
        total += problem->shift[k];
    }
    return ct_hypergeometric_new(
        context, &(ct_problem){.m = m, .n = n, .rows = sums, .cols = sums + m, .total = total});
}

ct_method *ct_filter_new(ctables_context *context, const ct_problem *problem)
{
    size_t m = problem->m, n = problem->n;
    filter *self = ct_method_new(context, sizeof *self, "hypergeometric", draw);
    ct_method *inner = self ? unbounded(context, &self->base.arena, problem) : NULL;
    if (!inner)
        return ct_method_finish(context, (ct_method *)self);
    self->base.release = release;
    self->problem = *problem;
    self->inner = inner;
    self->listed = problem->shift ? 0 : ct_entries_if_sparse(problem, inner);
    self->slots = self->listed && (problem->cap || problem->upper) ? ct_tally_slots(self->listed) : 0;
    self->base.max_entries = self->listed;
    self->base.log_bound = inner->log_bound;
    self->base.attempt_cost =
        inner->attempt_cost + 5 + (double)(self->listed ? CT_SPARSE * self->listed : m * n);
    self->base.scratch_size =
        CT_ALIGNED(inner->scratch_size) + ct_spare_size(m, n, self->listed) + self->slots * sizeof(ct_entry);
    return &self->base;
}
