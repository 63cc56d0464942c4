/* A table is a flow from the rows to the columns; Dinic's algorithm finds one. A cell can change only along
 * a cycle of the residual graph: so it must lie inside a strongly connected component and not be a bridge. */
#include "flow.h"

#include <math.h>
#include <stdio.h>

#define NONE SIZE_MAX
#define NAMED_LINES 8

typedef struct {
    char text[NAMED_LINES * 24 + 48];
} phrase;

static phrase amount(const ct_request *request, int64_t value)
{
    phrase result;
    if (request->options.unit > 0)
        snprintf(result.text, sizeof result.text, "%.12g", (double)value * request->options.unit);
    else
        snprintf(result.text, sizeof result.text, "%lld", (long long)value);
    return result;
}

/* The lines whose level is set, as "0, 2, 5". */
static phrase reached_lines(const size_t *level, size_t count)
{
    phrase result = {""};
    size_t seen = 0, used = 0;
    for (size_t k = 0; k < count; k++)
        if (level[k] != NONE && seen++ < NAMED_LINES)
            used += (size_t)snprintf(result.text + used, 24, seen > 1 ? ", %zu" : "%zu", k);
    if (seen > NAMED_LINES)
        snprintf(result.text + used, 48, " and %zu more", seen - NAMED_LINES);
    return result;
}

int ct_report_conflict(ctables_context *context, const ct_request *request, const size_t *level,
                       int64_t excess)
{
    phrase columns = reached_lines(level + request->m, request->n);
    return ct_fail(context, CTABLES_INFEASIBLE,
                   "no table exists: row(s) %s have %s too much to place, with %s%s%s at their bounds",
                   reached_lines(level, request->m).text, amount(request, excess).text,
                   *columns.text ? "column(s) " : "their cells", columns.text,
                   *columns.text ? " filled and their other cells" : "");
}

static size_t first_neighbour(const ct_flow *flow, size_t line) { return line < flow->m ? flow->m : 0; }
static size_t end_neighbour(const ct_flow *flow, size_t line)
{
    return flow->m + (line < flow->m ? flow->n : 0);
}

static size_t cell_of(const ct_flow *flow, size_t a, size_t b)
{
    return CT_MIN(a, b) * flow->n + CT_MAX(a, b) - flow->m;
}

static int64_t residual(const ct_flow *flow, size_t from, size_t to)
{
    size_t k = cell_of(flow, from, to);
    return from < flow->m ? flow->room[k] - flow->cells[k] : flow->cells[k];
}

/* Fills lower and room. Values of weight zero at either end of a cell's range count as out of bounds. */
static int read_bounds(ctables_context *context, const ct_request *request, ct_flow *flow)
{
    const ctables_options *options = &request->options;
    for (size_t k = 0; k < flow->m * flow->n; k++) {
        int64_t low = ct_request_lower(request, k / flow->n, k % flow->n);
        int64_t high = ct_request_upper(request, k / flow->n, k % flow->n);
        if (low < 0 || high < 0)
            return ct_fail(context, CTABLES_INVALID, "%s must be non-negative, but is %lld at (%zu, %zu)",
                           low < 0 ? "lower" : "upper", (long long)(low < 0 ? low : high), k / flow->n,
                           k % flow->n);
        if (low > high)
            return ct_fail(context, CTABLES_INFEASIBLE,
                           "no table exists: in row %zu, column %zu, lower is %s but upper is %s",
                           k / flow->n, k % flow->n, amount(request, low).text, amount(request, high).text);
        if (options->log_weights) {
            const double *weights = options->log_weights + options->start[k];
            high = CT_MIN(high, options->length[k] - 1);
            while (low <= high && weights[low] == -INFINITY)
                low++;
            while (low <= high && weights[high] == -INFINITY)
                high--;
            if (low > high)
                return ct_fail(context, CTABLES_INFEASIBLE,
                               "no table exists: the law of the cell in row %zu, column %zu has no value "
                               "within its margins and bounds",
                               k / flow->n, k % flow->n);
        }
        flow->lower[k] = low;
        flow->room[k] = high == CTABLES_NO_BOUND ? high : high - low;
    }
    return 1;
}

