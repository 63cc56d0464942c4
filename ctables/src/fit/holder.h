/* Bounds a sum of products over the rows by one product, with Hoelder's inequality.
 *
 * Row i is in class a and has s left, and the s sum to a known S. Term k has the log weight w_k, and row i
 * gives it a factor exp(l_k(a, s)). With shares p = beta_a + gamma s that sum to 1, and any d_k = o_ak +
 * lambda_k s, whose sum over the rows T_k is then known too,
 *
 *     sum_k exp(w_k + sum_i l_k) <= prod_i u,    log u(a, s) = p log sum_k exp(w_k + T_k + (l_k - d_k) / p).
 *
 * The expected sum of the log u is convex in beta, gamma, o and lambda together. The fit minimises it. */
#ifndef CT_HOLDER_H
#define CT_HOLDER_H

#include "../base/context.h"

#define CT_MOST_TERMS 128  /* their number is a multiple of CT_FLOATS */
#define CT_NO_TERM (-1e30) /* the log weight of a term that only fills a lane */

/* A likely state. Those of one class stand together. */
typedef struct {
    size_t class;
    double left;     /* s */
    double mass;     /* the expected number of rows in it */
    double variance; /* of its cell, or anything else that -l is roughly in proportion to */
} ct_point;

typedef struct {
    /* What the caller fills. */
    size_t terms, classes, points;
    double log_weight[CT_MOST_TERMS];
    double total;       /* S */
    int is_least;       /* whether the rows may have more than S, which needs gamma = 0 and lambda <= 0 */
    const double *size; /* the rows in each class; one with none has no points */
    float least_slope, most_slope; /* limits on lambda, at first none. They are strict if gamma is 0 */
    const ct_point *point;
    float *logs; /* points by terms: l */

    /* What the fit leaves. */
    double value; /* the expected sum of the log u */
    double ideal; /* the log of the sum of products at the expected l, which no fit can beat */

    struct ct_holder_work *work;
} ct_holder;

/* Room for at most this many classes, points and terms. NULL on failure. */
ct_holder *ct_holder_new(ctables_context *context, ct_arena *arena, size_t classes, size_t points,
                         size_t terms);

/* Nominal nanoseconds. */
double ct_holder_round_cost(size_t points, size_t terms);

/* Improves a first choice while a round is worth its cost, at `worth` nominal nanoseconds for a fall of 1.
 * Unless `by_state`, gamma is 0. */
void ct_holder_fit(ctables_context *context, ct_holder *holder, int by_state, double worth);

/* log u of any state of a class that has rows, from upper bounds on its l. */
double ct_holder_log_factor(const ct_holder *holder, size_t class, double left, const float *logs);

#endif
