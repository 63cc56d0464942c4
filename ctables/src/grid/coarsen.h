/* Huge margins: a table on a coarse grid gives the high parts of the cells, the low parts are uniform, and
 * lines too light for the grid are peeled before it. docs/grids.md has the proof. */
#ifndef CT_COARSEN_H
#define CT_COARSEN_H

#include "../envelope/envelope.h"
#include "../methods/peeling.h"

typedef struct {
    int64_t step;  /* 1: no grid */
    size_t peeled; /* lines that stay off the grid */
    double loss;   /* predicted log of the attempts that the grid and those lines add */
    ct_forecast forecast;
} ct_grid;

/* Factors on the predicted losses to rounding and to peeling. */
typedef struct {
    double rounding, peeling;
} ct_doubts;

/* The grid that makes the envelope cheapest under these doubts, or a step of 1 if none fits. For the uniform
 * law. */
ct_grid ct_choose_grid(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                       ct_doubts doubts);

/* Made in two steps. The first poses the coarse table as a request for `method`, a string constant that also
 * names the result. The second takes over `inner`, which draws that request, and is NULL after an error. */
ct_method *ct_coarse_new(ctables_context *context, const ct_problem *problem, const ct_grid *grid,
                         const char *method, ct_request *request);
ct_method *ct_coarse_wrap(ctables_context *context, ct_method *coarse, ct_method *inner);

/* ---- What the plan and the method share ---- */

typedef struct {
    const ct_problem *problem;
    double *tilt; /* per line: a cell's mean is about 1 / (the sum of its lines' tilts) */
    ct_peeling peeling;

    /* The lines that are not peeled form the grid. Cells along a spanning tree are forced by the margins. */
    size_t m, n;
    size_t *rows, *cols; /* those lines, by increasing sum */
    size_t *order;       /* and again, each after its parent; the root is the largest row */
    size_t *parent, *depth;
    size_t *inflow, *outflow; /* how many free cells cross into and out of each line's subtree */
    double *best_score;       /* while the tree grows: of a cell that joins the line to it */
} ct_layout;

#define CT_REFINING_COST 3.0 /* nominal nanoseconds, to make a fine cell from a coarse one */
#define CT_FEWEST_ON_GRID 2  /* rows, and columns */

/* Finds the tilts. No line is peeled yet. */
int ct_layout_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, ct_layout *layout);

/* Lays out the grid on the lines that are not peeled so far. */
void ct_layout_span(ct_layout *layout);

double ct_layout_mean(const ct_layout *layout, size_t a, size_t b);

CT_INLINE int ct_layout_is_forced(const ct_layout *layout, size_t a, size_t b)
{
    return layout->parent[a] == b || layout->parent[b] == a;
}

#endif
