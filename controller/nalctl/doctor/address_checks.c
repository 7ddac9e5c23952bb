/* Interprets the probes of a scan. Each address is reported at most once, for its first cause. */
#include <errno.h>
#include <stdio.h>

#include "controller/nalctl/doctor/pool_scan.h"

#define HERE "this host"

struct address_holder {
    char text[CONFIG_NAME_MAX + sizeof "the host with the MAC address "
                                       "00:00:00:00:00:00"];
    const struct scan_node *node; /* NULL if it is not known to be one */
};

static bool has_mac(const struct scan_node *node, const char *mac)
{
    for (size_t i = 0; i < PROBE_HOLDERS_MAX; i++)
        if (strcmp(node->interfaces.holders[i].text, mac) == 0)
            return true;
    return strcmp(node->mac.text, mac) == 0;
}

/* Names the host that has a MAC address. A NULL `mac` stands for this host. */
static struct address_holder identify(const struct doctor *doctor, const struct pool_scan *scan,
                                      const char *mac)
{
    struct address_holder holder = {HERE, NULL};

    for (const struct scan_node *node = scan->nodes; node < scan->nodes + scan->node_count; node++)
        if (mac ? has_mac(node, mac) : strcmp(node->name, doctor->name) == 0)
            holder.node = node;
    if (mac && holder.node)
        snprintf(holder.text, sizeof holder.text, "%s", holder.node->name);
    else if (mac)
        snprintf(holder.text, sizeof holder.text, "the host with the MAC address %s", mac);
    return holder;
}

static bool can_recognise(const struct doctor *doctor, const struct scan_node *node)
{
    return *node->mac.text || strcmp(node->name, doctor->name) == 0;
}

/* Whether it is certain that this holder should not have the address. */
static bool is_wrong_holder(const struct doctor *doctor, const struct pool_scan *scan,
                            const struct scan_node *owner, const struct address_holder *holder)
{
    if (strcmp(holder->text, HERE) == 0 && !*doctor->name)
        return true;
    if (owner)
        return holder->node != owner && (holder->node || can_recognise(doctor, owner));
    for (size_t i = 0; i < scan->node_count; i++)
        if (!can_recognise(doctor, &scan->nodes[i]))
            return false;
    return scan->node_count && !holder->node;
}

static void report_second_interface(struct doctor *doctor, struct pool_scan *scan,
                                    const struct scan_node *node)
{
    bool *reported = &scan->nodes[node - scan->nodes].second_interface_reported;

    if (*reported)
        return;
    *reported = true;
    doctor_report(doctor, FINDING_FAULT,
                  "%s answers ARP for the pool on a second interface, and a move stalls the "
                  "clients that use that one",
                  node->name);
    doctor_suggest(
        doctor, node->name,
        "sudo sysctl -w net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.arp_announce=2");
}

static void check_holders(struct doctor *doctor, struct pool_scan *scan,
                          const struct address_probe *probe, struct scan_ownership *ownership)
{
    struct endpoint_text address = address_text(probe->address);
    struct address_holder holders[PROBE_HOLDERS_MAX + 1];
    const struct address_holder *wrong_holder = NULL;
    size_t count = 0, other = 1;

    if (kernel_holder(&doctor->own, probe->address))
        holders[count++] = identify(doctor, scan, NULL);
    for (size_t i = 0; i < PROBE_HOLDERS_MAX && *probe->holders[i].text; i++)
        holders[count++] = identify(doctor, scan, probe->holders[i].text);
    for (size_t i = count; i-- > 0;)
        if (scan_is_helper(ownership, holders[i].node))
            holders[i] = holders[--count];
    for (size_t i = 0; i < count && !wrong_holder; i++)
        if (is_wrong_holder(doctor, scan, ownership->owner, &holders[i]))
            wrong_holder = &holders[i];
    while (other < count && holders[0].node && holders[other].node == holders[0].node)
        other++;
    if (count > 1 && other == count && !wrong_holder) {
        report_second_interface(doctor, scan, holders[0].node);
        return;
    }
    if (other < count)
        doctor_report(doctor, FINDING_FAULT, "%s is held by both %s and %s", address.text,
                      holders[0].text, holders[other].text);
    else if (wrong_holder)
        doctor_report(doctor, FINDING_FAULT, "%s is held by %s, and belongs to %s", address.text,
                      wrong_holder->text, ownership->owner ? ownership->owner->name : "the pool");
    else
        return;
    doctor_suggest(doctor,
                   !wrong_holder                      ? "the one that does not own it"
                   : strcmp(wrong_holder->text, HERE) ? wrong_holder->text
                                                      : NULL,
                   "sudo ip address flush to %s/32", address.text);
    ownership->reported = true;
}

