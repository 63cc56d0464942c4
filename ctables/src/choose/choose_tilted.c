#include "choose_tilted.h"

#include <math.h>

#include "../methods/tilted.h"
#include "pilot.h"
#include "predict.h"

#define SHARE 0.1          /* of the rival's cost, for the set-up; and as much for the pilot */
#define SET_UP_COST 600.0  /* nominal nanoseconds, for each cell and line */
#define MOST_PILOT 2e8     /* nominal nanoseconds */
#define DRAWS_PER_WANTED 8 /* the pilot looks for one table in this many */
#define MOST_WANTED 30
#define UNSEEN 5 /* the log of how many times its pilot's attempts a method is taken to need, if all failed  \
                  */

/* Returns whether it found a table. */
static int pilot(ctables_context *context, const ct_problem *problem, ct_method *method,
                 const ct_budget *budget, double work)
{
    double wanted = CT_MIN(1 + ceil(budget->draws / DRAWS_PER_WANTED), MOST_WANTED);
    method->is_guess = ct_pilot(context, problem, method, wanted, work) == 0;
    method->log_attempts += method->is_guess ? UNSEEN : 0;
    return !method->is_guess;
}

ct_method *ct_choose_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                            const ct_budget *budget)
{
    ct_method *method = ct_tilted_new(context, problem, shift);
    if (method && !pilot(context, problem, method, budget, MOST_PILOT))
        pilot(context, problem, method, budget, CT_LONG_PILOT / 2);
    return ct_method_finish(context, method);
}

int ct_worth_tilting(size_t m, size_t n, double rival)
{
    return m + n <= CT_TILTED_LINES && SET_UP_COST * (double)(m * n * (m + n)) < SHARE * rival;
}

ct_method *ct_try_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                         const ct_budget *budget, double rival)
{
    if (!ct_worth_tilting(problem->m, problem->n, rival))
        return NULL;
    ct_method *method = ct_tilted_new(context, problem, shift);
    if (method && pilot(context, problem, method, budget, CT_MIN(SHARE * rival, MOST_PILOT)))
        return ct_method_finish(context, method);
    ct_method_free(method);
    return NULL;
}
