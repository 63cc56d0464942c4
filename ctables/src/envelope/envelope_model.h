/* The envelope while it is being set up. Any tilts, shares and slopes give exact tables; the fitting only
 * lowers the bound U, and with it the attempts. */
#ifndef CT_ENVELOPE_MODEL_H
#define CT_ENVELOPE_MODEL_H

#include <math.h>

#include "../fit/holder.h"
#include "../fit/tilts.h"
#include "../steps/steps.h"
#include "envelope.h"

/* Exactness needs these. */
#define CT_UNDERFLOW 1e-140 /* weights and potentials below this, relative to their largest, count as 0 */
#define CT_LEAST_MASS 1e-13 /* what a computed phi may leave out; CT_ROUNDING covers it */
#define CT_FLOAT_UP (1 + 1e-7)

/* Bytes. */
#define CT_STATE_BYTES 48.0    /* for every state: g, h, u, the occupancy, the norm and the level */
#define CT_WINDOW_BYTES 104.0  /* more for one in a window: its record and the guide */
#define CT_FITTING_BYTES 144.0 /* for each state of the one step that is being fitted */
#define CT_CELL_BYTES 600.0

/* Rows with the same cell weights and similar sums, which share their tables. */
typedef struct {
    size_t row;   /* the smallest of them */
    size_t top;   /* the largest sum */
    size_t start; /* of its states, among those of one step */
    double count, mean_sum;
    double deviation;  /* in an open envelope: the largest of their sums' */
    double pooled;     /* how many of them are in the pool */
    size_t pool_start; /* if any: of its states there */
} ct_class;

/* The set-up's side of a ct_cell. */
typedef struct {
    ct_cell *cell;
    const double *log_weight; /* untilted; NULL for the uniform law */
    size_t most;              /* the largest value that the bounds allow */
    double log_weight_scale;  /* of what was divided out of w */
    double *g, *h, *u;
    double *occupancy;              /* the law of s when the row runs alone */
    double mean_left;               /* its mean */
    size_t likely_low, likely_high; /* the states that count in its moments */
    double mean, variance;          /* of the cell given s, on average */
    double overflow;                /* about how often it goes past its tails */
    size_t exact;                   /* frequencies from here on are bounded and not computed */
    double typical[CT_TERMS];       /* the mean of log |phi| */
} ct_draft;

/* What a run of states gives to the step's bound. */
typedef struct {
    float logs[CT_TERMS];     /* the largest log |phi| at the first chunk, and its bound on each band */
    uint32_t phase[CT_CHUNK]; /* of the cell less its least value, */
    float spread[CT_CHUNK];   /* to within so many radians */
} ct_sizes;

typedef struct {
    ctables_context *context;
    ct_arena *arena; /* for what the set-up alone needs */
    const ct_budget *budget;
    const ct_leeway *leeway; /* NULL, unless the envelope is open */
    int ignores_holes;       /* whether rows share tables that treat their holes as open cells */
    double loss;             /* the log of the attempts that this and wide classes add */
    ct_envelope *envelope;
    size_t m, n, classes;
    size_t states; /* at one step, of all classes together */
    ct_class *class;
    size_t *class_of; /* per row */
    ct_draft *drafts; /* n by classes */
    double *tilts;    /* logs: classes, then steps */
    double *factors;  /* every u */
    double *spare;    /* one number for each state of a step */
    ct_sizes *sizes;  /* likewise */
    ct_tilts fit;
} ct_model;

CT_INLINE ct_draft *ct_drafts(const ct_model *model, size_t j) { return model->drafts + j * model->classes; }

/* Besides the windows. */
CT_INLINE double ct_states_memory(const ct_model *model)
{
    return (CT_STATE_BYTES * (double)model->n + CT_FITTING_BYTES) * (double)model->states;
}

CT_INLINE double ct_tilted_log_weight(const ct_draft *draft, double tilt, size_t x)
{
    return tilt * (double)x + (draft->log_weight ? draft->log_weight[x] : 0);
}

/* Outside the window, neighbouring states share one u. This is the last state that shares it with s. */
CT_INLINE size_t ct_run_end(const ct_cell *cell, size_t s)
{
    if (s - cell->low < cell->width)
        return s;
    return CT_MIN(s | (s < 256 ? 3 : 15), s < cell->low ? cell->low - 1 : cell->top);
}

