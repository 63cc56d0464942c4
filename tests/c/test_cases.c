/* Random requests of every kind: valid tables or a clean error, also when memory fails or the caller cancels.
 */
#include <math.h>
#include <pthread.h>
#include <string.h>

#include "../../ctables/src/sampler/sampler.h"
#include "harness.h"

#define TABLES 6
#define THREADS 3

static int cancel(void *called) { return *(int *)called = 1; }

/* Cancels after this much more work, in nominal nanoseconds. That also keeps costly cases short. */
static void cancel_after(ctables_context *context, double work, int *called)
{
    *called = 0;
    ctables_context_set_cancel(context, cancel, called);
    context->next_poll = context->work + work;
}

/* The sanitizers undo the vector code of the columnwise method, so cases that may come to it get less. */
static double work_for(const test_case *c, double work)
{
    return !strcmp(c->method, "columnwise") || c->max_memory < 1 << 20 ? work / 20 : work;
}

/* The same seed gives the same tables as compressed rows, and weighted ones are valid too. */
static ctables_status draw_otherwise(const test_case *c, const ctables_sampler *sampler, uint64_t seed,
                                     double work, const int64_t *tables)
{
    size_t room = TABLES * ctables_sampler_max_entries(sampler), cells = TABLES * c->m * c->n;
    ctables_context *context = ctables_context_new(seed);
    if (!context)
        return CTABLES_NO_MEMORY;
    int64_t *starts = new_cells(TABLES * c->m + 1), *values = new_cells(room), *dense = new_cells(cells);
    int32_t *columns = (int32_t *)new_cells((room + 1) / 2);
    double log_weights[TABLES];
    int called;
    ctables_status status = ctables_sampler_draw_sparse(sampler, context, TABLES, starts, columns, values);
    for (size_t row = 0; status == CTABLES_OK && row < TABLES * c->m; row++)
        for (int64_t k = starts[row]; k < starts[row + 1]; k++) {
            CHECK(values[k] > 0 && (k == starts[row] || columns[k] > columns[k - 1]));
            dense[row * c->n + (size_t)columns[k]] = values[k];
        }
    CHECK(status == CTABLES_NO_MEMORY ||
          (status == CTABLES_OK && !memcmp(dense, tables, cells * sizeof *dense)));
    cancel_after(context, work_for(c, work), &called);
    for (int trials = 0; trials < 2 && status == CTABLES_OK; trials++) {
        ct_output output = {.cells = trials ? NULL : dense, .log_weights = log_weights};
        status = ct_sampler_run(sampler, context, TABLES, output);
        CHECK(status != CTABLES_INTERNAL);
        for (size_t k = 0; status == CTABLES_OK && k < TABLES; k++) {
            CHECK(!isnan(log_weights[k]));
            check_tables(c, !trials && log_weights[k] > -INFINITY, dense + k * c->m * c->n);
        }
    }
    ctables_context_free(context);
    free_cells(starts);
    free_cells(values);
    free_cells(dense);
    free_cells((int64_t *)columns);
    return status;
}

static ctables_status draw(const test_case *c, const ctables_sampler *sampler, uint64_t seed, double work,
                           int64_t *tables)
{
    ctables_context *context = ctables_context_new(seed);
    if (!context)
        return CTABLES_NO_MEMORY;
    int called;
    cancel_after(context, work_for(c, work), &called);
    memset(tables, 0xa5, TABLES * c->m * c->n * sizeof *tables);
    ctables_status status = ctables_sampler_draw(sampler, context, TABLES, tables);
    if (status == CTABLES_OK)
        check_tables(c, TABLES, tables);
    else if (status == CTABLES_INTERNAL || status == CTABLES_INVALID || status == CTABLES_INFEASIBLE)
        fail(__FILE__, __LINE__, ctables_context_message(context));
    CHECK((status == CTABLES_OK) == (*ctables_context_message(context) == '\0'));
    CHECK((status == CTABLES_CANCELLED) == called);
    ctables_context_free(context);
    return status;
}

/* Everything a caller does, with at most `work` in the set-up and again in the draw. */
static ctables_status whole_run(const test_case *c, uint64_t seed, double work, int64_t *tables)
{
    ctables_context *context = ctables_context_new(seed);
    ctables_sampler *sampler;
    int called;
    if (!context)
        return CTABLES_NO_MEMORY;
    cancel_after(context, work_for(c, work), &called);
    ctables_status status = set_up(c, context, &sampler);
    CHECK((status == CTABLES_CANCELLED) == called);
    CHECK(status != CTABLES_INVALID || strcmp(c->method, "auto") || c->law == CTABLES_HYPERGEOMETRIC);
    if (sampler && (status = draw(c, sampler, seed, work, tables)) == CTABLES_OK) {
        count_success(sampler);
        status = seed % 2 ? draw_otherwise(c, sampler, seed, work / 4, tables) : status;
    }
    ctables_sampler_free(sampler);
    ctables_context_free(context);
    current_context = NULL;
    CHECK(heap.live == 0);
    return status;
}

static void test_random(uint64_t seed, case_size size)
{
    test_case c = make_case(seed, size);
    int64_t *tables = new_cells(TABLES * c.m * c.n);
    heap.peak_bytes = 0;
    CHECK(whole_run(&c, seed, 4e7, tables) != CTABLES_NO_MEMORY);
    /* max_memory is for the method. Reducing the problem and drawing take some bytes a cell besides. */
    CHECK(heap.peak_bytes <= c.max_memory + c.max_memory / 2 + 500 * c.m * c.n + (1 << 21));
    free_cells(tables);
    free_case(&c);
}

void test_moderate(uint64_t seed) { test_random(seed, MODERATE); }
void test_extreme(uint64_t seed) { test_random(seed, EXTREME); }

