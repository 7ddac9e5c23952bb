#include "cacheagent/reach/host_table_rules.h"

#include <netinet/if_ether.h>
#include <netinet/ip.h>

#include "cacheagent/net/tcp_segment.h"

#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter_ipv4.h>
#include <linux/rtnetlink.h>

#define LOOPBACK_INDEX 1

enum direction {
    TO_POOL,
    FROM_POOL,
};

/* An attribute of an expression. */
struct field {
    uint16_t type;
    uint32_t value;
};

#define ADD_EXPRESSION(batch, name, ...)                                                           \
    add_expression(batch, name, (const struct field[]){__VA_ARGS__},                               \
                   COUNT_OF(((const struct field[]){__VA_ARGS__})))

static struct nftnl_expr *add_expression(struct nftables_batch *batch, const char *name,
                                         const struct field *fields, size_t count)
{
    struct nftnl_expr *expression = nftables_rule_expression(batch, name);

    for (size_t i = 0; expression && i < count; i++)
        nftnl_expr_set_u32(expression, fields[i].type, fields[i].value);
    return expression;
}

static void compare(struct nftables_batch *batch, uint32_t operation, uint32_t value)
{
    nftables_rule_compare(batch, operation, span_of(&value, sizeof value));
}

static void compare_short(struct nftables_batch *batch, uint16_t value)
{
    value = htons(value);
    nftables_rule_compare(batch, NFT_CMP_EQ, span_of(&value, sizeof value));
}

static void load_address(struct nftables_batch *batch, uint32_t address)
{
    ADD_EXPRESSION(batch, "immediate", {NFTNL_EXPR_IMM_DREG, NFT_REG_1},
                   {NFTNL_EXPR_IMM_DATA, htonl(address)});
}

static void match_pool(struct nftables_batch *batch, const struct nal_pool *pool, uint32_t offset)
{
    nftables_rule_load(batch, NFT_PAYLOAD_NETWORK_HEADER, offset, sizeof(uint32_t));
    compare(batch, NFT_CMP_GTE, htonl(nal_pool_address(pool, 0)));
    compare(batch, NFT_CMP_LTE, htonl(nal_pool_address(pool, pool->count - 1)));
}

/* Leaves the operation in the register. */
static void begin_arp_rule(struct nftables_batch *batch, const struct nal_pool *pool)
{
    nftables_rule_begin(batch, "output");
    match_pool(batch, pool, ARP_SENDER_AT);
    nftables_rule_load(batch, NFT_PAYLOAD_NETWORK_HEADER, offsetof(struct arphdr, ar_op),
                       sizeof(uint16_t));
}

/* The agent's own announcements go out through a packet socket, and so pass no hook. */
void host_table_rules_arp(struct nftables_batch *batch, const struct host_tables *tables,
                          bool may_rewrite)
{
    nftables_add_chain(batch, &(struct nftables_chain){"output", "filter", ARP_OUTPUT_HOOK, 0});

    begin_arp_rule(batch, tables->pool);
    nftables_rule_look_up(batch, LEASE_SET);
    nftables_rule_match_meta(batch, NFT_META_OIF, NFT_CMP_EQ, tables->interface->index);
    nftables_rule_end_with(batch, NF_ACCEPT);

    begin_arp_rule(batch, tables->pool);
    nftables_rule_look_up(batch, ALIASES_SET);
    nftables_rule_end_with(batch, NF_DROP);

    if (!may_rewrite)
        return;
    /* A reply to a client may leave by another interface, whose ARP request would then claim the
     * alias. A request without a sender is answered all the same (RFC 5227), and claims nothing. */
    begin_arp_rule(batch, tables->pool);
    compare_short(batch, ARPOP_REQUEST);
    nftables_rule_match_meta(batch, NFT_META_OIF, NFT_CMP_NEQ, tables->interface->index);
    load_address(batch, INADDR_ANY);
    ADD_EXPRESSION(batch, "payload", {NFTNL_EXPR_PAYLOAD_SREG, NFT_REG_1},
                   {NFTNL_EXPR_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER},
                   {NFTNL_EXPR_PAYLOAD_OFFSET, ARP_SENDER_AT},
                   {NFTNL_EXPR_PAYLOAD_LEN, sizeof(uint32_t)});
    nftables_rule_end(batch);
}

/* Leaves the pool's side's port in the register. */
static void begin_tcp_rule(struct nftables_batch *batch, const char *chain,
                           const struct nal_pool *pool, enum direction direction)
{
    static const uint8_t tcp = IPPROTO_TCP;
    bool to_pool = direction == TO_POOL;

    nftables_rule_begin(batch, chain);
    match_pool(batch, pool,
               to_pool ? offsetof(struct iphdr, daddr) : offsetof(struct iphdr, saddr));
    nftables_rule_load_meta(batch, NFT_META_L4PROTO);
    nftables_rule_compare(batch, NFT_CMP_EQ, span_of(&tcp, sizeof tcp));
    nftables_rule_load(batch, NFT_PAYLOAD_TRANSPORT_HEADER,
                       to_pool ? offsetof(struct tcphdr, th_dport)
                               : offsetof(struct tcphdr, th_sport),
                       sizeof(uint16_t));
}

static void begin_port_rule(struct nftables_batch *batch, const char *chain,
                            const struct nal_pool *pool, enum direction direction)
{
    begin_tcp_rule(batch, chain, pool, direction);
    compare_short(batch, pool->port);
}

