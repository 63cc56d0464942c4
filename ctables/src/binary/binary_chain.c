/* One row, run alone: its potentials from the last step backwards, and the law of its state forwards. */
#include "../base/vector_math.h"
#include "binary_model.h"

#define MOST_PASSES 60
#define ENOUGH 0.03       /* of log U above its least; each step's fit retunes its tilt */
#define LEAST_MASS 1e-100 /* smaller masses are dropped while the tilts are found */
#define LONGEST_MOVE 1.5  /* of a tilt in one pass */
#define CERTAIN 600       /* log odds beyond which a cell counts as forced */
#define PASS_COST 8.0     /* nominal nanoseconds for each state, */
#define CLASS_COST 20.0   /* and for each class */

void ct_await_owner(const ct_binary_model *model, size_t j, double *log_g)
{
    const ct_binary_step *step = model->binary->step + j;
    if (step->hole == CT_NO_ROW)
        return;
    ct_window own = ct_window_of(model, j, model->owner_class);
    size_t done = j < model->fitted ? step->waiting.done_head : model->class[model->owner_class - 1].head;
    memcpy(log_g + own.first, log_g + done + own.low, own.count * sizeof *log_g);
}

CT_KERNEL(void, step_back,
          (const ct_binary_model *model, size_t j, double tilt, const double *restrict log_g,
           double *restrict log_h),
          (model, j, tilt, log_g, log_h))
{
    double cost = 0;
    CT_EACH_WINDOW(model, j, a, window)
    {
        ct_odds *restrict odds = ct_odds_of(model->binary->step + j, window.first);
        const double *after = log_g + window.first;
        double *before = log_h + window.first,
               log_odds = tilt + window.log_weight * (window.log_weight > CT_NEVER ? 1 : 2);
        for (size_t x = 0; x < window.count; x++) {
            double zero = after[x], one = (after - 1)[x] + log_odds;
            double gap = fabs(one - zero), small = ct_exp(-gap), ratio = gap < CERTAIN ? small : 0;
            before[x] = CT_MAX(zero, one) + ct_log(1 + ratio);
            odds[x].rare = (one > zero ? -ratio : ratio) / (1 + ratio);
        }
        if (window.low == 0) {
            before[0] = after[0];
            odds[0].rare = 0;
        }
        cost += CLASS_COST + PASS_COST * (double)window.count;
    }
    ct_spend(model->context, cost);
}

void ct_step_back(const ct_binary_model *model, size_t j, double tilt, const double *log_g, double *log_h)
{
    step_back(model, j, tilt, log_g, log_h);
}

/* Gives the waiting rows their potentials before the owner is picked, and the owner's states their y. */
static void bound_owner(const ct_binary_model *model, size_t j, ct_recursion *at)
{
    const ct_binary_step *step = model->binary->step + j;
    ct_window own = ct_window_of(model, j, model->owner_class);
    ct_odds *odds = ct_odds_of(step, own.first);
    const double *as_owner = at->log_g + own.first;
    double *as_waiting = at->log_g + step->waiting.head + own.low, log_scale = 0;
    if (step->waiting.count == 1)
        memcpy(as_waiting, as_owner, own.count * sizeof *as_owner);
    for (size_t x = 0; x < own.count; x++)
        if (as_owner[x] > CT_NEVER / 2)
            log_scale += at->mass[own.first + x] * (as_owner[x] - as_waiting[x]);
    for (size_t x = 0; x < own.count; x++) {
        double log_y = CT_MIN(as_owner[x] - as_waiting[x] - log_scale, 700);
        CT_OWNER_WEIGHT(odds[x]) = as_owner[x] > CT_NEVER / 2 ? exp(log_y) / step->waiting.count : 0;
        as_waiting[x] += ct_log_owner_factor(CT_OWNER_WEIGHT(odds[x]));
    }
    at->log_bound += log_scale - 1;
}

void ct_finish_step(ct_binary_model *model, size_t j, double tilt, double variance, ct_recursion *at)
{
    ct_binary_step *step = model->binary->step + j;
    float period = (float)ct_waves_period(variance);
    if (!at->waves || at->waves->period < period || at->waves->period > 1.1f * period) {
        ct_waves *waves = CT_NEW(model->context, &model->binary->base.arena, ct_waves, 1);
        if (waves)
            ct_fill_waves(waves, (size_t)period);
        at->waves = waves;
    }
    step->waves = at->waves;
    CT_EACH_WINDOW(model, j, a, window)
    {
        const ct_odds *odds = ct_odds_of(step, window.first);
        for (size_t x = 0; x < window.count; x++)
            at->log_g[window.first + x] = at->log_h[window.first + x] + odds[x].log_u;
    }
    at->log_bound -= tilt * step->sum;
    if (step->hole != CT_NO_ROW)
        bound_owner(model, j, at);
}

