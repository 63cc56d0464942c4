/* The binary envelope while it is being set up. */
#ifndef CT_BINARY_MODEL_H
#define CT_BINARY_MODEL_H

#include "../fit/holder.h"
#include "binary_tables.h"

#define CT_BENT_LOSS                                                                                         \
    0.008 /* over the cube of the sum: the log of what a sparse step loses on the bent contour */
#define CT_MOST_POINTS 26 /* that stand for a class in the fit, two of them for its tails */
#define CT_NEVER (-1e200) /* the log of 0: it survives sums, and gives no NaN in differences */

/* Lines with one sum, in the model of independent cells. */
typedef struct {
    double sum, lines;
    double odds;
    double variance; /* of the sum of one of them */
    double density;  /* how far the cells that make up that variance are from 0 or 1 */
} ct_line_kind;

typedef struct {
    ct_line_kind *kind; /* by rising sum */
    size_t kinds;
} ct_lines;

struct ct_survey {
    ct_lines sides[2]; /* the problem's rows, and its columns */
};

/* Classes come in this order: rows with no hole to come; the owner of the step's hole, if any step has one;
 * and waiting rows, by falling time of their last hole. So those in use are always the first. */
typedef struct {
    uint32_t head, top;
    uint32_t rows;  /* that are ever in it */
    uint32_t first; /* its first group, if its rows are kept apart; or else CT_NO_ROW */
    double size;    /* its rows at the step in hand */
} ct_row_class;

typedef struct {
    ctables_context *context;
    ct_arena *arena; /* for what the set-up alone needs */
    const ct_tuning *tuning;
    const ct_binary_plan *plan;
    ct_binary *binary;
    const int64_t *rows;
    const ct_lines *row_kinds, *column_kinds;
    size_t classes, owner_class;
    ct_row_class *class;
    uint32_t *class_of;  /* per state */
    double closing_loss; /* about the log of the pairings that the closing block takes */
    double cells;        /* states of all steps together */
    double *tilts;       /* log b: for each step, and for the closing block */
} ct_binary_model;

/* ---- binary_survey.c ---- */

CT_INLINE double ct_mean_cell(const ct_line_kind *a, const ct_line_kind *b)
{
    return a->odds * b->odds / (1 + a->odds * b->odds);
}

const ct_line_kind *ct_kind_of(const ct_lines *side, double sum);

/* Of the log attempts, for steps that are laid out. */
double ct_guess_loss(ct_binary_model *model);

/* ---- binary_layout.c ---- */

/* Orders the columns, and finds the classes. Returns what the rest of the set-up and an attempt will cost. */
ct_forecast ct_lay_out(ct_binary_model *model, const ct_problem *problem, const ct_budget *budget);

/* Fills what is known of each state and each first group, and makes room for the odds. */
void ct_furnish(ct_binary_model *model);

/* ---- binary_chain.c: one row, run alone ---- */

/* log g at the closing block, for each state. Returns the log of the block's constant. */
double ct_closing_potentials(const ct_binary_model *model, double *log_g);

/* Copies the potentials that the step's owner will have after it. */
void ct_await_owner(const ct_binary_model *model, const ct_binary_step *step, double *log_g);

/* From log g after the step: log h before it, and the `rare` of its odds. */
void ct_step_back(const ct_binary_model *model, const ct_binary_step *step, double tilt, const double *log_g,
                  double *log_h);

/* Finds tilts under which the rows, with u = 1, give the right expected column sums. Until a step is fitted,
 * its odds then hold the log of each state's expected rows in `rare`, and that less log h in `log_u`. */
void ct_settle_tilts(ct_binary_model *model);

CT_INLINE double ct_chance_of_one(double rare) { return signbit(rare) ? 1 + rare : rare; }

/* ---- binary_contour.c ---- */

/* Term k gives a cell of mean q the factor sqrt(1 + q (linear + q square)). A term that stands for a band of
 * nodes takes the near end if q (1 - radius q) is positive, and else the far end. */
typedef struct {
    float linear[CT_MOST_TERMS], square[CT_MOST_TERMS];
} ct_factors;

typedef struct {
    double radius;
    ct_factors near, far;
} ct_contour;

/* Terms that bound the chance of a sum, with the holder's weights. The mean of -log |phi| is about
 * `decay` (1 - Re z). Nodes whose terms are then below exp(-faint) of the first go into bands. Any odd period
 * will do, and any bend in [0, 1). */
void ct_lay_contour(ct_contour *contour, ct_holder *holder, double sum, double bend, size_t period,
                    double decay, double faint);

/* Upper bounds on the logs of the factors. */
void ct_contour_logs(const ct_contour *contour, size_t terms, double q, float *logs);

/* ---- binary_fit.c ---- */

/* A step's bound on one kind of contour. */
typedef struct {
    ct_contour contour;
    ct_holder *holder;
    double tilt;  /* the change that it asks for */
    double value; /* the expected log of the step's factor in U, up to a constant */
    double loss;  /* about the expected -log chance */
} ct_step_bound;

typedef struct {
    double *mass, *log_mass; /* per state: its expected rows */
    double *log_plain;       /* those with u = 1 */
    size_t classes, points;
    double *size; /* per class */
    ct_point *point;
    double *chance;           /* per point: q */
    ct_step_bound bounds[2];  /* plain, and bent */
    int bent;                 /* which of them won the latest contest, */
    size_t streak, rest;      /* how many it has won in a row, and the steps until the next */
    double loss, latest_loss; /* of the steps so far, and of the latest */
} ct_fitter;

void ct_fitter_init(ct_fitter *fitter, ct_binary_model *model);

/* Retunes step j's tilt, and fills its odds and log h. `left` is what the rows have left before it. Returns
 * the variance of its sum. */
double ct_fit_step(ct_binary_model *model, ct_fitter *fitter, size_t j, double left, const double *log_g,
                   double *log_h);

#endif
