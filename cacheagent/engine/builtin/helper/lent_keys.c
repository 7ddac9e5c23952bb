#include "cacheagent/engine/builtin/helper/lent_keys.h"

#include <sys/param.h>

#include "cacheagent/rules/helper_copy.h"

/* No value is sent while so many are unsettled. */
#define UNSETTLED_MAX (4 * RELAY_KEYS_MAX)

struct lent_entry {
    struct key_entry entry;
    struct lent_key rule;
    TAILQ_ENTRY(lent_entry) due; /* while its state is LENT_DUE */
};

struct unsettled_value {
    uint64_t version;
    struct dependency dependency;
};

static size_t unsettled_count(const struct lent_keys *keys)
{
    return buffer_length(&keys->unsettled) / sizeof(struct unsettled_value);
}

/* Values are settled in the order in which they were sent, so one number says which are. */
static void settle(struct hold_waiter *waiter)
{
    struct lent_keys *keys = CONTAINER_OF(waiter, struct lent_keys, settler);
    struct relay_frame frame = {.type = RELAY_SETTLED};

    while (unsettled_count(keys)) {
        struct unsettled_value oldest;

        memcpy(&oldest, buffer_span(&keys->unsettled).data, sizeof oldest);
        if (!hold_is_met(keys->link->set, oldest.dependency)) {
            waiter->dependency = oldest.dependency;
            hold_wait(keys->link->set, waiter);
            break;
        }
        if (hold_is_abandoned(keys->link->set, oldest.dependency))
            relay_link_break(keys->link, "the block set has stopped");
        frame.sequence = oldest.version;
        buffer_consume(&keys->unsettled, sizeof oldest);
    }
    if (frame.sequence)
        relay_link_send(keys->link, &frame);
}

void lent_keys_open(struct lent_keys *keys, struct engine_link *link, uint64_t bit)
{
    keys->link = link;
    keys->bit = bit;
    keys->lead_ms = -RELAY_TIME_MAX;
    keys->settler.released = settle;
    TAILQ_INIT(&keys->due);
    key_table_open(&keys->table, link->set->worker->workers->memory, link->set->seed,
                   sizeof(struct lent_entry));
}

void lent_keys_close(struct lent_keys *keys)
{
    hold_cancel(&keys->settler);
    buffer_free(&keys->unsettled);
    key_table_close(&keys->table);
}

static struct lent_entry *find(const struct lent_keys *keys, struct span key)
{
    return key_table_find(&keys->table, key_table_key(&keys->table, key));
}

int lent_keys_fetch(struct lent_keys *keys, const struct relay_frame *frame, struct error *error)
{
    struct lent_entry *lent = find(keys, frame->key);

    if (!lent) {
        lent = key_table_add(&keys->table, key_table_key(&keys->table, frame->key));
        if (!lent)
            return error_set(error, "no room for another of the helper's keys (the limit is %d)",
                             RELAY_KEYS_MAX);
        relay_link_count(keys->link, LINK_KEYS, 1);
    }
    if (lent->rule.state != LENT_DUE)
        TAILQ_INSERT_TAIL(&keys->due, lent, due);
    lent_key_fetch(&lent->rule, frame->ticket);
    /* A call that the helper made earlier may still be queued here, with a reply from its former
     * copy. Changes to that copy are no longer reported. */
    keys->doubt = ++keys->sequence;
    return 0;
}

void lent_keys_forget(struct lent_keys *keys, const struct relay_frame *frame)
{
    struct lent_entry *lent = find(keys, frame->key);

    if (!lent)
        return;
    if (lent->rule.state == LENT_DUE)
        TAILQ_REMOVE(&keys->due, lent, due);
    key_table_remove(&keys->table, &lent->entry);
    relay_link_count(keys->link, LINK_KEYS, -1);
    /* As for a fetch. */
    keys->doubt = ++keys->sequence;
}

/* The helper's reads count as the owner's own, so the item is not evicted as unused. */
void lent_keys_used(struct lent_keys *keys, const struct relay_frame *frame)
{
    struct serve_block_set *set = keys->link->set;
    struct session_context *context = &set->worker->context;
    struct lent_entry *lent = find(keys, frame->key);
    struct store_key key = store_key(set->store_set, frame->key);
    struct item item;

    if (!lent || !set->running)
        return;

    bool found = store_get(set->store_set, key, STORE_PEEK, &item);

    if (found && frame->flags & RELAY_WAS_READ && lent_key_is_current(&lent->rule, frame->sequence))
        store_get(set->store_set, key, STORE_READ, &item);
    if (!frame->count)
        return;
    lent_key_note_reads(&lent->rule, frame->count);
    heat_note_many(&context->heat, set->store_set, key.bytes, key.hash, frame->count,
                   context->now_ms);
    set->counters[found ? COUNTER_GET_HITS : COUNTER_GET_MISSES] += frame->count;
    relay_link_count(keys->link, LINK_ANSWERED, (int64_t)frame->count);
}

