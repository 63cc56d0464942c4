/* Refusals, whose remedies are data: the library words them for C, and the bindings for their own callers. */
#ifndef CT_REFUSAL_H
#define CT_REFUSAL_H

#include "context.h"

/* In the order in which they are offered. */
enum {
    CT_USE_INEXACT = 1,
    CT_USE_AUTO = 2,
    CT_USE_WEIGHTS = 4,
    CT_MORE_MEMORY = 8,
    CT_MORE_ATTEMPTS = 16,
    CT_MERGE_LINES = 32,
    CT_LARGER_UNITS = 64
};

/* Fails with CTABLES_BUDGET. `format` gives the cause alone. Returns 0. */
CT_PRINTF(3) int ct_refuse(ctables_context *context, ct_remedies remedies, const char *format, ...);

#endif
