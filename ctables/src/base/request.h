/* What a caller asks for, before any reduction. */
#ifndef CT_REQUEST_H
#define CT_REQUEST_H

#include "context.h"

/* Lets tests force the rare paths. Any values give exact tables; 0 leaves the choice to the set-up. */
typedef struct {
    int nested;           /* as many blocks as possible, with few stored frequencies */
    int orientation;      /* 1: steps over the columns; 2: over the rows */
    double period_sigmas; /* a short period causes aliasing */
    double class_width;   /* rows whose sums differ by this fraction share tables */
    int64_t grid;         /* the step of a coarse grid */
    int peeled; /* how many of the smallest lines stay off that grid; in a binary table, holes of rows up to
                   this sum are unguarded, -1: none */
    int low_first; /* 2: its light rows share a table; 3: its light columns do */
    int pooled; /* how many of the smallest rows are kept as counts by state; in a binary table, the length of
                   a run */
    double window_tail; /* the chance of the states that an envelope step does not tabulate */
    int general;        /* whether a binary table takes the general envelope */
    int order;          /* of a binary table's steps. 1: falling sums; 2: rising */
    int bound;      /* of its steps. 1: plain circle, shares by class; 2: bent, shares by state; 3: the sparse
                       bound; 4: only sparse steps */
    int closing;    /* its columns up to this sum are paired at the end; -1: none */
    int pooling;    /* 1: every row apart; 2: rows in one state together; 3: and no quick paths.
                     * Small sums are drawn unit by unit only with 4, which is otherwise 2 */
    double ceiling; /* is added to the log of that of near-exact tables, which are then biased on purpose */
} ct_tuning;

/* What the set-up is for. */
typedef enum { CT_EXACT_TABLES, CT_WEIGHTED_TABLES } ct_goal;

struct ctables_options {
    ctables_law law;
    const int64_t *lower, *upper;
    int64_t scalar_lower, scalar_upper;
    int has_scalar_upper, zero_diagonal, symmetric, inexact;
    const char *method;
    uint64_t draws, max_attempts, max_memory;

    /* The rest is for the Python package. Value x of cell k has the log weight log_weights[start[k] + x]
     * for x < length[k], and is impossible beyond. */
    const double *log_weights;
    const int64_t *start, *length;
    /* NULL; or cell k is Poisson with this log mean, and -inf is a structural zero. No other law or bound may
     * be set, and a table must exist. */
    const double *log_means;
    double unit; /* positive if the integers stand for multiples of it, and carry rounding errors */
    ct_goal goal;
    ct_tuning tuning;
};

typedef struct {
    size_t m, n;
    const int64_t *rows, *cols;
    int64_t total;
    ctables_options options;
} ct_request;

CT_INLINE int64_t ct_scalar_upper(const ct_request *request)
{
    return request->options.has_scalar_upper ? request->options.scalar_upper : CTABLES_NO_BOUND;
}

/* The bounds on cell (i, j), from all the options together. */
CT_INLINE int64_t ct_request_lower(const ct_request *request, size_t i, size_t j)
{
    const ctables_options *options = &request->options;
    int64_t own = options->lower ? options->lower[i * request->n + j] : 0;
    return own < 0 ? own : CT_MAX(own, options->scalar_lower);
}

CT_INLINE int64_t ct_request_upper(const ct_request *request, size_t i, size_t j)
{
    const ctables_options *options = &request->options;
    int64_t all = options->zero_diagonal && i == j ? 0 : ct_scalar_upper(request);
    return options->upper ? CT_MIN(all, options->upper[i * request->n + j]) : all;
}

/* Whether the bounds are at most a cap and a zero diagonal. */
CT_INLINE int ct_has_plain_bounds(const ct_request *request)
{
    return !request->options.lower && !request->options.upper && !request->options.scalar_lower;
}

CT_INLINE int ct_has_bounds(const ct_request *request)
{
    return !ct_has_plain_bounds(request) || request->options.has_scalar_upper ||
           request->options.zero_diagonal;
}

/* Nominal nanoseconds to put a table together, as dense cells or as a list. */
CT_INLINE double ct_writing_cost(const ct_request *request)
{
    double lines = (double)(request->m + request->n);
    return 5 + CT_MIN(0.5 * (double)(request->m * request->n), 15 * ((double)request->total + lines));
}

#endif
