#include "cacheagent/cluster/shutdown.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cacheagent/cluster/control.h"
#include "cacheagent/cluster/helpers.h"
#include "common/log.h"
#include "common/notify.h"
#include "common/timer.h"

#define CHECK_EVERY_MS 20
/* Without a move for so long, no controller is running or no node has room. */
#define NEGLECT_MS 15000
/* In a rolling restart, the only other node may be just about to join. */
#define ALONE_MS 3000
/* What it may take to free the items after that. */
#define EXIT_MS 15000

struct shutdown {
    struct node *node;
    struct event *timer;
    int64_t began_ms;
    int64_t moved_ms; /* when a move was last under way */
    uint64_t moves_out;
};

static bool alone(const struct lease *lease)
{
    for (size_t i = 0; i < lease->view.count; i++)
        if (lease->view.members[i].incarnation &&
            strcmp(lease->view.members[i].name, lease->name) != 0)
            return false;
    return true;
}

static const char *why_give_up(const struct shutdown *shutdown, int64_t now_ms)
{
    const struct node *node = shutdown->node;

    if (now_ms - shutdown->began_ms >= (int64_t)node->config.agent.drain_timeout_ms)
        return "drain_timeout is over";
    if (node->owner.lease.view.count <= 1)
        return "there is no other node";
    if (alone(&node->owner.lease) && now_ms - shutdown->moved_ms >= ALONE_MS)
        return "no other node is up";
    return now_ms - shutdown->moved_ms >= NEGLECT_MS ? "no controller moves them away" : NULL;
}

static const char *fate_of_items(const struct node *node)
{
    for (size_t i = 0; i < node->owner.count; i++)
        if (node->owner.sets[i]->standby)
            return node->log ? "are only in the log and in standbys"
                             : "are lost, unless their standby is ready";
    return node->log ? "are only in the log" : "are lost";
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
    struct shutdown *shutdown = data;
    struct node *node = shutdown->node;
    int64_t now_ms = clock_now_ms();
    bool helps = helpers_leave(node) &&
                 now_ms - shutdown->began_ms < (int64_t)node->config.agent.drain_timeout_ms;
    const char *cause;

    (void)fd, (void)what;
    if (node->owner.moves || node->totals.moves_out != shutdown->moves_out)
        shutdown->moved_ms = now_ms;
    shutdown->moves_out = node->totals.moves_out;
    if (!helps && !node->owner.held &&
        (!shutdown->moves_out || now_ms - shutdown->moved_ms >= node->reach->ops->linger_ms)) {
        log_info("stopping, with no block set left");
        event_base_loopbreak(node->base);
    } else if (!helps && node->owner.held && (cause = why_give_up(shutdown, now_ms))) {
        log_warning("stopping with %zu block set%s, whose items %s: %s", COUNTED(node->owner.held),
                    fate_of_items(node), cause);
        event_base_loopbreak(node->base);
    } else {
        timer_set_ms(shutdown->timer, CHECK_EVERY_MS);
    }
}

void shutdown_begin(struct node *node)
{
    struct shutdown *shutdown = node->shutdown ? NULL : calloc(1, sizeof *shutdown);

    if (!shutdown || !(shutdown->timer = evtimer_new(node->base, on_timer, shutdown))) {
        log_warning("stopping at once, with %zu block set%s", COUNTED(node->owner.held));
        free(shutdown);
        event_base_loopbreak(node->base);
        return;
    }
    shutdown->node = node;
    shutdown->began_ms = shutdown->moved_ms = clock_now_ms();
    node->shutdown = shutdown;
    if (node->owner.held)
        log_info("waiting up to %" PRIu64 " s for %zu block set%s to be moved away; a second "
                 "signal stops at once",
                 node->config.agent.drain_timeout_ms / 1000, COUNTED(node->owner.held));
    notify_stopping(node->config.agent.drain_timeout_ms + EXIT_MS);
    control_say_leaving(node->control);
    timer_set_ms(shutdown->timer, 0);
}

void shutdown_free(struct shutdown *shutdown)
{
    if (shutdown)
        event_free(shutdown->timer);
    free(shutdown);
}
