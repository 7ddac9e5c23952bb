#include "cacheagent/reach/steering_tables.h"

#include <netinet/if_ether.h>
#include <netinet/ip.h>

#include "cacheagent/net/packet.h"
#include "cacheagent/net/tcp_segment.h"
#include "cacheagent/reach/host_table_rules.h"

#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter_ipv4.h>

#define SOURCE_AT offsetof(struct iphdr, saddr)
#define TARGET_AT offsetof(struct iphdr, daddr)
/* The largest plan is one message to the kernel. */
#define BATCH_BYTES_MAX (1 << 20)

static const struct steering_table {
    const char *suffix;
    uint16_t family;
} ip_table = {"steer", NFPROTO_IPV4}, arp_table = {"steer_arp", NFPROTO_ARP};

static void match_prefix(struct nftables_batch *batch, uint32_t offset, struct ip_prefix prefix)
{
    uint32_t network = htonl(prefix.network), mask = htonl(~(prefix.network ^ prefix_last(prefix)));

    nftables_rule_load(batch, NFT_PAYLOAD_NETWORK_HEADER, offset, sizeof network);
    if (prefix.length < 32)
        nftables_rule_mask(batch, span_of(&mask, sizeof mask));
    nftables_rule_compare(batch, NFT_CMP_EQ, span_of(&network, sizeof network));
}

static void begin_rule(struct nftables_batch *batch, const char *chain, uint32_t offset,
                       struct ip_prefix prefix)
{
    nftables_rule_begin(batch, chain);
    match_prefix(batch, offset, prefix);
}

static void match_opening(struct nftables_batch *batch)
{
    static const uint8_t tcp = IPPROTO_TCP, syn = TH_SYN;

    nftables_rule_load_meta(batch, NFT_META_L4PROTO);
    nftables_rule_compare(batch, NFT_CMP_EQ, span_of(&tcp, sizeof tcp));
    nftables_rule_load(batch, NFT_PAYLOAD_TRANSPORT_HEADER, TCP_FLAGS_AT, sizeof syn);
    nftables_rule_mask(batch, span_of(&syn, sizeof syn));
    nftables_rule_compare(batch, NFT_CMP_EQ, span_of(&syn, sizeof syn));
}

static void add_entry(struct nftables_batch *batch, const char *chain,
                      const struct plan_entry *entry, enum steer_mode others)
{
    struct ip_prefix client = entry->client.prefix;

    if (entry->mode == STEER_GATED) {
        begin_rule(batch, chain, SOURCE_AT, client);
        match_opening(batch);
        nftables_rule_end_with(batch, NF_DROP);
    }
    if ((entry->mode < STEER_HELD) != (others == STEER_HERE)) {
        begin_rule(batch, chain, SOURCE_AT, client);
        nftables_rule_end_with(batch, others == STEER_HERE ? NF_DROP : NF_ACCEPT);
    }
    /* A timer could have a saved socket send bytes of which its copy does not know that they left.
     */
    if (entry->mode == STEER_HELD) {
        begin_rule(batch, "output", SOURCE_AT, prefix_of_address(entry->address));
        match_prefix(batch, TARGET_AT, client);
        nftables_rule_match_meta(batch, NFT_META_PRIORITY, NFT_CMP_NEQ, INJECTOR_PRIORITY);
        nftables_rule_end_with(batch, NF_DROP);
    }
}

static void add_address(struct nftables_batch *batch, const struct steering_tables *tables,
                        size_t position)
{
    const struct steering_plan *plan = tables->plan;
    const struct plan_address *shared = &plan->addresses[position];
    char chain[sizeof "shared18446744073709551615"];

    snprintf(chain, sizeof chain, "shared%zu", position);
    nftables_add_chain(batch, &(struct nftables_chain){.name = chain});
    begin_rule(batch, "input", TARGET_AT, prefix_of_address(shared->address));
    nftables_rule_match_meta(batch, NFT_META_IIF, NFT_CMP_EQ, tables->host->interface->index);
    nftables_rule_goto(batch, chain);
    nftables_rule_end(batch);
    for (size_t i = 0; i < plan->entry_count; i++)
        if (plan->entries[i].address == shared->address)
            add_entry(batch, chain, &plan->entries[i], shared->others);
    if (shared->others != STEER_HERE) {
        nftables_rule_begin(batch, chain);
        nftables_rule_end_with(batch, NF_DROP);
    }
}

static void add_ip_rules(struct nftables_batch *batch, const struct steering_tables *tables)
{
    nftables_add_chain(
        batch, &(struct nftables_chain){"input", "filter", NF_INET_LOCAL_IN, BEFORE_FIREWALLS});
    nftables_add_chain(
        batch, &(struct nftables_chain){"output", "filter", NF_INET_LOCAL_OUT, NF_IP_PRI_RAW});
    for (size_t i = 0; i < tables->plan->address_count; i++)
        add_address(batch, tables, i);
}

static void add_arp_rules(struct nftables_batch *batch, const struct steering_plan *plan)
{
    nftables_add_chain(batch, &(struct nftables_chain){"output", "filter", ARP_OUTPUT_HOOK, 0});
    for (size_t i = 0; i < plan->address_count; i++) {
        begin_rule(batch, "output", ARP_SENDER_AT, prefix_of_address(plan->addresses[i].address));
        nftables_rule_end_with(batch, NF_DROP);
    }
}

/* Returns how many rules the table has. */
static int install(const struct steering_tables *tables, const struct steering_table *table,
                   struct error *error)
{
    struct table_name name = host_table_name(tables->host, table->suffix);
    struct nftables_batch batch;

    nftables_begin(&batch, table->family, name.text);
    nftables_add_table(&batch);
    nftables_flush_table(&batch);
    if (table == &arp_table)
        add_arp_rules(&batch, tables->plan);
    else
        add_ip_rules(&batch, tables);
    return nftables_commit(&batch, tables->host->socket, error) < 0 ? -1 : batch.rule_count;
}

static int count_rules(const struct steering_tables *tables, const struct steering_table *table)
{
    return nftables_count_rules(tables->host->socket, table->family,
                                host_table_name(tables->host, table->suffix).text);
}

void steering_tables_remove(struct steering_tables *tables)
{
    host_table_delete(tables->host, ip_table.family, ip_table.suffix);
    host_table_delete(tables->host, arp_table.family, arp_table.suffix);
    tables->rule_count = 0;
}

int steering_tables_apply(struct steering_tables *tables, struct error *error)
{
    int ip_rules, arp_rules = 0;

    if (!tables->plan->address_count) {
        steering_tables_remove(tables);
        return 0;
    }
    if (!tables->rule_count)
        socket_grow_buffer(mnl_socket_get_fd(tables->host->socket), SO_SNDBUF, BATCH_BYTES_MAX);
    tables->rule_count = -1;
    if ((ip_rules = install(tables, &ip_table, error)) < 0 ||
        (packet_header_bytes(tables->host->interface) &&
         (arp_rules = install(tables, &arp_table, error)) < 0))
        return -1;
    tables->rule_count = ip_rules + arp_rules;
    return 0;
}

int steering_tables_ensure(struct steering_tables *tables, struct error *error)
{
    if (!tables->plan || !tables->plan->address_count ||
        (tables->rule_count > 0 &&
         count_rules(tables, &ip_table) + count_rules(tables, &arp_table) == tables->rule_count))
        return 0;
    return steering_tables_apply(tables, error) < 0 ? -1 : 1;
}
