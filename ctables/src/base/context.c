#if defined(__linux__) && !defined(CTABLES_PORTABLE) && !defined(_DEFAULT_SOURCE)
#define _DEFAULT_SOURCE /* for madvise */
#endif
#if defined(__linux__) && !defined(CTABLES_PORTABLE)
#include <sys/mman.h>
#endif

#include "context.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define ALIGNMENT 64
#define HUGE_PAGE ((size_t)1 << 21)

void ct_context_init(ctables_context *context, uint64_t seed)
{
    const uint64_t key[4] = {seed, 0, 0, 0};
    memset(context, 0, sizeof *context);
    ct_random_seed(&context->random, key, 0);
    context->next_poll = CT_POLL_EVERY;
    context->limit = INFINITY;
}

void ct_context_clear(ctables_context *context)
{
    context->status = CTABLES_OK;
    context->message[0] = '\0';
}

int ct_fail(ctables_context *context, ctables_status status, const char *format, ...)
{
    if (context->status == CTABLES_OK) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(context->message, sizeof context->message, format, arguments);
        va_end(arguments);
        context->status = status;
        context->cause_length = strlen(context->message);
        context->remedies = (ct_remedies){0, 0, 0};
    }
    return 0;
}

int ct_forgive(ctables_context *context)
{
    if (context->status == CTABLES_BUDGET || context->status == CTABLES_INVALID)
        context->status = CTABLES_OK;
    return context->status == CTABLES_OK;
}

ct_error ct_error_of(const ctables_context *context)
{
    ct_error error = {context->status, "", context->cause_length, context->remedies};
    memcpy(error.message, context->message, sizeof error.message);
    return error;
}

void ct_restore_error(ctables_context *context, const ct_error *error)
{
    context->status = error->status;
    context->cause_length = error->cause_length;
    context->remedies = error->remedies;
    memcpy(context->message, error->message, sizeof error->message);
}

void ct_poll(ctables_context *context)
{
    context->next_poll = CT_MIN(context->work + CT_POLL_EVERY, context->limit);
    if (context->status == CTABLES_OK && context->cancel && context->cancel(context->cancel_state))
        ct_fail(context, CTABLES_CANCELLED, "cancelled");
    if (context->work > context->limit)
        ct_fail(context, CTABLES_BUDGET, "the set-up takes too long");
}

double ct_limit_work(ctables_context *context, double limit)
{
    double last = context->limit;
    context->limit = limit;
    context->next_poll = CT_MIN(context->next_poll, limit);
    return last;
}

/* Large tables are read at random, and would miss the cache of addresses as often as that of data. */
static void ask_for_huge_pages(char *block, size_t bytes)
{
#if defined(MADV_HUGEPAGE) && !defined(CTABLES_PORTABLE)
    size_t skipped = (0 - (uintptr_t)block) % HUGE_PAGE;
    if (bytes >= 2 * HUGE_PAGE)
        madvise(block + skipped, (bytes - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#else
    (void)block, (void)bytes;
#endif
}

void *ct_allocate(ctables_context *context, ct_arena *arena, size_t count, size_t size)
{
    const size_t overhead = sizeof(void *) + ALIGNMENT;
    char *block = NULL;
    if (context->status != CTABLES_OK)
        return NULL;
    if (size == 0 || count <= (SIZE_MAX / 2 - overhead) / size)
        block = calloc(count * size + overhead, 1);
    if (!block) {
        ct_fail(context, CTABLES_NO_MEMORY, "could not allocate %.3g bytes", (double)count * (double)size);
        return NULL;
    }
    ask_for_huge_pages(block, count * size);
    memcpy(block, &arena->last, sizeof(void *));
    arena->last = block;
    return block + overhead - (uintptr_t)(block + overhead) % ALIGNMENT;
}

void ct_arena_free(ct_arena *arena)
{
    while (arena->last) {
        void *block = arena->last;
        memcpy(&arena->last, block, sizeof(void *));
        free(block);
    }
}

const char *ctables_status_message(ctables_status status)
{
    switch (status) {
    case CTABLES_OK: return "success";
    case CTABLES_INVALID: return "invalid argument";
    case CTABLES_INFEASIBLE: return "no table has these margins and bounds";
    case CTABLES_BUDGET: return "too costly in time or memory";
    case CTABLES_NO_MEMORY: return "out of memory";
    case CTABLES_CANCELLED: return "cancelled";
    case CTABLES_INTERNAL: return "internal error";
    }
    return "unknown status";
}

ctables_context *ctables_context_new(uint64_t seed)
{
    ctables_context *context = calloc(1, sizeof *context);
    if (context)
        ct_context_init(context, seed);
    return context;
}

void ctables_context_free(ctables_context *context) { free(context); }

void ctables_context_set_generator(ctables_context *context, uint64_t (*next)(void *), void *state)
{
    if (context) {
        context->next = next;
        context->next_state = state;
    }
}

void ctables_context_set_cancel(ctables_context *context, int (*cancel)(void *), void *state)
{
    if (context) {
        context->cancel = cancel;
        context->cancel_state = state;
    }
}

const char *ctables_context_message(const ctables_context *context)
{
    return context ? context->message : "the context is NULL";
}
