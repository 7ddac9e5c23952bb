/* Where a running cluster's daemons are, and which of them are down. */
#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/resolver.h"
#include "controller/nalctl/doctor/kernel.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/redundancy.h"

#define CONNECT_MS 1000
#define SERVICES_MAX (2 * CONTROLLER_ENDPOINTS_MAX + 1)

static void add_nodes(struct deployment *deployment, const struct controller_config *config,
                      const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *row;
    struct error ignored;
    struct endpoint at;

    for (size_t i = 0; i < CLUSTER_NODES_MAX && (row = json_array_get(nodes, i)); i++) {
        const char *state = show_string(row, "state");
        struct deployed_daemon *node;

        /* A node that was added but has never answered is no member yet, and has no vote. */
        if (json_is_false(json_object_get(row, "member")) ||
            endpoint_parse(show_string(row, "address"), 0, &at, &ignored) < 0)
            continue;
        node = deployment_add(deployment, ROLE_NODE, at, show_string(row, "name"));
        node->down = strcmp(state, "down") == 0 || strcmp(state, "unreachable") == 0;
        node->drained = show_flag(row, "drained") || strcmp(state, "leaving") == 0;
    }
    for (size_t i = 0; !status && i < config->node_count; i++)
        deployment_add(deployment, ROLE_NODE, config->nodes[i].address, config->nodes[i].name);
}

static int start_connecting(const struct deployed_daemon *daemon)
{
    struct sockaddr_in to = endpoint_sockaddr((struct endpoint){daemon->host, daemon->port});
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd >= 0 && connect(fd, (struct sockaddr *)&to, sizeof to) < 0 && errno != EINPROGRESS) {
        close(fd);
        return -1;
    }
    return fd;
}

static void mark_silent(struct deployed_daemon *daemons, size_t count)
{
    int64_t deadline = clock_now_ms() + CONNECT_MS;
    struct pollfd sockets[SERVICES_MAX];

    for (size_t i = 0; i < count; i++)
        sockets[i] = (struct pollfd){start_connecting(&daemons[i]), POLLOUT, 0};
    for (size_t i = 0; i < count; i++) {
        int64_t left = deadline - clock_now_ms();

        daemons[i].down = sockets[i].fd < 0 || poll(&sockets[i], 1, left > 0 ? (int)left : 0) < 1 ||
                          sockets[i].revents != POLLOUT;
        if (sockets[i].fd >= 0)
            close(sockets[i].fd);
    }
}

/* A firewall may let only the controllers reach etcd. If this host reaches no member, the leader's
 * word decides for them all. */
static void add_etcd(struct deployment *deployment, const struct controller_config *config,
                     const json_t *status)
{
    const struct endpoint_list *members = &config->etcd.endpoints;
    struct deployed_daemon *first = deployment->daemons + deployment->count;
    bool failing =
        json_is_string(json_object_get(json_object_get(status, "controller"), "trouble")) &&
        !show_flag(json_object_get(status, "storage"), "full");
    bool any = false;

    for (size_t i = 0; i < members->count; i++)
        deployment_add(deployment, ROLE_ETCD, resolver_locate(members->hosts[i], members->at[i]),
                       NULL);
    mark_silent(first, members->count);
    for (size_t i = 0; i < members->count; i++)
        any |= !first[i].down;
    for (size_t i = 0; !any && i < members->count; i++)
        first[i].down = failing;
}

static void add_controllers(struct deployment *deployment, const struct controller_config *config)
{
    struct deployed_daemon *first = deployment->daemons + deployment->count;

    deployment_add(deployment, ROLE_CONTROLLER,
                   resolver_locate(config->listen_host, config->listen), NULL);
    for (size_t i = 0; i < config->peers.count; i++)
        deployment_add(deployment, ROLE_CONTROLLER,
                       resolver_locate(config->peers.hosts[i], config->peers.at[i]), NULL);
    if (config->peers.count)
        mark_silent(first, config->peers.count + 1);
}

static bool is_local(const struct kernel_addresses *own, uint32_t address)
{
    return address == INADDR_ANY || address_is_loopback(address) || kernel_holder(own, address);
}

/* This host may have several addresses, and a config may call it 0.0.0.0 or 127.0.0.1. */
static void merge_own_addresses(struct deployment *deployment)
{
    const struct deployed_daemon *first = NULL;
    struct kernel_addresses own;
    struct error ignored;

    if (kernel_read_addresses(&own, &ignored) < 0)
        return;
    for (size_t i = 0; i < deployment->count; i++) {
        struct deployed_daemon *daemon = &deployment->daemons[i];

        if (!is_local(&own, daemon->host))
            continue;
        first = first ? first : daemon;
        daemon->host = first->host;
    }
    kernel_free_addresses(&own);
}

void deployment_read(struct deployment *deployment, const struct controller_config *config,
                     const json_t *status)
{
    deployment->count = 0;
    add_nodes(deployment, config, status);
    add_controllers(deployment, config);
    add_etcd(deployment, config, status);
    merge_own_addresses(deployment);
}
