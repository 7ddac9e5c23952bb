#include "cacheagent/net/tunnel.h"

#include <net/if.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>

#include <linux/if_link.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#include "cacheagent/net/device.h"
#include "cacheagent/net/nftables.h"

#define TABLE "nal_tunnel"
#define CHAIN "guard"
#define GUARD_RULES 4
/* Before connection tracking, so that nothing unwanted gets an entry. */
#define CHAIN_PRIORITY (-310)
#define TCP_FLAGS_AT 13

#define BYTES_OF(value) span_of(&(value), sizeof(value))

/* Begins a rule for TCP whose address and port at those offsets are the pool's. */
static void match_pool(struct nftables_batch *batch, const struct nal_pool *pool, size_t address_at,
                       size_t port_at)
{
    uint32_t first = htonl(nal_pool_address(pool, 0));
    uint32_t last = htonl(nal_pool_address(pool, pool->count - 1));
    uint16_t port = htons(pool->port);
    uint8_t ipv4 = NFPROTO_IPV4, tcp = IPPROTO_TCP;

    nftables_rule_begin(batch, CHAIN);
    nftables_rule_load_meta(batch, NFT_META_NFPROTO);
    nftables_rule_compare(batch, NFT_CMP_EQ, BYTES_OF(ipv4));
    nftables_rule_load(batch, NFT_PAYLOAD_NETWORK_HEADER, address_at, sizeof first);
    nftables_rule_compare(batch, NFT_CMP_GTE, BYTES_OF(first));
    nftables_rule_compare(batch, NFT_CMP_LTE, BYTES_OF(last));
    nftables_rule_load_meta(batch, NFT_META_L4PROTO);
    nftables_rule_compare(batch, NFT_CMP_EQ, BYTES_OF(tcp));
    nftables_rule_load(batch, NFT_PAYLOAD_TRANSPORT_HEADER, port_at, sizeof port);
    nftables_rule_compare(batch, NFT_CMP_EQ, BYTES_OF(port));
}

static void end_rule(struct nftables_batch *batch, uint32_t verdict)
{
    nftables_rule_verdict(batch, verdict);
    nftables_rule_end(batch);
}

static int install_guard(struct mnl_socket *netfilter, const struct nal_pool *pool,
                         struct error *error)
{
    const char device[IF_NAMESIZE] = TUNNEL_DEVICE;
    const uint8_t syn = TH_SYN, syn_ack = TH_SYN | TH_ACK;
    struct nftables_batch batch;

    nftables_begin(&batch, NFPROTO_INET, TABLE);
    nftables_reset_table(&batch);
    nftables_add_chain(
        &batch, &(struct nftables_chain){CHAIN, "filter", NF_INET_PRE_ROUTING, CHAIN_PRIORITY});
    nftables_rule_begin(&batch, CHAIN);
    nftables_rule_load_meta(&batch, NFT_META_IIFNAME);
    nftables_rule_compare(&batch, NFT_CMP_NEQ, BYTES_OF(device));
    end_rule(&batch, NF_ACCEPT);
    match_pool(&batch, pool, offsetof(struct iphdr, daddr), offsetof(struct tcphdr, th_dport));
    end_rule(&batch, NF_ACCEPT);
    /* A reply opens no connection. */
    match_pool(&batch, pool, offsetof(struct iphdr, saddr), offsetof(struct tcphdr, th_sport));
    nftables_rule_load(&batch, NFT_PAYLOAD_TRANSPORT_HEADER, TCP_FLAGS_AT, sizeof syn);
    nftables_rule_mask(&batch, BYTES_OF(syn_ack));
    nftables_rule_compare(&batch, NFT_CMP_NEQ, BYTES_OF(syn));
    end_rule(&batch, NF_ACCEPT);
    nftables_rule_begin(&batch, CHAIN);
    end_rule(&batch, NF_DROP);
    if (nftables_commit(&batch, netfilter, error) < 0)
        return error_wrap(error, "guard the tunnel, which needs nf_tables in the kernel");
    return 0;
}

static bool has_guard(struct mnl_socket *netfilter)
{
    return nftables_count_rules(netfilter, NFPROTO_INET, TABLE) == GUARD_RULES;
}

static void describe(struct nlmsghdr *request, const void *data)
{
    const struct tunnel_settings *settings = data;

    mnl_attr_put_u8(request, IFLA_VXLAN_COLLECT_METADATA, 1);
    mnl_attr_put_u8(request, IFLA_VXLAN_LEARNING, 0);
    mnl_attr_put(request, IFLA_VXLAN_GPE, 0, "");
    mnl_attr_put_u16(request, IFLA_VXLAN_PORT, htons(settings->port));
}

static bool has_port(const struct nlattr *attributes, const void *data)
{
    const struct tunnel_settings *settings = data;
    const struct nlattr *attribute;

    mnl_attr_for_each_nested(attribute, attributes)
    {
        if (mnl_attr_get_type(attribute) == IFLA_VXLAN_PORT)
            return ntohs(mnl_attr_get_u16(attribute)) == settings->port;
    }
    return false;
}

int tunnel_ensure(struct mnl_socket *route, struct mnl_socket *netfilter,
                  const struct tunnel_settings *settings, bool renew, struct error *error)
{
    struct device_settings device = {.name = TUNNEL_DEVICE,
                                     .kind = "vxlan",
                                     .mtu = settings->path_mtu - TUNNEL_OVERHEAD,
                                     .describe = describe,
                                     .data = settings,
                                     .fits = has_port,
                                     .replace = renew};
    int index;

    if ((renew || !has_guard(netfilter)) && install_guard(netfilter, settings->pool, error) < 0)
        return -1;
    if ((index = device_ensure(route, &device, error)) < 0)
        return error_wrap(error, "the tunnel needs the kernel's vxlan, and UDP port %u to itself",
                          settings->port);
    return index;
}

int tunnel_remove(struct mnl_socket *route, struct mnl_socket *netfilter, struct error *error)
{
    struct nftables_batch batch;

    if (device_remove(route, TUNNEL_DEVICE, error) < 0)
        return -1;
    nftables_begin(&batch, NFPROTO_INET, TABLE);
    nftables_add_table(&batch);
    nftables_delete_table(&batch);
    return nftables_commit(&batch, netfilter, error);
}