/* Sets left[line] to its sum less its lower bounds, and catches the conflicts that involve only one line. */
static int check_lines(ctables_context *context, const ct_request *request, const ct_flow *flow,
                       int64_t slack, int64_t *left)
{
    for (size_t line = 0; line < flow->m + flow->n; line++) {
        const char *kind = line < flow->m ? "row" : "column";
        size_t index = line < flow->m ? line : line - flow->m;
        int64_t sum = line < flow->m ? request->rows[index] : request->cols[index], rest = sum, room = 0;
        for (size_t other = first_neighbour(flow, line); other < end_neighbour(flow, line); other++) {
            size_t k = cell_of(flow, line, other);
            if (flow->lower[k] > rest + slack)
                return ct_fail(context, CTABLES_INFEASIBLE,
                               "no table exists: %s %zu must sum to %s, but the least values of its cells "
                               "sum to more",
                               kind, index, amount(request, sum).text);
            rest -= flow->lower[k];
            room += CT_MIN(flow->room[k], sum - room);
        }
        if (room < rest - slack)
            return ct_fail(context, CTABLES_INFEASIBLE,
                           "no table exists: %s %zu must sum to %s, but its cells can hold only %s", kind,
                           index, amount(request, sum).text, amount(request, sum - rest + room).text);
        left[line] = CT_MAX(rest, 0);
    }
    return 1;
}

/* Levels by distance from the unfilled rows. Returns whether an unfilled column was reached. */
static int find_levels(const ct_flow *flow, const int64_t *left, size_t *level, size_t *queue)
{
    size_t tail = 0;
    int found = 0;
    for (size_t line = 0; line < flow->m + flow->n; line++) {
        level[line] = line < flow->m && left[line] > 0 ? 0 : NONE;
        if (level[line] == 0)
            queue[tail++] = line;
    }
    for (size_t head = 0; head < tail; head++) {
        size_t line = queue[head];
        found |= line >= flow->m && left[line] > 0;
        for (size_t other = first_neighbour(flow, line); other < end_neighbour(flow, line); other++)
            if (level[other] == NONE && residual(flow, line, other) > 0) {
                level[other] = level[line] + 1;
                queue[tail++] = other;
            }
    }
    return found;
}

static void augment(ct_flow *flow, int64_t *left, const size_t *path, size_t last)
{
    int64_t step = CT_MIN(left[path[0]], left[path[last]]);
    for (size_t k = 0; k < last; k++)
        step = CT_MIN(step, residual(flow, path[k], path[k + 1]));
    for (size_t k = 0; k < last; k++)
        flow->cells[cell_of(flow, path[k], path[k + 1])] += k % 2 ? -step : step;
    left[path[0]] -= step;
    left[path[last]] -= step;
}

static void push_blocking_flow(ctables_context *context, ct_flow *flow, int64_t *left, size_t *level,
                               size_t *next, size_t *path)
{
    for (size_t line = 0; line < flow->m + flow->n; line++)
        next[line] = first_neighbour(flow, line);
    for (size_t row = 0; row < flow->m && ct_spend(context, 10.0 * (double)flow->n); row++) {
        size_t depth = 0;
        path[0] = row;
        while (left[row] > 0 && level[row] == 0) {
            size_t line = path[depth], end = end_neighbour(flow, line);
            if (line >= flow->m && left[line] > 0) {
                augment(flow, left, path, depth);
                depth = 0;
                continue;
            }
            while (next[line] < end &&
                   (level[next[line]] != depth + 1 || residual(flow, line, next[line]) == 0))
                next[line]++;
            if (next[line] < end) {
                path[++depth] = next[line];
            } else {
                level[line] = NONE;
                depth -= depth > 0;
            }
        }
    }
}

/* Tarjan's algorithm. With `within` NULL: the strongly connected components of the residual graph, in which
 * a residual of at most `noise` is no edge. Otherwise: what is left of the components `within` once their
 * bridges are cut. Returns how many there are. */
