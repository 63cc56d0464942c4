/* Fits the tilts and the tree. Any choice gives exact tables, as long as each tilt is a row's part plus a
 * column's part.
 *
 * Those parts are never stored: cells of size 1 and 10^18 would need them to 34 digits. The tilts of the tree
 * are the unknowns, and each other cell's is a signed sum along its path in the tree. The cells on that path
 * are wider than it, so the sum is precise on its scale. For the same reason, changing one tilt of the tree
 * hardly disturbs the others, and the descent can take them one at a time. */
#include <math.h>

#include "tilted_model.h"

/* Exactness needs this. */
#define MID_SCALE 0x1p-26 /* keeps products of 32 scales within the range of a double */

#define SUMMARY_COST 60.0 /* nominal nanoseconds, for one cell */
#define VISIT_COST 2.0
#define MOST_SWEEPS 200  /* towards the means that meet the margins */
#define SHARP_SWEEPS 12  /* and from there towards the least bound */
#define SHARPNESS 16.0   /* the power of q whose sum stands in for its maximum */
#define MOST_PROBES 200  /* in a search for one tilt */
#define LONGEST_STEP 2.0 /* with which such a search starts */
#define STEP_GROWTH 4.0  /* until it has gone too far */
#define SIGMAS_OFF 0.15  /* what a cut's mean flow may miss by, */
#define UNITS_OFF 0.03   /* plus this */

static size_t line_count(const ct_tilted_model *model) { return model->problem.m + model->problem.n; }

static ct_tilted_cell *cell_at(const ct_tilted_model *model, size_t a, size_t b)
{
    return model->cells + ct_crossing(&model->problem, a, b);
}

static ct_tilted_cell *forced_cell(const ct_tilted_model *model, size_t line)
{
    return cell_at(model, line, model->tree.parent[line]);
}

/* ---- The tree ---- */

/* The log of about how many values a sum with this variance is spread over. */
static double log_width(double variance) { return 0.5 * log1p(2 * CT_PI * variance); }

static double preference(const ct_tilted_cell *cell) { return cell->room ? cell->variance : -1; }

/* Prim's algorithm for the widest cells, with the loose lines added last, as leaves. */
static void grow_tree(const ct_tilted_model *model, ct_line_set loose, ct_tree *tree)
{
    const ct_problem *problem = &model->problem;
    size_t lines = line_count(model), line = 0;
    double best[CT_TILTED_LINES];
    ct_line_set reached = 0;
    for (size_t a = 0; a < lines; a++) {
        best[a] = -INFINITY;
        tree->subtree[a] = (ct_line_set)1 << a;
    }
    while (ct_holds(loose, line))
        line++;
    tree->parent[line] = line;
    tree->loose = loose;
    for (size_t size = 0; size < lines; size++) {
        tree->order[size] = line;
        reached |= (ct_line_set)1 << line;
        for (size_t b = ct_across_first(problem, line); b < ct_across_end(problem, line); b++)
            if (!ct_holds(reached, b) && preference(cell_at(model, line, b)) > best[b]) {
                best[b] = preference(cell_at(model, line, b));
                tree->parent[b] = line;
            }
        for (size_t b = 0; b < lines; b++) {
            int is_sooner =
                ct_holds(loose, b) == ct_holds(loose, line) ? best[b] > best[line] : ct_holds(loose, line);
            if (!ct_holds(reached, b) && (ct_holds(reached, line) || is_sooner))
                line = b;
        }
    }
    for (size_t k = lines - 1; k > 0; k--)
        tree->subtree[tree->parent[tree->order[k]]] |= tree->subtree[tree->order[k]];
}

static double line_variance(const ct_tilted_model *model, size_t a)
{
    double variance = 0;
    for (size_t b = ct_across_first(&model->problem, a); b < ct_across_end(&model->problem, a); b++)
        variance += cell_at(model, a, b)->variance;
    return variance;
}

/* The log of the rate of success, up to a constant. A forced cell adds its own width. A loose line is retried
 * until its sum is right, and so adds the width of that sum. */
static double merit(const ct_tilted_model *model, const ct_tree *tree)
{
    double sum = 0;
    for (size_t k = 1; k < line_count(model); k++) {
        size_t line = tree->order[k];
        sum += log_width(ct_holds(tree->loose, line) ? line_variance(model, line)
                                                     : cell_at(model, line, tree->parent[line])->variance);
    }
    return sum;
}

/* Of the lines first .. end - 1, from the narrowest, lets loose each that gains by it, but the widest. */
static ct_tree loosened_tree(ctables_context *context, const ct_tilted_model *model, size_t first, size_t end)
{
    ct_tree tree, trial;
    ct_line_set tried = 0;
    grow_tree(model, 0, &tree);
    for (size_t round = first; round + 1 < end; round++) {
        size_t line = end;
        for (size_t a = first; a < end; a++)
            if (!ct_holds(tried, a) && (line == end || line_variance(model, a) < line_variance(model, line)))
                line = a;
        tried |= (ct_line_set)1 << line;
        grow_tree(model, tree.loose | (ct_line_set)1 << line, &trial);
        if (merit(model, &trial) > merit(model, &tree))
            tree = trial;
        ct_spend(context, 3 * VISIT_COST * (double)(line_count(model) * line_count(model)));
    }
    return tree;
}

