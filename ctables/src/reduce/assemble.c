#include "assemble.h"

#include <math.h>

#include "weigh.h"

#define DEAD_ENDS 1000u /* that a weighted table may always meet, since it is the way past a low limit */

int ct_draw_part(const ct_part *part, ctables_context *context, char *scratch, ct_view view, int once)
{
    const ct_method *method = part->method;
    double earlier_weight = context->log_weight;
    uint64_t limit = CT_MAX(part->max_attempts, context->weighted && method->has_weights ? DEAD_ENDS : 1);
    context->log_weight = 0;
    int drawn = method->draw(method, context, scratch, view, once ? 1 : limit);
    context->log_weight += earlier_weight;
    if (!drawn && !once)
        ct_refuse(context,
                  (ct_remedies){.kinds = CT_USE_INEXACT | CT_MORE_ATTEMPTS |
                                         (method->has_weights ? CT_USE_WEIGHTS : 0)},
                  "the %s method gave no table in %llu attempts", method->name, (unsigned long long)limit);
    return drawn;
}

int ct_assemble_dense(const ct_assembly *assembly, ctables_context *context, char *scratch, int64_t *table,
                      int once)
{
    const ct_reduction *reduction = &assembly->reduction;
    memset(table, 0, assembly->m * assembly->n * sizeof *table);
    context->log_weight = 0;
    context->attempts += reduction->part_count == 0;
    for (size_t k = 0; k < reduction->part_count; k++) {
        const ct_part *part = reduction->parts + k;
        if (!ct_draw_part(part, context, scratch,
                          (ct_view){.cells = table, .row = part->row, .col = part->col}, once))
            return 0;
        for (size_t i = 0; part->complemented && i < part->problem.m; i++)
            for (size_t j = 0; j < part->problem.n; j++)
                table[part->row[i] + part->col[j]] *= -1;
        scratch += CT_ALIGNED(part->method->scratch_size);
    }
    for (size_t k = 0; k < reduction->fixed.count; k++)
        table[reduction->fixed.entries[k].at] += reduction->fixed.entries[k].value;
    return 1;
}

int ct_assemble_list(const ct_assembly *assembly, ctables_context *context, char *scratch,
                     const ct_view *spares, ct_list *list, int once)
{
    const ct_reduction *reduction = &assembly->reduction;
    context->log_weight = 0;
    context->attempts += reduction->part_count == 0;
    for (size_t k = 0; k < reduction->part_count; k++) {
        const ct_part *part = reduction->parts + k;
        size_t m = part->problem.m, n = part->problem.n, first = list ? list->count : 0;
        ct_view listed = {.row = part->row, .col = part->col, .list = list};
        int direct = list && part->method->max_entries;
        if (!direct)
            ct_spare_clear(spares[k], m, n);
        if (!ct_draw_part(part, context, scratch, direct ? listed : spares[k], once))
            return 0;
        if (list && !direct)
            ct_spare_copy(spares[k], m, n, listed);
        for (size_t e = first; list && part->complemented && e < list->count; e++)
            list->entries[e].value *= -1;
        scratch += CT_ALIGNED(part->method->scratch_size);
    }
    if (list && reduction->fixed.count) {
        memcpy(list->entries + list->count, reduction->fixed.entries,
               reduction->fixed.count * sizeof(ct_entry));
        list->count += reduction->fixed.count;
    }
    return 1;
}

size_t ct_assembly_entries(const ct_assembly *assembly)
{
    size_t entries = assembly->reduction.fixed.count;
    for (size_t k = 0; k < assembly->reduction.part_count; k++) {
        const ct_part *part = assembly->reduction.parts + k;
        uint64_t nonzero = CT_MIN((uint64_t)part->problem.total, part->problem.m * part->problem.n);
        entries += part->method->max_entries ? part->method->max_entries : (size_t)nonzero;
    }
    return entries;
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const ct_assembly *self = (const ct_assembly *)method;
    ct_view table = {.cells =
                         view.in_order ? view.cells : (int64_t *)((char *)scratch + self->parts_scratch)};
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++)
        if (ct_assemble_dense(self, context, scratch, table.cells, 1)) {
            if (!view.in_order)
                ct_spare_copy(table, self->m, self->n, view);
            return 1;
        }
    if (self->reduction.part_count > 1) /* the parts before the one that failed */
        ct_spare_clear(table, self->m, self->n);
    return 0;
}

static void release(ct_method *method)
{
    const ct_reduction *reduction = &((ct_assembly *)method)->reduction;
    for (size_t k = 0; k < reduction->part_count; k++)
        ct_method_free(reduction->parts[k].method);
}

ct_assembly *ct_assembly_new(ctables_context *context, const ct_request *request, const char *name)
{
    ct_assembly *self = ct_method_new(context, sizeof *self, name, draw);
    if (self) {
        self->base.release = release;
        self->base.weigh = ct_weigh_assembly;
        self->m = request->m;
        self->n = request->n;
        self->table_cost = ct_writing_cost(request);
    }
    return self;
}

ct_assembly *ct_assembly_finish(ctables_context *context, ct_assembly *self)
{
    if (!self || !ct_method_finish(context, &self->base))
        return NULL;
    double dearest = 0;
    self->base.has_weights = 1;
    for (size_t k = 0; k < self->reduction.part_count; k++) {
        const ct_method *method = self->reduction.parts[k].method;
        double cost = ct_table_cost(method);
        if (method->is_inexact > self->base.is_inexact ||
            (method->is_inexact == self->base.is_inexact && cost > dearest)) {
            dearest = cost;
            self->base.is_inexact = method->is_inexact;
            self->base.name = method->name;
        }
        self->table_cost += cost;
        self->parts_scratch += CT_ALIGNED(method->scratch_size);
        self->base.memory += method->memory;
        self->base.log_bound += method->log_bound;
        self->base.log_attempts += method->log_attempts;
        self->base.draw = method->draw ? self->base.draw : NULL;
        self->base.has_weights &= method->has_weights;
    }
    self->base.attempt_cost =
        CT_MAX(1, self->table_cost * exp(-CT_MIN(self->base.log_attempts, CT_MOST_LOG_ATTEMPTS)));
    self->base.scratch_size = self->parts_scratch + self->m * self->n * sizeof(int64_t);
    return self;
}
