/* The node as a helper of other nodes' block sets. */
#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/deferred_drop.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/move/listener.h"
#include "cacheagent/net/mss.h"
#include "common/timer.h"

static struct helping *find(struct helpers *helpers, uint32_t index)
{
    for (size_t i = 0; helpers && i < helpers->helping_count; i++)
        if (helpers->helping[i].end->context.index == index)
            return &helpers->helping[i];
    return NULL;
}

void helpers_make_way(struct node *node, uint32_t index, const char *cause)
{
    struct helpers *helpers = node->helpers;
    struct helping *helping = find(helpers, index);
    uint64_t figures[LINK_FIGURE_COUNT];

    if (!helping)
        return;
    node->engine->ops->helpers->report(helping->end->requests, figures);
    for (size_t i = 0; i < LINK_KEYS; i++)
        helpers->ended[i] += figures[i];
    helper_end_close(helping->end, cause);
    *helping = helpers->helping[--helpers->helping_count];
    helpers->helped_ms = clock_now_ms();
}

static void on_ended(struct helper_end *end, void *node)
{
    helpers_make_way(node, end->context.index, NULL);
}

static void on_request_link(struct tls_socket socket, void *data)
{
    struct helpers *helpers = data;
    struct waiting_link *oldest = helpers->waiting;

    for (size_t i = 0; i < HELPER_LINKS_WAITING_MAX; i++)
        if (helpers->waiting[i].since_ms < oldest->since_ms)
            oldest = &helpers->waiting[i];
    if (oldest->socket.session)
        tls_socket_close(oldest->socket);
    *oldest = (struct waiting_link){socket, clock_now_ms()};
    timer_set_ms(helpers->expiry, HELPER_LINK_WAIT_MS / 5);
}

static struct waiting_link *find_link(struct helpers *helpers, const struct link_name *wanted)
{
    for (struct waiting_link *each = helpers->waiting;
         each < helpers->waiting + HELPER_LINKS_WAITING_MAX; each++) {
        if (!each->socket.session)
            continue;

        struct link_name name = link_name_of(each->socket);

        if (memcmp(&name, wanted, sizeof name) == 0)
            return each;
    }
    return NULL;
}

static int check_invite(struct node *node, const struct frame_invite *invite, struct error *error)
{
    const struct nal_pool *pool = &node->config.cluster.pool;
    const struct helping *earlier = find(node->helpers, invite->index);

    if (helpers_check(node, error) < 0 ||
        helper_check_peer(&node->owner.lease, &invite->owner, clock_now_ms(), error) < 0)
        return -1;
    if (nal_pool_block_set(pool, invite->at.address) != invite->index ||
        invite->at.port != pool->port)
        return error_set(error, "%s is not of this node's pool", endpoint_text(invite->at).text);
    if (invite->helper_incarnation != node->owner.lease.incarnation)
        return error_set(error, "it has another incarnation");
    if (node->shutdown || *node->link_fault.text)
        return error_set(error, "%s", node->shutdown ? "it is stopping" : node->link_fault.text);
    if (node_block_set_find(node, invite->index) ||
        (earlier && earlier->end->context.epoch > invite->epoch))
        return error_set(error, "it has the block set itself, or helps a later owner");
    if (!earlier && node->helpers->helping_count == HELPING_MAX)
        return error_set(error, "it helps %d block sets already", HELPING_MAX);
    return 0;
}

static int on_invite(struct move_link *link, struct move_frame frame, void *data,
                     struct error *error)
{
    struct helpers *helpers = data;
    struct node *node = helpers->node;
    struct frame_invite invite;
    struct waiting_link *waiting;
    struct engine_block_set *set;

    if (frame.type != FRAME_INVITE)
        return error_set(error, "a steering link begins with an invitation");
    if (frame_read_invite(frame.body, &invite, error) < 0 || check_invite(node, &invite, error) < 0)
        return -1;
    if (!(waiting = find_link(helpers, &invite.request_link)))
        return error_set(error, "the link for requests has not come");
    helpers_make_way(node, invite.index, "its owner has begun anew");
    deferred_drop_clear(node->deferred_drop);
    if (!(set =
              node->engine->ops->open(node->engine, invite.at, node->owner.lease.view.seed, error)))
        return -1;
    mss_limit_to_interface(set->ops->connections->listener(set), node->reach->interface);

    struct helper_context context = helpers_context(node, invite.index, invite.epoch, set);
    struct helper_end *end =
        helper_end_open(&context, &invite.owner, link, waiting->socket, on_ended, node, error);

    *waiting = (struct waiting_link){0};
    if (!end)
        return -1;
    helpers->helping[helpers->helping_count++] = (struct helping){.end = end};
    return 0;
}

void helping_listen(struct helpers *helpers)
{
    struct move_listener *listener = helpers->node->move_listener;

    move_listener_add(listener, HELPER_LINK_PROTOCOL, on_request_link, helpers);
    move_listener_add_framed(listener, STEERING_LINK_PROTOCOL, on_invite, helpers);
}

bool helpers_leave(struct node *node)
{
    const struct helpers *helpers = node->helpers;

    for (size_t i = 0; i < helpers->helping_count; i++)
        helper_end_leave(helpers->helping[i].end);
    return helpers->helping_count || (helpers->helped_ms && clock_now_ms() - helpers->helped_ms <
                                                                node->reach->ops->linger_ms);
}
