/* Checks that a symmetric table can exist, takes out what is fixed, and leaves the rest as one problem. */
#include <stdlib.h>

#include "../reduce/flow.h"
#include "symmetric.h"

#define CELL_BYTES 64.0 /* where each cell has bounds of its own */

/* What is left to place. */
typedef struct {
    ctables_context *context;
    ct_arena *arena;
    const ct_request *request;
    ct_reduction *reduction;
    ct_entry *lines; /* each vertex's number and sum, by rising sum */
    size_t n;
    int64_t total;
    int paired;            /* whether the law is that of a pairing, whose diagonal is even */
    int64_t cap, loop_cap; /* the most that any cell takes, and any on the diagonal */
    int is_plain;          /* whether there is no other bound */
    int is_shifted;        /* whether a lower bound changes the weights of a free cell's values */
} reducer;

static int by_sum(const void *first, const void *second)
{
    const ct_entry *a = first, *b = second;
    return a->value != b->value ? (a->value > b->value) - (a->value < b->value)
                                : (a->at > b->at) - (a->at < b->at);
}

CT_INLINE int64_t product_up_to(int64_t most, int64_t a, size_t b)
{
    return b && a > most / (int64_t)b ? most : a * (int64_t)b;
}

static int64_t lower_of(const reducer *self, size_t i, size_t j)
{
    int64_t lower = ct_request_lower(self->request, i, j);
    return lower + (i == j && self->paired ? lower % 2 : 0);
}

/* What the cell of two of the lines can take, if its bounds leave this much. */
static int64_t clipped(const reducer *self, size_t a, size_t b, int64_t room)
{
    room = CT_MIN(room, CT_MIN(self->lines[a].value, self->lines[b].value));
    return room - (a == b && self->paired ? room % 2 : 0);
}

static int64_t room_of(const reducer *self, size_t a, size_t b)
{
    size_t i = self->lines[a].at, j = self->lines[b].at;
    return clipped(self, a, b, ct_request_upper(self->request, i, j) - lower_of(self, i, j));
}

/* Moves a value from line a into its cell with line b. */
static void fix(reducer *self, size_t a, size_t b, int64_t value)
{
    if (value)
        ct_fix(self->context, self->arena, self->reduction,
               self->lines[a].at * self->request->n + self->lines[b].at, value);
    self->lines[a].value -= value;
    self->total -= value;
}

static void drop_empty_lines(reducer *self)
{
    size_t kept = 0;
    for (size_t a = 0; a < self->n; a++)
        if (self->lines[a].value)
            self->lines[kept++] = self->lines[a];
    self->n = kept;
}

/* The flow finds most conflicts, though it knows no symmetry. */
static void take_lower_bounds(reducer *self, ct_arena *temporary, const ct_budget *budget)
{
    ct_flow flow;
    if (!ct_afford_reduction(self->context, budget, CELL_BYTES * (double)self->n * (double)self->n) ||
        !ct_flow_solve(self->context, temporary, self->request, &flow))
        return;
    for (size_t i = 0; i < self->n && ct_spend(self->context, 20 * (double)self->n); i++) {
        for (size_t j = 0; j < self->n; j++)
            fix(self, i, j, lower_of(self, i, j));
        if (self->lines[i].value < 0 || lower_of(self, i, i) > ct_request_upper(self->request, i, i))
            ct_fail(self->context, CTABLES_INFEASIBLE,
                    "no table exists: a pairing has an even diagonal, which the bounds of row %zu rule out",
                    i);
    }
}

/* Arrays of bounds may come to no more than a cap and a zero diagonal. */
static void survey_bounds(reducer *self)
{
    self->cap = self->loop_cap = 0;
    for (size_t a = 0; a < self->n; a++) {
        for (size_t b = 0; b <= a; b++)
            self->cap = CT_MAX(self->cap, room_of(self, a, b));
        self->loop_cap = CT_MAX(self->loop_cap, room_of(self, a, a));
    }
    for (size_t a = 0; a < self->n; a++)
        for (size_t b = 0; b < a + (self->loop_cap > 0); b++) {
            self->is_shifted |=
                self->paired && room_of(self, a, b) && lower_of(self, self->lines[a].at, self->lines[b].at);
            self->is_plain &= room_of(self, a, b) == clipped(self, a, b, self->cap) && !self->is_shifted;
        }
}

/* The k largest lines hold no more than their common cells and the other lines can take. With an even total,
 * that is enough under plain bounds (Erdos and Gallai 1960; Chungphaisan 1974). */
static void check_degrees(const reducer *self)
{
    int64_t total = self->total, largest = 0, small = 0;
    const char *after = self->reduction->fixed.count ? " beyond their lower bounds" : "";
    if (total % 2 && (self->paired || !self->loop_cap))
        ct_fail(
            self->context, CTABLES_INFEASIBLE,
            "no symmetric table exists: every edge adds 2 to the total of the sums%s, but that is odd (%lld)",
            after, (long long)total);
    for (size_t k = 1, below = 0; k <= self->n && self->context->status == CTABLES_OK; k++) {
        int64_t each = product_up_to(total, self->cap, k);
        largest += self->lines[self->n - k].value;
        for (; below < self->n - k && self->lines[below].value < each; below++)
            small += self->lines[below].value;
        if (below > self->n - k)
            small -= self->lines[--below].value;
        uint64_t room = (uint64_t)(small + product_up_to(total, each, self->n - k - below)) +
                        (uint64_t)product_up_to(total, each, k - 1) +
                        (uint64_t)product_up_to(total, self->loop_cap, k);
        if ((uint64_t)largest > room)
            ct_fail(
                self->context, CTABLES_INFEASIBLE,
                "no symmetric table exists: the largest %zu of the sums come%s to %lld%s, but the bounds and "
                "the other sums leave room for only %lld (the Erdos-Gallai condition)",
                k, k == 1 ? "s" : "", (long long)largest, after, (long long)room);
    }
}

