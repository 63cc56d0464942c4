/* Names follow docs/proofs/methods.md: (r)_k is a falling factorial, R_k and C_k are its sums over the rows
 * and the columns, E(n) counts the ways to give lines to n 2-cycles, and B_t weighs longer cycles of total
 * length t. Everything is stored as a log. */
#include "cycles.h"

#include "../base/special.h"
#include "binomial.h"

/* Exactness needs this. */
#define LOG_NEGLIGIBLE 70 /* cycle counts whose total probability is below e^-70 are left out */

#define MAX_SET_UP 5e9 /* nominal nanoseconds */

typedef struct {
    size_t count;
    const int64_t *sums;
    double *pairs;   /* (count + 1) by (max_pairs + 1): E(n) / n! for the lines from i on */
    double *no_pair; /* count by (max_pairs + 1): the chance that line i gets none of n 2-cycles; not a log */
    double *long_to; /* (longest + 1) by count: the running sums of (r_i)_k / R_k; not logs */
} side;

typedef struct {
    ct_method base;
    side sides[2];
    size_t total, longest, max_length, max_pairs; /* max_length: of all cycles longer than 1 together */
    ct_problem problem;
    size_t slots;       /* of the tally that checks a list against the caps; 0 if there are none */
    double *factorial;  /* 0 .. total */
    double *both;       /* R_k C_k */
    double *longer;     /* B_t */
    double *twos;       /* E_r(n) E_c(n) / (2^n n!) */
    double *by_length;  /* the weight of all cycle counts with a given t */
    double *cumulative; /* of by_length, normalised; not logs */
} cycles;

typedef struct {
    uint32_t *length;  /* of each cycle longer than 1 */
    uint32_t *line[2]; /* of each cycle, for rows and columns */
    int64_t *left[2];
    ct_tally tally;
} workspace;

static double falling(const cycles *self, size_t r, size_t k)
{
    return self->factorial[r] - self->factorial[r - k];
}

static double pair_weight(const cycles *self, size_t r, size_t a)
{
    return falling(self, r, 2 * a) - self->factorial[a];
}

static double joint_weight(const cycles *self, size_t t, size_t pairs)
{
    return self->factorial[self->total - t - 2 * pairs] + self->twos[pairs] + self->longer[t];
}

/* Writes the lengths of the cycles longer than 1, 2-cycles first. Returns how many there are. A scan that
 * rounding carries past its last term keeps the last possible value. */
static size_t draw_lengths(const cycles *self, ct_random *random, uint32_t *length, size_t *pairs)
{
    size_t t = ct_pick(random, self->cumulative, self->max_length + 1), count = 0;
    double u = ct_uniform(random);
    for (size_t n = 0; u >= 0 && t + 2 * n <= self->max_length && self->twos[n] > -INFINITY; n++) {
        u -= exp(joint_weight(self, t, n) - self->by_length[t]);
        count = n;
    }
    *pairs = count;
    for (size_t k = 0; k < count; k++)
        length[k] = 2;
    for (; t > 0; t -= length[count++]) {
        u = ct_uniform(random) * (double)t;
        for (size_t k = 3; u >= 0 && k <= CT_MIN(t, self->longest); k++)
            if (self->longer[t - k] > -INFINITY) {
                u -= exp(self->both[k] + self->longer[t - k] - self->longer[t]);
                length[count] = (uint32_t)k;
            }
    }
    return count;
}

/* Gives a line to each of `count` cycles. Returns 0 if the attempt is rejected. */
static int place_cycles(const cycles *self, const side *lines, ct_random *random, const uint32_t *length,
                        size_t count, size_t pairs, uint32_t *line, int64_t *left)
{
    size_t width = self->max_pairs + 1;
    double log_chance = 0;
    memcpy(left, lines->sums, lines->count * sizeof *left);
    for (size_t i = 0, n = pairs; n > 0; i++) {
        const double *here = lines->pairs + i * width, *rest = here + width;
        size_t taken = 0, sum = (size_t)lines->sums[i];
        double u = ct_uniform(random) - lines->no_pair[i * width + n];
        for (size_t a = 1; u >= 0 && a <= CT_MIN(n, sum / 2); a++)
            if (rest[n - a] > -INFINITY) {
                u -= exp(pair_weight(self, sum, a) + rest[n - a] - here[n]);
                taken = a;
            }
        left[i] -= 2 * (int64_t)taken;
        while (taken-- > 0)
            line[--n] = (uint32_t)i;
    }
    for (size_t k = pairs; k < count; k++) {
        size_t i = ct_pick(random, lines->long_to + length[k] * lines->count, lines->count);
        if (left[i] < length[k])
            return 0;
        log_chance +=
            falling(self, (size_t)left[i], length[k]) - falling(self, (size_t)lines->sums[i], length[k]);
        left[i] -= length[k];
        line[k] = (uint32_t)i;
    }
    return log_chance == 0 || ct_uniform(random) < exp(log_chance);
}

