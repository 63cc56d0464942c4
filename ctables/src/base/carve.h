/* Splits scratch memory into arrays. One function lays out a method's scratch: run on NULL, it gives the
 * size.
 */
#ifndef CT_CARVE_H
#define CT_CARVE_H

#include "../base/context.h"

typedef struct {
    char *memory;
    size_t used;
} ct_carver;

CT_INLINE void *ct_carve(ct_carver *carver, size_t bytes)
{
    void *array = carver->memory ? carver->memory + carver->used : NULL;
    carver->used += CT_ALIGNED(bytes);
    return array;
}

#define CT_CARVE(carver, type, count) ((type *)ct_carve(carver, (size_t)(count) * sizeof(type)))

#endif
