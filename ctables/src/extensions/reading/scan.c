/* Splits a line, and stores its fields only once all of it has proved regular. */
#include "scan.h"

#include <string.h>

typedef enum { IRREGULAR, BLANK, REGULAR } line_kind;

static int is_space(char c, char delimiter) { return c == ' ' || (c == '\t' && delimiter != '\t'); }

/* Whether the line may be a comment, a code fence or a rule. */
static int may_decorate(const char *line)
{
    line += strspn(line, " \t");
    if (*line == '\n')
        return 0;
    return *line == '#' || *line == '%' || *line == '`' || line[strspn(line, "-=+|: \t")] == '\n';
}

/* Returns where the field ends, at a delimiter or a newline, or NULL if its quoting is not simple. */
static const char *take_field(const char *at, char delimiter, ct_span *span)
{
    char other = delimiter == ' ' ? '\t' : delimiter;
    while (*at == ' ')
        at++;
    if (*at == '"' && delimiter != CT_SPLIT_MARK) {
        span->start = at + 1;
        span->end = span->start + strcspn(span->start, "\"\\\n");
        if (*span->end != '"')
            return NULL;
        at = span->end + 1;
        if (*at != delimiter && *at != other && *at != '\n')
            return NULL;
    } else {
        span->start = at;
        while (*at != delimiter && *at != other && *at != '\n')
            at++;
        span->end = at;
    }
    while (span->start < span->end && is_space(*span->start, delimiter))
        span->start++;
    while (span->start < span->end && is_space(span->end[-1], delimiter))
        span->end--;
    return at;
}

/* Fills the spans, and unless the line is irregular, sets *next to the start of the next one. */
static line_kind split_line(ct_scanner *scanner, const char *at, char delimiter, const char **next)
{
    if (delimiter != CT_SPLIT_MARK && may_decorate(at))
        return IRREGULAR;
    size_t count = 0;
    int filled = 0;
    for (;; at++) {
        while (delimiter == ' ' && is_space(*at, delimiter))
            at++;
        if (delimiter == ' ' && *at == '\n')
            break;
        ct_span span;
        at = take_field(at, delimiter, &span);
        if (!at)
            return IRREGULAR;
        int expected = count < scanner->width && scanner->roles[count] != CT_FIELD_EMPTY;
        if (span.start < span.end && !expected)
            return IRREGULAR;
        filled |= span.start < span.end;
        if (count < scanner->width)
            scanner->spans[count] = span;
        count++;
        if (*at == '\n')
            break;
    }
    *next = at + 1;
    if (!filled && delimiter != CT_SPLIT_MARK)
        return BLANK;
    return count < scanner->width ? IRREGULAR : REGULAR;
}

static int32_t code_of(ct_words *words, ct_span span)
{
    return ct_word_code(words, span.start, (size_t)(span.end - span.start));
}

/* The first numeral with each mark is set aside, as the evidence on the file's decimal mark. */
static int store_number(ct_scanner *scanner, ct_span span, double *value)
{
    ct_numeral numeral;
    if (ct_read_numeral(span.start, span.end, &numeral)) {
        *value = numeral.value;
        if (scanner->seen[numeral.mark])
            return 1;
        scanner->seen[numeral.mark] = !numeral.may_group;
    }
    int32_t code = code_of(&scanner->words[scanner->labels], span);
    *value = -1.0 - code;
    return code >= 0;
}

static int store_row(ct_scanner *scanner)
{
    int32_t *codes = scanner->codes + (size_t)scanner->rows * scanner->labels;
    double *values = scanner->values + (size_t)scanner->rows * scanner->numbers;
    size_t label = 0, number = 0;
    for (size_t k = 0; k < scanner->width; k++) {
        if (scanner->roles[k] == CT_FIELD_NUMBER) {
            if (!store_number(scanner, scanner->spans[k], &values[number]))
                return 0;
            number++;
        } else if (scanner->roles[k] == CT_FIELD_LABEL) {
            codes[label] = code_of(&scanner->words[label], scanner->spans[k]);
            if (codes[label] < 0)
                return 0;
            label++;
        }
    }
    return 1;
}

int ct_scan(ct_scanner *scanner, const char *text, size_t size, char delimiter, size_t *at, int64_t *line,
            int64_t last)
{
    while (*at < size && *line < last && scanner->rows < scanner->room) {
        const char *next = NULL;
        line_kind kind = split_line(scanner, text + *at, delimiter, &next);
        if (kind == IRREGULAR)
            break;
        *at = (size_t)(next - text);
        *line += 1;
        if (kind == BLANK)
            continue;
        if (!store_row(scanner))
            return 0;
        scanner->lines[scanner->rows] = (int32_t)*line;
        scanner->rows++;
    }
    return 1;
}
