/* Reduces a request whose bounds are one cap h and perhaps a zero diagonal, with nothing m by n.
 *
 * A set I of k rows can place at most the sum over the columns of min(c_j, h (k - [j's hole is in I])). A
 * table exists if every I has that much room (Gale and Ryser; Fulkerson, Chen and Anstee). Where the room is
 * just enough, the columns J that reach their second term are full in I, and the other columns are empty
 * outside I. That leaves two smaller blocks, which are treated alike.
 *
 * With d_j(k) = min(c_j, h k) - min(c_j, h (k - 1)), the worst I has the k largest r_i + d_hole(i)(k). For
 * h = 1 one order serves every k: by r_i, and then by the sum of the hole's column. For a larger h that order
 * is off by at most h - 1 a row, and the rows are sorted again only where that could matter. */
#include <stdlib.h>

#include "flow.h"
#include "reduce.h"

#define LINE_COST 100.0 /* nominal nanoseconds to sort and test one line */

typedef struct {
    size_t index; /* rows first: row i is i, and column j is m + j */
    int64_t key, tie;
} line;

typedef struct {
    line *rows, *cols;
    size_t m, n;
} block;

typedef struct {
    ctables_context *context;
    ct_arena *arena;
    const ct_request *request;
    const ct_budget *budget;
    ct_reduction *reduction;
    int64_t cap;
    int64_t *left; /* per line */
    size_t *mark;  /* per line: `stamp` if it is in the set under study */
    size_t stamp;
    int64_t *steps; /* two arrays of m + 3, of differences in k */
    int64_t *worst; /* the sum of the first k rows */
    ct_entry *part_lines;
    size_t *own_col; /* per column: its number in its part */
    block *waiting;
    size_t waiting_count;
} reducer;

static int by_falling_key(const void *first, const void *second)
{
    const line *a = first, *b = second;
    if (a->key != b->key)
        return a->key > b->key ? -1 : 1;
    if (a->tie != b->tie)
        return a->tie > b->tie ? -1 : 1;
    return (a->index > b->index) - (a->index < b->index);
}

static void mark_only(reducer *self, const line *lines, size_t count)
{
    self->stamp++;
    for (size_t k = 0; k < count; k++)
        self->mark[lines[k].index] = self->stamp;
}

/* The line that crosses this one on the diagonal. */
static size_t partner(const reducer *self, size_t index)
{
    return index < self->request->m ? index + self->request->m : index - self->request->m;
}

static int meets_marked_hole(const reducer *self, size_t index)
{
    return self->request->options.zero_diagonal && self->mark[partner(self, index)] == self->stamp;
}

static int is_open(const reducer *self, size_t row, size_t col)
{
    return !self->request->options.zero_diagonal || partner(self, row) != col;
}

static void fix(reducer *self, size_t row, size_t col, int64_t value)
{
    size_t at = row * self->request->n + col - self->request->m;
    ct_fix(self->context, self->arena, self->reduction, at, value);
    self->left[row] -= value;
    self->left[col] -= value;
}

static void fill(reducer *self, block full)
{
    double entries = (double)self->reduction->fixed.count + (double)full.m * (double)full.n;
    if (!ct_afford_reduction(self->context, self->budget, entries * sizeof(ct_entry)))
        return;
    for (size_t i = 0; i < full.m && ct_spend(self->context, 5 * (double)full.n); i++)
        for (size_t j = 0; j < full.n; j++)
            if (is_open(self, full.rows[i].index, full.cols[j].index))
                fix(self, full.rows[i].index, full.cols[j].index, self->cap);
}

static size_t drop_empty(const reducer *self, line *lines, size_t count)
{
    size_t kept = 0;
    for (size_t k = 0; k < count; k++)
        if (self->left[lines[k].index] > 0)
            lines[kept++] = lines[k];
    return kept;
}

static void postpone(reducer *self, block rest)
{
    rest.m = drop_empty(self, rest.rows, rest.m);
    rest.n = drop_empty(self, rest.cols, rest.n);
    if (rest.m && rest.n)
        self->waiting[self->waiting_count++] = rest;
}

/* Adds d(k) of a column of this sum, for `from` <= k <= m, to an array of differences. */
static void add_steps(int64_t *steps, size_t m, size_t from, int64_t sum, int64_t cap)
{
    size_t whole = (size_t)CT_MIN((uint64_t)(sum / cap), m);
    if (whole >= from) {
        steps[from] += cap;
        steps[whole + 1] -= cap;
    }
    if (whole + 1 >= from) {
        steps[whole + 1] += sum % cap;
        steps[whole + 2] -= sum % cap;
    }
}

