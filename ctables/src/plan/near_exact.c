#include "near_exact.h"

#include <math.h>

#include "trial.h"

#define LEAST_PILOT 2e7 /* nominal nanoseconds */
#define MOST_PILOT 1e9
#define PILOT_SHARE 0.1      /* of the cost of the tables */
#define PILOT_ATTEMPTS 10    /* at least */
#define WIDE_SPREAD 0.3      /* of the log weights; below it, a closer ceiling gains less and less */
#define WANTED 20000         /* effective tables, at which the pilot ends */
#define FEWEST_EFFECTIVE 5   /* from which their spread means anything */
#define LEVEL_SHARE 0.25     /* of the pilot's tables that must be effective, */
#define PLENTY 200           /* unless so many are */
#define SIGMAS 3.8           /* of the log weights, from their mean to the ceiling */
#define LEAST_MARGIN 0.5     /* of them, above the largest weight seen */
#define HARMFUL_EXCESS 0.005 /* for each table, which estimates the distance in total variation; */
#define STRAY_EXCESS 0.5     /* and besides, so that one table is no cause */

typedef struct {
    ct_method base;
    ct_method *inner;
    size_t m, n, listed;
    double log_ceiling;
} near_exact;

const char *ct_excess_warning(double excess, double tables)
{
    return excess > STRAY_EXCESS + HARMFUL_EXCESS * tables
               ? "some near-exact tables weighed well above the ceiling that the trial run set, so tables "
                 "like them come too rarely"
               : "";
}

double ct_pilot_work(const ct_budget *budget, double table)
{
    double draws = budget->is_open_ended ? CT_SURE_DRAWS : budget->draws;
    return LEAST_PILOT + PILOT_ATTEMPTS * table + CT_MIN(PILOT_SHARE * draws * table, MOST_PILOT);
}

/* A list or compressed rows can take a table back, so only dense cells need a spare. */
static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const near_exact *self = (const near_exact *)method;
    const ct_method *inner = self->inner;
    int is_direct = view.list || view.compressed, callers = context->weighted, is_kept = 0;
    void *own = (char *)scratch + CT_ALIGNED(inner->scratch_size);
    ct_view table = is_direct ? view : ct_spare_view(own, self->m, self->n, self->listed);
    size_t earlier = view.list ? view.list->count : 0;
    context->weighted = 1;
    for (uint64_t made = 0; !is_kept && made < limit && context->status == CTABLES_OK; made++) {
        context->log_weight = 0;
        if (!inner->draw(inner, context, scratch, table, 1))
            continue;
        double ratio = exp(context->log_weight - self->log_ceiling);
        is_kept = ct_uniform(&context->random) < ratio;
        context->excess += CT_MAX(ratio - 1, 0);
        if (!is_kept && view.list)
            view.list->count = earlier;
        else if (!is_kept && !is_direct)
            ct_spare_clear(table, self->m, self->n);
    }
    if (is_kept && !is_direct)
        ct_spare_copy(table, self->m, self->n, view);
    context->weighted = callers;
    context->log_weight = 0;
    return is_kept;
}

/* The standard deviation of the log weights, under the law. */
static double spread_of(const ct_findings *pilot)
{
    return pilot->sum > 0 ? sqrt(pilot->scatter / pilot->sum) : INFINITY;
}

/* The largest of k normal values lies about sqrt(2 log k) - 0.7 deviations above their mean. The margin makes
 * up the rest, with a spread that is raised where it rests on few tables. */
static void set_ceiling(ctables_context *context, near_exact *self, const ct_findings *pilot)
{
    double effective = ct_effective_tables(pilot);
    if (effective < FEWEST_EFFECTIVE || effective < CT_MIN(LEVEL_SHARE * pilot->tables, PLENTY)) {
        ct_refuse(context, (ct_remedies){.kinds = CT_USE_INEXACT},
                  "the weights are too uneven for near-exact tables: %.0f attempts were worth %.1f tables",
                  pilot->attempts, effective);
        return;
    }
    double margin = CT_MAX(LEAST_MARGIN, SIGMAS - (sqrt(2 * log(effective)) - 0.7));
    self->log_ceiling = pilot->top + margin * spread_of(pilot) * (1 + 2 / effective);
    self->base.log_attempts = self->log_ceiling - pilot->top + log(pilot->attempts / pilot->sum);
    self->base.log_bound = self->inner->log_bound + self->log_ceiling;
    self->base.attempt_cost = CT_MAX(1, pilot->work / pilot->attempts);
}

/* Over the ceiling. */
static double weigh(const ct_method *method, ctables_context *context, void *scratch, const ct_list *table)
{
    const near_exact *self = (const near_exact *)method;
    return self->inner->weigh(self->inner, context, scratch, table) - self->log_ceiling;
}

static void release(ct_method *method) { ct_method_free(((near_exact *)method)->inner); }

ct_method *ct_near_exact_new(const ct_task *task, ct_method *inner, double work)
{
    ctables_context *context = task->context;
    const ct_problem *problem = task->problem;
    near_exact *self = ct_method_new(context, sizeof *self, "near_exact", draw);
    ct_findings pilot = {0};
    if (!self)
        return ct_method_finish(context, inner);
    self->inner = inner;
    self->m = problem->m;
    self->n = problem->n;
    self->listed = ct_entries_if_sparse(problem, inner);
    self->base.release = release;
    self->base.weigh = inner->weigh ? weigh : NULL;
    self->base.is_inexact = self->base.is_priced = 1;
    self->base.scratch_size = CT_ALIGNED(inner->scratch_size) + ct_spare_size(self->m, self->n, self->listed);
    self->base.max_entries = inner->max_entries;
    self->base.fills_rows = inner->fills_rows;
    self->base.memory = inner->memory;
    double first = LEAST_PILOT;
    do {
        ct_run_trial(context, problem, inner, (ct_trial){1, WANTED, INFINITY, first}, &pilot);
        first = pilot.work / pilot.attempts * (PILOT_ATTEMPTS - pilot.attempts - 0.5);
    } while (first > 0 && ct_spend(context, 0));
    work = work * CT_MIN(1, spread_of(&pilot) / WIDE_SPREAD) - pilot.work;
    if (work > 0 && ct_effective_tables(&pilot) >= LEVEL_SHARE * pilot.tables / 2)
        ct_run_trial(context, problem, inner, (ct_trial){1, WANTED, INFINITY, work}, &pilot);
    set_ceiling(context, self, &pilot);
    self->log_ceiling += task->budget->tuning.ceiling;
    return ct_method_finish(context, &self->base);
}
