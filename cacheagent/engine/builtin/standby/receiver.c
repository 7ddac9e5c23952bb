#include "cacheagent/engine/builtin/standby/receiver.h"

#include <stdlib.h>

#include "cacheagent/engine/builtin/standby/copy.h"
#include "common/wire.h"

static int on_frame(struct link_end *end, const struct standby_frame *frame, struct error *error)
{
    /* At this end the slots change only under the home's lock. */
    struct copy *copy = link_end_slot(end, frame->about.index);

    if (frame->type < STANDBY_FRAME_PING || frame->type > STANDBY_FRAME_CLOSE)
        return error_set(error, "the owner sent a frame of type %u", frame->type);
    if (frame->type == STANDBY_FRAME_OFFER)
        return copy_offer(end, frame, error);
    if (!copy || copy->address.serial != frame->about.serial)
        return 0;
    if (frame->type == STANDBY_FRAME_SEAL)
        return standby_number_read(frame, &copy->sealed_epoch, error);
    if (frame->type == STANDBY_FRAME_STREAM) {
        copy_apply(copy, frame->body);
    } else if (frame->type == STANDBY_FRAME_WHOLE) {
        copy->whole = copy->reader;
    } else if (frame->type == STANDBY_FRAME_CLOSE) {
        link_end_lock(end);
        copy_end(copy, "its owner has ended it");
        link_end_unlock(end);
    }
    return 0;
}

static void answer(struct link_end *end)
{
    char applied[8];

    wire_store(applied, end->received, sizeof applied);
    link_end_lock(end);
    link_end_put(end, STANDBY_FRAME_APPLIED, (struct copy_address){0},
                 span_of(applied, sizeof applied));
    link_end_send(end);
    link_end_unlock(end);
}

static void on_failed(struct link_end *end)
{
    struct error cause;

    error_format(&cause, "the link to its owner failed: %s", end->cause.text);
    for (size_t i = 0; i < end->slot_count; i++)
        if (end->slots[i])
            copy_end(end->slots[i], cause.text);
    letter_post(&((struct receiver *)end)->to_control, NEWS_RECEIVER_ENDED);
}

void receiver_new(struct standby_node *node, struct tls_socket socket)
{
    static const struct link_end_handlers handlers = {
        .frame = on_frame, .frames_done = answer, .failed = on_failed};
    struct receiver *receiver = malloc(sizeof *receiver);

    if (!receiver) {
        tls_socket_close(socket);
        return;
    }
    link_end_init(&receiver->end, node, &handlers);
    receiver->to_control = (struct letter){.from = receiver, .to = &node->news};
    LIST_INSERT_HEAD(&node->receivers, receiver, others);
    link_end_connect(&receiver->end, socket);
}

void receiver_free(struct receiver *receiver)
{
    struct link_end *end = &receiver->end;

    worker_lock(end->home);
    link_end_lock(end);
    link_end_fail(end, "this node is stopping");
    link_end_unlock(end);
    worker_unlock(end->home);
    letter_readdress(&receiver->to_control, NULL);
    LIST_REMOVE(receiver, others);
    link_end_destroy(end);
    free(receiver);
}
