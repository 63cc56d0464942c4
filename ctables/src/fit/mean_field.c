#include "mean_field.h"

#include <math.h>

#define ROUNDS 16
#define MOST_FALL 0.9  /* of a tilt in one round, as a share of the way to an infinite mean */
#define CELL_COST 15.0 /* nominal nanoseconds */

static void fill_bins(ctables_context *context, ct_arena *arena, const int64_t *sums, size_t lines,
                      size_t across, double ratio, size_t *count, ct_bin **result)
{
    double span = log((double)sums[lines - 1] / (double)sums[0]) / log(ratio);
    ct_bin *bins = *result = CT_NEW(context, arena, ct_bin, CT_MIN(lines, (size_t)span + 2));
    *count = 0;
    for (size_t line = 0; bins && line < lines; line++) {
        if (line == 0 || (double)sums[line] > ratio * (double)sums[bins[*count - 1].first]) {
            bins[*count].first = line;
            ++*count;
        }
        ct_bin *bin = bins + *count - 1;
        bin->lines++;
        bin->sum += ((double)sums[line] - bin->sum) / bin->lines;
        bin->tilt = log1p((double)across / bin->sum) / 2;
    }
}

/* A damped Newton step in each tilt of one side. */
static void improve(ct_mean_field *field, int side)
{
    const ct_bin *across = field->bin[!side], *end = across + field->bins[!side];
    for (ct_bin *bin = field->bin[side]; bin < field->bin[side] + field->bins[side]; bin++) {
        double mean = 0, variance = 0, least = INFINITY;
        for (const ct_bin *other = across; other < end; other++) {
            double cell = 1 / expm1(bin->tilt + other->tilt);
            mean += other->lines * cell;
            variance += other->lines * cell * (1 + cell);
            least = CT_MIN(least, bin->tilt + other->tilt);
        }
        double ratio = mean / bin->sum, move = mean / variance * (ratio > 1 ? log(ratio) : ratio - 1);
        bin->tilt += CT_MAX(move, -MOST_FALL * least);
    }
}

/* Only sums of two tilts matter. Making the least of each side equal keeps all positive, so none cancel. */
static void centre(ct_mean_field *field)
{
    double least[2] = {INFINITY, INFINITY};
    for (int side = 0; side < 2; side++)
        for (size_t k = 0; k < field->bins[side]; k++)
            least[side] = CT_MIN(least[side], field->bin[side][k].tilt);
    for (int side = 0; side < 2; side++)
        for (size_t k = 0; k < field->bins[side]; k++)
            field->bin[side][k].tilt += (least[!side] - least[side]) / 2;
}

int ct_mean_field_fit(ctables_context *context, ct_mean_field *field)
{
    double cost = 2 * CELL_COST * (double)(field->bins[0] * field->bins[1]);
    for (int round = 0; round < ROUNDS && ct_spend(context, cost); round++) {
        improve(field, 0);
        improve(field, 1);
        centre(field);
    }
    return context->status == CTABLES_OK;
}

int ct_mean_field_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, double ratio,
                       ct_mean_field *field)
{
    fill_bins(context, arena, problem->rows, problem->m, problem->n, ratio, field->bins, field->bin);
    fill_bins(context, arena, problem->cols, problem->n, problem->m, ratio, field->bins + 1, field->bin + 1);
    return ct_mean_field_fit(context, field);
}

double ct_skew_loss(const ct_mean_field *field, int side, const size_t first[2])
{
    double loss = 0;
    for (const ct_bin *step = field->bin[side] + first[side]; step < field->bin[side] + field->bins[side];
         step++) {
        double variance = 0, third = 0;
        for (size_t k = first[!side]; k < field->bins[!side]; k++) {
            const ct_bin *row = field->bin[!side] + k;
            double cell = 1 / expm1(step->tilt + row->tilt);
            variance += row->lines * cell * (1 + cell);
            third += row->lines * cell * (1 + cell) * (1 + 2 * cell);
        }
        if (step->sum > 1) /* a sum of 1 has a bound that loses next to nothing */
            loss += step->lines * CT_LOSS_PER_SKEW * (third / variance) * (third / variance) / variance;
    }
    return loss;
}
