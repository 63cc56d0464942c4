/* Random numbers in bulk, from several generators that run side by side in vector registers. */
#ifndef CT_STREAMS_H
#define CT_STREAMS_H

#include "random.h"

#define CT_STREAMS 4
#define CT_LOG_BATCH 48

typedef struct {
    uint64_t state[4][CT_STREAMS];
} ct_streams;

CT_INLINE void ct_streams_seed(ct_streams *streams, ct_random *source)
{
    ct_random random = *source;
    for (int k = 0; k < 4; k++)
        for (int l = 0; l < CT_STREAMS; l++)
            streams->state[k][l] = ct_mix(ct_take(&random, 0));
    *source = random;
}

/* Gives 256 bits to each of `count` slots. The caller counts the bits that it uses. */
CT_INLINE void ct_fill_slots(ct_streams *streams, void *slots, size_t count)
{
    typedef uint64_t words CT_VECTOR;
    enum { PARTS = 32 / sizeof(words) };
    words *state = (words *)streams->state;
    for (int p = 0; p < PARTS; p++, state++) {
        words a = state[0], b = state[PARTS], c = state[2 * PARTS], d = state[3 * PARTS];
        for (size_t k = 0; k < count; k++) {
            words word = ((a + d) << 23 | (a + d) >> 41) + a, shifted = b << 17;
#ifdef CT_HAS_VECTORS
            ((words *)slots)[k * PARTS + p] = word;
#else
            memcpy((char *)slots + (k * PARTS + p) * sizeof word, &word, sizeof word);
#endif
            c ^= a;
            d ^= b;
            b ^= c;
            a ^= d;
            c ^= shifted;
            d = d << 45 | d >> 19;
        }
        state[0] = a;
        state[PARTS] = b;
        state[2 * PARTS] = c;
        state[3 * PARTS] = d;
    }
}

/* Logs of uniform variables on (0, 1]. */
typedef struct {
    ct_streams streams;
    double values[CT_LOG_BATCH];
    size_t unused;
} ct_log_uniforms;

CT_INLINE void ct_logs_seed(ct_log_uniforms *logs, ct_random *random)
{
    ct_streams_seed(&logs->streams, random);
    logs->unused = 0;
}

void ct_refill_logs(ct_log_uniforms *logs);

/* The next `count` <= CT_LOG_BATCH of them. Their bits are counted in `random`. */
CT_INLINE const double *ct_take_logs(ct_log_uniforms *logs, ct_random *random, size_t count)
{
    if (CT_UNLIKELY(logs->unused < count))
        ct_refill_logs(logs);
    logs->unused -= count;
    random->bits += 52 * count;
    return logs->values + logs->unused;
}

#endif
