/* Offers the methods for symmetric tables, and forecasts their costs. */
#include "../base/special.h"
#include "symmetric.h"

#define MOST_UNITS 0x1p31
#define MOST_SURVEY 3e7 /* steps of the forecast for counting */

/* Nominal nanoseconds. */
#define UNIT_COST 7.0
#define CELL_COST 30.0
#define QUICK_PAIRING 1e8 /* for a table, besides a hundred attempts; more takes a patient caller */
#define STATE_COST 15.0
#define LIKELY_COUNT                                                                                         \
    2e9 /* the forecast within which a count is tried in earnest, and OVERRUN times it may take */
#define OVERRUN 3
#define DOUBTFUL_COUNT                                                                                       \
    1e11 /* within which it gets a BRIEF_COUNT, since bounds can leave far fewer states                      \
          */
#define BRIEF_COUNT 2e7

typedef ct_method *constructor(ctables_context *context, const ct_problem *problem);

static ct_method *take(ct_task *task, const ct_offer *offer)
{
    return (*(constructor *const *)offer->details)(task->context, task->problem);
}

static void offer_built_by(ct_task *task, constructor *build, ct_offer offer)
{
    offer.take = take;
    offer.details = ct_details(task, &build, sizeof build);
    offer.is_sure = offer.is_apart = 1;
    task->offer(task, offer);
}

/* ---- Pairings ---- */

/* Cells are about Poisson, and an attempt fails if one is above its bound. Trials correct a low figure. */
static double pairing_loss(const ct_problem *problem)
{
    size_t n = problem->n;
    double total = (double)problem->total, over = (double)problem->cap + 1, loss = 0, log_sets = -INFINITY;
    for (size_t i = 0; i < n; i++) {
        double d = (double)problem->rows[i];
        loss += problem->hole ? d * (d - 1) / (2 * total) : 0;
        if (problem->cap && d >= over)
            log_sets = ct_log_add(log_sets, ct_log_rising(d - over, over) - over / 2 * log(total));
        for (size_t j = 0; problem->upper && j < i; j++) {
            double mean = d * (double)problem->rows[j] / total,
                   excess = mean - (double)ct_upper(problem, 0, i, j);
            loss += excess > 0 ? excess * excess / mean : 0;
        }
    }
    /* The expected sets of edges that overfill a cell. Large cells have many of them at once. */
    double at_once =
        over > 2 ? CT_MIN((double)problem->rows[n - 1] * (double)problem->rows[n - 2] / total, over) : 0;
    return loss + exp(CT_MIN(2 * log_sets - ct_log_factorial(over) - at_once, 100)) / 2;
}

static void offer_pairing(ct_task *task, constructor *build, ct_forecast forecast)
{
    double loss = pairing_loss(task->problem), whole = forecast.attempt;
    forecast.attempt /= 1 + loss / 2; /* most attempts fail early */
    int is_slow = !task->is_named &&
                  forecast.attempt * exp(CT_MIN(loss, CT_MOST_LOG_ATTEMPTS)) > QUICK_PAIRING + 100 * whole;
    if (!task->problem->shift && (task->kind == CT_PAIRED || ct_is_simple_graph(task->problem)))
        offer_built_by(task, build,
                       (ct_offer){.forecast = forecast, .loss = loss, .needs_patience = is_slow});
}

void ct_offer_pairing(ct_task *task)
{
    double total = (double)task->problem->total;
    if (total < MOST_UNITS)
        offer_pairing(task, ct_pairing_new, (ct_forecast){2 * total, UNIT_COST * total, 17 * total});
}

void ct_offer_paired_cells(ct_task *task)
{
    const ct_problem *problem = task->problem;
    double cells = (double)problem->n * (double)problem->n;
    offer_pairing(task, ct_pairing_by_cells_new, (ct_forecast){0, CELL_COST * cells, 4 * cells});
    ct_forecast forecast = ct_loopless_forecast(problem);
    if (problem->hole && !problem->cap && forecast.set_up < OVERRUN * LIKELY_COUNT)
        offer_built_by(task, ct_loopless_new, (ct_offer){.forecast = forecast});
}

/* ---- Counts ---- */

/* Takes the states before a row to be all that the vertices' own ranges allow, sorted if they are alike. */
static double counting_cost(ct_task *task)
{
    const ct_problem *problem = task->problem;
    size_t n = problem->n, top = (size_t)problem->rows[n - 1];
    if ((double)n * (double)n * ((double)top + (double)n) > MOST_SURVEY)
        return INFINITY;
    double *ways = CT_NEW(task->context, task->arena, double, top + 1), cost = 0;
    for (size_t rest = n; ways && rest > 0 && ct_spend(task->context, (double)(rest * (top + n))); rest--) {
        double states = 1, widest = 0;
        for (size_t v = rest; v-- > 0;) {
            int64_t least = problem->rows[v], most = 0;
            for (size_t w = 0; w < n; w++) {
                int64_t room = CT_MIN(ct_upper(problem, 0, v, w), CT_MIN(problem->rows[v], problem->rows[w]));
                least -= w < rest ? 0 : room;
                most += w < rest ? room : 0;
                widest = CT_MAX(widest, (double)room);
            }
            double larger = v == rest - 1, all = 0;
            for (int64_t s = (int64_t)top; s >= 0; s--) {
                larger += v == rest - 1 ? 0 : ways[s];
                all += ways[s] = s < least || s > CT_MIN(most, problem->rows[v]) ? 0
                                 : problem->upper                                ? states
                                                                                 : larger;
            }
            states = CT_MIN(all, 1e100);
        }
        cost += STATE_COST * states * (double)rest * (1 + widest);
    }
    return cost;
}

static ct_method *take_counted(ct_task *task, const ct_offer *offer)
{
    ctables_context *context = task->context;
    double end = context->work + *(const double *)offer->details;
    double outer = ct_limit_work(context, CT_MIN(context->limit, end));
    ct_method *method = context->work < end
                            ? ct_counted_new(context, task->problem, task->kind == CT_PAIRED, task->budget)
                            : NULL;
    ct_limit_work(context, outer);
    if (!method && context->work >= end && ct_forgive(context))
        ct_refuse(context, (ct_remedies){0},
                  "exact symmetric tables with these sums and bounds would take too long to count");
    return method;
}

void ct_offer_counted(ct_task *task)
{
    double cost = counting_cost(task), n = (double)task->problem->n;
    double likely = task->is_named ? OVERRUN * LIKELY_COUNT : LIKELY_COUNT;
    double longest = cost < likely ? OVERRUN * likely : cost < DOUBTFUL_COUNT ? BRIEF_COUNT : 0;
    task->offer(task, (ct_offer){.take = take_counted,
                                 .details = ct_details(task, &longest, sizeof longest),
                                 .forecast = {CT_MIN(cost, longest), CELL_COST * n * n / 2, 0},
                                 .is_sure = 1,
                                 .is_apart = 1});
}

/* ---- Weighted graphs ---- */

void ct_offer_sequential(ct_task *task)
{
    double total = (double)task->problem->total;
    size_t n = task->problem->n;
    double loss = task->budget->goal == CT_EXACT_TABLES ? INFINITY : 0;
    ct_forecast forecast = {1e4 + 50 * total + 0.3 * (double)n * (double)task->problem->rows[n - 1 - (n > 1)],
                            4 * UNIT_COST * total, 24 * total};
    if (ct_is_simple_graph(task->problem) && total < MOST_UNITS)
        offer_built_by(task, ct_sequential_new,
                       (ct_offer){.forecast = forecast, .loss = loss, .has_weights = 1});
}
