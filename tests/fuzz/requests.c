#include "tests/fuzz/requests.h"

#include <stddef.h>
#include <stdlib.h>

#include "cacheagent/engine/builtin/protocol/cached_read.h"
#include "cacheagent/engine/builtin/protocol/guest.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/dialogue.h"

#define ITEM_MAX 300
#define JOURNAL_CAPACITY 4

/* It serves the address 1, always says "not now" for the address 2, and has no other. */
struct fuzz_host {
    struct guest_host host; /* first, so that one converts to the other */
    struct store_block_set *set;
    struct subscription_host subscriptions;
    bool entered;
    size_t bytes;
};

static void list(struct guest_host *host, struct buffer *out)
{
    (void)host;
    buffer_append(out, SPAN("\0\0\0\1\0\0\0\2"));
}

static void find(struct guest_host *host, struct guest_target *targets, size_t count)
{
    for (struct guest_target *each = targets; each < targets + count; each++)
        if (each->address == 1 || each->address == 2)
            each->set = ((struct fuzz_host *)host)->set;
}

static bool enter(struct guest_host *host, const struct guest_target *target)
{
    struct fuzz_host *own = (struct fuzz_host *)host;

    FUZZ_CHECK(!own->entered);
    return own->entered = target->address == 1;
}

static bool leave(struct guest_host *host, const struct guest_target *target, size_t received,
                  size_t sent)
{
    struct fuzz_host *own = (struct fuzz_host *)host;

    FUZZ_CHECK(own->entered && target->address == 1 && sent);
    own->entered = false;
    own->bytes += received + sent;
    return own->bytes % 3;
}

/* The connection's own block set has the address 0. */
static bool admit(struct subscription_host *host, const struct store_block_set *set,
                  uint32_t address)
{
    const struct fuzz_host *own =
        (struct fuzz_host *)((char *)host - offsetof(struct fuzz_host, subscriptions));

    return address == (set == own->set);
}

static void open_host(struct fuzz_host *own, struct dialogue *dialogue)
{
    *own =
        (struct fuzz_host){.host = {list, find, enter, leave},
                           .set = store_block_set_new(dialogue->store, 9, 1, &(struct error){0})};
    FUZZ_CHECK(own->set);
    dialogue->context.guests = &own->host;
    dialogue->context.subscriptions = &own->subscriptions;
    own->subscriptions.admit = admit;
    own->subscriptions.journal = change_journal_new(1, JOURNAL_CAPACITY);
    FUZZ_CHECK(own->subscriptions.journal);
    for (uint32_t address = 0; address <= JOURNAL_CAPACITY; address++)
        change_journal_end(own->subscriptions.journal, address);
}

static void close_host(const struct fuzz_host *own)
{
    store_block_set_free(own->set);
    free(own->subscriptions.journal);
}

static bool count_alike(struct store_block_set *one, struct store_block_set *other)
{
    return memcmp(store_block_set_counters(one), store_block_set_counters(other),
                  COUNTER_COUNT * sizeof(uint64_t)) == 0;
}

static void send_in_pieces(struct dialogue *dialogue, struct span requests)
{
    size_t longest = 1 + requests.length % 61;

    dialogue->pause = dialogue_reload;
    while (requests.length) {
        size_t length = 1 + (requests.length * 7 + (uint8_t)requests.data[0]) % longest;

        if (length > requests.length)
            length = requests.length;
        dialogue_send(dialogue, span_of(requests.data, length));
        requests = span_skip(requests, length);
    }
}

/* It differs from one call of `stats` to the next. */
static bool tells_cpu_time(struct span replies)
{
    return memmem(replies.data, replies.length, "rusage_user", strlen("rusage_user"));
}

static void check(struct session start, struct span requests, bool with_guests)
{
    struct dialogue whole, split;
    struct fuzz_host hosts[2];

    dialogue_open(&whole, ITEM_MAX);
    dialogue_open(&split, ITEM_MAX);
    if (with_guests) {
        open_host(&hosts[0], &whole);
        open_host(&hosts[1], &split);
    }
    whole.session = split.session = start;
    whole.context.lends = true;
    session_prefetch(&start, whole.context.set, requests, &(struct store_key){0});
    if (requests.length)
        dialogue_send(&whole, requests);
    send_in_pieces(&split, requests);

    struct span replies = buffer_span(&whole.replies);

    FUZZ_CHECK(whole.ended == split.ended);
    FUZZ_CHECK(span_equal(replies, buffer_span(&split.replies)) || tells_cpu_time(replies));
    FUZZ_CHECK(count_alike(whole.context.set, split.context.set));
    if (with_guests) {
        FUZZ_CHECK(count_alike(hosts[0].set, hosts[1].set) && hosts[0].bytes == hosts[1].bytes);
        close_host(&hosts[0]);
        close_host(&hosts[1]);
    }
    dialogue_close(&whole);
    dialogue_close(&split);
}

void requests_check(struct session start, struct span requests)
{
    check(start, requests, false);
}

void requests_check_with_guests(struct span requests)
{
    check((struct session){.protocol = SESSION_TEXT}, requests, true);
}
