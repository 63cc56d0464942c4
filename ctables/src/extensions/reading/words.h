/* Numbers the distinct texts of a field, in the order in which they first come. */
#ifndef CT_WORDS_H
#define CT_WORDS_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint32_t hash;
    int32_t successor; /* 1 + the word's code, or 0 in a free slot */
} ct_word_slot;

/* All zeros is an empty set. */
typedef struct {
    char *text; /* each word, followed by a newline */
    size_t used, room;
    size_t *starts; /* word k is from starts[k] to before the newline at starts[k + 1] - 1 */
    int32_t count;
    ct_word_slot *slots; /* open addressing, at most half full */
    size_t slot_count;
} ct_words;

/* The word's code, or -1 if memory runs out. */
int32_t ct_word_code(ct_words *words, const char *word, size_t size);

void ct_words_free(ct_words *words);

#endif
