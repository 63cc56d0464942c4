/* The envelope method: columns are drawn one by one under a bound that is a product over the rows.
 * docs/envelope.md has the proof. */
#ifndef CT_ENVELOPE_H
#define CT_ENVELOPE_H

#include "../base/method.h"

/* Predicted without a set-up: nominal nanoseconds, and bytes. */
typedef struct {
    double set_up, attempt, memory;
} ct_forecast;

/* Steps go over the problem's columns, or over its rows if `transposed`. */
ct_forecast ct_envelope_forecast(ctables_context *context, const ct_problem *problem, int transposed,
                                 const ct_budget *budget);

ct_method *ct_envelope_new(ctables_context *context, const ct_problem *problem, int transposed,
                           const ct_budget *budget);

/* For an envelope that is not transposed and whose problem has a `reach`: one attempt for other margins. Its
 * bound changes from the method's by the change in the rows' log factors, plus each column's slope times its
 * change. */
int ct_envelope_attempt(const ct_method *method, ctables_context *context, void *scratch, const int64_t *rows,
                        const int64_t *cols, ct_view view);
double ct_envelope_row_factor(const ct_method *method, size_t i, int64_t sum);
double ct_envelope_column_slope(const ct_method *method, size_t j);

/* For tests of exactness: what the sampling code does at one step, found by bisection on that code.
 *
 * `cells` is a table in the layout of `view`. For each step but the last, writes the chance that the attempt
 * goes on, the period modulo which the column is conditioned on its sum (0: none), and for each row the value
 * of its cell and its law on 0 .. width - 1. Returns the number of rows, or 0 if this is no envelope. */
size_t ct_envelope_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                         double *chances, int64_t *periods, int64_t *values, double *laws);

#endif
