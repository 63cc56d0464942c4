/* The first tilts: those of maximum entropy, under which independent cells have the right expected margins.
 */
#include "envelope_model.h"

#define BISECTIONS 40
#define LEAST_LOG_MASS (-40) /* relative to the largest of a cell */

/* Nominal nanoseconds. */
#define CELL_COST 30.0
#define VALUE_COST 3.0 /* more for each value of a cell whose law comes with weights */

static ct_moments weighted_moments(const ct_draft *draft, double tilt)
{
    double high = -INFINITY, total = 0, first = 0, second = 0, centre = 0;
    for (size_t x = 0; x <= draft->most; x++) {
        double term = ct_tilted_log_weight(draft, tilt, x);
        centre = term > high ? (double)x : centre;
        high = CT_MAX(high, term);
    }
    for (size_t x = 0; x <= draft->most; x++) {
        double term = ct_tilted_log_weight(draft, tilt, x) - high;
        if (term > LEAST_LOG_MASS) {
            double mass = term == 0 ? 1 : exp(term), offset = (double)x - centre;
            total += mass;
            first += mass * offset;
            second += mass * offset * offset;
        }
    }
    return (ct_moments){centre + first / total,
                        CT_MAX(0, second / total - (first / total) * (first / total))};
}

/* Those of the cells of class a at step j, together. */
static ct_moments class_moments(const void *state, size_t a, size_t j, double tilt)
{
    const ct_model *model = state;
    const ct_draft *draft = ct_drafts(model, j) + a;
    if (draft->log_weight)
        ct_spend(model->context, VALUE_COST * (double)draft->most);
    if (!draft->cell->weight && tilt >= 0)
        return (ct_moments){INFINITY, INFINITY};
    ct_moments cell =
        draft->log_weight
            ? weighted_moments(draft, tilt)
            : ct_geometric_moments(-tilt, draft->cell->weight ? (double)draft->most + 1 : INFINITY);
    return (ct_moments){model->class[a].count * cell.mean, model->class[a].count * cell.variance};
}

/* For a law that comes with weights: the tilt that gives the cells, together, the right total. */
static double common_tilt(ct_tilts *fit)
{
    double low = -INFINITY, high = INFINITY, tilt = 0;
    for (int round = 0; round < BISECTIONS && high - low > 1 && !fit->context->status; round++) {
        double excess = 0;
        for (size_t k = 0; k < fit->m + fit->n; k++)
            fit->tilts[k] = tilt / 2;
        ct_measure_tilts(fit);
        for (size_t a = 0; a < fit->m; a++)
            excess += fit->excess[a];
        if (excess > 0)
            high = tilt;
        else
            low = tilt;
        tilt = high == INFINITY ? 2 * low + 1 : low == -INFINITY ? 2 * high - 1 : (low + high) / 2;
    }
    return tilt;
}

void ct_start_tilts(ct_model *model)
{
    size_t classes = model->classes, size = classes + model->n;
    ct_tilts *fit = &model->fit;
    *fit = (ct_tilts){.context = model->context,
                      .m = classes,
                      .n = model->n,
                      .cell = class_moments,
                      .state = model,
                      .cell_cost = CELL_COST};
    ct_lay_out_tilts(fit, model->arena);
    if (model->context->status)
        return;
    model->tilts = fit->tilts;
    for (size_t k = 0; k < size; k++)
        fit->sums[k] = k < classes ? model->class[k].count * model->class[k].mean_sum
                                   : (double)model->envelope->steps[k - classes].sum;
    double common = model->drafts->log_weight ? common_tilt(fit) : 0;
    for (size_t k = 0; k < size; k++) {
        double cells = k < classes ? model->class[k].count * (double)model->n : (double)model->m;
        fit->tilts[k] = model->drafts->log_weight ? common / 2 : -log1p(cells / fit->sums[k]) / 2;
    }
    ct_fit_tilts(fit, CT_MANY_TRIES);
    memset(fit->excess, 0, classes * sizeof *fit->excess); /* from here on, each row has its sum exactly */
}
