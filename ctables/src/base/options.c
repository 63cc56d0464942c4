#include <stdlib.h>

#include "request.h"

ctables_options *ctables_options_new(void) { return calloc(1, sizeof(ctables_options)); }

void ctables_options_free(ctables_options *options) { free(options); }

void ctables_options_set_law(ctables_options *options, ctables_law law)
{
    if (options)
        options->law = law;
}

void ctables_options_set_bounds(ctables_options *options, const int64_t *lower, const int64_t *upper)
{
    if (options) {
        options->lower = lower;
        options->upper = upper;
    }
}

void ctables_options_set_scalar_bounds(ctables_options *options, int64_t lower, int64_t upper)
{
    if (options) {
        options->scalar_lower = lower;
        options->scalar_upper = upper;
        options->has_scalar_upper = upper != CTABLES_NO_BOUND;
    }
}

void ctables_options_set_zero_diagonal(ctables_options *options, int zero_diagonal)
{
    if (options)
        options->zero_diagonal = zero_diagonal != 0;
}

void ctables_options_set_symmetric(ctables_options *options, int symmetric)
{
    if (options)
        options->symmetric = symmetric != 0;
}

void ctables_options_set_exact(ctables_options *options, int exact)
{
    if (options)
        options->inexact = !exact;
}

void ctables_options_set_method(ctables_options *options, const char *method)
{
    if (options)
        options->method = method;
}

void ctables_options_set_draws(ctables_options *options, uint64_t draws)
{
    if (options)
        options->draws = draws;
}

void ctables_options_set_max_attempts(ctables_options *options, uint64_t attempts)
{
    if (options)
        options->max_attempts = attempts;
}

void ctables_options_set_max_memory(ctables_options *options, uint64_t bytes)
{
    if (options)
        options->max_memory = bytes;
}