static void list_units(const side *lines, const int64_t *left, uint32_t *line)
{
    for (size_t i = 0; i < lines->count; i++)
        for (int64_t k = left[i]; k > 0; k--)
            *line++ = (uint32_t)i;
}

/* Adds the cycles to the table, shuffling the columns of the 2-cycles and of the units as it goes. Returns
 * how many it added if a bound stopped it, after taking them out again; or else SIZE_MAX. */
static size_t add_cycles(const cycles *self, ct_random *source, const workspace *work, size_t pairs,
                         size_t count, size_t end, ct_view view)
{
    const uint32_t *row = work->line[0];
    uint32_t *col = work->line[1];
    const ct_problem problem = self->problem;
    size_t added = 0, listed = view.list ? view.list->count : 0;
    if (view.list)
        ct_tally_clear(work->tally);
    ct_random random = *source;
    int fits = 1;
    for (; fits && added < end; added++) {
        size_t choices = added < pairs ? pairs - added : added < count ? 1 : end - added;
        size_t other = added + (size_t)ct_below(&random, choices);
        uint32_t i = row[added], j = col[other];
        col[other] = col[added];
        col[added] = j;
        size_t at = view.row[i] + view.col[j];
        int64_t cell = added < count ? work->length[added] : 1;
        ct_put(view, i, j, cell);
        if (!view.list)
            cell = view.cells[at];
        else if (work->tally.slots)
            cell = ct_tally_add(work->tally, at, cell);
        fits = cell <= ct_upper(&problem, 0, i, j);
    }
    *source = random;
    if (view.list && !fits)
        view.list->count = listed;
    for (size_t k = 0; !view.list && !fits && k < added; k++)
        view.cells[view.row[row[k]] + view.col[col[k]]] = 0;
    return fits ? SIZE_MAX : added;
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const cycles *self = (const cycles *)method;
    size_t lines = self->sides[0].count + self->sides[1].count;
    ct_tally tally = {scratch, self->slots};
    int64_t *left = (int64_t *)(tally.cells + tally.slots);
    uint32_t *numbers = (uint32_t *)(left + lines);
    workspace work = {numbers,
                      {numbers + self->total, numbers + 2 * self->total},
                      {left, left + self->sides[0].count},
                      tally};
    int listed = 0;
    for (uint64_t attempt = 0; attempt < limit && context->status == CTABLES_OK; attempt++) {
        size_t pairs = 0, count = 0, end = self->total;
        int placed = 1;
        context->attempts++;
        if (self->max_length > 0 || !listed) { /* pairing alone can reshuffle the last attempt's units */
            count = self->max_length ? draw_lengths(self, &context->random, work.length, &pairs) : 0;
            for (int s = 0; placed && s < 2; s++)
                placed = place_cycles(self, self->sides + s, &context->random, work.length, count, pairs,
                                      work.line[s], work.left[s]);
            ct_spend(context, 30 + 50 * (double)count + 3 * (double)lines);
            if (!placed)
                continue;
            for (size_t k = 0; k < count; k++)
                end -= work.length[k] - 1;
            for (int s = 0; s < 2; s++)
                list_units(self->sides + s, work.left[s], work.line[s] + count);
            ct_spend(context, (double)end);
            listed = 1;
        }
        size_t added = add_cycles(self, &context->random, &work, pairs, count, end, view);
        ct_spend(context, 20 + 4 * (double)CT_MIN(added, end) + (view.list ? 0.5 * (double)self->slots : 0));
        if (added == SIZE_MAX)
            return 1;
    }
    return 0;
}

