/*
 * The admin API, which nalctl calls over the control channel. docs/control.md lists the calls. It
 * runs on the controller's only thread, and takes no lock.
 */
#ifndef NAL_CONTROLLER_DAEMON_ADMIN_API_H
#define NAL_CONTROLLER_DAEMON_ADMIN_API_H

#include "controller/daemon/controller.h"

struct admin_call {
    struct controller *controller;
    struct cluster *cluster;
    struct channel *channel;
    uint64_t id;
    json_t *body;
};

/* A handler. On success it has either replied or added a pending reply, for which room is already
 * reserved. */
typedef int admin_fn(const struct admin_call *call, struct error *error);

extern const struct channel_handlers admin_handlers;

/* These two read the call's `node` and `address` fields. */
int admin_find_node(const struct admin_call *call, uint32_t *node, struct error *error);
int admin_find_block_set(const struct admin_call *call, uint32_t *index, struct error *error);

/* admin_orders.c */
admin_fn admin_move, admin_drain, admin_undrain, admin_add_node, admin_remove_node, admin_pause,
    admin_protect, admin_switch, admin_pin;
/* stop.c. Both reply with the nodes that were told to stop and still run. */
admin_fn admin_stop, admin_stopping;

#endif
