/* Fills a column cell by cell. Given the cells before it, a cell is hypergeometric. The floor on the cost of
 * the table is convex in the cell, so the values that leave anything open form a range, and the two tails
 * outside it are extreme as a whole. Only positive terms are added, which keeps a tiny p-value accurate. */
#include "fisher_search.h"

#define MODE_WEIGHT 1e100
#define LEAST_WEIGHT (1e78 * FISHER_LEAST_MASS) /* a probability that underflows */
#define NEGLIGIBLE 1e-15                        /* a term's share of its tail */

/* Rows with equal remainders are a group, which takes its cells in descending order only. That rules out
 * summing tails, and so pays only if the cells have at most this many values for each row of the group. */
#define GROUP_VALUES 6

/* Nominal nanoseconds. */
#define WORK_CELL 25
#define WORK_ROW 8
#define WORK_WEIGHT 2.5
#define WORK_VALUE 3
#define WORK_HALVING 2.5

/* A cell of a column that is being filled. */
typedef struct fisher_slot {
    const fisher_cell *cell, *next; /* the next one in its row */
    int64_t row, below;             /* the remainder of its row, and the sum of the later ones */
    int place, group;               /* its place in its group, from 1, and the size of that */
    int64_t x;
    int repeats;          /* how many cells of the group so far equal x */
    fisher_mass *weights; /* by x - cell->least: proportional to the probability */
} slot;

typedef struct {
    int64_t low, high;
} range;

typedef struct {
    fisher_search *search;
    int k;
    slot *first, *last;
    fisher_paths paths;
} column;

/* A column that is filled up to some cell. */
typedef struct {
    int64_t left;
    double cost;
    fisher_mass probability;
    double slack; /* the threshold, less the floor on the cost of a table with the cheapest past */
} partial;

int fisher_search_init(fisher_search *search, ct_arena *arena)
{
    const fisher_costs *costs = &search->costs;
    const int count = costs->m * (costs->n - 1);
    size_t values = 0;
    for (int c = 0; c < count; c++)
        values += (size_t)(costs->cells[c].most - costs->cells[c].least + 1);
    search->slots = CT_NEW(search->context, arena, slot, count);
    search->states = CT_NEW(search->context, arena, int64_t, count);
    fisher_mass *weights = CT_NEW(search->context, arena, fisher_mass, values);
    if (!weights)
        return 0;
    for (int c = 0; c < count; c++) {
        const fisher_cell *cell = costs->cells + c;
        search->slots[c] = (slot){.cell = cell, .next = cell + costs->m, .weights = weights};
        weights += cell->most - cell->least + 1;
    }
    return 1;
}

/* The first of the paths' pasts that costs at least `cost`, or their end. */
CT_INLINE const fisher_past *first_from(const fisher_paths *paths, double cost)
{
    const fisher_past *past = paths->first;
    size_t count = (size_t)(paths->end - past);
    for (; count > 1; count -= count / 2)
        past += past[count / 2].cost < cost ? count / 2 : 0;
    return past + (count && past->cost < cost);
}

static double lookup_work(const fisher_paths *paths)
{
    int halvings = 0;
    for (ptrdiff_t count = paths->end - paths->first; count; count /= 4)
        halvings += 2;
    return WORK_HALVING * halvings;
}

fisher_paths fisher_narrow(fisher_search *search, fisher_paths paths, fisher_bounds bounds)
{
    const double needed = search->costs.threshold - paths.cost;
    fisher_spend(search, 2 * lookup_work(&paths));
    paths.end = first_from(&paths, needed - bounds.floor);
    paths.first = first_from(&paths, needed - bounds.ceiling);
    return paths;
}

/* How much x raises the floor. */
CT_INLINE double rise(const slot *s, int64_t x)
{
    return fisher_cost(s->cell, x) + fisher_floor(s->next, s->row - x) - fisher_floor(s->cell, s->row);
}

/* The same, with the last cell of the column if x forces it. */
CT_INLINE double full_rise(const column *c, const slot *s, int64_t left, int64_t x)
{
    return rise(s, x) + (s + 1 == c->last ? rise(c->last, left - x) : 0);
}

