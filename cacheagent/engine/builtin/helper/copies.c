#include "cacheagent/engine/builtin/helper/copies.h"

#include <sys/param.h>

#define REPORTS_PER_REVIEW (1000 / COPIES_REPORT_MS)
#define READS_MIN_MAX 128
#define REPORTED_READS_MAX 0xffffff
/* A copy that expires is fetched anew after this long, since the two nodes' clocks drift apart. */
#define RENEW_MS 10000

void copies_open(struct copies *copies, struct engine_link *link)
{
    copies->link = link;
    copies->reads_min = COPIES_READS_MIN;
    key_table_open(&copies->table, link->set->worker->workers->memory, link->set->seed,
                   sizeof(struct held_key));
}

void copies_close(struct copies *copies)
{
    store_flush(copies->link->set->store_set, 0);
    key_table_close(&copies->table);
}

/* Keys that share a counter wear each other down, so only one that outweighs the rest gets through
 * (Misra and Gries). */
static bool is_hot(struct copies *copies, uint64_t hash)
{
    size_t at = (hash >> 32) % COPIES_CANDIDATES;
    uint8_t tag = hash >> 24, *reads = &copies->candidates[at].reads;

    if (!*reads)
        copies->candidates[at].tag = tag;
    if (copies->candidates[at].tag != tag) {
        --*reads;
        return false;
    }
    *reads += *reads < UINT8_MAX;
    return *reads >= copies->reads_min;
}

static struct held_key *take_up(struct copies *copies, struct store_key key)
{
    struct held_key *held = is_hot(copies, key.hash) ? key_table_add(&copies->table, key) : NULL;

    if (!held)
        return NULL;
    held->reads = copies->reads_min;
    TAILQ_INIT(&held->waiters);
    relay_link_count(copies->link, LINK_KEYS, 1);
    return held;
}

static void drop_value(struct copies *copies, const struct held_key *held)
{
    struct store_block_set *set = copies->link->set->store_set;

    store_delete(set, store_key(set, held->entry.key));
}

/* The store may have evicted the value, or let it expire a moment before the owner does. A miss
 * would be allowed, but would send every client of a hot key to its database. */
static bool has_value(const struct copies *copies, const struct held_key *held)
{
    struct store_block_set *set = copies->link->set->store_set;
    struct item item;

    return store_get(set, store_key(set, held->entry.key), STORE_PEEK, &item);
}

enum copy_verdict copies_look_up(struct copies *copies, const struct piece *piece, bool leased,
                                 struct held_key **held)
{
    struct store_key key = key_table_key(&copies->table, piece->key);
    struct held_key *found = key_table_find(&copies->table, key);

    if (!found && !(found = take_up(copies, key)))
        return COPY_PASS_ON;
    *held = found;
    found->reads++;
    if (found->rule.state == COPY_VALID && found->present) {
        if (piece->kind == PIECE_META_READ &&
            (found->marks & (ITEM_STALE | ITEM_TOKEN_SENT)) == ITEM_STALE)
            return COPY_PASS_ON;
        if (!has_value(copies, found))
            helper_copy_invalidate(&found->rule);
    }

    enum copy_verdict verdict =
        helper_copy_read(&found->rule, leased, copies->settled, &copies->tickets);

    if (verdict != COPY_FETCH)
        return verdict;
    relay_link_send(copies->link, &(struct relay_frame){.type = RELAY_FETCH,
                                                        .ticket = found->rule.ticket,
                                                        .key = piece->key});
    return COPY_WAIT;
}

static void report_reads(struct copies *copies, const struct held_key *held, uint32_t count)
{
    relay_link_send(copies->link, &(struct relay_frame){
                                      .type = RELAY_USED,
                                      .sequence = copies->heard,
                                      .count = MIN(count, REPORTED_READS_MAX),
                                      .flags = held->marks & ITEM_FETCHED ? RELAY_WAS_READ : 0,
                                      .key = held->entry.key,
                                  });
}

void copies_note_read(struct copies *copies, struct held_key *held, bool checked)
{
    held->unreported++;
    helper_copy_note_read(&held->rule);
    relay_link_count(copies->link, LINK_ANSWERED, 1);
    if (checked || !held->present || held->marks & ITEM_FETCHED)
        return;
    held->marks |= ITEM_FETCHED;
    report_reads(copies, held, 0);
}

