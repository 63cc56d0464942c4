/* Lays out the classes of rows, and which steps and holes get odds of their own. Predicts the cost from that.
 */
#include <stdlib.h>

#include "binary_model.h"

#define CLASS_LOSS 0.22   /* in log attempts: what classes of unequal rows may lose */
#define WIDEST_CLASS 0.7  /* in the log odds of a row */
#define WIDEST_RANGE 0.33 /* of its sums times its density, over the variance of a column's sum */
#define MOST_WIDENING 300 /* of a class, to fit the memory */
#define FAIR_WIDENING 3   /* which comes before any other saving */
#define LEAST_PRICE 1e4
#define ROWS_PER_POOL 2   /* from which pooling pays */
#define LONGEST_RUN 0.003 /* the part of what is left that it may take: a row must not pass a knot */
#define MOST_DRAWS 1000   /* that count towards a dearer set-up */
#define MOST_LOSS 20      /* that raises the price */
#define MOST_CELLS 4e9    /* odds are numbered in 32 bits */
#define ALL_SPARSE 4      /* as the bound in ct_tuning */

#define BYTES_PER_LINE 250.0
#define BYTES_PER_STATE 120.0
#define BYTES_PER_POINT 2100.0 /* of the fit; a class takes as much as two */
#define BYTES_PER_ONE 24.0
#define BYTES_PER_SHIFT 8.0

/* Nominal nanoseconds. */
#define SET_UP_LINE 100.0
#define SET_UP_STEP 4000.0
#define SET_UP_STATE 150.0 /* at one fitted step, */
#define SET_UP_CLASS 2000.0
#define SET_UP_SPARSE 20.0 /* and at a sparse one, where a kind of row costs as much */
#define ATTEMPT_ONE 5.0
#define ATTEMPT_STEP 250.0
#define ATTEMPT_SINGLE 4.5 /* at one step */
#define ATTEMPT_POOL 13.0

/* What becomes of the rows of one kind. */
typedef struct {
    uint32_t done_class, waiting_class;
    uint32_t waiting; /* those whose holes are guarded, */
    size_t end;       /* which are the holes before this step */
    double cost;      /* of that choice, while it is made */
    double loss;      /* of leaving unguarded all the holes that have been looked at */
} kind_plan;

typedef struct {
    ct_binary_model *model;
    kind_plan *by_kind, **by_end;
    double *hole_loss; /* per step: the mean of the cell in its hole, if that were open */
    double draws;
    double price;    /* the nominal nanoseconds of set-up and attempts that a loss of 1 in log U must save */
    double widening; /* of the classes */
    double with_closed; /* the cells that have odds, over the open ones */
    double cells, ordinary_cells, fitted_cells, fitted_classes, shifts; /* over all the steps */
} layout;

static ct_row_class *add_class(ct_binary_model *model, const ct_line_kind *kind)
{
    ct_row_class *class = model->class + model->classes++;
    uint32_t head = class == model->class ? 0 : class[-1].head + class[-1].top + 1, sum = (uint32_t)kind->sum;
    *class = (ct_row_class){.head = head, .least = sum, .top = sum, .first = CT_NO_ROW, .kind = kind};
    model->binary->states = (size_t)head + sum + 1;
    return class;
}

/* Rows whose log odds differ by w cost about w^2 / 12 at a step, times the square of their density. And
 * if their sums differ by more than a column varies, the fit cannot tell which of them its factors favour. */
static void group_rows(layout *work)
{
    ct_binary_model *model = work->model;
    const ct_lines *rows = model->row_kinds;
    double limit = -1, evenness = sqrt(12 * CLASS_LOSS / (double)(model->fitted + 1));
    double column_variance = 0, forced = model->tuning->class_width;
    ct_row_class *class = NULL;
    model->classes = 0;
    for (const ct_line_kind *row = rows->kind; row < rows->kind + rows->kinds; row++)
        column_variance += row->lines * row->variance / (double)model->binary->n;
    for (const ct_line_kind *row = rows->kind; row < rows->kind + rows->kinds; row++) {
        if (!class || row->odds > limit || row->pattern != class->kind->pattern) {
            double narrow = CT_MIN(evenness, WIDEST_RANGE * column_variance / row->variance);
            double width = CT_MIN(narrow / row->density, WIDEST_CLASS);
            limit = row->odds * exp(work->widening * (forced ? forced : width));
            class = add_class(model, row);
        }
        class->top = (uint32_t)row->sum;
        class->size += row->lines;
        class->total += row->lines * row->sum;
        model->binary->states = (size_t) class->head + class->top + 1;
        work->by_kind[row - rows->kind].done_class = (uint32_t)(model->classes - 1);
    }
    model->owner_class = model->classes;
}