/* The values that raise the floor by less than the slack. The search starts at x. */
static range open_values(const column *c, const slot *s, const partial *p, range all, int64_t x)
{
    double here = full_rise(c, s, p->left, x);
    for (int step = -1; step <= 1; step += 2) {
        while (here >= p->slack && x != (step < 0 ? all.low : all.high)) {
            const double there = full_rise(c, s, p->left, x + step);
            if (there >= here)
                break;
            here = there;
            x += step;
        }
    }
    if (here >= p->slack)
        return (range){x, x - 1};
    range open = {x, x};
    while (open.low > all.low && full_rise(c, s, p->left, open.low - 1) < p->slack)
        open.low--;
    while (open.high < all.high && full_rise(c, s, p->left, open.high + 1) < p->slack)
        open.high++;
    fisher_spend(c->search, WORK_VALUE * (double)(open.high - open.low));
    return open;
}

/* The values that let the group descend. */
static range descending_values(const slot *s, int64_t left, range all)
{
    const int64_t rows = s->group - s->place + 1, due = left - (s + rows - 1)->below;
    return (range){CT_MAX(all.low, (due + rows - 1) / rows),
                   s->place > 1 ? CT_MIN(all.high, s[-1].x) : all.high};
}

/* Sets the weights of the `wanted` values, and drops those whose weight underflows. Returns the total
 * weight, and in *outside that of the other values. */
static fisher_mass weigh(fisher_search *search, slot *s, int64_t left, int64_t mode, range *wanted,
                         fisher_mass *outside)
{
    const int64_t least = s->cell->least;
    fisher_mass inside = 0, tails = 0;
    range reached = {mode, mode};
    for (int step = -1; step <= 1; step += 2) {
        /* The cell, the rest of its row and of its column, and all else: a step raises two and lowers two. */
        const double x = (double)mode, row = (double)(s->row - mode), col = (double)(left - mode);
        const double other = (double)(s->below - (left - mode));
        double falling[2] = {step > 0 ? row : x, step > 0 ? col : other};
        double rising[2] = {step > 0 ? x : row, step > 0 ? other : col};
        const int64_t last_wanted = step > 0 ? wanted->high : wanted->low;
        fisher_mass weight = MODE_WEIGHT;
        int64_t value = mode;
        for (;; value += step) {
            if (value != mode || step > 0) {
                if (value >= wanted->low && value <= wanted->high) {
                    s->weights[value - least] = weight;
                    inside += weight;
                } else {
                    tails += weight;
                    if (step * (value - last_wanted) > 0 && weight < NEGLIGIBLE * tails)
                        break;
                }
            }
            rising[0]++, rising[1]++;
            weight *= falling[0] * falling[1] / (rising[0] * rising[1]);
            falling[0]--, falling[1]--;
            if (weight < LEAST_WEIGHT)
                break;
        }
        *(step > 0 ? &reached.high : &reached.low) = value;
    }
    *wanted = (range){CT_MAX(wanted->low, reached.low), CT_MIN(wanted->high, reached.high)};
    fisher_spend(search, WORK_CELL + WORK_WEIGHT * (double)(reached.high - reached.low));
    *outside = tails;
    return inside + tails;
}

/* With two columns left, the last free cell completes the table, and the floor is its cost. */
static fisher_mass complete_tables(const column *c, const slot *s, const partial *p, range open)
{
    const fisher_paths *paths = &c->paths;
    if (paths->end - paths->first == 1 && paths->end->mass == 0)
        return 0;
    fisher_mass sum = 0;
    for (int64_t x = open.low; x <= open.high; x++) {
        const double needed = paths->first->cost + p->slack - rise(s, x) - rise(c->last, p->left - x);
        sum += s->weights[x - s->cell->least] * first_from(paths, needed)->mass;
    }
    fisher_spend(c->search, (WORK_VALUE + lookup_work(paths)) * (double)(open.high - open.low + 1));
    return sum;
}

