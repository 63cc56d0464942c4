#include "streams.h"

#include "vector_math.h"

/* Keeps what is unused, but for a few. */
CT_KERNEL(void, refill, (ct_log_uniforms * logs), (logs))
{
    uint64_t words[CT_LOG_BATCH];
    size_t kept = logs->unused / CT_STREAMS * CT_STREAMS;
    ct_fill_slots(&logs->streams, words, (CT_LOG_BATCH - kept) / CT_STREAMS);
    for (size_t k = 0; k < CT_LOG_BATCH - kept; k += CT_STREAMS)
        CT_LANES(l, CT_STREAMS)
            logs->values[kept + k + l] = ct_log(2 - ct_one_to_two(words[k + l]));
    logs->unused = CT_LOG_BATCH;
}

void ct_refill_logs(ct_log_uniforms *logs) { refill(logs); }
