/* The source's steps in a host move. */
#include "cacheagent/helper/host_mover_internal.h"
#include "common/timer.h"

#define RETRY_US 200
#define CONNECTIONS_PER_STEP 32
#define UNSENT_MAX (128 << 10)

static struct client_list leaving(const struct host_mover *mover)
{
    return mover->step.last ? client_list_everyone() : steering_step_clients(&mover->step);
}

/* Only so that the target can open sockets ahead of the cut. */
static uint32_t count_connections(struct host_mover *mover)
{
    struct engine_block_set *set = mover->context->move.engine_set;
    struct buffer peers = {0};
    uint32_t count = 0;

    set->ops->hosts->list_peers(set, SIZE_MAX, &peers);
    for (size_t i = 0; i < buffer_length(&peers) / sizeof(struct endpoint); i++)
        count += client_list_find(leaving(mover),
                                  ((const struct endpoint *)peers.data)[i].address) != NULL;
    buffer_free(&peers);
    return count;
}

void host_source_offer(struct host_mover *mover)
{
    mover->gated = mover->parked = mover->held = mover->carrying = false;
    frame_put_hosts(link_output(mover->link), FRAME_OFFER, &mover->step, count_connections(mover));
    link_flush(mover->link);
}

int host_source_gate(struct host_mover *mover, struct error *error)
{
    const struct move_context *move = &mover->context->move;

    mover->gated = true;
    mover->settling = (struct handshakes_wait){.began_us = clock_now_us()};
    if (!mover->step.last)
        return host_mover_direct(mover, STEER_GATED, error);
    /* In this order, so that no SYN is both turned away and missed. */
    if (move->reach->ops->hold_openings(move->reach, move->at.address, error) < 0)
        return -1;
    return handshakes_bar(move->engine_set->ops->connections->listener(move->engine_set), error);
}

static enum engine_progress again_in(struct host_mover *mover, int64_t wait_us)
{
    timer_set_us(mover->timer, wait_us);
    return ENGINE_PENDING;
}

enum engine_progress host_source_settle(struct host_mover *mover, struct error *error)
{
    const struct move_context *move = &mover->context->move;
    int settled;

    /* A segment for a connection that has just come would draw a reset once that has left again. */
    if (buffer_length(&move->handover->to_inject))
        return again_in(mover, RETRY_US);
    settled = handshakes_settle(move->handover->handshakes, &mover->settling, move->at,
                                leaving(mover), clock_now_us(), &mover->figures.resets, error);
    if (settled <= 0)
        return settled < 0 ? ENGINE_FAILED : again_in(mover, HANDSHAKES_HASTEN_AFTER_US / 2);
    mover->phase_us = clock_now_us();
    return ENGINE_DONE;
}

static int hold(struct host_mover *mover, struct error *error)
{
    const struct move_context *move = &mover->context->move;

    mover->held = true;
    if (!mover->step.last)
        return host_mover_direct(mover, STEER_HELD, error);
    move->reach->ops->hold_all(move->reach, move->at.address);
    return move->reach->ops->withdraw(move->reach, move->at.address, error);
}

/* The connections are parked before their packets are held, so that the kernel still delivers the
 * replies that they wait for. They are parked again afterwards, for a handshake that ended late. */
static enum engine_progress park(struct host_mover *mover, struct error *error)
{
    struct engine_block_set *set = mover->context->move.engine_set;

    mover->parked = true;
    while (set->ops->hosts->park(set, leaving(mover))) {
        if (mover->held)
            return ENGINE_DONE;
        if (hold(mover, error) < 0)
            return ENGINE_FAILED;
    }
    if (clock_now_us() - mover->phase_us > (int64_t)HOST_MOVE_QUIET_MAX_MS * 1000)
        return error_set(error, "a connection has waited %d ms for another node",
                         HOST_MOVE_QUIET_MAX_MS);
    return again_in(mover, RETRY_US);
}

static void carry(struct host_mover *mover, const struct engine_connection *connection)
{
    enum tcp_dump result =
        connection_carry(&mover->context->move, connection, &mover->scratch,
                         link_output(mover->link), &mover->carried, mover->figures.resets);

    mover->figures.connections += result == TCP_DUMP_DONE;
    mover->figures.resets += result == TCP_DUMP_FAILED;
}

enum engine_progress host_source_cut(struct host_mover *mover, struct error *error)
{
    const struct move_context *move = &mover->context->move;
    struct engine_block_set *set = move->engine_set;
    struct buffer *output = link_output(mover->link);

    if (!mover->carrying) {
        enum engine_progress progress = park(mover, error);

        if (progress != ENGINE_DONE)
            return progress;
        handover_begin(move->handover, move->at.address);
        mover->next = set->ops->hosts->next_parked(set, NULL);
        mover->carrying = true;
    }
    for (int i = 0; mover->next && i < CONNECTIONS_PER_STEP && buffer_length(output) < UNSENT_MAX;
         i++) {
        carry(mover, mover->next);
        mover->next = set->ops->hosts->next_parked(set, mover->next);
    }
    if (!mover->next)
        return ENGINE_DONE;
    link_flush(mover->link);
    return buffer_length(output) < UNSENT_MAX ? again_in(mover, 0) : ENGINE_PENDING;
}

void host_source_say_end(struct host_mover *mover)
{
    char body[12];

    wire_store(body, mover->figures.resets, 4);
    wire_store(body + 4, clock_now_us() - mover->phase_us, 8);
    link_send(mover->link, FRAME_END, span_of(body, sizeof body));
}

int host_source_hear_ready(struct host_mover *mover, struct span body, struct error *error)
{
    int failed = connections_give_up(&mover->carried, body, error);

    if (failed < 0)
        return -1;
    mover->figures.connections -= failed;
    mover->figures.resets += failed;
    return 0;
}

void host_source_release(struct host_mover *mover)
{
    const struct move_context *move = &mover->context->move;
    struct helper_totals *totals = mover->context->totals;

    if (mover->step.last)
        move->reach->ops->forward(move->reach, move->at.address, mover->peer->locator);
    else
        host_mover_direct(mover, STEER_AWAY, &(struct error){""});
    mover->figures.cut_us = clock_now_us() - mover->phase_us;
    move->engine_set->ops->hosts->close_parked(move->engine_set);
    totals->host_moves++;
    totals->connections_carried += mover->figures.connections;
    totals->connections_reset += mover->figures.resets;
}

static void unbar(const struct host_mover *mover)
{
    struct engine_block_set *set = mover->context->move.engine_set;

    handshakes_unbar(set->ops->connections->listener(set));
    for (struct engine_connection *each = NULL;
         mover->carrying && (each = set->ops->hosts->next_parked(set, each));)
        handshakes_unbar(set->ops->connections->socket(each));
}

void host_source_resume(struct host_mover *mover)
{
    const struct move_context *move = &mover->context->move;
    struct reach *reach = move->reach;

    mover->context->totals->host_moves_failed++;
    if (!mover->gated)
        return;
    if (mover->step.last) {
        reach->ops->claim(reach, move->at.address, mover->context->epoch, CLAIM_RESUMED);
        unbar(mover);
    } else {
        host_mover_direct(mover, STEER_HERE, &(struct error){""});
    }
    if (mover->carrying)
        host_mover_end_repair(mover);
    if (mover->parked)
        move->engine_set->ops->hosts->unpark(move->engine_set);
    if (mover->step.last)
        reach->ops->take_back(reach, move->at.address);
}