static fisher_mass complete_column(const column *c, const partial *p)
{
    fisher_search *search = c->search;
    const int m = search->costs.m;
    if (c->k == search->costs.n - 2) {
        fisher_spend(search, WORK_VALUE + lookup_work(&c->paths));
        return p->probability * first_from(&c->paths, c->paths.first->cost + p->slack)->mass;
    }
    int64_t *state = search->states + c->k * m;
    for (int i = 0; i < m; i++) {
        const int64_t row = c->first[i].row - c->first[i].x;
        int at = i;
        for (; at > 0 && state[at - 1] > row; at--)
            state[at] = state[at - 1];
        state[at] = row;
    }
    fisher_spend(search, WORK_ROW * m);
    const fisher_paths paths = {c->paths.first, c->paths.end, p->cost, p->probability};
    return search->arrive(search, c->k + 1, state, paths);
}

/* Sets a cell. The probability comes to include the other orders of its group. */
CT_INLINE void put(slot *s, int64_t x, partial *p)
{
    s->x = x;
    s->repeats = s->place > 1 && s[-1].x == x ? s[-1].repeats + 1 : 1;
    if (s->repeats != s->place)
        p->probability *= (double)s->place / s->repeats;
    p->left -= x;
    p->cost += fisher_cost(s->cell, x);
    p->slack -= rise(s, x);
}

CT_INLINE range all_values(const slot *s, int64_t left)
{
    return (range){CT_MAX(0, left - s->below), CT_MIN(s->row, left)};
}

static fisher_mass fill_from(const column *c, slot *s, partial p)
{
    range all = all_values(s, p.left);
    for (; all.low == all.high; all = all_values(++s, p.left)) {
        put(s, all.low, &p);
        if (s == c->last)
            return complete_column(c, &p);
    }
    if (s->place == 1 && p.slack <= 0)
        return p.probability * c->paths.first->mass;

    const double product = (double)(s->row - all.low + 1) * (double)(p.left - all.low + 1);
    const int64_t mode = CT_MIN(all.high, all.low + (int64_t)(product / (double)(s->row + s->below + 2)));
    const int alone = s->group == 1;
    range values = alone ? open_values(c, s, &p, all, mode) : descending_values(s, p.left, all);
    if (values.low > values.high)
        return p.probability * c->paths.first->mass;
    fisher_mass outside;
    const fisher_mass total = weigh(c->search, s, p.left, mode, &values, &outside);
    fisher_mass sum = alone ? p.probability * (outside / total) * c->paths.first->mass : 0;
    if (alone && s + 1 == c->last && c->k == c->search->costs.n - 2)
        return sum + p.probability * (complete_tables(c, s, &p, values) / total);
    for (int64_t x = values.low; x <= values.high && !c->search->stopped; x++) {
        partial longer = p;
        longer.probability *= s->weights[x - s->cell->least] / total;
        put(s, x, &longer);
        sum += fill_from(c, s + 1, longer);
    }
    return sum;
}

fisher_mass fisher_fill(fisher_search *search, int k, const int64_t *state, fisher_paths paths)
{
    const int m = search->costs.m;
    slot *slots = search->slots + k * m;
    partial p = {search->costs.cols[k], paths.cost, paths.probability, 0};
    p.slack = search->costs.threshold - paths.first->cost - paths.cost;
    int64_t below = 0;
    for (int end = m; end > 0;) {
        const int64_t row = state[end - 1];
        int start = end - 1;
        while (start > 0 && state[start - 1] == row)
            start--;
        const int grouped = CT_MIN(row, p.left) <= GROUP_VALUES * (end - start);
        for (int i = end - 1; i >= start; i--) {
            slots[i].row = row;
            slots[i].below = below;
            slots[i].place = grouped ? i - start + 1 : 1;
            slots[i].group = grouped ? end - start : 1;
            p.slack -= fisher_floor(slots[i].cell, row);
            below += row;
        }
        end = start;
    }
    fisher_spend(search, WORK_ROW * m);
    const column c = {search, k, slots, slots + m - 1, paths};
    return fill_from(&c, slots, p);
}

fisher_mass fisher_descend(fisher_search *search, int k, const int64_t *state, fisher_paths paths)
{
    paths = fisher_narrow(search, paths, fisher_bound(search->context, &search->costs, k, state));
    if (paths.first == paths.end)
        return paths.probability * paths.end->mass;
    return fisher_fill(search, k, state, paths);
}
