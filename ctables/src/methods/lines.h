/* A problem as a graph: its lines are the nodes, numbered with the rows first, and its cells the edges. */
#ifndef CT_LINES_H
#define CT_LINES_H

#include "../base/problem.h"

CT_INLINE int64_t ct_line_sum(const ct_problem *problem, size_t line)
{
    return line < problem->m ? problem->rows[line] : problem->cols[line - problem->m];
}

/* 0 for a row, and 1 for a column. */
CT_INLINE int ct_side(const ct_problem *problem, size_t line) { return line >= problem->m; }

/* The lines that cross this one are ct_across_first .. ct_across_end - 1. */
CT_INLINE size_t ct_across_first(const ct_problem *problem, size_t line)
{
    return line < problem->m ? problem->m : 0;
}

CT_INLINE size_t ct_across_end(const ct_problem *problem, size_t line)
{
    return line < problem->m ? problem->m + problem->n : problem->m;
}

/* The row-major place of the cell where two lines cross. */
CT_INLINE size_t ct_crossing(const ct_problem *problem, size_t a, size_t b)
{
    return CT_MIN(a, b) * problem->n + (CT_MAX(a, b) - problem->m);
}

/* The bound on that cell, as the problem states it. */
CT_INLINE int64_t ct_crossing_bound(const ct_problem *problem, size_t a, size_t b)
{
    return ct_upper(problem, 0, CT_MIN(a, b), CT_MAX(a, b) - problem->m);
}

/* The same, or CTABLES_NO_BOUND if the margins imply it. */
CT_INLINE int64_t ct_crossing_upper(const ct_problem *problem, size_t a, size_t b)
{
    int64_t upper = ct_crossing_bound(problem, a, b);
    return upper < CT_MIN(ct_line_sum(problem, a), ct_line_sum(problem, b)) ? upper : CTABLES_NO_BOUND;
}

/* The largest value that its bound and its two sums allow the cell. */
CT_INLINE int64_t ct_crossing_room(const ct_problem *problem, size_t a, size_t b)
{
    int64_t implied = CT_MIN(ct_line_sum(problem, a), ct_line_sum(problem, b));
    return CT_MIN(implied, ct_crossing_bound(problem, a, b));
}

#endif
