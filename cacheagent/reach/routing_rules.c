#include "cacheagent/reach/routing_rules.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <stdalign.h>
#include <stdbool.h>

#include "common/prefix.h"

/* After the kernel's rule for the host's own addresses, which has priority 0. */
#define BLACKHOLE_PRIORITY 11

/* What a dump of the rules with priority 0 has shown so far. */
struct rule_order {
    bool local_seen;
    bool source_after_local;
};

static struct nlmsghdr *begin(char *room, uint16_t type, struct fib_rule_hdr rule,
                              uint32_t priority)
{
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);

    request->nlmsg_type = type;
    request->nlmsg_flags = NLM_F_ACK | (type == RTM_NEWRULE ? NLM_F_CREATE : 0);
    rule.family = AF_INET;
    *(struct fib_rule_hdr *)mnl_nlmsg_put_extra_header(request, sizeof rule) = rule;
    mnl_attr_put_u32(request, FRA_PRIORITY, priority);
    /* systemd-networkd removes the rules that it does not know, unless they are the kernel's. */
    if (type == RTM_NEWRULE)
        mnl_attr_put_u8(request, FRA_PROTOCOL, RTPROT_KERNEL);
    return request;
}

static struct nlmsghdr *begin_for_pool(char *room, uint16_t type, enum routing_rule rule,
                                       const struct interface *interface, unsigned prefix_length)
{
    struct fib_rule_hdr head = {.dst_len = prefix_length, .action = FR_ACT_BLACKHOLE};
    struct nlmsghdr *request;

    if (rule == ROUTING_RULE_BLACKHOLE) {
        request = begin(room, type, head, BLACKHOLE_PRIORITY);
        mnl_attr_put_strz(request, FRA_IIFNAME, interface->name);
        return request;
    }
    head.src_len = 32;
    head.action = FR_ACT_TO_TBL;
    head.table = RT_TABLE_MAIN;
    request = begin(room, type, head, 0);
    mnl_attr_put_u32(request, FRA_SRC, INADDR_ANY);
    mnl_attr_put_strz(request, FRA_IIFNAME, "lo");
    /* A datagram is sent by that first lookup, and would leave the host. TCP looks again. */
    mnl_attr_put_u8(request, FRA_IP_PROTO, IPPROTO_TCP);
    return request;
}

/* Returns 1 if any rule was added or deleted. Fails with errno. */
static int change(struct mnl_socket *route, uint16_t type, enum routing_rule rule,
                  const struct interface *interface, const struct nal_pool *pool)
{
    /* The rest of the pool's prefix may be in other use. */
    struct ip_prefix parts[PREFIX_COVER_MAX];
    size_t count = prefix_cover(pool->network, pool->count + 1, parts);
    int changed = 0;

    for (size_t i = 0; i < count; i++) {
        alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
        struct nlmsghdr *request = begin_for_pool(room, type, rule, interface, parts[i].length);

        request->nlmsg_flags |= type == RTM_NEWRULE ? NLM_F_EXCL : 0;
        mnl_attr_put_u32(request, FRA_DST, htonl(parts[i].network));
        if (netlink_ask(route, request, NULL, NULL) == 0)
            changed = 1;
        else if (errno != EEXIST && errno != ENOENT)
            return -1;
    }
    return changed;
}

static int note_order(const struct nlmsghdr *message, void *data)
{
    const struct fib_rule_hdr *rule = mnl_nlmsg_get_payload(message);
    struct rule_order *order = data;

    /* The kernel leaves a priority of 0 out. */
    if (netlink_attribute(message, sizeof *rule, FRA_PRIORITY, sizeof(uint32_t)))
        return MNL_CB_OK;
    if (rule->table == RT_TABLE_LOCAL && !rule->src_len && !rule->dst_len)
        order->local_seen = true;
    else if (rule->table == RT_TABLE_MAIN && rule->src_len == 32 && order->local_seen)
        order->source_after_local = true;
    return MNL_CB_OK;
}

/*
 * No priority is below 0, and rules of one priority apply in the order in which they were added. So
 * the kernel's rule is added again, and then its first copy is deleted. The host has that rule at
 * every moment, even if the agent dies in between or two agents do this at once.
 */
static int put_local_rule_last(struct mnl_socket *route)
{
    static const struct fib_rule_hdr local = {.action = FR_ACT_TO_TBL, .table = RT_TABLE_LOCAL};
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *dump = mnl_nlmsg_put_header(room);
    struct fib_rule_hdr *head = mnl_nlmsg_put_extra_header(dump, sizeof *head);
    struct rule_order order = {0};

    dump->nlmsg_type = RTM_GETRULE;
    dump->nlmsg_flags = NLM_F_DUMP;
    head->family = AF_INET;
    if (netlink_ask(route, dump, note_order, &order) < 0)
        return -1;
    if (!order.source_after_local)
        return 0;
    if (netlink_ask(route, begin(room, RTM_NEWRULE, local, 0), NULL, NULL) < 0 ||
        netlink_ask(route, begin(room, RTM_DELRULE, local, 0), NULL, NULL) < 0)
        return -1;
    return 1;
}

int routing_rule_ensure(struct mnl_socket *route, enum routing_rule rule,
                        const struct interface *interface, const struct nal_pool *pool,
                        struct error *error)
{
    int added = change(route, RTM_NEWRULE, rule, interface, pool);
    int moved = added >= 0 && rule == ROUTING_RULE_SOURCE ? put_local_rule_last(route) : 0;

    if (added < 0 || moved < 0)
        return error_errno(error, "add a routing rule");
    return added || moved;
}

void routing_rule_remove(struct mnl_socket *route, enum routing_rule rule,
                         const struct interface *interface, const struct nal_pool *pool)
{
    change(route, RTM_DELRULE, rule, interface, pool);
}