typedef struct {
    const double *later;          /* log g after the fitted steps */
    double *log_g, *log_h, *mass; /* per state */
    double *excess, *variance;    /* of each fitted column's sum, and of all the later ones together */
    double *last_excess, *move;
} solver;

/* The states of the owner of step j's hole, as waiting rows. */
static ct_window waiting_window(const ct_binary_model *model, size_t j)
{
    const ct_binary_step *step = model->binary->step + j;
    ct_window window = {0};
    if (step->hole != CT_NO_ROW)
        window = ct_window_of(model, j, model->owner_class);
    window.first = step->waiting.head + window.low;
    return window;
}

/* A waiting row's potential is the geometric mean over the holes that it may get. Leaves log h in the odds.
 */
static void run_backward(const ct_binary_model *model, const solver *work)
{
    const ct_binary *self = model->binary;
    double *log_g = work->log_g, *log_h = work->log_h;
    for (size_t x = 0; x < self->states; x++)
        log_g[x] = work->later[x] + model->tilts[model->fitted] * self->left[x];
    for (size_t j = model->fitted; j-- > 0 && model->context->status == CTABLES_OK;) {
        const ct_binary_step *step = self->step + j;
        ct_await_owner(model, j, log_g);
        ct_step_back(model, j, model->tilts[j], log_g, log_h);
        CT_EACH_WINDOW(model, j, a, window)
        {
            ct_odds *odds = ct_odds_of(step, window.first);
            for (size_t x = 0; x < window.count; x++)
                CT_LOG_H(odds[x]) = log_g[window.first + x] = log_h[window.first + x];
        }
        ct_window own = waiting_window(model, j);
        for (size_t x = 0; x < own.count; x++) {
            double *waiting = log_g + own.first + x, share = 1.0 / step->waiting.count;
            *waiting = (1 - share) * *waiting + share * log_h[self->owner_head + own.low + x];
        }
    }
}

/* Moves the expected rows through step j, and sums up its column. */
CT_KERNEL(void, flow_down, (const ct_binary_model *model, const solver *work, size_t j), (model, work, j))
{
    const ct_binary_step *step = model->binary->step + j;
    double excess = -(double)step->sum, variance = 0.01, cost = 0;
    CT_EACH_WINDOW(model, j, a, window)
    {
        const ct_odds *odds = ct_odds_of(step, window.first);
        double *restrict mass = work->mass + window.first, *restrict flow = work->log_h;
        double ones = 0, rows = 1e-9;
        for (size_t x = 0; x < window.count; x++)
            flow[x] = mass[x] * (odds[x].rare + (copysign(1, odds[x].rare) < 0 ? 1 : 0));
        for (size_t x = 0; x < window.count; x++) {
            ones += flow[x];
            rows += mass[x];
        }
        flow[window.count] = 0;
        mass[-1] += flow[0];
        for (size_t x = 0; x < window.count; x++) {
            double next = mass[x] - flow[x] + flow[x + 1];
            mass[x] = next < LEAST_MASS ? 0 : next;
        }
        excess += ones;
        variance += ones * (1 - ones / rows);
        cost += CLASS_COST + 3 * (double)window.count;
    }
    work->excess[j] = excess;
    work->variance[j] = variance;
    ct_spend(model->context, cost);
}

static void run_forward(const ct_binary_model *model, const solver *work)
{
    const ct_binary *self = model->binary;
    double *mass = work->mass, *owner = mass + self->owner_head, all = 0, later = (double)self->total;
    memset(mass, 0, self->states * sizeof *mass);
    for (size_t i = 0; i < self->m; i++)
        mass[self->first_state[i]]++;
    for (size_t j = 0; j < model->fitted && model->context->status == CTABLES_OK; j++) {
        const ct_binary_step *step = self->step + j;
        ct_window own = waiting_window(model, j);
        for (size_t s = own.low; s < own.low + own.count; s++) {
            owner[s] = mass[step->waiting.head + s] / step->waiting.count;
            mass[step->waiting.head + s] -= owner[s];
        }
        flow_down(model, work, j);
        for (size_t s = own.low; s < own.low + own.count; s++) {
            mass[step->waiting.done_head + s] += owner[s];
            owner[s] = 0;
        }
        all += work->excess[j];
        later -= step->sum;
    }
    work->excess[model->fitted] = -all;
    work->variance[model->fitted] = later + 1;
}

CT_INLINE double log_add(double a, double b) { return CT_MAX(a, b) + ct_log(1 + ct_exp(-fabs(a - b))); }

