/* The envelope's tables. Names follow docs/proofs/envelope.md: a row has s left to place at step j, its cell
 * has the law q(x | s) = w(x) g_{j+1}(s - x) / h_j(s), and g_j = h_j u_j up to a constant. Tilts are folded
 * into w.
 *
 *   state   a value of s
 *   class   rows that share their tables
 *   window  the states of a class whose phi is stored; outside it, a *run* of states shares one u
 *   pool    the smallest rows, which are only counted by state; the others are *single*
 *   move    so many pooled rows of one state take one value
 *   block   the widest rows, drawn given their sum; the first is the *pivot*, which takes what is left
 *   chunk   frequencies whose phi is stored together; a *band* is higher ones, with one bound on |phi|
 *   narrow  a cell that is mostly small, and is drawn in lanes; the others are *wide*
 *   hole    a row's one structural zero
 */
#ifndef CT_STEPS_H
#define CT_STEPS_H

#include "../base/streams.h"
#include "../fit/chance.h"
#include "steps_open.h"
#include "steps_spectra.h"

#define CT_MAX_BLOCKS 6
#define CT_FINE_POWERS 32
#define CT_NARROW_LANES 16 /* narrow cells that are drawn together */
#define CT_LEVEL_PAD 4

/* Nominal nanoseconds. */
#define CT_CELL_COST 5.0          /* to draw a cell */
#define CT_NARROW_COST 0.5        /* if it is narrow */
#define CT_TEST_COST 20.0         /* to test a sum against a block */
#define CT_GATE_COST 0.8          /* to pass over a state of the pool */
#define CT_HIT_COST 10.0          /* to find a pooled row whose cell goes up by 1 */
#define CT_PIVOT_COST 10.0        /* to try the pivot */
#define CT_REFINEMENT_COST 600.0  /* to compute more frequencies, */
#define CT_REFINED_VALUE_COST 6.0 /* and for each value of a cell there */

/* A state at a column that sums to 1. */
typedef struct {
    double log_zero, odds; /* log(q(0) / u), and q(1) / q(0) */
} ct_unit;

/* What a pivot needs of a state. Both are upper bounds. */
typedef struct {
    float peak;    /* the largest mass of q, folded by the period */
    float wrapped; /* its mass from the period on */
} ct_crest;

/* One step of one class of rows. Arrays are indexed by s = 0 .. top, unless they are said to cover the
 * window. Those start at s = low, and the states outside them are worked out when they are met. */
typedef struct {
    /* What most draws need fills one cache line. */
    uint32_t low, width; /* the window */
    ct_unit *units;      /* at a unit step: the window */
    ct_record *records;  /* at a spectral step, as are the next ten: the window */
    ct_chunk *chunks;    /* the window, once for each chunk but the first */
    double *level;       /* if there is no weight: P(cell >= x | s) = exp(level[s - x] - level[s]) */
    uint32_t *guide;     /* unless it is narrow: the first s whose level is in each bucket or above */
    double guide_low;
    float guide_scale, guide_last;

    uint32_t *mode;   /* if it has a weight and is not narrow: where a search of q starts */
    double *norm;     /* 1 / h */
    ct_crest *crests; /* for the pivot */
    double *powers;   /* for a pivot with no weight: w(x) for x < CT_FINE_POWERS, and for its multiples */
    int narrow;       /* whether it is mostly below CT_TAILS, and so is drawn by its tails */

    size_t top;
    size_t first, last;        /* the support of w */
    double *weight;            /* w(x); NULL stands for exp(tilt * x) on all of 0 .. top */
    double tilt, ratio;        /* ratio = exp(tilt) */
    const double *now, *later; /* g_j and g_{j+1} */
    double scale;              /* g_j / (h u) */
    char padding[16];          /* to whole cache lines */
} ct_cell;

/* q(x | s), if `power` is norm[s] times the x-th power of ct_power_ratio. */
CT_INLINE double ct_mass_by_power(const ct_cell *cell, size_t s, size_t x, double power)
{
    return cell->later[s - x] * power * (cell->weight ? cell->weight[x] : 1);
}

CT_INLINE double ct_power_ratio(const ct_cell *cell) { return cell->weight ? 1 : cell->ratio; }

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
    size_t hole; /* a row whose tables treat its cell as open although it must be 0; or CT_NO_HOLE */
    int is_unit; /* whether the sum is 1. Any other step is spectral */
    double cost;

    /* The single rows: the wide ones and then the narrow ones, each by falling variance. */
    size_t rows;
    uint32_t *order;
    const ct_cell **cell;

    ct_unit *units; /* at a unit step: of all classes, which start with those of the pool's states */

    /* At spectral steps only. The first three are for each state of the pool. */
    const ct_cell **pool_cell;
    double *hazards;                       /* of its first gate */
    ct_gate *gates;                        /* for x = 1 .. s + 1, from the state's first_gate on */
    int64_t period;                        /* L: the frequencies are 2 pi k / L, for |k| < edge[CT_BANDS] */
    size_t edge[CT_BANDS + 1];             /* band b has the k from edge[b] to before edge[b + 1] */
    uint64_t turn;                         /* 2^64 / L */
    float unseen[CT_MAX_CHUNKS][CT_BANDS]; /* how many frequencies of each band lie past each chunk */
    ct_record *records;                    /* laid out as the units are */
    size_t wide;                           /* the rows from here on in the order are narrow */
    double wide_cost;                      /* of drawing one of the others, on average */
    double tolerance;                      /* the relative error of P that a weighted attempt puts up with */
    size_t blocks;
    ct_block block[CT_MAX_BLOCKS]; /* by rising size; the last has every row, and alone has the pool */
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
    int transposed, ignores_holes;
    int64_t *rows, *cols;
    double *row_tilts, *col_tilts;
    const double **potentials; /* g at the first step, for each row */
    ct_step *steps;            /* n; the last has only its column, its sum and its hole */
    ct_pool pool;
    size_t step_scratch;
} ct_envelope;