/* Puts the worst k rows first, and returns the sum of their r + d. */
static int64_t sort_for(reducer *self, block here, size_t k)
{
    int64_t sum = 0;
    for (line *row = here.rows; row < here.rows + here.m; row++) {
        uint64_t whole = (uint64_t)(row->tie / self->cap);
        row->key = self->left[row->index] + (whole >= k       ? self->cap
                                             : whole + 1 == k ? row->tie % self->cap
                                                              : 0);
    }
    qsort(here.rows, here.m, sizeof *here.rows, by_falling_key);
    ct_spend(self->context, LINE_COST * (double)here.m);
    for (size_t i = 0; i < k; i++)
        sum += here.rows[i].key;
    return sum;
}

/* Puts first the worst k rows, and the columns J that those can fill to their bounds. Returns the size of J.
 */
static size_t find_cut(reducer *self, block here, size_t k)
{
    size_t full = 0;
    sort_for(self, here, k);
    mark_only(self, here.rows, k);
    for (size_t j = 0; j < here.n; j++) {
        line col = here.cols[j];
        size_t open = k - (size_t)meets_marked_hole(self, col.index);
        if ((uint64_t)(self->left[col.index] / self->cap) >= open) {
            here.cols[j] = here.cols[full];
            here.cols[full++] = col;
        }
    }
    return full;
}

static int report_conflict(reducer *self, block here, size_t k, int64_t excess)
{
    size_t full = find_cut(self, here, k), lines = self->request->m + self->request->n;
    size_t *level = CT_NEW(self->context, self->arena, size_t, lines);
    if (!level)
        return 0;
    memset(level, 0xff, lines * sizeof *level);
    for (size_t i = 0; i < k; i++)
        level[here.rows[i].index] = 0;
    for (size_t j = full; j < here.n; j++)
        level[here.cols[j].index] = 1;
    return ct_report_conflict(self->context, self->request, level, excess);
}

/* The k nearest to m / 2 whose worst rows just fit; m if there is none below m; or 0 on failure. */
static size_t find_tight(reducer *self, block here)
{
    size_t m = here.m, tight = m;
    int64_t *all = self->steps, *holes = all + m + 3, room = 0, step = 0, hole_step = 0;
    memset(all, 0, 2 * (m + 3) * sizeof *all);
    mark_only(self, here.cols, here.n);
    for (line *row = here.rows; row < here.rows + m; row++) {
        row->key = self->left[row->index];
        row->tie = meets_marked_hole(self, row->index) ? self->left[partner(self, row->index)] : 0;
    }
    qsort(here.rows, m, sizeof *here.rows, by_falling_key);
    for (size_t j = 0; j < here.n; j++)
        add_steps(all, m, 1, self->left[here.cols[j].index], self->cap);
    for (size_t k = 1; k <= m; k++) {
        add_steps(holes, m, k, here.rows[k - 1].tie, self->cap);
        self->worst[k] = self->worst[k - 1] + here.rows[k - 1].key;
    }
    for (size_t k = 1; k <= m && self->context->status == CTABLES_OK; k++) {
        step += all[k];
        hole_step += holes[k];
        room += step;
        int64_t slack = room - hole_step - self->worst[k];
        if (self->request->options.zero_diagonal && self->cap > 1 && step > hole_step &&
            slack <= step - hole_step && slack / (self->cap - 1) <= (int64_t)k)
            slack = room - sort_for(self, here, k);
        if (slack < 0)
            return (size_t)report_conflict(self, here, k, -slack);
        if (slack == 0 && CT_MIN(k, m - k) > CT_MIN(tight, m - tight))
            tight = k;
    }
    return self->context->status ? 0 : tight;
}

/* Splits the block at its worst k rows. Returns 0 if that leaves it whole. */
static int split(reducer *self, block here, size_t k)
{
    size_t full = find_cut(self, here, k);
    if (k == here.m && full == 0)
        return 0;
    fill(self, (block){here.rows, here.cols, k, full});
    postpone(self, (block){here.rows, here.cols + full, k, here.n - full});
    postpone(self, (block){here.rows + k, here.cols, here.m - k, full});
    return 1;
}

/* Fixes the only open cell of each line that has just one. Returns whether there was any. */
static int fix_leaves(reducer *self, const line *lines, size_t count, const line *across, size_t width)
{
    int found = 0;
    mark_only(self, across, width);
    for (size_t k = 0; k < count; k++) {
        size_t leaf = lines[k].index;
        if (width - (size_t)meets_marked_hole(self, leaf) == 1) {
            size_t other =
                across[meets_marked_hole(self, leaf) && across[0].index == partner(self, leaf)].index;
            fix(self, CT_MIN(leaf, other), CT_MAX(leaf, other), self->left[leaf]);
            found = 1;
        }
    }
    return found;
}

