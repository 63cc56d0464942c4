/* Seeded random requests: a table is made up first, and then margins and bounds that it meets. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "harness.h"

#define MAX_TOTAL ((int64_t)1 << 62)
#define PICK(state, array) ((array)[below(state, LENGTH(array))])

const char *const METHODS[METHOD_COUNT] = {
    "auto",    "columnwise", "two_row", "two_row_linear", "envelope",   "cycles", "hypergeometric",
    "peeling", "tilted",     "counted", "pairing",        "near_exact", "chain"};

enum { FREE, BINARY, ZEROS, DIAGONAL, ONE_CAP, CAPS, BOTH, LOWER, LOOSE, BLOCKS, BOUND_KINDS };

uint64_t next_word(void *state) /* SplitMix64 */
{
    uint64_t x = *(uint64_t *)state += 0x9e3779b97f4a7c15u;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
}

uint64_t below(uint64_t *state, uint64_t bound) { return next_word(state) % bound; }

static double uniform(uint64_t *state) { return (double)(next_word(state) >> 11) * 0x1p-53; }

static void choose_shape(uint64_t *state, case_size size, test_case *c)
{
    static const size_t shapes[][2] = {{1, 1},   {1, 500}, {2, 2},   {2, 63}, {2, 64},  {2, 65},  {2, 3000},
                                       {3, 3},   {3, 257}, {4, 4},   {5, 3},  {8, 8},   {12, 12}, {16, 17},
                                       {33, 31}, {64, 5},  {65, 66}, {3, 4},  {129, 7}, {6, 6}};
    size_t most = size == TINY ? 3 : below(state, 4) ? 7 : 24, least = 1 + (below(state, 16) > 0);
    c->m = least + below(state, most);
    c->n = least + below(state, most);
    if (size == EXTREME) {
        const size_t *shape = PICK(state, shapes), turned = below(state, 2);
        c->m = shape[turned];
        c->n = shape[1 - turned];
    }
    if (!strncmp(c->method, "two_row", 7) && below(state, 8))
        *(c->m < c->n ? &c->m : &c->n) = 2;
}

static void make_table(uint64_t *state, case_size size, const test_case *c, int binary, int64_t *table)
{
    static const double means[][6] = {
        {0.3, 0.5, 0.8, 1, 1.5, 2}, {0.1, 0.4, 1, 5, 40, 1000}, {0.01, 3, 3e4, 4e9, 1e15, 4e18}};
    static const double skews[] = {0, 0, 1, 4, 30};
    size_t cells = c->m * c->n;
    double mean = binary ? 3 * uniform(state) : PICK(state, means[size]);
    double skew = size == TINY ? 0.5 : skews[below(state, size == EXTREME ? 5 : 4)];
    int64_t cap = binary ? 1 : MAX_TOTAL / (int64_t)cells, total = 0;
    uint64_t column_seed = next_word(state), flat = size != TINY && below(state, 10) == 0;
    if (!strcmp(c->method, "cycles") && below(state, 4))
        mean = fmin(mean, 0.5);
    for (size_t i = 0; i < c->m; i++) {
        uint64_t columns = column_seed;
        double row = below(state, 20) ? exp(-skew * uniform(state)) : 0;
        for (size_t j = 0; j < c->n; j++) {
            double col = below(&columns, 20) ? exp(-skew * uniform(&columns)) : 0;
            double value = flat ? ceil(mean) : 2 * mean * row * col * uniform(state) + uniform(state);
            total += table[i * c->n + j] = value >= (double)cap ? cap : (int64_t)value;
        }
    }
    if (size == EXTREME && !binary && !c->symmetric &&
        below(state, 6) == 0) /* one cell takes the total to its limit */
        table[below(state, cells)] += MAX_TOTAL - total;
}

