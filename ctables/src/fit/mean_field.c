#include "mean_field.h"

#include "tilts.h"

#define MOST_BY_LINE 1e4 /* cells */
#define CELL_COST 20.0   /* nominal nanoseconds */

/* Returns how many they are. */
static size_t fill_bins(const int64_t *sums, size_t lines, size_t across, double ratio, ct_bin *bins)
{
    size_t count = 0;
    for (size_t line = 0; line < lines; line++) {
        if (line == 0 || (double)sums[line] > ratio * (double)sums[bins[count - 1].first]) {
            bins[count].first = line;
            count++;
        }
        ct_bin *bin = bins + count - 1;
        bin->lines++;
        bin->sum += ((double)sums[line] - bin->sum) / bin->lines;
        bin->tilt = log1p((double)across / bin->sum) / 2;
    }
    return count;
}

static ct_moments bins_moments(const void *state, size_t i, size_t j, double tilt)
{
    const ct_mean_field *field = state;
    const ct_bin *row = field->bin[0] + i, *col = field->bin[1] + j;
    double size = ct_field_size(field, 0, row, col), cells = row->lines * col->lines;
    ct_moments cell =
        isinf(size) && tilt >= 0 ? (ct_moments){INFINITY, 0} : ct_geometric_moments(-tilt, size);
    return (ct_moments){cells * cell.mean, cells * cell.variance};
}

int ct_mean_field_fit(ctables_context *context, ct_mean_field *field)
{
    ct_arena arena = {0};
    ct_tilts fit = {.context = context,
                    .m = field->bins[0],
                    .n = field->bins[1],
                    .cell = bins_moments,
                    .state = field,
                    .cell_cost = CELL_COST};
    double totals[2] = {0, 0};
    ct_lay_out_tilts(&fit, &arena);
    for (size_t k = 0; context->status == CTABLES_OK && k < fit.m + fit.n; k++) {
        const ct_bin *bin = field->bin[0] + k;
        totals[k >= fit.m] += fit.sums[k] = bin->lines * bin->sum;
        fit.tilts[k] = -bin->tilt;
    }
    for (size_t j = 0; context->status == CTABLES_OK && j < fit.n; j++)
        fit.sums[fit.m + j] *= totals[0] / totals[1];
    if (context->status == CTABLES_OK)
        ct_fit_tilts(&fit, CT_MANY_TRIES);
    for (size_t k = 0; context->status == CTABLES_OK && k < fit.m + fit.n; k++)
        field->bin[0][k].tilt = -fit.tilts[k];
    ct_arena_free(&arena);
    return context->status == CTABLES_OK;
}

int ct_mean_field_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, double ratio,
                       ct_mean_field *field)
{
    field->problem = problem;
    field->is_by_line =
        (problem->upper || problem->hole) && (double)problem->m * (double)problem->n <= MOST_BY_LINE;
    ratio = field->is_by_line ? 0 : ratio;
    if (!(field->bin[0] = CT_NEW(context, arena, ct_bin, problem->m + problem->n)))
        return 0;
    field->bins[0] = fill_bins(problem->rows, problem->m, problem->n, ratio, field->bin[0]);
    field->bin[1] = field->bin[0] + field->bins[0];
    field->bins[1] = fill_bins(problem->cols, problem->n, problem->m, ratio, field->bin[1]);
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
            double size = ct_field_size(field, side, step, row), rate = step->tilt + row->tilt;
            ct_moments cell = ct_geometric_moments(rate, size);
            variance +=
                row->lines * cell.variance; /* and a cell with a cap is less skewed the flatter it is */
            third += row->lines * cell.variance *
                     (isinf(size) ? 1 + 2 * cell.mean : 2 * sqrt(cell.variance) * tanh(rate * size / 5));
        }
        if (step->sum > 1 && variance > 0) /* a sum of 1 has a bound that loses next to nothing */
            loss += step->lines * CT_LOSS_PER_SKEW * (third / variance) * (third / variance) / variance;
    }
    return loss;
}
