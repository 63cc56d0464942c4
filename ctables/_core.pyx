"""Binds the C library: the random-bit source and the sampling kernels."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memset

from ._library cimport (
    CTABLES_BUDGET,
    CTABLES_CANCELLED,
    CTABLES_HYPERGEOMETRIC,
    CTABLES_INFEASIBLE,
    CTABLES_INVALID,
    CTABLES_NO_MEMORY,
    CTABLES_OK,
    CT_EXACT_TABLES,
    CT_LARGER_UNITS,
    CT_MERGE_LINES,
    CT_MORE_ATTEMPTS,
    CT_MORE_MEMORY,
    CT_USE_AUTO,
    CT_USE_WEIGHTS,
    CT_WEIGHTED_TABLES,
    ct_assembly,
    ct_binary_probe,
    ct_context_init,
    ct_counted_log_weight,
    ct_counted_total,
    ct_envelope_probe,
    ct_excess_warning,
    ct_find_table,
    ct_limit_work,
    ct_output,
    ct_remedies,
    ct_sampler_fields,
    ct_sampler_run,
    ct_view,
    ctables_context,
    ctables_options,
    ctables_sampler_free,
    ctables_sampler_new,
    ctables_sampler_warning,
)

from concurrent.futures import CancelledError

import numpy as np

from ._base.advice import more_memory
from ._base.errors import AUTO, MERGE, WEIGHTED, BudgetError, InfeasibleError, Remedy


@cython.final
cdef class BitSource:
    """Stream number `stream` of a 256-bit key. `stop` is an event that cancels the work, or None."""

    def __init__(self, key, uint64_t stream, stop=None):
        cdef uint64_t words[4]
        words[0], words[1], words[2], words[3] = key
        ct_random_seed(&self.random, words, stream)
        self.stop = stop

    cpdef int check(self) except -1:
        """Raise if Ctrl-C was pressed, or if the work is no longer wanted."""
        PyErr_CheckSignals()
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        return 0

    @property
    def bits(self):
        """How many bits it has handed out."""
        return self.random.bits

    def charge(self, uint64_t bits):
        """Count bits that were drawn from `generator()`."""
        self.random.bits += bits

    def bit(self):
        return ct_bit(&self.random)

    def below(self, uint64_t bound):
        """A uniform integer in [0, bound)."""
        if bound == 0:
            raise ValueError("bound must be positive")
        return ct_below(&self.random, bound)

    def uniform(self):
        return ct_uniform(&self.random)

    def generator(self):
        """A NumPy generator seeded from this stream, for SciPy's distributions."""
        return np.random.default_rng([ct_word(&self.random) for _ in range(4)])


cdef int poll(void *source) noexcept with gil:
    """The cancel callback. It keeps the exception for `fail` to raise."""
    try:
        (<BitSource>source).check()
    except BaseException as error:
        (<BitSource>source).interruption = error
        return 1
    return 0


cdef void open_context(ctables_context *context, PyObject *source) noexcept nogil:
    ct_context_init(context, 0)
    context.cancel = poll
    context.cancel_state = source


cdef list remedies_of(ct_remedies remedies):
    offers = (
        (CT_USE_AUTO, [AUTO]),
        (CT_USE_WEIGHTS, [WEIGHTED]),
        (CT_MORE_MEMORY, more_memory(remedies.memory)),
        (CT_MORE_ATTEMPTS, [Remedy("raise", "max_attempts", remedies.attempts or None)]),
        (CT_MERGE_LINES, [MERGE]),
        (CT_LARGER_UNITS, [Remedy("change", "count in larger units")]),
    )
    return [remedy for kind, offer in offers if remedies.kinds & kind for remedy in offer]


cdef int fail(ctables_context *context, BitSource source) except -1:
    if context.status == CTABLES_CANCELLED:
        error, source.interruption = source.interruption, None
        raise error
    message = context.message.decode()
    if context.status == CTABLES_INVALID:
        raise ValueError(message)
    if context.status == CTABLES_INFEASIBLE:
        raise InfeasibleError(message)
    if context.status == CTABLES_BUDGET:
        raise BudgetError(message[: context.cause_length], remedies=remedies_of(context.remedies))
    if context.status == CTABLES_NO_MEMORY:
        raise BudgetError(message, remedies=[Remedy("lower", "max_memory"), MERGE])
    raise RuntimeError(message)


cdef const int64_t *per_cell(const int64_t[:, ::1] array, size_t m, size_t n) except? NULL:
    if array is None:
        return NULL
    if <size_t>array.shape[0] != m or <size_t>array.shape[1] != n:
        raise ValueError(f"expected an array of shape {(m, n)}")
    return &array[0, 0]


cdef int set_bounds(ctables_options *options, bounds, size_t m, size_t n) except -1:
    if bounds.lower is not None and bounds.lower.ndim == 0:
        options.scalar_lower = int(bounds.lower)
    else:
        options.lower = per_cell(bounds.lower, m, n)
    if bounds.upper is not None and bounds.upper.ndim == 0:
        options.scalar_upper, options.has_scalar_upper = int(bounds.upper), True
    else:
        options.upper = per_cell(bounds.upper, m, n)
    options.zero_diagonal = bounds.zero_diagonal
    return 0


