#include "cacheagent/engine/builtin/helper/lender.h"

#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/helper/calls.h"

struct lender {
    struct engine_link link; /* first, so that one converts to the other */
    struct confirmer confirmer;
    struct helper_grants grants;
    uint64_t reported; /* the position of the last change that the helper was told of */
    bool calls_first;
    struct calls calls;
    struct lent_keys keys;
};

/* A helper that has no lease hears of the change before its next grant, so nobody waits for it. */
static bool must_confirm(struct confirmer *confirmer, enum store_change change,
                         const struct item *item, uint64_t position)
{
    struct lender *lender = CONTAINER_OF(confirmer, struct lender, confirmer);

    (void)change;
    if (!lent_keys_change(&lender->keys, item, position))
        return false;
    lender->reported = position;
    return lender->grants.count;
}

/* The invalidation is in the link's output already, which leaves at the end of this round. */
static void ask(struct confirmer *confirmer)
{
    (void)confirmer;
}

static void shifted(struct confirmer *confirmer, struct worker *from)
{
    relay_link_shift(&CONTAINER_OF(confirmer, struct lender, confirmer)->link, from);
}

/* A refusal is sent too, since it shows that the owner is alive. */
static void grant(struct lender *lender, const struct relay_frame *asked)
{
    struct serve_block_set *set = lender->link.set;
    const struct permit *permit = set->worker->workers->permit;
    struct helper_time time = relay_link_time(&lender->link);
    struct relay_frame frame = *asked;

    /* An earlier question may have been quicker, but its bound no longer holds if the helper's
     * clock has since stood still in a pause. One millisecond is for the clocks' rounding. */
    lender->keys.lead_ms = (int64_t)asked->time_ms - time.now_ms - 1;
    frame.type = RELAY_GRANT;
    frame.sequence = lender->keys.sequence;
    if (set->running && permit)
        frame.count = helper_grants_give(&lender->grants, hold_position(set), permit,
                                         store_block_set_state(set->store_set).flush_ms, time);
    relay_link_send(&lender->link, &frame);
}

static int on_frame(struct engine_link *link, const struct relay_frame *frame, struct error *error)
{
    struct lender *lender = (struct lender *)link;

    switch (frame->type) {
    case RELAY_CALL:
        return calls_add(&lender->calls, frame, error);
    case RELAY_ASK:
        grant(lender, frame);
        return 0;
    case RELAY_FETCH:
        return lent_keys_fetch(&lender->keys, frame, error);
    case RELAY_FORGET:
        lent_keys_forget(&lender->keys, frame);
        return 0;
    case RELAY_USED:
        lent_keys_used(&lender->keys, frame);
        return 0;
    case RELAY_CONFIRM:
        if (frame->position > lender->reported)
            return error_set(error, "the helper confirms a change that it was not told of");
        hold_confirm(&lender->confirmer, frame->position);
        return 0;
    case RELAY_END:
        /* Only this word ends a lease early. A reset may be a firewall's, which the helper has not
         * seen. */
        lender->grants = (struct helper_grants){0};
        return error_set(error, "the helper has ended the link");
    default:
        return error_set(error, "the helper has sent a frame of type %u", frame->type);
    }
}

static void confirm_by_time(struct lender *lender)
{
    struct serve_block_set *set = lender->link.set;
    uint64_t position = helper_grants_lapse(&lender->grants, set->worker->context.now_ms);

    if (lender->confirmer.books.confirmed < MIN(position, lender->confirmer.books.owed))
        hold_confirm(&lender->confirmer, MIN(position, hold_position(set)));
}

static bool on_round(struct engine_link *link)
{
    struct lender *lender = (struct lender *)link;
    struct serve_block_set *set = link->set;

    confirm_by_time(lender);
    if (link->broken || !set->running ||
        (!buffer_length(&lender->calls.queue) && TAILQ_EMPTY(&lender->keys.due)))
        return false;

    enum permit_verdict verdict = worker_check_permit(set->worker);

    if (verdict == PERMIT_REFUSE)
        relay_link_break(link, "this node has no lease");
    if (verdict != PERMIT_SERVE)
        return false;

    /* Values and calls each get the link's room in turn, so that neither can starve the other. */
    bool calls_first = lender->calls_first = !lender->calls_first;
    bool more = calls_first && calls_serve(&lender->calls);

    more |= lent_keys_send(&lender->keys);
    if (!calls_first)
        more |= calls_serve(&lender->calls);
    return lent_keys_send(&lender->keys) || more;
}

static size_t buffered(const struct engine_link *link)
{
    const struct lender *lender = (const struct lender *)link;

    return calls_buffered(&lender->calls) + lender->keys.unsettled.capacity;
}

static bool on_end(struct engine_link *link)
{
    struct lender *lender = (struct lender *)link;

    relay_link_break(link, "this node has ended the link");
    relay_link_flush(link);
    confirm_by_time(lender);
    return !lender->grants.count;
}

static void on_free(struct engine_link *link)
{
    struct lender *lender = (struct lender *)link;

    calls_close(&lender->calls);
    lent_keys_close(&lender->keys);
    hold_remove(&lender->confirmer);
    link->set->helper_count--;
    free(lender);
}

static const struct relay_role role = {on_frame, on_round, buffered, on_end, on_free};

struct engine_link *lender_open(struct serve_block_set *set, struct tls_socket socket,
                                const struct engine_link_settings *settings, struct error *error)
{
    struct lender *lender = calloc(1, sizeof *lender);

    if (!lender) {
        error_format(error, "out of memory");
        return NULL;
    }
    lender->confirmer =
        (struct confirmer){.must_confirm = must_confirm, .ask = ask, .shifted = shifted};
    if (hold_add(set, &lender->confirmer, error) < 0) {
        free(lender);
        return NULL;
    }
    relay_link_open(&lender->link, &role, set, socket, settings);
    lent_keys_open(&lender->keys, &lender->link, lender->confirmer.books.bit);
    lender->calls.keys = &lender->keys;
    set->helper_count++;
    return &lender->link;
}
