/* A whole request as one method: its fixed cells, and a method for each of its parts. */
#ifndef CT_ASSEMBLE_H
#define CT_ASSEMBLE_H

#include "reduce.h"

/* The method's attempt is one attempt at each part, and its name is that of the dearest part, or of the
 * dearest that is not exact. It is a stand-in if any part is. */
typedef struct {
    ct_method base;
    size_t m, n;
    ct_reduction reduction;
    size_t parts_scratch; /* bytes */
    int is_unsettled;     /* whether it is a chain that was not seen to forget its start */
    double table_cost;    /* predicted nominal nanoseconds, where each part repeats its own attempts */
} ct_assembly;

/* The caller fills the reduction in the method's arena, gives each part its method, and then finishes it. */
ct_assembly *ct_assembly_new(ctables_context *context, const ct_request *request, const char *name);
ct_assembly *ct_assembly_finish(ctables_context *context, ct_assembly *assembly);

/* Each of these makes one attempt at each part if `once`, and returns whether it gave a table. Otherwise a
 * part's max_attempts is its limit, and reaching that is an error. `scratch` has parts_scratch bytes. */
int ct_assemble_dense(const ct_assembly *assembly, ctables_context *context, char *scratch, int64_t *table,
                      int once);

/* `spares` has a view of its own for each part that cannot list its cells. `list` may be NULL if the table is
 * unwanted, and then every part has one. */
int ct_assemble_list(const ct_assembly *assembly, ctables_context *context, char *scratch,
                     const ct_view *spares, ct_list *list, int once);

/* One part alone, which adds to the context's log weight. */
int ct_draw_part(const ct_part *part, ctables_context *context, char *scratch, ct_view view, int once);

/* The most entries that ct_assemble_list makes. */
size_t ct_assembly_entries(const ct_assembly *assembly);

#endif