/* Fixes the largest line, if it needs all its room or is one of three with no loops. Returns whether it did.
 */
static int peel(reducer *self)
{
    size_t top = self->n - 1;
    int is_triangle = self->n == 3 && !self->loop_cap;
    int64_t loop = clipped(self, top, top, self->loop_cap), room = loop, values[2] = {0};
    for (size_t a = 0; a < top; a++)
        room += clipped(self, a, top, self->cap);
    if (room != self->lines[top].value && !is_triangle)
        return 0;
    for (size_t a = 0; is_triangle && a < 2; a++)
        values[a] = self->total / 2 - self->lines[1 - a].value;
    fix(self, top, top, loop);
    for (size_t a = 0; a < top; a++) {
        int64_t value = is_triangle ? values[a] : CT_MIN(self->lines[a].value, self->cap);
        fix(self, a, top, value);
        fix(self, top, a, value);
    }
    drop_empty_lines(self);
    return ct_spend(self->context, 40 * (double)top);
}

/* A graph that is more than half full is drawn as its gaps. */
static int complement_if_dense(reducer *self)
{
    if (self->cap != 1 || (double)self->total <= 0.5 * (double)self->n * (double)(self->n - !self->loop_cap))
        return 0;
    for (size_t a = 0; a < self->n && ct_spend(self->context, 20 * (double)self->n); a++) {
        for (size_t b = 0; b < self->n; b++)
            fix(self, a, b, a != b || self->loop_cap);
        self->lines[a].value *= -1;
    }
    qsort(self->lines, self->n, sizeof *self->lines, by_sum);
    return 1;
}

static void add_part(reducer *self, ct_arena *temporary, int complemented)
{
    size_t n = self->n, cells = self->is_plain ? 0 : n * n;
    ct_part *part = self->reduction->parts = CT_NEW(self->context, self->arena, ct_part, 1);
    ct_entry *rows = CT_NEW(self->context, temporary, ct_entry, n);
    size_t *hole = CT_NEW(self->context, self->arena, size_t, n);
    int64_t *upper = CT_NEW(self->context, self->arena, int64_t, 2 * cells), *shift = upper;
    if (self->context->status)
        return;
    for (size_t a = 0; a < n; a++) {
        rows[a] = (ct_entry){self->lines[a].at * self->request->n, self->lines[a].value};
        hole[a] = a;
    }
    for (size_t k = 0; k < cells; k++) {
        upper[k] = room_of(self, k / n, k % n);
        shift[cells + k] = lower_of(self, self->lines[k / n].at, self->lines[k % n].at);
    }
    ct_make_part(self->context, self->arena, self->request, rows, n, self->lines, n, part);
    part->complemented = complemented;
    part->problem.symmetric = 1;
    part->problem.cap =
        self->is_plain && self->cap < self->lines[n - 1 - !self->loop_cap].value ? self->cap : 0;
    part->problem.hole = self->is_plain && !self->loop_cap ? hole : NULL;
    part->problem.upper = cells ? upper : NULL;
    part->problem.shift = self->is_shifted ? shift + cells : NULL;
    self->reduction->part_count = 1;
}

int ct_reduce_symmetric(ctables_context *context, ct_arena *arena, const ct_request *request,
                        const ct_budget *budget, ct_reduction *reduction)
{
    ct_arena temporary = {0};
    reducer self = {context,
                    arena,
                    request,
                    reduction,
                    CT_NEW(context, &temporary, ct_entry, request->n),
                    request->n,
                    request->total,
                    .paired = request->options.law == CTABLES_HYPERGEOMETRIC,
                    .is_plain = 1};
    self.cap = CT_MIN(ct_scalar_upper(request), request->total);
    self.loop_cap = request->options.zero_diagonal ? 0 : self.cap - (self.paired ? self.cap % 2 : 0);
    for (size_t i = 0; self.lines && i < self.n; i++)
        self.lines[i] = (ct_entry){i, request->rows[i]};
    if (!ct_has_plain_bounds(request))
        take_lower_bounds(&self, &temporary, budget);
    if (context->status == CTABLES_OK) {
        drop_empty_lines(&self);
        qsort(self.lines, self.n, sizeof *self.lines, by_sum);
        if (!ct_has_plain_bounds(request))
            survey_bounds(&self);
        check_degrees(&self);
    }
    while (context->status == CTABLES_OK && self.is_plain && self.n && peel(&self))
        continue;
    if (context->status == CTABLES_OK && self.n)
        add_part(&self, &temporary, self.is_plain && complement_if_dense(&self));
    ct_arena_free(&temporary);
    return context->status == CTABLES_OK;
}
