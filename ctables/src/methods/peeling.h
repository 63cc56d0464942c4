/* Peeling, for the uniform law: the lightest line is a uniform composition of what it has left, over its open
 * cells, and is kept in proportion to the number of such compositions. docs/methods.md has the proof. */
#ifndef CT_PEELING_H
#define CT_PEELING_H

#include "../base/method.h"
#include "lines.h"

/* Peels every line. */
ct_method *ct_peeling_new(ctables_context *context, const ct_problem *problem);

/* ---- For a method that peels some lines, and draws the rest in another way ---- */

#define CT_NOT_PEELED SIZE_MAX

typedef struct {
    size_t turn;         /* its place in the order, or CT_NOT_PEELED */
    size_t open;         /* its cells that are not structural zeros, nor in a line peeled before it */
    int64_t least, most; /* bounds on what the lines peeled before it leave of its sum */
    double cost;         /* of an attempt, up to and including this line */
} ct_peeled_line;

typedef struct {
    const ct_problem *problem; /* which must outlive this */
    ct_peeled_line *lines;
    size_t *order, count; /* the lines peeled so far */
    size_t kept[2];       /* how many rows and columns remain */
    int64_t play[2];      /* a bound on `most` less what is left, summed over those rows or columns */
    double log_bound;     /* each way to fill the peeled lines has probability exp(-log_bound) */
    double cost;          /* nominal nanoseconds to fill them */
    size_t *queue;        /* for searches of the open cells */
    char *is_cut;         /* per line: whether it was found to hold the others together */
} ct_peeling;

/* Starts with no line peeled. Returns 0 on failure. */
int ct_peeling_init(ctables_context *context, ct_arena *arena, const ct_problem *problem,
                    ct_peeling *peeling);

/* Adds a line to the order, unless that would leave fewer than `fewest` rows or columns. Returns whether it
 * did. */
int ct_peel_another(ctables_context *context, ct_peeling *peeling, size_t fewest);

/* A table in the making. */
typedef struct {
    int64_t *cells;           /* m by n; structural zeros are never written */
    int64_t *left;            /* of each line's sum */
    int64_t *parts, *compose; /* one composition, and the scratch of ct_compose */
} ct_draft;

size_t ct_draft_size(const ct_problem *problem);
ct_draft ct_draft_in(const ct_problem *problem, void *zeroed_memory);
void ct_draft_copy(const ct_problem *problem, const ct_draft *draft, ct_view view);

/* Sets the cell where two lines cross. Returns whether it and both lines are still in range. */
CT_INLINE int ct_draft_place(const ct_problem *problem, const ct_draft *draft, size_t a, size_t b,
                             int64_t value)
{
    draft->cells[ct_crossing(problem, a, b)] = value;
    draft->left[a] -= value;
    draft->left[b] -= value;
    return draft->left[a] >= 0 && draft->left[b] >= 0 && value <= ct_crossing_bound(problem, a, b);
}

/* Starts the draft afresh, and makes one attempt at the peeled lines. */
int ct_draw_peeled(const ct_peeling *peeling, ctables_context *context, const ct_draft *draft);

#endif
