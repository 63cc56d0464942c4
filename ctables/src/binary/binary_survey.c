/* Independent cells with the right expected margins: the odds of a cell are those of its row times those of
 * its column, times its own weight. Lines that are alike count as one, so that without a mask this costs
 * about as much as the total. */
#include <stdlib.h>

#include "../base/vector_math.h"
#include "binary_model.h"

#define LONGEST_MOVE 1.5  /* of a Newton step */
#define MOSTLY_OPEN 0.8   /* the open part of a line */
#define WIDEST_WEIGHT 200 /* as a log; this keeps the model's odds in range */
#define MOST_ROUNDS 30
#define ENOUGH 0.01    /* the largest change of a log odds, at which the rounds end */
#define LOSS_SCALE 3.5 /* Observed losses are about this times a power of the loss to second order, */
#define LOSS_POWER 0.7 /* which is this one. */
#define PIECES 6       /* the loss is taken as constant over this part of the remaining steps */

/* The log of the weight of a 1 over that of a 0, in a line of one side. */
CT_INLINE double cell_log_weight(const ct_problem *problem, int side, size_t line, size_t across)
{
    const double *weights = ct_log_weights(problem, side, line, across);
    return ct_upper(problem, side, line, across) == 0 ? CT_NEVER : weights ? weights[1] - weights[0] : 0;
}

typedef struct {
    uint64_t hash;
    size_t line;
} hashed_line;

static int by_hash(const void *first, const void *second)
{
    const hashed_line *a = first, *b = second;
    if (a->hash != b->hash)
        return a->hash < b->hash ? -1 : 1;
    return (a->line > b->line) - (a->line < b->line);
}

/* Lists the rows and then the columns, so that those with one pattern stand together, by rising sum. */
static void sort_lines(ctables_context *context, const ct_problem *problem, ct_survey *survey,
                       hashed_line *rows)
{
    hashed_line *cols = rows + problem->m;
    for (size_t k = 0; k < problem->m + problem->n; k++)
        rows[k].line = k < problem->m ? k : k - problem->m;
    if (!survey->is_masked)
        return;
    for (size_t i = 0; i < problem->m && ct_spend(context, 10 * (double)problem->n); i++)
        for (size_t j = 0; j < problem->n; j++) {
            uint64_t bits = ct_bits_of(cell_log_weight(problem, 0, i, j));
            rows[i].hash = ct_mix(rows[i].hash + bits + 1);
            cols[j].hash = ct_mix(cols[j].hash + bits + 1);
            survey->log_zeros += problem->log_weights ? *ct_log_weights(problem, 0, i, j) : 0;
        }
    qsort(rows, problem->m, sizeof *rows, by_hash);
    qsort(cols, problem->n, sizeof *cols, by_hash);
}

/* Leaves one line of each kind at the start of `order`. */
static void list_kinds(ctables_context *context, ct_arena *arena, const ct_problem *problem, int side,
                       hashed_line *order, ct_survey *survey)
{
    ct_lines *lines = survey->sides + side;
    const int64_t *sums = side ? problem->cols : problem->rows;
    size_t count = side ? problem->n : problem->m, across = problem->m + problem->n - count, most = 1;
    for (size_t k = 1; k < count; k++)
        most += survey->is_masked || sums[k] != sums[k - 1];
    lines->kind = CT_NEW(context, arena, ct_line_kind, most);
    lines->kind_of = CT_NEW(context, arena, uint32_t, count);
    for (size_t k = 0, pattern = 0; lines->kind_of && k < count; k++) {
        size_t line = order[k].line, latest = k ? order[lines->kinds - 1].line : line, same = 0;
        while (survey->is_masked && same < across &&
               cell_log_weight(problem, side, line, same) == cell_log_weight(problem, side, latest, same))
            same++;
        int is_new = survey->is_masked && same < across;
        pattern += (size_t)is_new;
        if (k == 0 || is_new || sums[line] != sums[latest]) {
            lines->kind[lines->kinds] =
                (ct_line_kind){.sum = (double)sums[line], .open = (double)across, .pattern = pattern};
            order[lines->kinds++].line = line;
        }
        lines->kind[lines->kinds - 1].lines++;
        lines->kind_of[line] = (uint32_t)(lines->kinds - 1);
        if (!ct_spend(context, 5 + 3 * (double)same))
            return;
    }
}

