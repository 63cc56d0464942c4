/* The dynamic programme over sorted partial row sums s.
 *
 * Fill the columns in order, and let the total of s end k units into a column. G(s) counts the tables with
 * row sums s, the earlier columns full, and k in that column. If z f'(z) / f(z) = sum_j a_j z^j for a cell's
 * generating function f, then Newton's identity gives k G(s) = sum over rows i and j <= k of a_j G(s - j
 * e_i).
 *
 * A class's part of s is held as tallies t_v, the number of its rows with s_i >= v. States are numbered in
 * lexicographic order of the tallies, so that taking one from t_v lowers the number by a tabulated amount,
 * and taking j from a row with s_i = v takes one from each of t_v, ..., t_(v-j+1). */
#include <stdlib.h>

#include "count.h"
#include "modular.h"

/* A term costs a nominal nanosecond in each lane. */
#define STATE_TERMS 4 /* what a state costs besides its own terms */
#define INDEX_LANES 2 /* what finding a term's source costs */

typedef struct {
    int64_t length, used; /* tallies in all, and those that are not 0 */
    const int64_t *most;
    int64_t *tally;  /* with a 0 after the last */
    size_t *drop;    /* drop[v]: how far the number falls when tally[v] falls by one */
    size_t **drops;  /* drops[v][t]: that amount where tally[v] is t + 1 */
    int64_t *weight; /* weight[start + j - 1]: a_j in the column that begins after `start` units */
} row_class;

/* Steps to the class's next state, and adds the change of its total to *level. Returns 0 on wrapping round.
 */
CT_INLINE int advance(row_class *c, int64_t *level)
{
    int64_t v = CT_MIN(c->used, c->length - 1);
    while (v >= 0 && (c->tally[v] == c->most[v] || (v > 0 && c->tally[v] == c->tally[v - 1]))) {
        *level -= c->tally[v];
        c->tally[v] = 0;
        v--;
    }
    c->used = v + 1;
    if (v < 0)
        return 0;
    c->drop[v] = c->drops[v][c->tally[v]];
    c->tally[v]++;
    ++*level;
    return 1;
}

/* Fills in the class's drops, for numbers that count in units of `stride`. Returns its states times that. */
static size_t number_states(row_class *c, size_t stride, size_t *space)
{
    size_t states = stride;
    for (int64_t v = c->length - 1; v >= 0; v--) {
        size_t *row = space; /* row[t]: the ways to go on where tally[v] is t */
        c->drops[v] = row;
        space += c->most[v] + 1;
        row[0] = stride;
        states = stride;
        for (int64_t t = 1; t <= c->most[v]; t++) {
            int further = v + 1 < c->length && t <= c->most[v + 1];
            row[t] = row[t - 1] + (further ? c->drops[v + 1][t] : 0);
            states += row[t];
        }
    }
    return states;
}

typedef struct {
    int classes;
    row_class *class_of;
    size_t states;
    int64_t *filled; /* for each total, the units in its unfinished column */
    modulus *moduli;
    uint64_t *reciprocals, *values;
    uint64_t offset; /* so many primes keep a sum with negative weights above 0 */
} workspace;

/* `lanes` is a constant where this is inlined, so that the sums stay in registers. */
CT_INLINE int sweep(count_job *job, const workspace *w, const size_t lanes, uint64_t *sums)
{
    int64_t level = 0;
    for (size_t lane = 0; lane < lanes; lane++)
        w->values[lane] = 1;
    for (size_t number = 1; number < w->states; number++) {
        for (row_class *c = w->class_of; !advance(c, &level); c++) {
        }
        int64_t k = w->filled[level], terms = 0;
        for (size_t lane = 0; lane < lanes; lane++)
            sums[lane] = w->offset * w->moduli[lane].prime;
        for (const row_class *c = w->class_of; c < w->class_of + w->classes; c++) {
            const int64_t *weight = c->weight + (level - k);
            terms += c->used;
            for (int64_t v = 0; v < c->used; v++) {
                int64_t equal = c->tally[v] - c->tally[v + 1], reach = CT_MIN(k, v + 1);
                if (!equal)
                    continue;
                size_t source = number;
                for (int64_t j = 0; j < reach; j++) {
                    source -= c->drop[v - j];
                    uint64_t factor = (uint64_t)(equal * weight[j]);
                    for (size_t lane = 0; lane < lanes; lane++)
                        sums[lane] += factor * w->values[source * lanes + lane];
                }
                terms += reach;
            }
        }
        for (size_t lane = 0; lane < lanes; lane++)
            w->values[number * lanes + lane] =
                mod_multiply(sums[lane], w->reciprocals[(size_t)k * lanes + lane], w->moduli[lane]);
        if (!count_spend(job, (double)((size_t)(terms + STATE_TERMS) * (lanes + INDEX_LANES))))
            return 0;
    }
    return 1;
}

