/* Kernels that count tables modulo odd primes below 2^62. The caller checks the input, supplies enough
 * primes and combines the residues. docs/proofs/counting.md derives each method. */
#ifndef CT_COUNT_H
#define CT_COUNT_H

#include "../../base/portable.h"

typedef enum {
    COUNT_DONE,
    COUNT_CANCELLED,
    COUNT_NO_MEMORY, /* an allocation failed */
    COUNT_TOO_LARGE, /* over a limit that the caller set */
    COUNT_UNLUCKY    /* the vertex formula needs other costs */
} count_status;

/* What every kernel is given. Work is in nominal nanoseconds, and is never read off a clock. */
typedef struct {
    int lanes; /* the number of primes */
    const uint64_t *primes;
    uint64_t *residues; /* the result, one for each prime */
    int (*cancel)(void *);
    void *cancel_state;
    double work, next_poll;
} count_job;

#define COUNT_POLL_INTERVAL 1e7 /* nominal nanoseconds */

/* Counts work, and returns whether to go on. */
CT_INLINE int count_spend(count_job *job, double nanoseconds)
{
    job->work += nanoseconds;
    if (job->work < job->next_poll)
        return 1;
    job->next_poll = job->work + COUNT_POLL_INTERVAL;
    return !job->cancel(job->cancel_state);
}

/* A cell takes the multiples of `step` (1 or 2) up to `cap`, which is one of them. */
typedef struct {
    int64_t step, cap;
} count_cell;

/* dense.c. For m, n >= 2, with the cells column by column. The state leaves out the last row, and the first
 * and last columns cost almost nothing. `depth` is at least 3, and exceeds cap + step for each cell outside
 * those lines with cap + step <= its column's sum. It may be 0 for two columns, and for three rows whose
 * cells have no constraint, which selects a faster update. */
count_status count_dense(count_job *job, int m, int n, const int64_t *rows, const int64_t *cols,
                         const count_cell *cells, int64_t depth);

/* sorted.c. Rows of one class have the same cells. Class g has the positions ends[g - 1] .. ends[g] - 1 of
 * `tallies`, and its v-th tally is the number of its rows with a sum of at least v. `cells` has one entry for
 * each class, column by column. No column sum is 0, and total * prime < 2^61. */
enum { COUNT_SORTED_LANES = 6 }; /* the most primes in one call */
count_status count_sorted(count_job *job, int classes, const int64_t *ends, const int64_t *tallies, int64_t n,
                          const int64_t *cols, const count_cell *cells);

/* binary.c. Binary tables, with the tallies of one class and the columns in decreasing order. */
count_status count_binary(count_job *job, int length, const int64_t *tallies, int64_t n, const int64_t *cols,
                          double max_work, double max_memory);

/* vertex.c. A connected bipartite graph with perturbed margins, so that every vertex is simple. */
enum { COUNT_AT_ZERO, COUNT_IN_TREE, COUNT_AT_CAP };
enum { COUNT_MAX_NODES = 256 };

typedef struct {
    int rows, nodes, edges; /* the rows are the first nodes */
    int limbs;
    const int64_t *ends;   /* the two nodes of each edge, row first */
    const uint64_t *sizes; /* the nodes' margins, then the edges' caps: `limbs` words each, lowest first */
    const uint8_t *capped; /* whether an edge can reach its cap */
    const uint8_t *even;   /* whether an edge must be even; at most 30 such edges fit in a tree */
    const uint8_t *start;  /* the state of each edge at one vertex */
} count_network;

/* `sizes` has the unperturbed margins and caps modulo each prime in turn, and then modulo 2. With `volume`,
 * the result is the volume times the factorial of the dimension. */
count_status count_vertices(count_job *job, const count_network *network, const uint64_t *sizes, int volume,
                            uint64_t seed, uint64_t max_vertices);

/* Estimates the vertices per spanning tree from at most `trials` random trees. 0 if it meets no vertex. */
count_status count_vertex_share(const count_network *network, int trials, double *share);

#endif
