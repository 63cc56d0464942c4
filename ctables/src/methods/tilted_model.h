/* What the files of the tilted method share: the cells, and the tree. */
#ifndef CT_TILTED_MODEL_H
#define CT_TILTED_MODEL_H

#include "lines.h"
#include "tilted.h"
#include "tilted_cell.h"

typedef uint64_t ct_line_set;

CT_INLINE int ct_holds(ct_line_set set, size_t line) { return (int)(set >> line & 1); }

/* Each line but the root is joined to its parent by a forced cell. */
typedef struct {
    size_t order[CT_TILTED_LINES]; /* the root, and then each line after its parent; the loose lines last */
    size_t parent[CT_TILTED_LINES];
    ct_line_set subtree[CT_TILTED_LINES];
    ct_line_set loose; /* leaves, all rows or all columns: they share no cell, so each is drawn on its own */
} ct_tree;

typedef struct {
    ct_problem problem;
    ct_tilted_cell *cells; /* m by n */
    ct_tree tree;
} ct_tilted_model;

/* Given the cells' ranges and weights, chooses the tree and the tilts, and sets the modes and slopes. Returns
 * the sum over the cells of tilt (y - mode), which is the same in every table y. */
double ct_tilted_fit(ctables_context *context, ct_tilted_model *model);

#endif