static void make_bounds(uint64_t *state, int kind, test_case *c, int64_t *table)
{
    static const int64_t loose[] = {CTABLES_NO_BOUND, CTABLES_NO_BOUND - 1, MAX_TOTAL, MAX_TOTAL + 1};
    size_t cells = c->m * c->n;
    uint64_t rarity = 2 + below(state, 6), relative = below(state, 2);
    int64_t largest = 0;
    for (size_t k = 0; k < cells; k++)
        largest = table[k] > largest ? table[k] : largest;
    c->upper = kind == FREE || kind == LOWER ? NULL : new_cells(cells);
    c->lower = kind == BOTH || kind == LOWER ? new_cells(cells) : NULL;
    for (size_t k = 0; k < cells; k++) {
        size_t i = k / c->n, j = k % c->n;
        int64_t upper = kind == BINARY ? 1 : kind == LOOSE ? PICK(state, loose) : CTABLES_NO_BOUND;
        uint64_t slack = 3 + (relative ? (uint64_t)table[k] / 2 : 0);
        int holed = kind == ZEROS || (kind == BINARY && rarity > 5 && !c->plain);
        int hollow = c->plain ? c->m == c->n && (kind == DIAGONAL || rarity > 3) : kind == DIAGONAL;
        if ((holed && below(state, rarity) == 0) || (hollow && i == j) || (kind == BLOCKS && (i ^ j) & 1))
            upper = table[k] = 0;
        else if (kind == ONE_CAP)
            upper = largest;
        else if ((kind == CAPS || kind == BOTH) && below(state, rarity))
            upper = table[k] + (int64_t)below(state, slack);
        if (c->upper)
            c->upper[k] = upper;
        int64_t lower = table[k] - (int64_t)below(state, slack);
        if (c->lower && lower > 0 && below(state, 2))
            c->lower[k] = lower;
    }
}

/* Copies the upper triangle to the lower one. A pairing has an even diagonal. */
static void mirror(test_case *c, int64_t *table)
{
    int64_t *arrays[] = {table, c->lower, c->upper};
    for (size_t a = 0; a < LENGTH(arrays); a++)
        for (size_t i = 0; arrays[a] && i < c->n; i++) {
            for (size_t j = 0; j < i; j++)
                arrays[a][i * c->n + j] = arrays[a][j * c->n + i];
            if (c->law == CTABLES_HYPERGEOMETRIC && arrays[a] != c->upper)
                arrays[a][i * c->n + i] -= arrays[a][i * c->n + i] % 2;
        }
}

test_case make_case(uint64_t seed, case_size size)
{
    static const uint64_t draws[] = {0, 0, 1, 30, UINT64_MAX}, attempts[] = {0, 0, 0, 1, 100, UINT64_MAX};
    static const uint64_t memory[] = {1, 1 << 14, 1 << 20, 1 << 24, 1 << 26, 1 << 26, 1 << 26, 1 << 26};
    uint64_t words = seed * 3 + (uint64_t)size, *state = &words;
    test_case c = {.feasible = 1};
    words = next_word(state);
    c.method = below(state, 4) ? PICK(state, METHODS) : below(state, 2) ? "auto" : "envelope";
    int is_inexact = !strcmp(c.method, "near_exact") || !strcmp(c.method, "chain");
    c.inexact = !strcmp(c.method, "auto") && below(state, 3) == 0;
    c.symmetric = !strcmp(c.method, "counted") || !strcmp(c.method, "pairing") ||
                  ((is_inexact || !strcmp(c.method, "auto") || !strcmp(c.method, "hypergeometric")) &&
                   below(state, 3) == 0);
    int general = c.symmetric || is_inexact || !strcmp(c.method, "auto") || !strcmp(c.method, "tilted") ||
                  !strcmp(c.method, "envelope");
    int fisher = !strcmp(c.method, "hypergeometric") || !strcmp(c.method, "pairing") ||
                 below(state, general ? 4 : 30) == 0;
    int kind = below(state, general ? 4 : 8) >= (general ? 1 : 6) ? (int)below(state, BOUND_KINDS) : FREE;
    c.law = fisher ? CTABLES_HYPERGEOMETRIC : CTABLES_UNIFORM;
    c.draws = PICK(state, draws);
    c.max_attempts = size == TINY ? 0 : PICK(state, attempts);
    c.max_memory = size == TINY ? 0 : PICK(state, memory);
    choose_shape(state, size, &c);
    if (c.symmetric)
        c.m = c.n = c.m < 100 ? c.m : c.n;

    if ((kind == BINARY || kind == ONE_CAP || kind == DIAGONAL) && below(state, 2)) {
        c.plain = 1;
        c.n = below(state, 2) && c.m < 100 ? c.m : c.n;
    }
    int64_t *table = new_cells(c.m * c.n);
    make_table(state, size, &c, kind == BINARY, table);
    make_bounds(state, kind, &c, table);
    if (c.symmetric)
        mirror(&c, table);
    c.rows = new_cells(c.m);
    c.cols = new_cells(c.n);
    for (size_t k = 0; k < c.m * c.n; k++) {
        c.rows[k / c.n] += table[k];
        c.cols[k % c.n] += table[k];
    }
    free_cells(table);
    if (kind != FREE && below(state, 6) == 0) { /* part of one row's sum goes to another */
        int64_t *from = c.rows + below(state, c.m), moved = (int64_t)below(state, (uint64_t)*from + 1);
        *from -= moved;
        c.rows[below(state, c.m)] += moved;
        c.feasible = 0;
        if (c.symmetric)
            memcpy(c.cols, c.rows, c.n * sizeof *c.cols);
    }
    return c;
}

