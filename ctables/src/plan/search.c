/* Always works on the bid that promises the least total cost: builds it under a limit on work, or tries it.
 * A step that runs out raises the bid's price by as much as it took, so limits double, and a wrong forecast
 * costs a constant factor. The search ends when no bid could repay its cost. */
#include "search.h"

#include <math.h>
#include <stdio.h>

#include "price.h"

#define MOST_BIDS 32
#define HOPE 0.6        /* the part of a forecast loss that a bid is believed to have */
#define CLEAR_GAIN 0.75 /* times the cost in hand, below which another bid is worth building */
#define SOON_FIRST 0.15 /* the power of its set-up that counts against a bid in the order */
#define RISK 2          /* times its set-up, that a bid must save to be built beside one in hand */
#define OVERRUN 2       /* times its forecast, that a set-up may take besides what its rival would */
#define TRIED_DRAWS 50  /* the most tables of the rival's that count towards a trial, */
#define SURE_DRAWS 1000 /* and towards a set-up. A sampler is taken to draw at least these */
#define BEYOND_DOUBT 20 /* log attempts past the limit, from which a forecast needs no trial */

/* Nominal nanoseconds. */
#define SLACK 5e6        /* that any step may take */
#define BRIEF_SET_UP 5e7 /* past this, a sampler's further tables count for less and less */
#define PATIENCE 1.5e9   /* for a search that finds nothing, */
#define SAFE_TABLE 6e9   /* but for one set-up that is forecast to give tables within this */

typedef struct {
    ct_task task; /* comes first, so that `add` finds the search */
    ct_budget budget;
    const char *name; /* of the candidate that is making offers */
    ct_bid bids[MOST_BIDS], *best;
    size_t count;
    ct_count tables;
    double started, most_table, memory;
    ct_error failure; /* why the likeliest bid that failed did so */
} search;

static void add(ct_task *task, ct_offer offer)
{
    search *self = (search *)task;
    offer.is_apart |= self->budget.goal == CT_WEIGHTED_TABLES;
    if (self->count < MOST_BIDS && task->context->status == CTABLES_OK)
        self->bids[self->count++] = (ct_bid){.name = self->name, .offer = offer};
}

static double table_cost(const search *self, const ct_bid *bid, double hope)
{
    return ct_bid_attempt(bid) * exp(CT_MIN(ct_bid_loss(bid, &self->tables, hope), CT_MOST_LOG_ATTEMPTS));
}

static double set_up_left(const ct_bid *bid) { return bid->method ? 0 : bid->offer.forecast.set_up; }

/* Whether a bid could beat the one in hand, by enough to pay for finding out. */
static int could_repay(const search *self, const ct_bid *bid)
{
    double draws = self->budget.draws, set_up = set_up_left(bid), length = set_up / BRIEF_SET_UP;
    if (self->budget.is_open_ended)
        draws = CT_MAX(SURE_DRAWS, draws / (1 + length * length));
    if (bid->offer.horizon > 0)
        draws = CT_MIN(draws, bid->offer.horizon);
    return RISK * set_up / draws + table_cost(self, bid, HOPE) <
           (bid->method ? 1 : CLEAR_GAIN) * self->task.in_hand;
}

static int is_open(const search *self, const ct_bid *bid)
{
    const ctables_context *context = self->task.context;
    double spent = context->work - self->started, set_up = set_up_left(bid), table = table_cost(self, bid, 1);
    if (bid->is_closed || context->work > context->limit ||
        (bid->offer.needs_patience && !self->budget.is_patient) || set_up > CT_MOST_SET_UP ||
        (self->best && !could_repay(self, bid)))
        return 0;
    if (!bid->method && bid->offer.forecast.memory > self->budget.max_memory)
        return 0;
    if (bid->method && bid->findings[0].work + bid->findings[1].work > 0)
        return spent < PATIENCE && table_cost(self, bid, HOPE) < CT_TABLE_LIMIT;
    if (table > self->most_table * exp(BEYOND_DOUBT))
        return 0;
    int is_safe = table < (self->budget.is_patient ? CT_PATIENT_LIMIT : SAFE_TABLE);
    return bid->method || spent + set_up < PATIENCE || (is_safe && (self->best || spent < 1.5 * PATIENCE));
}

