/* Chooses among the methods for uniform binary tables. */
#include "choose.h"
#include "choose_envelope.h"

ct_method *ct_choose_binary(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            int automatic)
{
    if (automatic)
        return ct_choose_uniform(context, problem, budget);
    ct_envelope_plan plan = ct_plan_envelope(context, problem, budget);
    return ct_build_envelope(context, problem, budget, &plan);
}
