/* One line on its own: cells x_k with the weights exp(-slope_k x_k), given their sum. It needs no tables, so
 * the sum can be of any size. */
#ifndef CT_LIGHT_LINE_H
#define CT_LIGHT_LINE_H

#include "../envelope/envelope_tables.h"

#define CT_LINE_COST 150.0     /* nominal nanoseconds to draw a line, */
#define CT_LINE_CELL_COST 10.0 /* and for each of its cells; */
#define CT_SADDLE_COST 150.0   /* and for each cell, to prepare for a sum and to total its weights */

typedef struct {
    size_t count;
    const double *slope; /* roughly falling */
    size_t hole;         /* a cell that must be 0, or CT_NO_HOLE; some other cell is open */
} ct_line;

/* How to draw a line for one positive sum. */
typedef struct {
    int64_t sum;
    double least_slope, widest; /* cell k is geometric with the decay widest + slope_k - least_slope */
    size_t first;               /* of the block, which runs to the end of the line */
    double cells;               /* open ones in the block */
    double decay;               /* the largest there */
    double mode, log_ways;      /* of the block's sum, and its compositions up to a constant */
    double *hazards;            /* the caller's: one for each cell */
} ct_line_draw;

void ct_prepare_line(const ct_line *line, int64_t sum, ct_line_draw *draw);

/* `scratch` holds 5 numbers for each cell. Returns 0 if the call must end. */
int ct_draw_line(ctables_context *context, ct_log_uniforms *logs, const ct_line *line,
                 const ct_line_draw *draw, int64_t *cells, int64_t *scratch);

/* The log of the total weight of the lines with this sum. It is concave in the sum. `means` is room for one
 * number for each cell. */
double ct_line_log_total(ctables_context *context, const ct_line *line, int64_t sum, double *means);

#endif
