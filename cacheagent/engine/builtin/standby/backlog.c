#include "cacheagent/engine/builtin/standby/backlog.h"

#include "common/wire.h"

#define LONG_BYTES (64 << 10)
/* A larger buffer is given back, since a node may have thousands of senders. */
#define KEPT_BYTES_MAX (4 << 10)

/* An empty queue gives up its time. Otherwise the next sender to join it would inherit that time,
 * and take a round trip early that it could have shared with a write. */
void backlog_unschedule(struct sender *sender)
{
    struct sender_queue *queue = sender->sends_in;

    if (!queue)
        return;
    TAILQ_REMOVE(&queue->senders, sender, sending);
    sender->sends_in = NULL;
    if (TAILQ_EMPTY(&queue->senders))
        worker_unschedule(&queue->task);
}

void backlog_schedule(struct sender *sender, enum backlog_urgency urgency)
{
    static const int waits_ms[URGENCY_COUNT] = {
        [URGENCY_LAZY] = BACKLOG_LAZY_MS, [URGENCY_IDLE] = BACKLOG_IDLE_MS};

    if (buffer_length(&sender->backlog) >= LONG_BYTES)
        urgency = URGENCY_PROMPT;
    if (sender->sends_in && sender->urgency <= urgency)
        return;

    struct sender_worker *own = sender_worker_of(sender);
    struct sender_queue *queue = &own->sending[urgency];

    backlog_unschedule(sender);
    TAILQ_INSERT_TAIL(&queue->senders, sender, sending);
    sender->sends_in = queue;
    sender->urgency = urgency;
    worker_schedule(own->worker, &queue->task,
                    waits_ms[urgency] ? own->worker->context.now_ms + waits_ms[urgency] : 0);
}

void backlog_resend(struct sender *sender, const struct item *item)
{
    stream_write_item(sender->writer, item);
    sender->node->resent++;
}

static void resend_wanted(struct sender *sender)
{
    struct store_block_set *set = sender->confirmer.set->store_set;
    struct wire_reader keys = {.rest = buffer_span(&sender->wanted)};
    struct item item;

    sender->missing.forgot |= sender->wanted.failed;
    while (keys.rest.length && !sender->wanted.failed)
        if (store_get(set, store_key(set, wire_get_counted(&keys)), STORE_PEEK, &item))
            backlog_resend(sender, &item);
    buffer_free(&sender->wanted);
}

/* Moves the backlog into the link. Only a seal needs the counters. */
static void put(struct sender *sender, enum standby_frame_type type, struct span body,
                struct sender_mark mark)
{
    struct buffer *backlog = &sender->backlog;

    if (sender->wanted.data || sender->wanted.failed)
        resend_wanted(sender);
    mark.position = hold_position(sender->confirmer.set);
    mark.awaited = sender->asked;
    stream_write_checkpoint(sender->writer, mark.position, type == STANDBY_FRAME_SEAL);
    if (backlog->failed)
        sender_link_fail(sender, "out of memory");
    if (!sender->failed) {
        sender_link_put(sender, buffer_span(backlog), type, body, mark);
        sender->node->waits += sender->asked;
    }
    sender->asked = false;
    buffer_consume(backlog, buffer_length(backlog));
    if (backlog->capacity > KEPT_BYTES_MAX)
        buffer_free(backlog);
}

void backlog_send(struct sender *sender, enum standby_frame_type type, struct span body,
                  struct sender_mark mark)
{
    put(sender, type, body, mark);
    backlog_unschedule(sender);
    sender_link_send(sender->link);
}

/* All are put before any is sent, so that those on one link share a packet. */
void backlog_send_queue(struct worker_task *task)
{
    struct sender_queue *queue = (struct sender_queue *)task;
    struct sender_queue put_ones = {.senders = TAILQ_HEAD_INITIALIZER(put_ones.senders)};
    struct sender *each;

    while ((each = TAILQ_FIRST(&queue->senders))) {
        put(each, 0, SPAN(""), (struct sender_mark){0});
        backlog_unschedule(each);
        TAILQ_INSERT_TAIL(&put_ones.senders, each, sending);
    }
    for (each = TAILQ_FIRST(&put_ones.senders); each; each = TAILQ_NEXT(each, sending))
        sender_link_send(each->link);
}
