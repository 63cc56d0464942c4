/* Converts numerals that are plain: digits, at most one decimal mark, an exponent, and a value below 2^53. */
#ifndef CT_NUMERAL_H
#define CT_NUMERAL_H

typedef enum { CT_NO_MARK, CT_POINT, CT_COMMA, CT_MARKS } ct_mark;

typedef struct {
    double value; /* correctly rounded */
    ct_mark mark;
    int may_group; /* as in 1.234, where the mark may separate thousands */
} ct_numeral;

/* Whether the text from `at` to before `end` is a plain numeral. */
int ct_read_numeral(const char *at, const char *end, ct_numeral *numeral);

#endif
