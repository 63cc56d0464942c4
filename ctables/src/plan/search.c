/* Always works on the bid that promises the least total cost: builds it under a limit on work, or tries it.
 * A step that runs out raises the bid's price by as much as it took, so limits double, and a wrong forecast
 * costs a constant factor. The search ends when no bid could repay its cost. */
#include "search.h"

#include <math.h>
#include <stdio.h>

#include "near_exact.h"
#include "price.h"

#define MOST_BIDS 40
#define HOPE 0.6 /* the part of a forecast loss that a bid is believed to have */
#define LUCKY_SET_UP                                                                                         \
    0.1                 /* the part of its forecast that a set-up may take, which is tried before a refusal */
#define CLEAR_GAIN 0.75 /* times the cost in hand, below which another bid is worth building */
#define SOON_FIRST 0.15 /* the power of its set-up that counts against a bid in the order */
#define RISK 2          /* times its set-up, that a bid must save to be built beside one in hand */
#define TRIED_DRAWS 50  /* the most tables of the rival's that count towards a trial */
#define THINNING 2      /* about the attempts that a near-exact table takes if the weights are level */
#define THINNED_WORTH 10 /* times the most for an exact table, that it may cost, since the chain is worse */
#define BEYOND_DOUBT 20  /* log attempts past the limit, from which a forecast needs no trial */

/* Nominal nanoseconds. */
#define SLACK 5e6        /* that any step may take */
#define BRIEF_SET_UP 5e7 /* past this, a sampler's further tables count for less and less */

typedef struct {
    ct_task task; /* comes first, so that `add` finds the search */
    ct_budget budget;
    ct_terms terms;
    const ct_bid *parent; /* whose name and kind a new offer has */
    ct_bid bids[MOST_BIDS], *best;
    size_t count;
    ct_count tables;
    double started, memory;
    ct_goal goal;
    ct_error failure; /* why the likeliest bid that failed did so */
} search;

static void add(ct_task *task, ct_offer offer)
{
    search *self = (search *)task;
    const ct_bid *parent = self->parent;
    offer.is_apart |= self->budget.goal == CT_WEIGHTED_TABLES;
    if (parent->is_thinned) {
        offer.forecast.attempt *= THINNING;
        offer.forecast.set_up += ct_pilot_work(&self->budget, offer.forecast.attempt);
    }
    int is_level = offer.has_weights && !(offer.is_uneven && self->terms.exact);
    if (self->count < MOST_BIDS && !task->context->status && (is_level || !parent->is_thinned))
        self->bids[self->count++] =
            (ct_bid){.name = parent->name, .offer = offer, .is_thinned = parent->is_thinned};
}

/* The candidate's code is about to run for this bid. */
static ct_task *task_for(search *self, const ct_bid *bid)
{
    self->parent = bid;
    self->budget.goal = bid->is_thinned ? CT_WEIGHTED_TABLES : self->goal;
    return &self->task;
}

static double handicap(const ct_bid *bid) { return bid->is_thinned ? CT_EXACT_WORTH : 1; }

static double table_cost(const search *self, const ct_bid *bid, double hope)
{
    double loss = CT_MIN(ct_bid_loss(bid, &self->tables, hope), CT_MOST_LOG_ATTEMPTS);
    return handicap(bid) * ct_bid_attempt(bid) * exp(loss);
}

/* The factor by which its tables cost more than the terms allow. */
static double overdraft(const search *self, const ct_bid *bid, double hope)
{
    double cost = table_cost(self, bid, hope) / handicap(bid);
    return CT_MAX(cost / ct_bid_attempt(bid) / self->terms.most_attempts,
                  cost / self->terms.most_table / (bid->is_thinned ? THINNED_WORTH : 1));
}

static double set_up_left(const ct_bid *bid) { return bid->method ? 0 : bid->offer.forecast.set_up; }

