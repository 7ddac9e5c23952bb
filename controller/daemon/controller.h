/*
 * The running controller: the pure core, joined to the agents, to nalctl and to the saved state.
 * All of this folder runs on the process's only thread, in one libevent loop, and takes no lock.
 * Whoever gives the core an event or an order then calls controller_wake.
 */
#ifndef NAL_CONTROLLER_DAEMON_CONTROLLER_H
#define NAL_CONTROLLER_DAEMON_CONTROLLER_H

#include "common/channel.h"
#include "controller/controller_config.h"
#include "controller/core/cluster.h"
#include "controller/daemon/events.h"
#include "controller/daemon/journal.h"
#include "controller/daemon/pending_replies.h"
#include "controller/state/storage.h"

struct agent_link;
struct web;

struct controller {
    const char *config_path;
    struct controller_config config;
    struct event_base *base;
    struct tls *tls;
    struct channel_listener *listener;
    struct storage *storage;
    struct event *step;
    struct web *web;

    struct cluster *cluster;                     /* NULL while another controller leads */
    struct agent_link *links[CLUSTER_NODES_MAX]; /* by the node's position; NULL until first used */
    struct pending_replies pending_replies;
    struct journal journal;
    struct events events;
    bool save_failed;
    int64_t in_touch_at; /* when half of the agents were last connected */

    struct error *fatal; /* set, with `failed`, when the loop is to end with an error */
    bool failed;
};

/* config_check.c. The caller frees `config`, also after a failure. */
int controller_read_config(const char *path, struct controller_config *config, struct error *error);
/* Reads the config, and the state file or etcd's status. Says if they are valid; changes nothing.
 */
int controller_check(const char *path, struct error *error);

/* leader.c */
extern const struct storage_handlers leader_handlers;
void leader_on_step(evutil_socket_t fd, short what, void *data);
void leader_stop(struct controller *controller);

static inline void controller_wake(struct controller *controller)
{
    event_active(controller->step, EV_TIMEOUT, 0);
}

static inline struct endpoint_text controller_address(const struct controller *controller,
                                                      uint32_t index)
{
    return address_text(nal_pool_address(&controller->config.cluster.pool, index));
}

#endif
