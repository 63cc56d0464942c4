/* Reduces a request with no bounds or with any, and picks the way. */
#include "reduce.h"

#include "flow.h"

#define FLOW_BYTES 40.0 /* for each cell, with the bounds and the weights that come of it */

static size_t positive_lines(const int64_t *sums, size_t count, size_t stride, ct_entry *lines,
                             size_t *largest)
{
    size_t kept = 0;
    *largest = 0;
    for (size_t k = 0; k < count; k++)
        if (sums[k] > 0) {
            lines[kept] = (ct_entry){k * stride, sums[k]};
            *largest = sums[k] > lines[*largest].value ? kept : *largest;
            kept++;
        }
    return kept;
}

/* A line can put no more than the other lines' total outside the `largest` line that it crosses, so the rest
 * is fixed in their common cell. Returns the total that is left. */
static int64_t shift_overlaps(ctables_context *context, ct_arena *arena, ct_entry *largest, ct_entry *across,
                              size_t count, int64_t total, ct_reduction *reduction)
{
    int64_t outside = total - largest->value;
    for (ct_entry *line = across; line < across + count; line++)
        if (line->value > outside) {
            ct_fix(context, arena, reduction, largest->at + line->at, line->value - outside);
            largest->value -= line->value - outside;
            line->value = outside;
        }
    return outside + largest->value;
}

static void attach_means(ctables_context *context, ct_arena *arena, const ct_request *request, ct_part *part)
{
    size_t m = part->problem.m, n = part->problem.n;
    double *log_means = CT_NEW(context, arena, double, m *n);
    for (size_t k = 0; log_means && k < m * n; k++)
        log_means[k] = request->options.log_means[part->row[k / n] + part->col[k % n]];
    part->problem.log_means = log_means;
}

static void reduce_unbounded(ctables_context *context, ct_arena *arena, ct_arena *temporary,
                             const ct_request *request, ct_reduction *reduction)
{
    ct_entry *rows = CT_NEW(context, temporary, ct_entry, request->m + request->n);
    size_t row, col;
    if (!rows)
        return;
    ct_entry *cols = rows + request->m;
    size_t m = positive_lines(request->rows, request->m, request->n, rows, &row);
    size_t n = positive_lines(request->cols, request->n, 1, cols, &col);
    reduction->parts = CT_NEW(context, arena, ct_part, 1);
    if (context->status)
        return;
    if (m < 2 || n < 2) {
        for (size_t i = 0; i < m; i++)
            for (size_t j = 0; j < n; j++)
                ct_fix(context, arena, reduction, rows[i].at + cols[j].at,
                       CT_MIN(rows[i].value, cols[j].value));
        return;
    }
    if (ct_is_uniform(request)) {
        int64_t total = shift_overlaps(context, arena, rows + row, cols, n, request->total, reduction);
        shift_overlaps(context, arena, cols + col, rows, m, total, reduction);
    }
    ct_make_part(context, arena, request, rows, m, cols, n, reduction->parts + reduction->part_count++);
    if (request->options.log_means)
        attach_means(context, arena, request, reduction->parts);
}

/* Moves the forced cells into `lower`, and leaves them no room. */
static void freeze_forced_cells(ct_flow *flow)
{
    for (size_t i = 0, k = 0; i < flow->m; i++)
        for (size_t j = 0; j < flow->n; j++, k++)
            if (!ct_flow_is_free(flow, i, j)) {
                flow->lower[k] += flow->cells[k];
                flow->cells[k] = flow->room[k] = 0;
            }
}

/* A table that is more than half full is drawn as its gaps, which are sparser. */
static int complement_if_dense(ct_flow *flow, int64_t total)
{
    size_t cells = flow->m * flow->n;
    int64_t room = 0, filled = 0;
    for (size_t k = 0; k < cells; k++) {
        if (flow->room[k] >= total + (total - 1) - room)
            return 0;
        room += flow->room[k];
        filled += flow->cells[k];
    }
    if (room - filled >= filled)
        return 0;
    for (size_t k = 0; k < cells; k++) {
        flow->lower[k] += flow->room[k];
        flow->cells[k] = flow->room[k] - flow->cells[k];
    }
    return 1;
}

