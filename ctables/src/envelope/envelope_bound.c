/* The factors u of a step. The terms that holder.h bounds are here the frequencies t, with l = log |phi(t |
 * s)|. */
#include "../base/vector_math.h"
#include "envelope_phase.h"

/* Exactness needs these. */
#define INFLATION 1e-11 /* also covers what the error of a computed phi does to its phase */
#define MOST_LOG_FACTOR 600

#define NODES 32 /* states that stand for a class in the fit */
#define UNIT_ROUNDS 12
#define TOLERANCE 0.01 /* in log attempts, over all steps together */
#define MANY_FITS 5e3  /* of one class at one step; past this many, the tolerance grows with their number */
#define LEAST_OCCUPANCY 1e-12 /* of a state that counts in the fit */
#define TAIL_NODES 0.6 /* the share of the nodes that follow the occupancy; the rest favour small states */
#define LEAST_LOG_FACTOR (-60)

/* Nominal nanoseconds. */
#define FACTOR_COST 40.0 /* for a state in the window */
#define SHARED_FACTOR_COST 5.0

/* Lumps neighbouring states of a class into at most NODES points, and returns how many. They lie at equal
 * steps of a measure that keeps the tails in view, and above all the small states, whose phi differs most. */
static size_t pick_points(const ct_model *model, size_t a, ct_draft *draft, ct_point *points,
                          const ct_sizes **sizes)
{
    const double *occupancy = draft->occupancy;
    size_t likely = 0, passed = 0, count = 0;
    double roots = 0, inverses = 0, running = 0, mass = 0, sum = 0, total = 0;
    for (size_t s = draft->likely_low; s <= draft->likely_high; s++)
        if (occupancy[s] > LEAST_OCCUPANCY && draft->h[s] > 0) {
            roots += sqrt(sqrt(occupancy[s]));
            inverses += 1 / (double)(s + 1);
            total += occupancy[s];
            likely++;
        }
    memset(draft->typical, 0, sizeof draft->typical);
    for (size_t s = draft->likely_low; s <= draft->likely_high; s++) {
        if (!(occupancy[s] > LEAST_OCCUPANCY && draft->h[s] > 0))
            continue;
        running += NODES * (TAIL_NODES * sqrt(sqrt(occupancy[s])) / roots +
                            (1 - TAIL_NODES) / ((double)(s + 1) * inverses));
        mass += occupancy[s];
        sum += occupancy[s] * (double)s;
        passed++;
        int due = likely <= NODES || running >= (double)(count + 1);
        if (passed < likely && !(due && count + 1 < NODES))
            continue;
        size_t centre = (size_t)(sum / mass + 0.5), state = draft->h[centre] > 0 ? centre : s;
        sizes[count] = model->sizes + model->class[a].start + ct_run_end(draft->cell, state);
        points[count] = (ct_point){a, (double)state, model->class[a].count * mass / total, draft->variance};
        for (int k = 0; k < CT_TERMS; k++)
            draft->typical[k] += mass / total * sizes[count]->logs[k];
        count++;
        mass = sum = 0;
    }
    if (count == 0) { /* the fit needs a point in every class */
        points[0] = (ct_point){a, 0, model->class[a].count, draft->variance};
        sizes[0] = model->sizes + model->class[a].start;
        count = 1;
    }
    return count;
}

/* For given l, log u is convex in s. So a run of states is bounded at one of its ends. */
CT_KERNEL(void, fill_factors,
          (const ct_model *model, const ct_holder *holder, const ct_phases *phases, size_t a,
           ct_draft *draft),
          (model, holder, phases, a, draft))
{
    for (size_t first = 0, last; first <= draft->cell->top; first = last + 1) {
        float logs[CT_PHASED_TERMS];
        double h = 0, log_factor = 0;
        last = ct_run_end(draft->cell, first);
        for (size_t s = first; s <= last; s++)
            h += draft->h[s];
        if (h > 0) {
            ct_phased_logs(phases, a, model->sizes + model->class[a].start + last, logs);
            log_factor = ct_holder_log_factor(holder, a, (double)last, logs);
            if (first < last)
                log_factor = fmax(log_factor, ct_holder_log_factor(holder, a, (double)first, logs));
        }
        log_factor = CT_MIN(CT_MAX(log_factor, LEAST_LOG_FACTOR), MOST_LOG_FACTOR) + INFLATION;
        double factor = ct_exp(CT_FACTOR_GRAIN * (double)((int64_t)(log_factor / CT_FACTOR_GRAIN) + 1));
        for (size_t s = first; s <= last; s++)
            draft->u[s] = factor;
    }
}

/* q(x | s), for x <= 1. */
static double unit_mass(const ct_draft *draft, size_t s, size_t x)
{
    const ct_cell *cell = draft->cell;
    return x <= CT_MIN(s, cell->last) && draft->h[s] > 0 ? cell->weight[x] * cell->later[s - x] / draft->h[s]
                                                         : 0;
}

