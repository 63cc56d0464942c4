/* Tables under Fisher's null of independence: table x has weight 1 / prod x_ij!. See docs/laws.md. */
#ifndef CT_HYPERGEOMETRIC_H
#define CT_HYPERGEOMETRIC_H

#include "../base/method.h"

/* Fails with CTABLES_INVALID if the problem has bounds, or a total above 2^53. */
ct_method *ct_hypergeometric_new(ctables_context *context, const ct_problem *problem);

#endif
