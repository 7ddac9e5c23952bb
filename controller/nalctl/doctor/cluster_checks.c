/* Asks the controller for its status, probes the pool, and runs the checks that need either. */
#include "controller/nalctl/doctor/pool_scan.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "controller/nalctl/output.h"

#define DISCARD_PORT 9
#define RESOLVE_MS 500
#define ASK_AGAIN_US 100000

static json_t *ask_status(struct nalctl *nalctl, struct error *error)
{
    return nalctl_call(nalctl, "status", json_pack("{s:b}", "block_sets", true), NALCTL_CALL_MS,
                       error);
}

static void check_node(struct doctor *doctor, const json_t *status, const json_t *node)
{
    const char *name = show_string(node, "name");

    if (json_is_string(json_object_get(node, "trouble"))) {
        doctor_report(doctor, FINDING_FAULT, "it has no contact with %s at %s: %s", name,
                      show_string(node, "address"), show_string(node, "trouble"));
        doctor_suggest(doctor, name, "sudo systemctl restart nal-agent");
    } else if (json_is_string(json_object_get(node, "fault"))) {
        /* A log's disk or a switch can be the cause too. A memcached on that host may then be one
         * of the old tier, which a restart would empty. */
        bool stock = strcmp(show_string(node, "engine"), "memcached") == 0 &&
                     !json_is_object(json_object_get(status, "switch"));

        doctor_report(doctor, FINDING_FAULT, "%s cannot serve: %s", name,
                      show_string(node, "fault"));
        doctor_suggest(doctor, name,
                       stock ? "sudo systemctl restart memcached"
                             : "journalctl -u nal-agent -n 20");
    } else if (json_is_string(json_object_get(node, "link_fault"))) {
        bool down = strcmp(show_string(node, "link"), "down") == 0;

        doctor_report(doctor, down ? FINDING_FAULT : FINDING_WARNING, "%s's link has failed: %s",
                      name, show_string(node, "link_fault"));
        doctor_suggest(doctor, name, "sudo nalctl doctor");
    }
}

static bool is_in_touch(const json_t *node)
{
    return !json_is_string(json_object_get(node, "trouble"));
}

static bool misses_a_node(const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *node;

    for (size_t i = 0; (node = json_array_get(nodes, i)); i++)
        if (!is_in_touch(node))
            return true;
    return false;
}

/* An agent hangs up whenever its engine's state changes, so that the controller asks anew. A status
 * from that moment would blame the agent for a dead memcached, so lost contact must last. */
static json_t *ask_settled_status(struct nalctl *nalctl, uint64_t timeout_ms, struct error *error)
{
    int64_t deadline = clock_now_ms() + (int64_t)timeout_ms;
    json_t *status = ask_status(nalctl, error);

    while (misses_a_node(status) && clock_now_ms() < deadline) {
        json_decref(status);
        clock_sleep_us(ASK_AGAIN_US);
        status = ask_status(nalctl, error);
    }
    return status;
}

/* Returns the status, or NULL. */
static json_t *check_controller(struct doctor *doctor, struct nalctl *nalctl, uint64_t timeout_ms)
{
    struct error error;
    json_t *status = doctor->config ? ask_settled_status(nalctl, timeout_ms, &error) : NULL;
    const json_t *nodes = json_object_get(status, "nodes"), *node;

    doctor_begin_check(doctor, "controller");
    if (!doctor->config) {
        doctor_report(doctor, FINDING_SKIPPED,
                      "without controller.conf and the key, owners are unknown");
    } else if (!status) {
        doctor_report(doctor, FINDING_FAULT, "%s", error.text);
        doctor_suggest(doctor, "the controller's host", "sudo systemctl restart nal-controller");
    }
    for (size_t i = 0; (node = json_array_get(nodes, i)); i++)
        check_node(doctor, status, node);
    doctor_end_check(doctor, "it is in touch with %zu node%s, and none is missing",
                     COUNTED(json_array_size(nodes)));
    return status;
}

static void list_nodes(struct pool_scan *scan, const struct doctor *doctor, const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *node;
    struct error ignored;
    struct endpoint at;

    for (size_t i = 0; i < CLUSTER_NODES_MAX && (node = json_array_get(nodes, i)); i++)
        if (endpoint_parse(show_string(node, "address"), 0, &at, &ignored) == 0)
            scan->nodes[scan->node_count++] =
                (struct scan_node){show_string(node, "name"), .address = at.address,
                                   .port = at.port, .in_touch = is_in_touch(node)};
    for (size_t i = 0; !status && doctor->config && i < doctor->config->node_count; i++)
        scan->nodes[scan->node_count++] = (struct scan_node){
            doctor->config->nodes[i].name, .address = doctor->config->nodes[i].address.address,
            .port = doctor->config->nodes[i].address.port};
}

static bool is_neighbour(const struct doctor *doctor, uint32_t address)
{
    struct found_route route = kernel_route_to(address);

    return !route.gateway && strcmp(route.interface, doctor->route.interface) == 0;
}

/* An empty datagram makes the kernel look a node up, and needs no capability. */
static void find_macs(struct pool_scan *scan, const struct doctor *doctor)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int64_t deadline = clock_now_ms() + RESOLVE_MS;

    for (bool first = true, missing = fd >= 0; missing && clock_now_ms() < deadline;
         first = false) {
        clock_sleep_us(first ? 0 : 10000);
        missing = false;
        for (struct scan_node *node = scan->nodes; node < scan->nodes + scan->node_count; node++) {
            struct sockaddr_in to =
                endpoint_sockaddr((struct endpoint){node->address, DISCARD_PORT});

            if (*node->mac.text || !is_neighbour(doctor, node->address))
                continue;
            if (first)
                sendto(fd, "", 0, 0, (struct sockaddr *)&to, sizeof to);
            node->mac = kernel_neighbour(node->address, doctor->route.interface);
            missing |= !*node->mac.text;
        }
    }
    if (fd >= 0)
        close(fd);
}

