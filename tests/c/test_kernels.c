/* The kernels whose laws Python cannot probe, against their definitions and with no sampling. */
#include <math.h>

#include "../../ctables/src/grid/light_line.h"
#include "../../ctables/src/grid/light_table.h"
#include "../../ctables/src/methods/tilted_model.h"
#include "../../ctables/src/steps/steps_spectra.h"
#include "harness.h"

#define CLOSE(a, b, error) CHECK(fabsl((long double)(a) - (b)) <= (error))
#define MOST_CELLS 40
#define MOST_SUM 600

static double unit(uint64_t *state) { return (double)(next_word(state) >> 11) * 0x1p-53; }

/* ---- The tilted method ---- */

/* The log of the product of the cells' q, over the table's weight. */
static long double tilted_excess(const ct_tilted_model *model, const int64_t *table)
{
    long double sum = 0;
    for (size_t k = 0; k < 9; k++) {
        const ct_tilted_cell *cell = model->cells + k;
        sum += ct_cell_log_mass(cell, table[k]);
        if (cell->is_factorial)
            sum += lgammal(cell->shift + table[k] + 1) - lgammal(cell->shift + cell->mode + 1);
    }
    return sum;
}

/* A try gives y with the chance q(y) / area, if its stair lies above q and its floor below. */
static void check_hat(const ct_tilted_cell *cell, uint64_t *state)
{
    ct_hat hat;
    int64_t covered = 0;
    ct_hat_init(cell, &hat);
    for (const ct_stair *stair = hat.stairs; covered <= cell->room; stair++) {
        double share = stair->share - (stair > hat.stairs ? stair[-1].share : 0);
        double fall =
            ct_cell_log_mass(cell, stair->first + (int64_t)below(state, stair->width)) - stair->log_height;
        CLOSE(share, (double)stair->width * exp(stair->log_height) / hat.area, 1e-14);
        CHECK(stair->log_height <= 1e-12 && fall <= 1e-12 && stair->floor <= exp(fall) + 1e-12);
        covered += (int64_t)stair->width;
    }
    CHECK(covered == cell->room + 1);
}

/* The product of the q is each table's weight times the constant that the fit reports. */
static void check_tilted(ctables_context *context, uint64_t *state)
{
    int64_t table[9], sums[6] = {0}, total = 0;
    ct_tilted_cell cells[9];
    int is_factorial = (int)below(state, 2);
    for (size_t k = 0; k < 9; k++) {
        table[k] = 2 + (int64_t)below(state, (uint64_t)1 << below(state, 14));
        sums[k / 3] += table[k];
        sums[3 + k % 3] += table[k];
        total += table[k];
    }
    ct_tilted_model model = {.problem = {.m = 3, .n = 3, .rows = sums, .cols = sums + 3, .total = total},
                             .cells = cells};
    for (size_t k = 0; k < 9; k++)
        cells[k] = (ct_tilted_cell){
            .room = ct_crossing_room(&model.problem, k / 3, 3 + k % 3),
            .is_factorial = is_factorial,
            .shift = is_factorial ? (int64_t)below(state, (uint64_t)1 << below(state, 12)) : 0};
    double constant = ct_tilted_fit(context, &model);
    for (size_t move = 0; move < 18; move++) {
        size_t a = move % 9, b = (a + 3) % 9, c = a / 3 * 3 + (a + 1) % 3, d = (c + 3) % 9;
        int64_t by = (int64_t)below(state, (uint64_t)CT_MIN(table[b], table[c]) + 1);
        CLOSE(tilted_excess(&model, table), constant, 1e-9);
        check_hat(cells + a, state);
        table[a] += by;
        table[d] += by;
        table[b] -= by;
        table[c] -= by;
    }
}

/* ---- Light lines ---- */

/* totals[k][s]: the weight of the ways for the cells from k on to sum to s. */
static void add_up(const double *slopes, size_t count, size_t hole, long double (*totals)[MOST_SUM + 1])
{
    for (size_t k = count + 1; k-- > 0;) {
        long double ratio = k == count || k == hole ? 0 : expl(-slopes[k]);
        for (size_t s = 0; s <= MOST_SUM; s++)
            totals[k][s] = (k < count ? totals[k + 1][s] : s == 0) + (s ? ratio * totals[k][s - 1] : 0);
    }
}

