/* Tiny cases against a full enumeration: a table exists just when the library says so, and has its law. */
#include <math.h>
#include <string.h>

#include "harness.h"

#define MOST_TABLES 40
#define MOST_CELLS 16
#define DRAWS 2000

typedef struct {
    size_t count; /* stops growing just past MOST_TABLES */
    int64_t tables[MOST_TABLES + 1][MOST_CELLS], cells[MOST_CELLS];
} enumeration;

/* Fills the cells from k on. The case's margins hold what is left, and are put back. */
static void enumerate(test_case *c, size_t k, enumeration *found)
{
    if (k == c->m * c->n) {
        memcpy(found->tables[found->count++], found->cells, sizeof found->cells);
        return;
    }
    int64_t *row = c->rows + k / c->n, *col = c->cols + k % c->n;
    for (int64_t x = c->lower ? c->lower[k] : 0; x <= *row && x <= *col && found->count <= MOST_TABLES; x++) {
        if ((c->upper && x > c->upper[k]) || (k % c->n == c->n - 1 && x != *row))
            continue;
        size_t mirrored = k % c->n * c->n + k / c->n;
        if (c->symmetric && (mirrored < k ? x != found->cells[mirrored]
                                          : mirrored == k && c->law == CTABLES_HYPERGEOMETRIC && x % 2))
            continue;
        found->cells[k] = x;
        *row -= x, *col -= x;
        enumerate(c, k + 1, found);
        *row += x, *col += x;
    }
}

/* The G test, with a limit that the right law passes in all but about 1e-9 of cases. */
static void check_law(const test_case *c, const enumeration *all, const int64_t *tables)
{
    double seen[MOST_TABLES] = {0}, weight[MOST_TABLES], total = 0, deviance = 0;
    size_t cells = c->m * c->n;
    for (size_t d = 0; d < DRAWS; d++) {
        size_t t = 0;
        while (t < all->count && memcmp(all->tables[t], tables + d * cells, cells * sizeof *tables))
            t++;
        CHECK(t < all->count);
        seen[t]++;
    }
    for (size_t t = 0; t < all->count; t++) {
        weight[t] = 1;
        for (size_t k = 0; c->law == CTABLES_HYPERGEOMETRIC && k < cells; k++) {
            double x = (double)all->tables[t][k];
            if (c->symmetric && k / c->n == k % c->n)
                weight[t] /= tgamma(x / 2 + 1) * exp2(x / 2);
            else if (!c->symmetric || k / c->n < k % c->n)
                weight[t] /= tgamma(x + 1);
        }
        total += weight[t];
    }
    for (size_t t = 0; t < all->count; t++)
        deviance += seen[t] ? 2 * seen[t] * log(seen[t] * total / (DRAWS * weight[t])) : 0;
    double freedom = (double)all->count - 1, tail = -log(1e-9);
    CHECK(deviance <= freedom + 2 * sqrt(freedom * tail) + 2 * tail);
}

void test_laws(uint64_t seed)
{
    test_case c = make_case(seed, TINY);
    enumeration all = {0};
    ctables_context *context = ctables_context_new(seed);
    ctables_sampler *sampler;
    CHECK(c.m * c.n <= MOST_CELLS);
    enumerate(&c, 0, &all);
    ctables_status status = set_up(&c, context, &sampler);
    if (status == CTABLES_INVALID)
        CHECK(strcmp(c.method, "auto") && strcmp(c.method, "envelope"));
    else
        CHECK(status == (all.count ? CTABLES_OK : CTABLES_INFEASIBLE));
    if (sampler && all.count <= MOST_TABLES) {
        int64_t *tables = new_cells(DRAWS * c.m * c.n);
        CHECK(ctables_sampler_draw(sampler, context, DRAWS, tables) == CTABLES_OK);
        check_law(&c, &all, tables);
        count_success(sampler);
        free_cells(tables);
    }
    ctables_sampler_free(sampler);
    ctables_context_free(context);
    free_case(&c);
}
