/* Sets up the tilted method and measures it, since its bound does not rank it. */
#ifndef CT_CHOOSE_TILTED_H
#define CT_CHOOSE_TILTED_H

#include "../reduce/assemble.h"

#define CT_FAR_DEARER 3 /* times its forecast, from which a rival that was set up is challenged after all */

/* For a caller who names the method. `shift` is as for ct_tilted_new. */
ct_method *ct_choose_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                            const ct_budget *budget);

/* The same for the hypergeometric law: reduces the request into the assembly. */
void ct_choose_tilted_fisher(ctables_context *context, const ct_request *request, const ct_budget *budget,
                             ct_assembly *assembly);

/* Whether a set-up is only a small share of `rival`: the nominal nanoseconds for all the tables otherwise. */
int ct_worth_tilting(size_t m, size_t n, double rival);

/* The method, if a pilot that spends a small share of `rival` finds a table. Otherwise NULL; check the
 * context. */
ct_method *ct_try_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                         const ct_budget *budget, double rival);

#endif
