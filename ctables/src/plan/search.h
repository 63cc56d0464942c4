/* The planner's loop. It knows no method by name. docs/methods.md describes it. */
#ifndef CT_SEARCH_H
#define CT_SEARCH_H

#include "../base/candidate.h"

/* Nominal nanoseconds. */
#define CT_TABLE_LIMIT 60e9   /* the most for one table, unless max_attempts allows more */
#define CT_PATIENT_LIMIT 4e12 /* the most for which it is worth raising: about an hour */

typedef struct {
    const char *name;
    unsigned kinds; /* a set of ct_kind */
    ct_candidate *candidate;
} ct_listing;

/* The cheapest method that the listed candidates give for the task, with its costs predicted. If none is
 * affordable, or if `is_moot`, a stand-in that cannot draw, with the costs of the likeliest. NULL after an
 * error. */
ct_method *ct_search(ct_task task, const ct_listing *const *listings, size_t count, int is_moot);

#endif
