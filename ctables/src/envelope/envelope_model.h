/* The envelope while it is being set up. Any tilts, shares and slopes give exact tables; the fitting only
 * lowers the bound U, and with it the attempts. */
#ifndef CT_ENVELOPE_MODEL_H
#define CT_ENVELOPE_MODEL_H

#include <math.h>

#include "envelope_tables.h"

#define CT_UNDERFLOW 1e-140 /* weights and potentials below this, relative to their largest, count as 0 */

#define CT_WINDOWED_FROM 24

/* Rows with the same cell weights and similar sums, which share their tables. */
typedef struct {
    size_t row; /* one of them */
    size_t top; /* their largest sum */
    double count, mean_sum;
} ct_class;

/* The set-up's side of a ct_cell. */
typedef struct {
    ct_cell *cell;
    const double *log_weight; /* untilted; NULL for the uniform law */
    int windowed;             /* whether w is exp(tilt * x) up to a cap so large that sliding windows pay */
    size_t most;              /* the largest value that the bounds allow */
    double log_weight_scale;  /* of what was divided out of w */
    double log_scale;         /* of what was divided out of g */
    double *g, *u, *best_u;
    double *h;                /* becomes the cell's norm */
    double *occupancy;        /* the law of s when the row runs alone */
    double mean_left;         /* its mean */
    double variance;          /* of the cell given s, on average */
    double free_variance;     /* of the cell under its tilted weight alone */
    size_t exact;             /* frequencies from here on are bounded and not computed */
    double typical[CT_TERMS]; /* the mean of log |phi| */
} ct_draft;

typedef struct {
    ctables_context *context;
    ct_arena *arena; /* for what the set-up alone needs */
    const ct_tuning *tuning;
    ct_envelope *envelope;
    size_t m, n, classes;
    ct_class *class;
    size_t *class_of; /* per row */
    ct_draft *drafts; /* n by classes */
    double *tilts;    /* logs: classes, then steps */
    double *work;     /* for the solver of the tilts */
    double *spare;    /* one number for each state of the largest class */
    size_t states;    /* at one step, of all classes together */
} ct_model;

CT_INLINE ct_draft *ct_drafts(const ct_model *model, size_t j) { return model->drafts + j * model->classes; }

/* ---- envelope_classes.c ---- */

/* The largest value of a cell, or SIZE_MAX where its weight is 1 on every value. */
size_t ct_cell_most(const ct_problem *problem, int transposed, size_t i, size_t j);

/* Fills m, n, classes, class, class_of and states. */
void ct_find_classes(ct_model *model, const ct_problem *problem, int transposed, const ct_budget *budget);

/* ---- envelope_order.c ---- */

/* Sets each step's column. */
void ct_order_columns(ct_model *model, const ct_problem *problem, int transposed);

/* ---- envelope_tilt.c ---- */

/* The tilts of maximum entropy. */
void ct_start_tilts(ct_model *model);

/* A Newton step that moves the columns' expected sums by -excess[j]. Returns the predicted fall in log U. */
double ct_tilt_step(ct_model *model, const double *excess, double *step);

/* ---- envelope_chain.c: one row's chain of states ---- */

/* out[s] = the sum of weight[x] * in[s - x] over x <= cap, for s <= top, where the weights are a geometric
 * sequence. A stride of -1 runs both arrays backwards. */
void ct_slide(const double *weight, size_t cap, const double *in, double *out, size_t top, ptrdiff_t stride);

void ct_apply_tilts(ct_model *model);
void ct_fill_h(ct_model *model, ct_draft *draft);
void ct_fill_g(ct_draft *draft);
double ct_log_bound(const ct_model *model);

/* Fills occupancy, mean_left and variance, and each column's expected excess over its sum.
 * Returns 0 if a likely state is near underflow. */
int ct_run_forward(ct_model *model, double *excess);

/* ---- envelope_transform.c ---- */

typedef struct {
    size_t count;  /* of frequencies; each array below has their real parts and then their imaginary parts */
    double *turns; /* exp(i t x), for x = 0, 1, ... */
    double *phi;
    double *masses; /* of one cell with a weight */
    double *
        tails; /* for a windowed cell: phi's sum over the end of the previous block of states, from each on */
    double *rises, *variations; /* for a windowed cell, by state */
} ct_transform;

/* Sets the step's period and bands, and each class's `exact`. */
void ct_choose_period(ct_model *model, size_t j);
ct_transform ct_transform_new(ct_model *model, ct_arena *arena, size_t j, size_t chunks);

/* For each state, from h and the later g: log |phi| at the first chunk's frequencies and its bound on each
 * band if `logs` is given; or else the cell's spectrum (of `chunks` chunks), bands, peak and mode. */
void ct_transform_states(ct_model *model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
                         double (*logs)[CT_TERMS], size_t chunks);

/* ---- envelope_bound.c ---- */

/* Fits and fills u at step j. `boldness` limits the slopes of the refinement. */
void ct_fit_bound(ct_model *model, size_t j, double (*logs)[CT_TERMS], double boldness);

/* ---- envelope_plan.c ---- */

/* Chooses each step's kind and blocks, and fills the tables that drawing needs. */
void ct_finish_steps(ct_model *model, const ct_budget *budget);

#endif