/* Hundreds of rows with a heavy tail, as observed tables have: for pools, shared light lines and large steps.
 */
void test_uneven(uint64_t seed)
{
    uint64_t state = seed;
    int is_binary = seed % 3 == 0;
    test_case c = {.m = 400 + below(&state, 400),
                   .n = is_binary ? 40 : 4 + below(&state, 4),
                   .feasible = 1,
                   .plain = is_binary,
                   .method = "auto",
                   .draws = 50,
                   .max_memory = 1 << 24};
    int64_t *tables = new_cells(TABLES * c.m * c.n);
    c.rows = new_cells(c.m);
    c.cols = new_cells(c.n);
    c.upper = is_binary ? new_cells(c.m * c.n) : NULL;
    for (size_t k = 0; k < c.m * c.n; k++) {
        size_t i = k / c.n, j = k % c.n;
        double rank = (double)i / (double)c.m, size = (double)(j + 1) / (double)c.n;
        double mean = size * size * exp((seed % 3 == 1 ? 14 : 4) * pow(rank, 12)) / (is_binary ? 8 : 1);
        int64_t cell = (int64_t)(-mean * log((double)(1 + below(&state, 1000)) / 1000));
        if (is_binary) {
            c.upper[k] = 1;
            cell = cell > 0;
        }
        c.rows[i] += cell;
        c.cols[j] += cell;
    }
    CHECK(whole_run(&c, 2 * seed + 1, 1e10, tables) == CTABLES_OK);
    free_cells(tables);
    free_case(&c);
}

void test_allocations(uint64_t seed)
{
    test_case c = make_case(seed, seed % 8 ? MODERATE : EXTREME);
    int64_t *tables = new_cells(TABLES * c.m * c.n);
    heap.calls = 0;
    if (whole_run(&c, seed, 2e6, tables) != CTABLES_CANCELLED) {
        /* Every allocation fails in turn, or where there are many, a spread that varies with the seed. */
        long calls = heap.calls, stride = 1 + calls / 80;
        for (heap.failing = calls - (long)(seed % (uint64_t)stride); heap.failing > 0;
             heap.failing -= stride) {
            heap.calls = 0;
            CHECK(whole_run(&c, seed, 2e6, tables) == CTABLES_NO_MEMORY);
        }
        heap.failing = 0;
    }
    free_cells(tables);
    free_case(&c);
}

void test_cancelling(uint64_t seed)
{
    test_case c = make_case(seed, seed % 2 ? MODERATE : EXTREME);
    size_t cells = TABLES * c.m * c.n;
    int64_t *before = new_cells(cells), *after = new_cells(cells);
    ctables_context *context = ctables_context_new(seed);
    ctables_sampler *sampler;
    ctables_status status = CTABLES_CANCELLED;
    int called;
    for (double work = 1; work < work_for(&c, 4e6) && status == CTABLES_CANCELLED; work = ceil(1.5 * work)) {
        cancel_after(context, work, &called);
        status = set_up(&c, context, &sampler);
        CHECK((status == CTABLES_CANCELLED) == called);
        CHECK(sampler || heap.live == 1);
    }
    if (sampler && draw(&c, sampler, seed, 2e6, before) == CTABLES_OK) {
        /* However cheap a table is, drawing without end meets the callback. */
        cancel_after(context, 100 * (double)(seed % 100), &called);
        do
            status = ctables_sampler_draw(sampler, context, TABLES, after);
        while (status == CTABLES_OK || status == CTABLES_BUDGET);
        CHECK(status == CTABLES_CANCELLED);
        CHECK(draw(&c, sampler, seed, 2e6, after) == CTABLES_OK);
        CHECK(!memcmp(before, after, cells * sizeof *after));
        ctables_context_set_cancel(context, NULL, NULL);
        status = ctables_sampler_draw(sampler, context, 1, after);
        CHECK(status == CTABLES_OK || (status == CTABLES_BUDGET && c.max_attempts));
        check_tables(&c, status == CTABLES_OK, after);
    }
    ctables_sampler_free(sampler);
    ctables_context_free(context);
    free_cells(before);
    free_cells(after);
    free_case(&c);
}

typedef struct {
    const test_case *c;
    const ctables_sampler *sampler;
    const int64_t *expected;
} shared_work;

static void *draw_again(void *argument)
{
    const shared_work *work = argument;
    size_t cells = TABLES * work->c->m * work->c->n;
    int64_t *tables = new_cells(cells);
    for (int round = 0; round < 5; round++) {
        CHECK(draw(work->c, work->sampler, 1, 2e6, tables) == CTABLES_OK);
        CHECK(!memcmp(tables, work->expected, cells * sizeof *tables));
    }
    free_cells(tables);
    return NULL;
}

void test_threads(uint64_t seed)
{
    test_case c = make_case(seed, MODERATE);
    int64_t *expected = new_cells(TABLES * c.m * c.n);
    ctables_context *context = ctables_context_new(seed);
    ctables_sampler *sampler;
    int called;
    cancel_after(context, work_for(&c, 2e7), &called);
    if (set_up(&c, context, &sampler) == CTABLES_OK && draw(&c, sampler, 1, 2e6, expected) == CTABLES_OK) {
        pthread_t threads[THREADS];
        shared_work work = {&c, sampler, expected};
        for (int k = 0; k < THREADS; k++)
            CHECK(!pthread_create(threads + k, NULL, draw_again, &work));
        for (int k = 0; k < THREADS; k++)
            CHECK(!pthread_join(threads[k], NULL));
        count_success(sampler);
    }
    ctables_sampler_free(sampler);
    ctables_context_free(context);
    free_cells(expected);
    free_case(&c);
}
