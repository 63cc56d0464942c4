/* One row, run alone: its potentials from the last step backwards, and the law of its state forwards. */
#include "../base/special.h"
#include "../base/vector_math.h"
#include "binary_model.h"

#define MOST_PASSES 60
#define ENOUGH 0.03       /* of log U above its least; each step's fit retunes its tilt */
#define LEAST_MASS 1e-100 /* smaller masses are dropped while the tilts are found */
#define LONGEST_MOVE 1.5  /* of a tilt in one pass */
#define CERTAIN 600       /* log odds beyond which a cell counts as forced */
#define PASS_COST 8.0     /* nominal nanoseconds for each state */

static double closing_total(const ct_binary *self)
{
    double total = 0;
    for (size_t j = self->steps; j < self->n; j++)
        total += self->step[j].sum;
    return total;
}

double ct_closing_potentials(const ct_binary_model *model, double *log_g)
{
    const ct_binary *self = model->binary;
    double total = closing_total(self), tilt = model->tilts[self->steps];
    double constant = ct_log_factorial(total) - tilt * total;
    for (size_t j = self->steps; j < self->n; j++)
        constant -= ct_log_factorial(self->step[j].sum);
    for (size_t state = 0; state < self->states; state++) {
        double s = self->left[state];
        log_g[state] = s <= (double)(self->n - self->steps) ? s * tilt - ct_log_factorial(s) : CT_NEVER;
    }
    return constant;
}

void ct_await_owner(const ct_binary_model *model, const ct_binary_step *step, double *log_g)
{
    if (model->owner_class == model->classes)
        return;
    const ct_row_class *owner = model->class + model->owner_class;
    for (uint32_t s = 0; s <= owner->top; s++) {
        int possible = step->hole != CT_NO_ROW && s <= step->waiting.top;
        log_g[owner->head + s] = possible ? log_g[step->waiting.done_head + s] : CT_NEVER;
    }
}

/* log_g[-1] may be read. */
CT_KERNEL(void, step_back,
          (size_t states, const uint32_t *restrict left, double tilt, const double *restrict log_g,
           double *restrict log_h, ct_odds *restrict odds),
          (states, left, tilt, log_g, log_h, odds))
{
    for (size_t x = 0; x < states; x++) {
        double zero = log_g[x], below = (log_g - 1)[x] + tilt,
               one = (int32_t)left[x] > 0 ? below : 2 * CT_NEVER;
        double gap = fabs(one - zero), small = ct_exp(-gap), ratio = gap < CERTAIN ? small : 0;
        log_h[x] = CT_MAX(zero, one) + ct_log(1 + ratio);
        odds[x].rare = (one > zero ? -ratio : ratio) / (1 + ratio);
    }
}

void ct_step_back(const ct_binary_model *model, const ct_binary_step *step, double tilt, const double *log_g,
                  double *log_h)
{
    step_back(step->states, model->binary->left, tilt, log_g, log_h, step->odds);
    if (model->owner_class == model->classes)
        return;
    const ct_row_class *owner = model->class + model->owner_class;
    for (size_t x = owner->head; x <= owner->head + owner->top; x++) {
        log_h[x] = log_g[x];
        step->odds[x].rare = 0;
    }
}

typedef struct {
    double *log_g, *log_h, *mass; /* per state, with one more at each end */
    double *excess, *variance;    /* of each column's sum, and the closing block's */
    double *last_excess, *move;
} solver;

/* A waiting row's potential is the geometric mean over the holes that it may get. Leaves log h in the odds.
 */
static void run_backward(const ct_binary_model *model, const solver *work)
{
    const ct_binary *self = model->binary;
    double *log_g = work->log_g, *log_h = work->log_h;
    ct_closing_potentials(model, log_g);
    for (size_t j = self->steps; j-- > 0 && ct_spend(model->context, PASS_COST * self->step[j].states);) {
        const ct_binary_step *step = self->step + j;
        ct_await_owner(model, step, log_g);
        ct_step_back(model, step, model->tilts[j], log_g, log_h);
        for (size_t x = 0; x < step->states; x++)
            step->odds[x].log_u = log_g[x] = log_h[x];
        for (uint32_t s = 0; step->hole != CT_NO_ROW && s <= step->waiting.top; s++) {
            double *waiting = log_g + step->waiting.head + s, share = 1.0 / step->waiting.count;
            *waiting = (1 - share) * *waiting + share * log_h[self->owner_head + s];
        }
    }
}

/* Moves the expected rows through a step. `flow` gets the ones of each state; flow[states] must be 0. */
CT_KERNEL(void, flow_down,
          (size_t states, const ct_odds *restrict odds, double *restrict mass, double *restrict flow),
          (states, odds, mass, flow))
{
    for (size_t x = 0; x < states; x++) {
        double rare = odds[x].rare;
        flow[x] = mass[x] * (rare + (copysign(1, rare) < 0 ? 1 : 0));
    }
    for (size_t x = 0; x < states; x++) {
        double next = mass[x] - flow[x] + flow[x + 1];
        mass[x] = next < LEAST_MASS ? 0 : next;
    }
}

