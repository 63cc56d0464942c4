/* Groups the rows that can share tables. */
#include "envelope_model.h"

#define FEW_STATES 3e4 /* below this many, only rows with equal sums share */
#define WIDEST_CLASS 0.3
#define CLASS_LOSS 0.3 /* in log attempts */
#define WIDENING 2     /* of the classes, when memory is short */
#define WIDE_LOSS                                                                                            \
    0.02 /* at each step, for the squared log of the ratio of a class's sums; slopes keep it low */
#define HOPELESS_LOSS 30
#define WEIGHTED_WIDTH 3.0
#define MOST_WIDENINGS 5
#define SPARSE_MEAN 20 /* of a cell, up to which holes may be ignored; denser tables can take a grid */
#define HASH_COST 10.0 /* nominal nanoseconds for a cell */

static int alike(const ct_model *model, const ct_problem *problem, int transposed, size_t a, size_t b)
{
    for (size_t j = 0; j < model->n; j++)
        if (ct_cell_most(model, problem, transposed, a, j) !=
                ct_cell_most(model, problem, transposed, b, j) ||
            ct_log_weights(problem, transposed, a, j) != ct_log_weights(problem, transposed, b, j))
            return 0;
    return 1;
}

/* Under plain bounds, rows differ only by their holes, and by whether they can reach the cap. */
static void find_plain_kinds(const ct_model *model, const ct_problem *problem, int transposed, size_t *kind)
{
    const int64_t *rows = transposed ? problem->cols : problem->rows;
    size_t first[2] = {SIZE_MAX, SIZE_MAX};
    memset(kind, 0, model->m * sizeof *kind);
    for (size_t k = 0; problem->hole && !model->ignores_holes && k < problem->m; k++)
        if (problem->hole[k] != CT_NO_HOLE)
            kind[transposed ? problem->hole[k] : k] = SIZE_MAX;
    for (size_t i = 0; i < model->m; i++) {
        size_t *own = first + (problem->cap > CT_SMALL_CAP && rows[i] > problem->cap);
        kind[i] = kind[i] ? i : (*own = CT_MIN(*own, i));
    }
}

/* kind[i] becomes the first row with the same cells as row i. */
static void find_kinds(ct_model *model, const ct_problem *problem, int transposed, size_t *kind)
{
    size_t slots = 2 * model->m;
    size_t *first = CT_NEW(model->context, model->arena, size_t, slots); /* one more than a row, or 0 */
    for (size_t i = 0; i < model->m && ct_spend(model->context, HASH_COST * (double)model->n); i++) {
        uint64_t hash = 0;
        for (size_t j = 0; j < model->n; j++)
            hash = hash * 0x9e3779b97f4a7c15u + ct_cell_most(model, problem, transposed, i, j) +
                   (uintptr_t)ct_log_weights(problem, transposed, i, j);
        size_t slot = (size_t)(ct_mix(hash) % slots);
        while (first[slot] && !alike(model, problem, transposed, first[slot] - 1, i))
            slot = (slot + 1) % slots;
        if (!first[slot])
            first[slot] = i + 1;
        kind[i] = first[slot] - 1;
    }
}

/* A row joins the latest class of its kind, unless its sum is more than a fraction `width` above that
 * class's.
 */
static void group(ct_model *model, const int64_t *rows, const size_t *kind, size_t *latest, double width)
{
    const int64_t *most = model->leeway ? model->leeway->most_rows : rows;
    model->classes = model->states = 0;
    for (size_t i = 0; i < model->m; i++) {
        if (kind[i] == i || (double)rows[i] > (1 + width) * (double)rows[model->class[latest[kind[i]]].row]) {
            latest[kind[i]] = model->classes;
            model->class[model->classes] = (ct_class){.row = i};
            model->classes++;
        }
        model->class_of[i] = latest[kind[i]];
        ct_class *class = model->class + model->class_of[i];
        class->top = CT_MAX(class->top, (size_t)CT_MIN(most[i], INT32_MAX));
        if (model->leeway && model->leeway->deviations)
            class->deviation = CT_MAX(class->deviation, model->leeway->deviations[i]);
        class->count++;
        class->mean_sum += ((double)rows[i] - class->mean_sum) / class->count;
    }
    for (size_t a = 0; a < model->classes; a++) {
        model->class[a].start = model->states;
        model->states += CT_MIN(model->class[a].top + 1, SIZE_MAX - model->states);
    }
}

