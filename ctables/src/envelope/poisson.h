/* The envelope for Poisson cells with structural zeros, in closed form: it has no tables, so its cost does
 * not grow with the total. docs/envelope.md has the proof. */
#ifndef CT_POISSON_H
#define CT_POISSON_H

#include "../base/method.h"

/* Value x of cell k has the weight exp(log_means[k] x) / x!, and -INFINITY is a structural zero. The problem
 * has no bounds of its own, its total is at most 2^53, and a table must exist. */
ct_method *ct_poisson_new(ctables_context *context, const ct_problem *problem, const double *log_means);

/* ---- What the set-up and the attempts share ---- */

/* A row with s left takes a binomial of s trials. */
typedef struct {
    double chance;
    double log_factor; /* log u(s) is s times this */
} ct_poisson_cell;

typedef struct {
    size_t column;
    int64_t sum;
    double log_factor; /* the part of the sum of the log u that no row has */
    const ct_poisson_cell *cells;
} ct_poisson_step;

typedef struct {
    ct_method base;
    size_t m, n;
    int transposed;
    const int64_t *rows;
    ct_poisson_step *steps; /* n; the last has only its column */
} ct_poisson;

#define CT_POISSON_CELL_COST 120.0 /* nominal nanoseconds */

int ct_poisson_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                    uint64_t limit);
double ct_poisson_weigh(const ct_method *method, ctables_context *context, void *scratch,
                        const ct_list *table);
size_t ct_poisson_scratch(const ct_poisson *self);

/* As ct_envelope_probe. */
size_t ct_poisson_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                        double *chances, int64_t *periods, int64_t *values, double *laws);

#endif