/* The open bid of the least cost, or NULL. *rival gets what a table costs by any other, with its set-up. */
static ct_bid *likeliest(search *self, double *rival)
{
    ct_bid *first = NULL;
    double least = INFINITY, firsts = INFINITY;
    *rival = self->task.in_hand;
    for (ct_bid *bid = self->bids; bid < self->bids + self->count; bid++) {
        if (!is_open(self, bid))
            continue;
        ct_forecast left = bid->method ? (ct_forecast){.attempt = ct_bid_attempt(bid)} : bid->offer.forecast;
        double rank = ct_forecast_cost(&left, ct_bid_loss(bid, &self->tables, HOPE), &self->budget);
        rank *= pow(1 + left.set_up / SLACK, SOON_FIRST);
        double cost = left.set_up / self->budget.draws + table_cost(self, bid, HOPE);
        *rival = CT_MIN(*rival, rank < least ? firsts : cost);
        if (rank < least) {
            first = bid;
            least = rank;
            firsts = cost;
        }
    }
    return first;
}

static void discard(ct_bid *bid)
{
    ct_method_free(bid->method);
    bid->method = NULL;
    bid->is_closed = 1;
    bid->offer.take = NULL;
}

static void build(search *self, ct_bid *bid)
{
    ctables_context *context = self->task.context;
    double started = context->work;
    self->name = bid->name;
    ct_method *method = bid->method = bid->offer.take(&self->task, &bid->offer);
    if (!method && context->status == CTABLES_BUDGET && context->work > context->limit) {
        bid->offer.forecast.set_up = 2 * CT_MAX(bid->offer.forecast.set_up, context->work - started);
    } else if (!method) {
        if (context->status && self->failure.status != CTABLES_BUDGET)
            self->failure = ct_error_of(context);
        discard(bid);
    } else {
        bid->offer.forecast.set_up = context->work - started;
        bid->log_attempts = self->budget.goal == CT_WEIGHTED_TABLES ? 0 : method->log_attempts;
        bid->evidence = method->is_priced ? INFINITY : 0;
        if (method->is_priced && !bid->offer.is_apart)
            self->tables = (ct_count){method->log_bound - method->log_attempts, INFINITY};
    }
}

/* Keeps the cheapest of the bids that are priced and affordable, and frees those that it beats. */
static void settle(search *self)
{
    for (ct_bid *bid = self->bids; bid < self->bids + self->count; bid++) {
        if (bid->is_closed || !ct_is_priced(bid, &self->tables))
            continue;
        bid->is_closed = 1;
        double cost = table_cost(self, bid, 1);
        if (self->best && cost >= table_cost(self, self->best, 1)) {
            discard(bid);
        } else if (cost <= self->most_table) {
            if (self->best)
                discard(self->best);
            self->best = bid;
        }
    }
    self->task.in_hand = self->best ? table_cost(self, self->best, 1) : INFINITY;
    self->budget.max_memory = self->memory - (self->best ? self->best->method->memory : 0);
}

static void step(search *self, ct_bid *bid, double rival)
{
    ctables_context *context = self->task.context;
    double draws = self->budget.draws;
    int is_new = !bid->method;
    if (is_new) {
        double set_up =
            OVERRUN * bid->offer.forecast.set_up + CT_MIN(CT_MIN(draws, SURE_DRAWS) * rival, PATIENCE);
        double outer = ct_limit_work(context, CT_MIN(context->limit, context->work + SLACK + set_up));
        build(self, bid);
        ct_limit_work(context, outer);
        ct_forgive(context);
    }
    /* A method with weights is quick to price. Any other may be ruled out by its bound, and waits its turn.
     */
    if (bid->method && !ct_is_priced(bid, &self->tables) && (!is_new || bid->method->has_weights))
        ct_try_bid(&self->task, bid, &self->tables, CT_MIN(draws, TRIED_DRAWS) * rival);
    settle(self);
}

