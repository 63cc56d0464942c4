/* Tables that equal their transposes. A line is a vertex, and its sum is its degree. docs/proofs/symmetric.md
 * describes the methods. Each constructor takes a part from ct_reduce_symmetric. */
#ifndef CT_SYMMETRIC_H
#define CT_SYMMETRIC_H

#include "../base/candidate.h"
#include "../reduce/assemble.h"

/* As ct_reduce. It leaves at most one part, in which either every line has its hole or none has. Under plain
 * bounds it fails if no table exists; under others it finds only the evident causes. */
int ct_reduce_symmetric(ctables_context *context, ct_arena *arena, const ct_request *request,
                        const ct_budget *budget, ct_reduction *reduction);

CT_INLINE int ct_is_simple_graph(const ct_problem *problem)
{
    return problem->hole && (problem->cap == 1 || problem->rows[problem->n - 2] == 1);
}

CT_INLINE void ct_put_both(ct_view view, size_t i, size_t j, int64_t value)
{
    ct_put(view, i, j, value);
    ct_put(view, j, i, i == j ? 0 : value);
}

ct_candidate ct_offer_counted, ct_offer_pairing, ct_offer_paired_cells, ct_offer_sequential;

/* ---- sequential.c and sequential_fit.c: simple graphs with nearly level weights, which have no bound ----
 */

ct_method *ct_sequential_new(ctables_context *context, const ct_problem *problem);

/* For each vertex t from 1, the odds that it is joined to an earlier vertex with s left, for s from 1 to the
 * degree of vertex t - 1. They lie one after the other, and are positive. */
void ct_fit_sequential(ctables_context *context, const ct_problem *problem, double *odds);

/* ---- pairing.c: the law of a random pairing, given the bounds. It is uniform on simple graphs ---- */

/* Unit by unit, and afresh after a pair that breaks a bound. */
ct_method *ct_pairing_new(ctables_context *context, const ct_problem *problem);

/* Cell by cell, likewise. The total is at most 2^53. */
ct_method *ct_pairing_by_cells_new(ctables_context *context, const ct_problem *problem);

/* loopless.c: where the only bound is a zero diagonal, with no rejection. */
ct_forecast ct_loopless_forecast(const ct_problem *problem);
ct_method *ct_loopless_new(ctables_context *context, const ct_problem *problem);

typedef struct {
    uint32_t first, second;
} ct_pair;

/* Adds 1 to both cells of each of the problem's total / 2 pairs. A compressed view needs the room. */
void ct_write_pairs(const ct_problem *problem, const ct_pair *pairs, void *room, ct_view view);

CT_INLINE size_t ct_pair_room(const ct_problem *problem)
{
    return (size_t)problem->total * sizeof(ct_pair) + problem->n * sizeof(uint32_t);
}

/* ---- counted.c: small tables under any bounds, from the counts of all that can be left to do ---- */

/* The law is uniform, or else that of a pairing. */
ct_method *ct_counted_new(ctables_context *context, const ct_problem *problem, int paired,
                          const ct_budget *budget);

/* For a whole request whose part, if it has one, is counted. The number of its tables comes in `limbs` words
 * of 32 bits, the lowest first. Under a pairing, a table weighs its ways over the factorials of the sums. */
void ct_counted_total(ctables_context *context, const ct_assembly *whole, size_t limbs, uint32_t *total);
double ct_counted_log_weight(const ct_assembly *whole, int paired);

#endif
