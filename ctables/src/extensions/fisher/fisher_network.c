/* The network algorithm of Mehta and Patel, met half way by a search.
 *
 * Layer k has a node for each state before column k, with the pasts that are still open. A step to the next
 * layer first finds the edges, and then merges the pasts that they carry. Once that would cost more than to
 * search from each node to the last column, the search finishes the sum: it looks up the cost of each future
 * in the node's sorted pasts, so the pairs of a past and a future are never gone through. */
#include <math.h>

#include "../counting/states.h"
#include "fisher_search.h"

/* Nominal nanoseconds. */
#define WORK_EDGE 60
#define WORK_NODE 100
#define WORK_COPY 4
#define WORK_MERGE 5
#define WORK_CARRY 20 /* a guess at all the copies and merges of one past along one edge */

/* A pass takes the nodes in a scattered order, and is given up once it is far ahead of its limits. */
#define SCATTER 2654435761u /* a prime above any number of nodes */
#define HEAD_START 0.05
#define PACE 2

#define ACCURATE 1e7 /* times the least mass: a smaller sum may lack terms that underflowed */

typedef struct {
    fisher_bounds bounds;
    uint32_t first, count; /* its pasts */
    uint32_t edge;         /* the last edge to it, from 1; 0 for none */
} node;

typedef struct {
    double cost;
    fisher_mass probability;
    uint32_t first, count; /* the pasts that it carries */
    uint32_t previous;     /* the edge before it to the same node */
} edge;

typedef struct {
    void *items;
    size_t size, room;
} list;

typedef struct {
    state_set states; /* a state, and then its node's number from 1 */
    list nodes, pasts;
} layer;

typedef struct {
    fisher_search search; /* first, so that an arrival can get at the rest */
    fisher_limits limits;
    int k;
    layer now, next;
    list edges;
    double carried; /* the sum of the edges' counts */
    double share;   /* of the limits, that the pass may have used by now */
} network;

/* Makes room for `more` items after the last, or stops the search. */
static int reserve(network *net, list *l, size_t more, size_t item_size)
{
    const size_t needed = l->size + more;
    if ((double)needed > net->share * (double)net->limits.items)
        net->search.stopped = 1;
    else if (needed > l->room) {
        const size_t room = CT_MIN(2 * needed, net->limits.items);
        void *items = room <= SIZE_MAX / item_size ? realloc(l->items, room * item_size) : NULL;
        if (items)
            *l = (list){items, l->size, room};
        else
            net->search.stopped = 1;
    }
    return !net->search.stopped;
}

/* The node of the next layer for this state. NULL if the search must stop. */
static node *find_node(network *net, int k, const int64_t *state)
{
    layer *next = &net->next;
    const size_t words = next->states.words;
    const int fits =
        next->states.size * words < net->limits.items && reserve(net, &next->nodes, 1, sizeof(node));
    uint64_t *record = fits ? states_find(&next->states, (const uint64_t *)state) : NULL;
    if (!record) {
        net->search.stopped = 1;
        return NULL;
    }
    node *nodes = next->nodes.items;
    if (!record[words - 1]) {
        nodes[next->nodes.size] =
            (node){fisher_bound(net->search.context, &net->search.costs, k, state), 0, 0, 0};
        record[words - 1] = ++next->nodes.size;
        fisher_spend(&net->search, WORK_NODE);
    }
    return nodes + record[words - 1] - 1;
}

static fisher_mass add_edge(fisher_search *search, int k, const int64_t *state, fisher_paths paths)
{
    network *net = (network *)search;
    node *target = find_node(net, k, state);
    if (!target || !fisher_spend(search, WORK_EDGE))
        return 0;
    paths = fisher_narrow(search, paths, target->bounds);
    if (paths.first < paths.end && reserve(net, &net->edges, 1, sizeof(edge))) {
        const uint32_t first = (uint32_t)(paths.first - (const fisher_past *)net->now.pasts.items);
        const uint32_t count = (uint32_t)(paths.end - paths.first);
        edge *edges = net->edges.items;
        edges[net->edges.size] = (edge){paths.cost, paths.probability, first, count, target->edge};
        target->edge = (uint32_t)++net->edges.size;
        net->carried += count;
    }
    return paths.probability * paths.end->mass;
}

/* Merges the last two runs of pasts, which start at `left` and `right`. Here a mass is that of one past. */
static void merge_runs(network *net, size_t left, size_t right)
{
    list *l = &net->next.pasts;
    if (!reserve(net, l, right - left, sizeof(fisher_past)))
        return;
    fisher_past *pasts = l->items, *out = pasts + left;
    const fisher_past *a = memcpy(pasts + l->size, out, (right - left) * sizeof *out), *b = pasts + right;
    const fisher_past *a_end = a + (right - left), *b_end = pasts + l->size;
    const double same = net->search.costs.tie / 16;
    while (a < a_end && b < b_end) {
        const double gap = a->cost - b->cost;
        const int from_a = gap <= same, from_b = gap >= -same;
        *out++ = (fisher_past){CT_MIN(a->cost, b->cost), from_a * a->mass + from_b * b->mass};
        a += from_a;
        b += from_b;
    }
    while (a < a_end)
        *out++ = *a++;
    while (b < b_end)
        *out++ = *b++;
    l->size = (size_t)(out - pasts);
    fisher_spend(&net->search, WORK_MERGE * (double)(l->size - left + 2));
}

