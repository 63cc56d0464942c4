"""Binds the kernels of Algorithms 2 and 5. Arguments are as approximate.h says."""

from libc.stdint cimport int64_t

from ..._calls cimport begin_call, ctables_context, end_call
from ..._core cimport BitSource


cdef extern from "extensions/approximate/approximate.h" nogil:
    ctypedef struct ct_price:
        double nanoseconds
        double bytes
    double ct_planes(ctables_context *context, size_t m, const int64_t *rows, size_t n, const int64_t *cols,
                     int64_t *table, int replay)
    ct_price ct_planes_price(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                             const int64_t *cols)
    void ct_fractions(ctables_context *context, size_t m, const double *rows, size_t n, const double *cols,
                      double *fractions, int64_t *whole)
    ct_price ct_fractions_price(size_t m, const double *rows, size_t n, const double *cols)


def planes_price(const int64_t[::1] rows, const int64_t[::1] cols):
    """Nominal nanoseconds and bytes for one table."""
    cdef ctables_context context
    call = begin_call(&context, BitSource((0, 0, 0, 0), 0))
    price = ct_planes_price(&context, rows.shape[0], &rows[0], cols.shape[0], &cols[0])
    end_call(&context, call)
    return price.nanoseconds, price.bytes


def fractions_price(const double[::1] rows, const double[::1] cols):
    """Nominal nanoseconds and bytes for one table."""
    price = ct_fractions_price(rows.shape[0], &rows[0], cols.shape[0], &cols[0])
    return price.nanoseconds, price.bytes


def fill_planes(int64_t[:, :, ::1] out, const int64_t[:, ::1] margins, BitSource source):
    """Table k gets the row sums and then the column sums in `margins[k]`."""
    cdef ctables_context context
    cdef Py_ssize_t k, m = out.shape[1], n = out.shape[2]
    call = begin_call(&context, source)
    with nogil:
        for k in range(out.shape[0]):
            ct_planes(&context, m, &margins[k, 0], n, &margins[k, m], &out[k, 0, 0], False)
    end_call(&context, call)


def log_probability(int64_t[:, ::1] table, const int64_t[::1] rows, const int64_t[::1] cols):
    """How likely Algorithm 2 is to draw this table, which has these margins."""
    cdef ctables_context context
    call = begin_call(&context, BitSource((0, 0, 0, 0), 0))
    result = ct_planes(&context, table.shape[0], &rows[0], table.shape[1], &cols[0], &table[0, 0], True)
    end_call(&context, call)
    return result


def fill_fractions(
    double[:, :, ::1] out, int64_t[:, ::1] margins, const double[::1] rows, const double[::1] cols,
    BitSource source
):
    """Writes fractional parts, and the whole margins that they leave in the layout of `fill_planes`."""
    cdef ctables_context context
    cdef Py_ssize_t k, m = out.shape[1], n = out.shape[2]
    call = begin_call(&context, source)
    with nogil:
        for k in range(out.shape[0]):
            ct_fractions(&context, m, &rows[0], n, &cols[0], &out[k, 0, 0], &margins[k, 0])
    end_call(&context, call)