void host_table_rules_local(struct nftables_batch *batch, const struct host_tables *tables)
{
    nftables_add_chain(
        batch, &(struct nftables_chain){"input", "filter", NF_INET_LOCAL_IN, BEFORE_FIREWALLS});

    nftables_rule_begin(batch, "input");
    nftables_rule_match_meta(batch, NFT_META_IIF, NFT_CMP_EQ, tables->interface->index);
    nftables_rule_end_with(batch, NF_ACCEPT);

    begin_tcp_rule(batch, "input", tables->pool, TO_POOL);
    nftables_rule_look_up(batch, LEASE_SET);
    nftables_rule_end_with(batch, NF_ACCEPT);

    begin_tcp_rule(batch, "input", tables->pool, TO_POOL);
    nftables_rule_look_up(batch, ALIASES_SET);
    ADD_EXPRESSION(batch, "reject", {NFTNL_EXPR_REJECT_TYPE, NFT_REJECT_TCP_RST});
    nftables_rule_end(batch);
}

static void end_with_notrack(struct nftables_batch *batch)
{
    nftables_rule_expression(batch, "notrack");
    nftables_rule_end(batch);
}

/*
 * A packet of this host's own client that comes back from a move's source has been through
 * conntrack on its way out. Under NAT it would now look like a second connection from the same
 * port, and be given another one.
 */
static void untrack_returning_packets(struct nftables_batch *batch, const struct nal_pool *pool)
{
    nftables_add_chain(batch,
                       &(struct nftables_chain){"raw", "filter", NF_INET_LOCAL_OUT, NF_IP_PRI_RAW});
    begin_port_rule(batch, "raw", pool, TO_POOL);
    nftables_rule_match_meta(batch, NFT_META_PRIORITY, NFT_CMP_EQ, INJECTOR_PRIORITY);
    ADD_EXPRESSION(batch, "fib", {NFTNL_EXPR_FIB_DREG, NFT_REG_1},
                   {NFTNL_EXPR_FIB_FLAGS, NFTA_FIB_F_SADDR},
                   {NFTNL_EXPR_FIB_RESULT, NFT_FIB_RESULT_ADDRTYPE});
    compare(batch, NFT_CMP_EQ, RTN_LOCAL);
    end_with_notrack(batch);
}

/*
 * Conntrack calls a packet invalid if it does not fit this host's record of its connection, as
 * after a failover, and firewalls drop those in silence. As an untracked packet it still has to
 * pass the firewall's rule for the port, and then TCP itself takes it or answers with a reset.
 */
static void untrack_invalid(struct nftables_batch *batch, const char *chain,
                            const struct nal_pool *pool, enum direction direction)
{
    begin_port_rule(batch, chain, pool, direction);
    ADD_EXPRESSION(batch, "ct", {NFTNL_EXPR_CT_KEY, NFT_CT_STATE}, {NFTNL_EXPR_CT_DREG, NFT_REG_1});
    compare(batch, NFT_CMP_EQ, NF_CT_STATE_INVALID_BIT);
    end_with_notrack(batch);
}

static void match_containers(struct nftables_batch *batch, const struct interface *interface)
{
    nftables_rule_match_meta(batch, NFT_META_IIF, NFT_CMP_NEQ, interface->index);
    nftables_rule_match_meta(batch, NFT_META_IIF, NFT_CMP_NEQ, LOOPBACK_INDEX);
}

/* A host masquerades only what leaves it. With this rule the server sees the node's address from
 * the start, as any other node would after a move. */
static void masquerade_containers(struct nftables_batch *batch, const struct host_tables *tables)
{
    nftables_add_chain(batch,
                       &(struct nftables_chain){"nat", "nat", NF_INET_LOCAL_IN, NF_IP_PRI_NAT_SRC});
    begin_port_rule(batch, "nat", tables->pool, TO_POOL);
    match_containers(batch, tables->interface);
    load_address(batch, tables->nat_source);
    ADD_EXPRESSION(batch, "nat", {NFTNL_EXPR_NAT_TYPE, NFT_NAT_SNAT},
                   {NFTNL_EXPR_NAT_FAMILY, NFPROTO_IPV4}, {NFTNL_EXPR_NAT_REG_ADDR_MIN, NFT_REG_1});
    nftables_rule_end(batch);
}

void host_table_rules_conntrack(struct nftables_batch *batch, const struct host_tables *tables)
{
    untrack_returning_packets(batch, tables->pool);

    nftables_add_chain(
        batch, &(struct nftables_chain){"input", "filter", NF_INET_LOCAL_IN, BEFORE_FIREWALLS});
    /* An untracked packet gets no NAT, so a container's would draw a reset. */
    nftables_rule_begin(batch, "input");
    match_containers(batch, tables->interface);
    nftables_rule_end_with(batch, NF_ACCEPT);
    untrack_invalid(batch, "input", tables->pool, TO_POOL);

    nftables_add_chain(
        batch, &(struct nftables_chain){"output", "filter", NF_INET_LOCAL_OUT, BEFORE_FIREWALLS});
    untrack_invalid(batch, "output", tables->pool, TO_POOL);
    untrack_invalid(batch, "output", tables->pool, FROM_POOL);

    if (tables->nat_source)
        masquerade_containers(batch, tables);
}
