/* Stores the fields of regular lines of text: labels as codes, and numbers as doubles.

   It judges nothing. It stops at a line that is not regular, and it sets aside the text of each number whose
   meaning is not sure, for the caller's rules to settle. */
#ifndef CT_SCAN_H
#define CT_SCAN_H

#include "numeral.h"
#include "words.h"

typedef enum { CT_FIELD_EMPTY, CT_FIELD_IGNORED, CT_FIELD_LABEL, CT_FIELD_NUMBER } ct_role;

/* Between fields that are split and trimmed already: quotation marks and comments mean nothing. */
#define CT_SPLIT_MARK '\x1f'

typedef struct {
    const char *start, *end;
} ct_span;

typedef struct {
    size_t width, labels, numbers; /* how many fields a line has, and how many of them have these roles */
    const uint8_t *roles;          /* a ct_role for each field */
    ct_span *spans;                /* scratch, for each field */
    ct_words *words;               /* for each label field, and last for the texts that are set aside */
    int seen[CT_MARKS];            /* whether a numeral that proves this decimal mark was set aside */
    int64_t rows, room;
    int32_t *codes; /* room by labels */
    double *values; /* room by numbers; the text with code k that was set aside stands as -1 - k */
    int32_t *lines; /* each row's line number */
} ct_scanner;

/* Takes lines from text[*at] on, and adds their number to *line. It stops at the end of the text, which must
   end with a newline, when *line is `last`, or before a line that is not regular. The delimiter ' ' is any
   white space. Returns 0 if memory runs out. */
int ct_scan(ct_scanner *scanner, const char *text, size_t size, char delimiter, size_t *at, int64_t *line,
            int64_t last);

#endif
