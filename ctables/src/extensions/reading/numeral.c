/* From a decimal numeral to the nearest double. */
#include "numeral.h"

#include <float.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    MOST_DIGITS = 19,      /* that uint64 holds */
    LONGEST_NUMERAL = 64,  /* characters */
    EXPONENT_DIGITS = 3,   /* as in the reader's own grammar */
    MOST_EXACT_POWER = 22, /* of ten, in a double */
    GROUP = 3              /* digits after a thousands separator */
};

static const double EXACT_BELOW = 9007199254740992.0;
static const double POWERS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

static int is_digit(char c) { return c >= '0' && c <= '9'; }

/* digits * 10^power. One operation on exact operands rounds correctly. In a wider type it rounds twice,
   which is harmless unless the first result is halfway between two doubles. */
static double scaled(uint64_t digits, int power)
{
    if (abs(power) <= MOST_EXACT_POWER) {
        double scale = POWERS[abs(power)];
        if ((double)digits < EXACT_BELOW)
            return power < 0 ? (double)digits / scale : (double)digits * scale;
#if LDBL_MANT_DIG == 64
        long double wide = power < 0 ? (long double)digits / scale : (long double)digits * scale;
        double nearest = (double)wide;
        long double mirrored = wide + (wide - nearest);
        if (wide == nearest || (double)mirrored != mirrored)
            return nearest;
#endif
    }
    char text[LONGEST_NUMERAL]; /* with no decimal mark, so that the locale does not matter */
    snprintf(text, sizeof text, "%llue%d", (unsigned long long)digits, power);
    return strtod(text, NULL);
}

/* Appends a run of digits, and returns its end. `significant` counts them from the first that is not 0. */
static const char *take_digits(const char *at, const char *end, uint64_t *digits, int *significant)
{
    for (; at < end && is_digit(*at); at++) {
        *digits = 10 * *digits + (uint64_t)(*at - '0');
        *significant += *significant || *at != '0';
    }
    return at;
}

static int read_exponent(const char *at, const char *end, int *exponent)
{
    if (*at != 'e' && *at != 'E')
        return 0;
    at++;
    int negative = at < end && *at == '-';
    if (at < end && (*at == '-' || *at == '+'))
        at++;
    uint64_t size = 0;
    int significant = 0;
    if (at == end || end - at > EXPONENT_DIGITS || take_digits(at, end, &size, &significant) != end)
        return 0;
    *exponent = negative ? -(int)size : (int)size;
    return 1;
}

int ct_read_numeral(const char *at, const char *end, ct_numeral *numeral)
{
    if (end - at > LONGEST_NUMERAL)
        return 0;
    const char *start = at;
    uint64_t digits = 0;
    int significant = 0, decimals = 0, exponent = 0;
    at = take_digits(at, end, &digits, &significant);
    int whole = (int)(at - start);
    numeral->mark = CT_NO_MARK;
    if (at < end && (*at == '.' || *at == ',')) {
        const char *fraction = at + 1;
        numeral->mark = *at == '.' ? CT_POINT : CT_COMMA;
        at = take_digits(fraction, end, &digits, &significant);
        decimals = (int)(at - fraction);
    }
    if (whole + decimals == 0 || significant > MOST_DIGITS)
        return 0;
    if (at < end && !read_exponent(at, end, &exponent))
        return 0;
    numeral->may_group = decimals == GROUP && whole >= 1 && whole <= GROUP && *start != '0';
    numeral->value = exponent == decimals ? (double)digits : scaled(digits, exponent - decimals);
    return numeral->value < EXACT_BELOW;
}
