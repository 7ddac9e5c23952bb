/* Works out what this host is to the cluster, and runs the checks. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/listen_address.h"
#include "common/resolver.h"
#include "controller/nalctl/command.h"
#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/doctor/process.h"
#include "controller/nalctl/doctor/router_checks.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/sizing.h"

#define AGENT_CONFIG "/etc/nal/agent.conf"
#define FIELD(name) offsetof(struct doctor_options, name)

struct doctor_options {
    struct cluster_config cluster;
    char agent_config[CONFIG_TEXT_MAX];
    char router_config[CONFIG_TEXT_MAX];
    json_t *router; /* its status; NULL if it gives none */
    uint64_t probes, timeout_ms;
    bool json;
    struct doctor doctor;
};

static const struct config_key options[] = {
    {"pool", CONFIG_TEXT, FIELD(cluster.prefix), CONFIG_OPTIONAL,
     .help = "the pool's prefix, on a client host that has no config"},
    {"addresses", CONFIG_COUNT, FIELD(cluster.addresses), "64", "with --pool: their number",
     .min = 1, .max = SIZING_ADDRESSES_MAX},
    {"port", CONFIG_COUNT, FIELD(cluster.port), "11211", "with --pool: their port", .min = 1,
     .max = UINT16_MAX},
    {"reach", CONFIG_CHOICE, FIELD(cluster.reach), "arp", "with --pool: the cluster's reach",
     .choices = cluster_reach_names},
    {"agent-config", CONFIG_PATH, FIELD(agent_config), CONFIG_OPTIONAL,
     .help = "this node's config (the running agent's, or " AGENT_CONFIG ")"},
    {"router-config", CONFIG_PATH, FIELD(router_config), CONFIG_OPTIONAL,
     .help = "the config of this host's nal-router (" DOCTOR_ROUTER_CONFIG ")"},
    {"probe", CONFIG_COUNT, FIELD(probes), "256", "the most addresses to probe", .min = 0,
     .max = SCAN_PROBES_MAX},
    {"timeout", CONFIG_DURATION, FIELD(timeout_ms), "2s",
     "how long an address or a node has to answer", .min = 10, .max = 60000},
    {"json", CONFIG_SWITCH, FIELD(json), "off", .help = "print JSON"},
    {0},
};

#define DOCTOR_FIELD(name) offsetof(struct doctor, name)

static const struct config_key agent_keys[] = {
    {"name", CONFIG_NAME, DOCTOR_FIELD(name), .help = "this node's name"},
    {"listen", CONFIG_ENDPOINT, DOCTOR_FIELD(listen), .help = "this node's own address",
     .default_port = AGENT_PORT, .host_offset = DOCTOR_FIELD(listen_host)},
    {"interface", CONFIG_NAME, DOCTOR_FIELD(interface),
     .help = "the interface that gets the aliases"},
    {"engine", CONFIG_NAME, DOCTOR_FIELD(engine), "builtin", .help = "its engine"},
    {"max_connections", CONFIG_COUNT, DOCTOR_FIELD(max_connections), CONFIG_OPTIONAL, "a number",
     .min = 1, .max = UINT32_MAX},
    {"move_port", CONFIG_COUNT, DOCTOR_FIELD(move_port), CONFIG_OPTIONAL, "a port", .min = 1,
     .max = UINT16_MAX},
    {0},
};

static int read_agent_config(struct doctor_options *settings, struct error *error)
{
    static const struct config_section sections[] = {
        {"cluster", cluster_config_keys, FIELD(cluster), NULL},
        {"agent", agent_keys, FIELD(doctor), NULL},
        {0},
    };
    struct config *lines = config_read_part(settings->agent_config, sections, settings, error);
    char given[CONFIG_NAME_MAX];
    struct error unfound;

    settings->doctor.agent_config = settings->agent_config;
    settings->doctor.listen =
        resolver_locate(settings->doctor.listen_host, settings->doctor.listen);
    config_free(lines);
    memcpy(given, settings->doctor.interface, sizeof given);
    /* If this fails, the check of the interface says that there is none of that name. */
    listen_address_interface(given, settings->doctor.listen.address, settings->doctor.interface,
                             &unfound);
    return lines ? 0 : -1;
}

/* One lookup that fails may take seconds, so the rest are given up once that long has passed. */
static void locate_nodes(struct controller_config *config)
{
    int64_t deadline = clock_now_ms() + RESOLVER_LIMIT_MS;

    for (size_t i = 0; i < config->node_count && clock_now_ms() < deadline; i++)
        config->nodes[i].address = resolver_locate(config->nodes[i].host, config->nodes[i].address);
}

static void find_among_nodes(struct doctor *doctor)
{
    for (size_t i = 0; i < doctor->config->node_count && !*doctor->name; i++) {
        const struct cluster_entry *node = &doctor->config->nodes[i];
        const char *interface = kernel_holder(&doctor->own, node->address.address);

        if (interface) {
            snprintf(doctor->name, sizeof doctor->name, "%s", node->name);
            snprintf(doctor->interface, sizeof doctor->interface, "%s", interface);
            doctor->listen = node->address;
        }
    }
}

static bool has_controller_config(const struct nalctl *nalctl)
{
    const char *named = getenv("NAL_CONFIG");

    return *nalctl->config_path || (named && *named) || access(NALCTL_CONFIG, F_OK) == 0;
}

