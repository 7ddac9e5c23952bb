/* The node's hottest keys, over all its block sets or in one. */
#include <stdlib.h>

#include "cacheagent/cluster/call.h"
#include "common/percent.h"

#define KEYS_MAX 100

struct ranked {
    uint32_t index;
    struct hot_key key;
};

/* Twice the room: the best so far, and one more block set's. */
struct ranking {
    size_t count;
    struct ranked keys[2 * KEYS_MAX];
    struct hot_key found[KEYS_MAX];
};

static int hottest_first(const void *a, const void *b)
{
    double first = ((const struct ranked *)a)->key.requests_per_s;
    double second = ((const struct ranked *)b)->key.requests_per_s;

    return (first < second) - (first > second);
}

static void rank(struct ranking *ranking, const struct node_block_set *set, size_t limit)
{
    size_t count = set->engine_set->ops->hot_keys(set->engine_set, ranking->found, limit);

    for (size_t i = 0; i < count; i++)
        ranking->keys[ranking->count++] = (struct ranked){set->owner_set->index, ranking->found[i]};
    if (count)
        qsort(ranking->keys, ranking->count, sizeof *ranking->keys, hottest_first);
    if (ranking->count > limit)
        ranking->count = limit;
}

/* A key is any bytes, and JSON takes only UTF-8. */
static json_t *escape(const struct hot_key *key)
{
    char text[PERCENT_ENCODED_MAX(HOT_KEY_MAX)];

    return json_stringn(
        text, percent_encode(text, span_of(key->key, key->length), PERCENT_READABLE) - text);
}

int call_hotkeys(struct control_call *call)
{
    const struct owner *owner = &call->node->owner;
    const json_t *only = json_object_get(call->body, "index");
    uint32_t index = only ? call_index(call, only) : 0;
    size_t limit = call_count(call, json_object_get(call->body, "limit"), "limit", KEYS_MAX);
    struct ranking *ranking = call->malformed ? NULL : calloc(1, sizeof *ranking);

    if (!ranking)
        return call->malformed ? -1 : error_set(&call->error, "out of memory");
    for (size_t i = 0; i < owner->count; i++)
        if (owner->sets[i]->data && (!only || owner->sets[i]->index == index))
            rank(ranking, owner->sets[i]->data, limit);

    json_t *keys = json_array();

    for (const struct ranked *each = ranking->keys; each < ranking->keys + ranking->count; each++)
        json_array_append_new(keys, json_pack("{s:I, s:o, s:f}", "index", (json_int_t)each->index,
                                              "key", escape(&each->key), "requests_per_s",
                                              each->key.requests_per_s));
    free(ranking);
    call->reply = json_pack("{s:o}", "keys", keys);
    return 0;
}
