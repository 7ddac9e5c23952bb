#include "controller/nalctl/doctor/router_checks.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "common/buffer.h"
#include "common/clock.h"
#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/output.h"

#define DEVICE DOCTOR_TUNNEL
#define ANSWER_MS 3000
#define ANSWER_MAX (8 << 20)
#define READ_BYTES 16384
#define ROUTES_CHECKED_MAX 4096
#define RESTART "sudo systemctl restart nal-router"

static int read_http_config(const char *path, struct http_config *http, struct error *error)
{
    static const struct config_section sections[] = {{"http", http_config_keys, 0, NULL}, {0}};
    struct config *lines = config_read_part(path, sections, http, error);
    int result = lines ? http_config_finish(http, ROUTER_HTTP_PORT, lines, error) : -1;

    config_free(lines);
    if (result == 0 && !http->at.port)
        return error_set(error, "its HTTP is off, so it cannot be asked");
    if (!http->at.address)
        http->at.address = INADDR_LOOPBACK;
    return result;
}

static int exchange(int fd, const struct http_config *http, struct buffer *answer,
                    struct error *error)
{
    struct sockaddr_in to = endpoint_sockaddr(http->at);
    struct timeval limit = clock_timeval(ANSWER_MS);
    ssize_t length = 1;

    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
    if (connect(fd, (struct sockaddr *)&to, sizeof to) < 0 ||
        dprintf(fd, "GET /status HTTP/1.0\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n\r\n",
                http->token) < 0)
        return error_errno(error, "connect to %s", endpoint_text(http->at).text);
    for (char *room; length > 0 && buffer_length(answer) < ANSWER_MAX &&
                     (room = buffer_reserve(answer, READ_BYTES));)
        if ((length = recv(fd, room, READ_BYTES, 0)) > 0)
            buffer_commit(answer, length);
    return length < 0 ? error_set(error, "no answer within %d ms", ANSWER_MS) : 0;
}

static json_t *ask_status(const struct http_config *http, struct error *error)
{
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct buffer answer = {0};
    json_t *status = NULL;

    if (fd < 0) {
        error_format_errno(error, "open a socket");
        return NULL;
    }
    if (exchange(fd, http, &answer, error) == 0) {
        struct span text = buffer_span(&answer);
        const char *gap = memmem(text.data, text.length, "\r\n\r\n", 4);

        status = gap ? json_loadb(gap, text.length - (gap - text.data), 0, NULL) : NULL;
        error_format(error, "what answers on %s is no router, or has another token",
                     endpoint_text(http->at).text);
    }
    close(fd);
    buffer_free(&answer);
    if (json_is_array(json_object_get(status, "nodes")))
        return status;
    json_decref(status);
    return NULL;
}

static uint16_t read_feed_port(const char *path)
{
    static const struct config_key keys[] = {
        {"feed_port", CONFIG_COUNT, 0, CONFIG_OPTIONAL, "a port", .min = 1, .max = UINT16_MAX},
        {0},
    };
    static const struct config_section sections[] = {{"router", keys, 0, NULL}, {0}};
    uint64_t port = FEED_PORT;
    struct error ignored;

    config_free(config_read_part(path, sections, &port, &ignored));
    return (uint16_t)port;
}

/* A stopped agent's host refuses the connection. A firewall drops it, or sends an ICMP error. */
static void check_feed_port(struct doctor *doctor, const json_t *status, uint16_t port,
                            uint64_t timeout_ms)
{
    const json_t *nodes = json_object_get(status, "nodes"), *node;
    struct address_probe probes[CLUSTER_NODES_MAX] = {0};
    struct error ignored;
    size_t count = 0;

    for (size_t i = 0; count < COUNT_OF(probes) && (node = json_array_get(nodes, i)); i++)
        if (!show_flag(node, "connected") &&
            address_parse(show_string(node, "address"), &probes[count].address, &ignored) == 0)
            probes[count++].port = port;
    probe_connect(probes, count, PROBE_HANDSHAKE, timeout_ms);
    for (const struct address_probe *probe = probes; probe < probes + count; probe++) {
        struct endpoint_text address = address_text(probe->address);

        if (probe->failure != ETIMEDOUT && probe->failure != EHOSTUNREACH)
            continue;
        doctor_report(doctor, FINDING_WARNING, "%s is down, or a firewall blocks its feed port, %u",
                      address.text, port);
        suggest_opening_port(doctor, address.text, address.text, port);
    }
}

