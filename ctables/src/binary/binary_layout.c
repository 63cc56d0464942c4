/* Lays out the steps, the closing block and the classes of rows, and predicts the cost from them. */
#include <stdlib.h>

#include "binary_model.h"

#define CLOSING_LOSS 0.6  /* in log attempts: what the closing block may lose to spare all the steps */
#define CLASS_LOSS 0.22   /* and what classes of unequal rows may */
#define WIDEST_CLASS 0.7  /* in the log odds of a row */
#define WIDEST_RANGE 0.33 /* of its sums times its density, over the variance of a column's sum */
#define MOST_WIDENING 300 /* of a class, to fit the memory */
#define ROWS_PER_POOL 2   /* from which pooling pays */

#define BYTES_PER_LINE 250.0
#define BYTES_PER_STATE 120.0
#define BYTES_PER_POINT 2100.0 /* of the fit; a class takes as much as two */
#define BYTES_PER_ONE 24.0

/* Nominal nanoseconds. */
#define SET_UP_LINE 100.0
#define SET_UP_STEP 4000.0
#define SET_UP_STATE 200.0 /* at one step */
#define ATTEMPT_ONE 5.0
#define ATTEMPT_STEP 250.0
#define ATTEMPT_SINGLE 4.5 /* at one step */
#define ATTEMPT_POOL 13.0

typedef struct {
    uint32_t sum, rows;
    size_t last; /* step with a hole of theirs */
    uint32_t done_class;
} waiting_rows;

/* The chance that two units of a column of this kind are dealt to the same row. */
static double repeat_chance(const ct_lines *rows, const ct_line_kind *column)
{
    double chance = 0;
    for (const ct_line_kind *row = rows->kind; row < rows->kind + rows->kinds; row++) {
        double share = ct_mean_cell(row, column) / column->sum;
        chance += row->lines * share * share * (1 - 1 / row->sum);
    }
    return chance;
}

/* A column joins the closing block if a step would cost more than its repeats and loops do. */
static int closes(ct_binary_model *model, double sum, double repeats, uint32_t hole)
{
    double loss = repeats * sum * (sum - 1) / 2;
    if (hole != CT_NO_ROW)
        loss += ct_mean_cell(ct_kind_of(model->row_kinds, (double)model->rows[hole]),
                             ct_kind_of(model->column_kinds, sum));
    int pays = loss < CLOSING_LOSS / (double)model->binary->n + CT_BENT_LOSS / (sum * sum * sum);
    if (model->tuning->closing ? sum > model->tuning->closing : !pays)
        return 0;
    model->closing_loss += loss;
    model->binary->closing_can_fail |= sum > 1 || hole != CT_NO_ROW;
    return 1;
}

static void order_columns(ct_binary_model *model, const ct_problem *problem)
{
    ct_binary *self = model->binary;
    uint32_t *hole = CT_NEW(model->context, model->arena, uint32_t, self->n), column = 0;
    self->step = CT_NEW(model->context, &self->base.arena, ct_binary_step, self->n);
    if (!self->step)
        return;
    memset(hole, 0xff, self->n * sizeof *hole);
    for (size_t i = 0; problem->hole && i < problem->m; i++)
        if (problem->hole[i] != CT_NO_HOLE)
            hole[self->transposed ? i : problem->hole[i]] =
                (uint32_t)(self->transposed ? problem->hole[i] : i);
    ct_binary_step *last = self->step + self->n - 1;
    const ct_lines *columns = model->column_kinds;
    for (const ct_line_kind *kind = columns->kind; kind < columns->kind + columns->kinds; kind++) {
        double repeats = repeat_chance(model->row_kinds, kind);
        for (uint32_t end = column + (uint32_t)kind->lines; column < end; column++) {
            ct_binary_step *step =
                closes(model, kind->sum, repeats, hole[column]) ? last-- : self->step + self->steps++;
            *step = (ct_binary_step){.column = column, .sum = (uint32_t)kind->sum, .hole = hole[column]};
        }
    }
    for (size_t j = 0; !model->plan->rising && j < self->steps / 2; j++) {
        ct_binary_step early = self->step[j];
        self->step[j] = last[-(ptrdiff_t)j];
        last[-(ptrdiff_t)j] = early;
    }
}