/* ---- Cuts: the forced cell of a line is the only one of the tree that leaves its subtree ---- */

/* How the tilt of the cell where row i and column j cross moves with that of the line's forced cell. */
static int cut_sign(const ct_tilted_model *model, size_t line, size_t i, size_t j)
{
    ct_line_set subtree = model->tree.subtree[line];
    int outwards = ct_holds(subtree, i) - ct_holds(subtree, j);
    return line < model->problem.m ? outwards : -outwards;
}

/* A sum of integers that may pass 2^63 on its way. */
typedef struct {
    int64_t high, low;
} long_sum;

static void add(long_sum *sum, int sign, int64_t value)
{
    sum->high += sign * (value >> 32);
    sum->low += sign * (value & UINT32_MAX);
}

/* The signed flow across the cut when every cell is at its mode, less what the margins ask for. */
static double modal_excess(const ct_tilted_model *model, size_t line)
{
    const ct_problem *problem = &model->problem;
    long_sum sum = {0, 0};
    for (size_t a = 0; a < line_count(model); a++)
        if (ct_holds(model->tree.subtree[line], a))
            add(&sum, ct_side(problem, a) == ct_side(problem, line) ? -1 : 1, ct_line_sum(problem, a));
    for (size_t i = 0; i < problem->m; i++)
        for (size_t j = problem->m; j < line_count(model); j++)
            add(&sum, cut_sign(model, line, i, j), cell_at(model, i, j)->mode);
    return 0x1p32 * (double)sum.high + (double)sum.low;
}

typedef struct {
    double excess;   /* of the mean flow across the cut; the derivative of log U in the forced cell's tilt */
    double response; /* the derivative of that */
} balance;

/* The balance if the forced cell's tilt were `step` greater. Its q is raised to the power `sharpness`. */
static balance probe(ctables_context *context, const ct_tilted_model *model, size_t line, double step,
                     double sharpness)
{
    const ct_problem *problem = &model->problem;
    balance found = {0, 0};
    double work = 2 * VISIT_COST * (double)(problem->m * problem->n);
    for (size_t i = 0; i < problem->m; i++)
        for (size_t j = problem->m; j < line_count(model); j++) {
            ct_tilted_cell *cell = cell_at(model, i, j);
            int sign = cut_sign(model, line, i, j);
            if (sign == 0 || cell->room == 0)
                continue;
            double tilt = cell->tilt, power = cell == forced_cell(model, line) ? sharpness : 1;
            cell->tilt += sign * step;
            ct_cell_summarise(cell, power);
            cell->tilt = tilt;
            found.excess += sign * cell->offset;
            found.response += power * cell->variance;
            work += SUMMARY_COST;
        }
    found.excess += modal_excess(model, line);
    ct_spend(context, work);
    return found;
}

static int is_balanced(balance at) { return fabs(at.excess) <= SIGMAS_OFF * sqrt(at.response) + UNITS_OFF; }

/* The change in the forced cell's tilt that balances its cut: Newton's method, with growing steps until the
 * root is bracketed, and with a bisection for every other step from then on. */
static double balancing_step(ctables_context *context, const ct_tilted_model *model, size_t line,
                             double sharpness)
{
    double step = 0, low = -INFINITY, high = INFINITY;
    for (int probes = 0; probes < MOST_PROBES; probes++) {
        balance at = probe(context, model, line, step, sharpness);
        if (is_balanced(at))
            break;
        if (at.excess > 0)
            high = step;
        else
            low = step;
        double newton = at.response > 0 ? fabs(at.excess) / at.response : INFINITY;
        if (isinf(low) || isinf(high)) {
            double length = CT_MAX(CT_MIN(newton, LONGEST_STEP), (STEP_GROWTH - 1) * fabs(step));
            step -= copysign(length, at.excess);
        } else if (probes % 2 && newton < high - low) {
            step -= copysign(newton, at.excess);
        } else {
            step = (low + high) / 2;
            if (step == low || step == high)
                break;
        }
    }
    return step;
}

/* Gives each cell its tilt from those of the tree. */
static void spread_tilts(ctables_context *context, ct_tilted_model *model)
{
    const ct_problem *problem = &model->problem;
    size_t lines = line_count(model);
    for (size_t i = 0; i < problem->m; i++)
        for (size_t j = problem->m; j < lines; j++) {
            double tilt = 0;
            for (size_t k = 1; k < lines; k++) {
                size_t line = model->tree.order[k];
                tilt += cut_sign(model, line, i, j) * forced_cell(model, line)->tilt;
            }
            cell_at(model, i, j)->tilt = tilt;
            ct_cell_summarise(cell_at(model, i, j), 1);
        }
    ct_spend(context, (SUMMARY_COST + VISIT_COST * (double)lines) * (double)(problem->m * problem->n));
}