static void check_status(struct doctor *doctor, const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *node;

    if (!json_is_true(json_object_get(status, "healthy"))) {
        doctor_report(doctor, FINDING_FAULT, "%s", show_string(status, "trouble"));
        doctor_suggest(doctor, NULL, "journalctl -u nal-router -n 20");
        return;
    }
    for (size_t i = 0; (node = json_array_get(nodes, i)); i++) {
        if (json_is_true(json_object_get(node, "connected")))
            continue;
        doctor_report(doctor, FINDING_WARNING,
                      "it does not hear the node %s, so addresses that go there are lost to this "
                      "host: %s",
                      show_string(node, "address"), show_string(node, "trouble"));
        doctor_suggest(doctor, show_string(node, "address"), "sudo nalctl doctor");
    }
}

json_t *check_router(struct doctor *doctor, const char *config_path, uint64_t timeout_ms)
{
    struct http_config http = {0};
    json_t *status = NULL;
    struct error error;

    doctor_begin_check(doctor, "router");
    if (!*config_path) {
        doctor_report(doctor, FINDING_SKIPPED,
                      "there is no " DOCTOR_ROUTER_CONFIG "; a host with clients needs nal-router");
    } else if (read_http_config(config_path, &http, &error) < 0) {
        doctor_report(doctor, FINDING_SKIPPED, "%s", error.text);
    } else if (!(status = ask_status(&http, &error))) {
        doctor_report(doctor, FINDING_FAULT,
                      "nal-router does not answer, so this host's routes follow no move: %s",
                      error.text);
        doctor_suggest(doctor, NULL, RESTART);
    } else {
        check_status(doctor, status);
        check_feed_port(doctor, status, read_feed_port(config_path), timeout_ms);
    }
    doctor_end_check(doctor, "it is registered with %zu node%s, as %s",
                     COUNTED(json_array_size(json_object_get(status, "nodes"))),
                     show_string(status, "host"));
    return status;
}

static void check_routes(struct doctor *doctor, bool has_router)
{
    uint32_t step = doctor->pool.count / ROUTES_CHECKED_MAX + 1, missing = 0, example = 0;

    for (uint32_t i = 0; i < doctor->pool.count; i += step) {
        uint32_t address = nal_pool_address(&doctor->pool, i);

        if (kernel_holder(&doctor->own, address))
            continue;

        struct found_route route = kernel_route_to(address);

        if (strcmp(route.interface, DEVICE) == 0)
            doctor->route = route;
        else if (!route.is_local && !missing++)
            example = address;
    }
    if (missing && !has_router && !*doctor->route.interface && (doctor->config || *doctor->name)) {
        doctor_report(doctor, FINDING_SKIPPED, "without a router, this host cannot probe the pool");
    } else if (missing) {
        doctor_report(doctor, FINDING_FAULT,
                      "no route for %u address%s goes through " DEVICE ", such as %s",
                      COUNTED_ES(missing), address_text(example).text);
        if (has_router)
            doctor_suggest(doctor, NULL, "ip rule; ip route get %s", address_text(example).text);
        else
            doctor_suggest(doctor, NULL, RESTART);
    }
}

/* Returns whether the interface is too small. */
static bool check_mtu_of(struct doctor *doctor, const char *interface)
{
    unsigned mtu = kernel_mtu(interface);

    if (!mtu || mtu >= doctor->tunnel_mtu)
        return false;
    doctor_report(doctor, FINDING_FAULT,
                  "%s has an MTU of %u, below the cluster's tunnel_mtu, so large values may "
                  "hang; raise the one, or lower the other on every node",
                  interface, mtu);
    doctor_suggest(doctor, NULL, "sudo ip link set %s mtu %u", interface,
                   (unsigned)doctor->tunnel_mtu);
    return true;
}

static void check_mtu(struct doctor *doctor, const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *node;
    struct error ignored;
    uint32_t address;

    if (*doctor->name && check_mtu_of(doctor, doctor->interface))
        return;
    for (size_t i = 0; (node = json_array_get(nodes, i)); i++)
        if (address_parse(show_string(node, "address"), &address, &ignored) == 0 &&
            check_mtu_of(doctor, kernel_route_to(address).interface))
            return;
}

void check_tunnel(struct doctor *doctor, const json_t *status)
{
    doctor_begin_check(doctor, "tunnel");
    check_routes(doctor, status);
    check_mtu(doctor, status);
    if (json_array_size(json_object_get(status, "prefixes")) &&
        kernel_sysctl("net/ipv4/conf/" DEVICE "/forwarding") == 0) {
        doctor_report(doctor, FINDING_FAULT,
                      DEVICE " does not forward, so no reply reaches the registered prefixes");
        doctor_suggest(doctor, NULL,
                       "sudo sysctl -w net.ipv4.conf.all.forwarding=1 "
                       "net.ipv4.conf." DEVICE ".forwarding=1");
    }
    doctor_end_check(doctor, "the pool is routed through " DEVICE);
}
