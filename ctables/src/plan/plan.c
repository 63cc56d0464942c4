/* The table of candidates, and the way from a request to a search for each of its parts. */
#include "plan.h"

#include "../binary/binary.h"
#include "../envelope/envelope.h"
#include "../grid/low_first.h"
#include "../methods/hypergeometric.h"
#include "../methods/method_candidates.h"
#include "../poisson/poisson.h"
#include "../symmetric/symmetric.h"

#define EVEN (CT_UNIFORM | CT_BINARY)

/* All but "sequential" are exact. The first for a kind also names a table that has no free cell. */
static const ct_listing table[] = {
    {"columnwise", EVEN, ct_offer_columnwise},
    {"hypergeometric", CT_FISHER, ct_offer_hypergeometric},
    {"two_row_linear", EVEN | CT_UNSORTED, ct_offer_two_row_linear},
    {"two_row", EVEN, ct_offer_two_row},
    {"cycles", EVEN, ct_offer_cycles},
    {"peeling", EVEN, ct_offer_peeling},
    {"tilted", EVEN | CT_FISHER, ct_offer_tilted},
    {"envelope", CT_BINARY | CT_WEIGHTED, ct_offer_binary},
    {"envelope", CT_UNIFORM | CT_FISHER | CT_WEIGHTED, ct_offer_envelope},
    {"envelope", CT_UNIFORM, ct_offer_low_first},
    {"envelope", CT_FISHER | CT_POISSON, ct_offer_poisson},
    {"hypergeometric", CT_PAIRED, ct_offer_paired_cells},
    {"counted", CT_SYMMETRIC | CT_PAIRED, ct_offer_counted},
    {"pairing", CT_SYMMETRIC | CT_PAIRED, ct_offer_pairing},
    {"sequential", CT_SYMMETRIC | CT_PAIRED, ct_offer_sequential},
};

#define LISTED (sizeof table / sizeof *table)

static int is_asked(const ct_listing *listing, const char *name)
{
    return !strcmp(name, "auto") || !strcmp(name, listing->name);
}

static ct_kind kind_of(const ctables_options *options)
{
    if (options->symmetric)
        return options->law == CTABLES_UNIFORM ? CT_SYMMETRIC : CT_PAIRED;
    return options->log_means                ? CT_POISSON
           : options->log_weights            ? CT_WEIGHTED
           : options->law == CTABLES_UNIFORM ? CT_UNIFORM
                                             : CT_FISHER;
}

/* Checks that the method is known and suits the law. Returns the name to report if no cell is free. */
static const char *method_name(ctables_context *context, const char *name, ct_kind kind)
{
    int is_known = 0;
    for (const ct_listing *listing = table; listing < table + LISTED; listing++) {
        is_known |= is_asked(listing, name);
        if (is_asked(listing, name) && listing->kinds & kind)
            return listing->name;
    }
    if (!is_known)
        ct_fail(context, CTABLES_INVALID, "method \"%.60s\" is not known", name);
    ct_fail(context, CTABLES_INVALID, "method \"%s\" does not apply to %s", name,
            kind == CT_UNIFORM     ? "the uniform law"
            : kind == CT_FISHER    ? "the hypergeometric law"
            : kind == CT_SYMMETRIC ? "uniform symmetric tables"
            : kind == CT_PAIRED    ? "symmetric tables under the hypergeometric law"
                                   : "a law given cell by cell");
    return NULL;
}

static ct_method *plan_part(ct_task task, const ct_part *part, const char *name, ct_terms terms)
{
    const ct_listing *listings[LISTED];
    size_t count = 0;
    task.problem = &part->problem;
    if (task.kind & (CT_FISHER | CT_PAIRED) && !ct_check_fisher_total(task.context, part->problem.total))
        return NULL;
    if (!part->is_sorted)
        task.kind = CT_UNSORTED;
    else if (ct_suits_binary(&task))
        task.kind = CT_BINARY;
    for (const ct_listing *listing = table; listing < table + LISTED; listing++)
        if (is_asked(listing, name) && listing->kinds & task.kind)
            listings[count++] = listing;
    task.is_named = strcmp(name, "auto") != 0;
    return ct_search(task, listings, count, terms);
}

static int allows_only_ones(const ct_request *request)
{
    size_t cells = request->options.upper ? request->m * request->n : 0, k = 0;
    while (k < cells && request->options.upper[k] <= 1)
        k++;
    return ct_scalar_upper(request) <= 1 || (cells && k == cells);
}

ct_assembly *ct_plan_parts(ctables_context *context, const ct_request *given, const ct_budget *budget,
                           ct_terms terms)
{
    ct_request request = *given;
    const char *name = request.options.method;
    if (kind_of(&request.options) == CT_FISHER && !strcmp(name, "auto") && allows_only_ones(&request))
        request.options.law = CTABLES_UNIFORM; /* all binary tables have one weight */
    ct_kind kind = kind_of(&request.options);
    ct_assembly *assembly = ct_assembly_new(context, &request, method_name(context, name, kind));
    if (!assembly)
        return NULL;
    ct_budget rest = *budget;
    ct_task task = {.context = context, .kind = kind, .budget = &rest, .kept = &assembly->base.arena};
    (request.options.symmetric ? ct_reduce_symmetric : ct_reduce)(context, task.kept, &request, budget,
                                                                  &assembly->reduction);
    for (size_t k = 0; k < assembly->reduction.part_count && context->status == CTABLES_OK; k++) {
        ct_part *part = assembly->reduction.parts + k;
        part->method = plan_part(task, part, name, terms);
        rest.max_memory -= part->method ? part->method->memory : 0;
        if (part->method && !part->method->draw) /* so the other parts need no more than a forecast */
            terms.most_set_up = 0;
    }
    return ct_assembly_finish(context, assembly);
}
