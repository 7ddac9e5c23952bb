#include "cacheagent/engine/builtin/standby/sender_link.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/wire.h"

#define PING_MS 500
/* Changes gather for an answer only this long, so that a distant standby has several batches. */
#define GATHER_US 500
#define GATHER_BYTES (16 << 10)
#define LINGER_US 200
/* A check that runs this much too late shows a stall of this node, or of the machine that it shares
 * with the standby. The standby then gets as long again. */
#define STALL_MS 20

_Static_assert(LINK_END_CHECK_MS < STANDBY_LATE_MS, "a check sees each mark before it is late");

struct placed_mark {
    struct sender_mark mark;
    struct copy_address about;
    uint64_t after; /* so many bytes of frames */
    int64_t put_ms;
};

static struct placed_mark *marks_of(const struct sender_link *link, size_t *count)
{
    *count = buffer_length(&link->marks) / sizeof(struct placed_mark);
    return (struct placed_mark *)buffer_span(&link->marks).data;
}

/* From here to the handlers, each function needs the link's lock. */

/* NULL if it has ended or failed. A standby that has promoted or discarded a copy says so before it
 * answers any later frame, so the changes that the copy lacks are never confirmed. */
static struct sender *find(const struct sender_link *link, struct copy_address about)
{
    struct sender *sender = link_end_slot(&link->end, about.index);

    return sender && sender->address.serial == about.serial && !sender->failed ? sender : NULL;
}

static void fail_sender(struct sender *sender, const char *cause)
{
    if (sender->failed)
        return;
    error_format(&sender->cause, "%s", cause);
    sender->failed = true;
    letter_post(&sender->to_control, NEWS_SENDER_FAILED);
}

static void on_failed(struct link_end *end)
{
    for (size_t i = 0; i < end->slot_count; i++)
        if (end->slots[i])
            fail_sender(end->slots[i], end->cause.text);
}

static void send_now(struct sender_link *link)
{
    if (link->sent == link->end.queued)
        return;
    link->sent = link->end.queued;
    link->sent_us = clock_now_us();
    link_end_send(&link->end);
}

static void reach(struct sender_link *link, const struct placed_mark *placed)
{
    struct sender *sender = find(link, placed->about);

    link->fill_bytes -= placed->mark.fill_bytes;
    if (!sender)
        return;
    hold_post(&sender->confirmer, placed->mark.position);
    if (placed->mark.to_worker)
        letter_post(&sender->to_worker, placed->mark.to_worker);
    if (placed->mark.to_control)
        letter_post(&sender->to_control, placed->mark.to_control);
}

static int hear_applied(struct sender_link *link, const struct standby_frame *frame,
                        struct error *error)
{
    size_t count, reached = 0;
    const struct placed_mark *marks = marks_of(link, &count);
    uint64_t applied;

    if (standby_number_read(frame, &applied, error) < 0)
        return -1;
    if (applied > link->end.queued)
        return error_set(error, "it has applied %" PRIu64 " bytes, of %" PRIu64 " that were sent",
                         applied, link->end.queued);
    link->applied = applied;
    while (reached < count && marks[reached].after <= applied)
        reach(link, &marks[reached++]);
    buffer_consume(&link->marks, reached * sizeof *marks);
    return 0;
}

static int hear(struct sender_link *link, const struct standby_frame *frame, struct error *error)
{
    struct sender *sender = find(link, frame->about);
    struct error cause;

    if (frame->type == STANDBY_FRAME_APPLIED)
        return hear_applied(link, frame, error);
    if (frame->type < STANDBY_FRAME_ACCEPT || frame->type > STANDBY_FRAME_LOST)
        return error_set(error, "it sent a frame of type %u", frame->type);
    if (!sender)
        return 0;
    if (frame->type == STANDBY_FRAME_ACCEPT) {
        letter_post(&sender->to_worker, SENDER_ACCEPTED);
    } else if (frame->type == STANDBY_FRAME_EVICTED) {
        if (!buffer_length(&sender->evicted))
            letter_post(&sender->to_worker, SENDER_EVICTED);
        wire_put_counted(&sender->evicted, frame->body);
    } else {
        error_format(&cause, "it gave up the copy: %.*s",
                     (int)MIN(frame->body.length, ERROR_TEXT_MAX), frame->body.data);
        fail_sender(sender, cause.text);
    }
    return 0;
}

/* When the oldest awaited mark is late, or 0 if there is none. */
static int64_t late_at_ms(const struct sender_link *link)
{
    size_t count;
    const struct placed_mark *marks = marks_of(link, &count);

    for (size_t i = 0; i < count; i++)
        if (marks[i].mark.awaited)
            return MAX(marks[i].put_ms + STANDBY_LATE_MS, link->grace_until_ms);
    return 0;
}

static int on_frame(struct link_end *end, const struct standby_frame *frame, struct error *error)
{
    link_end_lock(end);

    int result = hear((struct sender_link *)end, frame, error);

    link_end_unlock(end);
    return result;
}

static void set_lingering(struct sender_link *link, bool lingers)
{
    link_end_lock(&link->end);
    link->lingers = lingers;
    link_end_unlock(&link->end);
}

/* Sent at once, the next batch would miss the clients that this answer releases. They would then
 * take turns with the others for good, and each half would pay for its own round trips. */
