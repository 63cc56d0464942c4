/* What the files of the envelope for Poisson cells share. Arrays of cells are n by m, and hold x = shift + y.
 *
 * An *early* cell is one that presses against a bound. It is drawn first, on its own, from a table. The steps
 * draw the other cells as if they had no bounds, and an attempt fails if one of them breaks its own. */
#ifndef CT_POISSON_MODEL_H
#define CT_POISSON_MODEL_H

#include "../fit/tilts.h"
#include "poisson.h"

/* Exactness needs this: tables are left out only if they have less than exp(-this) of U, for each cause. */
#define CT_LOG_NEGLIGIBLE 70

/* Both are stored, since either may be too small to be found from the other. */
typedef struct {
    double success, failure;
} ct_trial_law;

typedef struct {
    size_t column;
    const ct_trial_law *laws;             /* a row with s left takes a binomial of s trials */
    const double *log_factors;            /* log u(s) is s times the row's, */
    double log_factor;                    /* and this part of their sum is no row's */
    double least_variance, most_variance; /* of the column's sum, outside which the bound may not hold */
} ct_poisson_step;

typedef struct {
    int64_t low, high;
} ct_range;

typedef struct {
    size_t row, column;
    int64_t first;
    size_t count;
    double *cumulative; /* the masses from `first` on */
    double mean; /* for a row's last early cell: the row is kept by a Poisson law of this mean; else 0 */
} ct_early_cell;

typedef struct {
    ct_method base;
    size_t m, n;
    int transposed;
    int64_t *sums;        /* of the rows and then the columns */
    ct_range *ranges;     /* NULL if there are no bounds but zeros */
    ct_early_cell *early; /* by row */
    size_t early_count;
    char *is_early;         /* by cell */
    ct_poisson_step *steps; /* n; the last has only its column */
} ct_poisson;

/* ---- poisson_means.c ---- */

typedef struct {
    ctables_context *context;
    ct_arena *arena; /* for what the set-up alone needs */
    ct_poisson *self;
    double *means;     /* tilted to the margins; 0 for an early cell, once it has its table */
    char *has_early;   /* by line */
    double log_untilt; /* the log of a table's weight over its tilted weight */
    double log_early;  /* the log of the total tilted weight of the early cells */
    ct_tilts fit;
} ct_poisson_draft;

/* Fills the draft, and the method's sums, ranges and early cells. */
void ct_fit_poisson_means(ct_poisson_draft *draft, const ct_problem *problem, const ct_budget *budget);

/* ---- poisson_draw.c ---- */

int ct_poisson_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                    uint64_t limit);
double ct_poisson_weigh(const ct_method *method, ctables_context *context, void *scratch,
                        const ct_list *table);
size_t ct_poisson_scratch(const ct_poisson *self);

/* Whether an attempt goes on at this step, if its uniform variable is u. `left` is by line. */
int ct_poisson_goes_on(ctables_context *context, const ct_poisson *self, const ct_poisson_step *step,
                       const int64_t *left, double u);

#endif
