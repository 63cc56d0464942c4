/* The kernels behind Python's tests, for the sanitizers' sake. Their laws and values are checked in Python.
 */
#include <math.h>

#include "../../ctables/src/chain/chain.h"
#include "../../ctables/src/extensions/statistics/statistics.h"
#include "harness.h"

#define TABLES 3

static ct_compressed new_stack(size_t rows, size_t entries)
{
    return (ct_compressed){new_cells(rows + 1), (int32_t *)new_cells(entries / 2 + 1), new_cells(entries)};
}

static void free_stack(ct_compressed stack)
{
    free_cells(stack.starts);
    free_cells((int64_t *)stack.columns);
    free_cells(stack.values);
}

static void run_chain(ctables_context *context, const test_case *c, ct_compressed from, ct_compressed out)
{
    ct_request request = {c->m,    c->n, c->rows,
                          c->cols, 0,    {.law = c->law, .lower = c->lower, .upper = c->upper}};
    request.options.symmetric = c->symmetric;
    ct_chain_run(context, &request, 2, from, TABLES, out);
}

/* Each statistic of one stack, for tables whose values are taken to be 1 by the overlaps. */
static void score(ctables_context *context, const test_case *c, const ct_stack *stack, const ct_stack *binary,
                  double (*scores)[TABLES])
{
    size_t m = c->m, n = c->n;
    double *sums = (double *)new_cells(m + n), total = 0, weights[TABLES] = {1, 2, 3};
    int64_t *orders = new_cells(m + n);
    ct_tails *tails = (ct_tails *)new_cells(m * n * sizeof(ct_tails) / sizeof(int64_t));
    for (size_t a = 0; a < m + n; a++) {
        sums[a] = 1 + (double)(a < m ? c->rows[a] : c->cols[a - m]);
        total += a < m ? sums[a] : 0;
        orders[a] = (int64_t)(a < m ? a : a - m);
    }
    ct_line_numbers margins = {1, sums, sums + m};
    ct_sum_bilinear(stack, margins, scores[0]);
    ct_squared_overlaps(context, binary, 0, (int)(m % 2), scores[1]);
    ct_squared_overlaps(context, binary, 1, (int)(n % 2), scores[2]);
    ct_sum_terms(binary, (const double[]){0, 1.5}, scores[3]);
    for (int kind = CT_PEARSON; kind <= CT_FACTORIAL; kind++)
        ct_sum_divergence(stack, (ct_divergence)kind, margins, &total, scores[4]);
    ct_nested_overlaps(context, binary, 1, orders, scores[4]);
    CHECK(ct_add_to_tails(stack, weights, 0, 1, tails) == 6);
    free_cells((int64_t *)sums);
    free_cells(orders);
    free_cells((int64_t *)tails);
}

static void check_stack(ctables_context *context, const test_case *c, ct_compressed out)
{
    size_t m = c->m, n = c->n, entries = (size_t)out.starts[TABLES * m];
    int64_t *dense = new_cells(TABLES * m * n), *present = new_cells(TABLES * m * n),
            *ones = new_cells(entries);
    double scores[2][5][TABLES];
    for (size_t row = 0; row < TABLES * m; row++)
        for (int64_t at = out.starts[row]; at < out.starts[row + 1]; at++) {
            dense[row * n + (size_t)out.columns[at]] = out.values[at];
            present[row * n + (size_t)out.columns[at]] = ones[at] = 1;
        }
    check_tables(c, TABLES, dense);
    score(context, c, &(ct_stack){TABLES, m, n, NULL, NULL, dense, NULL},
          &(ct_stack){TABLES, m, n, NULL, NULL, present, NULL}, scores[0]);
    score(context, c, &(ct_stack){TABLES, m, n, out.starts, out.columns, out.values, NULL},
          &(ct_stack){TABLES, m, n, out.starts, out.columns, ones, NULL}, scores[1]);
    for (int k = 0; k < 4 * TABLES; k++)
        CHECK(fabs(scores[0][k % 4][k / 4] - scores[1][k % 4][k / 4]) <= 1e-9 * scores[0][k % 4][k / 4]);
    free_cells(dense);
    free_cells(present);
    free_cells(ones);
}

void test_extensions(uint64_t seed)
{
    test_case c = make_case(seed, seed % 2 ? TINY : MODERATE);
    ctables_context *context = ctables_context_new(seed);
    ctables_sampler *sampler;
    current_case = &c;
    current_context = context;
    c.method = "auto";
    c.draws = 1;
    ct_limit_work(context, 1e7);
    if (set_up(&c, context, &sampler) == CTABLES_OK) {
        size_t entries = ctables_sampler_max_entries(sampler);
        ct_compressed from = new_stack(c.m, entries), out = new_stack(TABLES * c.m, TABLES * entries);
        if (ctables_sampler_draw_sparse(sampler, context, 1, from.starts, from.columns, from.values) ==
            CTABLES_OK) {
            ct_limit_work(context, INFINITY);
            run_chain(context, &c, from, out);
            check_stack(context, &c, out);
            CHECK(context->status == CTABLES_OK);
        }
        free_stack(from);
        free_stack(out);
    }
    current_case = NULL;
    ctables_sampler_free(sampler);
    ctables_context_free(context);
    free_case(&c);
}
