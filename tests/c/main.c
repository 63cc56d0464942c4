/* Usage: test_ctables [PERCENT | SUITE FIRST_SEED CASES]. With no arguments, every suite runs its usual
 * seeds, and with one, that share of them. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

#include "harness.h"

/* Of processor time. The cancel callback ends every case in far less, if the library keeps calling it. */
#ifndef SECONDS_FOR_A_HANG
#define SECONDS_FOR_A_HANG 30
#endif

#ifdef _WIN32 /* has no such timer, so whoever runs the tests sets a time limit */
#define SIGPROF SIGTERM
#define setitimer(...) ((void)0)
#endif

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_print_stack_trace() ((void)0)
#endif

static const struct {
    const char *name;
    void (*run)(uint64_t seed);
    uint64_t cases;
    int reaches_every_method;
} SUITES[] = {
    {"interface", test_interface, 1, 0},
    {"laws", test_laws, 1000, 1},
    {"moderate", test_moderate, 1500, 1},
    {"extreme", test_extreme, 500, 1},
    {"allocations", test_allocations, 200, 1},
    {"cancelling", test_cancelling, 200, 0},
    {"threads", test_threads, 100, 1},
    {"uneven", test_uneven, 12, 0},
    {"graphs", test_graphs, 60, 0},
    {"kernels", test_kernels, 300, 0},
    {"extensions", test_extensions, 150, 0},
    {"lanes", test_lanes, 200, 0},
    {"planner", test_planner, 40, 0},
};

const test_case *current_case;
const ctables_context *current_context;
long drawn_by[METHOD_COUNT];
static const char *current_suite = "";
static uint64_t current_seed;

void count_success(const ctables_sampler *sampler)
{
    size_t k = 1;
    while (k < LENGTH(METHODS) && strcmp(METHODS[k], ctables_sampler_method(sampler)))
        k++;
    CHECK(k < LENGTH(METHODS));
    drawn_by[k]++;
}

/* The sanitizers abort, so their reports end here too. */
static void report(int signal_number)
{
    if (signal_number == SIGPROF) {
        fputs("the case hangs\n", stderr);
        __sanitizer_print_stack_trace();
    }
    if (current_case) {
        print_case(current_case);
        fprintf(stderr, "last message: %s\n", ctables_context_message(current_context));
    }
    fprintf(stderr, "repeat with: ci/sanitize %s %" PRIu64 " 1\n", current_suite, current_seed);
    _Exit(1);
}

void fail(const char *file, int line, const char *what)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, what);
    report(0);
}

const char *__asan_default_options(void) { return "abort_on_error=1:allocator_may_return_null=1"; }
const char *__ubsan_default_options(void) { return "abort_on_error=1:print_stacktrace=1"; }

int main(int argc, char **argv)
{
    uint64_t passed = 0;
    signal(SIGABRT, report);
    signal(SIGPROF, report);
    for (size_t s = 0; s < LENGTH(SUITES) && (argc <= 2 || argc == 4); s++) {
        if (argc == 4 && strcmp(argv[1], SUITES[s].name))
            continue;
        uint64_t first = argc == 4 ? strtoull(argv[2], NULL, 10) : 0;
        uint64_t cases = argc == 4 ? strtoull(argv[3], NULL, 10) : SUITES[s].cases;
        if (argc == 2)
            cases = (cases * strtoull(argv[1], NULL, 10) + 99) / 100;
        current_suite = SUITES[s].name;
        memset(drawn_by, 0, sizeof drawn_by);
        for (current_seed = first; current_seed < first + cases; current_seed++, passed++) {
            setitimer(ITIMER_PROF, &(struct itimerval){.it_value = {SECONDS_FOR_A_HANG, 0}}, NULL);
            SUITES[s].run(current_seed);
            CHECK(heap.live == 0);
        }
        printf("%s: %" PRIu64 " cases", current_suite, cases);
        for (size_t k = 1; SUITES[s].reaches_every_method && k < LENGTH(METHODS); k++) {
            printf(", %s %ld", METHODS[k], drawn_by[k]);
            /* The short suites cancel a set-up sooner than the pilot of "near_exact" ends. */
            CHECK(drawn_by[k] > 0 || cases < SUITES[s].cases ||
                  (cases < 500 && !strcmp(METHODS[k], "near_exact")));
        }
        puts("");
        fflush(stdout);
    }
    if (!passed) {
        fputs("usage: test_ctables [PERCENT | SUITE FIRST_SEED CASES]\n", stderr);
        return 2;
    }
    printf("%" PRIu64 " passed, 0 failed\n", passed);
    return 0;
}