/* Restates a part's bounds as a cap and holes, if that is what they come to. */
static void make_plain(ctables_context *context, ct_arena *arena, ct_problem *problem)
{
    size_t m = problem->m, n = problem->n, *hole = CT_NEW(context, arena, size_t, m), holes = 0;
    char *has_hole = CT_NEW(context, arena, char, n);
    int64_t cap = CTABLES_NO_BOUND, largest = 0; /* the least bound that binds, and the largest cell */
    for (size_t i = 0; i < m && context->status == CTABLES_OK; i++) {
        hole[i] = CT_NO_HOLE;
        for (size_t j = 0; j < n; j++) {
            int64_t upper = problem->upper[i * n + j], most = CT_MIN(problem->rows[i], problem->cols[j]);
            if (upper == 0 && (hole[i] != CT_NO_HOLE || has_hole[j]))
                return;
            if (upper == 0) {
                hole[i] = j;
                has_hole[j] = 1;
                holes++;
            } else if (upper < most) {
                cap = CT_MIN(cap, upper);
            }
            largest = CT_MAX(largest, CT_MIN(upper, most));
        }
    }
    if (context->status == CTABLES_OK && largest <= cap) {
        problem->upper = NULL;
        problem->cap = cap == CTABLES_NO_BOUND ? 0 : cap;
        problem->hole = holes ? hole : NULL;
    }
}

static void attach_cells(ctables_context *context, ct_arena *arena, const ct_request *request,
                         const ct_flow *flow, ct_part *part)
{
    static const double forced_weight = 0;
    const ctables_options *options = &request->options;
    size_t m = part->problem.m, n = part->problem.n;
    int64_t *upper = CT_NEW(context, arena, int64_t, m * n);
    const double **weights = options->log_weights ? CT_NEW(context, arena, const double *, m *n) : NULL;
    int64_t *shift = weights || ct_is_uniform(request) ? NULL : CT_NEW(context, arena, int64_t, m * n);
    int bounded = 0;
    if (context->status)
        return;
    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j < n; j++) {
            size_t k = part->row[i] + part->col[j];
            upper[i * n + j] = flow->room[k];
            bounded |= flow->room[k] < CT_MIN(part->problem.rows[i], part->problem.cols[j]);
            if (shift && (shift[i * n + j] = flow->lower[k]) > 0)
                part->problem.shift = shift;
            if (weights)
                weights[i * n + j] = flow->room[k] ? options->log_weights + options->start[k] + flow->lower[k]
                                                   : &forced_weight;
        }
    part->problem.log_weights = weights;
    if (bounded || weights || part->problem.shift)
        part->problem.upper = upper;
    if (bounded && !weights && !part->problem.shift)
        make_plain(context, arena, &part->problem);
}

/* A caller who has given arrays has memory for a flow of their size. */
static int solve_flow(ctables_context *context, ct_arena *arena, const ct_request *request,
                      const ct_budget *budget, ct_flow *flow)
{
    const ctables_options *options = &request->options;
    return (options->lower || options->upper || options->log_weights ||
            ct_afford_reduction(context, budget, FLOW_BYTES * (double)(request->m * request->n))) &&
           ct_flow_solve(context, arena, request, flow);
}

