/* A reversible Markov chain on the tables of a request, under the uniform or the hypergeometric law.
 *
 * Every move first chooses a set of tables in a way that is the same from each of them, and then moves
 * reversibly within that set. A round is a palindrome of such moves, so it is reversible too. */
#ifndef CT_CHAIN_H
#define CT_CHAIN_H

#include "../../base/request.h"

/* Tables in compressed rows, as in ctables_sampler_draw_sparse. */
typedef struct {
    int64_t *starts;
    int32_t *columns;
    int64_t *values;
} ct_compressed;

/* Where longer cycles may go. Rows are lines 0 to m - 1, and the columns follow. Line a has a cell that its
 * bounds leave free only with lines among across[first[a] .. end[a]), and each of those lists a in turn. */
typedef struct {
    const int64_t *first, *end;
    const int32_t *across;
    size_t cells; /* how many a round's cycles visit; 0 if none are needed */
} ct_cycle_graph;

/* Starts at the table `from`, and writes the `count` tables that follow it, each after `rounds` more rounds.
 * A table has at most the sum of min(rows[i], n) entries, and at most that of min(cols[j], m). */
void ct_chain_run(ctables_context *context, const ct_request *request, const ct_cycle_graph *graph,
                  size_t rounds, ct_compressed from, size_t count, ct_compressed out);

#endif
