#include "choose.h"

#include "../methods/columnwise.h"
#include "../methods/cycles.h"
#include "../methods/hypergeometric.h"
#include "../methods/peeling.h"
#include "../methods/two_row.h"
#include "../poisson/poisson.h"
#include "choose_envelope.h"
#include "choose_tilted.h"

#define POISSON_TRIALS 30
#define MAX_FISHER_TOTAL ((int64_t)1 << 53)

typedef enum { CT_UNIFORM, CT_FISHER, CT_WEIGHTED } ct_law;

static ct_law law_of(const ctables_options *options)
{
    return options->log_weights ? CT_WEIGHTED : options->law == CTABLES_UNIFORM ? CT_UNIFORM : CT_FISHER;
}

/* Checks that the method is known and suits the law. Returns the name to report if no cell is free. */
static const char *method_name(ctables_context *context, const char *name, ct_law law)
{
    static const char *const names[] = {"columnwise",     "hypergeometric", "envelope", "two_row",
                                        "two_row_linear", "cycles",         "peeling",  "tilted"};
    static const char *const laws[] = {"the uniform law", "the hypergeometric law",
                                       "a law given cell by cell"};
    if (!strcmp(name, "auto"))
        return names[law];
    for (size_t k = 0; k < sizeof names / sizeof *names; k++)
        if (!strcmp(name, names[k])) {
            if (k == CT_WEIGHTED || (law == CT_FISHER && !strcmp(name, "tilted")) ||
                law == (k == CT_FISHER ? CT_FISHER : CT_UNIFORM))
                return names[k];
            ct_fail(context, CTABLES_INVALID, "method \"%s\" does not apply to %s", name, laws[law]);
            return NULL;
        }
    ct_fail(context, CTABLES_INVALID, "method \"%.60s\" is not known", name);
    return NULL;
}

/* Algorithm 3 is too slow for a pilot at the sizes where it matters, but the linear method knows the count.
 */
static ct_method *paper_two_row(ctables_context *context, const ct_problem *problem)
{
    ct_method *method = ct_two_row_new(context, problem), *linear = ct_two_row_linear_new(context, problem);
    if (linear)
        method->log_attempts = CT_MAX(0, method->log_bound - linear->log_bound + linear->log_attempts);
    ct_method_free(linear);
    return ct_method_finish(context, method);
}

static ct_method *choose_for(ctables_context *context, const ct_problem *problem, const char *name,
                             ct_law law, const ct_budget *budget)
{
    int automatic = !strcmp(name, "auto");
    int envelope = !strcmp(name, "envelope");
    if ((automatic || envelope) && law == CT_UNIFORM && CT_MIN(problem->m, problem->n) > 2 &&
        ct_is_binary(problem))
        return ct_choose_binary(context, problem, budget, automatic);
    if (envelope || (automatic && problem->log_weights)) {
        ct_envelope_plan plan = ct_plan_envelope(context, problem, budget);
        return ct_build_envelope(context, problem, budget, &plan);
    }
    if (problem->log_weights) {
        ct_fail(context, CTABLES_INVALID, "method \"%s\" takes no bounds; use \"auto\" or \"envelope\"",
                name);
        return NULL;
    }
    if (law == CT_FISHER)
        return ct_hypergeometric_new(context, problem);
    if (automatic)
        return ct_choose_uniform(context, problem, budget);
    if (!strcmp(name, "two_row"))
        return paper_two_row(context, problem);
    if (!strcmp(name, "two_row_linear"))
        return ct_two_row_linear_new(context, problem);
    if (!strcmp(name, "tilted"))
        return ct_choose_tilted(context, problem, NULL, budget);
    ct_method *method = !strcmp(name, "cycles")    ? ct_cycles_new(context, problem, budget)
                        : !strcmp(name, "peeling") ? ct_peeling_new(context, problem)
                                                   : ct_columnwise_new(context, problem);
    if (method)
        ct_predict(context, problem, method, CT_LONG_PILOT, CT_MIN(budget->draws, 12));
    return ct_method_finish(context, method);
}

void ct_choose_parts(ctables_context *context, const ct_request *request, const ct_budget *budget,
                     ct_assembly *assembly)
{
    ct_budget rest = *budget;
    ct_reduce(context, &assembly->base.arena, request, budget, &assembly->reduction);
    for (size_t k = 0; k < assembly->reduction.part_count && context->status == CTABLES_OK; k++) {
        ct_part *part = assembly->reduction.parts + k;
        part->method =
            choose_for(context, &part->problem, request->options.method, law_of(&request->options), &rest);
        rest.max_memory -= part->method ? part->method->memory : 0;
    }
}

/* Poisson cells leave nothing to choose, and their zeros are in their means. */
static ct_assembly *choose_poisson(ctables_context *context, const ct_request *request,
                                   const ct_budget *budget)
{
    ct_request unbounded = *request;
    unbounded.options = (ctables_options){.law = CTABLES_HYPERGEOMETRIC, .method = "auto"};
    ct_assembly *assembly = ct_assembly_new(context, request, "envelope");
    if (!assembly || !ct_check_fisher_total(context, request->total) ||
        !ct_reduce(context, &assembly->base.arena, &unbounded, budget, &assembly->reduction) ||
        !assembly->reduction.part_count)
        return ct_assembly_finish(context, assembly);
    ct_arena arena = {0};
    ct_part *part = assembly->reduction.parts;
    size_t m = part->problem.m, n = part->problem.n;
    double *log_means = CT_NEW(context, &arena, double, m *n);
    for (size_t i = 0; log_means && i < m; i++)
        for (size_t j = 0; j < n; j++)
            log_means[i * n + j] = request->options.log_means[part->row[i] + part->col[j]];
    ct_method *method = ct_poisson_new(context, &part->problem, log_means);
    part->method =
        ct_piloted(context, &part->problem, method, method ? POISSON_TRIALS * method->attempt_cost : 0);
    ct_arena_free(&arena);
    return ct_assembly_finish(context, assembly);
}

ct_assembly *ct_choose(ctables_context *context, const ct_request *request, const ct_budget *budget)
{
    if (request->options.log_means)
        return choose_poisson(context, request, budget);
    const char *method = request->options.method,
               *name = method_name(context, method, law_of(&request->options));
    int automatic = !strcmp(method, "auto"), fisher = law_of(&request->options) == CT_FISHER;
    if (fisher && automatic && ct_scalar_upper(request) <= 1) { /* all binary tables have one weight */
        ct_request uniform = *request;
        uniform.options.law = CTABLES_UNIFORM;
        return ct_choose(context, &uniform, budget);
    }
    ct_assembly *assembly = ct_assembly_new(context, request, name);
    if (assembly && fisher && automatic && ct_has_bounds(request) && request->total <= MAX_FISHER_TOTAL)
        ct_choose_bounded_fisher(context, request, budget, assembly);
    else if (assembly && fisher && !strcmp(method, "tilted"))
        ct_choose_tilted_fisher(context, request, budget, assembly);
    else if (assembly)
        ct_choose_parts(context, request, budget, assembly);
    return ct_assembly_finish(context, assembly);
}

ct_method *ct_choose_coarse(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            const ct_grid *grid, const char *name)
{
    ct_request request;
    ct_method *coarse = ct_coarse_new(context, problem, grid, name, &request);
    if (!coarse)
        return NULL;
    ct_budget inner = *budget;
    inner.tuning.grid = 1;
    inner.defers_weights = 0;
    return ct_coarse_wrap(context, coarse, (ct_method *)ct_choose(context, &request, &inner));
}
