# Private: runs a kernel that takes a ctables_context on a BitSource, without the GIL.
from libc.stdint cimport uint64_t

from ._core cimport BitSource, ct_random


cdef extern from "base/context.h" nogil:
    enum:
        CTABLES_OK
        CTABLES_NO_MEMORY
    ctypedef struct ctables_context:
        ct_random random
        int (*cancel)(void *) noexcept nogil
        void *cancel_state
        uint64_t attempts
        int status
        char message[480]
    void ct_context_init(ctables_context *context, uint64_t seed)


cdef inline int poll_source(void *state) noexcept with gil:
    cdef list call = <list>state
    try:
        (<BitSource>call[0]).check()
    except BaseException as error:
        call.append(error)
        return 1
    return 0


cdef inline list begin_call(ctables_context *context, BitSource source):
    """The result holds the source and then any exception that polling raised. Pass it to `end_call`."""
    cdef list call = [source]
    ct_context_init(context, 0)
    context.random = source.random
    context.cancel = poll_source
    context.cancel_state = <void *>call
    return call


cdef inline int end_call(ctables_context *context, list call) except -1:
    (<BitSource>call[0]).random = context.random
    if len(call) > 1:
        raise call.pop()
    if context.status != CTABLES_OK:
        raise (MemoryError if context.status == CTABLES_NO_MEMORY else RuntimeError)(context.message.decode())
    return 0