/* Each hole that is ignored turns away the tables in which its cell is not 0. */
static double loss_to_holes(const ct_problem *problem)
{
    double loss = 0;
    for (size_t i = 0; i < problem->m; i++)
        if (problem->hole[i] != CT_NO_HOLE)
            loss += log1p((double)problem->rows[i] * (double)problem->cols[problem->hole[i]] /
                          (double)problem->total);
    return loss;
}

/* Widens the classes until they fit in memory, or can grow no more. Weighted tables lose little by that, and
 * nothing by the holes. */
static ct_forecast widen(ct_model *model, const ct_problem *problem, int transposed, const size_t *kind,
                         size_t *latest, double width)
{
    const int64_t *rows = transposed ? problem->cols : problem->rows;
    int for_weights = model->budget->goal == CT_WEIGHTED_TABLES;
    double holes_loss = model->ignores_holes ? loss_to_holes(problem) : 0;
    if (holes_loss > (for_weights ? 0 : HOPELESS_LOSS)) /* weighted tables need no tight bound */
        width = CT_MAX(width, WEIGHTED_WIDTH);
    for (int widenings = 0;; widenings++, width *= WIDENING) {
        group(model, rows, kind, latest, width);
        ct_forecast forecast = ct_forecast_classes(model, problem, transposed);
        if (forecast.memory <= model->budget->max_memory || widenings == MOST_WIDENINGS ||
            model->classes == model->m) {
            model->loss = widenings ? WIDE_LOSS * (double)model->n * log1p(width) * log1p(width) : 0;
            model->loss += for_weights ? 0 : holes_loss;
            return forecast;
        }
    }
}

ct_forecast ct_find_classes(ct_model *model, const ct_problem *problem, int transposed)
{
    const int64_t *rows = transposed ? problem->cols : problem->rows;
    size_t m = model->m = transposed ? problem->n : problem->m;
    size_t n = model->n = transposed ? problem->m : problem->n;
    size_t *kind = CT_NEW(model->context, model->arena, size_t, m);
    size_t *latest = CT_NEW(model->context, model->arena, size_t, m);
    model->class = CT_NEW(model->context, model->arena, ct_class, m);
    model->class_of = CT_NEW(model->context, model->arena, size_t, m);
    if (problem->upper)
        find_kinds(model, problem, transposed, kind);
    else if (model->context->status == CTABLES_OK)
        find_plain_kinds(model, problem, transposed, kind);
    if (model->context->status)
        return (ct_forecast){0, 0, 0};
    group(model, rows, kind, latest, model->budget->tuning.class_width);
    if (problem->log_weights)
        return ct_forecast_classes(model, problem, transposed);

    /* Sums that differ by a fraction w cost at most about w^2 / 12 in log attempts at each step. */
    double width = (double)model->states * (double)n < FEW_STATES
                       ? model->budget->tuning.class_width
                       : CT_MIN(WIDEST_CLASS, sqrt(12 * CLASS_LOSS / (double)n));
    ct_forecast apart = widen(model, problem, transposed, kind, latest, width);
    if (apart.memory <= model->budget->max_memory || !problem->hole || problem->upper || model->leeway ||
        (double)problem->total > SPARSE_MEAN * (double)(m * n))
        return apart;
    model->ignores_holes = 1;
    find_plain_kinds(model, problem, transposed, kind);
    return widen(model, problem, transposed, kind, latest, width);
}