/* Whether a bid could beat the one in hand, by enough to pay for finding out. */
static int could_repay(const search *self, const ct_bid *bid)
{
    double draws = self->budget.draws, set_up = set_up_left(bid), length = set_up / BRIEF_SET_UP;
    if (self->budget.is_open_ended)
        draws = CT_MAX(CT_SURE_DRAWS, draws / (1 + length * length));
    if (bid->offer.horizon > 0)
        draws = CT_MIN(draws, bid->offer.horizon);
    return RISK * handicap(bid) * set_up / draws + table_cost(self, bid, HOPE) <
           (bid->method ? 1 : CLEAR_GAIN) * self->task.in_hand;
}

/* Whether its forecast is good enough for a set-up that outlasts the search's patience. */
static int is_safe(const search *self, const ct_bid *bid)
{
    return table_cost(self, bid, 1) < self->terms.safe_table * (bid->is_thinned ? THINNED_WORTH : 1);
}

static int is_open(const search *self, const ct_bid *bid)
{
    const ctables_context *context = self->task.context;
    const ct_terms *terms = &self->terms;
    double spent = context->work - self->started, set_up = set_up_left(bid);
    if (bid->is_closed || context->work > context->limit || (self->best && !could_repay(self, bid)))
        return 0;
    if (bid->method) /* its first trial is brief if it looks hopeless, but a guess alone refuses nothing */
        return bid->findings[0].work + bid->findings[1].work == 0 ||
               (spent < terms->patience && overdraft(self, bid, HOPE) <= 1 &&
                table_cost(self, bid, HOPE) < CT_MOST_SET_UP);
    if (overdraft(self, bid, 1) > exp(BEYOND_DOUBT) || set_up > terms->most_set_up ||
        bid->offer.forecast.memory > self->budget.max_memory ||
        (bid->offer.needs_patience && !self->budget.is_patient))
        return 0;
    double luck = !self->best && overdraft(self, bid, HOPE) <= 1 ? LUCKY_SET_UP : 1;
    return spent + luck * set_up < terms->patience ||
           (is_safe(self, bid) && (self->best || spent < 1.5 * terms->patience));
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
        rank *= handicap(bid) * pow(1 + left.set_up / SLACK, SOON_FIRST);
        double cost = handicap(bid) * left.set_up / self->budget.draws + table_cost(self, bid, HOPE);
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
    ct_method *method = bid->offer.take(task_for(self, bid), &bid->offer);
    if (method && bid->is_thinned)
        method =
            ct_near_exact_new(&self->task, method, ct_pilot_work(&self->budget, bid->offer.forecast.attempt));
    bid->method = method;
    self->budget.goal = self->goal;
    if (!method && context->status == CTABLES_BUDGET && context->work > context->limit) {
        bid->offer.forecast.set_up = 1.5 * (context->work - started);
    } else if (!method) {
        if (context->status && self->failure.status != CTABLES_BUDGET)
            self->failure = ct_error_of(context);
        discard(bid);
    } else {
        bid->offer.forecast.set_up = context->work - started;
        bid->log_attempts = self->goal == CT_WEIGHTED_TABLES ? 0 : method->log_attempts;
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
        } else if (overdraft(self, bid, 1) <= 1) {
            if (self->best)
                discard(self->best);
            self->best = bid;
        }
    }
    self->task.in_hand = self->best ? table_cost(self, self->best, 1) : INFINITY;
    self->budget.max_memory = self->memory;
    for (const ct_bid *bid = self->bids; bid < self->bids + self->count; bid++)
        self->budget.max_memory -= bid->method ? bid->method->memory : 0;
}

/* Its forecast, and as much again or what the rival would cost, as far as a refusal could still come soon. */
static double allowed_set_up(const search *self, const ct_bid *bid, double rival)
{
    double forecast = bid->offer.forecast.set_up, spent = self->task.context->work - self->started;
    double most = self->budget.is_patient ? CT_MOST_SET_UP
                  : is_safe(self, bid)    ? CT_MAX(self->terms.patience, 2 * forecast)
                                          : self->terms.patience - spent - forecast;
    return forecast + CT_MIN(CT_MAX(forecast, rival), most);
}