static int by_falling_last(const void *first, const void *second)
{
    const waiting_rows *a = first, *b = second;
    return (a->last < b->last) - (a->last > b->last);
}

/* Indexed by sum. */
static waiting_rows *find_waiting(const ct_binary_model *model)
{
    const ct_binary *self = model->binary;
    waiting_rows *by_sum = CT_NEW(model->context, model->arena, waiting_rows, model->rows[self->m - 1] + 1);
    for (size_t j = 0; by_sum && j < self->steps; j++)
        if (self->step[j].hole != CT_NO_ROW) {
            waiting_rows *group = by_sum + model->rows[self->step[j].hole];
            group->rows++;
            group->last = j;
        }
    return by_sum;
}

static ct_row_class *add_class(ct_binary_model *model, uint32_t top)
{
    ct_row_class *class = model->class + model->classes++;
    uint32_t head = class == model->class ? 0 : class[-1].head + class[-1].top + 1;
    *class = (ct_row_class){.head = head, .top = top, .first = CT_NO_ROW};
    return class;
}

static size_t states_of(const ct_binary_model *model, size_t classes)
{
    return (size_t)model->class[classes - 1].head + model->class[classes - 1].top + 1;
}

/* Rows whose log odds differ by w cost about w^2 / 12 at a step, times the square of their density. And
 * if their sums differ by more than a column varies, the fit cannot tell which of them its factors favour. */
static void group_rows(ct_binary_model *model, waiting_rows *by_sum, double widening)
{
    const ct_lines *rows = model->row_kinds;
    double limit = -1, evenness = sqrt(12 * CLASS_LOSS / (double)(model->binary->steps + 1));
    double column_variance = 0;
    ct_row_class *class = NULL;
    model->classes = 0;
    for (const ct_line_kind *row = rows->kind; row < rows->kind + rows->kinds; row++)
        column_variance += row->lines * row->variance / (double)model->binary->n;
    for (const ct_line_kind *row = rows->kind; row < rows->kind + rows->kinds; row++) {
        if (!class || row->odds > limit) {
            double narrow = CT_MIN(evenness, WIDEST_RANGE * column_variance / row->variance);
            double width = CT_MIN(narrow / row->density, WIDEST_CLASS);
            limit =
                row->odds * exp(widening * (model->tuning->class_width ? model->tuning->class_width : width));
            class = add_class(model, 0);
        }
        class->top = (uint32_t)row->sum;
        class->rows += (uint32_t)row->lines;
        class->size += row->lines;
        by_sum[class->top].done_class = (uint32_t)(model->classes - 1);
    }
    model->owner_class = model->classes;
}

/* Whether a class has too few rows for many to share a state. */
static int is_thin(const ct_binary_model *model, const ct_row_class *class, double spread)
{
    double states = CT_MIN(class->top + 1.0, spread / 2 + 1.5 * sqrt(class->top));
    return model->tuning->pooling ? model->tuning->pooling == 1 : class->size < ROWS_PER_POOL * states;
}

/* Adds the classes for holes, and tells each step which it uses. `order` has room for one entry a sum. */
static void add_waiting(ct_binary_model *model, const waiting_rows *by_sum, waiting_rows *order,
                        size_t *class_of_sum)
{
    ct_binary *self = model->binary;
    size_t count = 0;
    for (uint32_t sum = 0; sum <= model->rows[self->m - 1]; sum++)
        if (by_sum[sum].rows) {
            order[count] = by_sum[sum];
            order[count++].sum = sum;
        }
    if (count)
        self->owner_head = add_class(model, order[count - 1].sum)->head;
    qsort(order, count, sizeof *order, by_falling_last);
    for (size_t k = 0; k < count; k++) {
        ct_row_class *class = add_class(model, order[k].sum);
        class->size = class->rows = order[k].rows;
        model->class[order[k].done_class].size -= class->size;
        class_of_sum[class->top] = model->classes - 1;
    }
    model->cells = 0;
    for (size_t j = 0; j < self->steps; j++) {
        while (count && order[count - 1].last <= j)
            count--;
        self->step[j].states =
            (uint32_t)states_of(model, CT_MIN(model->owner_class + 1 + count, model->classes));
        model->cells += self->step[j].states;
    }
    self->states = states_of(model, model->classes);
}

