/* Lists the vertices of a simple transportation polytope by pivoting, and sums their cones.
 *
 * A vertex is a spanning tree of the cells, with each other cell at 0 or at its cap. Its key has one bit for
 * each cell in the tree, and then one for each cell at its cap. The search first pivots down to the cheapest
 * vertex, from which every vertex is reached by pivots that raise the cost. */
#include "cone.h"
#include "states.h"

#define EDGE_COST 20.0  /* nominal nanoseconds for each edge in a pivot */
#define TERM_COST 100.0 /* for each choice of signs in a cone's term, besides the square of the dimension */
#define COST_BITS                                                                                            \
    52 /* twice an alternating sum round a cycle is then below 2^60, and so below the primes                 \
        */

/* The tree is rooted at node 0. A node stands for the edge to its parent too. */
typedef struct {
    const count_network *net;
    size_t key_words;
    uint64_t *key, *neighbour;
    uint64_t *flow, *slack; /* by node: its edge's value, and its cap less that */
    int order[COUNT_MAX_NODES], parent[COUNT_MAX_NODES], edge[COUNT_MAX_NODES], depth[COUNT_MAX_NODES];
} vertex;

CT_INLINE int has(const uint64_t *key, int bit) { return (int)(key[bit / 64] >> bit % 64 & 1); }

CT_INLINE void flip(uint64_t *key, int bit) { key[bit / 64] ^= (uint64_t)1 << bit % 64; }

CT_INLINE void wide_subtract(uint64_t *out, const uint64_t *a, const uint64_t *b, int limbs)
{
    uint64_t borrow = 0;
    for (int k = 0; k < limbs; k++) {
        uint64_t x = a[k], y = b[k];
        out[k] = x - y - borrow;
        borrow = x < y || (x == y && borrow);
    }
}

CT_INLINE int wide_less(const uint64_t *a, const uint64_t *b, int limbs)
{
    int k = limbs - 1;
    while (k > 0 && a[k] == b[k])
        k--;
    return a[k] < b[k];
}

CT_INLINE const uint64_t *cap_of(const count_network *net, int edge)
{
    return net->sizes + (size_t)(net->nodes + edge) * (size_t)net->limbs;
}

static int vertex_start(vertex *v, const count_network *net)
{
    size_t numbers = (size_t)net->nodes * (size_t)net->limbs;
    v->net = net;
    v->key_words = (size_t)(2 * net->edges + 63) / 64;
    v->key = calloc(v->key_words, sizeof *v->key);
    v->neighbour = calloc(v->key_words, sizeof *v->neighbour);
    v->flow = calloc(numbers, sizeof *v->flow);
    v->slack = calloc(numbers, sizeof *v->slack);
    return v->key && v->neighbour && v->flow && v->slack;
}

static void vertex_free(vertex *v) { free(v->key), free(v->neighbour), free(v->flow), free(v->slack); }

CT_INLINE int other_end(const count_network *net, int edge, int node)
{
    return (int)(net->ends[2 * edge] + net->ends[2 * edge + 1]) - node;
}

/* Works out the tree and its flows from the key. Returns whether they are within their bounds. */
static int solve(vertex *v)
{
    const count_network *net = v->net;
    int limbs = net->limbs, degree[COUNT_MAX_NODES], placed = net->nodes, feasible = 1;
    for (int x = 0; x < net->nodes; x++) {
        degree[x] = 0;
        v->edge[x] = 0;
    }
    memcpy(v->flow, net->sizes, (size_t)net->nodes * (size_t)limbs * sizeof *v->flow);
    for (int e = 0; e < net->edges; e++) {
        int in_tree = has(v->key, e), at_cap = has(v->key, net->edges + e);
        for (int side = 0; side < 2; side++) {
            int64_t x = net->ends[2 * e + side];
            degree[x] += in_tree;
            v->edge[x] ^= e & -in_tree; /* once x is a leaf, this is its one edge */
            if (at_cap)
                wide_subtract(v->flow + x * limbs, v->flow + x * limbs, cap_of(net, e), limbs);
        }
    }
    for (int first = 1; first < net->nodes; first++) {
        for (int x = first; x != 0 && degree[x] == 1; x = v->parent[x]) {
            int e = v->edge[x], up = other_end(net, e, x);
            uint64_t *flow = v->flow + x * limbs, *slack = v->slack + x * limbs;
            placed--;
            v->order[placed] = x;
            v->parent[x] = up;
            degree[x] = 0;
            degree[up]--;
            v->edge[up] ^= e;
            wide_subtract(v->flow + up * limbs, v->flow + up * limbs, flow, limbs);
            wide_subtract(slack, cap_of(net, e), flow, limbs);
            feasible &= !((flow[limbs - 1] | slack[limbs - 1]) >> 63);
        }
    }
    v->depth[0] = 0;
    for (int k = 1; k < net->nodes; k++)
        v->depth[v->order[k]] = v->depth[v->parent[v->order[k]]] + 1;
    return feasible;
}

