/* The steps of a host move. Private to this folder. */
#ifndef NAL_HELPER_HOST_MOVER_INTERNAL_H
#define NAL_HELPER_HOST_MOVER_INTERNAL_H

#include "cacheagent/helper/host_mover.h"

static inline int host_mover_direct(const struct host_mover *mover, enum steer_mode mode,
                                    struct error *error)
{
    struct reach *reach = mover->context->move.reach;

    return reach->ops->steering->direct(reach, mover->context->move.at.address,
                                        steering_step_clients(&mover->step), mode,
                                        mover->peer->locator, error);
}

static inline void host_mover_end_repair(const struct host_mover *mover)
{
    struct engine_block_set *set = mover->context->move.engine_set;

    for (struct engine_connection *each = NULL; (each = set->ops->hosts->next_parked(set, each));)
        tcp_repair_end(set->ops->connections->socket(each));
}

/* host_source.c. The two that are pending set the mover's timer, or wait for the link. */
void host_source_offer(struct host_mover *mover);
int host_source_gate(struct host_mover *mover, struct error *error);
enum engine_progress host_source_settle(struct host_mover *mover, struct error *error);
enum engine_progress host_source_cut(struct host_mover *mover, struct error *error);
void host_source_say_end(struct host_mover *mover);
int host_source_hear_ready(struct host_mover *mover, struct span body, struct error *error);
void host_source_release(struct host_mover *mover);
void host_source_resume(struct host_mover *mover);

/* host_target.c. The first is pending while it opens sockets for the connections to come. */
enum engine_progress host_target_read_offer(struct host_mover *mover, struct span body,
                                            struct error *error);
void host_target_say_ready(struct host_mover *mover, struct span end);
int host_target_take_over(struct host_mover *mover, struct error *error);
void host_target_discard(struct host_mover *mover);

#endif
