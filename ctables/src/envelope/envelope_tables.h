/* The envelope's tables. Names follow docs/envelope.md: a row has s left to place at step j, its cell has the
 * law q(x | s) = w(x) g_{j+1}(s - x) / h_j(s), and g_j = h_j u_j up to a constant. Tilts are folded into w.
 */
#ifndef CT_ENVELOPE_TABLES_H
#define CT_ENVELOPE_TABLES_H

#include "envelope.h"

#define CT_CHUNK 8 /* frequencies that are stored and multiplied together */
#define CT_MAX_CHUNKS 8
#define CT_BANDS 8 /* ranges of the frequencies past the first chunk, each with one bound on |phi| */
#define CT_TERMS (CT_CHUNK + CT_BANDS)
#define CT_MAX_BLOCKS 6
#define CT_FINE_TURNS 32
#define CT_LEVEL_PAD 4
#define CT_GROUPS 4
#define CT_LOOK_AHEAD 16   /* rows, when fetching their cells */
#define CT_SERIES_WIDTH 16 /* a convolved step can have a pool only if its sum is below this */

/* Nominal nanoseconds. */
#define CT_CELL_COST 5.0  /* to draw a cell */
#define CT_TEST_COST 40.0 /* to test a sum against a block */
#define CT_GATE_COST 3.0  /* to pass over a state of the pool */
#define CT_HIT_COST 10.0  /* to find a pooled row whose cell goes up by 1 */

#define CT_ROUNDING 1e-11 /* at least the absolute error of a computed phi */
#define CT_FLOAT_UP (1 + 1e-7)

/* phi at CT_CHUNK frequencies. In the first chunk, where phi(0) = 1 says nothing, re[0] holds 1 / u. */
typedef struct {
    float re[CT_CHUNK], im[CT_CHUNK];
} ct_chunk;

typedef struct {
    float bound[CT_BANDS];
} ct_bands;

/* One step of one class of rows. Arrays are indexed by s = 0 .. top, unless they are said to cover the
 * window. Those start at s = low, and the states outside them are worked out when they are met. */
typedef struct {
    /* What most draws need fills one cache line. */
    uint32_t low, width; /* the window */
    double *terms; /* at a convolved step, the window: q(x | s) / u(s), for each x below the step's width */
    ct_chunk *spectrum; /* at a spectral step, as are the next ten: the window, once for each chunk */
    ct_bands *bands;    /* the window */
    double *level;      /* if there is no weight: P(cell >= x | s) = exp(level[s - x] - level[s]) */
    uint32_t *guide;    /* the first s whose level is in each bucket or above */
    double guide_low;
    float guide_scale, guide_last;

    double *log_one; /* if the cell is binary: log q(1 | s) */
    uint32_t *mode;  /* if it has another weight: where a search of q starts */
    double *norm;    /* 1 / h */
    float *peak;     /* for the pivot: at least the largest mass of q, folded by the period */
    double *powers;  /* for a pivot with no weight: w(x) for x < CT_FINE_TURNS, and for its multiples */

    size_t top;
    size_t first, last; /* the support of w */
    double *weight;     /* w(x); NULL stands for exp(tilt * x) on all of 0 .. top */
    double tilt;
    const double *now, *later; /* g_j and g_{j+1} */
    double scale;              /* g_j / (h u) */
    char padding[24];          /* to whole cache lines */
} ct_cell;

/* The first `rows` rows of a step's order. Each block is drawn given its sum, from the largest block down. */
typedef struct {
    size_t rows, chunks; /* chunks: how many are stored for all of its rows */
} ct_block;

/* The chance that a cell is at least x, given that it is at least x - 1. */
typedef struct {
    double chance, hazard; /* hazard = -log(1 - chance) */
} ct_gate;

typedef struct {
    size_t column; /* of the problem */
    int64_t sum;
    size_t hole;  /* a row whose tables treat its cell as open although it must be 0; or CT_NO_HOLE */
    int spectral; /* whether it takes P from frequencies and draws by rejection, or convolves */
    double cost;
    int cold; /* whether its tables are unlikely to be in a near cache */

    /* The single rows by falling variance. A convolved step puts the pool before them, and pads them to whole
     * groups with the empty row; neither of those has a cell. */
    size_t rows;
    uint32_t *order;
    const ct_cell **cell;

    /* For each state of the pool. */
    const ct_cell **pool_cell;
    ct_gate *gates; /* for x = 1 .. s + 1, from the state's first_gate on */
    double *series; /* at a convolved step: the power series of the log of its terms */

    /* At convolved steps only. */
    int binary; /* whether no cell can exceed 1 */
    int sparse; /* whether most cells are 0 */
    size_t width;
    size_t *most; /* the largest value of each CT_GROUPS rows */

    /* At spectral steps only. */
    int64_t period;            /* L: the frequencies are 2 pi k / L, for |k| < edge[CT_BANDS] */
    size_t edge[CT_BANDS + 1]; /* band b has the k from edge[b] to before edge[b + 1] */
    size_t blocks;
    ct_block block[CT_MAX_BLOCKS]; /* by rising size; the last has every row, and alone has the pool */
    ct_chunk *fine, *coarse;       /* exp(-i t d) for d < CT_FINE_TURNS, and for its multiples */
} ct_step;