static void flush(struct lent_keys *keys)
{
    for (struct key_entry *each = LIST_FIRST(&keys->table.all); each;
         each = LIST_NEXT(each, siblings)) {
        struct lent_key *rule = &((struct lent_entry *)each)->rule;

        lent_key_note_reads(rule, 0);
        lent_key_change(rule);
    }
}

bool lent_keys_change(struct lent_keys *keys, const struct item *item, uint64_t position)
{
    struct relay_frame frame = {.type = RELAY_FLUSH, .position = position};

    if (item) {
        struct lent_entry *lent = find(keys, item->key);

        if (!lent || !lent_key_change(&lent->rule))
            return false;
        frame.type = RELAY_INVALIDATE;
        frame.key = item->key;
        if (lent->rule.state == LENT_DUE) {
            TAILQ_INSERT_TAIL(&keys->due, lent, due);
            frame.flags = RELAY_VALUE_FOLLOWS;
        }
    } else {
        flush(keys);
    }
    frame.sequence = keys->doubt = ++keys->sequence;
    relay_link_send(keys->link, &frame);
    relay_link_count(keys->link, LINK_INVALIDATIONS, 1);
    return true;
}

bool lent_keys_end_run(const struct lent_keys *keys, struct dependency *dependency)
{
    struct serve_block_set *set = keys->link->set;

    if (!hold_end_run(set, dependency))
        return false;
    dependency->confirmers = lent_key_awaited(dependency->confirmers, keys->bit);
    return !hold_is_met(set, *dependency);
}

/* The copy expires no later than the item, however long the frame is under way. */
static void describe(const struct lent_keys *keys, const struct item *item,
                     struct relay_frame *frame)
{
    frame->flags |= RELAY_PRESENT;
    frame->marks = item->marks;
    frame->client_flags = item->flags;
    frame->cas = item->cas;
    frame->body = item->value;
    if (item->expires_ms != ITEM_NEVER) {
        frame->flags |= RELAY_EXPIRES;
        frame->time_ms = MIN(MAX(item->expires_ms + keys->lead_ms, 0), RELAY_TIME_MAX);
    }
}

static void send_value(struct lent_keys *keys, struct lent_entry *lent)
{
    struct serve_block_set *set = keys->link->set;
    struct store_key key = store_key(set->store_set, lent->entry.key);
    struct relay_frame frame = {.type = RELAY_VALUE, .ticket = lent->rule.ticket, .key = key.bytes};
    struct unsettled_value value = {0};
    struct item item;

    hold_begin_run(set);
    unconfirmed_name_key(&set->holds.books, key);
    if (store_get(set->store_set, key, STORE_PEEK, &item))
        describe(keys, &item, &frame);

    bool unsettled = lent_keys_end_run(keys, &value.dependency);

    frame.flags |= unsettled ? 0 : RELAY_IS_SETTLED;
    frame.sequence = value.version = ++keys->sequence;
    TAILQ_REMOVE(&keys->due, lent, due);
    lent_key_send(&lent->rule, value.version);
    relay_link_send(keys->link, &frame);
    relay_link_count(keys->link, LINK_VALUES, 1);
    if (!unsettled)
        return;
    buffer_append(&keys->unsettled, span_of(&value, sizeof value));
    if (keys->unsettled.failed)
        relay_link_break(keys->link, "out of memory");
    else if (!keys->settler.waits_in)
        settle(&keys->settler);
}

bool lent_keys_send(struct lent_keys *keys)
{
    while (!TAILQ_EMPTY(&keys->due) && unsettled_count(keys) < UNSETTLED_MAX) {
        if (!relay_link_has_room(keys->link))
            return true;
        send_value(keys, TAILQ_FIRST(&keys->due));
    }
    return false;
}

bool lent_keys_vouch(struct lent_keys *keys, const struct relay_step *step, uint64_t heard)
{
    if (!step->doubtful && heard >= keys->doubt)
        return true;

    struct serve_block_set *set = keys->link->set;
    struct lent_entry *lent = find(keys, step->key);
    struct store_key key = store_key(set->store_set, step->key);
    struct item item;

    if (!lent || !lent_key_is_current(&lent->rule, heard))
        return false;
    unconfirmed_name_key(&set->holds.books, key);
    /* This look may find the item expired, which is a change. */
    if (store_get(set->store_set, key, STORE_PEEK, &item))
        store_get(set->store_set, key, STORE_READ, &item);
    return lent_key_is_current(&lent->rule, heard);
}
