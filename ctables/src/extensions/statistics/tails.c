/* Sums up the null values of an array statistic, entry by entry. */
#include "statistics.h"

double ct_add_to_tails(const ct_stack *stack, const double *weights, double total, ct_tails *tails)
{
    size_t m = stack->m;
    for (size_t t = 0; t < stack->count; t++) {
        double weight = weights[t];
        total += weight;
        for (size_t i = 0; weight > 0 && i < m; i++) {
            size_t start = ct_row_start(stack, t * m + i), end = ct_row_start(stack, t * m + i + 1);
            for (size_t entry = start; entry < end; entry++) {
                ct_tails *own = tails + i * stack->n + ct_entry_column(stack, start, entry);
                double x = ct_entry_value(stack, entry), gap = x - own->centre;
                own->seen += weight;
                own->sum += weight * gap;
                own->squares += weight * gap * gap;
                own->at_least += weight * (x >= own->low);
                own->at_most += weight * (x <= own->high);
            }
        }
    }
    return total;
}
