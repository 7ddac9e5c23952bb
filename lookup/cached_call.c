#include "lookup/cached_call.h"

#include <stdlib.h>
#include <string.h>

#include "lookup/cache_wire.h"
#include "lookup/renewal.h"

/* The most keys that one call reads unasked. */
#define REFRESHES_MAX 256

/* It has its own copy of the key, since the entry may be evicted during the call. */
struct nal_refresh {
    struct nal_wanted wanted;
    struct nal_read read;
    char key[NAL_KEY_MAX + 1];
};

/* Answers the fresh keys, and gives the others their verdicts. True if any has lapsed. */
static bool answer_fresh(struct nal_client *client, struct nal_wanted_list *waiting)
{
    struct nal_cache *cache = client->cache;
    struct nal_wanted_list keys = *waiting;
    bool lapsed = false;
    waiting->first = NULL;
    while (keys.first) {
        struct nal_wanted *wanted = nal_wanted_take(&keys);
        struct nal_cache_entry *entry = nal_cache_find(cache, nal_wanted_key(wanted));
        wanted->verdict = entry ? nal_cache_judge(cache, entry, client->now_ms) : NAL_OUTDATED;
        if (wanted->verdict == NAL_FRESH &&
            nal_cache_copy_out(cache, entry, &wanted->read->value)) {
            wanted->read->status = NAL_OK;
            cache->figures[NAL_CACHE_HITS]++;
        } else {
            lapsed |= wanted->verdict == NAL_LAPSED;
            nal_wanted_append(waiting, wanted);
        }
    }
    return lapsed;
}

static uint64_t digest_of(const struct nal_cache_entry *entry)
{
    return nal_value_digest(entry->value.data, entry->value.length, entry->value.cas);
}

/* Returns their number. */
static size_t prepare_misses(struct nal_cache *cache, const struct nal_wanted_list *waiting)
{
    size_t count = 0;
    for (struct nal_wanted *each = waiting->first; each; each = each->next, count++) {
        struct nal_cache_entry *entry = nal_cache_find(cache, nal_wanted_key(each));
        each->subscribes = true;
        if (entry) {
            each->digest = digest_of(entry);
            nal_cache_outdate(entry);
        }
    }
    cache->figures[NAL_CACHE_MISSES] += count;
    return count;
}

static int by_key(const void *left, const void *right)
{
    const struct nal_wanted *a = *(struct nal_wanted *const *)left;
    const struct nal_wanted *b = *(struct nal_wanted *const *)right;
    if (a->volume != b->volume)
        return a->volume < b->volume ? -1 : 1;
    return strcmp(a->read->key, b->read->key);
}

/* A key that a call names twice may be read on two connections at once. If the older reply were
 * taken last and kept, the next call would go back to it. So such a key is not cached. */
static void exclude_repeats(const struct nal_wanted_list *waiting, size_t count)
{
    struct nal_wanted **sorted = reallocarray(NULL, count, sizeof(struct nal_wanted *));
    size_t filled = 0;
    for (struct nal_wanted *each = waiting->first; each; each = each->next) {
        if (sorted)
            sorted[filled++] = each;
        else
            each->subscribes = false;
    }
    if (!sorted)
        return;
    qsort((void *)sorted, filled, sizeof(struct nal_wanted *), by_key);
    for (size_t i = 1; i < filled; i++)
        if (by_key((void *)&sorted[i - 1], (void *)&sorted[i]) == 0)
            sorted[i - 1]->subscribes = sorted[i]->subscribes = false;
    free((void *)sorted);
}

/* The call's own keys have been outdated already, so none of them is picked. */
static void add_refreshes(struct nal_client *client, struct nal_wanted_list *waiting, bool renewed,
                          struct nal_cached_call *call)
{
    struct nal_cache *cache = client->cache;
    struct nal_cache_entry *picked[REFRESHES_MAX];
    size_t count = 0;
    for (const struct nal_wanted *each = waiting->first; each; each = each->next)
        if (each->verdict == NAL_LAPSED || each->verdict == NAL_UNVERIFIED)
            count += nal_cache_pick_alike(cache, each->block_set, each->verdict, client->now_ms,
                                          picked + count, REFRESHES_MAX - count);
    if (renewed)
        count += nal_cache_pick_updates(cache, picked + count, REFRESHES_MAX - count);
    if (!count || !(call->refreshes = malloc(count * sizeof *call->refreshes)))
        return;

    for (size_t i = 0; i < count; i++) {
        struct nal_refresh *refresh = &call->refreshes[i];
        struct nal_cache_key key = picked[i]->key;
        refresh->read = (struct nal_read){.key = memcpy(refresh->key, key.bytes, key.length + 1),
                                          .status = NAL_NOT_FOUND};
        refresh->wanted = (struct nal_wanted){.read = &refresh->read,
                                              .block_set = key.block_set,
                                              .volume = key.volume,
                                              .length = key.length,
                                              .digest = digest_of(picked[i]),
                                              .subscribes = true,
                                              .unasked = true};
        nal_wanted_append(waiting, &refresh->wanted);
    }
    call->refresh_count = count;
    cache->figures[NAL_CACHE_REFRESHES] += count;
}

struct nal_cached_call nal_cached_call_begin(struct nal_client *client,
                                             struct nal_wanted_list *waiting)
{
    struct nal_cached_call call = {0};
    client->now_ms = client->cache->clock_ms();
    for (struct nal_wanted *each = waiting->first; each; each = each->next)
        each->volume = nal_key_volume(each->read->key, each->length);

    bool lapsed = answer_fresh(client, waiting);
    if (lapsed) {
        call.timed_out = nal_renewal_run(client, waiting);
        answer_fresh(client, waiting);
    }

    size_t misses = prepare_misses(client->cache, waiting);
    if (misses > 1)
        exclude_repeats(waiting, misses);
    /* A server that is slow to answer is not given more to do. */
    if (!call.timed_out)
        add_refreshes(client, waiting, lapsed, &call);
    return call;
}

void nal_cached_call_end(const struct nal_cached_call *call)
{
    for (size_t i = 0; i < call->refresh_count; i++)
        free(call->refreshes[i].read.value.data);
    free(call->refreshes);
}
