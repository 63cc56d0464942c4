/* What the planner knows of a method before it is built: the offers that its candidate makes. */
#ifndef CT_CANDIDATE_H
#define CT_CANDIDATE_H

#include "method.h"

/* A problem is of exactly one kind. */
typedef enum {
    CT_UNIFORM = 1,
    CT_BINARY = 2,     /* uniform too */
    CT_FISHER = 4,     /* the hypergeometric law */
    CT_WEIGHTED = 8,   /* cells with log_weights */
    CT_POISSON = 16,   /* cells with log_means */
    CT_UNSORTED = 32,  /* uniform, with two lines that are too long to be worth sorting */
    CT_SYMMETRIC = 64, /* uniform and symmetric */
    CT_PAIRED = 128    /* symmetric, under the law of a random pairing */
} ct_kind;

/* Nominal nanoseconds, and bytes. */
typedef struct {
    double set_up, attempt, memory;
} ct_forecast;

typedef struct ct_task ct_task;
typedef struct ct_offer ct_offer;

/* One way to draw the problem. A forecast may be wrong: that costs time, and never exactness. */
struct ct_offer {
    /* Builds the method, and may make further offers. Where a forecast is itself dear, the first offer is a
     * floor under the costs, whose `take` only makes the real offers, and returns NULL with no error. */
    ct_method *(*take)(ct_task *task, const ct_offer *offer);
    const void *details; /* for `take`, in the task's arena */
    ct_forecast forecast;
    double loss;    /* the log of the attempts for one table of the budget's goal */
    double horizon; /* 0; or the most tables that may count towards repaying the set-up */
    int has_weights;
    int is_uneven;      /* whether they are forecast to be too far from level for near-exact tables */
    int is_sure;        /* whether the loss is known, and not a guess that may be too high */
    int is_apart;       /* whether its attempts are not U / count, so that no other method's can tell them */
    int needs_patience; /* whether only a caller who has set max_attempts would want it */
};

struct ct_task {
    ctables_context *context;
    const ct_problem *problem;
    ct_kind kind;
    const ct_budget *budget;
    int is_named;    /* whether the caller asked for this method, so that it must not decline for its cost */
    double in_hand;  /* nominal nanoseconds for a table by the best method so far, or INFINITY */
    ct_arena *arena; /* lasts as long as the task */
    ct_arena *kept;  /* outlasts the methods */

    void (*offer)(ct_task *task, ct_offer offer); /* the planner's */
};

/* Makes its offers, or none if it does not apply. It takes little time, and knows no rival. */
typedef void ct_candidate(ct_task *task);

#define CT_MOST_SET_UP 60e9 /* nominal nanoseconds */

/* A weighted table pays little of the loss to a loose bound. */
CT_INLINE double ct_goal_loss(const ct_task *task, double loss)
{
    return task->budget->goal == CT_WEIGHTED_TABLES ? 0.1 * loss : loss;
}

/* A copy in the task's arena, or NULL on failure. */
const void *ct_details(ct_task *task, const void *details, size_t size);

/* Ranks plans: the nominal nanoseconds for all the draws, with a penalty on large set-ups. INFINITY if the
 * memory is not allowed. */
double ct_forecast_cost(const ct_forecast *forecast, double log_attempts, const ct_budget *budget);

#endif
