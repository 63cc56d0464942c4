#include "choose_tilted.h"

#include <math.h>

#include "../methods/tilted.h"
#include "pilot.h"
#include "predict.h"

#define SHARE 0.1           /* of the rival's cost, for the set-up; and as much for the pilot */
#define TELLING_TABLES 40   /* a pilot that finds none in the time of so many of the rival's has lost */
#define DRAWS_PER_WANTED 64 /* the pilot looks for one table in this many */
#define FEW_WANTED 3
#define GUESSED_DRAWS 1e5 /* that a sampler is set up for if the caller does not say */
#define MOST_WANTED 20
#define UNSEEN 5      /* added to the log attempts of a pilot in which all failed */
#define HOPE 0.25     /* uneven tables may need only this power of the attempts of an even one */
#define OVERRUN 1.5   /* times its forecast, that a rival's set-up may take, */
#define PATIENCE 0.01 /* plus this much of the cost of doing without it */
#define CELL_BYTES 2800.0
#define SLIGHT_MEMORY 1e6 /* is allowed under any limit */

/* Nominal nanoseconds. */
#define SET_UP_COST 600.0 /* for each cell and line */
#define CELL_COST 14.0    /* to draw one cell once */
#define MOST_PILOT 2e8
#define LEAST_PATIENCE 1e7
#define QUICK_TABLE 2e6
#define LONG_WAIT 5e7
#define LONGEST_WAIT 1.2e8 /* with quick tables in hand */

static double wanted_tables(const ct_budget *budget)
{
    return CT_MIN(1 + ceil(budget->draws / DRAWS_PER_WANTED), MOST_WANTED);
}

/* Returns whether it found a table. */
static int pilot(ctables_context *context, const ct_problem *problem, ct_method *method, double wanted,
                 double work)
{
    method->is_guess = ct_pilot(context, problem, method, wanted, work) == 0;
    method->log_attempts += method->is_guess ? UNSEEN : 0;
    return !method->is_guess;
}

ct_method *ct_choose_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                            const ct_budget *budget)
{
    ct_method *method = ct_tilted_new(context, problem, shift);
    if (method && !pilot(context, problem, method, wanted_tables(budget), MOST_PILOT))
        pilot(context, problem, method, 1, CT_LONG_PILOT / 2);
    return ct_method_finish(context, method);
}

/* An even table of k by l cells, k <= l, takes about l^((k - 1) / 2) attempts of sqrt(k) tries. */
int ct_worth_tilting(size_t m, size_t n, const ct_budget *budget, double rival)
{
    double shorter = (double)CT_MIN(m, n), longer = (double)CT_MAX(m, n), cells = shorter * longer;
    if (m + n > CT_TILTED_LINES)
        return 0;
    double hoped = CELL_COST * cells * sqrt(shorter) * pow(longer, HOPE * (shorter - 1) / 2);
    return hoped < rival && SET_UP_COST * cells * (shorter + longer) < SHARE * budget->draws * rival;
}

ct_method *ct_try_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                         const ct_budget *budget, double rival, int is_doubtful)
{
    if (CELL_BYTES * (double)(problem->m * problem->n) > CT_MAX(budget->max_memory, SLIGHT_MEMORY) ||
        (!is_doubtful && !ct_worth_tilting(problem->m, problem->n, budget, rival)))
        return NULL;
    double work = CT_MIN(rival * CT_MIN(SHARE * budget->draws, TELLING_TABLES), MOST_PILOT);
    ct_method *method = ct_tilted_new(context, problem, shift);
    if (method && (pilot(context, problem, method, wanted_tables(budget), work) ||
                   (is_doubtful && pilot(context, problem, method, FEW_WANTED, MOST_PILOT))))
        return ct_method_finish(context, method);
    ct_method_free(method);
    return NULL;
}

double ct_rival_deadline(const ctables_context *context, const ct_budget *budget, double set_up,
                         double in_hand)
{
    double most = in_hand < QUICK_TABLE ? LONG_WAIT : INFINITY;
    return context->work + LEAST_PATIENCE + OVERRUN * set_up +
           CT_MIN(PATIENCE * budget->draws * in_hand, most);
}

int ct_worth_waiting(const ct_budget *budget, double set_up, double table, double in_hand)
{
    double waits = set_up / LONG_WAIT;
    if (in_hand < QUICK_TABLE && set_up > LONGEST_WAIT * CT_MAX(1, budget->draws / GUESSED_DRAWS))
        return 0;
    return set_up * (1 + waits * waits) / budget->draws + table < in_hand;
}
