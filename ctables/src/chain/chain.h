/* A reversible Markov chain on the tables of a request, for the tests and as a method. See
 * docs/proofs/chain.md.
 *
 * Every move first chooses a set of tables in a way that is the same from each of them, and then moves
 * reversibly within that set. A round is as likely to make a sequence of moves as its reverse, so it is
 * reversible too. */
#ifndef CT_CHAIN_H
#define CT_CHAIN_H

#include "../base/method.h"

/* Tables in compressed rows, as in ctables_sampler_draw_sparse. */
typedef struct {
    int64_t *starts;
    int32_t *columns;
    int64_t *values;
} ct_compressed;

typedef struct {
    size_t entries;      /* the most that a table has */
    double round, pilot; /* nominal nanoseconds: for a round, and the most that the pilot may take */
    double set_up, table;
    double memory; /* bytes */
} ct_chain_costs;

/* From the margins alone, for a chain that mixes as most do. */
ct_chain_costs ct_chain_forecast(const ct_request *request);

/* A method for the whole request, which is not exact. It finds a first table, or fails as infeasible, and
 * measures how many rounds forget a table. It keeps no pointer into the request. */
ct_method *ct_chain_new(ctables_context *context, const ct_request *request, const ct_budget *budget);

/* Whether the pilot saw the chain forget its start. */
int ct_chain_is_settled(const ct_method *method);

/* Starts at the table `from`, and writes the `count` tables that follow it, each after `rounds` more. */
void ct_chain_run(ctables_context *context, const ct_request *request, size_t rounds, ct_compressed from,
                  size_t count, ct_compressed out);

#endif