/* The last steps are sparse ones, as far back as a fit would cost more than it gains. */
static void count_fitted(layout *work)
{
    ct_binary_model *model = work->model;
    const ct_binary *self = model->binary;
    int forced = model->plan->survey->is_masked ? -1 : model->tuning->bound;
    double fit_cost =
        SET_UP_STEP + SET_UP_CLASS * (double)model->classes + SET_UP_STATE * (double)self->states;
    double price = work->price * (model->plan->for_weights ? CT_UNEVEN_PART : 1);
    model->sparse_loss = 0;
    for (model->fitted = self->steps; model->fitted > 0; model->fitted--) {
        const ct_line_kind *kind = ct_kind_of(model->column_kinds, self->step[model->fitted - 1].column);
        double gain = kind->sparse_loss - CT_BENT_LOSS / (kind->sum * kind->sum * kind->sum);
        if (forced ? forced != ALL_SPARSE : gain * price > fit_cost)
            break;
        model->sparse_loss += kind->sparse_loss;
    }
}

/* Sparse steps with one sum may share their odds, once no row is short of columns. In a run that takes a part
 * e of what is left, the tilt is off by up to e / 2, and a unit forfeits up to e times the longest row's
 * odds. */
static void choose_runs(layout *work)
{
    ct_binary_model *model = work->model;
    const ct_binary *self = model->binary;
    double states = model->class[model->owner_class - 1].top + 1.0, left = 0;
    double saving = SET_UP_SPARSE * (states + (double)model->row_kinds->kinds);
    work->cells = model->run_loss = 0;
    for (size_t j = self->n; j-- > 0;) {
        ct_binary_step *step = self->step + j;
        double sum = step->sum, room = (double)(self->n - j), run = j + 1 < self->steps ? step[1].run + 1 : 0;
        double part = run * sum / (left += sum);
        double loss = part * sum * (CT_MIN((sum - 0.7) * states / left, 1) / 2 + part / 8);
        double price = model->plan->for_weights ? 0 : work->price; /* both losses are nearly constant */
        int pays = model->tuning->pooled ? run < model->tuning->pooled
                                         : price * loss * run < 2 * saving && part < LONGEST_RUN;
        step->run = run && j >= model->fitted && sum == step[1].sum && room - run >= states && pays
                        ? (uint32_t)run
                        : 0;
        model->run_loss += step->run ? loss : 0;
        if (j >= model->fitted && j < self->steps && step->run < 2)
            work->cells += CT_MIN(states, room + 1) / (1 + step->run); /* drops take half as much as odds */
    }
}

/* A kind of row needs odds and groups of its own until its last guarded hole. An unguarded one fails the
 * attempt if it gets a 1. So the holes of a kind are guarded up to the step that makes the two cost least. */
static void choose_guards(layout *work)
{
    ct_binary_model *model = work->model;
    const ct_binary *self = model->binary;
    const ct_lines *rows = model->row_kinds;
    for (size_t k = 0; k < rows->kinds; k++)
        work->by_kind[k] = (kind_plan){.done_class = work->by_kind[k].done_class, .cost = INFINITY};
    for (size_t j = self->steps; j-- > 0;)
        if (self->step[j].hole != CT_NO_ROW) {
            const ct_line_kind *kind = ct_kind_of(rows, self->step[j].hole);
            kind_plan *own = work->by_kind + (kind - rows->kind);
            double fitted = (double)CT_MIN(j, model->fitted), states = kind->sum + 1;
            double groups = ATTEMPT_SINGLE * CT_MIN(kind->lines - 1, states) * work->draws;
            double cost = work->price * own->loss + (SET_UP_CLASS + SET_UP_STATE * states) * fitted +
                          (SET_UP_SPARSE * states + groups) * (double)j;
            if (cost < own->cost && !(model->tuning->peeled && own->end)) {
                own->cost = cost;
                own->end = j + 1;
            }
            own->loss += work->hole_loss[j];
        }
    for (kind_plan *own = work->by_kind; own < work->by_kind + rows->kinds; own++)
        if (model->tuning->peeled ? rows->kind[own - work->by_kind].sum <= model->tuning->peeled
                                  : work->price * own->loss < own->cost)
            own->end = 0;
    model->hole_loss = 0;
    for (size_t j = 0; j < self->steps; j++)
        if (self->step[j].hole != CT_NO_ROW) {
            kind_plan *own = work->by_kind + rows->kind_of[self->step[j].hole];
            own->waiting += j < own->end;
            model->hole_loss += j < own->end ? 0 : work->hole_loss[j];
        }
}

static int by_falling_end(const void *first, const void *second)
{
    const kind_plan *a = *(kind_plan *const *)first, *b = *(kind_plan *const *)second;
    return (a->end < b->end) - (a->end > b->end);
}

