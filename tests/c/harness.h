/* What the C tests share: checks, seeded random cases, and an allocator that counts and fails on request. */
#ifndef HARNESS_H
#define HARNESS_H

#include <stddef.h>
#include <stdint.h>

#include "ctables.h"

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))
#define LENGTH(array) (sizeof(array) / sizeof *(array))

/* Prints the case under way, with the command that repeats it, and exits. */
void fail(const char *file, int line, const char *what);

/* ---- allocator.c ---- */

typedef struct {
    long calls, live; /* the library's allocations so far, and those not yet freed */
    long failing;     /* the call that fails, counted from 1; or 0 */
    size_t bytes, peak_bytes;
} heap_record;

extern __thread heap_record heap;

/* Zeroed memory for the tests themselves, of exactly this size so that the sanitizer guards its ends. */
int64_t *new_cells(size_t count);
void free_cells(int64_t *cells);

/* ---- cases.c ---- */

typedef enum { TINY, MODERATE, EXTREME } case_size;

typedef struct {
    size_t m, n;
    int64_t *rows, *cols, *lower, *upper; /* either bound may be NULL */
    int feasible;                         /* 1 if it was made from a table, 0 if that is not known */
    int plain;                            /* whether `upper` is given as a scalar and a zero diagonal */
    int symmetric, inexact;
    ctables_law law;
    const char *method;
    uint64_t draws, max_attempts, max_memory;
} test_case;

#define METHOD_COUNT 13
extern const char *const METHODS[METHOD_COUNT];

uint64_t next_word(void *state);
uint64_t below(uint64_t *state, uint64_t bound);

test_case make_case(uint64_t seed, case_size size);
void free_case(test_case *c);
void print_case(const test_case *c);

/* Sets up a sampler from copies of the case's arrays, which are gone when it returns. */
ctables_status set_up(const test_case *c, ctables_context *context, ctables_sampler **sampler);

void check_tables(const test_case *c, size_t count, const int64_t *tables);

/* ---- The suites. Each runs the case with this seed. ---- */

extern const test_case *current_case;
extern const ctables_context *current_context;

/* How many samplers of each of METHODS have drawn tables, so that a suite cannot pass by refusing all. */
extern long drawn_by[METHOD_COUNT];
void count_success(const ctables_sampler *sampler);

void test_interface(uint64_t seed);
void test_laws(uint64_t seed);
void test_moderate(uint64_t seed);
void test_extreme(uint64_t seed);
void test_allocations(uint64_t seed);
void test_cancelling(uint64_t seed);
void test_threads(uint64_t seed);
void test_uneven(uint64_t seed);
void test_graphs(uint64_t seed);
void test_kernels(uint64_t seed);
void test_extensions(uint64_t seed);
void test_lanes(uint64_t seed);
void test_planner(uint64_t seed);

#endif
