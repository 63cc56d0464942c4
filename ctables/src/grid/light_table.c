#include "light_table.h"

#include "../base/special.h"
#include "../methods/binomial.h"

#define FEWEST_LINES 200
#define SUM_PER_LINE 2 /* the largest sum, over the number of lines */
#define BUCKETS_PER_SUM 4

/* Nominal nanoseconds. */
#define SINGLE_COST 4.0
#define POOL_STATE_COST 18.0

size_t ct_lines_to_tabulate(const int64_t *sums, size_t lines)
{
    while (lines >= FEWEST_LINES && (uint64_t)sums[lines - 1] > CT_MIN(SUM_PER_LINE * lines, UINT16_MAX))
        lines--;
    return lines >= FEWEST_LINES ? lines : 0;
}

ct_light_table ct_light_table_of(const int64_t *sums, size_t lines, size_t cells, int pooled)
{
    ct_light_table table = {
        .lines = lines, .cells = lines ? cells : 0, .sums = sums, .cost = SINGLE_COST * (double)lines};
    for (size_t count = 1; count <= lines; count++) {
        double cost = POOL_STATE_COST * (double)sums[count - 1] + SINGLE_COST * (double)(lines - count);
        if (pooled > 0 ? count <= (size_t)pooled : cost < table.cost) {
            table.cost = cost;
            table.pooled = count;
            table.pool_top = (size_t)sums[count - 1];
        }
    }
    return table;
}

/* Those of cell k, from the next cell's. The last cell's are 0. */
static void fill_levels(const double *slopes, size_t k, const double *later, size_t top, double *level)
{
    for (size_t s = 1; s <= top; s++)
        level[s] = ct_log_add(level[s - 1], (later ? later[s] : 0) + (slopes[k] - slopes[k + 1]) * (double)s);
}

void ct_light_table_means(ctables_context *context, const double *slopes, const ct_light_table *table,
                          double *means)
{
    ct_arena arena = {0};
    size_t top = (size_t)table->sums[table->lines - 1], last = table->cells - 1;
    double *levels = CT_NEW(context, &arena, double, table->cells *(top + 1));
    double *lines = CT_NEW(context, &arena, double, top + 1); /* that are expected to have each s left */
    for (size_t k = last; k-- > 0 && ct_spend(context, CT_TABULATING_COST * (double)top);)
        fill_levels(slopes, k, levels + (k + 1) * (top + 1), top, levels + k * (top + 1));
    for (size_t i = 0; lines && i < table->lines; i++)
        lines[table->sums[i]]++;
    for (size_t k = 0; k <= last && ct_spend(context, CT_TABULATING_COST * (double)top); k++) {
        const double *level = levels + k * (top + 1);
        double passing = 0;
        means[k] = 0;
        for (size_t s = top; s > 0; s--) {
            double here = lines[s] + passing;
            passing = here * exp(level[s - 1] - level[s]);
            lines[s] = here - passing;
            means[k] += passing;
        }
    }
    ct_arena_free(&arena);
}

static void fill_guide(ct_light_cell *cell, size_t top)
{
    cell->scale = BUCKETS_PER_SUM * (double)top / (cell->level[top] + 1);
    for (size_t t = 0, bucket = 0; t <= top; t++)
        for (size_t own = (size_t)(cell->level[t] * cell->scale); bucket <= own; bucket++)
            cell->guide[bucket] = (uint16_t)t;
}

void ct_fill_light_table(ctables_context *context, ct_arena *arena, const double *slopes,
                         ct_light_table *table)
{
    size_t top = (size_t)table->sums[table->lines - 1];
    const double *later = NULL;
    table->cell = CT_NEW(context, arena, ct_light_cell, table->cells - 1);
    for (size_t k = table->cells - 1; k-- > 0;) {
        ct_light_cell cell = {.level = CT_NEW(context, arena, double, top + 1),
                              .guide = CT_NEW(context, arena, uint16_t, BUCKETS_PER_SUM * top + 1),
                              .stop = CT_NEW(context, arena, double, table->pool_top + 1)};
        if (!ct_spend(context, CT_TABULATING_COST * (double)top))
            return;
        fill_levels(slopes, k, later, top, cell.level);
        fill_guide(&cell, top);
        for (size_t s = 1; s <= table->pool_top; s++)
            cell.stop[s] = -expm1(cell.level[s - 1] - cell.level[s]);
        table->cell[k] = cell;
        later = cell.level;
    }
    for (size_t i = 0; later && i < table->lines; i++)
        table->log_total += later[table->sums[i]] - slopes[0] * (double)table->sums[i];
}