/* The states in the windows of a class over its first open cells. */
static double cells_until(const ct_row_class *class, double steps)
{
    double above = CT_MAX(steps + class->top - class->kind->open - 1, 0), least = class->least,
           below = CT_MIN(least, steps);
    return steps * (class->top + 1.0) - above * (above + 1) / 2 - below * (least - (below - 1) / 2);
}

/* Counts what a class takes if it has odds of its own up to a step. */
static void count_cells(layout *work, const ct_row_class *class, double end)
{
    double steps = CT_MIN(end, class->kind->open), fitted = CT_MIN(steps, (double)work->model->fitted);
    work->cells += cells_until(class, steps);
    work->fitted_cells += cells_until(class, fitted);
    work->fitted_classes += fitted;
}

/* Adds the classes for the guarded holes, and counts the odds of all. */
static void add_waiting(layout *work)
{
    ct_binary_model *model = work->model;
    ct_binary *self = model->binary;
    const ct_lines *rows = model->row_kinds;
    double steps = (double)self->steps, fitted = (double)model->fitted;
    size_t count = 0;
    work->fitted_cells = work->fitted_classes = 0;
    work->shifts = steps * (double)(model->classes + 1);
    for (size_t a = 0; a < model->classes; a++)
        count_cells(work, model->class + a, fitted);
    work->cells *= work->with_closed;
    work->ordinary_cells = work->fitted_cells *= work->with_closed;
    for (size_t k = 0; k < rows->kinds; k++)
        if (work->by_kind[k].waiting)
            work->by_end[count++] = work->by_kind + k;
    self->owner_head = (uint32_t)self->states;
    if (count)
        add_class(model, rows->kind + (work->by_end[count - 1] - work->by_kind));
    qsort(work->by_end, count, sizeof *work->by_end, by_falling_end);
    for (size_t k = 0; k < count; k++) {
        kind_plan *own = work->by_end[k];
        ct_row_class *class = add_class(model, rows->kind + (own - work->by_kind));
        model->class[own->done_class].size -= class->size = own->waiting;
        own->waiting_class = (uint32_t)(model->classes - 1);
        count_cells(work, class, (double)own->end);
        work->cells += class->size * (class->top + 1);
        work->shifts += (double)own->end;
    }
}

static void arrange(layout *work)
{
    group_rows(work);
    count_fitted(work);
    group_rows(work);
    choose_runs(work);
    choose_guards(work);
    add_waiting(work);
    ct_spend(work->model->context,
             10 * (double)work->model->binary->steps + 50 * (double)work->model->classes);
}

/* Whether a class has too few rows for many to share a state. */
static int is_thin(const ct_binary_model *model, const ct_row_class *class)
{
    double states = CT_MIN(class->top + 1.0, (class->top - class->least) / 2.0 + 1.5 * sqrt(class->top));
    return model->tuning->pooling ? model->tuning->pooling == 1 : class->size < ROWS_PER_POOL * states;
}

/* Decides which classes are pooled. Returns the cost of an attempt. */
static double place_groups(ct_binary_model *model)
{
    ct_binary *self = model->binary;
    double pools = 0;
    self->apart = 0;
    for (ct_row_class *class = model->class; class < model->class + model->classes; class ++)
        if (is_thin(model, class)) {
            class->first = (uint32_t)self->apart;
            self->apart += (size_t) class->size;
        } else
            pools += CT_MIN(CT_MIN(class->top + 1.0, class->size),
                            class->top - class->least + 3 * sqrt(class->top));
    size_t pooled = CT_MIN(self->m - self->apart, self->states);
    self->singles = self->apart;
    self->apart = ct_whole_blocks(self->apart);
    self->most_groups = self->apart + ct_whole_blocks(pooled + 1) + CT_BLOCK;
    double step_cost = ATTEMPT_STEP + ATTEMPT_SINGLE * (double)self->apart + ATTEMPT_POOL * pools;
    return ATTEMPT_ONE * (double)self->total + (double)self->steps * step_cost + ATTEMPT_STEP / 2;
}

/* Gives each row its first state, and each step its classes and its waiting rows. */
static void name_waiting(layout *work)
{
    const ct_binary_model *model = work->model;
    ct_binary *self = model->binary;
    const ct_lines *rows = model->row_kinds;
    size_t classes = model->classes;
    for (size_t i = 0; i < self->m; i++)
        self->first_state[i] = model->class[work->by_kind[rows->kind_of[i]].done_class].head +
                               (uint32_t)ct_kind_of(rows, i)->sum;
    for (size_t j = 0; j < self->steps; j++) {
        ct_binary_step *step = self->step + j;
        while (classes > model->owner_class + 1 &&
               work->by_end[classes - model->owner_class - 2]->end <= j + 1)
            classes--;
        step->classes = (uint32_t)classes;
        if (step->hole == CT_NO_ROW)
            continue;
        kind_plan *own = work->by_kind + rows->kind_of[step->hole];
        const ct_row_class *class = model->class + own->waiting_class;
        if (j < own->end) {
            step->waiting = (ct_waiting){class->head, class->top, own->waiting--, class->first,
                                         model->class[own->done_class].head};
            self->first_state[step->hole] = class->head + class->top;
        } else {
            step->unguarded = step->hole;
            step->hole = CT_NO_ROW;
            self->closing_can_fail = 1;
        }
    }
}