void check_duplicates(struct doctor *doctor, struct pool_scan *scan)
{
    doctor_begin_check(doctor, "duplicates");
    for (size_t i = 0; i < scan->count; i++)
        if (!scan->ownerships[i].moved)
            check_holders(doctor, scan, &scan->probes[i], &scan->ownerships[i]);
    if (*scan->no_arp.text)
        doctor_report(doctor, FINDING_SKIPPED, "%s", scan->no_arp.text);
    doctor_end_check(doctor, "no other host claims the %zu probed address%s",
                     COUNTED_ES(scan->count));
}

/* Returns whether this host is known to send the address's packets to its owner. */
static bool check_neighbour(struct doctor *doctor, const struct pool_scan *scan,
                            const struct address_probe *probe, struct scan_ownership *ownership)
{
    struct kernel_mac mac = kernel_neighbour(probe->address, doctor->route.interface);
    struct endpoint_text address = address_text(probe->address);

    if (kernel_holder(&doctor->own, probe->address))
        return strcmp(ownership->owner->name, doctor->name) == 0;
    if (!*mac.text || !*ownership->owner->mac.text)
        return false;
    if (has_mac(ownership->owner, mac.text))
        return true;
    if (scan_is_helper(ownership, identify(doctor, scan, mac.text).node))
        return false;
    doctor_report(doctor, FINDING_FAULT, "this host sends %s to %s, but %s owns it", address.text,
                  identify(doctor, scan, mac.text).text, ownership->owner->name);
    doctor_suggest(doctor, NULL, "sudo ip neighbour del %s dev %s", address.text,
                   doctor->route.interface);
    ownership->reported = true;
    return false;
}

static bool is_unreported(const struct scan_ownership *ownership)
{
    return !ownership->moved && !ownership->reported;
}

/* Routers limit the rate of their errors, so some probes of an unrouted address only time out. */
static bool is_lost(int failure)
{
    return failure == ENETUNREACH || failure == EHOSTUNREACH || failure == ETIMEDOUT;
}

/* Makes one finding for all the addresses of one owner that fail in the same way. */
static void report_silence(struct doctor *doctor, struct pool_scan *scan, size_t first)
{
    const struct address_probe *probe = &scan->probes[first];
    const struct scan_node *owner = scan->ownerships[first].owner;
    const char *host = owner ? owner->name : "each node";
    bool held = *probe->holders[0].text || kernel_holder(&doctor->own, probe->address);
    bool blocked = held && (probe->failure == ETIMEDOUT || probe->failure == EHOSTUNREACH);
    bool unrouted = !held && doctor->reach == REACH_ROUTES && is_lost(probe->failure);
    bool walled = !held && doctor->reach == REACH_TUNNEL && probe->failure == ETIMEDOUT;
    size_t count = 0;

    for (size_t i = first; i < scan->count; i++) {
        if (is_unreported(&scan->ownerships[i]) && scan->ownerships[i].owner == owner &&
            (scan->probes[i].failure == probe->failure ||
             (unrouted && is_lost(scan->probes[i].failure)))) {
            scan->ownerships[i].reported = true;
            count++;
        }
    }
    doctor_report(
        doctor, FINDING_FAULT, "no answer from %zu address%s%s%s, such as %s: %s%s", count,
        count == 1 ? "" : "es", owner ? " of " : "", owner ? owner->name : "",
        address_text(probe->address).text, strerror(probe->failure),
        blocked    ? "; a firewall may block the port"
        : unrouted ? "; no route leads there, or a firewall blocks the port"
        : walled
            ? "; a firewall, here, there or in the cloud, may block the tunnel's port or the pool's"
            : "");
    if (blocked)
        suggest_opening_port(doctor, host, doctor->prefix, doctor->pool.port);
    else if (walled)
        suggest_opening_tunnel(doctor);
    else if (owner || unrouted)
        doctor_suggest(doctor, host, "sudo nalctl doctor");
    else
        doctor_suggest(doctor, host, "sudo systemctl start nal-agent");
}

void check_answers(struct doctor *doctor, struct pool_scan *scan)
{
    size_t answered = 0, from_owner = 0;

    doctor_begin_check(doctor, "answers");
    for (size_t i = 0; i < scan->count; i++)
        if (is_unreported(&scan->ownerships[i]) && scan->ownerships[i].owner)
            from_owner += check_neighbour(doctor, scan, &scan->probes[i], &scan->ownerships[i]);
    for (size_t i = 0; i < scan->count; i++) {
        answered += !scan->probes[i].failure;
        if (is_unreported(&scan->ownerships[i]) && scan->probes[i].failure)
            report_silence(doctor, scan, i);
    }
    if (from_owner)
        doctor_end_check(
            doctor, "answers came from %zu of %zu probed address%s, %zu provably from the owner",
            answered, COUNTED_ES(scan->count), from_owner);
    else
        doctor_end_check(
            doctor,
            "answers came from %zu of %zu probed address%s; from which node cannot be seen here",
            answered, COUNTED_ES(scan->count));
}
