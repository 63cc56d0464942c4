/* The promises of ctables.h that do not depend on the margins. */
#include <stdio.h>
#include <string.h>

#include "harness.h"

static const int64_t ROWS[] = {220, 215, 93, 64}, COLS[] = {108, 286, 71, 127}; /* Snee 1974 */

static void refuses(size_t m, const int64_t *rows, size_t n, const int64_t *cols,
                    const ctables_options *options, ctables_status status, const char *word)
{
    ctables_context *context = ctables_context_new(0);
    ctables_sampler *sampler = (ctables_sampler *)context;
    CHECK(ctables_sampler_new(context, m, rows, n, cols, options, &sampler) == status);
    CHECK(sampler == NULL);
    if (!strstr(ctables_context_message(context), word))
        fail(__FILE__, __LINE__, ctables_context_message(context));
    ctables_context_free(context);
}

static void test_bad_requests(void)
{
    const int64_t two[] = {1, 1}, negative[] = {3, -1}, huge[] = {INT64_MAX, INT64_MAX};
    const int64_t below_zero[] = {0, 0, INT64_MIN, 0}, no_column[] = {0, 1, 0, 1};
    const int64_t vast[] = {INT64_MAX, INT64_MAX, INT64_MAX, INT64_MAX};
    ctables_options *options = ctables_options_new();
    refuses(2, NULL, 2, two, NULL, CTABLES_INVALID, "rows");
    refuses(2, two, 0, two, NULL, CTABLES_INVALID, "cols");
    refuses(2, two, 2, negative, NULL, CTABLES_INVALID, "-1");
    refuses(2, two, 1, two, NULL, CTABLES_INVALID, "same total");
    refuses(2, huge, 2, huge, NULL, CTABLES_INVALID, "2^62");
    refuses(SIZE_MAX, two, SIZE_MAX, two, NULL, CTABLES_INVALID, "memory");
    ctables_options_set_bounds(options, below_zero, NULL);
    refuses(2, two, 2, two, options, CTABLES_INVALID, "lower");
    ctables_options_set_bounds(options, NULL, below_zero);
    refuses(2, two, 2, two, options, CTABLES_INVALID, "upper");
    ctables_options_set_bounds(options, NULL, no_column);
    refuses(2, two, 2, two, options, CTABLES_INFEASIBLE, "column");
    ctables_options_set_bounds(options, vast, NULL);
    refuses(2, two, 2, two, options, CTABLES_INFEASIBLE, "row 0");
    ctables_options_set_bounds(options, NULL, NULL);
    ctables_options_set_scalar_bounds(options, 0, -3);
    refuses(2, two, 2, two, options, CTABLES_INVALID, "-3");
    ctables_options_set_scalar_bounds(options, 0, CTABLES_NO_BOUND);
    ctables_options_set_zero_diagonal(options, 1);
    refuses(2, two, 1, (const int64_t[]){2}, options, CTABLES_INVALID, "square");
    ctables_options_set_zero_diagonal(options, 0);
    ctables_options_set_method(options, "%s%n");
    refuses(2, two, 2, two, options, CTABLES_INVALID, "%s%n");
    ctables_options_set_method(options, "two_row");
    refuses(4, ROWS, 4, COLS, options, CTABLES_INVALID, "two_row");
    ctables_options_set_method(options, "auto");
    ctables_options_set_law(options, (ctables_law)7);
    refuses(2, two, 2, two, options, CTABLES_INVALID, "law");
    ctables_options_free(options);
}

static void test_null_and_texts(void)
{
    char version[32];
    ctables_sampler *sampler;
    ctables_context_free(NULL);
    ctables_options_free(NULL);
    ctables_sampler_free(NULL);
    CHECK(ctables_sampler_new(NULL, 4, ROWS, 4, COLS, NULL, &sampler) == CTABLES_INVALID);
    for (int a = CTABLES_OK; a <= CTABLES_INTERNAL + 1; a++)
        for (int b = CTABLES_OK; b < a; b++)
            CHECK(
                strcmp(ctables_status_message((ctables_status)a), ctables_status_message((ctables_status)b)));
    snprintf(version, sizeof version, "%d.%d.%d", CTABLES_VERSION_MAJOR, CTABLES_VERSION_MINOR,
             CTABLES_VERSION_PATCH);
    CHECK(!strcmp(version, CTABLES_VERSION));
}

static void test_streams(void)
{
    ctables_context *one = ctables_context_new(1), *two = ctables_context_new(2),
                    *again = ctables_context_new(1);
    ctables_sampler *sampler;
    int64_t a[16], b[16];
    uint64_t state = 5, same_state = 5, four_later = 5;
    CHECK(ctables_sampler_new(one, 4, ROWS, 4, COLS, NULL, NULL) == CTABLES_INVALID);
    CHECK(ctables_sampler_new(one, 4, ROWS, 4, COLS, NULL, &sampler) == CTABLES_OK);
    CHECK(ctables_sampler_draw(sampler, one, 0, NULL) == CTABLES_OK);
    CHECK(ctables_sampler_draw(sampler, one, 1, NULL) == CTABLES_INVALID);
    CHECK(ctables_sampler_draw(NULL, one, 1, a) == CTABLES_INVALID);

    /* Set-up has used none of the first context's randomness. */
    CHECK(!ctables_sampler_draw(sampler, one, 1, a) && !ctables_sampler_draw(sampler, again, 1, b));
    CHECK(!memcmp(a, b, sizeof a));
    CHECK(!ctables_sampler_draw(sampler, one, 1, b) && memcmp(a, b, sizeof a));
    CHECK(!ctables_sampler_draw(sampler, two, 1, b) && memcmp(a, b, sizeof a));

    /* With the caller's generator, the seed plays no part. */
    ctables_context_set_generator(one, next_word, &state);
    ctables_context_set_generator(two, next_word, &same_state);
    CHECK(!ctables_sampler_draw(sampler, one, 1, a) && !ctables_sampler_draw(sampler, two, 1, b));
    CHECK(!memcmp(a, b, sizeof a));
    for (int k = 0; k < 4; k++)
        next_word(&four_later);
    CHECK(state == four_later);
    CHECK(!ctables_sampler_draw(sampler, one, 1, b) && memcmp(a, b, sizeof a));

    ctables_sampler_free(sampler);
    ctables_context_free(one);
    ctables_context_free(two);
    ctables_context_free(again);
}

static int fifth_call(void *calls) { return ++*(int *)calls == 5; }

static void test_callback_is_asked_again(void)
{
    ctables_context *context = ctables_context_new(1);
    ctables_sampler *sampler;
    ctables_status status;
    int64_t tables[100 * 16];
    int calls = 0;
    CHECK(ctables_sampler_new(context, 4, ROWS, 4, COLS, NULL, &sampler) == CTABLES_OK);
    ctables_context_set_cancel(context, fifth_call, &calls);
    do
        status = ctables_sampler_draw(sampler, context, 100, tables);
    while (status == CTABLES_OK);
    CHECK(status == CTABLES_CANCELLED && calls == 5);
    ctables_sampler_free(sampler);
    ctables_context_free(context);
}

void test_interface(uint64_t seed)
{
    (void)seed;
    test_bad_requests();
    test_null_and_texts();
    test_streams();
    test_callback_is_asked_again();
}
