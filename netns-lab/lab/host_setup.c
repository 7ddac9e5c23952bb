#include "netns-lab/lab/host_setup.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "common/cluster_config.h"
#include "common/file.h"
#include "controller/nalctl/bird_config.h"
#include "netns-lab/lab/lab.h"

#define ARP_LIMIT "100/second burst 10 packets"

struct ipv4_sysctl {
    const char *name, *value;
};

static const struct ipv4_sysctl client_sysctls[LAB_CONDITION_COUNT] = {
    [LAB_NO_WINDOW_SCALING] = {"tcp_window_scaling", "0"},
    [LAB_NO_TIMESTAMPS] = {"tcp_timestamps", "0"},
    [LAB_NO_SACK] = {"tcp_sack", "0"},
    [LAB_ECN] = {"tcp_ecn", "1"},
};

static int write_sysctl(void *data, struct error *error)
{
    const struct ipv4_sysctl *sysctl = data;
    char path[64];
    int file, result = 0;

    snprintf(path, sizeof path, "/proc/sys/net/ipv4/%s", sysctl->name);
    file = open(path, O_WRONLY | O_CLOEXEC);
    if (file < 0)
        return error_errno(error, "open %s", path);
    if (write(file, sysctl->value, strlen(sysctl->value)) < 0)
        result = error_errno(error, "write %s", path);
    close(file);
    return result;
}

static int set_sysctl(const struct lab *lab, const struct lab_host *host, struct ipv4_sysctl sysctl,
                      struct error *error)
{
    return lab_run(lab, host, write_sysctl, &sysctl, error);
}

/* A new owner's replies may come before its route, so the switch checks no packet's way back. */
static int set_up_routing(const struct lab *lab, struct error *error)
{
    for (size_t i = 0; i < lab->linked_count; i++) {
        char name[40];

        snprintf(name, sizeof name, "conf/%s/rp_filter", i ? lab->hosts[i].name : "all");
        if (set_sysctl(lab, lab->hosts, (struct ipv4_sysctl){name, "0"}, error) < 0)
            return -1;
    }
    return set_sysctl(lab, lab->hosts, (struct ipv4_sysctl){"ip_forward", "1"}, error);
}

static int set_sysctls(const struct lab *lab, const struct lab_host *host, struct error *error)
{
    if (host->role == LAB_SWITCH && lab_network_has_subnets(lab->network))
        return set_up_routing(lab, error);
    if (lab_network_has_subnets(lab->network) && host->machine == lab_index(lab, host) &&
        set_sysctl(lab, host, (struct ipv4_sysctl){"conf/all/rp_filter", "1"}, error) < 0)
        return -1;
    if (host->role == LAB_GATEWAY)
        return set_sysctl(lab, host, (struct ipv4_sysctl){"ip_forward", "1"}, error);
    for (size_t i = 0; host->role == LAB_CLIENT && i < LAB_CONDITION_COUNT; i++)
        if (lab->conditions.has[i] && client_sysctls[i].name &&
            set_sysctl(lab, host, client_sysctls[i], error) < 0)
            return -1;
    return 0;
}

/* Only the clients may open connections through the gateway. */
static void put_gateway(struct buffer *rules)
{
    buffer_printf(rules, "table ip lab_gateway {\n"
                         "    chain forward {\n"
                         "        type filter hook forward priority 0; policy drop;\n"
                         "        ct state established,related accept\n"
                         "        ct state invalid counter drop\n"
                         "        iifname " LAB_SECOND_INTERFACE " accept\n"
                         "        icmp type echo-request accept\n"
                         "    }\n"
                         "}\n");
}

/* As in ufw, a packet that conntrack finds invalid is dropped before the open ports are looked at.
 */
static void put_firewall(struct buffer *rules, const struct lab *lab)
{
    buffer_printf(rules,
                  "table ip lab_firewall {\n"
                  "    chain input {\n"
                  "        type filter hook input priority 0; policy drop;\n"
                  "        iif lo accept\n"
                  "        ct state established,related accept\n"
                  "        ct state invalid counter drop\n"
                  "        icmp type echo-request accept\n"
                  "        tcp dport { %d, %d, %d } accept\n"
                  "    }\n"
                  "    chain forward {\n"
                  "        type filter hook forward priority 0; policy drop;\n"
                  "    }\n"
                  "}\n",
                  lab->pool.port, AGENT_PORT, AGENT_MOVE_PORT);
    if (lab->network == LAB_NETWORK_ROUTED)
        buffer_printf(rules, "add rule ip lab_firewall input tcp dport %d accept\n", BGP_PORT);
    if (lab->network == LAB_NETWORK_CLOUD)
        buffer_printf(rules,
                      "add rule ip lab_firewall input tcp dport %d accept\n"
                      "add rule ip lab_firewall input udp dport %d accept\n",
                      FEED_PORT, TUNNEL_PORT);
}

