/* The search, on made-up candidates whose forecasts are wrong by any factor. */
#include <math.h>
#include <string.h>

#include "../../ctables/src/plan/search.h"
#include "harness.h"

#define PATIENCE 1e9

typedef struct {
    double set_up, attempts; /* the truth; an attempt costs 1000 */
    double claimed_set_up, claimed_loss;
} story;

typedef struct {
    ct_method base;
    double attempts;
} made_up;

static story stories[3];

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    (void)scratch, (void)view;
    for (uint64_t made = 0; made < limit && ct_spend(context, 1000); made++) {
        context->attempts++;
        if (ct_uniform(&context->random) * ((const made_up *)method)->attempts < 1)
            return 1;
    }
    return 0;
}

static ct_method *take(ct_task *task, const ct_offer *offer)
{
    const story *own = offer->details;
    for (double done = 0; done < own->set_up && ct_spend(task->context, 1e5);)
        done += 1e5;
    made_up *self = ct_method_new(task->context, sizeof *self, "made up", draw);
    if (self) {
        self->attempts = own->attempts;
        self->base.attempt_cost = 1000;
    }
    return (ct_method *)self;
}

static void offer_all(ct_task *task)
{
    for (const story *own = stories; own < stories + LENGTH(stories); own++)
        task->offer(task, (ct_offer){.take = take,
                                     .details = own,
                                     .forecast = {own->claimed_set_up, 1000, 0},
                                     .loss = own->claimed_loss,
                                     .is_apart = 1});
}

/* Returns the work of the search and of one table, or NAN after a refusal, whose work goes to *refusing. */
static double first_table(double *refusing)
{
    static const int64_t sums[2] = {1, 1};
    const ct_listing listing = {"made up", CT_WEIGHTED, offer_all}, *listings = &listing;
    ct_problem problem = {.m = 2, .n = 2, .rows = sums, .cols = sums, .total = 2};
    ct_budget budget = {.draws = 1, .max_memory = 1e9};
    ct_terms terms = {1, 0, PATIENCE, PATIENCE, 2 * PATIENCE, 60 * PATIENCE, INFINITY};
    ctables_context *context = ctables_context_new(0);
    ct_task task = {.context = context, .problem = &problem, .kind = CT_WEIGHTED, .budget = &budget};
    ct_method *method = ct_search(task, &listings, 1, terms);
    double work = method && method->draw ? context->work + 1000 * ((made_up *)method)->attempts : NAN;
    *refusing = context->work;
    CHECK(method || context->status == CTABLES_BUDGET);
    ct_method_free(method);
    ctables_context_free(context);
    return work;
}

void test_planner(uint64_t seed)
{
    uint64_t state = seed;
    double set_up = 1e6 * (double)(1 + below(&state, 20)), refusing;
    story good = {set_up, 5, set_up * pow(2, (double)below(&state, 7) - 4), 1};
    story endless = {INFINITY, 1, 1000, 0}, barren = {1e5, INFINITY, 1000, 0};
    stories[seed % 3] = good;
    stories[(seed + 1) % 3] = endless;
    stories[(seed + 2) % 3] = barren;
    CHECK(first_table(&refusing) < 12 * (CT_MAX(set_up, good.claimed_set_up) + 5e6));

    stories[seed % 3] = seed % 2 ? barren : endless;
    CHECK(isnan(first_table(&refusing)) && refusing < 4 * PATIENCE);
}
