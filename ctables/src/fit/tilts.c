#include "tilts.h"

#define MOST_MOVE 3 /* of a cell's log tilt in one round */
#define LEAST_FALL 5e-4
#define OVERSHOOT 0.1 /* the slope at the end of a step, over its size at the start */
#define GRADIENT_ROUNDS 60
#define RIDGE 1e-7
#define HESSIAN_COST 2.0 /* nominal nanoseconds for a cell */

void ct_lay_out_tilts(ct_tilts *self, ct_arena *arena)
{
    size_t size = self->m + self->n;
    self->sums = CT_NEW(self->context, arena, double, size);
    self->tilts = CT_NEW(self->context, arena, double, size);
    self->excess = CT_NEW(self->context, arena, double, size);
    self->step = CT_NEW(self->context, arena, double, size);
    self->spare = CT_NEW(self->context, arena, double, 4 * size);
    self->variances = CT_NEW(self->context, arena, double, self->m * self->n);
}

int ct_measure_tilts(ct_tilts *self)
{
    size_t m = self->m;
    for (size_t k = 0; k < m + self->n; k++)
        self->excess[k] = -self->sums[k];
    for (size_t j = 0; j < self->n && ct_spend(self->context, self->cell_cost * (double)m); j++)
        for (size_t i = 0; i < m; i++) {
            ct_moments cell = self->cell(self->state, i, j, self->tilts[i] + self->tilts[m + j]);
            if (!isfinite(cell.mean) || self->context->status)
                return 0;
            self->variances[j * m + i] = cell.variance;
            self->excess[i] += cell.mean;
            self->excess[m + j] += cell.mean;
        }
    return self->context->status == CTABLES_OK;
}

static double dot(const ct_tilts *self, const double *a, const double *b)
{
    double sum = 0;
    for (size_t k = 0; k < self->m + self->n; k++)
        sum += a[k] * b[k];
    return sum;
}

/* out = Hessian * in, or the Hessian's diagonal if `in` is NULL. A small ridge keeps it definite. */
static int apply_hessian(const ct_tilts *self, const double *in, double *out)
{
    size_t m = self->m;
    for (size_t k = 0; k < m + self->n; k++)
        out[k] = in ? RIDGE * in[k] : RIDGE;
    for (size_t j = 0; j < self->n && ct_spend(self->context, HESSIAN_COST * (double)m); j++)
        for (size_t i = 0; i < m; i++) {
            double term = self->variances[j * m + i] * (in ? in[i] + in[m + j] : 1);
            out[i] += term;
            out[m + j] += term;
        }
    return self->context->status == CTABLES_OK;
}

static void limit_step(const ct_tilts *self)
{
    double *step = self->step, low[2] = {INFINITY, INFINITY}, high[2] = {-INFINITY, -INFINITY};
    for (size_t k = 0; k < self->m + self->n; k++) {
        low[k >= self->m] = CT_MIN(low[k >= self->m], step[k]);
        high[k >= self->m] = CT_MAX(high[k >= self->m], step[k]);
    }
    double move = CT_MAX(high[0] + high[1], -(low[0] + low[1]));
    for (size_t k = 0; move > MOST_MOVE && k < self->m + self->n; k++)
        step[k] *= MOST_MOVE / move;
}

double ct_step_tilts(ct_tilts *self)
{
    size_t size = self->m + self->n;
    double *step = self->step, *diagonal = self->spare, *residual = diagonal + size;
    double *direction = residual + size, *image = direction + size;
    apply_hessian(self, NULL, diagonal);
    for (size_t k = 0; k < size; k++) {
        step[k] = 0;
        residual[k] = -self->excess[k];
        direction[k] = residual[k] / diagonal[k];
    }
    double norm = dot(self, residual, direction), enough = 1e-8 * norm + 1e-14;
    for (int round = 0; round < GRADIENT_ROUNDS && norm > enough && apply_hessian(self, direction, image);
         round++) {
        double curvature = dot(self, direction, image), next = 0;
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
    double fall = -dot(self, self->excess, step) / 2;
    limit_step(self);
    return self->context->status ? 0 : fall;
}

/* A step is judged by the slope at its end, since the function's own value is too large to be precise. */
void ct_fit_tilts(ct_tilts *self, int tries)
{
    size_t size = self->m + self->n;
    int goes_on = ct_measure_tilts(self);
    while (goes_on && ct_step_tilts(self) > LEAST_FALL) {
        double most_slope = -OVERSHOOT * dot(self, self->excess, self->step);
        memcpy(self->spare, self->tilts, size * sizeof *self->tilts);
        for (double length = 1; goes_on; length /= 2) {
            goes_on = tries-- > 0 && self->context->status == CTABLES_OK;
            for (size_t k = 0; k < size; k++)
                self->tilts[k] = self->spare[k] + (goes_on ? length * self->step[k] : 0);
            if (ct_measure_tilts(self) && dot(self, self->excess, self->step) <= most_slope)
                break;
        }
    }
}