/* Decides which classes are pooled. Returns about how many pooled groups a step has. */
static double place_groups(ct_binary_model *model)
{
    ct_binary *self = model->binary;
    double pools = 0;
    for (size_t a = 0; a < model->classes; a++) {
        ct_row_class *class = model->class + a;
        double spread = a < model->owner_class ? class->top - (a ? class[-1].top : 0) - 1 : 0;
        if (is_thin(model, class, spread)) {
            class->first = (uint32_t)self->apart;
            self->apart += (size_t) class->size;
        } else
            pools += CT_MIN(class->top + 1.0, spread + 3 * sqrt(class->top));
    }
    size_t pooled = CT_MIN(self->m - self->apart, self->states);
    self->singles = self->apart;
    self->apart = ct_whole_blocks(self->apart);
    self->most_groups = self->apart + ct_whole_blocks(pooled + 1) + CT_BLOCK;
    return pools;
}

static void name_waiting(ct_binary_model *model, waiting_rows *by_sum, const size_t *class_of_sum)
{
    ct_binary *self = model->binary;
    for (size_t i = 0; i < self->m; i++)
        self->first_state[i] =
            model->class[by_sum[model->rows[i]].done_class].head + (uint32_t)model->rows[i];
    for (ct_binary_step *step = self->step; step < self->step + self->steps; step++)
        if (step->hole != CT_NO_ROW) {
            waiting_rows *group = by_sum + model->rows[step->hole];
            const ct_row_class *class = model->class + class_of_sum[model->rows[step->hole]];
            step->waiting = (ct_waiting){class->head, class->top, group->rows--, class->first,
                                         model->class[group->done_class].head};
            self->first_state[step->hole] = class->head + class->top;
        }
}

static double memory_of(const ct_binary_model *model)
{
    const ct_binary *self = model->binary;
    size_t points = CT_MIN(self->states, CT_MOST_POINTS * model->classes) + 2 * model->classes;
    return (double)sizeof(ct_odds) * model->cells + BYTES_PER_POINT * (double)points +
           BYTES_PER_STATE * (double)self->states + BYTES_PER_LINE * (double)(self->m + self->n) +
           BYTES_PER_ONE * (double)self->total;
}

ct_forecast ct_lay_out(ct_binary_model *model, const ct_problem *problem, const ct_budget *budget)
{
    ctables_context *context = model->context;
    ct_binary *self = model->binary;
    self->transposed = model->plan->transposed;
    self->m = self->transposed ? problem->n : problem->m;
    self->n = self->transposed ? problem->m : problem->n;
    self->total = (size_t)problem->total;
    model->rows = self->transposed ? problem->cols : problem->rows;
    model->row_kinds = model->plan->survey->sides + self->transposed;
    model->column_kinds = model->plan->survey->sides + !self->transposed;
    size_t sums = (size_t)model->rows[self->m - 1] + 1;
    if (problem->total > INT32_MAX / 2) /* states are numbered in 32 bits */
        return (ct_forecast){INFINITY, INFINITY,
                             CT_MAX(BYTES_PER_ONE * (double)problem->total, 2 * budget->max_memory)};
    order_columns(model, problem);
    waiting_rows *by_sum = find_waiting(model), *order = CT_NEW(context, model->arena, waiting_rows, sums);
    size_t *class_of_sum = CT_NEW(context, model->arena, size_t, sums);
    model->class = CT_NEW(context, model->arena, ct_row_class, 2 * sums);
    self->first_state = CT_NEW(context, &self->base.arena, uint32_t, self->m);
    if (!ct_spend(context, 30 * (double)(self->m + self->n)))
        return (ct_forecast){0, 0, 0};
    for (double widening = 1;
         widening == 1 || (memory_of(model) > budget->max_memory && widening < MOST_WIDENING);
         widening *= 2) {
        group_rows(model, by_sum, widening);
        add_waiting(model, by_sum, order, class_of_sum);
    }
    double pools = place_groups(model), steps = (double)self->steps;
    name_waiting(model, by_sum, class_of_sum);
    double lines = (double)(self->m + self->n);
    double step_cost = ATTEMPT_STEP + ATTEMPT_SINGLE * (double)self->apart + ATTEMPT_POOL * pools;
    return (ct_forecast){.set_up =
                             SET_UP_LINE * lines + SET_UP_STEP * (steps + 1) + SET_UP_STATE * model->cells,
                         .attempt = ATTEMPT_ONE * (double)self->total + steps * step_cost + ATTEMPT_STEP / 2,
                         .memory = memory_of(model)};
}

