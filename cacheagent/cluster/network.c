#include "cacheagent/cluster/network.h"

#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/cluster/lease_timer.h"
#include "cacheagent/net/mss.h"
#include "cacheagent/net/tunnel.h"
#include "cacheagent/reach/alias.h"
#include "cacheagent/reach/arp/arp_reach.h"
#include "cacheagent/reach/routes/routes_reach.h"
#include "cacheagent/reach/tunnel/tunnel_reach.h"
#include "common/listen_address.h"
#include "common/log.h"

static void on_challenged(const char *sign, void *data)
{
    struct node *node = data;

    lease_timer_suspend(node->lease_timer, sign);
}

static void on_contested(uint32_t address, struct locator_text rival, void *data)
{
    struct node *node = data;
    struct node_block_set *set = node_block_set_find(
        node, (uint32_t)nal_pool_block_set(&node->config.cluster.pool, address));

    node->totals.conflicts++;
    if (!set)
        return;
    set->contested = true;
    set->rival = rival;
}

static void on_repaired(void *data)
{
    struct node *node = data;

    node->totals.aliases_repaired++;
}

static void on_restored(void *data)
{
    struct node *node = data;

    node->totals.host_repairs++;
}

static void on_mtu_changed(void *data)
{
    const struct node *node = data;
    const struct owner *owner = &node->owner;

    for (size_t i = 0; i < owner->count; i++)
        if (owner->sets[i]->data)
            node_block_set_limit_mss(owner->sets[i]->data);
    for (size_t i = 0; node->helpers && i < node->helpers->helping_count; i++) {
        struct engine_block_set *set = node->helpers->helping[i].end->context.move.engine_set;

        mss_limit_to_interface(set->ops->connections->listener(set), node->reach->interface);
    }
}

static void on_dismissed(uint32_t address, void *data)
{
    struct node *node = data;

    helpers_make_way(node, (uint32_t)nal_pool_block_set(&node->config.cluster.pool, address),
                     "its owner has given it up, or was replaced");
}

static void on_failed(const char *cause, void *data)
{
    struct node *node = data;

    error_format(&node->failure, "%s", cause);
    event_base_loopbreak(node->base);
}

/* A node that cannot hold packets cannot inject them either. */
static struct endpoint own_endpoint(void *data)
{
    const struct node *node = data;
    const struct lease_member *self = lease_member(&node->owner.lease, node->owner.lease.name);

    if (!self || *node->reach->cannot_hold.text)
        return (struct endpoint){0};
    return (struct endpoint){self->endpoint.address, (uint16_t)node->config.agent.move_port};
}

static void prepare_carrier(struct endpoint peer, void *data)
{
    forwarder_prepare(((struct node *)data)->forwarder, peer);
}

/* The endpoint may come from an ARP frame, which any host of the segment can send. */
static bool connect_carrier(struct endpoint peer, void *data)
{
    struct node *node = data;
    const struct lease_view *view = &node->owner.lease.view;

    for (size_t i = 0; i < view->count; i++)
        if (view->members[i].endpoint.address == peer.address)
            return forwarder_connect(node->forwarder, peer);
    return false;
}

static void send_packet(struct endpoint peer, struct span packet, void *data)
{
    struct node *node = data;

    node->totals.packets_forwarded++;
    waker_see_forwarded(node->waker, packet);
    forwarder_send(node->forwarder, peer, packet);
}

static void on_packet(struct span packet, void *data)
{
    struct node *node = data;

    node->reach->ops->receive(node->reach, packet);
}

static int find_interface(struct node *node, struct error *error)
{
    const struct agent_settings *agent = &node->config.agent;
    char name[CONFIG_NAME_MAX];

    if (listen_address_interface(agent->interface, agent->listen.address, name, error) < 0)
        return -1;
    return interface_find(name, &node->interface, error);
}

int network_check(struct node *node, struct error *error)
{
    struct mnl_socket *route;
    int result;

    if (find_interface(node, error) < 0 || interface_check_capabilities(error) < 0)
        return agent_config_blame(&node->config, "interface", error);
    if (!(route = netlink_open(NETLINK_ROUTE, 0, error)))
        return -1;

    /* A killed agent's aliases may still be there. */
    struct interface aliased = node->interface;

    if (node->config.cluster.reach == REACH_TUNNEL)
        aliased.index = if_nametoindex(TUNNEL_DEVICE);
    result = alias_check_pool(route, &aliased, &node->config.cluster.pool, false, error);
    mnl_socket_close(route);
    return result < 0 ? config_blame(node->config.file, "cluster", NULL, "pool", error) : 0;
}

int network_open(struct node *node, struct error *error)
{
    static reach_open_fn *const openers[] = {[REACH_ARP] = arp_reach_open,
                                             [REACH_ROUTES] = routes_reach_open,
                                             [REACH_TUNNEL] = tunnel_reach_open};
    static const struct reach_handlers handlers = {.challenged = on_challenged,
                                                   .contested = on_contested,
                                                   .repaired = on_repaired,
                                                   .failed = on_failed,
                                                   .restored = on_restored,
                                                   .mtu_changed = on_mtu_changed,
                                                   .dismissed = on_dismissed};
    struct reach_settings settings = {
        .base = node->base,
        .link = &node->interface,
        .interface = &node->interface,
        .tunnel_port = (uint16_t)node->config.cluster.tunnel_port,
        .tunnel_mtu = (unsigned)node->config.cluster.tunnel_mtu,
        .pool = &node->config.cluster.pool,
        .permit = &node->permit,
        .announce_rate = (uint32_t)node->config.agent.announce_rate,
        .carrier = {own_endpoint, prepare_carrier, connect_carrier, send_packet, node},
        .handlers = &handlers,
        .data = node};
    struct forwarder_settings forwarding = {node->base, node->move_tls,
                                            node->config.agent.listen.address, on_packet, node};
    struct error cause;

    if (!(node->forwarder = forwarder_new(&forwarding, error)) ||
        !(node->reach = openers[node->config.cluster.reach](&settings, error)))
        return -1;
    if (!(node->waker = waker_open(node->base, settings.pool, &cause)))
        log_warning("this host cannot wake clients that wait for a failed node: %s", cause.text);
    /* Stock memcached still has the connections of the last agent's time. */
    waker_find_local(node->waker);
    cause = node->reach->cannot_hold;
    if (*cause.text ||
        !(node->handover = handover_open(node->base, node->reach->interface, node->waker, &cause)))
        log_warning("this host does not allow handing connections over, so moves reset them: %s",
                    cause.text);
    return 0;
}

void network_close(struct node *node)
{
    forwarder_free(node->forwarder);
    handover_close(node->handover);
    waker_close(node->waker);
    if (node->reach)
        node->reach->ops->close(node->reach);
}
