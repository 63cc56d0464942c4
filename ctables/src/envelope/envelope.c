/* Lays out the envelope's tables, and sets it up. */
#include "envelope_model.h"

#define CELL_COST 200.0 /* nominal nanoseconds to lay out one step of one class */

/* One number for each state of each step. */
static double *new_table(ct_model *model, ct_arena *arena)
{
    return CT_NEW(model->context, arena, double, model->n * model->states);
}

static void lay_out_steps(ct_model *model, const ct_problem *problem, int transposed)
{
    ctables_context *context = model->context;
    ct_envelope *envelope = model->envelope;
    ct_arena *kept = &envelope->base.arena;
    size_t m = model->m, n = model->n;
    envelope->m = m;
    envelope->n = n;
    envelope->transposed = transposed;
    envelope->rows = CT_NEW(context, kept, int64_t, m);
    envelope->cols = CT_NEW(context, kept, int64_t, n);
    envelope->row_tilts = CT_NEW(context, kept, double, m);
    envelope->col_tilts = CT_NEW(context, kept, double, n);
    envelope->potentials = CT_NEW(context, kept, const double *, m);
    envelope->steps = CT_NEW(context, kept, ct_step, n);
    size_t *holes = CT_NEW(context, model->arena, size_t, n); /* by column: one more than a row, or 0 */
    ct_order_columns(model, problem, transposed);
    if (context->status)
        return;
    memcpy(envelope->rows, transposed ? problem->cols : problem->rows, m * sizeof(int64_t));
    memcpy(envelope->cols, transposed ? problem->rows : problem->cols, n * sizeof(int64_t));
    envelope->ignores_holes = model->ignores_holes;
    for (size_t k = 0; model->ignores_holes && k < problem->m; k++)
        if (problem->hole[k] != CT_NO_HOLE)
            holes[transposed ? k : problem->hole[k]] = 1 + (transposed ? problem->hole[k] : k);
    for (ct_step *step = envelope->steps; step < envelope->steps + n; step++) {
        step->sum = envelope->cols[step->column];
        step->is_unit = step->sum == 1 && !model->leeway;
        step->hole = holes[step->column] ? holes[step->column] - 1 : CT_NO_HOLE;
    }
}

static void lay_out_cells(ct_model *model, const ct_problem *problem, int transposed)
{
    ctables_context *context = model->context;
    ct_arena *kept = &model->envelope->base.arena;
    size_t n = model->n, states = model->states;
    ct_cell *cells = CT_NEW(context, kept, ct_cell, n * model->classes);
    double *g = new_table(model, kept), *h = new_table(model, model->arena);
    double *occupancy = new_table(model, model->arena);
    double *nothing_left = CT_NEW(context, kept, double, states); /* g after the last step */
    model->factors = new_table(model, model->arena);
    model->drafts = CT_NEW(context, model->arena, ct_draft, n * model->classes);
    model->spare = CT_NEW(context, model->arena, double, states);
    model->sizes = CT_NEW(context, model->arena, ct_sizes, states);
    model->envelope->base.memory = (double)(n * (states * sizeof *g + model->classes * sizeof *cells));
    for (size_t a = 0; a < model->classes && ct_spend(context, CELL_COST * (double)n); a++) {
        const ct_class *class = model->class + a;
        nothing_left[class->start] = 1;
        for (size_t j = 0; j < n; j++) {
            size_t column = model->envelope->steps[j].column, at = j * states + class->start;
            size_t most = ct_cell_most(model, problem, transposed, class->row, column);
            ct_cell *cell = cells + j * model->classes + a;
            *cell = (ct_cell){.top = class->top,
                              .last = CT_MIN(most, class->top),
                              .now = g + at,
                              .later = j + 1 < n ? g + at + states : nothing_left + class->start};
            if (most != SIZE_MAX)
                cell->weight = CT_NEW(context, kept, double, cell->last + 1);
            ct_drafts(model, j)[a] =
                (ct_draft){.cell = cell,
                           .log_weight = ct_log_weights(problem, transposed, class->row, column),
                           .most = cell->last,
                           .g = g + at,
                           .h = h + at,
                           .u = model->factors + at,
                           .occupancy = occupancy + at};
        }
    }
}

/* Keeps what an open envelope needs to give its bound for other margins. */
static void keep_tilts(const ct_model *model)
{
    ct_envelope *envelope = model->envelope;
    for (size_t i = 0; i < model->m; i++) {
        envelope->row_tilts[i] = model->tilts[model->class_of[i]];
        envelope->potentials[i] = model->drafts[model->class_of[i]].g;
    }
    for (size_t j = 0; j < model->n; j++)
        envelope->col_tilts[envelope->steps[j].column] = model->tilts[model->classes + j];
}

ct_method *ct_envelope_new(ctables_context *context, const ct_problem *problem, int transposed,
                           const ct_leeway *leeway, const ct_budget *budget)
{
    ct_arena arena = {0};
    ct_model model = {.context = context, .arena = &arena, .budget = budget, .leeway = leeway};
    ct_forecast forecast = ct_find_classes(&model, problem, transposed);
    if (context->status == CTABLES_OK && ct_afford(context, budget, "the envelope method", forecast.memory))
        model.envelope = ct_method_new(context, sizeof *model.envelope, "envelope", ct_envelope_draw);
    if (!model.envelope) {
        ct_arena_free(&arena);
        return NULL;
    }
    ct_method *method = &model.envelope->base;
    method->has_weights = 1;
    method->max_entries =
        (size_t)CT_MIN((uint64_t)problem->total, problem->m * problem->n) + 1; /* is written */
    method->weigh = ct_envelope_weigh;
    lay_out_steps(&model, problem, transposed);
    lay_out_cells(&model, problem, transposed);
    ct_lay_out_pool(&model);
    method->log_bound = ct_fit_envelope(&model, budget->draws * forecast.attempt *
                                                    exp(CT_MIN(model.loss, CT_MOST_LOG_ATTEMPTS)));
    if (method->log_bound == INFINITY)
        ct_refuse(context, (ct_remedies){.kinds = CT_MERGE_LINES},
                  "the envelope method found no bound for these margins within the range of a double");
    if (context->status == CTABLES_OK) {
        keep_tilts(&model);
        ct_finish_steps(&model);
    }
    ct_arena_free(&arena);
    return ct_method_finish(context, method);
}

ct_forecast ct_envelope_forecast(ctables_context *context, const ct_problem *problem, int transposed,
                                 const ct_leeway *leeway, const ct_budget *budget, double *loss)
{
    ct_arena arena = {0};
    ct_model model = {.context = context, .arena = &arena, .budget = budget, .leeway = leeway};
    ct_forecast forecast = ct_find_classes(&model, problem, transposed);
    *loss += model.loss;
    ct_arena_free(&arena);
    return forecast;
}
