/* Sets up the envelope: rounds of fitting the tilts and the factors u, of which the lowest bound is kept. */
#include "envelope_model.h"

#define MAX_ROUNDS 5
#define FIRST_BOLDNESS 0.5
#define SPARE_WORK 2e8 /* nominal nanoseconds that later rounds may take, unless the first went wrong */
#define TILT_ROUNDS 6

static void allocate(ct_model *model, const ct_problem *problem, int transposed)
{
    ctables_context *context = model->context;
    ct_envelope *envelope = model->envelope;
    ct_arena *kept = &envelope->base.arena;
    size_t m = envelope->m = model->m, n = envelope->n = model->n, states = model->states;
    const int64_t *cols = transposed ? problem->rows : problem->cols;
    envelope->transposed = transposed;
    envelope->rows = CT_NEW(context, kept, int64_t, m);
    envelope->open = problem->reach != NULL;
    envelope->cols = CT_NEW(context, kept, int64_t, n);
    envelope->row_tilts = CT_NEW(context, kept, double, m);
    envelope->col_tilts = CT_NEW(context, kept, double, n);
    envelope->potentials = CT_NEW(context, kept, const double *, m);
    envelope->steps = CT_NEW(context, kept, ct_step, n);
    ct_cell *cell = CT_NEW(context, kept, ct_cell, n * model->classes);
    double *stored = CT_NEW(context, kept, double, 2 * n * states);
    double *passing = CT_NEW(context, model->arena, double, (3 * n + 1) * states);
    model->drafts = CT_NEW(context, model->arena, ct_draft, n * model->classes);
    model->spare = CT_NEW(context, model->arena, double, states);
    model->tilts = CT_NEW(context, model->arena, double, model->classes + n);
    ct_order_columns(model, problem, transposed);
    if (context->status)
        return;
    memcpy(envelope->rows, transposed ? problem->cols : problem->rows, m * sizeof(int64_t));
    envelope->base.memory = 16 * (double)(n * states);
    for (size_t j = 0, at = 0; j < n; j++) {
        size_t column = envelope->steps[j].column;
        envelope->steps[j].sum = envelope->cols[column] = cols[column];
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
            passing[3 * n * states + within] = 1; /* after the last step nothing may be left */
            at += top + 1;
            within += top + 1;
        }
    }
}

static void reset_factors(ct_model *model)
{
    for (size_t k = 0; k < model->n * model->states; k++)
        model->drafts->u[k] = 1;
}

/* Recomputes the potentials, with new factors u if `logs` gives room for that. Returns log U. */
static double run_backward(ct_model *model, double (*logs)[CT_TERMS], double boldness)
{
    ct_apply_tilts(model);
    for (size_t j = model->n; j-- > 0 && model->context->status == CTABLES_OK;) {
        ct_draft *drafts = ct_drafts(model, j);
        for (size_t a = 0; a < model->classes; a++)
            ct_fill_h(model, drafts + a);
        if (logs && j + 1 < model->n)
            ct_fit_bound(model, j, logs, boldness);
        for (size_t a = 0; a < model->classes; a++)
            ct_fill_g(drafts + a);
    }
    return model->context->status ? NAN : ct_log_bound(model);
}

/* Moves the tilts until the rows, run alone with u = 1, give the right expected column sums. Doing the same
 * with u in place raises U, since it ignores how u depends on the tilts. Starts and ends with the potentials
 * and the occupancy in step with the tilts. */
static double fit_tilts(ct_model *model, double bound, double *excess, double *step)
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
    return bound;
}

/* Keeps the present factors as the best, or returns to the best. */
static void copy_best(ct_model *model, int keep)
{
    size_t factors = model->n * model->states * sizeof(double);
    memcpy(keep ? model->drafts->best_u : model->drafts->u, keep ? model->drafts->u : model->drafts->best_u,
           factors);
}

/* The log U that the factors would give if they did not change which states are likely. Far more than this
 * means that the slopes reward a row for hoarding. */
static double mean_log_factors(const ct_model *model)
{
    double sum = 0;
    for (size_t j = 0; j + 1 < model->n; j++)
        for (size_t a = 0; a < model->classes; a++) {
            const ct_draft *draft = ct_drafts(model, j) + a;
            size_t stride = 1 + draft->cell->top / 256;
            for (size_t s = 0; s <= draft->cell->top; s += stride) {
                double mass = 0;
                for (size_t k = s; k < s + stride && k <= draft->cell->top; k++)
                    mass += draft->occupancy[k];
                if (mass > 1e-9)
                    sum += model->class[a].count * mass *
                           log(draft->u[CT_MIN(s + stride / 2, draft->cell->top)]);
            }
        }
    return sum;
}

static void fit(ct_model *model, const ct_forecast *forecast, const ct_budget *budget)
{
    ctables_context *context = model->context;
    size_t size = model->classes + model->n;
    double *excess = CT_NEW(context, model->arena, double, 2 * size);
    double(*logs)[CT_TERMS] = ct_allocate(context, model->arena, model->states, sizeof *logs);
    ct_start_tilts(model);
    if (context->status)
        return;
    reset_factors(model);
    double *step = excess + size, plain = run_backward(model, NULL, 0);
    double best = INFINITY, boldness = model->envelope->open ? 0 : FIRST_BOLDNESS, change = 2.5;
    int rounds = isfinite(plain) && ct_run_forward(model, excess) ? (boldness > 0 ? MAX_ROUNDS : 1) : 0;
    if (rounds)
        plain = fit_tilts(model, plain, excess, step);
    for (size_t j = 0; rounds && j + 1 < model->n; j++)
        ct_choose_period(model, j);
    double started = context->work, spare = CT_MIN(SPARE_WORK, 0.3 * budget->draws * forecast->attempt);
    for (int round = 0; round < rounds && context->status == CTABLES_OK; round++) {
        double bound = run_backward(model, logs, boldness), gain = best - bound;
        double hoarding = round ? 0 : bound - plain - mean_log_factors(model);
        int better = isfinite(bound) && gain > 0 && ct_run_forward(model, excess);
        if (better)
            best = bound;
        else if (best == INFINITY)
            reset_factors(model);
        if (best < INFINITY)
            copy_best(model, better);
        if (!better) {
            run_backward(model, NULL, 0);
            ct_run_forward(model, excess);
        }
        int wrong = best == INFINITY || !(hoarding < 2) || (change < 1 && gain > 1);
        if (!wrong && gain < 0.03 && (better || change < 1 || round > 1))
            break;
        if (!wrong && (context->work - started) * (round + 2) / (round + 1) > spare)
            break;
        if (!better && change > 1)
            boldness /= change;
        change = wrong || !better ? 0.25 : change;
        boldness = best == INFINITY && round > 0 ? 0 : boldness * change;
    }
    if (best == INFINITY)
        ct_refuse(context, (ct_remedies){.kinds = CT_MERGE_LINES},
                  "the envelope method found no bound for these margins within the range of a double");
    model->envelope->base.log_bound = best;
    for (size_t i = 0; i < model->m; i++) {
        model->envelope->row_tilts[i] = model->tilts[model->class_of[i]];
        model->envelope->potentials[i] = model->drafts[model->class_of[i]].g;
    }
    for (size_t j = 0; j < model->n; j++)
        model->envelope->col_tilts[model->envelope->steps[j].column] = model->tilts[model->classes + j];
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
