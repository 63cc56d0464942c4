"""Binds the scanner, which stores the fields of lines of text in arrays."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport calloc, free

import numpy as np


cdef extern from "extensions/reading/scan.h" nogil:
    enum:
        CT_FIELD_EMPTY, CT_FIELD_IGNORED, CT_FIELD_LABEL, CT_FIELD_NUMBER, CT_POINT, CT_COMMA, CT_SPLIT_MARK
    ctypedef struct ct_span:
        pass
    ctypedef struct ct_words:
        char *text
        size_t used
    ctypedef struct ct_scanner:
        size_t width, labels, numbers
        const uint8_t *roles
        ct_span *spans
        ct_words *words
        int seen[3]
        int64_t rows, room
        int32_t *codes
        double *values
        int32_t *lines
    void ct_words_free(ct_words *words)
    int ct_scan(ct_scanner *scanner, const char *text, size_t size, char delimiter, size_t *at, int64_t *line,
                int64_t last)


EMPTY, IGNORED, LABEL, NUMBER = CT_FIELD_EMPTY, CT_FIELD_IGNORED, CT_FIELD_LABEL, CT_FIELD_NUMBER
SPLIT_MARK = chr(CT_SPLIT_MARK)


cdef void *start_of(array):
    return <void *><size_t>array.ctypes.data


cdef class Scanner:
    """Has room for `room` rows, whose fields have these roles. `decimal` is the decimal mark, if known."""

    cdef ct_scanner state
    cdef bytes roles
    cdef readonly object codes, values, lines

    def __cinit__(self, bytes roles not None, int64_t room, decimal):
        self.roles = roles
        self.codes = np.empty((room, roles.count(LABEL)), np.int32)
        self.values = np.empty((room, roles.count(NUMBER)))
        self.lines = np.empty(room, np.int32)
        self.state.width, self.state.room, self.state.roles = len(roles), room, roles
        self.state.labels, self.state.numbers = self.codes.shape[1], self.values.shape[1]
        self.state.codes = <int32_t *>start_of(self.codes)
        self.state.values = <double *>start_of(self.values)
        self.state.lines = <int32_t *>start_of(self.lines)
        self.state.seen[<int>CT_POINT], self.state.seen[<int>CT_COMMA] = decimal == ".", decimal == ","
        self.state.spans = <ct_span *>calloc(len(roles) + 1, sizeof(ct_span))
        self.state.words = <ct_words *>calloc(self.state.labels + 1, sizeof(ct_words))
        if not self.state.spans or not self.state.words:
            raise MemoryError

    def __dealloc__(self):
        cdef size_t k
        if self.state.words:
            for k in range(self.state.labels + 1):
                ct_words_free(&self.state.words[k])
        free(self.state.words)
        free(self.state.spans)

    @property
    def rows(self):
        return self.state.rows

    def scan(self, bytes text not None, delimiter, size_t at, int64_t line, int64_t last):
        """As `ct_scan`. Gives the new `at` and `line`."""
        cdef const char *start = text
        cdef size_t size = len(text)
        cdef char mark = ord(delimiter)
        cdef int done
        if size and start[size - 1] != b"\n":
            raise ValueError("the text must end with a newline")
        with nogil:
            done = ct_scan(&self.state, start, size, mark, &at, &line, last)
        if not done:
            raise MemoryError
        return at, line

    def take_words(self, size_t field):
        """The distinct texts of a label field, or after the last, those set aside. A newline ends each."""
        if field > self.state.labels:
            raise IndexError(field)
        cdef ct_words *words = &self.state.words[field]
        text = words.text[:words.used] if words.used else b""
        ct_words_free(words)
        return text
