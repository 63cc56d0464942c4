/* What an attempt reads, and what it works on. Names follow docs/proofs/binary.md. A state is a class of rows
 * and what one of them has left: state head + s, where `head` is the class's first. */
#ifndef CT_BINARY_TABLES_H
#define CT_BINARY_TABLES_H

#include <math.h>

#include "../base/carve.h"
#include "../base/method.h"
#include "../base/streams.h"
#include "../base/vector_math.h"
#include "../fit/chance.h"
#include "binary.h"

#define CT_BLOCK 16 /* groups that are drawn together */
#define CT_WAVES 8  /* frequencies of the quick estimate of P; the last two lanes bound what it leaves out */
#define CT_MOMENTS 4
#define CT_NO_ROW UINT32_MAX

/* One state at one step. */
typedef struct {
    double rare; /* q if that is at most 1/2; or else -(1 - q), which may be -0 */
    double log_u;
} ct_odds;

/* The owner of a hole has no cell to draw, so its odds hold y instead: the weight with which it is picked. */
#define CT_OWNER_WEIGHT(odds) ((odds).rare)

/* The frequencies t = 2 pi k / period, for k from 1. */
typedef struct {
    float period, unseen; /* unseen: how many frequencies have no lane */
    float weight[CT_WAVES], angle[CT_WAVES];
    float chord[CT_WAVES];                /* x = 2 - 2 cos t */
    float integral[CT_MOMENTS][CT_WAVES]; /* of x^r from 0 to t, for r from 1 */
} ct_waves;

/* Rows with the same sum whose holes are still to come. Which of them owns a step's hole is drawn. */
typedef struct {
    uint32_t head, top;
    uint32_t count;     /* before the step */
    uint32_t first;     /* their first group if they are kept apart; or else CT_NO_ROW */
    uint32_t done_head; /* of the class that the owner joins */
} ct_waiting;

typedef struct {
    uint32_t column, sum;
    uint32_t hole; /* its row, or CT_NO_ROW */

    /* Not in the closing block. */
    ct_waiting waiting; /* if there is a hole */
    uint32_t unguarded; /* a row whose cell is drawn as if it were open, but must come out 0; or CT_NO_ROW */
    uint32_t classes;   /* how many can have rows */
    ct_odds *odds;
    const uint32_t *shift;    /* per class: from a state to its place in `odds`, modulo 2^32. NULL for none */
    const uint32_t *class_of; /* per state, if there are shifts */
    const ct_waves *waves;
    uint32_t run;        /* how many later steps share its odds for the rows that are not waiting */
    const double *drops; /* per s: what such a row forfeits for each of them, if it takes a 1 */
} ct_binary_step;

CT_INLINE ct_odds *ct_odds_of(const ct_binary_step *step, size_t state)
{
    return step->odds + (uint32_t)(state + (step->shift ? step->shift[step->class_of[state]] : 0));
}

typedef struct {
    ct_method base;
    int transposed;
    size_t m, n, total;
    size_t steps;         /* the other columns form the closing block */
    ct_binary_step *step; /* n */
    int closing_can_fail; /* or an unguarded hole */

    size_t states;
    uint32_t owner_head;   /* the first state that is not of an ordinary class */
    uint32_t *left;        /* per state: s */
    uint32_t *first_state; /* per row */
    uint32_t *by_group;    /* the rows in the order of their first groups */
    size_t *shelf;         /* per state, and one more: where its pooled rows are kept while they are picked */

    size_t singles, apart; /* groups that are one row each; and the same, filled up to whole blocks */
    size_t first_groups, most_groups;    /* with those */
    uint32_t *group_state, *group_count; /* before the first step */
    float heavy_mean;                    /* from which a group is drawn by itself */
    uint32_t most_units;                 /* the largest sum that may be drawn unit by unit */
    uint16_t tie_width;                  /* of the zone at a threshold, in which more bits are drawn */
} ct_binary;

/* So many rows of one state took a 1. */
typedef struct {
    uint32_t state, count;
} ct_move;

/* The rows during an attempt, as groups that are each in one state. The first `apart` are single rows. The
 * others have different states, in rising order. Empty groups fill the last block. */
typedef struct {
    size_t groups;
    float rows;
    uint32_t *state, *count;
    double *rare;   /* at this step */
    float *rounded; /* the same */
    int64_t goal;   /* what the rare outcomes must add up to, where a rare 0 counts as -1 */
    uint32_t *ones; /* what the step drew */
} ct_crowd;

/* What an attempt has drawn. Rows that are kept apart are known already, and the pooled ones are not. */
typedef struct {
    uint32_t *ones;  /* the rows that have a 1, column after column, with the known ones first in each */
    uint32_t *known; /* per step: how many those are */
    ct_move *moves;  /* of the pooled rows */
    uint32_t *owner; /* per step: the row, if it is known; or else its state */
    uint32_t *row;   /* of each group that is kept apart */
} ct_path;

