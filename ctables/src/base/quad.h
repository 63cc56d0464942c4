/* Four doubles as one value, for loops that a compiler does not keep in registers by itself. Both forms give
 * the same bits. They are macros because a function may not pass a vector that is wider than its target's. */
#ifndef CT_QUAD_H
#define CT_QUAD_H

#include "portable.h"

#if defined(__GNUC__) && !defined(CTABLES_PORTABLE)

typedef double ct_quad __attribute__((vector_size(32), aligned(8), may_alias));
#define CT_QUAD(a, b, c, d) ((ct_quad){a, b, c, d})
#define CT_QUAD_ADD_PRODUCT(sum, a, b) ((sum) + (a) * (b))
#define CT_QUAD_LESS_PRODUCT(sum, a, b) ((sum) - (a) * (b))
#define CT_QUAD_PRODUCT(a, b) ((a) * (b))

#else

typedef struct {
    double lane[4];
} ct_quad;
#define CT_QUAD(a, b, c, d) ((ct_quad){{a, b, c, d}})
#define CT_QUAD_ADD_PRODUCT(sum, a, b) ct_quad_add_product(sum, a, b)
#define CT_QUAD_LESS_PRODUCT(sum, a, b) ct_quad_add_product(sum, CT_QUAD_PRODUCT(CT_QUAD_OF(-1), a), b)
#define CT_QUAD_PRODUCT(a, b) ct_quad_add_product(CT_QUAD_OF(0), a, b)

CT_INLINE ct_quad ct_quad_add_product(ct_quad sum, ct_quad a, ct_quad b)
{
    for (int l = 0; l < 4; l++)
        sum.lane[l] += a.lane[l] * b.lane[l];
    return sum;
}

#endif

#define CT_QUAD_OF(x) CT_QUAD(x, x, x, x)
#define CT_QUAD_AT(address) (*(ct_quad *)(address))

#endif