static int sweep_any(count_job *job, const workspace *w)
{
    uint64_t sums[COUNT_SORTED_LANES];
    switch (job->lanes) {
    case 1: return sweep(job, w, 1, sums);
    case 2: return sweep(job, w, 2, sums);
    case 3: return sweep(job, w, 3, sums);
    case 4: return sweep(job, w, 4, sums);
    case 5: return sweep(job, w, 5, sums);
    default: return sweep(job, w, COUNT_SORTED_LANES, sums);
    }
}

count_status count_sorted(count_job *job, int classes, const int64_t *ends, const int64_t *tallies, int64_t n,
                          const int64_t *cols, const count_cell *cells)
{
    size_t total = 0, widest = 0, length = (size_t)ends[classes - 1], lanes = (size_t)job->lanes;
    for (int64_t j = 0; j < n; j++) {
        total += (size_t)cols[j];
        widest = CT_MAX(widest, (size_t)cols[j]);
    }
    modulus moduli[COUNT_SORTED_LANES];
    workspace w = {.classes = classes, .states = 1, .moduli = moduli, .offset = 2 * total};
    w.class_of = calloc((size_t)classes, sizeof *w.class_of);
    w.filled = calloc(total + 1, sizeof *w.filled);
    w.reciprocals = calloc(widest + 1, lanes * sizeof *w.reciprocals);
    int64_t *tally = calloc(length + (size_t)classes, sizeof *tally);
    int64_t *weights = calloc(total, (size_t)classes * sizeof *weights);
    size_t *drop = calloc(length, sizeof *drop), **drops = calloc(length, sizeof *drops);
    size_t *drop_rows = calloc(length + total, sizeof *drop_rows);
    count_status status = COUNT_NO_MEMORY;
    if (!w.class_of || !w.filled || !w.reciprocals || !tally || !weights || !drop || !drops || !drop_rows)
        goto finish;

    size_t *space = drop_rows;
    for (int g = 0; g < classes; g++) {
        int64_t first = g ? ends[g - 1] : 0, start = 0;
        row_class *c = w.class_of + g;
        *c = (row_class){.length = ends[g] - first,
                         .most = tallies + first,
                         .tally = tally + first + g,
                         .drop = drop + first,
                         .drops = drops + first,
                         .weight = weights + (size_t)g * total};
        w.states = number_states(c, w.states, space);
        space = c->drops[0] + c->most[0] + 1;
        for (int64_t column = 0; column < n; column++) {
            int64_t step = cells[column * classes + g].step, beyond = cells[column * classes + g].cap + step;
            for (int64_t j = 1; j <= cols[column]; j++) {
                c->weight[start + j - 1] = (j % step ? 0 : step) - (j % beyond ? 0 : beyond);
                w.filled[start + j] = j;
            }
            start += cols[column];
        }
    }
    for (size_t lane = 0; lane < lanes; lane++) {
        moduli[lane] = mod_new(job->primes[lane]);
        mod_reciprocals(w.reciprocals + lane, lanes, widest, moduli[lane]);
    }
    w.values = calloc(w.states, lanes * sizeof *w.values);
    if (!w.values)
        goto finish;
    status = sweep_any(job, &w) ? COUNT_DONE : COUNT_CANCELLED;
    memcpy(job->residues, w.values + (w.states - 1) * lanes, lanes * sizeof *w.values);
finish:
    free(w.values), free(w.class_of), free(w.filled), free(w.reciprocals);
    free(tally), free(weights), free(drop), free(drops), free(drop_rows);
    return status;
}
