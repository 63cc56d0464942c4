/* Chooses how to draw the hypergeometric law under bounds. */
#include <math.h>

#include "../methods/filter.h"
#include "../methods/hypergeometric.h"
#include "../methods/lines.h"
#include "choose.h"
#include "choose_tilted.h"
#include "pilot.h"

#define FEW_ATTEMPTS 20
#define WANTED 3      /* tables that the filter's pilot must find */
#define MOST_WORK 1e9 /* of that pilot, in nominal nanoseconds */

/* The envelope's nominal nanoseconds: to set up one state, and to draw one cell over all its attempts. Both
 * grow with the standard deviation of a cell. */
#define STATE_COST 300.0
#define STATE_COST_PER_SIGMA 50.0
#define CELL_COST 30.0
#define CELL_COST_PER_SIGMA 3.0

/* ---- The filter ---- */

/* Gives the part the request's upper bounds, and returns its lower bounds or NULL. */
static const int64_t *restore_bounds(ctables_context *context, ct_arena *arena, const ct_request *request,
                                     ct_part *part)
{
    ct_problem *problem = &part->problem;
    size_t m = problem->m, n = problem->n;
    if (ct_has_plain_bounds(request)) {
        problem->cap = request->options.has_scalar_upper ? request->options.scalar_upper : 0;
        if (request->options.zero_diagonal)
            ct_find_holes(context, arena, request, part);
        return NULL;
    }
    int64_t *lower = CT_NEW(context, arena, int64_t, m * n), *upper = CT_NEW(context, arena, int64_t, m * n);
    for (size_t i = 0; upper && i < m; i++)
        for (size_t j = 0; j < n; j++) {
            lower[i * n + j] = ct_request_lower(request, part->row[i] / request->n, part->col[j]);
            upper[i * n + j] = ct_request_upper(request, part->row[i] / request->n, part->col[j]);
        }
    problem->upper = upper;
    return lower;
}

/* Fills the reduction if a pilot of at most `attempts` unbounded tables finds a few within the bounds.
 * Returns whether it did; otherwise check the context. */
static int try_filter(ctables_context *context, const ct_request *request, const ct_budget *budget,
                      double attempts, ct_assembly *assembly)
{
    ct_reduction *reduction = &assembly->reduction;
    ct_request unbounded = *request;
    unbounded.options = (ctables_options){.law = CTABLES_HYPERGEOMETRIC, .method = "auto"};
    if (!ct_reduce(context, &assembly->base.arena, &unbounded, budget, reduction) || !reduction->part_count)
        return context->status == CTABLES_OK;
    ct_part *part = reduction->parts;
    ct_method *inner = ct_hypergeometric_new(context, &part->problem);
    const int64_t *lower = restore_bounds(context, &assembly->base.arena, request, part);
    part->method = ct_filter_new(context, &part->problem, lower, inner);
    if (part->method && ct_pilot(context, &part->problem, part->method, WANTED,
                                 CT_MIN(attempts * part->method->attempt_cost, MOST_WORK)) >= WANTED)
        return 1;
    ct_reduction_clear(reduction);
    return 0;
}

/* ---- The tilted method. The bounds leave the same tables under every law, so it takes the reduction for the
 * uniform one, which tabulates no weights. Each cell's weight is then shifted by its fixed value. ---- */

/* Restates a part that counts the gaps below its bounds as one that counts upwards. */
static void undo_complement(ctables_context *context, ct_arena *arena, ct_reduction *reduction, ct_part *part)
{
    ct_problem *gaps = &part->problem;
    size_t m = gaps->m, n = gaps->n;
    int64_t *sums = CT_NEW(context, arena, int64_t, m + n), *upper = CT_NEW(context, arena, int64_t, m * n);
    int64_t total = -gaps->total;
    if (context->status)
        return;
    for (size_t a = 0; a < m + n; a++)
        sums[a] = -ct_line_sum(gaps, a);
    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j < n; j++) {
            int64_t room = ct_crossing_room(gaps, i, m + j);
            upper[i * n + j] = room;
            sums[i] += room;
            sums[m + j] += room;
            total += room;
            if (room)
                ct_fix(context, arena, reduction, part->row[i] + part->col[j], -room);
        }
    *gaps = (ct_problem){.m = m, .n = n, .rows = sums, .cols = sums + m, .total = total, .upper = upper};
    part->complemented = 0;
}

/* Reduces the request, and returns the fixed value of each of its cells; or NULL on failure. */
static const int64_t *reduce_as_uniform(ctables_context *context, ct_arena *arena, ct_arena *temporary,
                                        const ct_request *request, const ct_budget *budget,
                                        ct_reduction *reduction)
{
    ct_request uniform = *request;
    uniform.options.law = CTABLES_UNIFORM;
    ct_reduce(context, arena, &uniform, budget, reduction);
    for (size_t k = 0; k < reduction->part_count && context->status == CTABLES_OK; k++)
        if (reduction->parts[k].complemented)
            undo_complement(context, arena, reduction, reduction->parts + k);
    int64_t *fixed = CT_NEW(context, temporary, int64_t, request->m * request->n);
    for (size_t k = 0; fixed && k < reduction->fixed.count; k++)
        fixed[reduction->fixed.entries[k].at] += reduction->fixed.entries[k].value;
    return fixed;
}