/* The step's hole as a number among the single rows, or CT_NO_HOLE if none of them has it. */
CT_INLINE size_t ct_single_hole(const ct_envelope *envelope, const ct_step *step)
{
    return step->hole == CT_NO_HOLE || step->hole < envelope->pool.rows ? CT_NO_HOLE
                                                                        : step->hole - envelope->pool.rows;
}

/* ---- An attempt ---- */

/* So many pooled rows of one state take the value x. */
typedef struct {
    uint32_t state, x, rows;
} ct_pool_move;

/* Where an attempt stands. */
typedef struct {
    ctables_context *context;
    const ct_pool *pool;
    uint32_t *left;      /* s for each single row */
    uint32_t *counts;    /* of the pooled rows in each state */
    ct_pool_move *moves; /* the pool's part of the column */
    size_t move_count;
    void *scratch; /* for the step */
    double log_weight;
    ct_random random;
    ct_log_uniforms logs;
} ct_walk;

/* ---- steps_draw.c ---- */

int ct_envelope_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                     uint64_t limit);
size_t ct_envelope_scratch(const ct_envelope *envelope);

/* ---- steps_unit.c and steps_spectral.c ---- */

/* Both kinds of step decide whether the attempt goes on, and if so lower `left` and set the moves. */
int ct_unit_step(const ct_step *step, ct_walk *walk);
int ct_spectral_step(const ct_step *step, ct_walk *walk, int64_t sum);
size_t ct_unit_scratch(const ct_step *step, const ct_pool *pool);
size_t ct_spectral_scratch(const ct_step *step);

/* The factor that the step would give to the weight of a weighted attempt. */
double ct_unit_weight(const ct_step *step, const ct_walk *walk);
double ct_spectral_weight(const ct_step *step, ct_walk *walk, int64_t sum);

/* Who takes the unit, for u in (0, 1], after ct_unit_weight: a place in the order, or after those a state of
 * the pool. */
size_t ct_unit_taker(const ct_step *step, const ct_walk *walk, double u);

ct_unit ct_unit_of(const ct_cell *cell, size_t s);

/* ---- steps_exact.c: what is not stored ---- */

#define CT_EXACT_WIDTH 16 /* frequencies that are computed together */

void ct_mark_tails(const ct_cell *cell, size_t s, uint32_t *marks);

/* For a state outside its window. Returns its log u, which the record leaves out. */
double ct_compute_record(ctables_context *context, const ct_step *step, const ct_cell *cell, size_t s,
                         ct_record *record);
void ct_compute_chunk(ctables_context *context, const ct_step *step, const ct_cell *cell, size_t s,
                      size_t number, ct_chunk *chunk);

/* What the frequencies from `first` on, CT_EXACT_WIDTH of them, add to L P(block b sums to d modulo L).
 * `state` is in the step's order. */
double ct_exact_terms(const ct_step *step, const ct_walk *walk, const uint32_t *state, size_t b, size_t d,
                      size_t first);

/* The first s in low .. high whose level is at least `target`. */
CT_INLINE uint32_t ct_search_levels(const ct_cell *cell, size_t low, size_t high, double target)
{
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (cell->level[middle] < target)
            low = middle + 1;
        else
            high = middle;
    }
    return (uint32_t)low;
}

/* ---- steps_pool.c ---- */

/* Draws the pooled cells freely into the moves, and returns their sum. */
int64_t ct_draw_pool(const ct_step *step, ct_walk *walk);

/* Which rows are in each state: counts[k] of them, from the state's first_place on. */
typedef struct {
    uint32_t *counts, *places;
    uint32_t *state_of; /* by row */
} ct_roster;

/* Picks the rows that make the moves of all steps, and writes their cells unless the view is unwanted. The
 * picks avoid the holes. Returns the log of the chance that free ones would have, or -INFINITY if none can.
 */
double ct_name_movers(const ct_envelope *envelope, ct_roster roster, const ct_pool_move *moves,
                      const size_t *move_counts, ct_random *random, ct_view view);

/* ---- steps_weigh.c ---- */

/* A walk along a given table. */
typedef struct {
    const ct_envelope *envelope;
    ct_walk walk;
    uint32_t *state_of; /* by pooled row */
    ct_arena arena;
} ct_replay;

int ct_start_replay(ct_replay *self, const ct_envelope *envelope, ctables_context *context,
                    const int64_t *rows);

/* Row i takes a cell. */
void ct_replay_cell(ct_replay *self, size_t i, int64_t value);

double ct_envelope_weigh(const ct_method *method, ctables_context *context, void *scratch,
                         const ct_list *table);

#endif
