#include "cacheagent/engine/builtin/helper/borrower.h"

#include <stdlib.h>

#include "cacheagent/engine/builtin/helper/planner.h"

struct borrower {
    struct engine_link link; /* first, so that one converts to the other */
    struct serve_relay relay;
    int64_t ask_ms, report_ms; /* when each is next due */
    uint64_t unconfirmed;      /* the position of the last change, until that has been confirmed */
    bool leased;               /* at the end of the last round */
    bool halted;               /* the plans have been ended, after a break */
    struct plans plans;
    struct copies copies;
};

static enum session_status run_nothing(struct connection *connection, struct span *input,
                                       struct buffer *output)
{
    (void)connection, (void)input, (void)output;
    return SESSION_YIELDS;
}

/* For a helper whose link has gone. Its store has nothing that a client may see. */
static const struct serve_relay halted = {run_nothing, plan_give_up, true};

static struct borrower *borrower_of(const struct connection *connection)
{
    return CONTAINER_OF(connection->set->relay, struct borrower, relay);
}

static enum session_status run(struct connection *connection, struct span *input,
                               struct buffer *output)
{
    struct borrower *borrower = borrower_of(connection);

    /* They are counted here, so that they are counted within a run of their own connection. */
    connection->set->counters[COUNTER_REQUESTS] += connection->passed;
    connection->passed = 0;
    /* The owner takes RELAY_END for the end of the lease, so nothing is answered once it is sent.
     */
    if (borrower->link.broken)
        return SESSION_YIELDS;
    return planner_run(&borrower->plans, connection, input, output);
}

static void give_up(struct connection *connection, bool closing)
{
    plan_give_up(connection, closing);
    /* An event of this round may still point to it. */
    if (closing && borrower_of(connection)->plans.resuming)
        connection->set->worker->generation++;
}

static int take_news(struct borrower *borrower, const struct relay_frame *frame,
                     struct error *error)
{
    struct copies *copies = &borrower->copies;
    struct held_key *held;

    copies->heard = frame->sequence;
    switch (frame->type) {
    case RELAY_GRANT:
        helper_lease_extend(&copies->lease,
                            (struct helper_time){(int64_t)frame->time_ms, (int64_t)frame->wall_ms},
                            (int64_t)frame->count);
        return 0;
    case RELAY_VALUE:
        /* Its readers are served at once. Were they left until the end of the round, a key that is
         * written all the time might never be found valid. */
        if ((held = copies_fill(copies, frame)))
            plans_wake(&held->waiters);
        return 0;
    case RELAY_INVALIDATE:
        copies_invalidate(copies, frame);
        borrower->unconfirmed = frame->position;
        return 0;
    case RELAY_FLUSH:
        copies_flush(copies);
        borrower->unconfirmed = frame->position;
        return 0;
    default:
        return error_set(error, "the owner has sent a frame of type %u", frame->type);
    }
}

static int on_frame(struct engine_link *link, const struct relay_frame *frame, struct error *error)
{
    struct borrower *borrower = (struct borrower *)link;

    switch (frame->type) {
    case RELAY_ANSWER:
        return plans_answer(&borrower->plans, frame, error);
    case RELAY_SETTLED:
        borrower->copies.settled = frame->sequence;
        plans_settled(&borrower->plans);
        return 0;
    case RELAY_END:
        return error_set(error, "the owner has ended the link");
    default:
        return take_news(borrower, frame, error);
    }
}

static void halt(struct borrower *borrower)
{
    if (borrower->halted)
        return;
    borrower->halted = borrower->relay.halted = true;
    plans_end_all(&borrower->plans);
}

static void ask(struct borrower *borrower)
{
    struct engine_link *link = &borrower->link;
    struct helper_time time = relay_link_time(link);
    bool leased = helper_lease_holds(&borrower->copies.lease, time);

    relay_link_count(link, LINK_LAPSES, borrower->leased && !leased);
    borrower->leased = leased;
    borrower->ask_ms = time.now_ms + HELPER_ASK_MS;
    relay_link_send(link, &(struct relay_frame){
                              .type = RELAY_ASK, .time_ms = time.now_ms, .wall_ms = time.wall_ms});
}

static bool on_round(struct engine_link *link)
{
    struct borrower *borrower = (struct borrower *)link;
    int64_t now_ms = link->set->worker->context.now_ms;

    if (link->broken) {
        halt(borrower);
        return false;
    }
    if (borrower->unconfirmed)
        relay_link_send(
            link, &(struct relay_frame){.type = RELAY_CONFIRM, .position = borrower->unconfirmed});
    borrower->unconfirmed = 0;
    if (now_ms >= borrower->ask_ms)
        ask(borrower);
    if (now_ms >= borrower->report_ms) {
        borrower->report_ms = now_ms + COPIES_REPORT_MS;
        copies_report(&borrower->copies);
    }
    plans_unblock(&borrower->plans);
    return false;
}

static size_t buffered(const struct engine_link *link)
{
    return ((const struct borrower *)link)->plans.charged;
}

static bool on_end(struct engine_link *link)
{
    relay_link_break(link, "this node has ended the link");
    relay_link_flush(link);
    return true;
}

static void on_free(struct engine_link *link)
{
    struct borrower *borrower = (struct borrower *)link;

    halt(borrower);
    plans_close(&borrower->plans);
    copies_close(&borrower->copies);
    link->set->relay = &halted;
    free(borrower);
}

static const struct relay_role role = {on_frame, on_round, buffered, on_end, on_free};

struct engine_link *borrower_open(struct serve_block_set *set, struct tls_socket socket,
                                  const struct engine_link_settings *settings, struct error *error)
{
    if (set->running || set->relay || set->counters[COUNTER_ITEMS]) {
        error_format(error, "only a new block set can become a helper");
        return NULL;
    }

    struct borrower *borrower = calloc(1, sizeof *borrower);

    if (!borrower) {
        error_format(error, "out of memory");
        return NULL;
    }
    relay_link_open(&borrower->link, &role, set, socket, settings);
    copies_open(&borrower->copies, &borrower->link);
    plans_open(&borrower->plans, &borrower->copies);
    borrower->relay = (struct serve_relay){run, give_up, false};
    set->relay = &borrower->relay;
    /* It is never shifted: its copies are few, and its plans point to this worker. */
    set->pins++;
    ask(borrower);
    return &borrower->link;
}