/* A part that no bound touches needs no tilts. `rival` is as for ct_try_tilted, or 0 to insist. */
static ct_method *tilted_part(ctables_context *context, ct_arena *temporary, const ct_part *part,
                              const int64_t *fixed, const ct_budget *budget, double rival)
{
    const ct_problem *problem = &part->problem;
    size_t m = problem->m, n = problem->n;
    int64_t *shift = CT_NEW(context, temporary, int64_t, m * n);
    int is_touched = ct_is_bounded(problem);
    if (!shift)
        return NULL;
    for (size_t k = 0; k < m * n; k++) {
        shift[k] = fixed[part->row[k / n] + part->col[k % n]];
        is_touched |= shift[k] > 0;
    }
    if (rival == 0)
        return ct_choose_tilted(context, problem, shift, budget);
    return is_touched ? ct_try_tilted(context, problem, shift, budget, rival, m * n <= CT_TINY_CELLS)
                      : ct_hypergeometric_new(context, problem);
}

/* Fills the reduction, or leaves it empty. Returns whether it did; otherwise check the context. */
static int tilt_parts(ctables_context *context, ct_arena *arena, const ct_request *request,
                      const ct_budget *budget, double rival, ct_reduction *reduction)
{
    ct_arena temporary = {0};
    const int64_t *fixed = reduce_as_uniform(context, arena, &temporary, request, budget, reduction);
    int is_filled = fixed != NULL;
    for (size_t k = 0; k < reduction->part_count && is_filled; k++) {
        ct_part *part = reduction->parts + k;
        part->method = tilted_part(context, &temporary, part, fixed, budget, rival);
        is_filled = part->method != NULL;
    }
    if (!is_filled)
        ct_reduction_clear(reduction);
    ct_arena_free(&temporary);
    return is_filled;
}

void ct_choose_tilted_fisher(ctables_context *context, const ct_request *request, const ct_budget *budget,
                             ct_assembly *assembly)
{
    if (ct_check_fisher_total(context, request->total))
        tilt_parts(context, &assembly->base.arena, request, budget, 0, &assembly->reduction);
}

/* ---- The choice ---- */

static double table_cost(const ct_reduction *reduction)
{
    double cost = 0;
    for (size_t k = 0; k < reduction->part_count; k++)
        cost += ct_table_cost(reduction->parts[k].method);
    return cost;
}

static size_t count_positive(const int64_t *sums, size_t count)
{
    size_t positive = 0;
    for (size_t k = 0; k < count; k++)
        positive += sums[k] > 0;
    return positive;
}

/* The envelope's own forecast needs every weight tabulated, which is itself too dear at large totals. */
static ct_forecast guess_envelope(size_t m, size_t n, double total)
{
    double cells = (double)(m * n), sigma = sqrt(total / cells);
    double set_up = total * (double)CT_MIN(m, n) * (STATE_COST + STATE_COST_PER_SIGMA * sigma);
    return (ct_forecast){.set_up = set_up, .attempt = cells * (CELL_COST + CELL_COST_PER_SIGMA * sigma)};
}

/* Fills the reduction by the envelope or by the tilted method. Each is set up only if it may win. */
static void choose_without_filter(ctables_context *context, const ct_request *request,
                                  const ct_budget *budget, ct_assembly *assembly)
{
    size_t m = count_positive(request->rows, request->m), n = count_positive(request->cols, request->n);
    ct_forecast guess = guess_envelope(m, n, (double)request->total);
    double guessed = guess.set_up / budget->draws + guess.attempt;
    ct_arena *arena = &assembly->base.arena;
    ct_reduction tilted = {0};
    int is_tiny = m * n <= CT_TINY_CELLS;
    int is_worth = ct_worth_tilting(m, n, budget, guessed) || (is_tiny && guess.set_up > CT_SLIGHT_SET_UP);
    int has_tilted = is_worth && tilt_parts(context, arena, request, budget, guessed, &tilted);
    if (has_tilted && !ct_worth_waiting(budget, guess.set_up, guess.attempt, table_cost(&tilted))) {
        assembly->reduction = tilted;
        return;
    }

    if (has_tilted || is_tiny)
        context->deadline = ct_rival_deadline(context, budget, guess.set_up,
                                              has_tilted ? table_cost(&tilted) : CT_TINY_TABLE);
    ct_choose_parts(context, request, budget, assembly);
    context->deadline = 0;
    ctables_status outcome = context->status;
    double measured = outcome ? INFINITY : table_cost(&assembly->reduction);
    if (ct_forgive(context) && !has_tilted && measured > CT_FAR_DEARER * guessed &&
        ct_worth_tilting(m, n, budget, measured))
        has_tilted = tilt_parts(context, arena, request, budget, measured, &tilted);
    if (has_tilted && table_cost(&tilted) < measured) {
        ct_reduction_clear(&assembly->reduction);
        assembly->reduction = tilted;
        return;
    }
    ct_reduction_clear(&tilted);
    if (context->status == CTABLES_OK)
        context->status = outcome;
}

/* Rejection comes first if it is cheap, and last if nothing else serves. */
void ct_choose_bounded_fisher(ctables_context *context, const ct_request *request, const ct_budget *budget,
                              ct_assembly *assembly)
{
    if (!ct_check_feasible(context, request, budget) ||
        try_filter(context, request, budget, FEW_ATTEMPTS, assembly))
        return;
    if (context->status == CTABLES_OK)
        choose_without_filter(context, request, budget, assembly);
    if (context->status != CTABLES_BUDGET)
        return;
    ct_reduction_clear(&assembly->reduction);
    ct_forgive(context);
    if (!try_filter(context, request, budget, INFINITY, assembly) && ct_forgive(context))
        context->status = CTABLES_BUDGET; /* with the message that it had */
}
