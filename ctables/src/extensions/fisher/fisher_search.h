/* Goes through the ways to fill the next column of a state, or all its columns, and sums the probability of
 * the tables that the bounds show to be extreme. */
#ifndef CT_FISHER_SEARCH_H
#define CT_FISHER_SEARCH_H

#include <float.h>

#include "fisher_costs.h"

#ifdef FISHER_WIDE
typedef long double fisher_mass;
#define FISHER_LEAST_MASS LDBL_MIN
#else
typedef double fisher_mass;
#define FISHER_LEAST_MASS DBL_MIN
#endif

/* The ways to reach a state that have one cost. A list of pasts ascends in cost, and ends in a mass of 0. */
typedef struct {
    double cost;
    fisher_mass mass; /* the probability of this past and of all the later ones in its list */
} fisher_past;

/* The pasts first .. end - 1 of a state, each followed by the same cells. With those cells, the earlier
 * pasts cannot become extreme, and the later ones are sure to. */
typedef struct {
    const fisher_past *first, *end;
    double cost;             /* of the cells */
    fisher_mass probability; /* given the state */
} fisher_paths;

typedef struct fisher_search fisher_search;

/* Takes paths that have reached `state` before column k. Returns the probability that it finds extreme. */
typedef fisher_mass fisher_arrival(fisher_search *search, int k, const int64_t *state, fisher_paths paths);

struct fisher_search {
    ctables_context *context;
    fisher_costs costs;
    fisher_arrival *arrive;
    double deadline; /* in the context's work */
    int stopped;     /* sticky: the sums are incomplete */
    struct fisher_slot *slots;
    int64_t *states; /* the one that is reached after each column */
};

/* The most cells that one search may go through, since it recurses for each. */
enum { FISHER_MAX_DEPTH = 1024 };

/* Allocates for the costs. Returns 0 if the context holds an error. */
int fisher_search_init(fisher_search *search, ct_arena *arena);

/* Fills column k <= n - 2 in every way. It settles what it can, and hands the rest to search->arrive. */
fisher_mass fisher_fill(fisher_search *search, int k, const int64_t *state, fisher_paths paths);

/* The arrival that goes on to the last column, and so needs no memory. */
fisher_arrival fisher_descend;

/* Leaves out the pasts that these bounds on the remaining cost settle. */
fisher_paths fisher_narrow(fisher_search *search, fisher_paths paths, fisher_bounds bounds);

/* Counts work. Returns 0 once the search must stop. */
CT_INLINE int fisher_spend(fisher_search *search, double nanoseconds)
{
    if (!ct_spend(search->context, nanoseconds) || search->context->work > search->deadline)
        search->stopped = 1;
    return !search->stopped;
}

#endif
