/* What a caller asks for, before any reduction. */
#ifndef CT_REQUEST_H
#define CT_REQUEST_H

#include "context.h"

/* Lets tests force the rare paths. Any values give exact tables; 0 leaves the choice to the set-up. */
enum { CT_CONVOLVED_STEPS = 1, CT_SPECTRAL_STEPS = 2 };
typedef struct {
    int steps;       /* the kind of every envelope step */
    int nested;      /* as many blocks as possible, with few stored frequencies; or sparse convolved steps */
    int orientation; /* 1: steps over the columns; 2: over the rows */
    double period_sigmas; /* a short period causes aliasing */
    double class_width;   /* rows whose sums differ by this fraction share tables */
    int64_t grid;         /* the step of a coarse grid */
    int peeled;           /* how many of the smallest lines stay off that grid */
    int low_first;        /* whether its low parts are drawn first */
} ct_tuning;

struct ctables_options {
    ctables_law law;
    const int64_t *lower, *upper;
    const char *method;
    uint64_t draws, max_attempts, max_memory;

    /* The rest is for the Python package. Value x of cell k has the log weight log_weights[start[k] + x]
     * for x < length[k], and is impossible beyond. */
    const double *log_weights;
    const int64_t *start, *length;
    double unit; /* positive if the integers stand for multiples of it, and carry rounding errors */
    ct_tuning tuning;
};

typedef struct {
    size_t m, n;
    const int64_t *rows, *cols;
    int64_t total;
    ctables_options options;
} ct_request;

#endif
