#include "cacheagent/reach/host_tables.h"

#include "cacheagent/reach/host_table_rules.h"
#include "common/clock.h"
#include "common/endpoint.h"

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <net/if_arp.h>

static const struct {
    const char *suffix;
    uint16_t family;
    bool follows_lease;
} kinds[HOST_TABLE_COUNT] = {
    [HOST_TABLE_ARP] = {"arp", NFPROTO_ARP, true},
    [HOST_TABLE_LOCAL] = {"local", NFPROTO_IPV4, true},
    [HOST_TABLE_CONNTRACK] = {"conntrack", NFPROTO_IPV4, false},
};

struct table_name host_table_name(const struct host_tables *tables, const char *suffix)
{
    struct table_name name;

    snprintf(name.text, sizeof name.text, "nal_%.15s_%u_%.9s",
             address_text(tables->pool->network).text, tables->pool->port, suffix);
    return name;
}

static struct table_name name_of(const struct host_tables *tables, enum host_table table)
{
    return host_table_name(tables, kinds[table].suffix);
}

static void put_deadline(struct nftables_batch *batch, const char *set, uint16_t key,
                         int64_t until_ms)
{
    int64_t left_ms = until_ms - clock_now_ms();

    nftables_flush_set(batch, set);
    if (left_ms > 0)
        nftables_add_element(batch, set, span_of(&key, sizeof key), left_ms);
}

/* A set needs a key, so each table uses a field that is the same in all packets that it judges. */
static void put_deadlines(struct nftables_batch *batch, const struct host_tables *tables,
                          enum host_table table)
{
    uint16_t key = htons(table == HOST_TABLE_ARP ? ARPOP_REPLY : tables->pool->port);

    put_deadline(batch, LEASE_SET, key, tables->lease_until_ms);
    put_deadline(batch, ALIASES_SET, key, tables->aliases_until_ms);
}

static int commit_table(struct host_tables *tables, enum host_table table, bool may_rewrite,
                        struct error *error)
{
    struct table_name name = name_of(tables, table);
    struct nftables_batch batch;

    nftables_begin(&batch, kinds[table].family, name.text);
    nftables_reset_table(&batch);
    if (kinds[table].follows_lease) {
        enum nftables_key key =
            table == HOST_TABLE_ARP ? NFTABLES_KEY_ARP_OPERATION : NFTABLES_KEY_PORT;

        nftables_add_set(&batch, LEASE_SET, key, NFT_SET_TIMEOUT);
        nftables_add_set(&batch, ALIASES_SET, key, NFT_SET_TIMEOUT);
    }
    if (table == HOST_TABLE_ARP)
        host_table_rules_arp(&batch, tables, may_rewrite);
    else if (table == HOST_TABLE_LOCAL)
        host_table_rules_local(&batch, tables);
    else
        host_table_rules_conntrack(&batch, tables);
    if (kinds[table].follows_lease)
        put_deadlines(&batch, tables, table);
    if (nftables_commit(&batch, tables->socket, error) < 0)
        return -1;
    tables->rule_counts[table] = batch.rule_count;
    return 0;
}

int host_table_install(struct host_tables *tables, enum host_table table, struct error *error)
{
    tables->rule_counts[table] = 0;
    if (commit_table(tables, table, true, error) == 0)
        return 0;
    /* Newer kernels do not let a user namespace rewrite packets. */
    return table == HOST_TABLE_ARP ? commit_table(tables, table, false, error) : -1;
}

int host_table_ensure(struct host_tables *tables, enum host_table table, struct error *error)
{
    int expected = tables->rule_counts[table];

    if (expected && nftables_count_rules(tables->socket, kinds[table].family,
                                         name_of(tables, table).text) >= expected)
        return 0;
    return host_table_install(tables, table, error) < 0 ? -1 : 1;
}

void host_table_delete(const struct host_tables *tables, uint16_t family, const char *suffix)
{
    struct table_name name = host_table_name(tables, suffix);
    struct nftables_batch batch;
    struct error ignored;

    nftables_begin(&batch, family, name.text);
    nftables_add_table(&batch); /* A batch that fails blocks for milliseconds. */
    nftables_delete_table(&batch);
    nftables_commit(&batch, tables->socket, &ignored);
}

void host_table_remove(struct host_tables *tables, enum host_table table)
{
    tables->rule_counts[table] = 0;
    host_table_delete(tables, kinds[table].family, kinds[table].suffix);
}

bool host_tables_renew(struct host_tables *tables)
{
    bool whole = true;

    for (enum host_table table = 0; table < HOST_TABLE_COUNT; table++) {
        if (!kinds[table].follows_lease || !tables->rule_counts[table])
            continue;

        struct table_name name = name_of(tables, table);
        struct nftables_batch batch;
        struct error error;

        nftables_begin(&batch, kinds[table].family, name.text);
        put_deadlines(&batch, tables, table);
        if (nftables_commit(&batch, tables->socket, &error) < 0) {
            tables->rule_counts[table] = 0;
            whole = false;
        }
    }
    return whole;
}
