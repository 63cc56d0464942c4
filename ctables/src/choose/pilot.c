#include "pilot.h"

#include "../base/special.h"

#define LEAST_WEIGHTED 6
#define ENOUGH_EFFECTIVE 20

typedef struct {
    ct_arena arena;
    ct_view view;
    void *scratch;
    ct_random random; /* the caller's, to be put back */
    uint64_t attempts;
    double started;
} trial;

static trial begin(ctables_context *context, const ct_problem *problem, const ct_method *method)
{
    static const uint64_t key[4] = {1, 2, 3, 4};
    trial run = {.random = context->random, .attempts = context->attempts, .started = context->work};
    size_t entries = ct_entries_if_sparse(problem, method);
    void *memory = CT_NEW(context, &run.arena, char, ct_spare_size(problem->m, problem->n, entries));
    run.scratch = CT_NEW(context, &run.arena, char, method->scratch_size);
    if (memory)
        run.view = ct_spare_view(memory, problem->m, problem->n, entries);
    ct_random_seed(&context->random, key, 0);
    context->attempts = 0;
    return run;
}

static void end(ctables_context *context, trial *run)
{
    context->random = run->random;
    context->attempts = run->attempts;
    context->weighted = 0;
    ct_arena_free(&run->arena);
}

double ct_pilot(ctables_context *context, const ct_problem *problem, ct_method *method, double wanted,
                double work)
{
    trial run = begin(context, problem, method);
    uint64_t stride = 1 + (uint64_t)(work / 16 / method->attempt_cost);
    double successes = 0;
    while (successes < wanted && context->status == CTABLES_OK && context->work - run.started <= work)
        if (method->draw(method, context, run.scratch, run.view, stride) && ++successes < wanted)
            ct_spare_clear(run.view, problem->m, problem->n);
    if (context->attempts >= 64 || successes == 0 || method->has_weights)
        method->attempt_cost =
            CT_MAX(1, (context->work - run.started) / (double)CT_MAX(context->attempts, 1));
    method->log_attempts = log((double)CT_MAX(context->attempts, 1) / CT_MAX(successes, 1));
    end(context, &run);
    return successes;
}

void ct_pilot_weighted(ctables_context *context, const ct_problem *problem, ct_method *method, double work)
{
    trial run = begin(context, problem, method);
    double sum = -INFINITY, squares = -INFINITY, trials = 0;
    context->weighted = run.view.unwanted = 1;
    while (context->status == CTABLES_OK &&
           context->work - run.started <= (trials < LEAST_WEIGHTED ? 4 : 1) * work &&
           !(2 * sum - squares > log(ENOUGH_EFFECTIVE))) {
        trials++;
        context->log_weight = 0;
        if (method->draw(method, context, run.scratch, run.view, 1)) {
            ct_spare_clear(run.view, problem->m, problem->n);
            sum = ct_log_add(sum, context->log_weight);
            squares = ct_log_add(squares, 2 * context->log_weight);
        }
    }
    method->is_guess = !(2 * sum - squares > log(3));
    method->log_attempts = sum > -INFINITY ? log(trials) - sum : INFINITY;
    end(context, &run);
}