static void reduce_bounded(ctables_context *context, ct_arena *arena, ct_arena *temporary,
                           const ct_request *request, const ct_budget *budget, ct_reduction *reduction)
{
    size_t m = request->m, n = request->n;
    ct_flow flow;
    if (!solve_flow(context, temporary, request, budget, &flow))
        return;
    freeze_forced_cells(&flow);
    int complemented = ct_is_uniform(request) && complement_if_dense(&flow, request->total);

    reduction->parts = CT_NEW(context, arena, ct_part, CT_MIN(m, n) / 2);
    int64_t *sums = CT_NEW(context, temporary, int64_t, m + n);
    ct_entry *lines = CT_NEW(context, temporary, ct_entry, m + n);
    char *done = CT_NEW(context, temporary, char, flow.blocks);
    if (context->status)
        return;
    for (size_t i = 0, k = 0; i < m; i++)
        for (size_t j = 0; j < n; j++, k++) {
            sums[i] += flow.cells[k];
            sums[m + j] += flow.cells[k];
            if (flow.lower[k] > 0)
                ct_fix(context, arena, reduction, k, flow.lower[k]);
        }

    for (size_t line = 0; line < m + n && context->status == CTABLES_OK; line++) {
        size_t block = flow.block[line], height = 0, width = 0;
        if (sums[line] == 0 || done[block])
            continue;
        done[block] = 1;
        for (size_t i = 0; i < m; i++)
            if (flow.block[i] == block)
                lines[height++] = (ct_entry){i * n, sums[i]};
        for (size_t j = 0; j < n; j++)
            if (flow.block[m + j] == block)
                lines[m + width++] = (ct_entry){j, sums[m + j]};
        ct_part *part = reduction->parts + reduction->part_count++;
        ct_make_part(context, arena, request, lines, height, lines + m, width, part);
        part->complemented = complemented;
        attach_cells(context, arena, request, &flow, part);
    }
}

static int64_t largest_of(const int64_t *sums, size_t count)
{
    int64_t largest = 0;
    for (size_t k = 0; k < count; k++)
        largest = CT_MAX(largest, sums[k]);
    return largest;
}

typedef enum { UNBOUNDED, PLAIN, BY_FLOW } way;

static way way_to_reduce(const ct_request *request)
{
    const ctables_options *options = &request->options;
    if (options->log_weights)
        return BY_FLOW;
    if (!ct_has_plain_bounds(request)) { /* the flow also reports a malformed bound */
        for (size_t i = 0; i < request->m; i++)
            for (size_t j = 0; j < request->n; j++)
                if (ct_request_lower(request, i, j) ||
                    ct_request_upper(request, i, j) < CT_MIN(request->rows[i], request->cols[j]))
                    return BY_FLOW;
        return UNBOUNDED;
    }
    int64_t cap = ct_scalar_upper(request);
    int64_t row = largest_of(request->rows, request->m), col = largest_of(request->cols, request->n);
    if (cap >= CT_MIN(row, col) && !options->zero_diagonal)
        return UNBOUNDED;
    /* Only the flow knows rounding, and takes the overlap of two dominant lines out of their
     * cell. */
    int dominant = ct_is_uniform(request) && cap > 1 && row > request->total - col &&
                   FLOW_BYTES * (double)(request->m * request->n) <= CT_FREE_MEMORY;
    return options->unit == 0 && !dominant ? PLAIN : BY_FLOW;
}

int ct_reduce(ctables_context *context, ct_arena *arena, const ct_request *request, const ct_budget *budget,
              ct_reduction *reduction)
{
    ct_arena temporary = {0};
    switch (way_to_reduce(request)) {
    case UNBOUNDED: reduce_unbounded(context, arena, &temporary, request, reduction); break;
    case PLAIN: ct_reduce_plain(context, arena, &temporary, request, budget, reduction); break;
    case BY_FLOW: reduce_bounded(context, arena, &temporary, request, budget, reduction); break;
    }
    ct_arena_free(&temporary);
    return context->status == CTABLES_OK;
}

int ct_check_feasible(ctables_context *context, const ct_request *request, const ct_budget *budget)
{
    ct_arena arena = {0};
    ct_reduction reduction = {0};
    ct_request uniform = *request;
    uniform.options.law = CTABLES_UNIFORM;
    ct_reduce(context, &arena, &uniform, budget, &reduction);
    ct_arena_free(&arena);
    return context->status == CTABLES_OK;
}
