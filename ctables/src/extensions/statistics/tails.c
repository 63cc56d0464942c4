/* Sums up the null values of an array statistic, entry by entry. */
#include "statistics.h"

double ct_add_to_tails(const ct_stack *stack, const double *weights, double total, int moments,
                       ct_tails *tails)
{
    size_t m = stack->m;
    for (size_t t = 0; t < stack->count; t++) {
        const double weight = weights[t], counted = moments ? weight : 0;
        total += weight;
        for (size_t i = 0; weight > 0 && i < m; i++) {
            size_t start = ct_row_start(stack, t * m + i), end = ct_row_start(stack, t * m + i + 1);
            for (size_t entry = start; entry < end; entry++) {
                ct_tails *own = tails + i * stack->n + ct_entry_column(stack, start, entry);
                double x = ct_entry_value(stack, entry), gap = x - own->centre;
                own->seen += counted;
                own->sum += counted * gap;
                own->squares += counted * gap * gap;
                own->at_least += weight * ((x >= own->low) - (0 >= own->low));
                own->at_most += weight * ((x <= own->high) - (0 <= own->high));
            }
        }
    }
    return total;
}
