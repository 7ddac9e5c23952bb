#include "cacheagent/cluster/helpers.h"

#include <stdlib.h>

#include "cacheagent/cluster/switching.h"
#include "common/log.h"
#include "common/timer.h"

int helpers_check(const struct node *node, struct error *error)
{
    const struct reach_steering_ops *steering = node->reach->ops->steering;

    if (!steering)
        return error_set(error, "reach = %s cannot steer single client hosts",
                         cluster_reach_names[node->config.cluster.reach]);
    if (!node->engine->ops->helpers)
        return error_set(error, "the %s engine cannot pass requests on", node->engine->ops->name);
    if (switching_is_under_way(node))
        return error_set(error, "the switch from the previous tier is not done");
    if (!node->config.agent.handover)
        return error_set(error, "handover is off in its config");
    if (!node_hands_over(node))
        return error_set(error, "this host does not allow handing connections over");
    return steering->check(node->reach, error);
}

struct helper_context helpers_context(struct node *node, uint32_t index, uint64_t epoch,
                                      struct engine_block_set *set)
{
    const struct nal_pool *pool = &node->config.cluster.pool;

    return (struct helper_context){.move = {.base = node->base,
                                            .move_tls = node->move_tls,
                                            .node_address = node->config.agent.listen.address,
                                            .lease = &node->owner.lease,
                                            .reach = node->reach,
                                            .handover = node->handover,
                                            .at = {nal_pool_address(pool, index), pool->port},
                                            .engine_set = set},
                                   .index = index,
                                   .epoch = epoch,
                                   .totals = &node->helpers->totals};
}

static void on_expiry(evutil_socket_t fd, short what, void *data)
{
    struct helpers *helpers = data;

    (void)fd, (void)what;
    for (struct waiting_link *each = helpers->waiting;
         each < helpers->waiting + HELPER_LINKS_WAITING_MAX; each++) {
        if (each->socket.session && clock_now_ms() - each->since_ms >= HELPER_LINK_WAIT_MS) {
            tls_socket_close(each->socket);
            *each = (struct waiting_link){0};
        }
        if (each->socket.session)
            timer_set_ms(helpers->expiry, HELPER_LINK_WAIT_MS / 5);
    }
}

int helpers_open(struct node *node, struct error *error)
{
    struct helpers *helpers = node->helpers = calloc(1, sizeof *helpers);
    struct error cause;

    if (!helpers || !(helpers->expiry = evtimer_new(node->base, on_expiry, helpers)))
        return error_set(error, "out of memory");
    helpers->node = node;
    helping_listen(helpers);
    if (helpers_check(node, &cause) < 0)
        log_info("this node neither gives nor gets help with hot addresses: %s", cause.text);
    return 0;
}

void helpers_close(struct node *node)
{
    struct helpers *helpers = node->helpers;

    if (!helpers)
        return;
    while (helpers->helping_count)
        helpers_make_way(node, helpers->helping[0].end->context.index, "the agent stops");
    for (size_t i = 0; i < HELPER_LINKS_WAITING_MAX; i++)
        if (helpers->waiting[i].socket.session)
            tls_socket_close(helpers->waiting[i].socket);
    timer_free(helpers->expiry);
    free(helpers);
    node->helpers = NULL;
}
