/* For tests of exactness: measures the probabilities with which the envelopes' own code draws. */
#ifndef CT_PROBES_H
#define CT_PROBES_H

#include "../../base/method.h"

/* What the sampling code does at one step, found by bisection on that code.
 *
 * `cells` is a table in the layout of `view`. For each step but the last, writes the chance that the attempt
 * goes on, the period modulo which the column is conditioned on its sum (0: none), and for each row the value
 * of its cell and its law on 0 .. width - 1. Returns the number of rows, or 0 if this is no envelope. */
size_t ct_envelope_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                         double *chances, int64_t *periods, int64_t *values, double *laws);

#endif