static void on_frames_done(struct link_end *end)
{
    struct sender_link *link = (struct sender_link *)end;

    if (end->linger.scheduled)
        return;
    set_lingering(link, true);
    link->linger_until_us = end->home->meter.clock_us + LINGER_US;
    worker_schedule(end->home, &end->linger, 0);
}

static void on_linger(struct worker_task *task)
{
    struct sender_link *link = CONTAINER_OF(task, struct sender_link, end.linger);
    struct worker *home = link->end.home;

    if (worker_turn_work(home) && clock_now_us() < link->linger_until_us) {
        worker_schedule(home, task, 0);
        return;
    }
    set_lingering(link, false);
    sender_link_send(link);
}

static void on_check(struct link_end *end)
{
    struct sender_link *link = (struct sender_link *)end;
    int64_t now_ms = end->home->context.now_ms;
    struct error cause;

    link_end_lock(end);
    if (now_ms >= link->pinged_ms + PING_MS) {
        link->pinged_ms = now_ms;
        link_end_put(end, STANDBY_FRAME_PING, (struct copy_address){0}, SPAN(""));
    }
    send_now(link);
    if (now_ms >= end->check.due_ms + STALL_MS && now_ms >= link->grace_until_ms + STANDBY_LATE_MS)
        link->grace_until_ms = now_ms + STALL_MS;

    int64_t late_ms = late_at_ms(link);

    if (late_ms && now_ms >= late_ms) {
        error_format(&cause, "it has not confirmed a write within %d ms", STANDBY_LATE_MS);
        link_end_fail(end, cause.text);
    }
    link_end_unlock(end);
    if (late_ms > now_ms && late_ms < now_ms + LINK_END_CHECK_MS)
        worker_schedule(end->home, &end->check, late_ms);
}

struct sender_link *sender_link_new(struct standby_node *node)
{
    static const struct link_end_handlers handlers = {on_frame, on_frames_done, on_check,
                                                      on_failed};
    struct sender_link *link = calloc(1, sizeof *link);

    if (!link)
        return NULL;
    link_end_init(&link->end, node, &handlers);
    link->end.linger.run = on_linger;
    return link;
}

bool sender_link_free(struct sender_link *link)
{
    link_end_lock(&link->end);

    bool unused = !link->sender_count;

    link_end_unlock(&link->end);
    if (!unused)
        return false;
    link_end_destroy(&link->end);
    buffer_free(&link->marks);
    free(link);
    return true;
}

int sender_link_join(struct sender *sender, const struct standby_offer *offer, struct error *error)
{
    struct sender_link *link = sender->link;
    struct link_end *end = &link->end;
    struct buffer body = {0};
    int result = 0;

    standby_offer_put(&body, offer);
    link_end_lock(end);
    if (end->failed) {
        result = error_set(error, "%s", end->cause.text);
    } else if (body.failed || !link_end_set_slot(end, sender->id.index, sender)) {
        result = error_set(error, "out of memory");
    } else {
        sender->address = (struct copy_address){sender->id.index, ++link->serial};
        link->sender_count++;
        link_end_put(end, STANDBY_FRAME_OFFER, sender->address, buffer_span(&body));
        send_now(link);
    }
    link_end_unlock(end);
    buffer_free(&body);
    return result;
}

void sender_link_leave(struct sender *sender)
{
    struct sender_link *link = sender->link;

    link_end_lock(&link->end);
    if (link_end_slot(&link->end, sender->address.index) == sender)
        link_end_set_slot(&link->end, sender->address.index, NULL);
    link_end_put(&link->end, STANDBY_FRAME_CLOSE, sender->address, SPAN(""));
    send_now(link);
    link->sender_count--;
    link_end_unlock(&link->end);
}

void sender_link_fail(struct sender *sender, const char *cause)
{
    link_end_lock(&sender->link->end);
    fail_sender(sender, cause);
    link_end_unlock(&sender->link->end);
}

void sender_link_put(struct sender *sender, struct span stream, enum standby_frame_type type,
                     struct span body, struct sender_mark mark)
{
    struct sender_link *link = sender->link;
    struct link_end *end = &link->end;

    link_end_lock(end);
    while (stream.length) {
        size_t length = MIN(stream.length, STANDBY_FRAME_BODY_MAX);

        link_end_put(end, STANDBY_FRAME_STREAM, sender->address, span_of(stream.data, length));
        stream = span_skip(stream, length);
    }
    if (type)
        link_end_put(end, type, sender->address, body);

    struct placed_mark placed = {mark, sender->address, end->queued,
                                 sender->confirmer.set->worker->context.now_ms};

    buffer_append(&link->marks, span_of(&placed, sizeof placed));
    link->fill_bytes += mark.fill_bytes;
    if (link->marks.failed)
        link_end_fail(end, "out of memory");
    link_end_unlock(end);
}

void sender_link_send(struct sender_link *link)
{
    link_end_lock(&link->end);
    if (link->end.queued - link->sent >= GATHER_BYTES ||
        (!link->lingers &&
         (link->applied >= link->sent || clock_now_us() - link->sent_us >= GATHER_US)))
        send_now(link);
    link_end_unlock(&link->end);
}

void sender_link_take_evicted(struct sender *sender, struct buffer *keys)
{
    struct buffer empty = *keys;

    link_end_lock(&sender->link->end);
    *keys = sender->evicted;
    sender->evicted = empty;
    link_end_unlock(&sender->link->end);
}
