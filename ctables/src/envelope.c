/* Sets up the envelope: rounds of fitting the tilts and the factors u, of which the lowest bound is kept. */
#include <stdio.h>
#include <stdlib.h>

#include "envelope_model.h"

#define MAX_ROUNDS 8
#define TILT_ROUNDS 6

static void allocate(ct_model *model, const ct_problem *problem, int transposed)
{
    static const double one = 1;
    ctables_context *context = model->context;
    ct_envelope *envelope = model->envelope;
    ct_arena *kept = &envelope->base.arena;
    size_t m = envelope->m = model->m, n = envelope->n = model->n, states = model->states;
    const int64_t *cols = transposed ? problem->rows : problem->cols;
    envelope->transposed = transposed;
    envelope->rows = CT_NEW(context, kept, int64_t, m);
    envelope->steps = CT_NEW(context, kept, ct_step, n);
    ct_cell *cell = CT_NEW(context, kept, ct_cell, n * model->classes);
    double *stored = CT_NEW(context, kept, double, 2 * n * states);
    double *passing = CT_NEW(context, model->arena, double, (3 * n + 1) * states);
    model->drafts = CT_NEW(context, model->arena, ct_draft, n * model->classes);
    model->tilts = CT_NEW(context, model->arena, double, model->classes + n);
    if (context->status)
        return;
    memcpy(envelope->rows, transposed ? problem->cols : problem->rows, m * sizeof(int64_t));
    envelope->base.memory = 16 * (double)(n * states);
    for (size_t j = 0, at = 0; j < n; j++) {
        size_t column = envelope->steps[j].column = getenv("DESC") ? (j + 1 < n ? n - 2 - j : j) : getenv("REV") ? n - 1 - j : j;
        envelope->steps[j].sum = cols[column];
        for (size_t a = 0, within = 0; a < model->classes; a++, cell++) {
            ct_draft *draft = ct_drafts(model, j) + a;
            size_t row = model->class[a].row, top = model->class[a].top;
            size_t most = ct_cell_most(problem, transposed, row, column);
            draft->cell = cell;
            draft->most = cell->last = CT_MIN(most, top);
            draft->log_weight = ct_log_weights(problem, transposed, row, column);
            draft->g = stored + at;
            draft->h = cell->norm = stored + n * states + at;
            draft->u = passing + at;
            draft->best_u = passing + n * states + at;
            draft->occupancy = passing + 2 * n * states + at;
            cell->top = top;
            cell->later = j + 1 < n ? draft->g + states : passing + 3 * n * states + within;
            cell->weight = most == SIZE_MAX ? NULL : CT_NEW(context, kept, double, draft->most + 1);
            passing[3 * n * states + within] = one; /* after the last step nothing may be left */
            for (size_t s = 0; s <= top; s++)
                draft->u[s] = 1;
            at += top + 1;
            within += top + 1;
        }
    }
}

/* Recomputes the potentials, with new factors u if `logs` gives room for that. Returns log U. */
static double run_backward(ct_model *model, double (*logs)[CT_TERMS], double boldness)
{
    ct_apply_tilts(model);
    for (size_t j = model->n; j-- > 0 && model->context->status == CTABLES_OK;) {
        ct_draft *drafts = ct_drafts(model, j);
        for (size_t a = 0; a < model->classes; a++)
            ct_fill_h(model, drafts + a);
        if (logs && j + 1 < model->n) {
            ct_arena arena = {0};
            ct_transform transform = ct_transform_new(model, &arena, j);
            for (size_t a = 0, at = 0; a < model->classes; at += model->class[a++].top + 1)
                ct_transform_states(model, &transform, model->envelope->steps + j, drafts + a, logs + at, 0);
            ct_arena_free(&arena);
            ct_fit_bound(model, j, logs, boldness);
        }
        for (size_t a = 0; a < model->classes; a++)
            ct_fill_g(drafts + a);
    }
    return model->context->status ? NAN : ct_log_bound(model);
}

/* Moves the tilts, with u held fixed, until the rows run alone give the right expected column sums.
 * Starts and ends with the potentials and the occupancy in step with the tilts. */
