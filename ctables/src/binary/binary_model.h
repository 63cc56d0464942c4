/* The binary envelope while it is being set up. */
#ifndef CT_BINARY_MODEL_H
#define CT_BINARY_MODEL_H

#include "../fit/holder.h"
#include "binary_tables.h"

#define CT_BENT_LOSS                                                                                         \
    0.008 /* over the cube of the sum: the log of what a sparse step loses on the bent contour */
#define CT_MOST_POINTS 26   /* that stand for a class in the fit, two of them for its tails */
#define CT_DEAREST_LOSS 4.0 /* log attempts beyond 1, up to which the effort of the fit grows with them */
#define CT_UNEVEN_PART 0.01 /* of what a sparse step loses, that makes the weights uneven */
#define CT_NEVER (-1e200)   /* the log of 0: it survives sums, and gives no NaN in differences */

/* Lines with one sum and the same mask and weights, in the model of independent cells. */
typedef struct {
    double sum, lines;
    double open;        /* cells of one of them */
    int is_mostly_open; /* so that the bound of its step takes in the rows whose cells are closed */
    size_t pattern;     /* the same for kinds that differ only in their sums */
    size_t at;          /* its part of the place of a cell's weight */
    double odds;
    double variance;    /* of the sum of one of them */
    double density;     /* how far the cells that make up that variance are from 0 or 1 */
    double repeats;     /* the chance that two of its units, dealt out at random, meet in one cell */
    double sparse_loss; /* in log attempts, if the sparse bound serves for its step */
} ct_line_kind;

typedef struct {
    ct_line_kind *kind; /* by pattern, and then by rising sum */
    size_t kinds;
    uint32_t *kind_of; /* per line */
} ct_lines;

struct ct_survey {
    ct_lines sides[2];           /* the problem's rows, and its columns */
    int is_masked;               /* or weighted. If not, all cells share one weight, and holes are left out */
    double *weight, *log_weight; /* of a 1 over that of a 0, for each pair of kinds */
    double log_zeros;            /* the weight of a table of zeros */
};

/* Classes come in this order: rows with no hole to come; the owner of the step's hole, if any step has one;
 * and waiting rows, by falling time of their last hole. So those in use are always the first. */
typedef struct {
    uint32_t head, least, top; /* its rows have sums from `least` to `top` */
    uint32_t first;            /* its first group, if its rows are kept apart; or else CT_NO_ROW */
    double size;               /* its rows at the step in hand */
    double total;              /* of their sums */
    const ct_line_kind *kind;  /* one of theirs */
} ct_row_class;

typedef struct {
    ctables_context *context;
    ct_arena *arena; /* for what the set-up alone needs */
    const ct_tuning *tuning;
    const ct_binary_plan *plan;
    ct_binary *binary;
    const ct_lines *row_kinds, *column_kinds;
    size_t fitted; /* steps; the others are sparse ones */
    size_t classes, owner_class;
    ct_row_class *class;
    uint32_t *passed; /* under a mask, for each step and class: the open cells before that step */
    double closing_loss, hole_loss, sparse_loss, run_loss; /* about their parts of the log attempts */
    double round_cost; /* the part of the set-up that grows with the effort of the fit */
    double *tilts;     /* log b: for each fitted step, and for all later columns */
} ct_binary_model;

/* What is lost outside the fitted steps. For weights, only a part of what does not fail the attempt counts.
 */
CT_INLINE double ct_unfitted_loss(const ct_binary_model *model, int for_weights)
{
    return model->closing_loss + model->hole_loss +
           (for_weights ? log1p(model->sparse_loss * CT_UNEVEN_PART) : model->sparse_loss + model->run_loss);
}

CT_INLINE const ct_line_kind *ct_kind_of(const ct_lines *side, size_t line)
{
    return side->kind + side->kind_of[line];
}

/* The states that a class can be in before a step. Only they have odds there. */
typedef struct {
    size_t first, count; /* none if it has no part in the step's bound, or shares the odds of another class */
    size_t low, room;    /* the s of the first; and the open cells from this step on */
    double log_weight;   /* CT_NEVER if its cell is closed */
} ct_window;

CT_INLINE ct_window ct_window_of(const ct_binary_model *model, size_t j, size_t a)
{
    const ct_binary_step *step = model->binary->step + j;
    const ct_row_class *class = model->class + a;
    size_t passed = j, least = class->least, top = class->top, cells = model->binary->n;
    int has_odds = 1;
    double log_weight = 0;
    if (model->passed) {
        const ct_line_kind *column = ct_kind_of(model->column_kinds, step->column);
        passed = model->passed[j * model->classes + a];
        cells = (size_t) class->kind->open;
        log_weight = model->plan->survey->log_weight[class->kind->at + column->at];
        has_odds = log_weight > CT_NEVER || (column->is_mostly_open && passed > 0 && passed < cells);
    } else if (a == model->owner_class) {
        least = top = step->waiting.top;
        log_weight = CT_NEVER;
        has_odds = step->hole != CT_NO_ROW;
    } else if (a < model->owner_class && j >= model->fitted) {
        least = 0;
        has_odds = a + 1 == model->owner_class && step->run == 0;
    }
    size_t low = least - CT_MIN(passed, least), room = cells - passed;
    return (ct_window){class->head + low, has_odds ? CT_MIN(top, room) + 1 - low : 0, low, room, log_weight};
}