void free_case(test_case *c)
{
    free_cells(c->rows);
    free_cells(c->cols);
    free_cells(c->lower);
    free_cells(c->upper);
    current_case = NULL;
}

static void print_cells(const char *name, const int64_t *cells, size_t count)
{
    for (size_t k = 0; cells && k < count && k < 100; k++)
        fprintf(stderr, "%s%s%" PRId64 "%s", k ? ", " : name, k ? "" : " = [", cells[k],
                k + 1 == count ? "]\n"
                : k == 99      ? ", ...]\n"
                               : "");
}

void print_case(const test_case *c)
{
    fprintf(stderr,
            "%zux%zu, %s, method %s, draws %" PRIu64 ", max_attempts %" PRIu64 ", max_memory %" PRIu64 "\n",
            c->m, c->n, c->law == CTABLES_UNIFORM ? "uniform" : "hypergeometric", c->method, c->draws,
            c->max_attempts, c->max_memory);
    fputs(c->symmetric ? "symmetric\n" : "", stderr);
    fputs(c->inexact ? "need not be exact\n" : "", stderr);
    print_cells("rows", c->rows, c->m);
    print_cells("cols", c->cols, c->n);
    print_cells("lower", c->lower, c->m * c->n);
    print_cells("upper", c->upper, c->m * c->n);
}

static int64_t *copy(const int64_t *cells, size_t count)
{
    return cells ? memcpy(new_cells(count), cells, count * sizeof *cells) : NULL;
}

ctables_status set_up(const test_case *c, ctables_context *context, ctables_sampler **sampler)
{
    ctables_options *options = ctables_options_new();
    current_case = c;
    current_context = context;
    *sampler = NULL;
    if (!options)
        return CTABLES_NO_MEMORY;
    int64_t *arrays[] = {copy(c->rows, c->m), copy(c->cols, c->n), copy(c->lower, c->m * c->n),
                         copy(c->upper, c->m * c->n)};
    ctables_options_set_law(options, c->law);
    ctables_options_set_exact(options, !c->inexact);
    ctables_options_set_symmetric(options, c->symmetric);
    if (c->plain) {
        int64_t cap = c->upper[c->m * c->n > 1];
        ctables_options_set_scalar_bounds(options, 0, cap);
        ctables_options_set_zero_diagonal(options, c->upper[0] < cap);
    } else {
        ctables_options_set_bounds(options, arrays[2], arrays[3]);
    }
    ctables_options_set_method(options, c->method);
    ctables_options_set_draws(options, c->draws);
    ctables_options_set_max_attempts(options, c->max_attempts);
    ctables_options_set_max_memory(options, c->max_memory);
    ctables_status status = ctables_sampler_new(context, c->m, arrays[0], c->n, arrays[1], options, sampler);
    ctables_options_free(options);
    for (size_t k = 0; k < LENGTH(arrays); k++)
        free_cells(arrays[k]);
    CHECK((status == CTABLES_OK) == (*sampler != NULL));
    CHECK((status == CTABLES_OK) == (*ctables_context_message(context) == '\0'));
    CHECK(status != CTABLES_INTERNAL);
    CHECK(status != CTABLES_INFEASIBLE || !c->feasible);
    return status;
}

void check_tables(const test_case *c, size_t count, const int64_t *tables)
{
    for (; count > 0; count--, tables += c->m * c->n) {
        int64_t *rows = copy(c->rows, c->m), *cols = copy(c->cols, c->n);
        for (size_t k = 0; k < c->m * c->n; k++) {
            CHECK(tables[k] >= (c->lower ? c->lower[k] : 0));
            CHECK(!c->upper || tables[k] <= c->upper[k]);
            CHECK(!c->symmetric || tables[k] == tables[k % c->n * c->n + k / c->n]);
            CHECK((rows[k / c->n] -= tables[k]) >= 0 && (cols[k % c->n] -= tables[k]) >= 0);
        }
        for (size_t i = 0; i < c->m; i++)
            CHECK(rows[i] == 0);
        free_cells(rows);
        free_cells(cols);
    }
}