ct_light_draft ct_carve_light_draft(const ct_light_table *table, ct_carver *carver)
{
    ct_light_draft draft;
    draft.left = CT_CARVE(carver, uint16_t, (table->cells + 1) * table->lines);
    draft.counts = CT_CARVE(carver, uint32_t, (table->cells + 1) * (table->pool_top + 1));
    draft.order = CT_CARVE(carver, uint32_t, table->pooled);
    return draft;
}

static void start_draft(const ct_light_table *table, ct_light_draft draft)
{
    for (size_t i = 0; i < table->lines; i++)
        draft.left[i] = (uint16_t)table->sums[i];
    for (size_t i = 0; i < table->pooled; i++)
        draft.counts[table->sums[i]]++;
}

static int64_t draw_pool(ct_random *random, const ct_light_table *table, size_t k, uint32_t *before)
{
    uint32_t *after = before + table->pool_top + 1, passing = 0;
    int64_t sum = 0;
    for (size_t s = table->pool_top; s > 0; s--) {
        passing += before[s];
        if (k + 1 < table->cells)
            after[s] = (uint32_t)ct_binomial_variate(random, passing, table->cell[k].stop[s]);
        passing -= after[s];
        sum += passing;
    }
    after[0] = passing + before[0];
    return sum;
}

int64_t ct_draw_across(ctables_context *context, ct_log_uniforms *logs, const ct_light_table *table, size_t k,
                       ct_light_draft draft)
{
    size_t lines = table->lines;
    if (draft.left[0] == 0)
        start_draft(table, draft);
    const uint16_t *restrict before = draft.left + k * lines;
    uint16_t *restrict after = draft.left + (k + 1) * lines;
    for (size_t s = 0; k + 1 < table->cells && s <= (size_t)table->sums[lines - 1];
         s += 8) { /* a cache line of each */
        CT_PREFETCH(table->cell[k].level + s);
        CT_PREFETCH(table->cell[k].guide + BUCKETS_PER_SUM * s);
    }
    int64_t sum = draw_pool(&context->random, table, k, draft.counts + k * (table->pool_top + 1));
    for (size_t i = table->pooled; i < lines && k + 1 < table->cells;) {
        const ct_light_cell cell = table->cell[k];
        size_t count = CT_MIN(lines - i, CT_LOG_BATCH);
        const double *log_uniform = ct_take_logs(logs, &context->random, count);
        for (size_t end = i + count; i < end; i++)
            after[i] = ct_light_cell_keeps(&cell, before[i], *log_uniform++);
    }
    for (size_t i = table->pooled; i < lines; i++)
        sum += (uint16_t)(before[i] - after[i]);
    ct_spend(context, table->cost);
    return sum;
}

/* The lines stand by falling s. Those that stop at each s are a uniform choice of the ones that have reached
 * it, and go to the front of them; so the order holds for the next cell. */
void ct_name_pooled_lines(ct_random *source, const ct_light_table *table, ct_light_draft draft)
{
    ct_random random = *source;
    uint32_t *order = draft.order;
    for (size_t at = 0; at < table->pooled; at++)
        order[at] = (uint32_t)(table->pooled - 1 - at);
    for (size_t k = 0; k + 1 < table->cells; k++) {
        const uint32_t *before = draft.counts + k * (table->pool_top + 1),
                       *after = before + table->pool_top + 1;
        uint16_t *left = draft.left + (k + 1) * table->lines;
        for (size_t s = table->pool_top + 1, stopped = 0, reached = 0; s-- > 0;) {
            reached += before[s];
            for (size_t end = stopped + after[s]; stopped < end; stopped++) {
                size_t pick = stopped + (s ? (size_t)ct_below(&random, reached - stopped) : 0);
                uint32_t line = order[pick];
                order[pick] = order[stopped];
                order[stopped] = line;
                left[line] = (uint16_t)s;
            }
        }
    }
    *source = random;
}