static double memory_of(const layout *work, const ct_budget *budget)
{
    const ct_binary_model *model = work->model;
    const ct_binary *self = model->binary;
    size_t points = CT_MIN(self->states, CT_MOST_POINTS * model->classes) + 2 * model->classes;
    double bytes = (double)sizeof(ct_odds) * work->cells + BYTES_PER_SHIFT * work->shifts +
                   BYTES_PER_POINT * (double)(model->fitted ? points : 0) +
                   BYTES_PER_STATE * (double)self->states + BYTES_PER_LINE * (double)(self->m + self->n) +
                   BYTES_PER_ONE * (double)self->total;
    return work->cells < MOST_CELLS ? bytes : CT_MAX(bytes, 2 * budget->max_memory);
}

/* The price starts as the cost of the attempts if none failed, and rises with what it lets them lose. Where
 * memory is short the classes widen, and it falls again. */
static double find_price(layout *work, const ct_budget *budget)
{
    ct_binary_model *model = work->model;
    model->fitted = model->binary->steps;
    group_rows(work);
    double least = work->price = work->draws * place_groups(model);
    for (;; work->price *= 3) {
        arrange(work);
        double loss = ct_unfitted_loss(model, model->plan->for_weights);
        if (least * exp(CT_MIN(loss, MOST_LOSS)) < 2 * work->price || model->context->status)
            break;
    }
    while (memory_of(work, budget) > budget->max_memory && work->widening < MOST_WIDENING) {
        int is_fair = work->widening < FAIR_WIDENING && work->ordinary_cells > work->cells / 2;
        if (is_fair || work->price < LEAST_PRICE || model->plan->survey->is_masked) {
            work->widening *= 1.5;
        } else {
            work->price /= 2;
            work->draws /= 2;
        }
        arrange(work);
    }
    return place_groups(model);
}

ct_forecast ct_lay_out(ct_binary_model *model, const ct_problem *problem, const ct_budget *budget)
{
    ctables_context *context = model->context;
    ct_binary *self = model->binary;
    layout work = {.model = model, .draws = CT_MAX(1, CT_MIN(budget->draws, MOST_DRAWS)), .widening = 1};
    self->transposed = model->plan->transposed;
    self->m = self->transposed ? problem->n : problem->m;
    self->n = self->transposed ? problem->m : problem->n;
    self->total = (size_t)problem->total;
    model->row_kinds = model->plan->survey->sides + self->transposed;
    model->column_kinds = model->plan->survey->sides + !self->transposed;
    size_t kinds = model->row_kinds->kinds;
    if (problem->total > INT32_MAX / 2) /* states are numbered in 32 bits */
        return (ct_forecast){INFINITY, INFINITY,
                             CT_MAX(BYTES_PER_ONE * (double)problem->total, 2 * budget->max_memory)};
    ct_order_steps(model, problem);
    work.hole_loss = CT_NEW(context, model->arena, double, self->n);
    work.by_kind = CT_NEW(context, model->arena, kind_plan, kinds);
    work.by_end = CT_NEW(context, model->arena, kind_plan *, kinds);
    model->class = CT_NEW(context, model->arena, ct_row_class, 2 * kinds + 1);
    self->first_state = CT_NEW(context, &self->base.arena, uint32_t, self->m);
    if (!ct_spend(context, 30 * (double)(self->m + self->n)))
        return (ct_forecast){0, 0, 0};
    double open = 0;
    for (size_t j = 0; j < self->n; j++) {
        const ct_line_kind *kind = ct_kind_of(model->column_kinds, self->step[j].column);
        work.hole_loss[j] = ct_hole_loss(model, self->step[j].column, self->step[j].hole);
        work.with_closed += kind->is_mostly_open ? (double)self->m : kind->open;
        open += kind->open;
    }
    work.with_closed /= open;
    double attempt = find_price(&work, budget), sparse_steps = (double)(self->steps - model->fitted);
    name_waiting(&work);
    model->round_cost = SET_UP_CLASS * work.fitted_classes;
    double set_up = SET_UP_LINE * (double)(self->m + self->n) + SET_UP_STEP * (double)(model->fitted + 1) +
                    SET_UP_STATE * work.fitted_cells + model->round_cost +
                    SET_UP_SPARSE * (work.cells - work.fitted_cells) +
                    sparse_steps * (double)(kinds + 20 * model->classes);
    return (ct_forecast){set_up, attempt, memory_of(&work, budget)};
}