/* A cell of the block is a geometric of the shared ratio plus an extra, and any other is an extra alone. */
static void check_line(ctables_context *context, const ct_line *line, int64_t sum, long double total)
{
    double values[MOST_CELLS];
    ct_line_draw draw = {.values = values};
    CLOSE(ct_centre_line(context, line, sum, &draw), logl(total), 1e-11);
    ct_prepare_line(line, &draw);
    for (size_t k = 0; k < line->count; k++) {
        long double ratio = isinf(line->rise[k]) ? 0 : expl(line->least_slope - line->slope[k] - draw.widest);
        long double shared = k < draw.first || isinf(line->rise[k]) ? 0 : expl(-draw.decay),
                    none = expl(-values[k]);
        long double mass = (1 - shared) * none;
        for (int x = 0; x < 4; x++) {
            CLOSE(mass, (1 - ratio) * powl(ratio, x), 1e-13);
            mass = shared * mass + (1 - shared) * (1 - none) * (1 - ratio) * powl(ratio, x);
        }
    }
}

/* A line keeps t with the chance that the weights give, by the ends of the part of (0, 1] on which it does.
 */
static void check_table(ctables_context *context, const double *slopes, size_t count, const int64_t *sums,
                        long double (*totals)[MOST_SUM + 1])
{
    ct_arena arena = {0};
    ct_light_table table = ct_light_table_of(sums, 2, count, 1);
    ct_fill_light_table(context, &arena, slopes, &table);
    CLOSE(table.log_total, logl(totals[0][sums[0]]) + logl(totals[0][sums[1]]), 1e-10);
    for (size_t k = 0, s = (size_t)sums[1]; k + 1 < count; k++) {
        long double below_t = 0, power = 1, ratio = expl(-slopes[k]), above = 1;
        CLOSE(table.cell[k].stop[sums[0]], totals[k + 1][sums[0]] / totals[k][sums[0]], 1e-11);
        for (size_t t = s + 1; t-- > 0 && above > 1e-6; above = below_t, power *= ratio) {
            below_t = above - power * totals[k + 1][t] / totals[k][s];
            if (above - below_t < 1e-9)
                continue;
            CHECK(ct_light_cell_keeps(table.cell + k, s, log((double)above - 1e-11)) == t);
            CHECK(ct_light_cell_keeps(table.cell + k, s, log((double)below_t + 1e-11)) == t);
        }
    }
    ct_arena_free(&arena);
}

static void check_light(ctables_context *context, uint64_t *state)
{
    long double totals[MOST_CELLS + 1][MOST_SUM + 1];
    double slopes[MOST_CELLS], rises[MOST_CELLS], spread = exp(-8 * unit(state));
    size_t count = 3 + below(state, MOST_CELLS - 2),
           hole = below(state, 2) ? below(state, count) : CT_NO_HOLE;
    int64_t sums[2] = {1 + (int64_t)below(state, 30), 31 + (int64_t)below(state, MOST_SUM - 30)};
    for (size_t k = 0; k < count; k++)
        slopes[k] = spread * ((double)(count - k) / (double)count + unit(state) / 5 - 0.3);
    for (size_t k = 0; k < count; k++)
        rises[k] = k == hole ? INFINITY : 0;
    ct_line line = {.count = count, .slope = slopes, .rise = rises};
    ct_finish_line(&line);
    add_up(slopes, count, hole, totals);
    for (int k = 0; k < 2; k++)
        check_line(context, &line, sums[k], totals[0][sums[k]]);
    if (hole == CT_NO_HOLE)
        check_table(context, slopes, count, sums, totals);
}

/* ---- The errors that the envelope's single precision is said to have ---- */

static void check_floats(uint64_t *state)
{
    for (int round = 0; round < 200; round++) {
        double angle = (2 * unit(state) - 1) * CT_PI, size = exp(-9 * unit(state));
        uint32_t phase = ct_phase_of((float)(size * cos(angle)), (float)(size * sin(angle)));
        CLOSE(remainder(phase * (CT_PI / 0x1p31) - angle, 2 * CT_PI), 0, CT_CHUNK_ERROR / 2);

        float x = (float)(1 - 60 * pow(unit(state), 3));
        ct_floats power = (ct_floats){0} + x, cosine;
        ct_uints phases = (ct_uints){0} + phase;
        ct_exp_part(&power);
        ct_cos_part(&phases, &cosine);
        CLOSE(CT_FIRST_LANE(&power) / exp(x), 1, 4e-6 + 1.2e-7 * fabs(x));
        CLOSE(CT_FIRST_LANE(&cosine), cos(phase * (CT_PI / 0x1p31)), 2e-6);
    }
}

void test_kernels(uint64_t seed)
{
    ctables_context *context = ctables_context_new(seed);
    check_tilted(context, &seed);
    check_light(context, &seed);
    check_floats(&seed);
    CHECK(context->status == CTABLES_OK);
    ctables_context_free(context);
}
