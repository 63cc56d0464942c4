/* Binary tables, by a dynamic programme over the sorted residual row sums that can still be completed
 * (after Miller and Harrison 2013).
 *
 * A state holds the tallies t_v, the number of rows with a residual of at least v, packed into words. A
 * column is placed one residual value at a time, from 1 up: giving a one to x of the t_v - t_(v+1) rows with
 * residual v takes x from t_v. By Gale and Ryser, t_1 + ... + t_v must then cover the v largest later
 * columns. The key's last word holds that sum so far in its high half, and the ones still to place in its low
 * half. */
#include "modular.h"
#include "states.h"

#define MOVE_COST 14.0 /* nominal nanoseconds to move from one state to another, */
#define WORD_COST 2.0  /* and for each word of its record */
#define HELD_SETS 3    /* now, next, and the copy that next leaves behind as it grows */
#define MOST_STATES 1e9

typedef struct {
    size_t word;
    int shift;
    uint64_t mask;
} field;

typedef struct {
    size_t lanes, widest;
    modulus *moduli;
    uint64_t *binomials; /* C(a, b) at (a * (widest + 1) + b) * lanes, in Montgomery form */
    field *fields;       /* one for each tally, and an empty one */
    uint64_t *key;
    state_set now, next;
    size_t max_states;
} workspace;

CT_INLINE int64_t read_field(const uint64_t *key, field f)
{
    return (int64_t)(key[f.word] >> f.shift & f.mask);
}

/* Moves `now` into `next` across the tally at `f`. A positive `sum` starts a column with that sum. */
static count_status place(count_job *job, workspace *w, const field *f, int64_t sum, int64_t needed)
{
    size_t key_words = w->now.key_words, lanes = w->lanes;
    double nanoseconds = MOVE_COST + WORD_COST * (double)w->now.words;
    if (!states_clear(&w->next, w->now.size))
        return COUNT_NO_MEMORY;
    for (size_t number = 0; number < w->now.size; number++) {
        const uint64_t *from = states_at(&w->now, number);
        uint64_t progress = sum ? (uint64_t)sum : from[key_words - 1];
        int64_t tally = read_field(from, f[0]), above = read_field(from, f[1]);
        int64_t left = (int64_t)(uint32_t)progress, covered = (int64_t)(progress >> 32) + tally;
        int64_t least = CT_MAX(0, left - above), most = CT_MIN(CT_MIN(tally - above, left), covered - needed);
        const uint64_t *binomials = w->binomials + (size_t)(tally - above) * (w->widest + 1) * lanes;
        for (size_t k = 0; k < key_words; k++)
            w->key[k] = from[k];
        for (int64_t x = least; x <= most; x++) {
            w->key[f->word] = from[f->word] - ((uint64_t)x << f->shift);
            w->key[key_words - 1] = (uint64_t)(covered - x) << 32 | (uint64_t)(left - x);
            if (w->next.size == w->max_states)
                return COUNT_TOO_LARGE;
            uint64_t *to = states_find(&w->next, w->key);
            if (!to)
                return COUNT_NO_MEMORY;
            for (size_t lane = 0; lane < lanes; lane++) {
                modulus p = w->moduli[lane];
                uint64_t ways = mod_multiply(from[key_words + lane], binomials[(size_t)x * lanes + lane], p);
                to[key_words + lane] = mod_add(to[key_words + lane], ways, p);
            }
        }
        if (!count_spend(job, nanoseconds * (double)(1 + CT_MAX(most - least + 1, 0))))
            return COUNT_CANCELLED;
    }
    state_set done = w->next;
    w->next = w->now;
    w->now = done;
    return COUNT_DONE;
}

static count_status place_all(count_job *job, workspace *w, int length, int64_t n, const int64_t *cols,
                              double max_work)
{
    for (int64_t j = 0; j < n; j++) {
        int64_t needed = 0, values = CT_MIN(length, n - j);
        double before = job->work;
        for (int64_t v = 0; v < values; v++) {
            needed += j + v + 1 < n ? cols[j + v + 1] : 0;
            count_status status = place(job, w, w->fields + v, v ? 0 : cols[j], needed);
            if (status != COUNT_DONE)
                return status;
            /* The work of a column seldom falls before the middle of the table. */
            if (job->work + (job->work - before) * (double)CT_MAX(n / 2 - j, 0) > max_work)
                return COUNT_TOO_LARGE;
        }
    }
    for (size_t lane = 0; lane < w->lanes; lane++)
        job->residues[lane] = w->now.size ? states_at(&w->now, 0)[w->now.key_words + lane] : 0;
    return COUNT_DONE;
}

/* Lays the tallies out in words, and returns the length of a key. */
static size_t lay_out(field *fields, int length, const int64_t *tallies)
{
    size_t word = 0;
    for (int v = 0, shift = 0; v < length; v++) {
        int bits = 1;
        while (tallies[v] >> bits)
            bits++;
        if (shift + bits > 64) {
            word++;
            shift = 0;
        }
        fields[v] = (field){word, shift, ((uint64_t)1 << bits) - 1};
        shift += bits;
    }
    return word + 2;
}

count_status count_binary(count_job *job, int length, const int64_t *tallies, int64_t n, const int64_t *cols,
                          double max_work, double max_memory)
{
    size_t m = (size_t)tallies[0], lanes = (size_t)job->lanes, widest = (size_t)cols[0];
    workspace w = {.lanes = lanes, .widest = widest};
    double table_bytes = 8.0 * (double)(m + 1) * (double)(widest + 1) * (double)lanes;
    if (table_bytes > max_memory || table_bytes > max_work)
        return COUNT_TOO_LARGE;
    w.moduli = calloc(lanes, sizeof *w.moduli);
    w.binomials = calloc((m + 1) * (widest + 1), lanes * sizeof *w.binomials);
    w.fields = calloc((size_t)length + 1, sizeof *w.fields);
    w.key = calloc((size_t)length + 1, sizeof *w.key);
    count_status status = COUNT_NO_MEMORY;
    if (!w.moduli || !w.binomials || !w.fields || !w.key)
        goto finish;

    size_t key_words = lay_out(w.fields, length, tallies);
    w.now = (state_set){.key_words = key_words, .words = key_words + lanes};
    w.next = w.now;
    double fitting = (max_memory - table_bytes) / (HELD_SETS * 8.0 * (double)(w.now.words + 1));
    w.max_states = 1;
    while (2.0 * (double)w.max_states <= CT_MIN(fitting, MOST_STATES))
        w.max_states *= 2;
    for (int v = 0; v < length; v++)
        w.key[w.fields[v].word] |= (uint64_t)tallies[v] << w.fields[v].shift;
    if (!states_clear(&w.now, 1))
        goto finish;
    uint64_t *first = states_find(&w.now, w.key);
    for (size_t lane = 0; lane < lanes; lane++) {
        w.moduli[lane] = mod_new(job->primes[lane]);
        first[key_words + lane] = 1;
    }
    for (size_t a = 0, stride = (widest + 1) * lanes; a <= m; a++) {
        uint64_t *row = w.binomials + a * stride;
        for (size_t lane = 0; lane < lanes; lane++) {
            row[lane] = w.moduli[lane].one;
            for (size_t at = lanes + lane; at <= CT_MIN(a, widest) * lanes + lane; at += lanes)
                row[at] = mod_add((row - stride)[at], (row - stride)[at - lanes], w.moduli[lane]);
        }
    }
    status = place_all(job, &w, length, n, cols, max_work);
finish:
    states_free(&w.now), states_free(&w.next);
    free(w.moduli), free(w.binomials), free(w.fields), free(w.key);
    return status;
}