static int by_address(const void *one, const void *other)
{
    uint32_t a = ((const struct address_probe *)one)->address;
    uint32_t b = ((const struct address_probe *)other)->address;

    return (a > b) - (a < b);
}

static void find_interfaces(struct pool_scan *scan, const struct doctor *doctor)
{
    struct address_probe probes[CLUSTER_NODES_MAX] = {0};
    struct error reported_for_the_pool;

    for (size_t i = 0; i < scan->node_count; i++)
        probes[i].address = scan->nodes[i].address;
    qsort(probes, scan->node_count, sizeof *probes, by_address);
    if (!scan->node_count ||
        probe_arp(probes, scan->node_count, doctor->route.interface, &reported_for_the_pool) < 0)
        return;
    for (struct scan_node *node = scan->nodes; node < scan->nodes + scan->node_count; node++)
        for (size_t i = 0; i < scan->node_count; i++)
            if (probes[i].address == node->address)
                node->interfaces = probes[i];
}

static void note_owners(struct pool_scan *scan, const struct doctor *doctor, const json_t *before,
                        const json_t *after)
{
    scan->owners_known = before && after;
    for (size_t i = 0; scan->owners_known && i < scan->count; i++) {
        size_t index = nal_pool_block_set(&doctor->pool, scan->probes[i].address);
        const json_t *was = json_array_get(json_object_get(before, "block_sets"), index);
        const json_t *is = json_array_get(json_object_get(after, "block_sets"), index);
        const json_t *helpers = json_object_get(was, "helpers");

        scan->ownerships[i].status = was;
        scan->ownerships[i].moved =
            (helpers && !json_equal(helpers, json_object_get(is, "helpers"))) ||
            show_number(was, "epoch") != show_number(is, "epoch") ||
            strcmp(show_string(was, "state"), "moving") == 0 ||
            strcmp(show_string(is, "state"), "moving") == 0;
        for (size_t n = 0; n < scan->node_count; n++)
            if (json_is_string(json_object_get(is, "node")) &&
                strcmp(scan->nodes[n].name, show_string(is, "node")) == 0)
                scan->ownerships[i].owner = &scan->nodes[n];
    }
}

static void probe_and_check(struct pool_scan *scan, struct doctor *doctor, struct nalctl *nalctl,
                            const json_t *before, uint64_t timeout_ms)
{
    struct kernel_addresses own;
    struct error ignored;
    json_t *after;

    for (size_t i = 0; i < scan->count; i++)
        scan->probes[i] = (struct address_probe){
            nal_pool_address(&doctor->pool, i * doctor->pool.count / scan->count),
            .port = doctor->pool.port};
    probe_connect(scan->probes, scan->count, PROBE_VERSION, timeout_ms);
    if (doctor->reach != REACH_ARP) {
        error_format(&scan->no_arp, "with reach = %s, other hosts cannot be asked by ARP",
                     cluster_reach_names[doctor->reach]);
    } else if (doctor->route.has_next_hop) {
        error_format(&scan->no_arp, "the pool is behind a gateway; run this on a node");
    } else {
        probe_arp(scan->probes, scan->count, doctor->route.interface, &scan->no_arp);
        find_macs(scan, doctor);
        find_interfaces(scan, doctor);
    }
    /* Aliases may have come and gone since they were first read. */
    if (kernel_read_addresses(&own, &ignored) == 0) {
        kernel_free_addresses(&doctor->own);
        doctor->own = own;
    }
    after = before ? ask_status(nalctl, &ignored) : NULL;
    note_owners(scan, doctor, before, after);
    json_decref(after);
    check_duplicates(doctor, scan);
    check_answers(doctor, scan);
    if (doctor->reach == REACH_TUNNEL)
        check_packets(doctor, scan, timeout_ms);
    if (*doctor->name && scan->node_count)
        check_between_nodes(doctor, scan, timeout_ms);
}

int check_cluster(struct doctor *doctor, struct nalctl *nalctl, size_t most, uint64_t timeout_ms,
                  struct error *error)
{
    size_t count = most < doctor->pool.count ? most : doctor->pool.count;
    json_t *status = check_controller(doctor, nalctl, timeout_ms);
    struct pool_scan scan = {calloc(count + 1, sizeof *scan.probes),
                             calloc(count + 1, sizeof *scan.ownerships), .count = count};
    int result = scan.probes && scan.ownerships ? 0 : error_set(error, "out of memory");

    if (doctor->config) {
        check_storage(doctor, status);
        check_redundancy(doctor, status);
        check_protection(doctor, status);
        check_switch(doctor, status);
    }
    if (status)
        check_helpers(doctor, status);
    check_logs(doctor, status);
    if (status)
        check_standbys(doctor, status);
    list_nodes(&scan, doctor, status);
    if (*doctor->name)
        check_tables(doctor, &scan);
    if (!count || !*doctor->route.interface) {
        doctor_begin_check(doctor, "answers");
        doctor_report(doctor, FINDING_SKIPPED, "no address was probed");
        if (result == 0 && count && doctor->reach != REACH_ARP && *doctor->name && scan.node_count)
            check_between_nodes(doctor, &scan, timeout_ms);
    } else if (result == 0) {
        probe_and_check(&scan, doctor, nalctl, status, timeout_ms);
    }
    json_decref(status);
    free(scan.probes);
    free(scan.ownerships);
    return result;
}