/* Loops over the windows of step j that have odds. */
#define CT_EACH_WINDOW(model, j, a, window)                                                                  \
    for (size_t a = 0; a < (model)->binary->step[j].classes; a++)                                            \
        for (ct_window window = ct_window_of(model, j, a); window.count; window.count = 0)

/* ---- binary_survey.c ---- */

CT_INLINE double ct_mean_cell(const ct_survey *survey, const ct_line_kind *a, const ct_line_kind *b)
{
    double odds = a->odds * b->odds * survey->weight[a->at + b->at];
    return odds / (1 + odds);
}

/* Of the log attempts that the fitted steps lose, once they are laid out. */
double ct_guess_loss(ct_binary_model *model);

/* ---- binary_order.c ---- */

void ct_order_steps(ct_binary_model *model, const ct_problem *problem);

/* The mean of the cell in a column's hole, if it were open. */
double ct_hole_loss(const ct_binary_model *model, uint32_t column, uint32_t hole);

/* ---- binary_layout.c ---- */

/* Finds the steps and the classes. Returns what the rest of the set-up and an attempt will cost. */
ct_forecast ct_lay_out(ct_binary_model *model, const ct_problem *problem, const ct_budget *budget);

/* ---- binary_furnish.c ---- */

/* Fills what is known of each state and each first group, and makes room for the odds. */
void ct_furnish(ct_binary_model *model);

/* ---- binary_chain.c: one row, run alone. Arrays over the states have one more entry at each end ---- */

/* Copies the potentials that step j's owner will have after it. */
void ct_await_owner(const ct_binary_model *model, size_t j, double *log_g);

/* From log g after step j: log h before it, and the `rare` of its odds. */
void ct_step_back(const ct_binary_model *model, size_t j, double tilt, const double *log_g, double *log_h);

/* Until a step is fitted, its odds are the only room for each of its states. They hold log h after the run
 * backward; and after the run forward, the log of the expected rows, and that less log h. */
#define CT_LOG_H(odds) ((odds).log_u)
#define CT_LOG_ROWS(odds) ((odds).rare)
#define CT_LOG_WAYS(odds) ((odds).log_u)

/* Finds tilts under which the rows, with u = 1, give the right expected sums at the fitted steps, given log g
 * after them. Leaves CT_LOG_ROWS and CT_LOG_WAYS in their odds. */
void ct_settle_tilts(ct_binary_model *model, const double *log_g);

CT_INLINE double ct_chance_of_one(double rare) { return signbit(rare) ? 1 + rare : rare; }

/* What is carried from each step to the one before it. */
typedef struct {
    double *log_g, *log_h; /* per state: after the step in hand, and before it */
    double *mass;          /* per state: the expected rows */
    double left;           /* the rows' total before that step */
    double log_bound;      /* the constants so far */
    const ct_waves *waves; /* the latest */
} ct_recursion;

/* Moves log g to before step j, whose odds and log h are filled. */
void ct_finish_step(ct_binary_model *model, size_t j, double tilt, double variance, ct_recursion *at);

/* ---- binary_sparse.c: the bound in closed form ---- */

/* P is at most the exponential of the constant plus the rows' factors. */
double ct_sparse_constant(double sum);
double ct_sparse_factor(double sum, double q);

/* Fills log u for a window, with the constant shared among `rows`. A `sign` of -1 bounds a sum of zeros. */
void ct_fill_sparse_factors(double sum, double rows, double sign, ct_odds *odds, size_t count);

/* What a cell adds to its column's sum in the equation for the best tilt, which is a little more than q. */
CT_INLINE double ct_sparse_mean(double sum, double q) { return CT_MIN(q * sum / (sum - q + 1e-300), 1); }

/* About what the bound loses, from the sums over the rows of q^2 and of ct_sparse_cube. */
CT_INLINE double ct_sparse_cube(double q) { return q * q * q * (1 + q * (0.75 + 2 * q * q)); }
CT_INLINE double ct_sparse_loss(double sum, double squares, double cubes)
{
    return CT_MAX(1 - 1 / sum, 0) * CT_MAX(cubes / (3 * sum) - squares * squares / (4 * sum * sum), 0);
}

/* Sets the steps that are not fitted. */
void ct_set_sparse_steps(ct_binary_model *model, ct_recursion *at);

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
    ct_holder *holder; /* NULL for the sparse bound */
    double tilt;       /* the change that it asks for */
    double value;      /* the expected log of the step's factor in U, up to a constant */
    double loss;       /* about the expected -log chance */
} ct_step_bound;

typedef struct {
    double *mass, *log_mass; /* per state: its expected rows */
    double *log_plain;       /* those with u = 1 */
    size_t classes, points;
    double *size;   /* per class: its rows, if it has a part in the bound */
    char *is_open;  /* per class */
    double *origin; /* per class: the s from which its shares are measured */
    ct_point *point;
    double *chance;           /* per point: q */
    ct_step_bound bounds[3];  /* plain, bent and sparse */
    int bent;                 /* which of the first two won the latest contest, */
    size_t streak, rest;      /* how many it has won in a row, and the steps until the next */
    double loss, latest_loss; /* of the steps so far, and of the latest */
} ct_fitter;

void ct_fitter_init(ct_fitter *fitter, ct_binary_model *model, double *mass);

/* Retunes step j's tilt, and fills its odds and log h. `left` is what the rows in its bound have left before
 * it, or NAN if that varies. Returns the variance of its sum. */
double ct_fit_step(ct_binary_model *model, ct_fitter *fitter, size_t j, double left, const double *log_g,
                   double *log_h);

#endif
