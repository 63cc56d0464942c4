/* Orders the columns into steps and a closing block. */
#include <stdlib.h>

#include "binary_model.h"

#define CLOSING_LOSS 0.6 /* in log attempts: what the closing block may lose to spare all the steps, */
#define LAST_LOSS 0.2    /* besides what the last step would lose, and over k^2 the k-th last */
#define HUB 5            /* times the mean sum, from which a column goes first in any order */
#define GOING_ON 0.75    /* the part of a column's rows that should have a later open cell */

double ct_hole_loss(const ct_binary_model *model, uint32_t column, uint32_t hole)
{
    return hole == CT_NO_ROW ? 0
                             : ct_mean_cell(model->plan->survey, ct_kind_of(model->row_kinds, hole),
                                            ct_kind_of(model->column_kinds, column));
}

/* A column joins the closing block if a step would cost more than its repeats and loops do. */
static int closes(ct_binary_model *model, const ct_binary_step *step, double place)
{
    double sum = step->sum, repeats = ct_kind_of(model->column_kinds, step->column)->repeats;
    double loss = repeats * sum * (sum - 1) / 2 + ct_hole_loss(model, step->column, step->hole);
    int pays = loss < CLOSING_LOSS / (double)model->binary->n + LAST_LOSS / (place * place);
    if (model->plan->survey->is_masked || (model->tuning->closing ? sum > model->tuning->closing : !pays))
        return 0;
    model->closing_loss += loss;
    model->binary->closing_can_fail |= sum > 1 || step->hole != CT_NO_ROW;
    return 1;
}

/* Until the classes are known, `classes` holds a column's open cells. */
static int by_rising_open(const void *first, const void *second)
{
    const ct_binary_step *a = first, *b = second;
    if (a->classes != b->classes)
        return a->classes < b->classes ? -1 : 1;
    return (a->column < b->column) - (a->column > b->column);
}

static void reverse(ct_binary_step *first, ct_binary_step *end)
{
    for (; first + 1 < end; first++) {
        ct_binary_step early = *first;
        *first = *--end;
        *end = early;
    }
}

/* Of steps by rising sums, moves those above `least` to the front, by falling sums. */
static void lead_with(ct_binary_step *step, size_t steps, double least)
{
    size_t leaders = 0;
    reverse(step, step + steps);
    while (leaders < steps && step[leaders].sum > least)
        leaders++;
    reverse(step + leaders, step + steps);
}

/* Per kind of column: the rows of its open cells, and those of them that have a later one. */
typedef struct {
    double *open, *going_on;
    char *goes_on; /* per kind of row */
} later_cells;

static void add_rows(const ct_binary_model *model, const ct_line_kind *row, double *by_column)
{
    const ct_lines *columns = model->column_kinds;
    for (size_t k = 0; k < columns->kinds; k++)
        by_column[k] += model->plan->survey->weight[row->at + columns->kind[k].at] > 0 ? row->lines : 0;
    ct_spend(model->context, 2 * (double)columns->kinds);
}

static void note_column(const ct_binary_model *model, const later_cells *later, size_t kind)
{
    const ct_lines *rows = model->row_kinds;
    for (size_t k = 0; later->going_on[kind] < later->open[kind] && k < rows->kinds; k++)
        if (!later->goes_on[k] &&
            model->plan->survey->weight[rows->kind[k].at + model->column_kinds->kind[kind].at] > 0) {
            later->goes_on[k] = 1;
            add_rows(model, rows->kind + k, later->going_on);
        }
}

/* A row's last open cell is forced, and a column of forced cells is rarely right. So, from the end, a column
 * is passed over until enough of its rows go on, or until no other has more that do. */
static void spread_last_cells(const ct_binary_model *model)
{
    ct_binary *self = model->binary;
    const ct_lines *columns = model->column_kinds;
    double *room = CT_NEW(model->context, model->arena, double, 2 * columns->kinds), enough = 0;
    char *goes_on = CT_NEW(model->context, model->arena, char, model->row_kinds->kinds);
    ct_binary_step *waiting = CT_NEW(model->context, model->arena, ct_binary_step, self->n);
    if (!waiting)
        return;
    later_cells later = {room, room + columns->kinds, goes_on};
    for (size_t k = 0; k < model->row_kinds->kinds; k++)
        add_rows(model, model->row_kinds->kind + k, later.open);
    for (size_t j = 0; j < self->n; j++)
        waiting[j] = self->step[self->n - 1 - j];
    for (size_t count = self->n, free = count; count && ct_spend(model->context, 10 * (double)count);
         count = free) {
        double best = 0;
        for (size_t k = 0, kept = 0; k < count; k++) {
            size_t kind = columns->kind_of[waiting[k].column];
            double share = later.going_on[kind] / later.open[kind];
            if (share >= enough) {
                self->step[--free] = waiting[k];
                note_column(model, &later, kind);
                enough = GOING_ON;
            } else {
                waiting[kept++] = waiting[k];
                best = CT_MAX(best, share);
            }
        }
        enough = free == count ? best : GOING_ON;
    }
}

void ct_order_steps(ct_binary_model *model, const ct_problem *problem)
{
    ct_binary *self = model->binary;
    uint32_t *hole = CT_NEW(model->context, model->arena, uint32_t, self->n);
    self->step = CT_NEW(model->context, &self->base.arena, ct_binary_step, self->n);
    if (!self->step)
        return;
    memset(hole, 0xff, self->n * sizeof *hole);
    for (size_t i = 0; problem->hole && i < problem->m; i++)
        if (problem->hole[i] != CT_NO_HOLE)
            hole[self->transposed ? i : problem->hole[i]] =
                (uint32_t)(self->transposed ? problem->hole[i] : i);
    for (uint32_t column = 0; column < self->n; column++) {
        const ct_line_kind *kind = ct_kind_of(model->column_kinds, column);
        ct_binary_step step = {.column = column,
                               .sum = (uint32_t)kind->sum,
                               .hole = hole[column],
                               .unguarded = CT_NO_ROW,
                               .classes = (uint32_t)(kind->is_mostly_open ? (double)self->m : kind->open)};
        size_t place = column - self->steps + 1;
        self->step[closes(model, &step, (double)place) ? self->n - place : self->steps++] = step;
    }
    if (model->plan->rising && model->plan->survey->is_masked)
        qsort(self->step, self->steps, sizeof *self->step, by_rising_open);
    else
        lead_with(self->step, self->steps,
                  model->plan->rising ? HUB * (double)self->total / (double)self->n : 0);
    if (model->plan->survey->is_masked)
        spread_last_cells(model);
}