static void fit_tilts(ct_model *model, double bound, double *excess, double *step)
{
    size_t size = model->classes + model->n;
    double length = 1;
    for (int round = 0; round < TILT_ROUNDS && ct_tilt_step(model, excess, step) * length > 0.02; round++) {
        for (size_t k = 0; k < size; k++)
            model->tilts[k] += length * step[k];
        double next = run_backward(model, NULL, 0);
        if (next < bound && isfinite(next) && ct_run_forward(model, excess)) {
            bound = next;
            continue;
        }
        for (size_t k = 0; k < size; k++)
            model->tilts[k] -= length * step[k];
        run_backward(model, NULL, 0);
        ct_run_forward(model, excess);
        length /= 3;
    }
}

/* Keeps the present tilts and factors as the best, or returns to the best. */
static void copy_best(ct_model *model, double *best_tilts, int keep)
{
    size_t tilts = (model->classes + model->n) * sizeof(double), factors = model->n * model->states * sizeof(double);
    memcpy(keep ? best_tilts : model->tilts, keep ? model->tilts : best_tilts, tilts);
    memcpy(keep ? model->drafts->best_u : model->drafts->u, keep ? model->drafts->u : model->drafts->best_u, factors);
}

static void fit(ct_model *model, const ct_forecast *forecast, const ct_budget *budget)
{
    ctables_context *context = model->context;
    size_t size = model->classes + model->n;
    double *excess = CT_NEW(context, model->arena, double, 3 * size);
    double (*logs)[CT_TERMS] = ct_allocate(context, model->arena, model->states, sizeof *logs);
    double best = INFINITY, boldness = getenv("BOLD") ? atof(getenv("BOLD")) : 1, started = context->work;
    int rounds = getenv("ROUNDS") ? atoi(getenv("ROUNDS")) : MAX_ROUNDS, at_best = 0;
    ct_start_tilts(model);
    if (context->status)
        return;
    double *step = excess + size, *best_tilts = step + size, bound = run_backward(model, NULL, 0);
    if (!isfinite(bound) || !ct_run_forward(model, excess))
        rounds = 0;
    for (int round = 0; round < rounds && context->status == CTABLES_OK; round++) {
        fit_tilts(model, bound, excess, step);
        for (size_t j = 0; best == INFINITY && j + 1 < model->n; j++)
            ct_choose_period(model, j);
        bound = run_backward(model, logs, boldness);
        double gain = best - bound;
        if (getenv("VERB")) fprintf(stderr, "round %d bold %g bound %.3f work %.3g\n", round, boldness, bound, context->work - started);
        at_best = isfinite(bound) && gain > 0 && ct_run_forward(model, excess);
        if (at_best) {
            best = bound;
            copy_best(model, best_tilts, 1);
        } else if (best < INFINITY) {
            copy_best(model, best_tilts, 0);
            bound = run_backward(model, NULL, 0);
            ct_run_forward(model, excess);
        } else {
            break;
        }
        if (!getenv("BOLD"))
            boldness *= at_best ? 1 : 0.3;
        if (fabs(gain) < 0.03)
            break;
    }
    (void)forecast; (void)budget;
    if (best == INFINITY)
        ct_fail(context, CTABLES_BUDGET, "the envelope method found no bound for these margins within the range of a double");
    model->envelope->base.log_bound = best;
}

ct_method *ct_envelope_new(ctables_context *context, const ct_problem *problem, int transposed,
                           const ct_budget *budget)
{
    ct_arena arena = {0};
    ct_forecast forecast = ct_envelope_forecast(context, problem, transposed, budget);
    if (context->status || !ct_afford(context, budget, "the envelope method", forecast.memory))
        return NULL;
    ct_envelope *envelope = ct_method_new(context, sizeof *envelope, "envelope", ct_envelope_draw);
    if (!envelope)
        return NULL;
    ct_model model = {.context = context, .arena = &arena, .tuning = &budget->tuning, .envelope = envelope};
    envelope->base.has_weights = 1;
    ct_find_classes(&model, problem, transposed, budget);
    allocate(&model, problem, transposed);
    fit(&model, &forecast, budget);
    ct_finish_steps(&model, budget);
    ct_arena_free(&arena);
    return ct_method_finish(context, &envelope->base);
}