static void weigh_kinds(ctables_context *context, const ct_problem *problem, const hashed_line *order,
                        ct_survey *survey)
{
    const ct_lines *rows = survey->sides, *cols = survey->sides + 1;
    for (size_t i = 0; i < rows->kinds && ct_spend(context, 10 * (double)cols->kinds); i++)
        for (size_t j = 0; j < cols->kinds; j++) {
            ct_line_kind *row = rows->kind + i, *col = cols->kind + j;
            size_t at = (row->at = i * cols->kinds) + (col->at = j);
            double log_weight = cell_log_weight(problem, 0, order[i].line, order[problem->m + j].line);
            int is_closed = log_weight == CT_NEVER;
            survey->log_weight[at] = log_weight;
            survey->weight[at] =
                is_closed ? 0 : ct_exp(CT_MAX(-WIDEST_WEIGHT, CT_MIN(log_weight, WIDEST_WEIGHT)));
            row->open -= is_closed * col->lines;
            col->open -= is_closed * row->lines;
        }
}

/* A Newton step for each kind of one side; or from far off, one as if its cells were all alike. Returns the
 * largest. */
static double balance(const ct_survey *survey, int side)
{
    const ct_lines *lines = survey->sides + side, *across = survey->sides + !side;
    double largest = 0;
    for (ct_line_kind *line = lines->kind; line < lines->kind + lines->kinds; line++) {
        double mean = 1e-100, variance = 1e-9, density = 0, squares = 0, pairs = 0, cubes = 0;
        for (const ct_line_kind *other = across->kind; other < across->kind + across->kinds; other++) {
            double q = ct_mean_cell(survey, line, other), ones = other->lines * q;
            mean += ones;
            variance += ones * (1 - q);
            density += ones * (1 - q) * CT_MIN(q, 1 - q);
            squares += ones * q;
            pairs += ones * q * (1 - 1 / other->sum);
            cubes += other->lines * ct_sparse_cube(q);
        }
        double far =
            log(line->sum / mean * CT_MAX(line->open - mean, 1e-9) / (line->open + 1e-3 - line->sum));
        double move = CT_MAX(-LONGEST_MOVE, CT_MIN((line->sum - mean) / variance, LONGEST_MOVE));
        move = fabs(far) > LONGEST_MOVE ? far : move;
        line->odds *= exp(move);
        line->variance = variance;
        line->density = density / variance;
        line->repeats = pairs / (mean * mean);
        line->sparse_loss = ct_sparse_loss(line->sum, squares, cubes);
        largest = CT_MAX(largest, fabs(move));
    }
    return largest;
}

static void find_odds(ctables_context *context, const ct_problem *problem, ct_survey *survey)
{
    double total = (double)problem->total, cells = 0;
    for (int side = 0; side < 2; side++)
        for (size_t k = 0; k < survey->sides[side].kinds; k++) {
            ct_line_kind *kind = survey->sides[side].kind + k;
            kind->odds =
                kind->sum / (kind->open + 0.5 - kind->sum) * (side ? (cells - total + 1) / total : 1);
            kind->is_mostly_open = kind->open >= MOSTLY_OPEN * (double)(side ? problem->m : problem->n);
            cells += side ? 0 : kind->lines * kind->open;
        }
    double cost = 8 * (double)(survey->sides[0].kinds * survey->sides[1].kinds);
    for (int round = 0; round < MOST_ROUNDS && ct_spend(context, cost); round++) {
        double moved = balance(survey, 0);
        if (moved + balance(survey, 1) < ENOUGH)
            break;
    }
}

