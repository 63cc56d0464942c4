/* The order of the envelope's steps. Large columns go last, since the bound is tight while much is left to
 * place. */
#include "envelope_model.h"

#define ENOUGH_GOING_ON 0.77 /* the share of a column's rows, by their sums */
#define LINE_COST 5.0        /* nominal nanoseconds */

/* A cell is forced if its row has no open cell later, and a column of forced cells is rarely right. So a
 * column waits until enough of its rows go on. A column that is over half full counts as its gaps. The order
 * is built from the end. */
static void order_around_bounds(ct_model *model, const ct_problem *problem, int transposed)
{
    const int64_t *rows = transposed ? problem->cols : problem->rows,
                  *cols = transposed ? problem->rows : problem->cols;
    size_t m = model->m, n = model->n;
    double *open = CT_NEW(model->context, model->arena, double, n); /* negative once a column is placed */
    double *continuing = CT_NEW(model->context, model->arena, double, n); /* both add up the sums of rows */
    double *room = CT_NEW(model->context, model->arena, double, n);
    char *goes_on = CT_NEW(model->context, model->arena, char, m);
    for (size_t j = 0; j < n && ct_spend(model->context, LINE_COST * (double)m); j++)
        for (size_t i = 0; i < m; i++) {
            open[j] += ct_upper(problem, transposed, i, j) > 0 ? (double)rows[i] : 0;
            room[j] += (double)ct_upper(problem, transposed, i, j);
        }
    for (size_t k = n; k-- > 0 && ct_spend(model->context, LINE_COST * (double)(m + n));) {
        size_t best = 0;
        double top = -1;
        for (size_t j = 0; j < n; j++) {
            double share = k + 1 == n ? 1 : CT_MIN(1, continuing[j] / (ENOUGH_GOING_ON * open[j]));
            double score = CT_MAX(0, CT_MIN((double)cols[j], room[j] - (double)cols[j])) * (share * share) *
                           (share * share);
            if (open[j] > 0 && score >= top) {
                top = score;
                best = j;
            }
        }
        model->envelope->steps[k].column = best;
        open[best] = -1;
        for (size_t i = 0; i < m; i++)
            if (!goes_on[i] && ct_upper(problem, transposed, i, best) > 0) {
                goes_on[i] = 1;
                for (size_t j = 0; j < n; j++)
                    continuing[j] += ct_upper(problem, transposed, i, j) > 0 ? (double)rows[i] : 0;
            }
    }
}

void ct_order_columns(ct_model *model, const ct_problem *problem, int transposed)
{
    const int64_t *cols = transposed ? problem->rows : problem->cols;
    int is_uneven = problem->upper || (problem->hole && !model->ignores_holes);
    for (size_t j = 0; j < model->n && model->context->status == CTABLES_OK; j++) {
        model->envelope->steps[j].column = j;
        is_uneven |= problem->cap && 2 * (double)cols[j] > (double)problem->cap * (double)model->m;
    }
    if (is_uneven)
        order_around_bounds(model, problem, transposed);
}