/* Sets `neighbour` to the vertex that is reached by moving the cell `entering` off its bound. */
static void pivot(vertex *v, int entering)
{
    const count_network *net = v->net;
    int at_cap = has(v->key, net->edges + entering), leaving = entering, leaves_at_cap = !at_cap;
    int at[2] = {(int)net->ends[2 * entering], (int)net->ends[2 * entering + 1]};
    const uint64_t *least = cap_of(net, entering);
    while (at[0] != at[1]) {
        int side = v->depth[at[1]] > v->depth[at[0]], x = at[side];
        int rises = (x >= net->rows) ^ side ^ at_cap;
        const uint64_t *room = (rises ? v->slack : v->flow) + x * net->limbs;
        if (wide_less(room, least, net->limbs)) {
            least = room;
            leaving = v->edge[x];
            leaves_at_cap = rises;
        }
        at[side] = v->parent[x];
    }
    memcpy(v->neighbour, v->key, v->key_words * sizeof *v->key);
    flip(v->neighbour, entering);
    flip(v->neighbour, leaving);
    if (at_cap)
        flip(v->neighbour, net->edges + entering);
    if (leaves_at_cap)
        flip(v->neighbour, net->edges + leaving);
}

typedef struct {
    vertex v;
    cone c;
    int64_t *costs;
    int64_t *prices; /* the apex costs the sum of these times the margins and the caps */
    int *ray_edges;
    const uint64_t *parities;
} search;

/* Describes the cone at the vertex. Returns 0 if a ray costs nothing. */
static int price(search *s)
{
    const vertex *v = &s->v;
    const count_network *net = v->net;
    uint32_t path[COUNT_MAX_NODES]; /* the even cells between a node and the root */
    s->c.evens = 0;
    s->c.odd = 0;
    path[0] = 0;
    s->prices[0] = 0;
    for (int k = 1; k < net->nodes; k++) {
        int x = v->order[k];
        s->prices[x] = s->costs[v->edge[x]] - s->prices[v->parent[x]];
        path[x] = path[v->parent[x]];
        if (net->even[v->edge[x]]) {
            path[x] |= (uint32_t)1 << s->c.evens;
            s->c.evens++;
        }
        s->c.odd ^= s->parities[x] ? path[x] : 0;
    }
    for (int e = 0, rays = 0; e < net->edges; e++) {
        s->prices[net->nodes + e] = 0;
        if (has(v->key, e))
            continue;
        int64_t i = net->ends[2 * e], j = net->ends[2 * e + 1],
                cost = s->costs[e] - s->prices[i] - s->prices[j];
        if (!cost)
            return 0;
        if (has(v->key, net->edges + e)) {
            s->prices[net->nodes + e] = cost;
            s->c.odd ^= s->parities[net->nodes + e] ? path[i] ^ path[j] : 0;
            cost = -cost;
        }
        s->ray_edges[rays] = e;
        s->c.rays[rays] = net->even[e] ? (cone_ray){2 * cost, 0} : (cone_ray){cost, path[i] ^ path[j]};
        rays++;
    }
    return 1;
}

static count_status descend(count_job *job, search *s)
{
    for (;;) {
        solve(&s->v);
        if (!price(s))
            return COUNT_UNLUCKY;
        int ray = 0;
        while (ray < s->c.dimension && s->c.rays[ray].cost > 0)
            ray++;
        if (ray == s->c.dimension)
            return COUNT_DONE;
        pivot(&s->v, s->ray_edges[ray]);
        memcpy(s->v.key, s->v.neighbour, s->v.key_words * sizeof *s->v.key);
        if (!count_spend(job, EDGE_COST * s->v.net->edges))
            return COUNT_CANCELLED;
    }
}

static count_status visit_all(count_job *job, search *s, state_set *seen, cone_sum *sums,
                              const uint64_t *sizes, int volume, uint64_t max_vertices)
{
    int d = s->c.dimension, numbers = s->v.net->nodes + s->v.net->edges;
    if (!states_clear(seen, 1) || !states_find(seen, s->v.key))
        return COUNT_NO_MEMORY;
    for (size_t number = 0; number < seen->size; number++) {
        memcpy(s->v.key, states_at(seen, number), s->v.key_words * sizeof *s->v.key);
        solve(&s->v);
        if (!price(s))
            return COUNT_UNLUCKY;
        for (int ray = 0; ray < d; ray++) {
            if (s->c.rays[ray].cost < 0)
                continue;
            pivot(&s->v, s->ray_edges[ray]);
            if (!states_find(seen, s->v.neighbour))
                return COUNT_NO_MEMORY;
            if (seen->size > max_vertices)
                return COUNT_TOO_LARGE;
        }
        for (int lane = 0; lane < job->lanes; lane++) {
            modulus p = sums[lane].p;
            const uint64_t *size = sizes + (size_t)lane * (size_t)numbers;
            uint64_t apex = 0;
            for (int k = 1; k < numbers; k++)
                if (s->prices[k])
                    apex = mod_add(apex, mod_multiply(mod_lift((uint64_t)s->prices[k], p), size[k], p), p);
            cone_sum_add(sums + lane, &s->c, mod_form(apex, p), volume);
            if (!count_spend(job, (double)((uint32_t)1 << s->c.evens) * (TERM_COST + d * d)))
                return COUNT_CANCELLED;
        }
    }
    for (int lane = 0; lane < job->lanes; lane++)
        job->residues[lane] = cone_sum_result(sums + lane);
    return COUNT_DONE;
}

