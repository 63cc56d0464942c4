/* Tilts under which independent cells have the right expected margins. They minimise a convex function, by
 * Newton's method with conjugate gradients. */
#include "envelope_model.h"

#define MAX_ROUNDS 200
#define MAX_MOVE 3 /* of a cell's log tilt in one round */
#define LEAST_FALL 1e-3
#define LEAST_LENGTH 1e-12
#define GRADIENT_ROUNDS 60
#define BISECTIONS 40
#define RIDGE 1e-7
#define LEAST_LOG_MASS (-40) /* relative to the largest of a cell */

/* Nominal nanoseconds. */
#define CELL_COST 30.0
#define VALUE_COST 3.0 /* more for each value of a cell that has a weight */
#define HESSIAN_COST 3.0

/* Each has one number for each tilt. */
struct ct_solver {
    double *gradient, *diagonal, *residual, *direction, *image;
};

/* The log of the sum of the cell's tilted weights. */
static double log_mass(const ct_draft *draft, double tilt, double *mean, double *variance)
{
    if (!draft->cell->weight) {
        if (tilt >= 0)
            return INFINITY;
        *mean = 1 / expm1(-tilt);
        *variance = *mean * (1 + *mean);
        return log1p(*mean);
    }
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
    *mean = centre + first / total;
    *variance = CT_MAX(0, second / total - (first / total) * (first / total));
    return high + log(total);
}

/* The function to minimise, with its gradient. Leaves the cells' variances in the drafts. */
static double objective(ct_model *model, const double *tilts, double *gradient)
{
    size_t classes = model->classes;
    double value = 0;
    for (size_t k = 0; k < classes + model->n; k++) {
        gradient[k] = k < classes ? -model->class[k].count * model->class[k].mean_sum
                                  : -(double)model->envelope->steps[k - classes].sum;
        value += gradient[k] * tilts[k];
    }
    for (size_t j = 0; j < model->n; j++)
        for (size_t a = 0; a < classes; a++) {
            ct_draft *draft = ct_drafts(model, j) + a;
            double count = model->class[a].count, mean = 0;
            value += count * log_mass(draft, tilts[a] + tilts[classes + j], &mean, &draft->free_variance);
            if (value == INFINITY ||
                !ct_spend(model->context,
                          CELL_COST + (draft->cell->weight ? VALUE_COST * (double)draft->most : 0)))
                return INFINITY;
            gradient[a] += count * mean;
            gradient[classes + j] += count * mean;
        }
    return value;
}

/* out = Hessian * in, or the Hessian's diagonal if `in` is NULL. A small ridge keeps it definite. */
static void apply_hessian(const ct_model *model, const double *in, double *out)
{
    size_t classes = model->classes;
    for (size_t k = 0; k < classes + model->n; k++)
        out[k] = in ? RIDGE * in[k] : RIDGE;
    for (size_t j = 0; j < model->n; j++)
        for (size_t a = 0; a < classes; a++) {
            double term = model->class[a].count * ct_drafts(model, j)[a].free_variance *
                          (in ? in[a] + in[classes + j] : 1);
            out[a] += term;
            out[classes + j] += term;
        }
}

