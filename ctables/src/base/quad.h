/* Four doubles as one value, for loops that a compiler does not keep in registers by itself. All forms give
 * the same bits. They are macros because a function may not pass a vector that is wider than its target's. */
#ifndef CT_QUAD_H
#define CT_QUAD_H

#include "portable.h"

typedef double ct_doubles CT_VECTOR;

#if CT_PARTS == 1

typedef ct_doubles ct_quad;
#define CT_QUAD_OF(x) ((ct_quad){x, x, x, x})
#define CT_QUAD_ADD_PRODUCT(sum, a, b) ((sum) + (a) * (b))
#define CT_QUAD_LESS_PRODUCT(sum, a, b) ((sum) - (a) * (b))
#define CT_QUAD_PRODUCT(a, b) ((a) * (b))

#else

typedef struct {
    ct_doubles part[32 / sizeof(ct_doubles)];
} ct_quad;
#ifdef CT_HAS_VECTORS
#define CT_QUAD_OF(x) ((ct_quad){{{x, x}, {x, x}}})
#else
#define CT_QUAD_OF(x) ((ct_quad){{x, x, x, x}})
#endif
#define CT_QUAD_ADD_PRODUCT(sum, a, b) ct_quad_add_product(sum, 1, a, b)
#define CT_QUAD_LESS_PRODUCT(sum, a, b) ct_quad_add_product(sum, -1, a, b)
#define CT_QUAD_PRODUCT(a, b) ct_quad_add_product(CT_QUAD_OF(-0.), 1, a, b)

CT_INLINE ct_quad ct_quad_add_product(ct_quad sum, double sign, ct_quad a, ct_quad b)
{
    for (size_t p = 0; p < sizeof sum / sizeof *sum.part; p++)
        sum.part[p] += sign * (a.part[p] * b.part[p]);
    return sum;
}

#endif

#define CT_QUAD_AT(address) (*(ct_quad *)(address))

#endif