static size_t find_components(ctables_context *context, ct_arena *arena, const ct_flow *flow,
                              const size_t *within, int64_t noise, size_t *component)
{
    size_t lines = flow->m + flow->n, count = 0, visited = 0, height = 0;
    size_t *order = CT_NEW(context, arena, size_t, 5 * lines);
    if (!order)
        return 0;
    size_t *low = order + lines, *next = low + lines, *path = next + lines, *stack = path + lines;
    for (size_t line = 0; line < lines; line++) {
        component[line] = NONE;
        next[line] = first_neighbour(flow, line);
    }
    for (size_t root = 0; root < lines; root++) {
        size_t depth = order[root] == 0;
        path[0] = root;
        while (depth > 0) {
            size_t line = path[depth - 1], parent = depth > 1 ? path[depth - 2] : NONE;
            if (order[line] == 0) {
                low[line] = order[line] = ++visited;
                stack[height++] = line;
                if (!ct_spend(context, 5.0 * (double)(end_neighbour(flow, line) - next[line])))
                    return 0;
            }
            if (next[line] < end_neighbour(flow, line)) {
                size_t other = next[line]++;
                if (component[other] != NONE || (order[other] && order[other] >= low[line]))
                    continue;
                if (within ? other == parent || within[other] != within[line] ||
                                 flow->room[cell_of(flow, line, other)] <= noise
                           : residual(flow, line, other) <= noise)
                    continue;
                if (order[other])
                    low[line] = order[other];
                else
                    path[depth++] = other;
                continue;
            }
            if (low[line] == order[line]) {
                do
                    component[stack[--height]] = count;
                while (stack[height] != line);
                count++;
            }
            if (--depth > 0)
                low[parent] = CT_MIN(low[parent], low[line]);
        }
    }
    return count;
}

/* The two largest lines can overlap only so little: their common cell has a lower bound of its own. */
static void shift_corner(ct_flow *flow, int64_t *left)
{
    size_t row = 0, col = flow->m;
    int64_t others = 0;
    for (size_t line = 0; line < flow->m + flow->n; line++) {
        size_t *best = line < flow->m ? &row : &col;
        *best = left[line] > left[*best] ? line : *best;
        others += line < flow->m ? left[line] : 0;
    }
    size_t k = cell_of(flow, row, col);
    int64_t shift = left[col] - (others - left[row]);
    shift = CT_MIN(shift, CT_MIN(left[row], flow->room[k]));
    if (shift > 0) {
        flow->lower[k] += shift;
        flow->room[k] -= flow->room[k] == CTABLES_NO_BOUND ? 0 : shift;
        left[row] -= shift;
        left[col] -= shift;
    }
}

int ct_flow_solve(ctables_context *context, ct_arena *arena, const ct_request *request, ct_flow *flow)
{
    size_t m = request->m, n = request->n, lines = m + n;
    int64_t slack = request->options.unit > 0 ? request->total >> 41 : 0, missing = 0;
    int64_t *left = CT_NEW(context, arena, int64_t, lines);
    size_t *level = CT_NEW(context, arena, size_t, lines), *next = CT_NEW(context, arena, size_t, lines);
    size_t *path = CT_NEW(context, arena, size_t, lines);
    flow->m = m;
    flow->n = n;
    flow->lower = CT_NEW(context, arena, int64_t, m * n);
    flow->room = CT_NEW(context, arena, int64_t, m * n);
    flow->cells = CT_NEW(context, arena, int64_t, m * n);
    flow->block = CT_NEW(context, arena, size_t, lines);
    if (context->status || !read_bounds(context, request, flow) ||
        !check_lines(context, request, flow, slack, left))
        return 0;
    shift_corner(flow, left);

    while (ct_spend(context, 3.0 * (double)(m * n)) && find_levels(flow, left, level, path))
        push_blocking_flow(context, flow, left, level, next, path);
    for (size_t i = 0; i < m; i++)
        missing += left[i];
    if (missing > slack)
        return ct_report_conflict(context, request, level, missing);

    int64_t noise = slack ? 2 * missing + (slack >> 9) : 0;
    find_components(context, arena, flow, NULL, noise, level);
    flow->blocks = find_components(context, arena, flow, level, noise, flow->block);
    return context->status == CTABLES_OK;
}
