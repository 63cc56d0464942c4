/* A set of records that keeps them in order of arrival. A record is a key and then a value, in words. */
#ifndef CT_STATES_H
#define CT_STATES_H

#include <stdlib.h>

#include "../../base/random.h"
#include "count.h"

/* Starts as {key_words, words}, with the rest 0. */
typedef struct {
    size_t key_words, words;
    size_t size, room, allocated; /* records held, that the index is sized for, and that fit */
    uint64_t *records;
    uint32_t *index; /* 2 * room slots, each 0 or a record's number plus 1 */
} state_set;

CT_INLINE uint64_t *states_at(const state_set *set, size_t number)
{
    return set->records + number * set->words;
}

/* The slot that holds `key`, or the empty one where it belongs. */
CT_INLINE uint32_t *states_slot(const state_set *set, const uint64_t *key)
{
    uint64_t hash = 0;
    for (size_t k = 0; k < set->key_words; k++)
        hash = (ct_rotate(hash, 29) ^ key[k]) * 0x9e3779b97f4a7c15u;
    for (hash = ct_mix(hash);; hash++) {
        uint32_t *slot = set->index + (hash & (2 * set->room - 1));
        if (!*slot)
            return slot;
        const uint64_t *held = states_at(set, *slot - 1);
        size_t k = 0;
        while (k < set->key_words && held[k] == key[k])
            k++;
        if (k == set->key_words)
            return slot;
    }
}

/* Sizes the index for `room` records, a power of two. Returns 0 if memory fails. */
static inline int states_reserve(state_set *set, size_t room)
{
    if (room > set->allocated) {
        if (room > (size_t)1 << 30 || room > SIZE_MAX / 8 / set->words)
            return 0;
        uint64_t *records = realloc(set->records, room * set->words * sizeof *records);
        if (!records)
            return 0;
        set->records = records;
        free(set->index);
        set->index = malloc(2 * room * sizeof *set->index);
        if (!set->index)
            return 0;
        set->allocated = room;
    }
    set->room = room;
    memset(set->index, 0, 2 * room * sizeof *set->index);
    for (size_t k = 0; k < set->size; k++)
        *states_slot(set, states_at(set, k)) = (uint32_t)(k + 1);
    return 1;
}

/* Empties the set, in readiness for about `expected` records. Returns 0 if memory fails. */
static inline int states_clear(state_set *set, size_t expected)
{
    size_t room = 16;
    while (room < expected)
        room *= 2;
    set->size = 0;
    return states_reserve(set, room);
}

/* The record with this key; a new one has the value 0. NULL if memory fails. Earlier records may move. */
CT_INLINE uint64_t *states_find(state_set *set, const uint64_t *key)
{
    uint32_t *slot = states_slot(set, key);
    if (*slot)
        return states_at(set, *slot - 1);
    if (CT_UNLIKELY(set->size == set->room)) {
        if (!states_reserve(set, 2 * set->room))
            return NULL;
        slot = states_slot(set, key);
    }
    uint64_t *record = states_at(set, set->size);
    set->size++;
    *slot = (uint32_t)set->size;
    for (size_t k = 0; k < set->words; k++)
        record[k] = k < set->key_words ? key[k] : 0;
    return record;
}

static inline void states_free(state_set *set)
{
    free(set->records);
    free(set->index);
}

#endif
