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
    int evens;         /* the number of even cells in the tree */
    uint32_t odd;      /* those of them that are odd at the vertex */
    uint64_t *scratch; /* (dimension + 5) * (dimension / 2 + 2) words */
} cone;

/* The sum so far, as a fraction, and the constants of the series. All are in Montgomery form. */
typedef struct {
    modulus p;
    uint64_t numerator, denominator;
    uint64_t *reciprocal; /* 1 / k */
    uint64_t *sinh_log;   /* k times the coefficient of x^2k in log((x / 2) / sinh(x / 2)) */
    uint64_t *cosh_extra; /* the same for log(1 / cosh(x / 2)), less sinh_log */
} cone_sum;

/* `space` has 3 * (dimension + 3) words. */
void cone_sum_start(cone_sum *sum, uint64_t prime, int dimension, uint64_t *space);

/* Adds the term of a cone whose apex costs `apex`. Costs are read as being in Montgomery form: the term is
 * homogeneous of degree 0 in them. */
void cone_sum_add(cone_sum *sum, const cone *c, uint64_t apex, int volume);

uint64_t cone_sum_result(const cone_sum *sum);

#endif
