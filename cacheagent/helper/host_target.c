/* The target's steps in a host move. */
#include "cacheagent/helper/host_mover_internal.h"
#include "common/clock.h"

enum engine_progress host_target_read_offer(struct host_mover *mover, struct span body,
                                            struct error *error)
{
    const struct move_context *move = &mover->context->move;
    uint32_t connections;

    if (frame_read_hosts(body, &mover->step, &connections, error) < 0)
        return ENGINE_FAILED;
    if (!mover->import.set)
        mover->import = (struct connection_import){
            .set = move->engine_set, .at = move->at, .handover = move->handover, .parks = true};
    return connection_import_prepare(&mover->import, connections) ? ENGINE_DONE : ENGINE_PENDING;
}

void host_target_say_ready(struct host_mover *mover, struct span end)
{
    struct wire_reader reader = {.rest = end};
    size_t failed = buffer_length(&mover->import.failed) / 4;

    mover->figures.connections = mover->import.count - failed;
    mover->figures.resets = wire_get(&reader, 4) + failed;
    mover->phase_us = clock_now_us() - (int64_t)(wire_get(&reader, 8) & INT32_MAX);
    link_send(mover->link, FRAME_READY, buffer_span(&mover->import.failed));
}

int host_target_take_over(struct host_mover *mover, struct error *error)
{
    const struct move_context *move = &mover->context->move;
    const struct buffer *clients = &mover->import.clients;
    struct reach *reach = move->reach;

    reach->ops->admit(reach, move->at, (const void *)clients->data,
                      buffer_length(clients) / sizeof(struct endpoint));
    /* With the first hosts, a helper gets the alias, and stops forwarding for an earlier owner. */
    reach->ops->claim(reach, move->at.address, mover->context->epoch, CLAIM_TAKEN_OVER);

    int result = host_mover_direct(mover, STEER_HERE, error);

    host_mover_end_repair(mover);
    reach->ops->take_back(reach, move->at.address);
    link_send(mover->link, FRAME_TAKEN, SPAN(""));
    move->engine_set->ops->hosts->unpark(move->engine_set);
    connection_import_prompt(&mover->import);
    mover->figures.cut_us = clock_now_us() - mover->phase_us;
    return result;
}

void host_target_discard(struct host_mover *mover)
{
    struct engine_block_set *set = mover->context->move.engine_set;

    set->ops->hosts->close_parked(set);
    host_mover_direct(mover, STEER_AWAY, &(struct error){""});
}
