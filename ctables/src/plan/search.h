/* The planner's loop. It knows no method by name. docs/proofs/methods.md describes it. */
#ifndef CT_SEARCH_H
#define CT_SEARCH_H

#include "../base/candidate.h"
#include "trial.h"

#define CT_EXACT_WORTH 3 /* times the cost of other tables, that exact ones may have */

/* What a search may take, and spend. Times are in nominal nanoseconds. */
typedef struct {
    int exact, thinned; /* whether the methods as they are, and whether near-exact ones on their weights */
    double patience;    /* after which a search that has found nothing ends, */
    double safe_table;  /* but for one set-up that is forecast to give tables within this */
    double most_set_up, most_table, most_attempts;
} ct_terms;

typedef struct {
    const char *name;
    unsigned kinds; /* a set of ct_kind */
    ct_candidate *candidate;
} ct_listing;

/* The cheapest method that the listed candidates give for the task, with its costs predicted. If none is
 * affordable, a stand-in that cannot draw, with the costs of the likeliest. NULL after an
 * error. */
ct_method *ct_search(ct_task task, const ct_listing *const *listings, size_t count, ct_terms terms);

#endif