CT_INLINE double ct_clip(double value, double most) { return CT_MAX(-most, CT_MIN(value, most)); }

/* ---- envelope_classes.c ---- */

/* Fills m, n, classes, class, class_of, states and loss. Returns the forecast for those classes. */
ct_forecast ct_find_classes(ct_model *model, const ct_problem *problem, int transposed);

/* ---- envelope_forecast.c ---- */

#define CT_SMALL_CAP 4 /* a cap up to this is kept even where it is redundant, so that rows stay alike */

/* The largest value of a cell, or SIZE_MAX where its weight is 1 on every value. */
size_t ct_cell_most(const ct_model *model, const ct_problem *problem, int transposed, size_t i, size_t j);

ct_forecast ct_forecast_classes(const ct_model *model, const ct_problem *problem, int transposed);

/* How many of the smallest rows to pool. */
size_t ct_rows_to_pool(const ct_model *model, const int64_t *rows);

/* ---- envelope_order.c ---- */

/* Sets each step's column. */
void ct_order_columns(ct_model *model, const ct_problem *problem, int transposed);

/* ---- envelope_fit.c ---- */

/* Fits the tilts and the factors, and leaves the potentials in step with them. Returns log U, or INFINITY. */
double ct_fit_envelope(ct_model *model, double cost_of_draws);

/* ---- envelope_tilt.c ---- */

/* The tilts of maximum entropy. */
void ct_start_tilts(ct_model *model);

/* ---- envelope_chain.c: one row's chain of states ---- */

typedef struct {
    double mean, variance, third;
} ct_cumulants;

void ct_fill_h(ct_model *model, size_t j); /* after applying the step's tilts */
void ct_fill_g(ct_model *model, size_t j);
double ct_log_bound(const ct_model *model);

/* Fills the occupancy, and each column's expected excess over its sum. */
void ct_run_forward(ct_model *model, double *excess);

/* Those of a column's sum given the states, on average. Also sets each draft's mean and variance. */
ct_cumulants ct_measure_column(ct_model *model, size_t j);

/* For a cell with no weight: a state that it leaves from s, or from above, with a chance below CT_LEAST_MASS.
 */
size_t ct_reach_below(const ct_draft *draft, size_t s);

/* Whether no likely state is near underflow. */
int ct_is_sound(const ct_model *model);

/* ---- envelope_transform.c ---- */

typedef struct {
    size_t
        count; /* of frequencies; turns, phi and tails have their real parts and then their imaginary parts */
    double *turns; /* exp(i t x), for x = 0, 1, ... */
    double *phi;
    double *squares; /* the largest |phi|^2 of a run of states */
    double *masses;  /* of one cell with a weight */
} ct_transform;

/* Sets the step's period and bands, and each class's `exact`. */
void ct_choose_period(ct_model *model, size_t j);
ct_transform ct_transform_new(ct_model *model, ct_arena *arena, size_t j, size_t chunks);

/* Fills `sizes` at the end of each run of states. */
void ct_bound_states(ct_model *model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
                     ct_sizes *sizes);

/* Fills the cell's records and `chunks` chunks in all, and its peak and mode if it has them. */
void ct_store_states(ct_model *model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
                     size_t chunks);

/* ---- envelope_bound.c ---- */

/* Fits and fills u at step j. `boldness` limits the slopes in s, and `caution` is as for ct_fit_phases. */
void ct_fit_bound(ct_model *model, size_t j, double boldness, double caution);

/* ---- envelope_store.c: the tables that drawing needs ---- */

void ct_lay_out_pool(ct_model *model);

/* Sets every cell's window. */
void ct_choose_windows(ct_model *model);

/* A copy of a cell in which only the value 0 is kept, so that 1 / u becomes q(0 | s) / u. */
ct_cell *ct_closed_cell(ct_model *model, const ct_cell *open);

void ct_store_spectral(ct_model *model, size_t j);
void ct_store_unit(ct_model *model, size_t j);

/* ---- envelope_plan.c ---- */

/* Chooses each step's order and blocks, and stores its tables. */
void ct_finish_steps(ct_model *model);

#endif
