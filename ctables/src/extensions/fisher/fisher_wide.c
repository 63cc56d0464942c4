/* The network and its search once more, with probabilities in long double. */
#define FISHER_WIDE

#define fisher_network fisher_wide_network
#define fisher_search_init fisher_wide_search_init
#define fisher_fill fisher_wide_fill
#define fisher_descend fisher_wide_descend
#define fisher_narrow fisher_wide_narrow

#include "fisher_network.c"
#include "fisher_search.c"