static bool keep_value(struct copies *copies, const struct relay_frame *frame)
{
    struct serve_block_set *set = copies->link->set;
    const struct session_context *context = &set->worker->context;
    struct item item = {
        .value = frame->body,
        .flags = frame->client_flags,
        .marks = frame->marks,
        .cas = frame->cas,
        .expires_ms = frame->flags & RELAY_EXPIRES ? (int64_t)frame->time_ms : ITEM_NEVER,
    };

    return item.expires_ms > context->now_ms &&
           set->counters[COUNTER_BYTES] + item.value.length <=
               context->node->memory_limit / COPIES_MEMORY_DIVISOR &&
           store_put(set->store_set, store_key(set->store_set, frame->key), &item) == STORE_OK;
}

static struct held_key *find(const struct copies *copies, struct span key)
{
    return key_table_find(&copies->table, key_table_key(&copies->table, key));
}

struct held_key *copies_fill(struct copies *copies, const struct relay_frame *frame)
{
    struct held_key *held = find(copies, frame->key);

    relay_link_count(copies->link, LINK_VALUES, 1);
    if (!held || !helper_copy_fill(&held->rule, frame->ticket, frame->sequence,
                                   frame->flags & RELAY_IS_SETTLED, frame->body.length))
        return NULL;
    drop_value(copies, held);
    held->present = frame->flags & RELAY_PRESENT;
    held->marks = frame->marks;
    if (held->present && !keep_value(copies, frame))
        held->rule.state = COPY_UNFIT;
    held->renew_ms = frame->flags & RELAY_EXPIRES || held->rule.state == COPY_UNFIT
                         ? copies->link->set->worker->context.now_ms + RENEW_MS
                         : ITEM_NEVER;
    return held;
}

static void report_unreported(struct copies *copies, struct held_key *held)
{
    if (held->unreported)
        report_reads(copies, held, held->unreported);
    held->unreported = 0;
}

/* The reads go first, since the owner counts none for a key that it has forgotten. */
static void send_forget(struct copies *copies, struct held_key *held)
{
    report_unreported(copies, held);
    relay_link_send(copies->link,
                    &(struct relay_frame){.type = RELAY_FORGET, .key = held->entry.key});
}

void copies_invalidate(struct copies *copies, const struct relay_frame *frame)
{
    struct held_key *held = find(copies, frame->key);

    relay_link_count(copies->link, LINK_INVALIDATIONS, 1);
    if (!held)
        return;
    if (!helper_copy_change(&held->rule, frame->flags & RELAY_VALUE_FOLLOWS))
        send_forget(copies, held);
    drop_value(copies, held);
}

/* The lease ends too, because this may be word of a delayed flush that comes due within it. */
void copies_flush(struct copies *copies)
{
    relay_link_count(copies->link, LINK_INVALIDATIONS, 1);
    for (struct key_entry *each = LIST_FIRST(&copies->table.all); each;
         each = LIST_NEXT(each, siblings))
        helper_copy_invalidate(&((struct held_key *)each)->rule);
    store_flush(copies->link->set->store_set, 0);
    copies->lease = (struct helper_lease){0};
}

static void review(struct copies *copies, struct held_key *held)
{
    bool cold = held->reads < copies->reads_min / 2;

    held->reads = 0;
    if (held->rule.state == COPY_AWAITED)
        return;
    if (cold) {
        send_forget(copies, held);
        drop_value(copies, held);
        key_table_remove(&copies->table, &held->entry);
        relay_link_count(copies->link, LINK_KEYS, -1);
    } else if (copies->link->set->worker->context.now_ms >= held->renew_ms) {
        helper_copy_invalidate(&held->rule);
    }
}

void copies_report(struct copies *copies)
{
    bool reviews = ++copies->reports % REPORTS_PER_REVIEW == 0;

    for (struct key_entry *each = LIST_FIRST(&copies->table.all), *next; each; each = next) {
        struct held_key *held = (struct held_key *)each;

        next = LIST_NEXT(each, siblings);
        report_unreported(copies, held);
        if (reviews)
            review(copies, held);
    }
    if (!reviews)
        return;
    memset(copies->candidates, 0, sizeof copies->candidates);
    /* A crowded table raises the bar, so that it keeps room for a key that turns hot. */
    if (copies->table.count > RELAY_KEYS_MAX * 3 / 4)
        copies->reads_min = MIN(2 * copies->reads_min, READS_MIN_MAX);
    else if (copies->table.count < RELAY_KEYS_MAX / 4)
        copies->reads_min = MAX(copies->reads_min / 2, COPIES_READS_MIN);
}
