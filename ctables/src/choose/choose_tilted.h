/* Sets up the tilted method and measures it, since its bound does not rank it. */
#ifndef CT_CHOOSE_TILTED_H
#define CT_CHOOSE_TILTED_H

#include "../reduce/assemble.h"

#define CT_TINY_CELLS 49     /* up to here, the method is as good as in hand before it is set up: */
#define CT_TINY_TABLE 1e5    /* a table takes about so many nominal nanoseconds, at worst */
#define CT_SLIGHT_SET_UP 1e7 /* nominal nanoseconds; a rival that needs more has to beat it */
#define CT_FAR_DEARER 3 /* times its forecast, from which a rival that was set up is challenged after all */

/* For a caller who names the method. `shift` is as for ct_tilted_new. */
ct_method *ct_choose_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                            const ct_budget *budget);

/* The same for the hypergeometric law: reduces the request into the assembly. */
void ct_choose_tilted_fisher(ctables_context *context, const ct_request *request, const ct_budget *budget,
                             ct_assembly *assembly);

/* Whether it may win, and its set-up is a small risk. `rival` is the cost of a table by another method, with
 * its share of that method's set-up. */
int ct_worth_tilting(size_t m, size_t n, const ct_budget *budget, double rival);

/* The method, if it is worth trying and a short pilot finds a table. Otherwise NULL; check the context. If
 * `rival` is a doubtful forecast, it is always worth trying, and the pilot goes on until it finds a few. */
ct_method *ct_try_tilted(ctables_context *context, const ct_problem *problem, const int64_t *shift,
                         const ct_budget *budget, double rival, int is_doubtful);

/* Whether to set up a rival with these forecasts, when a table by a method in hand costs `in_hand`. A long
 * set-up counts extra: the number of tables is often only a guess. */
int ct_worth_waiting(const ct_budget *budget, double set_up, double table, double in_hand);

/* The value for context->deadline, at which that set-up has overrun its forecast and is given up. */
double ct_rival_deadline(const ctables_context *context, const ct_budget *budget, double set_up,
                         double in_hand);

#endif
