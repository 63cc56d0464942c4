/* Independent cells with the right expected margins: the odds of a cell are those of its row times those of
 * its column. Lines with equal sums count as one, so this costs about as much as the total. */
#include "binary_model.h"

#define MOST_ROUNDS 30
#define ENOUGH 0.01    /* the largest change of a log odds, at which the rounds end */
#define LOSS_SCALE 3.5 /* Observed losses are about this times a power of the loss to second order, */
#define LOSS_POWER 0.7 /* which is this one. */
#define PIECES 6       /* the loss is taken as constant over this part of the remaining steps */

static void list_sums(ctables_context *context, ct_arena *arena, const int64_t *sums, size_t count,
                      double across, ct_lines *side)
{
    size_t distinct = 1;
    for (size_t k = 1; k < count; k++)
        distinct += sums[k] != sums[k - 1];
    side->kind = CT_NEW(context, arena, ct_line_kind, distinct);
    for (size_t k = 0; side->kind && k < count; k++) {
        double sum = (double)sums[k];
        if (k == 0 || sums[k] != sums[k - 1])
            side->kind[side->kinds++] = (ct_line_kind){.sum = sum, .odds = sum / (across + 0.5 - sum)};
        side->kind[side->kinds - 1].lines++;
    }
}

/* A Newton step for each kind of one side. Returns the largest. */
static double balance(ct_lines *side, const ct_lines *across)
{
    double largest = 0;
    for (ct_line_kind *line = side->kind; line < side->kind + side->kinds; line++) {
        double mean = 0, variance = 1e-9, squares = 0;
        for (const ct_line_kind *other = across->kind; other < across->kind + across->kinds; other++) {
            double q = ct_mean_cell(line, other), spread = other->lines * q * (1 - q);
            mean += other->lines * q;
            variance += spread;
            squares += spread * CT_MIN(q, 1 - q);
        }
        double move = CT_MAX(-1.5, CT_MIN((line->sum - mean) / variance, 1.5));
        line->odds *= exp(move);
        line->variance = variance;
        line->density = squares / variance;
        largest = CT_MAX(largest, fabs(move));
    }
    return largest;
}

const ct_survey *ct_binary_survey(ctables_context *context, ct_arena *arena, const ct_problem *problem)
{
    ct_survey *survey = CT_NEW(context, arena, ct_survey, 1);
    if (!survey)
        return NULL;
    ct_lines *rows = survey->sides, *cols = survey->sides + 1;
    double m = (double)problem->m, n = (double)problem->n, total = (double)problem->total;
    list_sums(context, arena, problem->rows, problem->m, n, rows);
    list_sums(context, arena, problem->cols, problem->n, m, cols);
    for (size_t k = 0; k < cols->kinds; k++)
        cols->kind[k].odds *= (m * n - total + 1) / total;
    for (int round = 0; round < MOST_ROUNDS && ct_spend(context, 6 * (double)(rows->kinds * cols->kinds));
         round++) {
        double moved = balance(rows, cols);
        if (moved + balance(cols, rows) < ENOUGH)
            break;
    }
    return context->status ? NULL : survey;
}

/* If a row has one more left than usual, its cell's mean rises by about v / B, where B is the variance of its
 * remaining cells, and its variance by (1 - 2 q) times that. What all rows have in common is free. Of the
 * rest, the means vary independently, but Hoelder's inequality charges as if the variances moved together. */
static double step_loss(const ct_lines *rows, const ct_line_kind *column, const double *later)
{
    double common_mean = 0, common_variance = 0, means = 0, variances = 0, variance = 0;
    for (int pass = 0; pass < 2; pass++) {
        double weights = 1e-300, deviations = 1e-300;
        means = variances = variance = 0;
        for (size_t k = 0; k < rows->kinds; k++) {
            const ct_line_kind *row = rows->kind + k;
            double q = ct_mean_cell(row, column), v = q * (1 - q), rest = CT_MAX(later[k], v) + 1e-12;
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
        const ct_line_kind *column = ct_kind_of(model->column_kinds, self->step[j - 1].sum);
        size_t run = 1, most = 1 + (self->n - j) / PIECES;
        while (run < CT_MIN(most, j) && j - run != self->steps &&
               self->step[j - 1 - run].sum == self->step[j - 1].sum)
            run++;
        for (size_t k = 0; k < rows->kinds; k++) {
            double q = ct_mean_cell(rows->kind + k, column);
            later[k] += (double)run * q * (1 - q);
        }
        if (j <= self->steps && j < self->n)
            loss += (double)run * step_loss(rows, column, later);
        j -= run;
    }
    return model->closing_loss + LOSS_SCALE * pow(loss, LOSS_POWER);
}

const ct_line_kind *ct_kind_of(const ct_lines *side, double sum)
{
    size_t low = 0, high = side->kinds - 1;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (side->kind[middle].sum < sum)
            low = middle + 1;
        else
            high = middle;
    }
    return side->kind + low;
}
