/* Huge margins, low parts first: light lines are drawn on their own, every other cell is step * y + v with
 * 0 <= v < step, and an open envelope draws the y last. docs/envelope.md has the proof. */
#ifndef CT_LOW_FIRST_H
#define CT_LOW_FIRST_H

#include "../envelope/envelope.h"

typedef struct {
    int64_t step;        /* 0 if there is no plan */
    size_t light[2];     /* how many of the smallest rows, and columns, stay off the grid */
    size_t tabulated[2]; /* how many of those go before all others, and share a table: of one side at most */
    int transposed;      /* whether the envelope steps over the rows */
    double loss;         /* predicted log of the attempts that all this adds */
    ct_forecast forecast;
} ct_low_plan;

/* The cheapest plan by ct_plan_cost, among those whose set-up is at most `most_set_up`. */
ct_low_plan ct_plan_low_first(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              double most_set_up);

/* For a problem whose only bounds are structural zeros. Light lines need them to be holes. */
ct_method *ct_low_first_build(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              const ct_low_plan *plan);

#endif