static void step(search *self, ct_bid *bid, double rival)
{
    ctables_context *context = self->task.context;
    double draws = self->budget.draws;
    int is_new = !bid->method;
    if (is_new) {
        double set_up = allowed_set_up(self, bid, CT_MIN(draws, CT_SURE_DRAWS) * rival);
        double outer = ct_limit_work(context, CT_MIN(context->limit, context->work + SLACK + set_up));
        build(self, bid);
        ct_limit_work(context, outer);
        ct_forgive(context);
    }
    /* A method with weights is quick to price. Any other may be ruled out by its bound, and so waits. */
    if (bid->method && !ct_is_priced(bid, &self->tables) && (!is_new || bid->method->has_weights))
        ct_try_bid(&self->task, bid, &self->tables, CT_MIN(draws, TRIED_DRAWS) * rival);
    settle(self);
}

/* ---- A search that has nothing in hand ---- */

/* Though it is not priced. */
static int may_serve(const search *self, const ct_bid *bid)
{
    return bid->method && (self->budget.is_patient || bid->evidence > 0) && overdraft(self, bid, 1) <= 1;
}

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
        int is_found = may_serve(self, bid);
        int rank = 4 * is_found + 2 * (bid->offer.has_weights && isfinite(bid->offer.loss)) + fits;
        *has_weights |= bid->offer.has_weights && fits;
        if (rank > highest || (rank == highest && table_cost(self, bid, 1) < table_cost(self, chosen, 1))) {
            chosen = bid;
            highest = rank;
        }
    }
    return chosen;
}

static ct_method *stand_in(search *self)
{
    ctables_context *context = self->task.context;
    int has_weights = 0;
    ct_bid *bid = last_resort(self, &has_weights);
    if (bid && may_serve(self, bid)) {
        self->best = bid;
        return NULL;
    }
    if (context->work > context->limit)
        ct_poll(context);
    else if (self->failure.status &&
             (!bid || (self->failure.status == CTABLES_BUDGET && (!has_weights || !self->terms.exact))))
        ct_restore_error(context, &self->failure);
    if (!bid) {
        ct_fail(context, CTABLES_INVALID, "the method does not apply to these margins and bounds");
        return NULL;
    }
    char what[64];
    snprintf(what, sizeof what, "the %s method", bid->name);
    if (!bid->method &&
        ct_afford(context, &(ct_budget){.max_memory = self->memory}, what, bid->offer.forecast.memory) &&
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
        method->is_inexact = bid->is_thinned;
    }
    return method;
}

static void ask_candidates(search *self, const ct_listing *const *listings, size_t count, int is_thinned)
{
    for (size_t k = 0; k < count; k++) {
        ct_bid parent = {.name = is_thinned ? "near_exact" : listings[k]->name, .is_thinned = is_thinned};
        listings[k]->candidate(task_for(self, &parent));
    }
    self->budget.goal = self->goal;
}

ct_method *ct_search(ct_task task, const ct_listing *const *listings, size_t count, ct_terms terms)
{
    ctables_context *context = task.context;
    ct_arena arena = {0};
    search self = {.task = task, .budget = *task.budget, .terms = terms, .started = context->work};
    self.memory = self.budget.max_memory;
    self.goal = self.budget.goal;
    self.tables = ct_guess_count(&task);
    self.task.budget = &self.budget;
    self.task.in_hand = INFINITY;
    self.task.arena = &arena;
    self.task.offer = add;
    if (terms.thinned)
        ask_candidates(&self, listings, count, 1);
    if (terms.exact || !self.count) /* where no method has weights, the exact ones serve */
        ask_candidates(&self, listings, count, 0);
    double rival;
    for (ct_bid *bid; context->status == CTABLES_OK && (bid = likeliest(&self, &rival));)
        step(&self, bid, rival);

    ct_method *method = self.best || context->status ? NULL : stand_in(&self);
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