/* A class and an s. The states of a class are neighbours, by rising s. */
typedef struct {
    uint32_t s, initial; /* initial: how many rows start here */
    size_t first_gate, first_place;
} ct_pool_state;

/* The smallest rows, of which an attempt knows only how many are in each state. The others are single. */
typedef struct {
    size_t rows, states, gates;
    size_t total;  /* of their sums */
    size_t places; /* for each state, room for all the rows of its class */
    ct_pool_state *state;
    uint32_t *start; /* each row's first state */
} ct_pool;

typedef struct {
    ct_method base;
    size_t m, n;
    int transposed;
    int64_t *rows, *cols;
    double *row_tilts, *col_tilts;
    const double **potentials; /* g at the first step, for each row */
    ct_step *steps;            /* n; the last has only its column, its sum and its hole */
    ct_pool pool;
    size_t step_scratch;
} ct_envelope;

/* ---- An attempt ---- */

/* Logs of uniform variables on (0, 1], made many at a time. Lives in zeroed scratch. */
#define CT_LOG_BATCH 128
#define CT_LOG_LANES 8
typedef struct {
    uint64_t state[4][CT_LOG_LANES];
    double values[CT_LOG_BATCH];
    size_t unused;
    int seeded;
} ct_log_uniforms;

void ct_refill_logs(ct_log_uniforms *logs, ct_random *random);

/* The next `count` <= CT_LOG_BATCH of them. */
CT_INLINE const double *ct_take_logs(ct_log_uniforms *logs, ct_random *random, size_t count)
{
    if (CT_UNLIKELY(logs->unused < count))
        ct_refill_logs(logs, random);
    logs->unused -= count;
    random->bits += 52 * count;
    return logs->values + logs->unused;
}

/* So many pooled rows of one state take the value x. */
typedef struct {
    uint32_t state, x, rows;
} ct_pool_move;

/* In `left`, the single rows are followed by the pool, which is one row to a convolved step, and an empty
 * row.
 */
#define CT_EXTRA_ROWS 2

/* Where an attempt stands. */
typedef struct {
    ctables_context *context;
    const ct_pool *pool;
    size_t singles;
    uint32_t *left;      /* s for each single row */
    uint32_t *counts;    /* of the pooled rows in each state */
    ct_pool_move *moves; /* the pool's part of the column */
    size_t move_count;
    ct_log_uniforms *logs;
    void *scratch; /* for the step */
} ct_walk;

/* ---- envelope_draw.c ---- */

int ct_envelope_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                     uint64_t limit);
size_t ct_envelope_scratch(const ct_envelope *envelope);

/* An acceptance probability above this is a bug, not rounding. */
#define CT_MOST_CHANCE (1 + 1e-9)
#define CT_LEAST_CHANCE 1e-200 /* one below this counts as 0 */
int ct_envelope_broken(ctables_context *context, double chance);

/* ---- envelope_convolve.c and envelope_spectral.c ---- */

/* Both kinds of step decide whether the attempt goes on, and if so lower `left` and set the moves. */
int ct_convolved_step(const ct_step *step, ct_walk *walk);
int ct_spectral_step(const ct_step *step, ct_walk *walk, int64_t sum);
size_t ct_convolved_scratch(const ct_step *step);
size_t ct_spectral_scratch(const ct_step *step);

/* The factor that the step would give to the weight of a weighted attempt. */
double ct_convolved_weight(const ct_step *step, ct_walk *walk);
double ct_spectral_weight(const ct_step *step, ct_walk *walk, int64_t sum);

#define CT_PROBE_BISECTIONS 70

/* The chance that the step would go on, and the laws of its single rows, `width` apart. */
double ct_convolved_probe(const ct_step *step, ct_walk *walk, size_t width, double *laws);
double ct_spectral_probe(const ct_step *step, ct_walk *walk, size_t width, double *laws);

/* q(x | s) / u(s), for x < width. */
void ct_fill_terms(const ct_cell *cell, size_t s, size_t width, double *terms);

/* ---- envelope_pool.c ---- */

/* Draws the pooled cells freely into the moves, and returns their sum. */
int64_t ct_draw_pool(const ct_step *step, ct_walk *walk);

/* The product of the pooled rows' terms, up to the step's sum. */
void ct_pool_terms(const ct_step *step, const ct_walk *walk, double *terms);

/* Which rows are in each state: counts[k] of them, from the state's first_place on. */
typedef struct {
    uint32_t *counts, *places;
} ct_roster;

void ct_start_roster(const ct_pool *pool, ct_roster roster);

/* Picks the rows that make these moves, and writes their cells. */
void ct_name_movers(const ct_pool *pool, ct_roster roster, const ct_pool_move *moves, size_t count,
                    ct_random *random, ct_view view, size_t column);

/* Writes what each row has left. */
void ct_empty_roster(const ct_pool *pool, ct_roster roster, ct_view view, size_t column);

/* ---- envelope_probe.c ---- */

double ct_envelope_weigh(const ct_method *method, ctables_context *context, void *scratch,
                         const ct_list *table);

#endif
