/* Groups the rows that can share tables, and predicts the set-up's cost from the groups. */
#include "envelope_model.h"

#define SMALL_CAP 4    /* a cap up to this is kept even where it is redundant, so that rows stay alike */
#define FEW_STATES 3e4 /* below this many, only rows with equal sums share */
#define WIDEST_CLASS 0.3
#define CLASS_LOSS 0.3 /* in log attempts */

size_t ct_cell_most(const ct_problem *problem, int transposed, size_t i, size_t j)
{
    int64_t row = (transposed ? problem->cols : problem->rows)[i],
            col = (transposed ? problem->rows : problem->cols)[j];
    int64_t cap = ct_upper(problem, transposed, i, j);
    if (problem->reach)
        return cap ? SIZE_MAX : 0;
    if (!problem->log_weights && cap > SMALL_CAP && cap >= CT_MIN(row, col))
        return col <= SMALL_CAP ? (size_t)col : SIZE_MAX;
    return (size_t)CT_MIN(cap, col);
}

static int alike(const ct_problem *problem, int transposed, size_t n, size_t a, size_t b)
{
    for (size_t j = 0; ct_is_bounded(problem) && j < n; j++)
        if (ct_cell_most(problem, transposed, a, j) != ct_cell_most(problem, transposed, b, j) ||
            ct_log_weights(problem, transposed, a, j) != ct_log_weights(problem, transposed, b, j))
            return 0;
    return 1;
}

/* kind[i] is the first row with the same cells as row i. */
static void find_kinds(ct_model *model, const ct_problem *problem, int transposed, size_t *kind)
{
    size_t slots = 2 * model->m, *first = CT_NEW(model->context, model->arena, size_t, slots);
    for (size_t i = 0;
         ct_is_bounded(problem) && i < model->m && ct_spend(model->context, 10 * (double)model->n); i++) {
        uint64_t hash = 0;
        for (size_t j = 0; j < model->n; j++)
            hash = hash * 0x9e3779b97f4a7c15u + ct_cell_most(problem, transposed, i, j) +
                   (uintptr_t)ct_log_weights(problem, transposed, i, j);
        size_t slot = (size_t)(ct_mix(hash) % slots);
        while (first[slot] && !alike(problem, transposed, model->n, first[slot] - 1, i))
            slot = (slot + 1) % slots;
        first[slot] = first[slot] ? first[slot] : i + 1;
        kind[i] = first[slot] - 1;
    }
}

static void group(ct_model *model, const int64_t *rows, const int64_t *reach, const size_t *kind,
                  size_t *latest, double width)
{
    model->classes = model->states = 0;
    for (size_t i = 0; i < model->m; i++) {
        if (kind[i] == i || (double)rows[i] > (1 + width) * (double)rows[model->class[latest[kind[i]]].row])
            model->class[latest[kind[i]] = model->classes++] = (ct_class){.row = i};
        ct_class *class = model->class + (model->class_of[i] = latest[kind[i]]);
        class->top = CT_MAX(class->top, (size_t)CT_MIN((reach ? reach : rows)[i], INT32_MAX));
        class->count++;
        class->mean_sum += ((double)rows[i] - class->mean_sum) / class->count;
    }
    for (size_t a = 0; a < model->classes; a++)
        model->states += CT_MIN(model->class[a].top + 1, SIZE_MAX - model->states);
}

void ct_find_classes(ct_model *model, const ct_problem *problem, int transposed, const ct_budget *budget)
{
    const int64_t *rows = transposed ? problem->cols : problem->rows;
    size_t m = model->m = transposed ? problem->n : problem->m;
    double n = (double)(model->n = transposed ? problem->m : problem->n);
    size_t *kind = CT_NEW(model->context, model->arena, size_t, 2 * m);
    model->class = CT_NEW(model->context, model->arena, ct_class, m);
    model->class_of = CT_NEW(model->context, model->arena, size_t, m);
    find_kinds(model, problem, transposed, kind);
    if (model->context->status)
        return;
    group(model, rows, problem->reach, kind, kind + m, budget->tuning.class_width);
    if (problem->log_weights || (double)model->states * n < FEW_STATES)
        return;
    /* Sums that differ by a fraction w cost at most about w^2 / 12 in log attempts at each step. */
    double width = CT_MIN(WIDEST_CLASS, sqrt(12 * CLASS_LOSS / n));
    group(model, rows, problem->reach, kind, kind + m, width);
    if (200 * (double)model->states * n > budget->max_memory)
        group(model, rows, problem->reach, kind, kind + m, 3 * width);
}

/* About how many values matter for a cell that is tilted to lie near `mean`, judging by the curvature there.
 */
static double likely_values(const double *weights, size_t most, double mean)
{
    size_t x = (size_t)CT_MAX(1, CT_MIN(mean, (double)most - 1));
    double curvature = most < 2 ? 0 : 2 * weights[x] - weights[x - 1] - weights[x + 1];
    return CT_MIN((double)most,
                  curvature > 0 && isfinite(curvature) ? 10 + 25 / sqrt(curvature) : 10 + 40 * mean);
}

ct_forecast ct_envelope_forecast(ctables_context *context, const ct_problem *problem, int transposed,
                                 const ct_budget *budget)
{
    ct_arena arena = {0};
    ct_model model = {.context = context, .arena = &arena};
    ct_forecast forecast = {0, 0, 0};
    const int64_t *cols = transposed ? problem->rows : problem->cols;
    ct_find_classes(&model, problem, transposed, budget);
    for (size_t j = 0; context->status == CTABLES_OK && j < model.n; j++) {
        double convolved = 0, spectral = 150 + 25 * (double)model.m, sum = (double)cols[j];
        for (const ct_class *class = model.class; class < model.class + model.classes; class ++) {
            size_t most = ct_cell_most(problem, transposed, class->row, j);
            double states = (double)class->top + 1, span = CT_MIN((double)most, CT_MIN(states, sum));
            double window = most == SIZE_MAX ? 0 : CT_MIN(span, CT_WINDOWED_FROM);
            const double *weights = ct_log_weights(problem, transposed, class->row, j);
            if (weights)
                window = likely_values(weights, (size_t)span, class->mean_sum * sum / (double)problem->total);
            forecast.set_up +=
                2000 + 200 * CT_MIN(states, 32) + states * (250 + (6 + 0.6 * sqrt((double)model.m)) * window);
            forecast.memory += 600 + states * (span > 1 ? 200 : 50);
            spectral +=
                most == SIZE_MAX || most < 2
                    ? 0
                    : class->count * (weights
                                          ? window / 5
                                          : CT_MIN(span, class->mean_sum * sum / (double)problem->total) * 3);
            convolved += class->count * (8 + 0.05 * span * sum);
        }
        forecast.attempt += CT_MIN(convolved, spectral);
        forecast.memory += 16 * (double)model.m;
    }
    if ((transposed ? problem->cols[problem->n - 1] : problem->rows[problem->m - 1]) >= INT32_MAX)
        forecast.set_up = forecast.memory = CT_MAX(forecast.memory, 200 * (double)problem->total);
    ct_arena_free(&arena);
    return forecast;
}
