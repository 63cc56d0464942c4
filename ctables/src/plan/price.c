#include "price.h"

#include "../base/special.h"

#define MOST_WANTED 24      /* tables that a trial looks for; */
#define DRAWS_PER_WANTED 16 /* below that, one for so many of the caller's */
#define SET_UP_SHARE 0.1    /* of a method's own costs, that is spent on a closer price */
#define DRAWS_SHARE 0.01
#define FIRST_TRIAL 1.5e8 /* nominal nanoseconds, at most */
#define BRIEF_TRIAL 5e6   /* where a table is guessed to take over */
#define HOPELESS 1e18
#define LONGEST_TRIAL 5e8
#define WEIGHED_ATTEMPTS 5 /* that a weighted trial has time for */
#define TIMED_ATTEMPTS 64  /* from which their mean cost is good, though they are made many at a time */
#define UNSEEN (1.5 / CT_TRIAL_SHARE) /* times its attempts, that a fruitless trial makes a table cost */

/* Of all the sums together, which are sorted. */
static double log_compositions(const int64_t *sums, size_t count, double parts)
{
    double all = 0, own = 0;
    for (size_t k = 0; k < count; k++) {
        own = k && sums[k] == sums[k - 1] ? own : ct_log_compositions((double)sums[k], parts);
        all += own;
    }
    return all;
}

/* The effective-columns estimate of the log count (Jerdee, Kirkley and Newman 2024), for no bounds: the
 * tables with the right column sums, which go to *free_rows, times the chance that the row sums are right
 * too. */
static double guess_one_way(const int64_t *rows, size_t m, const int64_t *cols, size_t n, double total,
                            double *free_rows)
{
    double pairs = 0, size = (double)m;
    for (size_t j = 0; j < n; j++)
        pairs += (double)cols[j] * (double)(cols[j] - 1);
    double alpha = (total * (total - 1) + (total * (total - 1) - pairs) / size) / CT_MAX(pairs, 1);
    *free_rows = log_compositions(cols, n, size);
    return *free_rows + log_compositions(rows, m, alpha) - ct_log_compositions(total, size * alpha);
}

/* From the orientation that leaves less to estimate. Bounds can only lower the count. */
ct_count ct_guess_count(const ct_task *task)
{
    const ct_problem *problem = task->problem;
    double total = (double)problem->total, free_rows, free_cols;
    if (!(task->kind & (CT_UNIFORM | CT_BINARY)))
        return (ct_count){INFINITY, 0};
    double by_cols = guess_one_way(problem->rows, problem->m, problem->cols, problem->n, total, &free_rows);
    double by_rows = guess_one_way(problem->cols, problem->n, problem->rows, problem->m, total, &free_cols);
    return (ct_count){free_rows < free_cols ? by_cols : by_rows, 0};
}

double ct_bid_attempt(const ct_bid *bid)
{
    return bid->method ? bid->method->attempt_cost : bid->offer.forecast.attempt;
}

int ct_is_priced(const ct_bid *bid, const ct_count *count)
{
    int is_tried = bid->findings[0].attempts + bid->findings[1].attempts > 0;
    return bid->method && (bid->evidence >= CT_CREDIBLE ||
                           (is_tried && !bid->offer.is_apart && count->evidence >= CT_CREDIBLE));
}

double ct_bid_loss(const ct_bid *bid, const ct_count *count, double hope)
{
    int is_comparable = bid->method && !bid->offer.is_apart;
    double by_count = is_comparable ? CT_MAX(0, bid->method->log_bound - count->log_count) : 0;
    if (is_comparable && count->evidence >= CT_MAX(bid->evidence, CT_CREDIBLE))
        return by_count;
    if (bid->evidence >= CT_CREDIBLE)
        return bid->log_attempts;
    double tried = bid->findings[0].attempts + bid->findings[1].attempts;
    double forecast =
        (bid->offer.is_sure ? 1 : hope) * CT_MAX(CT_MAX(bid->offer.loss, bid->log_attempts), by_count);
    return CT_MAX(forecast, tried > 0 ? log(UNSEEN * tried) : 0);
}

/* For weighted tables, the attempts are those for one effective table. */
static void conclude(const ct_task *task, ct_bid *bid, const ct_findings *findings, ct_count *count)
{
    double evidence = ct_effective_tables(findings);
    if (evidence == 0 || evidence < bid->evidence)
        return;
    bid->evidence = evidence;
    bid->method->log_attempts = CT_MAX(0, log(findings->attempts / findings->sum) - findings->top);
    bid->log_attempts = task->budget->goal == CT_WEIGHTED_TABLES ? log(findings->attempts / evidence)
                                                                 : bid->method->log_attempts;
    if (!bid->offer.is_apart && evidence >= CT_MAX(count->evidence, CT_CREDIBLE))
        *count = (ct_count){bid->method->log_bound - bid->log_attempts, evidence};
}

void ct_try_bid(const ct_task *task, ct_bid *bid, ct_count *count, double allowance)
{
    ct_method *method = bid->method;
    ct_findings *plain = bid->findings, *weighted = plain + 1;
    double draws = task->budget->draws, earlier = plain->work + weighted->work;
    double table = method->attempt_cost * exp(CT_MIN(ct_bid_loss(bid, count, 1), CT_MOST_LOG_ATTEMPTS));
    double enough = SET_UP_SHARE * bid->offer.forecast.set_up + DRAWS_SHARE * draws * table;
    int is_known = method->has_weights || (!bid->offer.is_apart && count->evidence >= CT_CREDIBLE);
    double most = CT_MIN(CT_TRIAL_SHARE * allowance, is_known           ? enough + 2 * table
                                                     : table > HOPELESS ? BRIEF_TRIAL
                                                                        : INFINITY);
    ct_trial trial = {.wanted = CT_MIN(CT_CREDIBLE + draws / DRAWS_PER_WANTED, MOST_WANTED),
                      .enough = enough,
                      .most = CT_MIN(CT_MAX(CT_MIN(most, FIRST_TRIAL), earlier), LONGEST_TRIAL)};
    if (!method->has_weights || task->budget->goal != CT_WEIGHTED_TABLES) {
        ct_run_trial(task->context, task->problem, method, trial, plain);
        conclude(task, bid, plain, count);
    }
    if (method->has_weights && bid->evidence < CT_CREDIBLE) { /* weights tell however rare tables are */
        trial = (ct_trial){1, MOST_WANTED, trial.most, trial.most + WEIGHED_ATTEMPTS * method->attempt_cost};
        ct_run_trial(task->context, task->problem, method, trial, weighted);
        conclude(task, bid, weighted, count);
    }
    const ct_findings *timed = plain->attempts > 0 ? plain : weighted;
    if (timed->attempts >= TIMED_ATTEMPTS || timed->sum == 0 || method->has_weights || bid->offer.is_apart)
        method->attempt_cost = CT_MAX(1, timed->work / CT_MAX(timed->attempts, 1));
}