/* A shelf has room for the rows of its class whose sums are at least its s. */
static void fill_shelves(ct_binary_model *model)
{
    ct_binary *self = model->binary;
    size_t *room = self->shelf + 1;
    for (size_t i = 0; i < self->m; i++)
        room[self->first_state[i]]++;
    for (const ct_binary_step *step = self->step; step < self->step + self->steps; step++)
        if (step->hole != CT_NO_ROW)
            room[step->waiting.done_head + step->waiting.top]++;
    for (size_t state = self->states; state-- > 0;)
        if (self->left[state] > 0)
            room[state - 1] += room[state];
    for (size_t state = 0; state < self->states; state++)
        room[state] += self->shelf[state];
}

static void fill_first_groups(ct_binary_model *model)
{
    ct_binary *self = model->binary;
    uint32_t *rows_in = CT_NEW(model->context, model->arena, uint32_t, 2 * self->states);
    if (!rows_in)
        return;
    uint32_t *next = rows_in + self->states; /* each state's place in by_group */
    for (size_t i = 0; i < self->m; i++)
        rows_in[self->first_state[i]]++;
    self->first_groups = self->apart;
    for (uint32_t state = 0, singles = 0, pooled = (uint32_t)self->singles; state < self->states; state++) {
        int is_pooled = model->class[model->class_of[state]].first == CT_NO_ROW;
        next[state] = is_pooled ? pooled : singles;
        for (uint32_t k = 0; !is_pooled && k < rows_in[state]; k++, singles++) {
            self->group_state[singles] = state;
            self->group_count[singles] = 1;
        }
        if (is_pooled && rows_in[state]) {
            self->group_state[self->first_groups] = state;
            self->group_count[self->first_groups++] = rows_in[state];
            pooled += rows_in[state];
        }
    }
    for (uint32_t i = 0; i < self->m; i++)
        self->by_group[next[self->first_state[i]]++] = i;
}

void ct_furnish(ct_binary_model *model)
{
    ctables_context *context = model->context;
    ct_binary *self = model->binary;
    ct_arena *kept = &self->base.arena;
    ct_odds *odds = CT_NEW(context, kept, ct_odds, model->cells);
    self->left = CT_NEW(context, kept, uint32_t, self->states + 1);
    self->by_group = CT_NEW(context, kept, uint32_t, self->m);
    self->shelf = CT_NEW(context, kept, size_t, self->states + 1);
    self->group_state = CT_NEW(context, kept, uint32_t, self->most_groups);
    self->group_count = CT_NEW(context, kept, uint32_t, self->most_groups);
    model->class_of = CT_NEW(context, model->arena, uint32_t, self->states);
    model->tilts = CT_NEW(context, model->arena, double, self->steps + 1);
    if (context->status)
        return;
    for (size_t j = 0; j < self->steps; odds += self->step[j++].states)
        self->step[j].odds = odds;
    for (uint32_t a = 0; a < model->classes; a++)
        for (uint32_t s = 0; s <= model->class[a].top; s++) {
            self->left[model->class[a].head + s] = s;
            model->class_of[model->class[a].head + s] = a;
        }
    fill_shelves(model);
    fill_first_groups(model);
}
