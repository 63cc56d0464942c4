#include "filter.h"

#include "flow.h"
#include "pilot.h"
#include "sampler.h"

#define WANTED 3
#define MOST_WORK 1e9 /* of the pilot, in nominal nanoseconds */

typedef struct {
    ct_method base;
    ctables_sampler *inner;
    int64_t *lower, *upper;
} filter;

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const filter *self = (const filter *)method;
    size_t cells = self->inner->m * self->inner->n, met = 0;
    int64_t *table = (int64_t *)((char *)scratch + self->inner->scratch_size);
    for (uint64_t made = 0; met < cells && made < limit && ct_spend(context, (double)cells); made++) {
        if (!ct_sampler_attempt(self->inner, context, scratch, table))
            return 0;
        for (met = 0; met < cells && table[met] >= self->lower[met] && table[met] <= self->upper[met];)
            met++;
    }
    if (met == cells)
        memcpy(view.cells, table, cells * sizeof *table); /* the part is the whole table, in order */
    return met == cells;
}

static void release(ct_method *method) { ctables_sampler_free(((filter *)method)->inner); }

static ct_method *filter_new(ctables_context *context, const ct_request *request, const ct_budget *budget)
{
    size_t cells = request->m * request->n;
    filter *self = ct_method_new(context, sizeof *self, "hypergeometric", draw);
    if (!self)
        return NULL;
    ct_request unbounded = *request;
    unbounded.options.lower = unbounded.options.upper = NULL;
    self->base.release = release;
    self->lower = CT_NEW(context, &self->base.arena, int64_t, cells);
    self->upper = CT_NEW(context, &self->base.arena, int64_t, cells);
    self->inner = ct_sampler_build(context, &unbounded, budget);
    for (size_t k = 0; self->inner && k < cells; k++) {
        self->lower[k] = request->options.lower ? request->options.lower[k] : 0;
        self->upper[k] = request->options.upper ? request->options.upper[k] : CTABLES_NO_BOUND;
    }
    if (self->inner) {
        self->base.log_bound = self->inner->log_bound;
        self->base.attempt_cost = self->inner->table_cost;
        self->base.scratch_size = self->inner->scratch_size + cells * sizeof(int64_t);
    }
    return ct_method_finish(context, &self->base);
}

int ct_try_filter(ctables_context *context, ct_arena *arena, const ct_request *request,
                  const ct_budget *budget, double attempts, ct_reduction *reduction)
{
    size_t m = request->m, n = request->n;
    ct_arena temporary = {0};
    ct_flow flow;
    int feasible = ct_flow_solve(context, &temporary, request, &flow);
    ct_arena_free(&temporary);
    if (!feasible)
        return 0;
    ct_part *part = CT_NEW(context, arena, ct_part, 1);
    size_t *offsets = CT_NEW(context, arena, size_t, m + n);
    ct_method *method = filter_new(context, request, budget);
    if (!method)
        return 0;
    part->problem = (ct_problem){.m = m, .n = n};
    if (ct_pilot(context, &part->problem, method, WANTED,
                 CT_MIN(attempts * method->attempt_cost, MOST_WORK)) < WANTED) {
        ct_method_free(method);
        return 0;
    }
    for (size_t k = 0; k < m + n; k++)
        offsets[k] = k < m ? k * n : k - m;
    part->row = offsets;
    part->col = offsets + m;
    part->method = method;
    *reduction = (ct_reduction){.parts = part, .part_count = 1};
    return 1;
}