/* The log of the sum of the exponentials. */
static double log_sum(const double *terms, size_t count)
{
    double high = -INFINITY, sum = 0;
    for (size_t k = 0; k < count; k++)
        high = CT_MAX(high, terms[k]);
    for (size_t k = 0; k < count; k++)
        sum += terms[k] > high - 45 ? exp(terms[k] - high) : 0;
    return high == -INFINITY ? high : high + log(sum);
}

/* series[t] = [y^t] exp(sum of R_k C_k y^k / k over k >= shortest), for t <= last. */
static void exponentiate(ctables_context *context, const cycles *self, size_t shortest, size_t last,
                         double *series, double *terms)
{
    series[0] = 0;
    for (size_t t = 1; t <= last && ct_spend(context, 10 * (double)self->longest); t++) {
        size_t count = 0;
        for (size_t k = shortest; k <= CT_MIN(t, self->longest); k++)
            terms[count++] = self->both[k] + series[t - k];
        series[t] = log_sum(terms, count) - log((double)t);
    }
}

static void weigh_long_cycles(ctables_context *context, cycles *self, side *lines, double *terms)
{
    lines->long_to = CT_NEW(context, &self->base.arena, double, (self->longest + 1) * lines->count);
    for (size_t k = 2; k <= self->longest && ct_spend(context, 20 * (double)lines->count); k++) {
        for (size_t i = 0; i < lines->count; i++)
            terms[i] = (size_t)lines->sums[i] < k ? -INFINITY : falling(self, (size_t)lines->sums[i], k);
        double total = log_sum(terms, lines->count), running = 0;
        for (size_t i = 0; i < lines->count; i++)
            lines->long_to[k * lines->count + i] = running += exp(terms[i] - total);
        self->both[k] += total;
    }
}

static void weigh_pairs(ctables_context *context, cycles *self, side *lines, double *terms)
{
    size_t width = self->max_pairs + 1;
    lines->pairs = CT_NEW(context, &self->base.arena, double, (lines->count + 1) * width);
    lines->no_pair = CT_NEW(context, &self->base.arena, double, lines->count *width);
    if (context->status)
        return;
    for (size_t n = 1; n < width; n++)
        lines->pairs[lines->count * width + n] = -INFINITY;
    for (size_t i = lines->count; i-- > 0;) {
        double *here = lines->pairs + i * width, *rest = here + width;
        size_t sum = (size_t)lines->sums[i];
        for (size_t n = 0; n < width; n++) {
            size_t most = CT_MIN(n, sum / 2);
            for (size_t a = 0; a <= most; a++)
                terms[a] = pair_weight(self, sum, a) + rest[n - a];
            here[n] = most ? log_sum(terms, most + 1) : rest[n];
            lines->no_pair[i * width + n] = rest[n] > -INFINITY ? exp(rest[n] - here[n]) : 0;
            if (!ct_spend(context, 20 + 8 * (double)most))
                return;
        }
    }
    for (size_t n = 0; n < width; n++)
        self->twos[n] += lines->pairs[n];
}

/* The least max_length that leaves out a negligible weight. It bounds E(n) by R_2^n, and compares with the
 * weight N! of having no long cycles, which the count of tables includes in full. */
static size_t needed_length(ctables_context *context, const cycles *self, double *series, double *terms)
{
    size_t length = self->total;
    double threshold = self->factorial[self->total] - LOG_NEGLIGIBLE - log((double)self->total);
    exponentiate(context, self, 2, self->total, series, terms);
    while (length > 0 && self->factorial[self->total - length] + series[length] < threshold)
        length--;
    return length;
}

static int affordable(ctables_context *context, const ct_budget *budget, double work, double bytes)
{
    if (work > MAX_SET_UP)
        return ct_refuse(
            context, (ct_remedies){.kinds = CT_USE_AUTO},
            "the cycles method is for sparse tables, and its set-up for these margins would take "
            "about %.2g seconds",
            work / 1e9);
    return context->status == CTABLES_OK && ct_afford(context, budget, "the cycles method", bytes);
}

