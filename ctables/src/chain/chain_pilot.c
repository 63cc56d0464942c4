/* Measures how many rounds the chain takes to forget a table.
 *
 * Where tables a lag apart have the correlation r, the squared distance over two lags is 1 + r times that
 * over one; a drift gives more. The lag doubles until r is small for the whole table, and not plainly large
 * for any block of it. Blocks cross classes of lines by their sums, so that the heaviest lines are judged
 * apart. Distances are between sketches: sums of the cells with random signs. A block's plain sum is judged
 * too. */
#include <math.h>

#include "chain_state.h"

#define CLASSES 6
#define CLASS_RATIO 8 /* a class has this many times the lines of the one before */
#define BUCKETS 64    /* in the sketch of a block */
#define WIDTH (BUCKETS + 1)

#define MOST_CORRELATION 0.3 /* at the lag */
#define LAGS_APART 4         /* from one table to the next, which leaves a correlation under 0.01 */
#define EVIDENCE 3.0         /* over the root of the number of changes seen: about 4 standard errors */
#define LINKED_SUMS 4.0      /* the margins tie so many sums together */
#define FADING 100.0         /* how much more a stage's first half may move than its second */

#define LEAST_LAGS 8 /* in a stage */
#define MOST_LAGS 512
#define LONG_LAG 128.0 /* a stage at this lag would take all of the pilot's time */

/* Sums over a stage, of the changes over a lag: their squares in each half, their fourth powers, and the
 * products of successive ones with the squares that go with those. */
typedef struct {
    double squares[2], fourths, products, paired;
} motion;

typedef struct {
    ct_chain *chain;
    uint8_t *row_class, *col_class;
    size_t col_classes, blocks; /* block 0 is the diagonal of a symmetric table */
    uint64_t *sketch, *earlier;
    double *change;
    motion *motions; /* for each block, of its sketch and of its sum */
} pilot;

/* Returns how many classes there are. */
static size_t classify(const ct_chain_side *side, uint8_t *classes)
{
    size_t lines[CT_LEVELS] = {0}, heavier = 0, most = 1;
    uint8_t class_of[CT_LEVELS], last = 0;
    for (size_t k = 0; k < side->filled_count; k++)
        lines[side->level[side->filled[k]]]++;
    for (int level = CT_LEVELS - 1; level >= 0; level--) {
        for (heavier += lines[level]; heavier > most && last < CLASSES - 1; most *= CLASS_RATIO)
            last++;
        class_of[level] = last;
    }
    for (size_t a = 0; a < side->count; a++)
        classes[a] = class_of[side->level[a]];
    return (size_t)last + 1;
}

/* The sums wrap round, which keeps their differences exact. */
static void take_sketch(pilot *self)
{
    const ct_chain_side *rows = &self->chain->rows;
    int symmetric = self->chain->request.options.symmetric;
    memcpy(self->earlier, self->sketch, self->blocks * WIDTH * sizeof *self->sketch);
    memset(self->sketch, 0, self->blocks * WIDTH * sizeof *self->sketch);
    for (size_t i = 0; i < rows->count && ct_spend(self->chain->context, 4 * (double)rows->length[i]); i++)
        for (size_t at = rows->start[i]; rows->across[at] != CT_LINE_END; at++) {
            size_t j = (size_t)rows->across[at];
            size_t block =
                symmetric && i == j ? 0 : 1 + self->row_class[i] * self->col_classes + self->col_class[j];
            uint64_t hash = ct_mix((uint64_t)i << 32 | j), value = (uint64_t)rows->value[at];
            self->sketch[block * WIDTH + hash % BUCKETS] += hash >> 63 ? 0 - value : value;
            self->sketch[block * WIDTH + BUCKETS] += value;
        }
}

