/* What the set-up and the attempts of the envelope for Poisson cells share. */
#ifndef CT_POISSON_STEPS_H
#define CT_POISSON_STEPS_H

#include "../base/method.h"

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

int ct_poisson_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                    uint64_t limit);
double ct_poisson_weigh(const ct_method *method, ctables_context *context, void *scratch,
                        const ct_list *table);
size_t ct_poisson_scratch(const ct_poisson *self);

/* Whether an attempt goes on at this step, if its uniform variable is u. */
int ct_poisson_goes_on(ctables_context *context, const ct_poisson_step *step, size_t m, const int64_t *left,
                       double u);

#endif