/* `ways` is the log of a state's mass over its h. `old` is spare room. */
CT_KERNEL(void, pass_ways_down,
          (const ct_binary_model *model, size_t j, double *restrict ways, double *restrict old),
          (model, j, ways, old))
{
    double cost = 0;
    CT_EACH_WINDOW(model, j, a, window)
    {
        ct_odds *restrict odds = ct_odds_of(model->binary->step + j, window.first);
        double *own = ways + window.first, log_odds = model->tilts[j] + window.log_weight;
        for (size_t x = 0; x < window.count; x++) {
            CT_LOG_ROWS(odds[x]) = own[x] + CT_LOG_H(odds[x]);
            CT_LOG_WAYS(odds[x]) = old[x] = own[x];
        }
        old[window.count] = CT_NEVER;
        for (size_t x = 0; x < window.count; x++)
            own[x] = log_add(old[x], old[x + 1] + log_odds);
        if (window.low > 0)
            own[-1] = CT_MAX(old[0] + log_odds, CT_NEVER);
        cost += CLASS_COST + PASS_COST * (double)window.count;
    }
    ct_spend(model->context, cost);
}

/* The forward run once more, in logs, since the fit must know just how unlikely a far state is. */
static void note_masses(const ct_binary_model *model, const solver *work)
{
    const ct_binary *self = model->binary;
    double *ways = work->mass, *owner = ways + self->owner_head;
    memset(ways, 0, self->states * sizeof *ways);
    for (size_t i = 0; i < self->m; i++)
        ways[self->first_state[i]]++;
    for (size_t x = 0; x < self->states; x++)
        ways[x] = ways[x] > 0 ? log(ways[x]) - work->log_g[x] : CT_NEVER;
    for (size_t j = 0; j < model->fitted && model->context->status == CTABLES_OK; j++) {
        const ct_binary_step *step = self->step + j;
        ct_window own = waiting_window(model, j);
        double share = 1.0 / CT_MAX(step->waiting.count, 1), log_share = log(share), log_rest = log1p(-share);
        for (size_t s = own.low; s < own.low + own.count; s++) {
            double *waiting = ways + step->waiting.head + s;
            double as_owner = CT_LOG_H(*ct_odds_of(step, self->owner_head + s));
            double gain = share < 1 && as_owner > CT_NEVER / 2
                              ? as_owner - CT_LOG_H(*ct_odds_of(step, step->waiting.head + s))
                              : 0;
            owner[s] = *waiting + log_share - (1 - share) * gain;
            *waiting = share < 1 ? *waiting + log_rest + share * gain : CT_NEVER;
        }
        pass_ways_down(model, j, ways, work->log_h);
        for (size_t s = own.low; s < own.low + own.count; s++)
            ways[step->waiting.done_head + s] = log_add(ways[step->waiting.done_head + s], owner[s]);
    }
}

/* Diagonal Newton steps, whose length follows the curvature along the last one (Barzilai and Borwein).
 * Returns about how far log U is above its least. */
static double plan_move(const solver *work, size_t count, int first)
{
    double along = 0, across = 1e-300, gap = 0;
    for (size_t j = 0; j < count; j++) {
        double change = work->excess[j] - work->last_excess[j];
        along += work->move[j] * change;
        across += change * change / work->variance[j];
        gap += work->excess[j] * work->excess[j] / (2 * work->variance[j]);
    }
    double length = first ? 1 : CT_MAX(0.3, CT_MIN(along / across, 6));
    for (size_t j = 0; j < count; j++) {
        work->move[j] =
            CT_MAX(-LONGEST_MOVE, CT_MIN(-length * work->excess[j] / work->variance[j], LONGEST_MOVE));
        work->last_excess[j] = work->excess[j];
    }
    return gap;
}

void ct_settle_tilts(ct_binary_model *model, const double *log_g)
{
    const ct_binary *self = model->binary;
    size_t count = model->fitted + 1, states = self->states + 2;
    double *by_state = CT_NEW(model->context, model->arena, double, 3 * states);
    double *by_step = CT_NEW(model->context, model->arena, double, 5 * count);
    if (!by_step)
        return;
    solver work = {log_g,   by_state + 1,    by_state + states + 1, by_state + 2 * states + 1,
                   by_step, by_step + count, by_step + 2 * count,   by_step + 3 * count};
    model->tilts = by_step + 4 * count;
    for (size_t j = 0; j < model->fitted; j++)
        model->tilts[j] = log(ct_kind_of(model->column_kinds, self->step[j].column)->odds);
    for (int pass = 0; model->context->status == CTABLES_OK; pass++) {
        run_backward(model, &work);
        run_forward(model, &work);
        double gap = plan_move(&work, count, pass == 0);
        if (gap < ENOUGH || pass == MOST_PASSES)
            break;
        for (size_t j = 0; j < count; j++)
            model->tilts[j] += work.move[j];
    }
    note_masses(model, &work);
}