/* For a column that sums to 1, P = prod q(0) * sum a with a = q(1) / q(0). For any y, sum y a is at most
 * prod f(y a) / e, where f(x) is exp(x) up to 1 and e x beyond; the two agree when sum y a = 1. This loses
 * far less than a bound on the frequencies, whose phases do not agree for so skewed a sum. */
static void bound_single_unit(ct_model *model, ct_draft *drafts)
{
    double odds = 1; /* 1 / y */
    for (int round = 0;
         round < UNIT_ROUNDS && ct_spend(model->context, SHARED_FACTOR_COST * (double)model->states);
         round++) {
        double sum = 0;
        for (size_t a = 0; a < model->classes; a++)
            for (size_t s = drafts[a].likely_low; s <= drafts[a].likely_high; s++) {
                double none = unit_mass(drafts + a, s, 0), one = unit_mass(drafts + a, s, 1) / odds;
                sum += model->class[a].count * drafts[a].occupancy[s] * (one < none ? one / none : 1);
            }
        odds *= CT_MAX(sum, 0.01);
    }
    double constant = exp((log(odds) - 1) / (double)model->m + INFLATION);
    for (ct_draft *draft = drafts; draft < drafts + model->classes; draft++)
        for (size_t s = 0; s <= draft->cell->top; s++) {
            double none = unit_mass(draft, s, 0), one = unit_mass(draft, s, 1) / odds;
            draft->u[s] =
                draft->h[s] > 0 ? constant * (one < none ? none * exp(one / none) : exp(1) * one) : 1;
        }
}

/* What the rows have left before step j. In an open envelope, this is the least that they can have: the
 * slopes are then kept from being positive, so that more only raises the bound. */
static double least_left(const ct_model *model, size_t j)
{
    const ct_leeway *leeway = model->leeway;
    double left = leeway ? -leeway->shared_shortfall : 0;
    for (const ct_step *step = model->envelope->steps + j; step < model->envelope->steps + model->n; step++)
        left += (double)step->sum - (leeway ? leeway->shortfall[step->column] : 0);
    return CT_MAX(left, 0);
}

void ct_fit_bound(ct_model *model, size_t j, double boldness, double caution)
{
    ctables_context *context = model->context;
    const ct_step *step = model->envelope->steps + j;
    ct_draft *drafts = ct_drafts(model, j);
    if (step->is_unit) {
        bound_single_unit(model, drafts);
        return;
    }
    ct_arena arena = {0};
    ct_transform transform = ct_transform_new(model, &arena, j, 0);
    size_t room = CT_MIN(NODES * model->classes, model->states);
    ct_holder *holder = ct_holder_new(context, &arena, model->classes, room, CT_PHASED_TERMS);
    const ct_sizes **point_sizes = CT_NEW(context, &arena, const ct_sizes *, room);
    ct_phases phases;
    ct_point *points = CT_NEW(context, &arena, ct_point, room);
    double *sizes = CT_NEW(context, &arena, double, model->classes), largest = 0;
    for (size_t a = 0; a < model->classes && context->status == CTABLES_OK; a++) {
        ct_bound_states(model, &transform, step, drafts + a, model->sizes + model->class[a].start);
        holder->points +=
            pick_points(model, a, drafts + a, points + holder->points, point_sizes + holder->points);
        sizes[a] = model->class[a].count;
        largest = CT_MAX(largest, drafts[a].mean_left);
    }
    if (context->status == CTABLES_OK) {
        double tolerance = TOLERANCE * (1 / (double)model->n + (double)model->classes / MANY_FITS);
        for (int k = 0; k < CT_TERMS; k++) {
            double count = k < CT_CHUNK
                               ? (k ? 2 : 1)
                               : 2 * (double)(step->edge[k - CT_CHUNK + 1] - step->edge[k - CT_CHUNK]);
            holder->log_weight[k] = count > 0 ? log(count / (double)step->period) : CT_NO_TERM;
        }
        holder->classes = model->classes;
        holder->size = sizes;
        holder->point = points;
        holder->total = least_left(model, j);
        holder->is_least = model->leeway != NULL;
        holder->least_slope = (float)(-boldness / (largest + 1));
        holder->most_slope = model->leeway ? 0 : -holder->least_slope;
        ct_fit_phases(model, &arena, j, point_sizes, caution, holder, &phases);
        for (size_t x = 0; x < holder->points && context->status == CTABLES_OK;
             x++) /* may overrun into the next */
            ct_phased_logs(&phases, points[x].class, point_sizes[x], holder->logs + x * holder->terms);
        double round_cost = ct_holder_round_cost(holder->points + holder->classes, holder->terms);
        int by_state = !model->leeway && boldness > 0; /* such shares need the exact total */
        ct_holder_fit(context, holder, by_state, round_cost / tolerance);
    }
    for (size_t a = 0; a < model->classes; a++) {
        const ct_cell *cell = drafts[a].cell;
        if (ct_spend(context, FACTOR_COST * (double)cell->width + SHARED_FACTOR_COST * (double)cell->top))
            fill_factors(model, holder, &phases, a, drafts + a);
    }
    ct_arena_free(&arena);
}
