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

#define CT_CELL_COST 5.0  /* nominal nanoseconds to draw a cell */
#define CT_TEST_COST 40.0 /* to test a sum against a block */

/* phi at CT_CHUNK frequencies. In the first chunk, where phi(0) = 1 says nothing, re[0] holds 1 / u. */
typedef struct {
    float re[CT_CHUNK], im[CT_CHUNK];
} ct_chunk;

typedef struct {
    float bound[CT_BANDS];
} ct_bands;

/* One step of one class of rows. Arrays are indexed by s = 0 .. top, apart from `weight` and `guide`. */
typedef struct {
    size_t top;
    size_t first, last; /* the support of w */
    double *weight;     /* w(x); NULL stands for exp(tilt * x) on all of 0 .. top */
    double tilt;
    const double *later; /* g_{j+1} */

    /* At spectral steps only. */
    double *norm;       /* 1 / h */
    ct_chunk *spectrum; /* chunk k of state s is at k * (top + 1) + s */
    ct_bands *bands;
    float *peak;     /* for the pivot: at least the largest mass of q, folded by the period */
    double *powers;  /* for a pivot with no weight: w(x) for x < CT_FINE_TURNS, and for its multiples */
    double *log_one; /* if the cell is binary: log q(1 | s) */
    uint32_t *mode;  /* if there is a weight: where a search of q starts */
    double *level;   /* if not: P(cell >= x | s) = exp(level[s - x] - level[s]) */
    uint32_t *guide; /* the first s whose level is in each bucket or above */
    double guide_low, guide_scale, guide_last;
} ct_cell;

/* The first `rows` rows of a step's order. Each block is drawn given its sum, from the largest block down. */
typedef struct {
    size_t rows, chunks; /* chunks: how many are stored for all of its rows */
} ct_block;

typedef struct {
    size_t column; /* of the problem */
    int64_t sum;
    int spectral;    /* whether it takes P from frequencies and draws by rejection, or convolves */
    uint32_t *order; /* the rows by falling variance; then row m, which is empty, to fill the last group */
    double cost;

    /* At convolved steps only. */
    int binary; /* whether no cell can exceed 1 */
    int sparse; /* whether most cells are 0 */
    size_t width;
    const double **terms; /* in the step's order: q(x | s) / u(s) is at s * width + x */
    size_t *most;         /* the largest value of each CT_GROUPS rows */

    /* At spectral steps only. */
    const ct_cell **cell;      /* in the step's order */
    int64_t period;            /* L: the frequencies are 2 pi k / L, for |k| < edge[CT_BANDS] */
    size_t edge[CT_BANDS + 1]; /* band b has the k from edge[b] to before edge[b + 1] */
    size_t blocks;
    ct_block block[CT_MAX_BLOCKS]; /* by rising size; the last has every row */
    ct_chunk *fine, *coarse;       /* exp(-i t d) for d < CT_FINE_TURNS, and for its multiples */
} ct_step;

typedef struct {
    ct_method base;
    size_t m, n;
    int transposed;
    int open; /* whether it must serve other margins too */
    int64_t *rows, *cols;
    double *row_tilts, *col_tilts;
    const double **potentials; /* g at the first step, for each row */
    ct_step *steps;            /* n; the last has only its column and its sum */
    size_t step_scratch;
} ct_envelope;

/* The draw function of the method, and the scratch bytes that it needs besides those of its steps. */
int ct_envelope_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                     uint64_t limit);
size_t ct_envelope_scratch(size_t m, size_t n);

/* Logs of uniform variables, made many at a time. Lives in zeroed scratch. */
#define CT_LOG_BATCH 128
#define CT_LOG_LANES 8
typedef struct {
    uint64_t state[4][CT_LOG_LANES];
    double values[CT_LOG_BATCH];
    size_t unused;
    int seeded;
} ct_log_uniforms;

/* Both kinds of step decide whether the attempt goes on, and if so lower `left` (indexed by row) by a column.
 */
int ct_convolved_step(const ct_step *step, size_t m, ctables_context *context, void *scratch, uint32_t *left);
int ct_spectral_step(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                     ct_log_uniforms *logs, int64_t sum, uint32_t *left);
size_t ct_convolved_scratch(const ct_step *step, size_t m);
size_t ct_spectral_scratch(size_t m);

/* What those steps would do, for ct_envelope_probe. Laws are by row, `width` apart. */
double ct_convolved_probe(const ct_step *step, size_t m, void *scratch, const uint32_t *left, size_t width,
                          double *laws);
double ct_spectral_probe(const ct_step *step, size_t m, ctables_context *context, void *scratch,
                         const uint32_t *left, size_t width, double *laws);

/* An acceptance probability above this is a bug, not rounding. */
#define CT_MOST_CHANCE (1 + 1e-9)
#define CT_LEAST_CHANCE 1e-200 /* one below this counts as 0 */
int ct_envelope_broken(ctables_context *context, double chance);

#endif
