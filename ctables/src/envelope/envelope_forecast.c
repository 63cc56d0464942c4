/* Predicts the cost of an envelope from its classes, before anything is set up. */
#include "envelope_model.h"

/* Nominal nanoseconds of the set-up. */
#define CELL_SET_UP 2000.0
#define NODE_SET_UP 200.0 /* for each state that stands for a cell in the fit */
#define MOST_NODES 32
#define STATE_SET_UP 100.0
#define WINDOW_SET_UP 150.0 /* more for a state in a window */
#define VALUE_SET_UP 6.0    /* more for each likely value of a cell that has a weight */
#define FREQUENCY_SET_UP 0.6
#define FORECAST_COST 25.0 /* to forecast all that for one cell */

/* And of an attempt. */
#define SPECTRAL_STEP 150.0
#define WIDE_ROW 22.0
#define NARROW_MEAN 3 /* of a cell, up to which it costs only: */
#define NARROW_ROW 5.0
#define SEARCHED_VALUE 1.2
#define UNIT_ROW 1.5
#define POOL_STEP 25.0
#define POOL_STATE 2.0
#define POOL_UNIT 10.0

#define SAMPLED_CELLS 2000 /* of the classes, from which only some columns are looked at */
#define FEWEST_SAMPLES 30
#define ORDER_BYTES 16.0
#define WINDOW_SIGMAS 9
#define LARGEST_POOLED_SUM 32
#define LEAST_SINGLE_SHARE 0.1 /* of the variance */

size_t ct_cell_most(const ct_model *model, const ct_problem *problem, int transposed, size_t i, size_t j)
{
    int64_t row = (transposed ? problem->cols : problem->rows)[i],
            col = (transposed ? problem->rows : problem->cols)[j];
    int64_t cap = ct_upper(problem, transposed, i, j);
    if (model->ignores_holes && cap == 0)
        cap = problem->cap ? problem->cap : CTABLES_NO_BOUND;
    if (model->leeway)
        return cap == CTABLES_NO_BOUND ? SIZE_MAX : (size_t)cap;
    if (!problem->log_weights && cap > CT_SMALL_CAP && cap >= CT_MIN(row, col))
        return col <= CT_SMALL_CAP ? (size_t)col : SIZE_MAX;
    return (size_t)CT_MIN(cap, col);
}

/* About how many values matter for a cell that is tilted to lie near `mean`, judging by the curvature there.
 */
static double likely_values(const double *weights, size_t most, double mean)
{
    size_t x = (size_t)CT_MAX(1, CT_MIN(mean, (double)most - 1));
    double curvature = most < 2 ? 0 : 2 * weights[x] - weights[x - 1] - weights[x + 1];
    return CT_MIN((double)most,
                  curvature > 0 && isfinite(curvature) ? 10 + 25 / sqrt(curvature) : 10 + 40 * mean);
}

/* A row's variance, if it is spread evenly over geometric cells. */
static double row_variance(const ct_model *model, int64_t sum)
{
    return (double)sum * (1 + (double)sum / (double)model->n);
}

size_t ct_rows_to_pool(const ct_model *model, const int64_t *rows)
{
    size_t best = 0, classes = 0;
    double variance = 0, pooled_variance = 0, units = 0, states = 0, best_saving = 0, n = (double)model->n;
    if (model->leeway)
        return 0;
    if (model->budget->tuning.pooled)
        return CT_MIN((size_t)model->budget->tuning.pooled, model->m - 1 - (size_t)model->ignores_holes);
    for (size_t i = 0; i < model->m; i++)
        variance += row_variance(model, rows[i]);
    for (size_t i = 0; i + 2 < model->m && model->class[model->class_of[i]].top <= LARGEST_POOLED_SUM; i++) {
        if (model->class_of[i] == classes) { /* classes are numbered as they first appear */
            states += (double)model->class[classes].top + 1;
            classes++;
        }
        units += (double)rows[i];
        pooled_variance += row_variance(model, rows[i]);
        double single_share = 1 - pooled_variance / variance;
        if (single_share < LEAST_SINGLE_SHARE)
            break;
        double cost = n * POOL_STEP + (n * POOL_STATE * states + POOL_UNIT * units) / sqrt(single_share);
        double saving = n * NARROW_ROW / 2 * (double)(i + 1) - cost;
        if (saving > best_saving) {
            best_saving = saving;
            best = i + 1;
        }
    }
    return best;
}