/* Minus the log of the chance that an attempt goes on, after a row in this state took a 1. */
CT_INLINE double ct_forfeit(const ct_binary *self, const ct_binary_step *step, uint32_t state)
{
    return step->run && state < self->owner_head ? step->run * step->drops[self->left[state]] : 0;
}

CT_INLINE size_t ct_whole_blocks(size_t groups) { return (groups + CT_BLOCK - 1) / CT_BLOCK * CT_BLOCK; }

/* The multiples of an angle, from 0, by rotation. */
typedef struct {
    double sine, cosine, turn_sine, turn_cosine;
} ct_rotor;

CT_INLINE ct_rotor ct_rotor_by(double angle) { return (ct_rotor){0, 1, sin(angle), cos(angle)}; }

CT_INLINE void ct_turn(ct_rotor *at)
{
    double sine = at->sine * at->turn_cosine + at->cosine * at->turn_sine;
    at->cosine = at->cosine * at->turn_cosine - at->sine * at->turn_sine;
    at->sine = sine;
}

/* ---- binary_chance.c: P, the chance that the groups' binomials have the right sum ---- */

void ct_fill_waves(ct_waves *waves, size_t period);
size_t ct_waves_period(double variance);

/* Looks up the crowd's odds and its goal. Returns the log of the product of the rows' u. */
double ct_meet_step(ct_crowd *crowd, const ct_binary_step *step);

/* Asks for the odds that the crowd will need at this step, or for their neighbours. */
void ct_fetch_step(const ct_crowd *crowd, const ct_binary_step *step);

/* log P, to about 1e-13. It may tilt the crowd's odds, which leaves their law given the sum as it is. */
double ct_log_sum_chance(ctables_context *context, ct_crowd *crowd);

/* Whether P > level, which mostly needs only an estimate. Fails if P is found to exceed `most`. */
int ct_sum_chance_exceeds(ctables_context *context, ct_crowd *crowd, const ct_waves *waves, double level,
                          double most);

/* ---- binary_counts.c: the binomials given their sum ---- */

#define CT_HEAVY_MEAN 20
#define CT_TIE_WIDTH 3

typedef struct {
    ct_streams streams;
    uint64_t *words;
    int16_t *thresholds, *sign, *drawn, *limit;
    uint16_t *gap;
    uint8_t *depth; /* per block */
    struct ct_heavy *heavy;
    double *odds, *running; /* for ct_draw_units */
} ct_counter;

void ct_counter_carve(ct_counter *counter, const ct_binary *self, ct_carver *carver);

/* Fills the crowd's `ones`. P must be positive. Returns 0 if the call must end. */
int ct_draw_counts(const ct_binary *self, ctables_context *context, ct_counter *counter, ct_crowd *crowd);

/* ---- binary_units.c ---- */

#define CT_MOST_UNITS 64

/* The same for a sum of at most CT_MOST_UNITS. Returns 0, and draws nothing, if that would be slow. */
int ct_draw_units(ctables_context *context, ct_counter *counter, ct_crowd *crowd, uint32_t sum);

/* ---- binary_rows.c: from counts to rows ---- */

typedef struct {
    uint32_t *shelved; /* the rows, by state */
    uint32_t *filled;  /* per state */
    uint32_t *cursor;  /* per line, for compressed rows */
    uint32_t *label;   /* per row: the row of the table that it turns out to be */
    size_t *offset;    /* per row: that row's, in the view */
    uint32_t *seen;    /* per row: its latest column in the closing block */
    uint32_t *states;  /* from which a step's ones come */
} ct_picker;

void ct_picker_carve(ct_picker *picker, const ct_binary *self, ct_carver *carver);

/* Picks the pooled rows along a path that ended in this crowd, and pairs the closing block. Returns 0 if that
 * fails. */
int ct_pick_rows(const ct_binary *self, ctables_context *context, const ct_picker *picker,
                 const ct_crowd *crowd, const ct_path *path);
void ct_write_rows(const ct_binary *self, const ct_picker *picker, const ct_path *path, ct_view view);

/* ---- binary_draw.c ---- */

int ct_binary_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                   uint64_t limit);
size_t ct_binary_scratch(const ct_binary *self);
void ct_crowd_carve(ct_crowd *crowd, size_t most_groups, ct_carver *carver);

/* The sum of y over the waiting rows, which stand in the groups from `first` to before `end`. The log of its
 * bound goes to *log_bound. */
double ct_owner_weights(const ct_binary *self, const ct_binary_step *step, const ct_crowd *crowd,
                        size_t first, size_t end, double *log_bound);

/* log f, where the sum of any y >= 0 is at most the product of their f, over e. */
CT_INLINE double ct_log_owner_factor(double y) { return y <= 1 ? y : 1 + log(y); }

/* ---- binary_follow.c ---- */

double ct_binary_weigh(const ct_method *method, ctables_context *context, void *scratch,
                       const ct_list *table);

#endif
