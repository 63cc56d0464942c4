/* One line on its own: cells x_k with the weights exp(-slope_k x_k), given their sum. It needs no tables, so
 * the sum can be of any size. */
#ifndef CT_LIGHT_LINE_H
#define CT_LIGHT_LINE_H

#include "../base/problem.h"
#include "../base/streams.h"

#define CT_LINE_COST 150.0      /* nominal nanoseconds to draw a line, */
#define CT_LINE_CELL_COST 10.0  /* and for each of its cells; */
#define CT_CENTRING_COST 1500.0 /* to prepare for a sum and to total its weights, */
#define CT_SADDLE_COST 15.0     /* and for each cell */

CT_INLINE double ct_line_cost(double cells, int varies)
{
    return CT_LINE_COST + CT_LINE_CELL_COST * cells +
           (varies ? CT_CENTRING_COST + CT_SADDLE_COST * cells : 0);
}

typedef struct {
    size_t count;
    const double *slope; /* roughly falling */
    double least_slope;
    double *rise; /* exp(slope_k - least_slope) - 1; infinite at a cell that must be 0 */
} ct_line;

/* Fills the last two members, once the slopes are known and `rise` marks the zeros. Returns whether any cell
 * is open, as one must be. */
int ct_finish_line(ct_line *line);

/* How to draw a line for one positive sum. */
typedef struct {
    int64_t sum;
    double widest;         /* cell k is geometric with the decay widest + slope_k - least_slope */
    double variance;       /* of the sum of those */
    size_t first;          /* of the block, which runs to the end of the line */
    double cells;          /* open ones in the block */
    double decay;          /* the largest there */
    double mode, log_ways; /* of the block's sum, and its compositions up to a constant */
    double *values;        /* the caller's: one for each cell. First their means, and then their hazards */
} ct_line_draw;

/* Tilts the cells to this sum. Returns the log of the total weight of the lines that have it, which is
 * concave in the sum. */
double ct_centre_line(ctables_context *context, const ct_line *line, int64_t sum, ct_line_draw *draw);

/* After that, makes it ready to draw. */
void ct_prepare_line(const ct_line *line, ct_line_draw *draw);

/* `scratch` holds 5 numbers for each cell. Returns 0 if the call must end. */
int ct_draw_line(ctables_context *context, ct_log_uniforms *logs, const ct_line *line,
                 const ct_line_draw *draw, int64_t *cells, int64_t *scratch);

#endif