@cython.final
cdef class Kernel:
    """A sampler of the C library. `unit` marks margins rounded from real ones; `tuning` is for tests."""

    def __cinit__(
        self,
        const int64_t[::1] rows not None,
        const int64_t[::1] cols not None,
        bounds,
        bint hypergeometric,
        weights,
        str method not None,
        draws,
        max_attempts,
        max_memory,
        double unit=0,
        dict tuning=None,
        const double[:, ::1] log_means=None,
        double max_set_up=0,
        bint for_weights=False,
        bint exact=True,
        bint symmetric=False,
    ):
        cdef ctables_context context
        cdef ctables_options options
        cdef const double[::1] log_weights
        cdef size_t m = rows.shape[0], n = cols.shape[0]
        cdef bytes name = method.encode()
        cdef BitSource source = BitSource.__new__(BitSource)
        memset(&options, 0, sizeof(options))
        if hypergeometric:
            options.law = CTABLES_HYPERGEOMETRIC
        set_bounds(&options, bounds, m, n)
        options.method = name
        options.draws = 0 if draws is None else min(max(draws, 1), 2**62)
        options.max_attempts = max_attempts or 0
        options.max_memory = max_memory or 0
        options.symmetric = symmetric
        options.inexact = not exact
        options.unit = unit
        options.goal = CT_WEIGHTED_TABLES if for_weights else CT_EXACT_TABLES
        if weights is not None:
            log_weights = weights[0]
            options.log_weights = &log_weights[0]
            options.start = per_cell(weights[1], m, n)
            options.length = per_cell(weights[2], m, n)
        if log_means is not None:
            if <size_t>log_means.shape[0] != m or <size_t>log_means.shape[1] != n:
                raise ValueError(f"expected means of shape {(m, n)}")
            options.log_means = &log_means[0, 0]
        if tuning is not None:
            options.tuning = {**<dict>options.tuning, **tuning}
        with nogil:
            open_context(&context, <PyObject *>source)
            if max_set_up:
                ct_limit_work(&context, max_set_up)
            ctables_sampler_new(&context, m, &rows[0], n, &cols[0], &options, &self.sampler)
        if context.status != CTABLES_OK:
            fail(&context, source)

    def __dealloc__(self):
        ctables_sampler_free(self.sampler)

    @property
    def method(self):
        return fields(self).base.name.decode()

    @property
    def log_bound(self):
        return fields(self).base.log_bound

    @property
    def log_attempts(self):
        return fields(self).base.log_attempts

    @property
    def is_refused(self):
        """Whether it only tells what its tables would cost, which is too much."""
        return fields(self).base.draw == NULL

    @property
    def exact(self):
        return not fields(self).base.is_inexact

    @property
    def warning(self):
        """Why its tables are in doubt, after those drawn so far; or empty."""
        unsettled = ctables_sampler_warning(self.sampler).decode()
        return unsettled or ct_excess_warning(self.excess, self.tables).decode()

    @property
    def table_cost(self):
        return fields(self).table_cost

    cdef int draw(self, BitSource source, size_t count, int64_t *out) except -1 nogil:
        run(self, source, count, ct_output(out, NULL, NULL, NULL, NULL))
        return 0

    def fill(self, int64_t[:, :, ::1] out not None, BitSource source not None):
        """Overwrite `out` with exact tables, and return the attempts made."""
        cdef int64_t *cells = tables_in(self, out)
        cdef int64_t attempts
        with nogil:
            attempts = run(self, source, out.shape[0], ct_output(cells, NULL, NULL, NULL, NULL))
        return attempts

    def fill_weighted(
        self, int64_t[:, :, ::1] out not None, double[::1] log_weights not None, BitSource source not None
    ):
        cdef int64_t *cells = tables_in(self, out)
        cdef double *weights = weights_in(log_weights, out.shape[0])
        with nogil:
            run(self, source, out.shape[0], ct_output(cells, NULL, NULL, NULL, weights))

    def fill_trials(self, double[::1] log_weights not None, BitSource source not None):
        cdef double *weights = weights_in(log_weights, log_weights.shape[0])
        with nogil:
            run(self, source, log_weights.shape[0], ct_output(NULL, NULL, NULL, NULL, weights))

    def sparse(self, size_t count, double[::1] log_weights, BitSource source not None):
        """The starts, columns and values of `count` tables: weighted ones, unless `log_weights` is None."""
        cdef size_t room = count * (<const ct_sampler_fields *>self.sampler).max_entries + 1
        cdef double *weights = weights_in(log_weights, count)
        cdef size_t rows = count * fields(self).m
        arrays = np.empty(rows + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.int64)
        cdef int64_t[::1] starts = arrays[0], values = arrays[2]
        cdef int32_t[::1] columns = arrays[1]
        with nogil:
            run(self, source, count, ct_output(NULL, &starts[0], &columns[0], &values[0], weights))
        cdef size_t used = starts[rows]
        if 2 * used < room:  # a view would keep the unused room alive
            return arrays[0], arrays[1][:used].copy(), arrays[2][:used].copy()
        return arrays[0], arrays[1][:used], arrays[2][:used]

    def count(self, size_t limbs):
        """Only for the method "counted": its number of tables, which must fit in `limbs` words of 32 bits."""
        cdef ctables_context context
        cdef BitSource source = BitSource.__new__(BitSource)
        cdef uint32_t[::1] total = np.empty(limbs, np.uint32)
        cdef const ct_assembly *whole = fields(self)
        with nogil:
            open_context(&context, <PyObject *>source)
            ct_counted_total(&context, whole, limbs, &total[0])
        if context.status != CTABLES_OK:
            fail(&context, source)
        return int.from_bytes(np.asarray(total, "<u4").tobytes(), "little")

    def log_total_weight(self, bint paired):
        """Likewise, as in ct_counted_log_weight."""
        return ct_counted_log_weight(fields(self), paired)

    def probe(self, table, size_t width):
        """For tests: what the envelope's code does on the way to `table`, as in ct_envelope_probe.

        The table is that of the free cells alone. Returns (chances, periods, values, laws), each by step.
        """
        cdef ctables_context context
        cdef ct_view view
        cdef int64_t[:, :, ::1] cells = np.array([table], dtype=np.int64)
        cdef size_t side = max(fields(self).m, fields(self).n), rows
        cdef double[::1] chances = np.zeros(side), laws = np.zeros(side * side * width)
        cdef int64_t[::1] periods = np.full(side, -1, np.int64), values = np.zeros(side * side, np.int64)
        if fields(self).reduction.part_count != 1:
            raise ValueError("the problem must have one block of free cells")
        part = fields(self).reduction.parts
        memset(&view, 0, sizeof(view))
        view.cells, view.row, view.col = tables_in(self, cells), part.row, part.col
        ct_context_init(&context, 0)
        rows = ct_binary_probe(
            part.method, &context, view, width, &chances[0], &periods[0], &values[0], &laws[0]
        )
        if rows == 0:
            rows = ct_envelope_probe(
                part.method, &context, view, width, &chances[0], &periods[0], &values[0], &laws[0]
            )
        if rows == 0:
            raise ValueError("the method is not the plain envelope")
        steps = np.count_nonzero(np.asarray(periods) >= 0)
        return (
            np.asarray(chances)[:steps],
            np.asarray(periods)[:steps],
            np.asarray(values)[: steps * rows].reshape(steps, rows),
            np.asarray(laws)[: steps * rows * width].reshape(steps, rows, width),
        )


