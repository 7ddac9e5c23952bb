/*
 * The prefixes of the keys that are protected from eviction. A prefix is plain text that a key can
 * begin with: UTF-8 without blanks or control characters. No character in it has a special meaning.
 * A list that is all zero is empty, and it owns no memory.
 */
#ifndef NAL_COMMON_KEY_PREFIXES_H
#define NAL_COMMON_KEY_PREFIXES_H

#include <stdint.h>

#include "common/error.h"
#include "common/span.h"

#define KEY_PREFIXES_MAX 32
#define KEY_PREFIX_BYTES_MAX 250

struct json_t;

struct key_prefixes {
    size_t count;
    uint8_t lengths[KEY_PREFIXES_MAX];
    char texts[KEY_PREFIXES_MAX][KEY_PREFIX_BYTES_MAX + 1]; /* each ends with a NUL */
};

/* Fails, with the cause, if the text can be no prefix. */
int key_prefix_check(struct span prefix, struct error *error);
/* Adding a prefix that is there already changes nothing. */
int key_prefixes_add(struct key_prefixes *list, struct span prefix, struct error *error);
/* False if it is not in the list. */
bool key_prefixes_remove(struct key_prefixes *list, struct span prefix);
/* Whether every key that matches `inner` matches `list` too. */
bool key_prefixes_cover(const struct key_prefixes *list, const struct key_prefixes *inner);

/* An array of strings, or NULL if there is no memory. */
struct json_t *key_prefixes_encode(const struct key_prefixes *list);
/* A NULL `array` is an empty list. */
int key_prefixes_decode(const struct json_t *array, struct key_prefixes *list, struct error *error);

static inline struct span key_prefixes_at(const struct key_prefixes *list, size_t position)
{
    return span_of(list->texts[position], list->lengths[position]);
}

static inline bool key_prefixes_match(const struct key_prefixes *list, struct span key)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->lengths[i] <= key.length && list->texts[i][0] == key.data[0] &&
            memcmp(list->texts[i], key.data, list->lengths[i]) == 0)
            return true;
    return false;
}

#endif
