/* What the planner believes that a table by each offer costs, and how trials change that. */
#ifndef CT_PRICE_H
#define CT_PRICE_H

#include "../base/candidate.h"
#include "trial.h"

/* A trial may cost this share of what its rival would. If it finds no tables, they count as dearer than the
 * rival's. */
#define CT_TRIAL_SHARE 0.3

/* A method makes U / count attempts, so what one trial tells of the count prices all the others too. */
typedef struct {
    double log_count;
    double evidence; /* the effective tables that it rests on; 0 if it is only a ceiling */
} ct_count;

typedef struct {
    const char *name;
    ct_offer offer;
    ct_method *method;       /* once it is built */
    ct_findings findings[2]; /* of plain trials, and of weighted ones */
    double log_attempts, evidence;
    int is_thinned; /* whether it is built for weights, and then made near-exact */
    int is_closed;  /* whether nothing more is to be done about it */
} ct_bid;

/* A ceiling from the margins alone, or an infinite one. */
ct_count ct_guess_count(const ct_task *task);

/* The log attempts for a table of the goal. An unmeasured figure may be too high, and `hope` scales it. */
double ct_bid_loss(const ct_bid *bid, const ct_count *count, double hope);

/* Nominal nanoseconds for one attempt. */
double ct_bid_attempt(const ct_bid *bid);

/* Whether its price is measured, by trials of its own or through the count. */
int ct_is_priced(const ct_bid *bid, const ct_count *count);

/* Tries a method that is built, for longer than before. `allowance` is what the rival would cost. */
void ct_try_bid(const ct_task *task, ct_bid *bid, ct_count *count, double allowance);

#endif
