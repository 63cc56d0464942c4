/* Statistics of binary tables that count the ones that two lines share. */
#include "statistics.h"

#define ENTRY_COST 5.0 /* nominal nanoseconds */

/* One side of a table: line a has its ones in the lines across[start[a] .. start[a + 1]), in rising order. */
typedef struct {
    size_t count;
    size_t *start;
    uint32_t *across;
} side;

static side new_side(ctables_context *context, ct_arena *arena, size_t count, size_t entries)
{
    size_t *start = CT_NEW(context, arena, size_t, count + 2);
    return (side){count, start, CT_NEW(context, arena, uint32_t, entries + 1)};
}

static void list_rows(const ct_stack *stack, size_t t, side rows)
{
    size_t ones = 0;
    for (size_t i = 0; i < stack->m; i++) {
        size_t start = ct_row_start(stack, t * stack->m + i), end = ct_row_start(stack, t * stack->m + i + 1);
        for (size_t entry = start; entry < end; entry++) {
            rows.across[ones] = (uint32_t)ct_entry_column(stack, start, entry);
            ones += stack->whole[entry] != 0;
        }
        rows.start[i + 1] = ones;
    }
}

/* A counting sort. While it fills column j, start[j + 1] moves from that column's start to its end. */
static void list_columns(side rows, side cols)
{
    memset(cols.start, 0, (cols.count + 2) * sizeof *cols.start);
    for (size_t one = 0; one < rows.start[rows.count]; one++)
        cols.start[rows.across[one] + 2]++;
    for (size_t j = 2; j <= cols.count; j++)
        cols.start[j] += cols.start[j - 1];
    for (size_t i = 0; i < rows.count; i++)
        for (size_t one = rows.start[i]; one < rows.start[i + 1]; one++) {
            size_t *next = cols.start + rows.across[one] + 1;
            cols.across[*next] = (uint32_t)i;
            ++*next;
        }
}

/* ---- Squared overlaps ---- */

/* shared[b] - base is how many ones line b has been found to share with line a. Raising the base resets
 * them all. */
static int64_t squares_by_lists(side lines, side others, int64_t *shared)
{
    int64_t total = 0, base = 0;
    memset(shared, 0, lines.count * sizeof *shared);
    for (size_t a = 0; a < lines.count; a++) {
        int64_t length = (int64_t)(lines.start[a + 1] - lines.start[a]), squares = 0;
        for (size_t one = lines.start[a]; one < lines.start[a + 1]; one++)
            for (const uint32_t *b = others.across + others.start[lines.across[one]]; *b < a; b++) {
                int64_t before = CT_MAX(shared[*b], base);
                squares += 2 * (before - base) + 1;
                shared[*b] = before + 1;
            }
        total += 2 * squares + length * length;
        base += length;
    }
    return total;
}

static void set_bits(const ct_stack *stack, size_t t, int transposed, size_t words, uint64_t *bits)
{
    memset(bits, 0, (transposed ? stack->n : stack->m) * words * sizeof *bits);
    for (size_t i = 0; i < stack->m; i++) {
        size_t start = ct_row_start(stack, t * stack->m + i), end = ct_row_start(stack, t * stack->m + i + 1);
        for (size_t entry = start; entry < end; entry++) {
            size_t j = ct_entry_column(stack, start, entry);
            size_t line = transposed ? j : i, bit = transposed ? i : j;
            bits[line * words + bit / CT_WORD_BITS] |= (uint64_t)stack->whole[entry] << bit % CT_WORD_BITS;
        }
    }
}

CT_KERNEL(int64_t, squares_by_bits,
          (ctables_context * context, size_t lines, size_t words, const uint64_t *bits),
          (context, lines, words, bits))
{
    int64_t total = 0;
    for (size_t a = 0; a < lines && ct_spend(context, (double)(a * words)); a++)
        for (size_t b = 0; b <= a; b++) {
            int64_t shared = 0;
            for (size_t w = 0; w < words; w++)
                shared += ct_count_bits(bits[a * words + w] & bits[b * words + w]);
            total += (b < a ? 2 : 1) * shared * shared;
        }
    return total;
}

void ct_squared_overlaps(ctables_context *context, const ct_stack *stack, int transposed, int by_bits,
                         double *out)
{
    ct_arena arena = {0};
    size_t lines = transposed ? stack->n : stack->m, entries = ct_most_entries(stack);
    if (by_bits) {
        size_t words = ((transposed ? stack->m : stack->n) + CT_WORD_BITS - 1) / CT_WORD_BITS;
        uint64_t *bits = CT_NEW(context, &arena, uint64_t, lines * words);
        for (size_t t = 0; t < stack->count && context->status == CTABLES_OK; t++) {
            set_bits(stack, t, transposed, words, bits);
            out[t] = (double)squares_by_bits(context, lines, words, bits);
        }
    } else {
        side rows = new_side(context, &arena, stack->m, entries);
        side cols = new_side(context, &arena, stack->n, entries);
        int64_t *shared = CT_NEW(context, &arena, int64_t, lines);
        for (size_t t = 0; t < stack->count && ct_spend(context, ENTRY_COST * (double)entries); t++) {
            list_rows(stack, t, rows);
            list_columns(rows, cols);
            out[t] = (double)squares_by_lists(transposed ? cols : rows, transposed ? rows : cols, shared);
        }
    }
    ct_arena_free(&arena);
}

/* ---- Nestedness ---- */

CT_INLINE size_t length_of(side lines, int64_t line) { return lines.start[line + 1] - lines.start[line]; }

/* Takes the lines in groups of equal sum. larger[b] counts the ones that earlier groups have in line b of
 * the other side, so one pass over a line gives its overlaps with all larger lines. */
static double nested_shares(side lines, const int64_t *order, size_t others, uint32_t *larger)
{
    double total = 0;
    memset(larger, 0, others * sizeof *larger);
    for (size_t first = 0, end = 0; first < lines.count && length_of(lines, order[first]); first = end) {
        size_t length = length_of(lines, order[first]);
        uint64_t shared = 0;
        for (; end < lines.count && length_of(lines, order[end]) == length; end++)
            for (size_t one = 0; one < length; one++)
                shared += larger[lines.across[lines.start[order[end]] + one]];
        for (size_t k = first; k < end; k++)
            for (size_t one = 0; one < length; one++)
                larger[lines.across[lines.start[order[k]] + one]]++;
        total += (double)shared / (double)length;
    }
    return total;
}

void ct_nested_overlaps(ctables_context *context, const ct_stack *stack, size_t strata, const int64_t *orders,
                        double *out)
{
    ct_arena arena = {0};
    size_t m = stack->m, n = stack->n, entries = ct_most_entries(stack);
    side rows = new_side(context, &arena, m, entries), cols = new_side(context, &arena, n, entries);
    uint32_t *larger = CT_NEW(context, &arena, uint32_t, CT_MAX(m, n));
    for (size_t t = 0; t < stack->count && ct_spend(context, ENTRY_COST * (double)entries); t++) {
        const int64_t *order = orders + t % strata * (m + n);
        list_rows(stack, t, rows);
        list_columns(rows, cols);
        out[t] = nested_shares(rows, order, n, larger) + nested_shares(cols, order + m, m, larger);
    }
    ct_arena_free(&arena);
}