static void find_agent_config(struct doctor_options *settings)
{
    struct process_text agent = process_find_agent(), used = {""};
    const char *path;

    if (strcmp(agent.text, "self") != 0)
        used = process_config(agent.text);
    path = used.text[0] == '/' ? used.text : AGENT_CONFIG;
    if (access(path, F_OK) == 0)
        snprintf(settings->agent_config, sizeof settings->agent_config, "%.1023s", path);
}

static int read_configs(struct nalctl *nalctl, struct doctor_options *settings, struct error *error)
{
    struct doctor *doctor = &settings->doctor;

    if (!*settings->agent_config)
        find_agent_config(settings);
    if (*settings->agent_config && read_agent_config(settings, error) < 0)
        return -1;
    if (has_controller_config(nalctl)) {
        if (!(doctor->config = nalctl_config(nalctl, error)))
            return -1;
        locate_nodes(&nalctl->config);
        settings->cluster = doctor->config->cluster;
        find_among_nodes(doctor);
    } else if (!doctor->agent_config && !*settings->router_config) {
        return error_set(error, "this host has no config in /etc/nal; name the pool, as in "
                                "`nalctl doctor --pool 10.200.0.0/24 --addresses 64`");
    }
    return 0;
}

/* A client host needs no other config, since its router knows the pool. */
static void ask_router(struct doctor_options *settings)
{
    struct cluster_config *cluster = &settings->cluster;
    struct doctor *doctor = &settings->doctor;

    doctor->reach = *settings->router_config ? REACH_TUNNEL : cluster->reach;
    doctor->tunnel_port = cluster->tunnel_port ? cluster->tunnel_port : TUNNEL_PORT;
    doctor->tunnel_mtu = cluster->tunnel_mtu;
    doctor->feed_port = cluster->feed_port;
    if (doctor->reach != REACH_TUNNEL)
        return;
    settings->router = check_router(doctor, settings->router_config, settings->timeout_ms);
    if (!json_object_get(settings->router, "pool"))
        return;
    doctor->tunnel_port = (uint64_t)show_number(settings->router, "tunnel_port");
    doctor->tunnel_mtu = (uint64_t)show_number(settings->router, "tunnel_mtu");
    if (*cluster->prefix)
        return;
    snprintf(cluster->prefix, sizeof cluster->prefix, "%s", show_string(settings->router, "pool"));
    cluster->addresses = (uint64_t)show_number(settings->router, "addresses");
    cluster->port = (uint64_t)show_number(settings->router, "port");
}

static int run_checks(struct nalctl *nalctl, struct doctor_options *settings, struct error *error)
{
    const struct cluster_config *cluster = &settings->cluster;
    struct doctor *doctor = &settings->doctor;

    if (!*settings->router_config && access(DOCTOR_ROUTER_CONFIG, F_OK) == 0)
        snprintf(settings->router_config, sizeof settings->router_config, DOCTOR_ROUTER_CONFIG);
    if ((!*cluster->prefix || *settings->agent_config) && read_configs(nalctl, settings, error) < 0)
        return -1;
    ask_router(settings);
    if (!*cluster->prefix) {
        check_kernel(doctor);
        return 0; /* The router's finding says why the pool is not known. */
    }
    if (nal_pool_init(&doctor->pool, cluster->prefix, cluster->addresses, cluster->port,
                      error->text, sizeof error->text) != 0)
        return -1;
    snprintf(doctor->prefix, sizeof doctor->prefix, "%.15s/%u",
             address_text(doctor->pool.network).text, doctor->pool.prefix_length % 100U);
    /* A router in a container leaves no config on its host. */
    if (strcmp(kernel_route_to(nal_pool_address(&doctor->pool, 0)).interface, DOCTOR_TUNNEL) == 0)
        doctor->reach = REACH_TUNNEL;
    if (*doctor->name) {
        check_interface(doctor);
        check_capabilities(doctor);
    }
    if (*doctor->name || doctor->reach == REACH_TUNNEL)
        check_kernel(doctor);
    if (*doctor->name && doctor->reach == REACH_ROUTES)
        check_routing_daemon(doctor);
    check_descriptors(doctor);
    if (doctor->reach == REACH_TUNNEL)
        check_tunnel(doctor, settings->router);
    else
        check_route(doctor);
    check_sysctls(doctor);
    if (doctor->reach == REACH_ARP)
        check_neighbours(doctor);
    return check_cluster(doctor, nalctl, settings->probes, settings->timeout_ms, error);
}

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    struct doctor_options *settings = data;
    struct doctor *doctor = &settings->doctor;
    int result;

    (void)operands;
    if (kernel_read_addresses(&doctor->own, error) < 0)
        return -1;
    doctor->move_port = AGENT_MOVE_PORT;
    doctor->max_connections = AGENT_CONNECTIONS_DEFAULT;
    doctor->findings = json_array();
    result = run_checks(nalctl, settings, error);
    if (result == 0 && settings->json)
        show_json(doctor->findings);
    else if (result == 0)
        doctor_print(doctor);
    json_decref(doctor->findings);
    json_decref(settings->router);
    kernel_free_addresses(&doctor->own);
    return result < 0 ? -1 : doctor->counts[FINDING_FAULT] > 0;
}

const struct nalctl_command nalctl_doctor = {
    .name = "doctor",
    .summary = "Check this node or client host, and say how to mend it",
    .details = "It changes nothing. The exit status is 1 if there is a fault.\n",
    .options = options,
    .settings_size = sizeof(struct doctor_options),
    .run = run,
};
