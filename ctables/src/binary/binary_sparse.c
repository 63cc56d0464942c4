/* A bound in closed form, which is tight where the cells of a column are all unlikely. With the odds a of a
 * cell, and k = 1 - 1 / c,
 *
 *     P(X = c) <= exp(-c) c^c / c! * prod u,    u = (1 - q) (1 + k a)^(1 / k)   for a <= c,
 *
 * and beyond that u is in proportion to q. It needs no fit, and no known total. */
#include "../base/special.h"
#include "../base/vector_math.h"
#include "binary_model.h"

#define INFLATION 4e-15 /* of each u, against rounding; and of the constant, for each unit of its terms */
#define TILT_ROUNDS 12
#define KNOTS                                                                                                \
    0.4 /* up to twice this, over the root of the part that a run takes, for each factor of e in s */
#define KIND_COST 6.0 /* nominal nanoseconds */
#define STATE_COST 10.0

double ct_sparse_constant(double sum)
{
    return sum * log(sum) * (1 + INFLATION) - sum - ct_log_factorial(sum);
}

CT_INLINE double log_factor(double sum, double q)
{
    double k = 1 - 1 / sum, knee = sum / (sum + 1), below = CT_MIN(q, knee), odds = below / (1 - below);
    double power = ct_log(1 + k * odds) / CT_MAX(k, 0.5);
    return (sum > 1 ? power : odds) + ct_log((1 - below) * CT_MAX(q / knee, 1)) + INFLATION;
}

double ct_sparse_factor(double sum, double q) { return log_factor(sum, q); }

CT_KERNEL(void, fill_factors, (double sum, double share, double sign, ct_odds *odds, size_t count),
          (sum, share, sign, odds, count))
{
    for (size_t x = 0; x < count; x++) {
        double rare = sign * odds[x].rare;
        odds[x].log_u = share + log_factor(sum, rare + (copysign(1, rare) < 0 ? 1 : 0));
    }
}

void ct_fill_sparse_factors(double sum, double rows, double sign, ct_odds *odds, size_t count)
{
    fill_factors(sum, ct_sparse_constant(sum) / rows, sign, odds, count);
}

/* Each kind of row at its expected s, from the last column backwards. */
typedef struct {
    const ct_line_kind *column; /* the latest */
    double *cell, *left;        /* per kind: the mean of its cell there, and of its s before it */
    double *odds, *weight;      /* per kind, while a tilt is found */
    double tilt;
} mean_rows;

static void step_means_back(mean_rows *means, const ct_binary_model *model, size_t j)
{
    const ct_lines *rows = model->row_kinds;
    const ct_line_kind *column = ct_kind_of(model->column_kinds, model->binary->step[j].column);
    if (column != means->column) {
        for (size_t k = 0; k < rows->kinds; k++)
            means->cell[k] = ct_mean_cell(model->plan->survey, rows->kind + k, column);
        means->tilt += log(column->odds / (means->column ? means->column->odds : 1));
        means->column = column;
    }
    for (size_t k = 0; k < rows->kinds; k++)
        means->left[k] += means->cell[k];
    ct_spend(model->context, (double)rows->kinds);
}

/* A row's odds are nearly in proportion to its s, so each kind stands for its rows by one state: that which a
 * typical unit of theirs is in. */
static void find_tilt(mean_rows *means, const ct_binary_model *model, size_t j, double left,
                      const double *log_g)
{
    const ct_lines *rows = model->row_kinds;
    double sum = model->binary->step[j].sum, room = (double)(model->binary->n - j), expected = 0;
    for (size_t k = 0; k < rows->kinds; k++) {
        double mean = means->left[k], most = CT_MIN(rows->kind[k].sum, room);
        size_t s = (size_t)CT_MAX(1, CT_MIN(mean + 1.5 - means->cell[k] - mean / rows->kind[k].sum, most));
        means->odds[k] = ct_exp(CT_MAX(-100, CT_MIN(log_g[s - 1] - log_g[s] + means->tilt, 100)));
        means->weight[k] = rows->kind[k].lines * mean / (double)s;
        expected += rows->kind[k].lines * mean;
    }
    double factor = 1, scale = left / expected;
    for (int round = 0; round < TILT_ROUNDS && ct_spend(model->context, KIND_COST * (double)rows->kinds);
         round++) {
        double excess = -sum, curve = 0.02;
        for (size_t k = 0; k < rows->kinds; k++) {
            double q = factor * means->odds[k] / (1 + factor * means->odds[k]);
            excess += scale * means->weight[k] * ct_sparse_mean(sum, q);
            curve += scale * means->weight[k] * q * (1 - q);
        }
        factor *= exp(-CT_MAX(-1, CT_MIN(excess / curve, 1)));
        if (excess * excess < 1e-3 * curve)
            break;
    }
    means->tilt += log(factor);
}

