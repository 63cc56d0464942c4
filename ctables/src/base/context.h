/* What one call carries along: its random stream, its error, a count of its work, and its memory. */
#ifndef CT_CONTEXT_H
#define CT_CONTEXT_H

#include "ctables.h"
#include "random.h"

/* Work is counted in nominal nanoseconds, never read off a clock, so that choices are reproducible. */
#define CT_POLL_EVERY 1e7

#define CT_CAUSE_SIZE 320
#define CT_MESSAGE_SIZE 480

/* What may get past a refusal: `kinds` is a set of the flags in refusal.h. */
typedef struct {
    unsigned kinds;
    double memory, attempts; /* limits that would do, or 0 if that is not known */
} ct_remedies;

/* Allocations that are freed together. Starts as {0}. */
typedef struct {
    void *last;
} ct_arena;

struct ctables_context {
    ct_random random;
    uint64_t (*next)(void *);
    void *next_state;
    int (*cancel)(void *);
    void *cancel_state;
    double work, next_poll;
    double limit; /* the work past which polls fail with CTABLES_BUDGET; see ct_limit_work */

    double wanted;     /* the tables that the call has still to give, or 0; a method may work ahead on them */
    ct_arena ahead;    /* for that work; it is freed with the scratch */
    int weighted;      /* an attempt may trade a rejection for a factor in log_weight */
    double log_weight; /* of the current attempt */
    uint64_t attempts, tables;
    double excess; /* the sum of w / M - 1 over the near-exact tables that passed their ceiling M */
    uint64_t refinements, aliases; /* how often the envelope took its rare paths */

    ctables_status status; /* sticky within a call */
    char message[CT_MESSAGE_SIZE];
    size_t cause_length; /* the rest of the message words the remedies */
    ct_remedies remedies;
};

void ct_context_init(ctables_context *context, uint64_t seed);
void ct_context_clear(ctables_context *context);

/* Records an error, unless there is one already. Returns 0. */
CT_PRINTF(3) int ct_fail(ctables_context *context, ctables_status status, const char *format, ...);

/* Forgets the error if it only says that one method does not apply or costs too much.
 * Returns whether the context is now free of errors. */
int ct_forgive(ctables_context *context);

/* An error that is put aside, to be raised again if nothing better turns up. */
typedef struct {
    ctables_status status;
    char message[CT_MESSAGE_SIZE];
    size_t cause_length;
    ct_remedies remedies;
} ct_error;

ct_error ct_error_of(const ctables_context *context);
void ct_restore_error(ctables_context *context, const ct_error *error);

void ct_poll(ctables_context *context);

/* The one meter serves the planner's limits, the caller's, and cancelling. This sets the reading past which
 * ct_spend fails, and returns the last one, for the caller to put back. */
double ct_limit_work(ctables_context *context, double limit);

/* Counts work and polls the cancel callback. Returns 0 once the call must end. */
CT_INLINE int ct_spend(ctables_context *context, double nanoseconds)
{
    context->work += nanoseconds;
    if (CT_UNLIKELY(context->work >= context->next_poll))
        ct_poll(context);
    return context->status == CTABLES_OK;
}

/* Zeroed memory on a 64-byte boundary. NULL if it fails, or if the context already holds an error: so a run
 * of allocations needs one check of context->status. */
void *ct_allocate(ctables_context *context, ct_arena *arena, size_t count, size_t size);
void ct_arena_free(ct_arena *arena);

#define CT_ALIGNED(bytes) (((bytes) + 63) / 64 * 64)
#define CT_NEW(context, arena, type, count)                                                                  \
    ((type *)ct_allocate(context, arena, (size_t)(count), sizeof(type)))

#endif