/* Gives a node of the next layer the pasts that its edges carry. */
static fisher_mass gather(network *net, size_t number)
{
    node *target = (node *)net->next.nodes.items + number;
    list *l = &net->next.pasts;
    size_t starts[40]; /* of runs that wait to be merged, each over twice as long as the next */
    int runs = 0;
    target->first = (uint32_t)l->size;
    for (uint32_t at = target->edge; at;) {
        const edge *e = (const edge *)net->edges.items + at - 1;
        if (!fisher_spend(&net->search, WORK_EDGE + WORK_COPY * e->count) ||
            !reserve(net, l, e->count + 1, sizeof(fisher_past)))
            return 0;
        const fisher_past *from = (const fisher_past *)net->now.pasts.items + e->first;
        fisher_past *to = (fisher_past *)l->items + l->size;
        for (uint32_t j = 0; j < e->count; j++)
            to[j] = (fisher_past){from[j].cost + e->cost, (from[j].mass - from[j + 1].mass) * e->probability};
        starts[runs++] = l->size;
        l->size += e->count;
        at = e->previous;
        for (; runs > 1; runs--) {
            const size_t left = starts[runs - 2], right = starts[runs - 1];
            if (at && right - left > 2 * (l->size - right))
                break;
            merge_runs(net, left, right);
        }
    }
    target->count = (uint32_t)(l->size - target->first);
    if (target->count && !net->search.stopped) {
        fisher_past *pasts = (fisher_past *)l->items + target->first;
        pasts[target->count] = (fisher_past){INFINITY, 0};
        l->size++;
        for (uint32_t j = target->count; j > 0; j--)
            pasts[j - 1].mass += pasts[j].mass;
    }
    return 0;
}

static fisher_mass leave(network *net, size_t number)
{
    const node *source = (const node *)net->now.nodes.items + number;
    if (!source->count)
        return 0;
    const fisher_past *first = (const fisher_past *)net->now.pasts.items + source->first;
    const int64_t *state = (const int64_t *)states_at(&net->now.states, number);
    return fisher_fill(&net->search, net->k, state, (fisher_paths){first, first + source->count, 0, 1});
}

/* The sum of `visit` over the nodes of a layer, or -1 if that takes more than `work` or passes a limit. */
static fisher_mass pass(network *net, const layer *over, fisher_mass (*visit)(network *, size_t), double work)
{
    fisher_search *search = &net->search;
    const double start = search->context->work, allowed = CT_MIN(work, net->limits.work - start);
    const size_t count = over->nodes.size;
    fisher_mass sum = 0;
    search->stopped = 0;
    for (size_t done = 0; done < count; done++) {
        net->share = CT_MIN(1, HEAD_START + PACE * (double)(done + 1) / (double)count);
        search->deadline = start + net->share * allowed;
        sum += visit(net, (size_t)((uint64_t)done * SCATTER % count));
        if (!fisher_spend(search, 0))
            return -1;
    }
    return sum;
}

/* The probability of the extreme tables through the open pasts, or -1. */
static fisher_mass finish(network *net, double work)
{
    const fisher_costs *costs = &net->search.costs;
    if ((costs->n - 1 - net->k) * costs->m > FISHER_MAX_DEPTH)
        return -1;
    net->search.arrive = fisher_descend;
    return pass(net, &net->now, leave, work);
}

static int clear_next(network *net)
{
    net->next.nodes.size = net->next.pasts.size = net->edges.size = 0;
    net->carried = 0;
    return states_clear(&net->next.states, net->now.nodes.size);
}

static void advance(network *net)
{
    const layer spent = net->now;
    net->now = net->next;
    net->next = spent;
}

/* Makes layer 0, which has one node with one past. */
static int start(network *net)
{
    node *root = clear_next(net) ? find_node(net, 0, net->search.costs.rows) : NULL;
    if (!root || !reserve(net, &net->next.pasts, 2, sizeof(fisher_past)))
        return 0;
    fisher_past *pasts = net->next.pasts.items;
    pasts[0] = (fisher_past){0, 1};
    pasts[1] = (fisher_past){INFINITY, 0};
    root->count = 1;
    advance(net);
    return 1;
}

static fisher_mass sum_layers(network *net)
{
    fisher_mass settled = 0, rest = -1;
    for (; net->k < net->search.costs.n - 2 && clear_next(net); net->k++) {
        net->search.arrive = add_edge;
        const fisher_mass extreme = pass(net, &net->now, leave, INFINITY);
        if (extreme < 0)
            break;
        if (!net->edges.size)
            return settled + extreme;
        rest = finish(net, WORK_CARRY * net->carried);
        if (rest >= 0 || pass(net, &net->next, gather, INFINITY) < 0)
            break;
        settled += extreme;
        advance(net);
    }
    if (rest < 0)
        rest = finish(net, INFINITY);
    return rest < 0 ? -1 : settled + rest;
}

static void free_layer(layer *l)
{
    states_free(&l->states);
    free(l->nodes.items);
    free(l->pasts.items);
}

double fisher_network(ctables_context *context, int m, int n, const int64_t *table, fisher_limits limits)
{
    const layer empty = {.states = {.key_words = (size_t)m, .words = (size_t)m + 1}};
    network net = {.search = {.context = context, .deadline = limits.work},
                   .limits = limits,
                   .now = empty,
                   .next = empty,
                   .share = 1};
    ct_arena arena = {0};
    fisher_mass pvalue = -1;
    if (m <= FISHER_MAX_DEPTH &&
        fisher_tabulate(context, &arena, &net.search.costs, m, n, table, limits.items) &&
        fisher_search_init(&net.search, &arena) && start(&net))
        pvalue = sum_layers(&net);
    free_layer(&net.now);
    free_layer(&net.next);
    free(net.edges.items);
    ct_arena_free(&arena);
    if (context->status == CTABLES_NO_MEMORY)
        ct_context_clear(context);
    if (pvalue < 0)
        return NAN;
    return pvalue < ACCURATE * FISHER_LEAST_MASS ? -INFINITY : fmin(0, (double)logl(pvalue));
}
