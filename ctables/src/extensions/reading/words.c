/* A hash set of the texts of a field. */
#include "words.h"

#include <stdlib.h>
#include <string.h>

enum { FIRST_SLOTS = 64 };

/* FNV-1a, with the high half folded in. */
static uint32_t hash_of(const char *word, size_t size)
{
    uint64_t hash = 0xcbf29ce484222325u;
    for (size_t k = 0; k < size; k++)
        hash = (hash ^ (unsigned char)word[k]) * 0x100000001b3u;
    return (uint32_t)(hash ^ (hash >> 32));
}

static int double_slots(ct_words *words)
{
    size_t count = words->slot_count ? 2 * words->slot_count : FIRST_SLOTS;
    size_t *starts = realloc(words->starts, (count / 2 + 1) * sizeof *starts);
    if (!starts)
        return 0;
    words->starts = starts;
    starts[0] = 0;
    ct_word_slot *slots = calloc(count, sizeof *slots);
    if (!slots)
        return 0;
    for (size_t k = 0; k < words->slot_count; k++) {
        if (!words->slots[k].successor)
            continue;
        size_t at = words->slots[k].hash & (count - 1);
        while (slots[at].successor)
            at = (at + 1) & (count - 1);
        slots[at] = words->slots[k];
    }
    free(words->slots);
    words->slots = slots;
    words->slot_count = count;
    return 1;
}

static int append(ct_words *words, const char *word, size_t size)
{
    size_t end = words->used + size + 1;
    if (end > words->room) {
        char *text = realloc(words->text, 2 * end);
        if (!text)
            return 0;
        words->text = text;
        words->room = 2 * end;
    }
    memcpy(words->text + words->used, word, size);
    words->text[end - 1] = '\n';
    words->used = end;
    words->count++;
    words->starts[words->count] = end;
    return 1;
}

static int is_word(const ct_words *words, int32_t code, const char *word, size_t size)
{
    size_t start = words->starts[code];
    return words->starts[code + 1] - start == size + 1 && !memcmp(words->text + start, word, size);
}

int32_t ct_word_code(ct_words *words, const char *word, size_t size)
{
    if (2 * (size_t)words->count >= words->slot_count && !double_slots(words))
        return -1;
    uint32_t hash = hash_of(word, size);
    size_t mask = words->slot_count - 1, at = hash & mask;
    for (; words->slots[at].successor; at = (at + 1) & mask) {
        int32_t code = words->slots[at].successor - 1;
        if (words->slots[at].hash == hash && is_word(words, code, word, size))
            return code;
    }
    if (!append(words, word, size))
        return -1;
    words->slots[at] = (ct_word_slot){hash, words->count};
    return words->count - 1;
}

void ct_words_free(ct_words *words)
{
    free(words->text);
    free(words->starts);
    free(words->slots);
    memset(words, 0, sizeof *words);
}