static void run_forward(const ct_binary_model *model, const solver *work)
{
    const ct_binary *self = model->binary;
    double *mass = work->mass, *flow = work->log_h, *owner = mass + self->owner_head, all = 0;
    memset(mass, 0, self->states * sizeof *mass);
    for (size_t i = 0; i < self->m; i++)
        mass[self->first_state[i]]++;
    for (size_t j = 0; j < self->steps && ct_spend(model->context, 3.0 * self->step[j].states); j++) {
        const ct_binary_step *step = self->step + j;
        size_t owned = step->hole == CT_NO_ROW ? 0 : step->waiting.top + 1;
        for (size_t s = 0; s < owned; s++) {
            owner[s] = mass[step->waiting.head + s] / step->waiting.count;
            mass[step->waiting.head + s] -= owner[s];
        }

        flow[step->states] = 0;
        flow_down(step->states, step->odds, mass, flow);

        work->excess[j] = -(double)step->sum;
        work->variance[j] = 0.01;
        for (const ct_row_class *class = model->class;
             class < model->class + model->classes && class->head < step->states; class ++) {
            double ones = 0, rows = 1e-9;
            for (size_t x = class->head; x <= class->head + class->top; x++) {
                ones += flow[x];
                rows += mass[x];
            }
            work->excess[j] += ones;
            work->variance[j] += ones * (1 - ones / rows);
        }
        all += work->excess[j];
        for (size_t s = 0; s < owned; s++) {
            mass[step->waiting.done_head + s] += owner[s];
            owner[s] = 0;
        }
    }
    double closing = closing_total(self);
    work->excess[self->steps] = -all;
    work->variance[self->steps] = closing + 1;
}

CT_INLINE double log_add(double a, double b) { return CT_MAX(a, b) + ct_log(1 + ct_exp(-fabs(a - b))); }

/* `ways` is the log of a state's mass over its h. `left` and `ways` may be read one past the end. */
CT_KERNEL(void, pass_ways_down,
          (size_t states, const uint32_t *restrict left, double tilt, const double *restrict ways,
           double *restrict next, ct_odds *restrict odds),
          (states, left, tilt, ways, next, odds))
{
    for (size_t x = 0; x < states; x++) {
        double above = ways[x + 1] + tilt;
        next[x] = log_add(ways[x], (int32_t)left[x + 1] > 0 ? above : CT_NEVER);
        odds[x].rare = ways[x] + odds[x].log_u;
        odds[x].log_u = ways[x];
    }
}

/* The forward run once more, in logs, since the fit must know just how unlikely a far state is. */
static void note_masses(const ct_binary_model *model, const solver *work)
{
    const ct_binary *self = model->binary;
    double *ways = work->mass, *next = work->log_h, *owner = ways + self->owner_head;
    memset(ways, 0, self->states * sizeof *ways);
    for (size_t i = 0; i < self->m; i++)
        ways[self->first_state[i]]++;
    for (size_t x = 0; x < self->states; x++)
        ways[x] = ways[x] > 0 ? log(ways[x]) - work->log_g[x] : CT_NEVER;
    for (size_t j = 0; j < self->steps && ct_spend(model->context, PASS_COST * self->step[j].states); j++) {
        const ct_binary_step *step = self->step + j;
        size_t owned = step->hole == CT_NO_ROW ? 0 : step->waiting.top + 1;
        double share = 1.0 / CT_MAX(step->waiting.count, 1), log_share = log(share), log_rest = log1p(-share);
        for (size_t s = 0; s < owned; s++) {
            double *waiting = ways + step->waiting.head + s,
                   as_owner = step->odds[self->owner_head + s].log_u;
            double gain = share < 1 && as_owner > CT_NEVER / 2
                              ? as_owner - step->odds[step->waiting.head + s].log_u
                              : 0;
            owner[s] = *waiting + log_share - (1 - share) * gain;
            *waiting = share < 1 ? *waiting + log_rest + share * gain : CT_NEVER;
        }
        pass_ways_down(step->states, self->left, model->tilts[j], ways, next, step->odds);
        for (size_t s = 0; s < owned; s++)
            next[step->waiting.done_head + s] = log_add(next[step->waiting.done_head + s], owner[s]);
        memcpy(ways, next, step->states * sizeof *ways);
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

void ct_settle_tilts(ct_binary_model *model)
{
    const ct_binary *self = model->binary;
    size_t count = self->steps + 1, states = self->states + 2;
    double *by_state = CT_NEW(model->context, model->arena, double, 3 * states);
    double *by_step = CT_NEW(model->context, model->arena, double, 4 * count);
    if (!by_step)
        return;
    solver work = {by_state + 1,    by_state + states + 1, by_state + 2 * states + 1, by_step,
                   by_step + count, by_step + 2 * count,   by_step + 3 * count};
    double closing_odds = 1e-9;
    for (size_t j = 0; j < self->n; j++) {
        double odds = ct_kind_of(model->column_kinds, self->step[j].sum)->odds;
        if (j < self->steps)
            model->tilts[j] = log(odds);
        else
            closing_odds += odds;
    }
    model->tilts[self->steps] = log(closing_odds);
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
