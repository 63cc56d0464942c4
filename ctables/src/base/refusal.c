#include "refusal.h"

#include <stdarg.h>
#include <stdio.h>

int ct_refuse(ctables_context *context, ct_remedies remedies, const char *format, ...)
{
    /* By bit. Weights are not in the C interface. */
    static const char *const words[] = {"set exact to false, under the method \"auto\"",
                                        "use the method \"auto\"",
                                        NULL,
                                        "raise max_memory",
                                        "raise max_attempts",
                                        "merge rows or columns",
                                        "count in larger units"};
    char cause[CT_CAUSE_SIZE];
    va_list arguments;
    if (context->status != CTABLES_OK)
        return 0;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    ct_fail(context, CTABLES_BUDGET, "%s", cause);
    context->remedies = remedies;
    for (size_t k = 0; k < sizeof words / sizeof *words; k++)
        if (words[k] && remedies.kinds >> k & 1) {
            size_t used = strlen(context->message);
            snprintf(context->message + used, sizeof context->message - used, "%s%s",
                     used == context->cause_length ? "; " : ", or ", words[k]);
        }
    return 0;
}