/* Balances each cut in turn, and returns whether any needed it. U counts the sum of q for a free cell, but
 * its maximum for a forced one, unless that is in a loose line; `sharpness` takes the step from one to the
 * other. */
static int sweep(ctables_context *context, ct_tilted_model *model, double sharpness)
{
    const ct_problem *problem = &model->problem;
    int moved = 0;
    for (size_t k = line_count(model) - 1; k > 0 && context->status == CTABLES_OK; k--) {
        size_t line = model->tree.order[k];
        double step = balancing_step(context, model, line, ct_holds(model->tree.loose, line) ? 1 : sharpness);
        moved |= step != 0;
        for (size_t i = 0; i < problem->m; i++)
            for (size_t j = problem->m; j < line_count(model); j++)
                cell_at(model, i, j)->tilt += cut_sign(model, line, i, j) * step;
    }
    spread_tilts(context, model);
    return moved;
}

/* A line's part of the tilts, if there were no bounds: exactly for factorial weights, or else roughly. */
static double first_guess(const ct_tilted_model *model, size_t a)
{
    const ct_problem *problem = &model->problem;
    double sum = (double)ct_line_sum(problem, a), total = (double)problem->total;
    size_t first = ct_across_first(problem, a), end = ct_across_end(problem, a);
    if (!model->cells->is_factorial)
        return -log1p((double)(end - first) / (2 * sum + 1));
    for (size_t b = first; b < end; b++)
        sum += (double)cell_at(model, a, b)->shift;
    for (size_t k = 0; k < problem->m * problem->n; k++)
        total += (double)model->cells[k].shift;
    return log((sum + 1) / sqrt(total + 1));
}

/* ---- Slopes ---- */

/* A product to twice the precision of a double. */
typedef struct {
    double high, low;
} long_product;

static void multiply(long_product *product, double factor)
{
    double high = product->high * factor;
    product->low = product->low * factor + fma(product->high, factor, -high);
    product->high = high;
}

static double log_quotient(long_product a, long_product b)
{
    double difference = (a.high - b.high) + (a.low - b.low);
    return fabs(difference) < b.high / 2 ? log1p(difference / b.high) : log(a.high) - log(b.high);
}

/* With factorial weights, tilt and log(scale) agree to as many as eight digits. So the slopes of the tree
 * define the tilts, and each other cell's slope comes from them and from the scales around its cycle. */
static double slope_from_tree(const ct_tilted_model *model, size_t i, size_t j)
{
    long_product rising = {1, 0}, falling = {MID_SCALE * ct_cell_scale(cell_at(model, i, j)), 0};
    double slope = 0;
    for (size_t k = 1; k < line_count(model); k++) {
        size_t line = model->tree.order[k];
        const ct_tilted_cell *forced = forced_cell(model, line);
        int sign = cut_sign(model, line, i, j);
        if (sign) {
            slope += sign * (forced->tilt - log(ct_cell_scale(forced)));
            multiply(sign > 0 ? &rising : &falling, MID_SCALE * ct_cell_scale(forced));
        }
    }
    return slope + log_quotient(rising, falling);
}

double ct_tilted_fit(ctables_context *context, ct_tilted_model *model)
{
    size_t m = model->problem.m, lines = line_count(model);
    double guess[CT_TILTED_LINES], tilted_sum = 0;
    for (size_t a = 0; a < lines; a++)
        guess[a] = first_guess(model, a);
    for (size_t i = 0; i < m; i++)
        for (size_t j = m; j < lines; j++) {
            cell_at(model, i, j)->tilt = guess[i] + guess[j];
            ct_cell_summarise(cell_at(model, i, j), 1);
        }
    for (int sweeps = 0, moved = 1; moved && sweeps < MOST_SWEEPS; sweeps++) {
        grow_tree(model, 0, &model->tree);
        moved = sweep(context, model, 1);
    }

    ct_tree by_rows = loosened_tree(context, model, 0, m), by_cols = loosened_tree(context, model, m, lines);
    model->tree = merit(model, &by_rows) >= merit(model, &by_cols) ? by_rows : by_cols;
    for (int sweeps = 0, moved = 1; moved && sweeps < SHARP_SWEEPS; sweeps++)
        moved = sweep(context, model, SHARPNESS);

    for (size_t i = 0; i < m; i++)
        for (size_t j = m; j < lines; j++)
            cell_at(model, i, j)->slope = slope_from_tree(model, i, j);
    for (size_t k = 1; k < lines; k++) {
        size_t line = model->tree.order[k];
        tilted_sum -= forced_cell(model, line)->tilt * modal_excess(model, line);
    }
    return tilted_sum;
}
