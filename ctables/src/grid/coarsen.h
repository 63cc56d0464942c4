/* Huge margins: a table on a coarse grid gives the high parts of the cells, the low parts are uniform, and
 * lines too small for the grid are drawn apart; or else the low parts come first. docs/envelope.md has the
 * proofs. */
#ifndef CT_COARSEN_H
#define CT_COARSEN_H

#include "../envelope/envelope.h"
#include "../methods/lines.h"

typedef struct {
    int64_t step;  /* 1: no grid */
    size_t peeled; /* lines that stay off the grid */
    int low_first; /* whether the low parts are drawn before the coarse table, and not after it */
    double loss;   /* predicted log of the attempts that the grid and those lines add */
    ct_forecast forecast;
} ct_grid;

/* The grid that makes the envelope cheapest, given its forecast without one. For the uniform law. */
ct_grid ct_choose_grid(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                       ct_forecast direct);

/* Made in two steps. The first poses the coarse table as a request for `method`, a string constant that also
 * names the result. The second takes over `inner`, which draws that request, and is NULL after an error. */
ct_method *ct_coarse_new(ctables_context *context, const ct_problem *problem, const ct_grid *grid,
                         const char *method, ct_request *request);
ct_method *ct_coarse_wrap(ctables_context *context, ct_method *coarse, ct_method *inner);

/* For a problem whose only bounds are structural zeros. */
ct_method *ct_low_first_new(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            const ct_grid *grid);

/* ---- What the plan and the methods share. Lines are numbered with the rows first. ---- */

typedef struct {
    const ct_problem *problem;
    double *tilt; /* a cell's mean is about 1 / (the sum of its lines' tilts) */
    size_t *peel; /* the lines in the order in which they leave the grid */
    size_t most_peeled;

    /* The lines on the grid form a tree, whose edges are the cells that the margins force. */
    size_t m, n;   /* rows and columns on the grid: the largest ones */
    size_t *order; /* those lines, each after its parent */
    size_t *parent, *depth;
    double *inflow, *outflow; /* the widths of the free cells that cross into and out of each subtree */
} ct_layout;

int ct_layout_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, ct_layout *layout);
void ct_layout_span(ct_layout *layout, size_t peeled);

/* The rough mean of the low part of the cell where two lines cross, with the variances of its low and high
 * parts, all in steps. */
double ct_low_moments(const ct_layout *layout, size_t a, size_t b, double step, double *low, double *high);

#endif