static void set_up(ctables_context *context, ct_arena *temporary, const ct_problem *problem,
                   const ct_budget *budget, cycles *self)
{
    ct_arena *arena = &self->base.arena;
    double total = (double)problem->total, lines = (double)(problem->m + problem->n), running = 0;
    double longest = ct_is_binary(problem)
                         ? 1
                         : (double)CT_MIN(problem->rows[problem->m - 1], problem->cols[problem->n - 1]);
    if (!affordable(context, budget, (30 + 10 * longest) * total, 40 * total + 8 * longest * lines))
        return;
    self->total = (size_t)problem->total;
    self->longest = (size_t)longest;
    self->problem = *problem;
    self->slots = problem->cap || problem->upper ? ct_tally_slots(self->total) : 0;
    self->base.max_entries = self->total;
    self->sides[0] = (side){.count = problem->m, .sums = problem->rows};
    self->sides[1] = (side){.count = problem->n, .sums = problem->cols};
    self->factorial = CT_NEW(context, arena, double, self->total + 1);
    self->both = CT_NEW(context, arena, double, self->longest + 1);
    double *terms = CT_NEW(context, temporary, double, self->total + 1);
    double *series = CT_NEW(context, temporary, double, self->total + 1);
    for (size_t k = 0; k <= self->total && ct_spend(context, 20); k++)
        self->factorial[k] = ct_log_factorial((double)k);
    for (int s = 0; s < 2; s++)
        weigh_long_cycles(context, self, self->sides + s, terms);
    if (context->status)
        return;
    self->max_length = self->longest > 1 ? needed_length(context, self, series, terms) : 0;
    self->max_pairs = self->max_length / 2;

    double length = (double)self->max_length;
    self->base.memory = 8 * (total + (length + longest) * lines);
    if (!affordable(context, budget, length * (length + 4 * total + 10 * lines), self->base.memory))
        return;
    self->twos = CT_NEW(context, arena, double, self->max_pairs + 1);
    self->longer = CT_NEW(context, arena, double, self->max_length + 1);
    self->by_length = CT_NEW(context, arena, double, self->max_length + 1);
    self->cumulative = CT_NEW(context, arena, double, self->max_length + 1);
    for (int s = 0; s < 2; s++)
        weigh_pairs(context, self, self->sides + s, terms);
    if (context->status)
        return;
    exponentiate(context, self, 3, self->max_length, self->longer, terms);
    for (size_t n = 0; n <= self->max_pairs; n++)
        self->twos[n] += self->factorial[n] - (double)n * CT_LN2;
    for (size_t t = 0; t <= self->max_length && ct_spend(context, 5 * length); t++) {
        size_t count = 0;
        for (; t + 2 * count <= self->max_length; count++)
            terms[count] = joint_weight(self, t, count);
        self->by_length[t] = log_sum(terms, count);
    }
    self->base.log_bound = log_sum(self->by_length, self->max_length + 1);
    for (size_t t = 0; t <= self->max_length; t++)
        self->cumulative[t] = running += exp(self->by_length[t] - self->base.log_bound);
    for (int s = 0; s < 2; s++)
        for (size_t i = 0; i < self->sides[s].count; i++)
            self->base.log_bound -= self->factorial[self->sides[s].sums[i]];
    self->base.attempt_cost = 50 + (self->max_length ? 6 * total + 6 * lines : 3 * total);
    self->base.scratch_size = (problem->m + problem->n) * sizeof(int64_t) +
                              3 * self->total * sizeof(uint32_t) + self->slots * sizeof(ct_entry);
}

ct_method *ct_cycles_new(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
{
    ct_arena temporary = {0};
    cycles *self = ct_method_new(context, sizeof *self, "cycles", draw);
    if (!self)
        return NULL;
    set_up(context, &temporary, problem, budget, self);
    ct_arena_free(&temporary);
    return ct_method_finish(context, &self->base);
}

/* R_k / N^(k/2), for k = 2 and 3. */
static void scaled_moments(const int64_t *sums, size_t count, double total, double *second, double *third)
{
    *second = *third = 0;
    for (size_t i = 0; i < count; i++) {
        double r = (double)sums[i];
        *second += r * (r - 1) / total;
        *third += r * (r - 1) * (r - 2) / (total * sqrt(total));
    }
}

int ct_cycles_promising(const ct_problem *problem)
{
    double total = (double)problem->total, r2, r3, c2, c3;
    scaled_moments(problem->rows, problem->m, total, &r2, &r3);
    scaled_moments(problem->cols, problem->n, total, &c2, &c3);
    double twos = r2 * c2 / 2, threes = r3 * c3 / 3; /* expected numbers of 2-cycles and 3-cycles */
    if (twos > total || twos * threes > 3 * total)
        return 0;
    return twos < 30 || !ct_is_bounded(problem) || !ct_is_binary(problem);
}
