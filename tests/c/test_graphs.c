/* Weighted simple graphs, from sparse to nearly forced: each is valid, and is weighed as it was drawn. */
#include <math.h>

#include "../../ctables/src/sampler/weigh_table.h"
#include "harness.h"

void test_graphs(uint64_t seed)
{
    uint64_t state = seed;
    size_t n = 4 + below(&state, seed % 4 ? 30 : 300), total = 0;
    double spread = (double)below(&state, 30), level = (double)below(&state, 12) / 10 * spread + 1,
           log_weight;
    int64_t *degrees = new_cells(n), *starts = new_cells(n + 1);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < i; j++) {
            double odds = exp(spread * (double)(i + j) / (double)n - level);
            int joined = (double)below(&state, 1000) < 1000 * odds / (1 + odds);
            degrees[i] += joined, degrees[j] += joined, total += 2 * (size_t)joined;
        }
    int64_t *values = new_cells(total + 1), *cells = new_cells(n * n);
    int32_t *columns = (int32_t *)new_cells(total / 2 + 1);
    ctables_options options = {.scalar_upper = 1,
                               .has_scalar_upper = 1,
                               .zero_diagonal = 1,
                               .symmetric = 1,
                               .method = "sequential",
                               .goal = CT_WEIGHTED_TABLES};
    ctables_context *context = ctables_context_new(seed);
    ctables_sampler *sampler;
    CHECK(ctables_sampler_new(context, n, degrees, n, degrees, &options, &sampler) == CTABLES_OK);
    CHECK(ct_sampler_run(sampler, context, 1, (ct_output){NULL, starts, columns, values, &log_weight}) ==
          CTABLES_OK);
    for (size_t i = 0; i < n; i++)
        for (int64_t k = starts[i]; k < starts[i + 1]; k++) {
            CHECK(values[k] == 1 && (size_t)columns[k] != i &&
                  (k == starts[i] || columns[k] > columns[k - 1]));
            cells[i * n + (size_t)columns[k]] = 1;
        }
    check_tables(&(test_case){.m = n, .n = n, .rows = degrees, .cols = degrees, .symmetric = 1}, 1, cells);
    CHECK(fabs(ct_weigh_table(sampler, context, starts, columns, values) - log_weight) < 1e-8);
    ctables_sampler_free(sampler);
    ctables_context_free(context);
    int64_t *arrays[] = {degrees, starts, values, cells, (int64_t *)columns};
    for (size_t k = 0; k < LENGTH(arrays); k++)
        free_cells(arrays[k]);
}
