/* The importance weight of a given table, which a valid weighted test needs for the observed one. */
#ifndef CT_WEIGH_H
#define CT_WEIGH_H

#include "assemble.h"

/* The `weigh` of an assembly: the sum of its parts' log weights. NAN if a part cannot tell, or on an error.
 */
double ct_weigh_assembly(const ct_method *method, ctables_context *context, void *scratch,
                         const ct_list *table);

#endif