cdef inline const ct_assembly *fields(Kernel kernel) noexcept nogil:
    return (<const ct_sampler_fields *>kernel.sampler).whole


cdef int64_t run(Kernel kernel, BitSource source, size_t count, ct_output output) except -1 nogil:
    """Returns the attempts made."""
    cdef ctables_context context
    open_context(&context, <PyObject *>source)
    context.random = source.random
    ct_sampler_run(kernel.sampler, &context, count, output)
    source.random = context.random
    source.attempts += context.attempts
    source.refinements += context.refinements
    source.aliases += context.aliases
    if fields(kernel).base.is_inexact:
        with gil:
            kernel.excess += context.excess
            kernel.tables += count
    if context.status != CTABLES_OK:
        with gil:
            fail(&context, source)
    return <int64_t>context.attempts


cdef double *weights_in(double[::1] log_weights, size_t count) except? NULL:
    if log_weights is None:
        return NULL
    if <size_t>log_weights.shape[0] != count:
        raise ValueError("expected one weight for each table")
    return &log_weights[0] if count else NULL


cdef int64_t *tables_in(Kernel kernel, int64_t[:, :, ::1] out) except? NULL:
    if <size_t>out.shape[1] != fields(kernel).m or <size_t>out.shape[2] != fields(kernel).n:
        raise ValueError(f"expected tables of shape {(fields(kernel).m, fields(kernel).n)}")
    return &out[0, 0, 0] if out.shape[0] else NULL


def find_table(const int64_t[::1] rows not None, const int64_t[::1] cols not None, lower, upper):
    """One table within the bounds, and each cell's independent block, or -1 where the cell is forced."""
    cdef ctables_context context
    cdef ctables_options options
    cdef size_t m = rows.shape[0], n = cols.shape[0]
    cdef BitSource source = BitSource.__new__(BitSource)
    cdef int64_t[:, ::1] table = np.empty((m, n), np.int64), blocks = np.empty((m, n), np.int64)
    memset(&options, 0, sizeof(options))
    options.lower = per_cell(lower, m, n)
    options.upper = per_cell(upper, m, n)
    with nogil:
        open_context(&context, <PyObject *>source)
        ct_find_table(&context, m, &rows[0], n, &cols[0], &options, &table[0, 0], &blocks[0, 0])
    if context.status != CTABLES_OK:
        fail(&context, source)
    return np.asarray(table), np.asarray(blocks)