/* How far the values from `from` to `to` rise above their chord. */
static double bulge(const double *values, size_t from, size_t to)
{
    double most = 0, slope = (values[to] - values[from]) / (double)CT_MAX(to - from, 1);
    for (size_t s = from + 1; s < to; s++)
        most = CT_MAX(most, values[s] - values[from] - slope * (double)(s - from));
    return most;
}

/* Makes the odds of step j serve a run of steps. At each of them log g gains `gain`, whose least slope is
 * returned. It is linear between knots, or else its ripples would grow from run to run. */
static double start_run(ct_binary_model *model, size_t j, size_t length, ct_window shared, ct_recursion *at,
                        double *gain)
{
    ct_binary_step *step = model->binary->step + j;
    ct_odds *odds = ct_odds_of(step, shared.first);
    size_t top = shared.count - 1, pace = 2 + (size_t)(KNOTS * sqrt(at->left / (double)(length * step->sum)));
    pace += ct_mix(j) % pace; /* fixed knots would pile up corners */
    double *least = at->mass + shared.first,
           *drops = CT_NEW(model->context, &model->binary->base.arena, double, top + 1);
    for (size_t s = 0; s <= top; s++)
        least[s] = at->log_h[shared.first + s] + odds[s].log_u - at->log_g[shared.first + s];
    double least_slope = INFINITY, lift = 0;
    gain[0] = least[0];
    for (size_t from = 0, to = 1; from < top;) {
        size_t next = CT_MIN(to + 1 + to / pace, top);
        double ahead = bulge(least, to, next);
        double slope = (least[to] + CT_MAX(lift, ahead) - gain[from]) / (double)(to - from);
        for (; from < to; from++)
            gain[from + 1] = gain[from] + slope;
        least_slope = CT_MIN(least_slope, slope);
        lift = ahead;
        to = next;
    }
    for (size_t s = 1; drops && s <= top; s++) {
        drops[s] = CT_MAX(gain[s] - gain[s - 1] - least_slope, 0);
        odds[s].log_u += gain[s] - least[s];
    }
    step->drops = drops;
    return least_slope;
}

/* Gives the owner its potentials after step j, and one likely state. */
static void await_owner(const ct_binary_model *model, size_t j, const mean_rows *means, const double *gain,
                        ct_recursion *at)
{
    const ct_binary_step *step = model->binary->step + j;
    ct_window own = ct_window_of(model, j, model->owner_class);
    size_t likely = (size_t)means->left[model->row_kinds->kind_of[step->hole]];
    ct_await_owner(model, j, at->log_g);
    for (size_t x = 0; x < own.count; x++) {
        at->log_g[own.first + x] += step->run ? (step->run - 1) * gain[own.low + x] : 0;
        at->mass[own.first + x] = own.low + x == CT_MAX(own.low, CT_MIN(likely, own.room - 1));
    }
}

/* These steps need no masses, and their factors are the same for all classes. So the rows that are not
 * waiting share the potentials of the last such class. Within a run, those stay as they were before its last
 * step. */
void ct_set_sparse_steps(ct_binary_model *model, ct_recursion *at)
{
    const ct_binary *self = model->binary;
    const ct_row_class *class = model->class + model->owner_class - 1;
    size_t kinds = model->row_kinds->kinds;
    double *room = CT_NEW(model->context, model->arena, double, 4 * kinds + class->top + 1), slope = 0;
    if (!room)
        return;
    double *shared = at->log_g + class->head, *gain = room + 4 * kinds;
    mean_rows means = {NULL, room, room + kinds, room + 2 * kinds, room + 3 * kinds, 0};
    for (size_t j = self->n; j-- > model->fitted && model->context->status == CTABLES_OK;) {
        ct_binary_step *step = self->step + j;
        step_means_back(&means, model, j);
        if (j >= self->steps)
            continue;
        size_t earlier = 0; /* steps of its run; or just whether there are any, but for the last */
        while (earlier < (step->run ? 1 : j) && earlier < j && self->step[j - 1 - earlier].run)
            earlier++;
        at->left += step->sum;
        if (step->run) {
            means.tilt += slope;
            step->drops = step[1].drops;
        } else
            find_tilt(&means, model, j, at->left + step->sum * (double)earlier / 2, shared);
        if (step->hole != CT_NO_ROW)
            await_owner(model, j, &means, gain, at);
        ct_step_back(model, j, means.tilt, at->log_g, at->log_h);
        CT_EACH_WINDOW(model, j, a, window)
        {
            ct_fill_sparse_factors(step->sum, (double)self->m, 1, ct_odds_of(step, window.first),
                                   window.count);
            if (earlier && a + 1 == model->owner_class)
                slope = start_run(model, j, earlier + 1, window, at, gain);
            ct_spend(model->context, STATE_COST * (double)window.count);
        }
        ct_finish_step(model, j, means.tilt, means.column->variance, at);
        for (size_t s = 0; step->run && !earlier && s <= class->top; s++)
            shared[s] += step->run * gain[s];
    }
    for (size_t a = 0; a + 1 < model->owner_class; a++)
        memcpy(at->log_g + model->class[a].head, shared, (model->class[a].top + 1) * sizeof *shared);
}