/* The columns before a step, by their shares of the total. */
typedef struct {
    double shares, squares;
} passed;

/* A row's state is a bridge from its sum to 0. */
static double window_states(const ct_class *class, double least_sum, passed before, passed all)
{
    double r = class->mean_sum, spent = r * (before.shares + r * before.squares);
    double variance = spent * (1 - spent / (r * (all.shares + r * all.squares)));
    double spread = ((double)class->top - least_sum) * (1 - before.shares);
    return CT_MIN((double)class->top, spread + WINDOW_SIGMAS * sqrt(CT_MAX(variance, 0))) + 1;
}

/* Adds the forecast for column j, so many times. */
static void add_column(const ct_model *model, const ct_problem *problem, int transposed, size_t j,
                       passed before, passed all, double times, ct_forecast *forecast)
{
    const int64_t *rows = transposed ? problem->cols : problem->rows;
    double sum = (double)(transposed ? problem->rows : problem->cols)[j];
    double per_value = VALUE_SET_UP + FREQUENCY_SET_UP * sqrt((double)model->m);
    ct_forecast own = {.attempt = sum > 1 ? SPECTRAL_STEP : 0};
    for (const ct_class *class = model->class; class < model->class + model->classes; class ++) {
        size_t most = ct_cell_most(model, problem, transposed, class->row, j);
        const double *weights = ct_log_weights(problem, transposed, class->row, j);
        double states = (double)class->top + 1, span = CT_MIN((double)most, CT_MIN(states, sum));
        double mean = class->mean_sum * sum / (double)problem->total;
        double window = window_states(class, (double)rows[class->row], before, all);
        double values = weights ? likely_values(weights, (size_t)span, mean) : most == SIZE_MAX ? 0 : span;
        double search = most == SIZE_MAX ? 0 : weights ? values / 5 : SEARCHED_VALUE * CT_MIN(span, mean);
        own.set_up += CELL_SET_UP + NODE_SET_UP * CT_MIN(states, MOST_NODES) +
                      states * (STATE_SET_UP + per_value * values) + window * WINDOW_SET_UP;
        own.memory += CT_CELL_BYTES + (sum > 1 ? window * CT_WINDOW_BYTES : 0);
        own.attempt += class->count * (sum <= 1             ? UNIT_ROW
                                       : mean < NARROW_MEAN ? NARROW_ROW
                                                            : WIDE_ROW + search);
    }
    forecast->set_up += times * own.set_up;
    forecast->memory += times * own.memory;
    forecast->attempt += times * own.attempt;
}

ct_forecast ct_forecast_classes(const ct_model *model, const ct_problem *problem, int transposed)
{
    const int64_t *rows = transposed ? problem->cols : problem->rows;
    const int64_t *cols = transposed ? problem->rows : problem->cols;
    size_t n = model->n, stride = 1 + CT_MIN(n * model->classes / SAMPLED_CELLS, n / FEWEST_SAMPLES);
    double total = (double)problem->total, m = (double)model->m;
    double singles = m - (double)ct_rows_to_pool(model, rows);
    ct_forecast forecast = {.memory = ORDER_BYTES * singles * (double)n + ct_states_memory(model)};
    passed before = {0, 0}, all = {1, 0};
    for (size_t j = 0; j < n; j++)
        all.squares += ((double)cols[j] / total) * ((double)cols[j] / total);
    for (size_t first = 0; first < n && ct_spend(model->context, FORECAST_COST * (double)model->classes);
         first += stride)
        for (size_t j = first, count = CT_MIN(stride, n - first); j < first + count; j++) {
            double share = (double)cols[j] / total;
            if (j == first + count / 2)
                add_column(model, problem, transposed, j, before, all, (double)count, &forecast);
            before.shares += share;
            before.squares += share * share;
        }
    forecast.attempt = forecast.attempt * singles / m + POOL_UNIT * total * (1 - singles / m) / 2;
    if (rows[model->m - 1] >= INT32_MAX) /* beyond what a state can hold */
        forecast.set_up = forecast.memory = CT_MAX(forecast.memory, CT_WINDOW_BYTES * total);
    return forecast;
}
