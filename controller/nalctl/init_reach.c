#include "controller/nalctl/init_reach.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/credential.h"

#define SEEDS_MAX 3

static int add_neighbour(const struct cluster_config *cluster, const char *text,
                         struct bird_neighbours *neighbours, struct error *error)
{
    uint32_t address;

    if (address_parse(text, &address, error) < 0 ||
        cluster_config_check_host(cluster, address, error) < 0)
        return -1;
    if (address == INADDR_ANY)
        return error_set(error, "give the router's own address");
    for (size_t i = 0; i < neighbours->count; i++)
        if (neighbours->addresses[i] == address)
            return error_set(error, "%s is named twice", text);
    if (neighbours->count == BIRD_NEIGHBOURS_MAX)
        return error_set(error, "a node has at most %d BGP neighbours", BIRD_NEIGHBOURS_MAX);
    neighbours->addresses[neighbours->count++] = address;
    return 0;
}

int init_reach_parse_neighbours(const struct cluster_config *cluster, const char *text,
                                struct bird_neighbours *neighbours, struct error *error)
{
    char copy[CONFIG_TEXT_MAX], *rest = copy;

    snprintf(copy, sizeof copy, "%s", text);
    while (rest)
        if (add_neighbour(cluster, strsep(&rest, ","), neighbours, error) < 0)
            return -1;
    return 0;
}

static int finish_routes(struct init_config *plan, struct error *error)
{
    struct bird_neighbours common = {0};

    if (!plan->as || !plan->neighbour_as)
        return error_set(error, "--reach routes needs --as, the AS number that all nodes share, "
                                "and --neighbour-as, that of their routers");
    if (*plan->common_neighbours &&
        init_reach_parse_neighbours(&plan->cluster, plan->common_neighbours, &common, error) < 0)
        return error_wrap(error, "--neighbours");
    for (size_t i = 0; i < plan->node_count; i++) {
        struct bird_neighbours *own = &plan->neighbours[i];

        if (!own->count)
            *own = common;
        if (!own->count)
            return error_set(error, "%s has no BGP neighbour; give --neighbours, or NODE@ROUTER",
                             plan->nodes[i].name);
        for (size_t n = 0; n < own->count; n++)
            if (own->addresses[n] == plan->nodes[i].address.address)
                return error_set(error, "%s is its own BGP neighbour; give its router's address",
                                 plan->nodes[i].name);
    }
    return 0;
}

static bool has_bgp_options(const struct init_config *plan)
{
    for (size_t i = 0; i < plan->node_count; i++)
        if (plan->neighbours[i].count)
            return true;
    return plan->as || plan->neighbour_as || *plan->common_neighbours;
}

static int check_tunnel(const struct init_config *plan, struct error *error)
{
    for (size_t i = 0; i < plan->node_count; i++)
        if (strcmp(plan->nodes[i].name, INIT_CLIENTS_FOLDER) == 0)
            return error_set(error, "the client hosts' folder is called " INIT_CLIENTS_FOLDER
                                    "; rename that node");
    return 0;
}

int init_reach_finish(struct init_config *plan, struct error *error)
{
    const struct cluster_config *cluster = &plan->cluster;

    if (cluster->reach != REACH_ROUTES && has_bgp_options(plan))
        return error_set(error, "AS numbers and BGP neighbours need --reach routes");
    if (cluster->reach == REACH_TUNNEL)
        return check_tunnel(plan, error);
    if (cluster->tunnel_port != TUNNEL_PORT || cluster->tunnel_mtu != TUNNEL_MTU)
        return error_set(error, "--tunnel-port and --tunnel-mtu need --reach tunnel");
    return cluster->reach == REACH_ROUTES ? finish_routes(plan, error) : 0;
}

void init_reach_write_bird(const struct init_config *plan, const struct cluster_entry *node,
                           struct buffer *out)
{
    struct bird_config config = {.pool = &plan->cluster.pool,
                                 .address = *node->host ? 0 : node->address.address,
                                 .interface =
                                     strcmp(plan->interface, "auto") ? plan->interface : "*",
                                 .as = (uint32_t)plan->as,
                                 .neighbour_as = (uint32_t)plan->neighbour_as,
                                 .neighbours = plan->neighbours[node - plan->nodes]};

    bird_config_write(&config, out);
}

void init_reach_write_router(const struct init_config *plan, struct buffer *out)
{
    buffer_printf(out,
                  "# Written by nalctl init. The same on every client host.\n\n"
                  "[router]\n"
                  "# It starts with these nodes, and learns the others and the pool from them.\n"
                  "nodes =");
    for (size_t i = 0; i < MIN(plan->node_count, SEEDS_MAX); i++)
        buffer_printf(out, "%s %s", i ? "," : "",
                      host_alone_text(plan->nodes[i].host, plan->nodes[i].address).text);
    buffer_printf(out, "\ncredential_file = " INIT_CREDENTIAL_FILE "\n");
}

int init_reach_write_credential(const struct init_config *plan, const char *path,
                                struct error *error)
{
    const struct credential_scope anywhere = {.hosts.count = 1};
    struct credential credential;

    if (credential_make(&plan->cluster.keyring.keys[0], &anywhere, &credential, error) < 0)
        return -1;
    return credential_write(path, &credential, error);
}

void init_reach_print_steps(const struct init_config *plan)
{
    const struct cluster_config *cluster = &plan->cluster;

    switch (cluster->reach) {
    case REACH_ARP:
        printf("On each node and client (and make it permanent):\n"
               "  sudo ip route add %s dev %s\n",
               cluster->prefix, strcmp(plan->interface, "auto") ? plan->interface : "INTERFACE");
        break;
    case REACH_ROUTES:
        printf("Have the routers accept the /32s of %s from AS %" PRIu64 ", with their MEDs.\n"
               "On each node, with the package bird2 (this replaces its config):\n"
               "  sudo install -b -m 640 -g bird /etc/nal/bird.conf /etc/bird/bird.conf\n"
               "  sudo systemctl restart bird\n",
               cluster->prefix, plan->as);
        break;
    case REACH_TUNNEL:
        printf("Let UDP port %" PRIu64 " pass between client hosts and nodes, and TCP port %d to "
               "the nodes.\n"
               "On each client host, with a folder that does not hold the key:\n"
               "  sudo install -D -m 640 -g nal -t /etc/nal " INIT_CLIENTS_FOLDER "/*\n"
               "  sudo systemctl enable --now nal-router\n",
               cluster->tunnel_port, FEED_PORT);
        break;
    }
}
