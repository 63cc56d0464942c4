/* ctables: exact random tables with given row and column sums.
 *
 * C99 or C++; needs only libc and libm. There is no global state, and nothing prints or aborts.
 *
 *     ctables_context *context = ctables_context_new(seed);
 *     ctables_sampler *sampler;
 *     if (ctables_sampler_new(context, m, rows, n, cols, NULL, &sampler) != CTABLES_OK ||
 *         ctables_sampler_draw(sampler, context, count, tables) != CTABLES_OK)
 *         fputs(ctables_context_message(context), stderr);
 *     ctables_sampler_free(sampler);
 *     ctables_context_free(context);
 *
 * A sampler is immutable, and any number of threads may draw from it at once. A context serves one thread
 * at a time. Tables and bounds are m by n arrays in row-major order. The tables that a seed gives may
 * change between releases.
 */
#ifndef CTABLES_H
#define CTABLES_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CTABLES_VERSION "0.3.0"
#define CTABLES_VERSION_MAJOR 0
#define CTABLES_VERSION_MINOR 3
#define CTABLES_VERSION_PATCH 0

/* An upper bound that restricts nothing. */
#define CTABLES_NO_BOUND INT64_MAX

typedef enum {
    CTABLES_OK = 0,
    CTABLES_INVALID = 1,    /* malformed arguments, or a method that does not apply */
    CTABLES_INFEASIBLE = 2, /* no table has these margins and bounds */
    CTABLES_BUDGET = 3,     /* too costly in attempts, time or memory */
    CTABLES_NO_MEMORY = 4,  /* an allocation failed */
    CTABLES_CANCELLED = 5,  /* the cancel callback asked to stop */
    CTABLES_INTERNAL = 6    /* a self-check failed: a bug in ctables */
} ctables_status;

typedef enum { CTABLES_UNIFORM = 0, CTABLES_HYPERGEOMETRIC = 1 } ctables_law;

typedef struct ctables_context ctables_context;
typedef struct ctables_options ctables_options;
typedef struct ctables_sampler ctables_sampler;

/* A fixed description of a status. ctables_context_message has the details. */
const char *ctables_status_message(ctables_status status);

/* ---- Contexts: a random stream, a cancel callback and the last error ---- */

/* Returns NULL if memory runs out. */
ctables_context *ctables_context_new(uint64_t seed);

/* Every *_free function accepts NULL. */
void ctables_context_free(ctables_context *context);

/* Takes randomness from the caller: `next` returns 64 uniform bits. Each ctables_sampler_draw calls it four
 * times, to seed the inlined xoshiro256++ generator that the kernels use. NULL detaches it. */
void ctables_context_set_generator(ctables_context *context, uint64_t (*next)(void *state), void *state);

/* `cancel` is called many times a second during set-up and drawing. If it returns non-zero, the call ends
 * with CTABLES_CANCELLED; the sampler and the context stay usable. NULL detaches it. */
void ctables_context_set_cancel(ctables_context *context, int (*cancel)(void *state), void *state);

/* Why the last call with this context failed, or "". Valid until the next such call. */
const char *ctables_context_message(const ctables_context *context);

/* ---- Options. Values are checked by ctables_sampler_new. ---- */

/* Uniform law, no bounds, the cheapest method for many draws. Returns NULL if memory runs out. */
ctables_options *ctables_options_new(void);
void ctables_options_free(ctables_options *options);

void ctables_options_set_law(ctables_options *options, ctables_law law);

/* Either array may be NULL. They are not copied, and must live until ctables_sampler_new returns.
 * An upper bound of 1 on every cell gives binary tables, and 0 is a structural zero. */
void ctables_options_set_bounds(ctables_options *options, const int64_t *lower, const int64_t *upper);

/* Bounds on every cell, on top of any arrays. They need no memory for each cell: 0 and 1 give binary tables.
 */
void ctables_options_set_scalar_bounds(ctables_options *options, int64_t lower, int64_t upper);

/* Structural zeros on the diagonal of a square table. They hold on top of any bounds. */
void ctables_options_set_zero_diagonal(ctables_options *options, int zero_diagonal);

/* Tables that equal their transposes. The two margins must be equal, and arrays of bounds symmetric. A
 * diagonal cell counts once in its row's sum. With a cap of 1 and a zero diagonal, these are simple
 * undirected graphs. The hypergeometric law is then that of a random pairing, in which a pair within a line
 * adds 2 to its cell. */
void ctables_options_set_symmetric(ctables_options *options, int symmetric);

/* With 0, "auto" may take a method that is not exact where exact tables cost several times as much. The
 * default is 1. */
void ctables_options_set_exact(ctables_options *options, int exact);

/* "auto"; the exact "columnwise", "two_row", "two_row_linear", "envelope", "cycles", "hypergeometric",
 * "peeling" and "tilted", and for symmetric tables "counted" and "pairing"; or "near_exact" and "chain",
 * which are not exact. The string must live until ctables_sampler_new returns. */
void ctables_options_set_method(ctables_options *options, const char *method);

/* About how many tables will be drawn, so that a few do not pay for a large set-up. 0 means many. */
void ctables_options_set_draws(ctables_options *options, uint64_t draws);

/* The most attempts for one table. 0, the default, allows about a minute of expected work. */
void ctables_options_set_max_attempts(ctables_options *options, uint64_t attempts);

/* The most bytes for a method's set-up. 0, the default, means 2 GiB. */
void ctables_options_set_max_memory(ctables_options *options, uint64_t bytes);

/* ---- Samplers ---- */

/* Sets up a sampler for m row sums and n column sums: non-negative, with equal totals of at most 2^62.
 * `options` may be NULL. On failure *sampler is NULL. Set-up uses none of the context's randomness. */
ctables_status ctables_sampler_new(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                                   const int64_t *cols, const ctables_options *options,
                                   ctables_sampler **sampler);

void ctables_sampler_free(ctables_sampler *sampler);

/* Writes `count` independent tables to `out`, which holds count * m * n cells. On failure the contents of
 * `out` are unspecified. */
ctables_status ctables_sampler_draw(const ctables_sampler *sampler, ctables_context *context, size_t count,
                                    int64_t *out);

/* The most non-zero cells that a table can have. */
size_t ctables_sampler_max_entries(const ctables_sampler *sampler);

/* Draws the same tables as ctables_sampler_draw, as compressed rows. Row i of table k has its non-zero cells
 * from starts[k * m + i] to before the next start, in `columns` (increasing) and in `values`. `starts` holds
 * count * m + 1 numbers, and the other two count * ctables_sampler_max_entries(sampler). */
ctables_status ctables_sampler_draw_sparse(const ctables_sampler *sampler, ctables_context *context,
                                           size_t count, int64_t *starts, int32_t *columns, int64_t *values);

/* The name of the method in use: a string constant. */
const char *ctables_sampler_method(const ctables_sampler *sampler);

/* Whether its tables follow the law exactly: 0 for "near_exact" and "chain". */
int ctables_sampler_exact(const ctables_sampler *sampler);

/* Why its tables are in doubt, or "": a string constant. Only a chain that did not settle has one. */
const char *ctables_sampler_warning(const ctables_sampler *sampler);

/* Likewise for all that was drawn with this context: near-exact tables may show their ceiling too low. */
const char *ctables_context_warning(const ctables_context *context);

#ifdef __cplusplus
}
#endif

#endif
