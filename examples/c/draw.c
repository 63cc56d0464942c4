/* Draws binary tables with a zero diagonal, which are directed graphs with given out- and in-degrees.
 * It is valid C99 and C++. To build it, see CMakeLists.txt or docs/guide/embedding.md. */
#include <stdio.h>

#include <ctables.h>

enum { N = 5, COUNT = 2 };

int main(void)
{
    const int64_t out_degrees[N] = {3, 2, 2, 1, 1}, in_degrees[N] = {1, 2, 2, 2, 2};
    int64_t tables[COUNT * N * N];

    ctables_context *context = ctables_context_new(2024);
    ctables_options *options = ctables_options_new();
    ctables_sampler *sampler = NULL;
    ctables_status status = context && options ? CTABLES_OK : CTABLES_NO_MEMORY;
    if (status == CTABLES_OK) {
        ctables_options_set_scalar_bounds(options, 0, 1);
        ctables_options_set_zero_diagonal(options, 1);
        status = ctables_sampler_new(context, N, out_degrees, N, in_degrees, options, &sampler);
    }
    if (status == CTABLES_OK)
        status = ctables_sampler_draw(sampler, context, COUNT, tables);

    if (status == CTABLES_OK) {
        printf("ctables %s, method %s\n", CTABLES_VERSION, ctables_sampler_method(sampler));
        for (int k = 0; k < COUNT * N * N; k++)
            printf("%s%d%s", k % (N * N) ? "" : "\n", (int)tables[k], k % N == N - 1 ? "\n" : " ");
    } else {
        fprintf(stderr, "%s: %s\n", ctables_status_message(status), ctables_context_message(context));
    }
    ctables_sampler_free(sampler);
    ctables_options_free(options);
    ctables_context_free(context);
    return status != CTABLES_OK;
}