/* Solves Hessian * step = -gradient roughly. Returns the predicted fall, twice over. */
static double newton_step(ct_model *model, const double *gradient, double *step)
{
    size_t size = model->classes + model->n;
    double *diagonal = model->solver->diagonal, *residual = model->solver->residual;
    double *direction = model->solver->direction, *image = model->solver->image;
    double norm = 0, fall = 0, low[2] = {0, 0}, high[2] = {0, 0};
    apply_hessian(model, NULL, diagonal);
    for (size_t k = 0; k < size; k++) {
        step[k] = 0;
        residual[k] = -gradient[k];
        direction[k] = residual[k] / diagonal[k];
        norm += residual[k] * direction[k];
    }
    double enough = 1e-8 * norm + 1e-14;
    for (int round = 0; round < GRADIENT_ROUNDS && norm > enough &&
                        ct_spend(model->context, HESSIAN_COST * (double)(model->classes * model->n));
         round++) {
        double curvature = 0, next = 0;
        apply_hessian(model, direction, image);
        for (size_t k = 0; k < size; k++)
            curvature += direction[k] * image[k];
        if (!(curvature > 0))
            break;
        for (size_t k = 0; k < size; k++) {
            step[k] += norm / curvature * direction[k];
            residual[k] -= norm / curvature * image[k];
            next += residual[k] * residual[k] / diagonal[k];
        }
        for (size_t k = 0; k < size; k++)
            direction[k] = residual[k] / diagonal[k] + next / norm * direction[k];
        norm = next;
    }
    for (size_t k = 0; k < size; k++) {
        int side = k >= model->classes, fresh = k == 0 || k == model->classes;
        low[side] = fresh ? step[k] : CT_MIN(low[side], step[k]);
        high[side] = fresh ? step[k] : CT_MAX(high[side], step[k]);
        fall -= gradient[k] * step[k];
    }
    double move = CT_MAX(high[0] + high[1], -(low[0] + low[1]));
    for (size_t k = 0; move > MAX_MOVE && k < size; k++)
        step[k] *= MAX_MOVE / move;
    return fall;
}

/* For a law that comes with weights: the tilt that gives the cells, together, the right total. */
static double common_tilt(ct_model *model, double *gradient)
{
    size_t size = model->classes + model->n;
    double low = -INFINITY, high = INFINITY, tilt = 0;
    for (int round = 0; round < BISECTIONS && high - low > 1 && !model->context->status; round++) {
        double excess = 0;
        for (size_t k = 0; k < size; k++)
            model->tilts[k] = tilt / 2;
        objective(model, model->tilts, gradient);
        for (size_t a = 0; a < model->classes; a++)
            excess += gradient[a];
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
    ctables_context *context = model->context;
    double *tilts = model->tilts, *gradient = CT_NEW(context, model->arena, double, size);
    double *step = CT_NEW(context, model->arena, double, size),
           *trial = CT_NEW(context, model->arena, double, size);
    ct_solver solver = {
        CT_NEW(context, model->arena, double, size), CT_NEW(context, model->arena, double, size),
        CT_NEW(context, model->arena, double, size), CT_NEW(context, model->arena, double, size),
        CT_NEW(context, model->arena, double, size)};
    model->solver = CT_NEW(context, model->arena, ct_solver, 1);
    if (context->status)
        return;
    *model->solver = solver;
    double common = model->drafts->log_weight ? common_tilt(model, gradient) : 0;
    for (size_t k = 0; k < size; k++) {
        double mean = k < classes ? model->class[k].mean_sum / (double)model->n
                                  : (double)model->envelope->steps[k - classes].sum / (double)model->m;
        tilts[k] = model->drafts->log_weight ? common / 2 : -log1p(1 / mean) / 2;
    }
    double value = objective(model, tilts, gradient);
    for (int round = 0; round < MAX_ROUNDS && newton_step(model, gradient, step) > LEAST_FALL; round++) {
        double next = INFINITY;
        for (double length = 1; !(next < value) && length > LEAST_LENGTH && !model->context->status;
             length /= 2) {
            for (size_t k = 0; k < size; k++)
                trial[k] = tilts[k] + length * step[k];
            next = objective(model, trial, gradient);
        }
        if (!(next < value)) {
            objective(model, tilts, gradient);
            break;
        }
        memcpy(tilts, trial, size * sizeof *tilts);
        value = next;
    }
}

double ct_tilt_step(ct_model *model, const double *excess, double *step)
{
    double *gradient = model->solver->gradient; /* the rows' part stays 0 */
    memcpy(gradient + model->classes, excess, model->n * sizeof *excess);
    return newton_step(model, gradient, step) / 2;
}