/* A table that is more than half full is drawn as its gaps, which are sparser. */
static int complement_if_dense(reducer *self, block here)
{
    double total = 0, cells = (double)here.m * (double)here.n;
    mark_only(self, here.cols, here.n);
    for (size_t i = 0; i < here.m; i++) {
        total += (double)self->left[here.rows[i].index];
        cells -= meets_marked_hole(self, here.rows[i].index);
    }
    if (cells * (double)self->cap >= CT_MIN(2 * total, 0x1p62))
        return 0;
    fill(self, here);
    for (size_t i = 0; i < here.m; i++)
        self->left[here.rows[i].index] *= -1;
    for (size_t j = 0; j < here.n; j++)
        self->left[here.cols[j].index] *= -1;
    return 1;
}

static void find_holes(reducer *self, block here, ct_part *part)
{
    size_t *hole = CT_NEW(self->context, self->arena, size_t, here.m);
    mark_only(self, here.cols, here.n);
    for (size_t j = 0; hole && j < here.n; j++)
        self->own_col[part->col[j]] = j;
    for (size_t i = 0; hole && i < here.m; i++) {
        size_t row = part->row[i] / self->request->n;
        hole[i] = meets_marked_hole(self, row) ? self->own_col[row] : CT_NO_HOLE;
        if (hole[i] != CT_NO_HOLE)
            part->problem.hole = hole;
    }
}

static void add_part(reducer *self, block here)
{
    size_t m = self->request->m, n = self->request->n;
    ct_part *part = self->reduction->parts + self->reduction->part_count++;
    ct_entry *rows = self->part_lines, *cols = rows + here.m;
    int64_t largest[2] = {0, 0};
    part->complemented = self->request->options.law == CTABLES_UNIFORM && complement_if_dense(self, here);
    for (size_t i = 0; i < here.m; i++) {
        rows[i] = (ct_entry){here.rows[i].index * n, self->left[here.rows[i].index]};
        largest[0] = CT_MAX(largest[0], rows[i].value);
    }
    for (size_t j = 0; j < here.n; j++) {
        cols[j] = (ct_entry){here.cols[j].index - m, self->left[here.cols[j].index]};
        largest[1] = CT_MAX(largest[1], cols[j].value);
    }
    ct_make_part(self->context, self->arena, self->request, rows, here.m, cols, here.n, part);
    part->problem.cap = self->cap < CT_MIN(largest[0], largest[1]) ? self->cap : 0;
    if (self->request->options.zero_diagonal)
        find_holes(self, here, part);
}

static int check_lines(const reducer *self)
{
    size_t m = self->request->m, n = self->request->n;
    for (size_t k = 0; k < m + n; k++) {
        int64_t cells = (int64_t)(k < m ? n : m) - !!self->request->options.zero_diagonal;
        if (self->left[k] > 0 && (self->cap == 0 || (self->left[k] - 1) / self->cap >= cells))
            return ct_fail(self->context, CTABLES_INFEASIBLE,
                           "no table exists: %s %zu must sum to %lld, but its cells can hold only %lld",
                           k < m ? "row" : "column", k < m ? k : k - m, (long long)self->left[k],
                           (long long)(cells * self->cap));
    }
    return 1;
}

void ct_reduce_plain(ctables_context *context, ct_arena *arena, ct_arena *temporary,
                     const ct_request *request, const ct_budget *budget, ct_reduction *reduction)
{
    size_t m = request->m, n = request->n;
    reducer self = {
        .context = context, .arena = arena, .request = request, .budget = budget, .reduction = reduction};
    line *lines = CT_NEW(context, temporary, line, m + n);
    self.cap = CT_MIN(ct_scalar_upper(request), request->total + 1);
    self.left = CT_NEW(context, temporary, int64_t, m + n);
    self.mark = CT_NEW(context, temporary, size_t, m + n);
    self.steps = CT_NEW(context, temporary, int64_t, 2 * (m + 3));
    self.worst = CT_NEW(context, temporary, int64_t, m + 1);
    self.part_lines = CT_NEW(context, temporary, ct_entry, m + n);
    self.own_col = CT_NEW(context, temporary, size_t, n);
    self.waiting = CT_NEW(context, temporary, block, CT_MIN(m, n));
    reduction->parts = CT_NEW(context, arena, ct_part, CT_MIN(m, n) / 2);
    if (context->status)
        return;
    for (size_t k = 0; k < m + n; k++) {
        lines[k].index = k;
        self.left[k] = k < m ? request->rows[k] : request->cols[k - m];
    }
    if (check_lines(&self))
        postpone(&self, (block){lines, lines + m, m, n});
    while (self.waiting_count && context->status == CTABLES_OK) {
        block here = self.waiting[--self.waiting_count];
        size_t tight = ct_spend(context, LINE_COST * (double)(here.m + here.n)) ? find_tight(&self, here) : 0;
        if (!tight || split(&self, here, tight))
            continue;
        if (fix_leaves(&self, here.rows, here.m, here.cols, here.n) ||
            fix_leaves(&self, here.cols, here.n, here.rows, here.m))
            postpone(&self, here);
        else
            add_part(&self, here);
    }
}
