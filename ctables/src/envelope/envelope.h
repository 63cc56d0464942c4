/* The envelope method: columns are drawn one by one under a bound that is a product over the rows.
 * docs/envelope.md has the proof. */
#ifndef CT_ENVELOPE_H
#define CT_ENVELOPE_H

#include "../base/method.h"

#define CT_TYPICAL_ATTEMPTS 2 /* of the envelope on a square table, before it is set up */

/* Predicted without a set-up: nominal nanoseconds, and bytes. */
typedef struct {
    double set_up, attempt, memory;
} ct_forecast;

/* Steps go over the problem's columns, or over its rows if `transposed`. */
ct_forecast ct_envelope_forecast(ctables_context *context, const ct_problem *problem, int transposed,
                                 const ct_budget *budget);

/* Ranks plans: the nominal nanoseconds for all the draws, with a penalty on large set-ups. `loss` is the log
 * of the attempts beyond the usual few. INFINITY if the memory is not allowed. */
double ct_plan_cost(const ct_forecast *forecast, double loss, const ct_budget *budget);

ct_method *ct_envelope_new(ctables_context *context, const ct_problem *problem, int transposed,
                           const ct_budget *budget);

/* ---- An open envelope serves a range of margins, of which the problem's are only typical. They need not be
 * sorted. Its steps go over the columns, and its only bounds are structural zeros. ---- */

typedef struct {
    const int64_t *most_rows; /* the largest sum of each row */
    const double *deviations; /* the standard deviation of that sum */
    const double *shortfall;  /* how far below its typical sum each column may be, at most */
    double shared_shortfall;  /* how much further any set of columns may be, together */
} ct_leeway;

ct_forecast ct_open_envelope_forecast(ctables_context *context, const ct_problem *problem,
                                      const ct_leeway *leeway, const ct_budget *budget);
ct_method *ct_open_envelope_new(ctables_context *context, const ct_problem *problem, const ct_leeway *leeway,
                                const ct_budget *budget);

/* One attempt for these margins. Its bound changes from the method's by the change in the rows' log factors,
 * plus each column's slope times its change. */
int ct_envelope_attempt(const ct_method *method, ctables_context *context, void *scratch, const int64_t *rows,
                        const int64_t *cols, ct_view view);
double ct_envelope_row_factor(const ct_method *method, size_t i, int64_t sum);
double ct_envelope_column_slope(const ct_method *method, size_t j);

/* The log weight of such an attempt that gives the table in a dense `view`. */
double ct_envelope_weigh_cells(const ct_method *method, ctables_context *context, const int64_t *rows,
                               const int64_t *cols, ct_view view);

/* An m by n view of a table that is given as to `weigh`, or as its transpose. No cells if memory runs out. */
ct_view ct_dense_view(ctables_context *context, ct_arena *arena, size_t m, size_t n, int transposed,
                      const ct_list *table);

/* ---- For tests ---- */

/* For tests of exactness: what the sampling code does at one step, found by bisection on that code.
 *
 * `cells` is a table in the layout of `view`. For each step but the last, writes the chance that the attempt
 * goes on, the period modulo which the column is conditioned on its sum (0: none), and for each row the value
 * of its cell and its law on 0 .. width - 1. Returns the number of rows, or 0 if this is no envelope. */
size_t ct_envelope_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                         double *chances, int64_t *periods, int64_t *values, double *laws);

#endif