/* A packet must come from its port's host. It is routed only to another host's own address. */
static void put_cloud(struct buffer *rules, const struct lab *lab)
{
    buffer_printf(rules,
                  "table ip lab_cloud {\n"
                  "    set own { type ifname . ipv4_addr; }\n"
                  "    set hosts { type ipv4_addr; }\n"
                  "    chain prerouting {\n"
                  "        type filter hook prerouting priority 0; policy drop;\n"
                  "        iif lo accept\n"
                  "        iifname . ip saddr @own ip daddr @hosts \\\n"
                  "            ip protocol { tcp, udp, icmp } accept\n"
                  "        counter\n"
                  "    }\n"
                  "}\n"
                  "add element ip lab_cloud hosts { %s }\n",
                  address_text(lab->hosts[0].address).text);
    for (const struct lab_host *host = lab->hosts + 1; host < lab->hosts + lab->linked_count;
         host++) {
        struct endpoint_text own = address_text(host->address);

        buffer_printf(rules,
                      "add element ip lab_cloud own { \"%s\" . %s }\n"
                      "add element ip lab_cloud hosts { %s, %s }\n",
                      host->name, own.text, own.text, address_text(lab_subnet_router(host)).text);
    }
}

/* The family of tables that sees what a host sends to the switch. */
static const char *port_family(const struct lab *lab)
{
    return lab_network_has_subnets(lab->network) ? "ip" : "bridge";
}

/* Linux may send from any of a host's addresses on any of its links. */
static void put_own_sources(struct buffer *rules, const struct lab *lab,
                            const struct lab_host *node)
{
    struct lab_link links[LAB_LINKS_MAX];
    size_t count = lab_links(lab, node, links);

    for (size_t port = 0; port < count; port++)
        for (size_t source = 0; source < count; source++)
            buffer_printf(rules, "add element %s lab_source_guard own { \"%s\" . %s }\n",
                          port_family(lab), links[port].port,
                          address_text(links[source].address).text);
}

static void put_source_guard(struct buffer *rules, const struct lab *lab)
{
    buffer_printf(rules,
                  "table %s lab_source_guard {\n"
                  "    set own { type ifname . ipv4_addr; }\n"
                  "    chain prerouting {\n"
                  "        type filter hook prerouting priority 0;\n"
                  "        iifname . ip saddr @own accept\n"
                  "        iifname \"node*\" ip saddr != %s/%u counter drop\n"
                  "    }\n"
                  "}\n",
                  port_family(lab), address_text(lab->pool.network).text, lab->pool.prefix_length);
    for (unsigned number = 1; number <= lab_count(lab, LAB_NODE); number++)
        put_own_sources(rules, lab, lab_host_of(lab, LAB_NODE, number));
}

/* Each node's port has a token bucket of its own. */
static void put_arp_policer(struct buffer *rules)
{
    buffer_printf(rules, "table bridge lab_arp_policer {\n"
                         "    set rates { type ifname; flags dynamic; }\n"
                         "    chain prerouting {\n"
                         "        type filter hook prerouting priority 0;\n"
                         "        iifname \"node*\" ether type arp \\\n"
                         "            add @rates { iifname limit rate over " ARP_LIMIT " } \\\n"
                         "            counter drop\n"
                         "    }\n"
                         "}\n");
}

static int load_rules(const struct lab *lab, const struct lab_host *host, struct span rules,
                      struct error *error)
{
    struct lab_path path = lab_path(lab, host->name, "nft");
    const char *const argv[] = {"nft", "--file", path.text, NULL};

    if (file_replace(path.text, rules, 0600, error) < 0)
        return -1;
    if (lab_command(lab, host, argv, NULL, error) < 0)
        return error_wrap(error, "its rules need the package nftables and the kernel's nf_tables");
    return 0;
}

static int set_rules(const struct lab *lab, const struct lab_host *host, struct error *error)
{
    const bool *has = lab->conditions.has;
    struct buffer rules = {0};
    int result = 0;

    if (host->role == LAB_GATEWAY)
        put_gateway(&rules);
    if (host->role == LAB_NODE && has[LAB_FIREWALL])
        put_firewall(&rules, lab);
    if (host->role == LAB_SWITCH && lab->network == LAB_NETWORK_CLOUD)
        put_cloud(&rules, lab);
    if (host->role == LAB_SWITCH && has[LAB_SOURCE_GUARD])
        put_source_guard(&rules, lab);
    if (host->role == LAB_SWITCH && has[LAB_ARP_POLICER])
        put_arp_policer(&rules);
    if (rules.failed)
        result = error_set(error, "out of memory");
    else if (buffer_length(&rules))
        result = load_rules(lab, host, buffer_span(&rules), error);
    buffer_free(&rules);
    return result;
}

int lab_set_up_hosts(const struct lab *lab, struct error *error)
{
    for (const struct lab_host *host = lab->hosts; host < lab->hosts + lab->host_count; host++)
        if (set_rules(lab, host, error) < 0 || set_sysctls(lab, host, error) < 0)
            return error_wrap(error, "set up %s", host->name);
    return 0;
}
