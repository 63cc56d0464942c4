/* The one shape that every compiled method has. */
#ifndef CT_METHOD_H
#define CT_METHOD_H

#include "problem.h"
#include "refusal.h"
#include "request.h"
#include "view.h"

typedef struct {
    double draws;      /* how many tables the set-up is for */
    double max_memory; /* bytes */
    int is_open_ended; /* whether `draws` is only a guess */
    int is_patient;    /* whether the caller has set a limit on attempts of its own */
    ct_goal goal;
    ct_tuning tuning;
} ct_budget;

/* The first member of every method's own struct, which lives in `arena`. A constructor returns NULL and
 * leaves an error in the context if it fails. It may keep pointers into the problem's arrays, but not to
 * the problem itself. */
typedef struct ct_method ct_method;
struct ct_method {
    const char *name;

    /* Makes attempts until one gives a table or `limit` have failed, and adds them to context->attempts.
     * Returns 1 with the table added to `view`, or 0 with `view` untouched; its cells start at zero.
     * It reports its work to ct_spend, and returns 0 when that does.
     * NULL in a stand-in, which only tells what its tables would cost. */
    int (*draw)(const ct_method *self, ctables_context *context, void *scratch, ct_view view, uint64_t limit);

    void (*release)(ct_method *self); /* frees what is not in the arena; may be NULL */

    /* For a method with weights: the log weight that `draw` reports when it gives this table. `table` has
     * each non-zero cell once, in any order, with at = i * n + j. May be NULL, or give NAN, if that is not
     * known. */
    double (*weigh)(const ct_method *self, ctables_context *context, void *scratch, const ct_list *table);

    size_t scratch_size; /* bytes; zeroed once, then kept from one table to the next */
    size_t max_entries;  /* the most that it puts on a view's list; 0 if it takes only dense views */
    double log_bound;    /* log U: an attempt gives table x with probability weight(x) / U; or, if the method
                            retries within an attempt, a trial does */
    double attempt_cost; /* nominal nanoseconds */
    double log_attempts; /* expected for one table, as far as it is known */
    double memory;       /* bytes of set-up, where they are worth counting */
    int is_inexact;
    int is_priced;   /* whether both costs are known, and need no trial */
    int fills_rows;  /* whether it takes a compressed view */
    int has_weights; /* whether it honours context->weighted */
    ct_arena arena;
};

/* A zeroed method struct of `size` bytes, with its name and its draw function. */
void *ct_method_new(ctables_context *context, size_t size, const char *name,
                    int (*draw)(const ct_method *, ctables_context *, void *, ct_view, uint64_t));

/* The method itself, which may be NULL; or NULL (and the method is freed) if the context holds an error. */
ct_method *ct_method_finish(ctables_context *context, ct_method *method);

void ct_method_free(ct_method *method);

/* Fails with CTABLES_BUDGET if a set-up of `bytes` is not allowed. Returns whether it is. */
int ct_afford(ctables_context *context, const ct_budget *budget, const char *what, double bytes);

#define CT_MOST_LOG_ATTEMPTS 200 /* keeps products of costs finite */

/* Predicted nominal nanoseconds for one table. */
double ct_table_cost(const ct_method *method);

#define CT_SPARSE 8 /* a list pays from this many cells for each entry */

/* The method's max_entries if its tables are better kept as lists, or else 0. */
CT_INLINE size_t ct_entries_if_sparse(const ct_problem *problem, const ct_method *method)
{
    return method->max_entries < problem->m * problem->n / CT_SPARSE ? method->max_entries : 0;
}

#endif