/* ---- A search that has nothing in hand ---- */

/* The bid to go by: one that has found tables, or else one with weights, whose figures mean the most. */
static ct_bid *last_resort(search *self, int *has_weights)
{
    ct_bid *chosen = NULL;
    int highest = -1;
    for (ct_bid *bid = self->bids; bid < self->bids + self->count; bid++) {
        if (!bid->offer.take)
            continue;
        int fits =
            bid->method || (bid->offer.forecast.memory <= self->memory && set_up_left(bid) <= CT_MOST_SET_UP);
        int is_found = bid->evidence > 0 && table_cost(self, bid, 1) <= self->most_table;
        int rank = 4 * is_found + 2 * (bid->offer.has_weights && isfinite(bid->offer.loss)) + fits;
        *has_weights |= bid->offer.has_weights && fits;
        if (rank > highest || (rank == highest && table_cost(self, bid, 1) < table_cost(self, chosen, 1))) {
            chosen = bid;
            highest = rank;
        }
    }
    return chosen;
}

static ct_method *stand_in(search *self, int is_moot)
{
    ctables_context *context = self->task.context;
    int has_weights = 0;
    ct_bid *bid = last_resort(self, &has_weights);
    if (bid && bid->method && (self->budget.is_patient || bid->evidence > 0) &&
        table_cost(self, bid, 1) <= self->most_table) {
        self->best = bid;
        return NULL;
    }
    if (context->work > context->limit)
        ct_poll(context);
    else if (!is_moot && self->failure.status &&
             (!bid || (self->failure.status == CTABLES_BUDGET && !has_weights)))
        ct_restore_error(context, &self->failure);
    if (!bid) {
        ct_fail(context, CTABLES_INVALID, "the method does not apply to these margins and bounds");
        return NULL;
    }
    char what[64];
    snprintf(what, sizeof what, "the %s method", bid->name);
    if (!bid->method && ct_afford(context, &self->budget, what, bid->offer.forecast.memory) &&
        set_up_left(bid) > CT_MOST_SET_UP)
        ct_refuse(context, (ct_remedies){.kinds = CT_MERGE_LINES | CT_LARGER_UNITS},
                  "%s's set-up would take about %.2g seconds for these margins and cells", what,
                  set_up_left(bid) / 1e9);
    ct_method *method = ct_method_new(context, sizeof *method, bid->name, NULL);
    if (method) {
        method->attempt_cost = ct_bid_attempt(bid);
        method->log_attempts = ct_bid_loss(bid, &self->tables, 1);
        method->log_bound = -INFINITY;
        method->has_weights = has_weights;
    }
    return method;
}

ct_method *ct_search(ct_task task, const ct_listing *const *listings, size_t count, int is_moot)
{
    ctables_context *context = task.context;
    ct_arena arena = {0};
    search self = {.task = task, .budget = *task.budget, .started = context->work};
    self.memory = self.budget.max_memory;
    self.most_table = self.budget.is_patient ? INFINITY : CT_TABLE_LIMIT;
    self.tables = ct_guess_count(&task);
    self.task.budget = &self.budget;
    self.task.in_hand = INFINITY;
    self.task.arena = &arena;
    self.task.offer = add;
    for (size_t k = 0; k < count; k++) {
        self.name = listings[k]->name;
        listings[k]->candidate(&self.task);
    }
    double rival;
    for (ct_bid *bid; !is_moot && context->status == CTABLES_OK && (bid = likeliest(&self, &rival));)
        step(&self, bid, rival);

    ct_method *method = self.best || context->status ? NULL : stand_in(&self, is_moot);
    if (self.best) {
        method = self.best->method;
        if (self.budget.goal != CT_WEIGHTED_TABLES || !method->has_weights)
            method->log_attempts = ct_bid_loss(self.best, &self.tables, 1);
        self.best->method = NULL;
    }
    for (size_t k = 0; k < self.count; k++)
        discard(self.bids + k);
    ct_arena_free(&arena);
    return ct_method_finish(context, method);
}
