/* Many light lines with small sums and the same cells, whose weights are exp(-slope_k x). One table of total
 * weights serves them all. They are drawn a cell at a time across all lines, so that an attempt can stop
 * early.
 *
 * A cell takes its units one by one, and a line with s left gives another with a chance that depends on s
 * alone. So of the smallest lines, which form a pool, an attempt draws only how many stop at each s. */
#ifndef CT_LIGHT_TABLE_H
#define CT_LIGHT_TABLE_H

#include "../base/carve.h"
#include "../base/streams.h"

#define CT_TABULATING_COST 30.0 /* nominal nanoseconds to set up each sum at each cell */
#define CT_TABULATING_BYTES 16.0

/* A line with s left has at most t left after this cell with the chance exp(level[t] - level[s]). */
typedef struct {
    double *level;
    uint16_t *guide; /* the first t whose level is in each bucket or above */
    double scale;    /* buckets for each unit of level */
    double *stop;    /* for the pool: the chance that t is s */
} ct_light_cell;

typedef struct {
    size_t lines, cells;
    const int64_t *sums;
    size_t pooled, pool_top; /* how many of the lines, and their largest sum */
    double cost;             /* of one cell of every line */
    ct_light_cell *cell;     /* for all but the last */
    double log_total;        /* of all lines together */
} ct_light_table;

/* How many of the smallest of these lines are worth a table. */
size_t ct_lines_to_tabulate(const int64_t *sums, size_t lines);

/* A table that is not yet filled. It has at least two cells, or else no lines. Unless `pooled` is positive,
 * the pool is the cheapest. */
ct_light_table ct_light_table_of(const int64_t *sums, size_t lines, size_t cells, int pooled);

/* Gives each cell's expected sum over the lines. */
void ct_light_table_means(ctables_context *context, const double *slopes, const ct_light_table *table,
                          double *means);

void ct_fill_light_table(ctables_context *context, ct_arena *arena, const double *slopes,
                         ct_light_table *table);

/* An attempt, in zeroed scratch. Its first two arrays have a row before each cell, and one after the last. */
typedef struct {
    uint16_t *left;   /* of each line */
    uint32_t *counts; /* of the pooled lines that have each s left */
    uint32_t *order;
} ct_light_draft;

ct_light_draft ct_carve_light_draft(const ct_light_table *table, ct_carver *carver);

/* Draws cell k of every line after the earlier ones, and returns their sum. */
int64_t ct_draw_across(ctables_context *context, ct_log_uniforms *logs, const ct_light_table *table, size_t k,
                       ct_light_draft draft);

/* After the last cell, picks what each pooled line has left. */
void ct_name_pooled_lines(ct_random *random, const ct_light_table *table, ct_light_draft draft);

/* What a line with s left keeps, given the log of a uniform variable on (0, 1]. */
CT_INLINE uint16_t ct_light_cell_keeps(const ct_light_cell *cell, size_t s, double log_uniform)
{
    double target = cell->level[s] + log_uniform;
    int32_t bucket = (int32_t)(target * cell->scale);
    size_t t = cell->guide[bucket < 0 ? 0 : bucket];
    t += cell->level[t] < target;
    while (CT_UNLIKELY(cell->level[t] < target))
        t++;
    return (uint16_t)t;
}

#endif