static void run_stage(pilot *self, size_t lag, size_t lags)
{
    ctables_context *context = self->chain->context;
    memset(self->motions, 0, 2 * self->blocks * sizeof *self->motions);
    for (size_t t = 0; t < lags && ct_spend(context, 3.0 * WIDTH * (double)self->blocks); t++) {
        ct_chain_advance(self->chain, lag);
        take_sketch(self);
        for (size_t k = 0; k < self->blocks * WIDTH; k++) {
            motion *own = self->motions + 2 * (k / WIDTH) + (k % WIDTH == BUCKETS);
            uint64_t rise = self->sketch[k] - self->earlier[k];
            double change = rise >> 63 ? -(double)(0 - rise) : (double)rise, before = self->change[k];
            own->squares[2 * t >= lags] += change * change;
            own->fourths += change * change * change * change;
            own->products += t ? change * before : 0;
            own->paired += t ? (change * change + before * before) / 2 : 0;
            self->change[k] = change;
        }
    }
}

static double correlation(double products, double paired) { return paired ? 1 + 2 * products / paired : 0; }

/* Whether the last stage shows a correlation: in the whole table, in any block, or in the blocks' sums
 * together. */
static int remembers(const pilot *self)
{
    double products = 0, paired = 0, sums = 0, sums_correlation = 0, sums_noise = 0;
    for (size_t k = 0; k < 2 * self->blocks; k++) {
        motion own = self->motions[k];
        if (!own.paired)
            continue;
        double noise = EVIDENCE * sqrt(own.fourths) / (own.squares[0] + own.squares[1]);
        if (correlation(own.products, own.paired) > CT_MAX(MOST_CORRELATION, noise))
            return 1;
        if (k % 2) {
            sums++;
            sums_correlation += correlation(own.products, own.paired);
            sums_noise += noise;
        } else {
            products += own.products;
            paired += own.paired;
        }
    }
    return correlation(products, paired) > MOST_CORRELATION ||
           (sums &&
            sums_correlation > CT_MAX(MOST_CORRELATION * sums, sums_noise / sqrt(sums / LINKED_SUMS)));
}

ct_chain_pace ct_chain_pilot(ct_chain *chain, const ct_chain_costs *costs)
{
    ctables_context *context = chain->context;
    ct_arena arena = {0};
    ct_chain_pace pace = {0};
    pilot self = {.chain = chain};
    double end = context->work + costs->pilot, affordable = costs->pilot / (LONG_LAG * costs->round);
    size_t lags = 2 * (size_t)(CT_MAX(LEAST_LAGS, CT_MIN(affordable, MOST_LAGS)) / 2), lag = 1;
    self.row_class = CT_NEW(context, &arena, uint8_t, chain->rows.count);
    self.col_class = CT_NEW(context, &arena, uint8_t, chain->cols.count);
    if (context->status == CTABLES_OK) {
        self.col_classes = classify(&chain->cols, self.col_class);
        self.blocks = 1 + classify(&chain->rows, self.row_class) * self.col_classes;
    }
    self.sketch = CT_NEW(context, &arena, uint64_t, self.blocks * WIDTH);
    self.earlier = CT_NEW(context, &arena, uint64_t, self.blocks * WIDTH);
    self.change = CT_NEW(context, &arena, double, self.blocks *WIDTH);
    self.motions = CT_NEW(context, &arena, motion, 2 * self.blocks);
    ct_chain_advance(chain, lags / 2);
    if (context->status == CTABLES_OK)
        take_sketch(&self);
    while (context->status == CTABLES_OK) {
        double before = context->work;
        run_stage(&self, lag, lags);
        double spent = context->work - before;
        int is_slow = remembers(&self);
        pace = (ct_chain_pace){LAGS_APART * lag, spent / (double)(lag * lags), !is_slow, pace.has_moved};
        for (const motion *own = self.motions; own < self.motions + 2 * self.blocks; own++) {
            pace.is_settled &= own->squares[0] <= FADING * (own->squares[1] + (double)lags);
            pace.has_moved |= own->paired > 0;
        }
        if (pace.is_settled || context->work + (is_slow ? 2 : 1) * spent > end)
            break;
        lag *= is_slow ? 2 : 1;
    }
    while (!pace.is_settled && context->status == CTABLES_OK && context->work + pace.round_cost < end)
        ct_chain_advance(chain, 1);
    ct_arena_free(&arena);
    return pace;
}
