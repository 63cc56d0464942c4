/* One vertex's term of the vertex formula, modulo one prime. */
#ifndef CT_CONE_H
#define CT_CONE_H

#include "modular.h"

/* An edge of the polytope that leaves the vertex, by moving one cell outside the tree off its bound. */
typedef struct {
    int64_t cost;   /* of one step along it; not 0, and smaller than the prime */
    uint32_t flips; /* the even cells of the tree whose parity a step changes */
} cone_ray;

typedef struct {
    int dimension;
    cone_ray *rays;
    int evens;    /* the number of even cells in the tree */
    uint32_t odd; /* those of them that are odd at the vertex */
    /* Scratch. All but the first two are indexed by k, for the power 2k of t or of a ray's cost a. */
    uint64_t *halves;                   /* -a / 2, for each ray */
    uint64_t *shifts;                   /* the series of exp(t (apex - sum a / 2)) */
    uint64_t *powers;                   /* [k * dimension + ray]: a^2k, for k >= 1 */
    uint64_t *plain_logs, *signed_logs; /* k times the log of the even series: with no signs, and with some */
    uint64_t *series;                   /* that series itself */
} cone;

/* For a zeroed cone. Returns 0 if memory fails. Either way, `cone_free` must follow. */
int cone_start(cone *c, int dimension);

void cone_free(cone *c);

/* The sum so far, as a fraction, and the constants of the series. All are in Montgomery form. */
typedef struct {
    modulus p;
    uint64_t numerator, denominator;
    uint64_t *reciprocal; /* 1 / k */
    uint64_t *sinh_log;   /* k times the coefficient of x^2k in log((x / 2) / sinh(x / 2)) */
    uint64_t *cosh_extra; /* the same for log(1 / cosh(x / 2)), less sinh_log */
} cone_sum;

/* For a zeroed sum. Returns 0 if memory fails. Either way, `cone_sum_free` must follow. */
int cone_sum_start(cone_sum *sum, uint64_t prime, int dimension);

void cone_sum_free(cone_sum *sum);

/* Adds the term of a cone whose apex costs `apex`. Costs are read as being in Montgomery form: the term is
 * homogeneous of degree 0 in them. */
void cone_sum_add(cone_sum *sum, const cone *c, uint64_t apex, int volume);

uint64_t cone_sum_result(const cone_sum *sum);

#endif