count_status count_vertices(count_job *job, const count_network *net, const uint64_t *sizes, int volume,
                            uint64_t seed, uint64_t max_vertices)
{
    size_t edges = (size_t)net->edges, numbers = (size_t)net->nodes + edges, lanes = (size_t)job->lanes;
    int dimension = net->edges + 1 - net->nodes;
    search s = {.parities = sizes + lanes * numbers};
    s.costs = calloc(edges, sizeof *s.costs);
    s.prices = calloc(numbers, sizeof *s.prices);
    s.ray_edges = calloc(edges, sizeof *s.ray_edges);
    cone_sum *sums = calloc(lanes, sizeof *sums);
    int allocated =
        vertex_start(&s.v, net) && cone_start(&s.c, dimension) && s.costs && s.prices && s.ray_edges && sums;
    for (size_t lane = 0; allocated && lane < lanes; lane++)
        allocated = cone_sum_start(sums + lane, job->primes[lane], dimension);
    state_set seen = {.key_words = s.v.key_words, .words = s.v.key_words};
    count_status status = COUNT_NO_MEMORY;
    if (allocated) {
        for (int e = 0; e < net->edges; e++) {
            s.costs[e] = (int64_t)(ct_mix(ct_mix(seed + 1) + (uint64_t)e) >> (64 - COST_BITS));
            if (net->start[e] != COUNT_AT_ZERO)
                flip(s.v.key, net->start[e] == COUNT_IN_TREE ? e : net->edges + e);
        }
        status = descend(job, &s);
        if (status == COUNT_DONE)
            status = visit_all(job, &s, &seen, sums, sizes, volume, max_vertices);
    }
    states_free(&seen);
    vertex_free(&s.v);
    cone_free(&s.c);
    for (size_t lane = 0; sums && lane < lanes; lane++)
        cone_sum_free(sums + lane);
    free(s.costs), free(s.prices), free(s.ray_edges), free(sums);
    return status;
}

/* Sets the key to a uniform spanning tree (Wilson's algorithm), with each other capped cell at a random
 * bound. Row x of `incident` lists the `degrees[x]` edges at node x. Returns the number of
 * choices. */
static double random_basis(vertex *v, const int *incident, const int *degrees, ct_random *random)
{
    const count_network *net = v->net;
    char joined[COUNT_MAX_NODES] = {1};
    double choices = 1;
    memset(v->key, 0, v->key_words * sizeof *v->key);
    for (int first = 1; first < net->nodes; first++) {
        for (int x = first; !joined[x]; x = v->parent[x]) {
            int pick = (int)ct_below(random, (uint64_t)degrees[x]);
            v->edge[x] = incident[x * net->nodes + pick];
            v->parent[x] = other_end(net, v->edge[x], x);
        }
        for (int x = first; !joined[x]; x = v->parent[x]) {
            joined[x] = 1;
            flip(v->key, v->edge[x]);
        }
    }
    for (int e = 0; e < net->edges; e++) {
        if (net->capped[e] && !has(v->key, e)) {
            choices *= 2;
            if (ct_bit(random))
                flip(v->key, net->edges + e);
        }
    }
    return choices;
}

count_status count_vertex_share(const count_network *net, int trials, double *share)
{
    enum { ENOUGH_HITS = 50 };
    static const uint64_t key[4] = {1, 2, 3, 4};
    vertex v = {0};
    ct_random random;
    int degrees[COUNT_MAX_NODES] = {0};
    int *incident = calloc((size_t)net->nodes * (size_t)net->nodes, sizeof *incident);
    count_status status = incident && vertex_start(&v, net) ? COUNT_DONE : COUNT_NO_MEMORY;
    if (status == COUNT_DONE) {
        ct_random_seed(&random, key, 0);
        for (int k = 0; k < 2 * net->edges; k++) {
            int64_t x = net->ends[k];
            incident[x * net->nodes + degrees[x]] = k / 2;
            degrees[x]++;
        }
        double total = 0;
        int made = 0;
        for (int hits = 0; made < trials && hits < ENOUGH_HITS; made++) {
            double choices = random_basis(&v, incident, degrees, &random);
            if (solve(&v)) {
                total += choices;
                hits++;
            }
        }
        *share = total / made;
    }
    free(incident);
    vertex_free(&v);
    return status;
}