const ct_survey *ct_binary_survey(ctables_context *context, ct_arena *arena, const ct_problem *problem)
{
    ct_survey *survey = CT_NEW(context, arena, ct_survey, 1);
    hashed_line *order = CT_NEW(context, arena, hashed_line, problem->m + problem->n);
    if (!order)
        return NULL;
    survey->is_masked = problem->upper != NULL;
    sort_lines(context, problem, survey, order);
    list_kinds(context, arena, problem, 0, order, survey);
    list_kinds(context, arena, problem, 1, order + problem->m, survey);
    size_t pairs = survey->is_masked ? survey->sides[0].kinds * survey->sides[1].kinds : 1;
    survey->weight = CT_NEW(context, arena, double, 2 * pairs);
    if (!survey->weight)
        return NULL;
    survey->log_weight = survey->weight + pairs;
    *survey->weight = 1;
    if (survey->is_masked)
        weigh_kinds(context, problem, order, survey);
    find_odds(context, problem, survey);
    return context->status ? NULL : survey;
}

/* If a row has one more left than usual, its cell's mean rises by about v / B, where B is the variance of its
 * remaining cells, and its variance by (1 - 2 q) times that. What all rows have in common is free. Of the
 * rest, the means vary independently, but Hoelder's inequality charges as if the variances moved together. */
static double step_loss(const ct_survey *survey, const ct_lines *rows, const ct_line_kind *column,
                        const double *later)
{
    double common_mean = 0, common_variance = 0, means = 0, variances = 0, variance = 0;
    for (int pass = 0; pass < 2; pass++) {
        double weights = 1e-300, deviations = 1e-300;
        means = variances = variance = 0;
        for (size_t k = 0; k < rows->kinds; k++) {
            const ct_line_kind *row = rows->kind + k;
            double q = ct_mean_cell(survey, row, column), v = q * (1 - q), rest = CT_MAX(later[k], v) + 1e-12;
            double spread = rest * CT_MAX(1 - rest / row->variance, 0); /* the variance of s */
            double deviation = row->lines * sqrt(spread * rest / (1 + rest));
            double mean_slope = v / rest - common_mean,
                   variance_slope = v * (1 - 2 * q) / rest - common_variance;
            weights += row->lines * spread;
            deviations += deviation;
            means += row->lines * spread * (pass ? mean_slope * mean_slope : mean_slope);
            variances += deviation * (pass ? fabs(variance_slope) : variance_slope);
            variance += row->lines * v;
        }
        common_mean = means / weights;
        common_variance = variances / deviations;
    }
    return means / (2 * variance + 0.5) + variances * variances / (4 * variance * variance + 0.5);
}

double ct_guess_loss(ct_binary_model *model)
{
    const ct_binary *self = model->binary;
    const ct_lines *rows = model->row_kinds;
    double *later = CT_NEW(model->context, model->arena, double, rows->kinds), loss = 0;
    for (size_t j = self->n; later && j > 0 && ct_spend(model->context, 30 * (double)rows->kinds);) {
        const ct_line_kind *column = ct_kind_of(model->column_kinds, self->step[j - 1].column);
        size_t run = 1, most = 1 + (self->n - j) / PIECES;
        while (run < CT_MIN(most, j) && j - run != model->fitted &&
               ct_kind_of(model->column_kinds, self->step[j - 1 - run].column) == column)
            run++;
        for (size_t k = 0; k < rows->kinds; k++) {
            double q = ct_mean_cell(model->plan->survey, rows->kind + k, column);
            later[k] += (double)run * q * (1 - q);
        }
        if (j <= model->fitted && j < self->n)
            loss += (double)run * step_loss(model->plan->survey, rows, column, later);
        j -= run;
    }
    return LOSS_SCALE * pow(loss, LOSS_POWER);
}
