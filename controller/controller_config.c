#include "controller/controller_config.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/quantity.h"

#define ETCD_PORT 2379
#define MOVE_RATE_MIN KIB
/* It outlasts a busy host's stall or a lost packet, and still lets a failover end within 1 s. */
#define DERIVED_TIMEOUT_MIN_MS 600

static void *add_node(void *settings, const char *label, struct error *error)
{
    struct controller_config *config = settings;
    struct cluster_entry *nodes, *node;

    if (config->node_count == CLUSTER_NODES_MAX) {
        error_format(error, "a cluster has at most %d nodes; split it", CLUSTER_NODES_MAX);
        return NULL;
    }
    if (!(nodes = reallocarray(config->nodes, config->node_count + 1, sizeof *nodes))) {
        error_format(error, "out of memory");
        return NULL;
    }
    config->nodes = nodes;
    node = &nodes[config->node_count++];
    *node = (struct cluster_entry){0};
    snprintf(node->name, sizeof node->name, "%s", label);
    return node;
}

#define AT(field) .offset = offsetof(struct controller_config, field)

const struct config_section controller_config_sections[] = {
    {"cluster", cluster_config_keys, AT(cluster)},
    {"controller", controller_config_keys, .offset = 0},
    {"node", node_config_keys, .add = add_node},
    {"balanced", balanced_config_keys, AT(settings.policy.balanced)},
    {"paper", paper_config_keys, AT(settings.policy.paper)},
    {"etcd", etcd_config_keys, AT(etcd)},
    {"http", http_config_keys, AT(http)},
    {0},
};

static int split_endpoints(struct endpoint_list *list, uint16_t port, struct error *error)
{
    char text[CONFIG_TEXT_MAX], *rest = text;

    memcpy(text, list->text, sizeof text);
    for (const char *word; (word = strsep(&rest, ", \t"));) {
        if (!*word)
            continue;
        if (list->count == CONTROLLER_ENDPOINTS_MAX)
            return error_set(error, "more than %d addresses; list fewer", CONTROLLER_ENDPOINTS_MAX);
        if (host_parse(word, port, list->hosts[list->count], &list->at[list->count], error) < 0)
            return -1;
        list->count++;
    }
    return 0;
}

int controller_config_check_agent(const struct controller_config *config, struct endpoint address,
                                  struct error *error)
{
    if (address.address == INADDR_ANY)
        return error_set(error, "0.0.0.0 names no host; give the node's own address");
    return cluster_config_check_host(&config->cluster, address.address, error);
}

static int check_node(const struct controller_config *config, const struct cluster_entry *node,
                      struct error *error)
{
    for (const struct cluster_entry *other = config->nodes; other < node; other++)
        if (host_is_same(other->host, other->address, node->host, node->address) &&
            other->address.port == node->address.port)
            return error_set(error, "%s is the address of %s too; give each node its own",
                             host_text(node->host, node->address).text, other->name);
    return controller_config_check_agent(config, node->address, error);
}

static int check_etcd(struct controller_config *config, struct error *error)
{
    struct etcd_config *etcd = &config->etcd;
    const char *key = "endpoints";

    if (split_endpoints(&etcd->endpoints, ETCD_PORT, error) < 0)
        return config_blame(config->lines, "etcd", NULL, key, error);
    if (config_has_section(config->lines, "etcd") && !etcd->endpoints.count) {
        error_format(
            error,
            "there are none; list the client addresses of etcd's members, or delete the section");
    } else if (!*etcd->cert_file != !*etcd->key_file) {
        key = *etcd->cert_file ? "cert_file" : "key_file";
        error_format(error, "cert_file and key_file go together; set both or neither");
    } else if (*etcd->cert_file && !*etcd->ca_file) {
        key = "cert_file";
        error_format(error, "a certificate needs TLS; set ca_file too");
    } else {
        return 0;
    }
    return config_blame(config->lines, "etcd", NULL, key, error);
}

static int check_controller(struct controller_config *config, struct error *error)
{
    struct cluster_settings *settings = &config->settings;

    if (cluster_config_check_host(&config->cluster, config->listen.address, error) < 0)
        return config_blame(config->lines, "controller", NULL, "listen", error);
    if (*config->etcd.endpoints.text && config->listen.address == INADDR_ANY) {
        error_format(
            error, "with etcd, nalctl is sent to the leader at this address; give this host's own");
        return config_blame(config->lines, "controller", NULL, "listen", error);
    }
    if (split_endpoints(&config->peers, CONTROLLER_PORT, error) < 0)
        return config_blame(config->lines, "controller", NULL, "peers", error);
    if (settings->move_rate && settings->move_rate < MOVE_RATE_MIN) {
        error_format(error, "no move would ever end; give at least 1K, or 0 for no limit");
        return config_blame(config->lines, "controller", NULL, "move_rate", error);
    }
    settings->block_sets = config->cluster.pool.count;
    if (!settings->node_timeout_ms)
        settings->node_timeout_ms = MAX(settings->lease_ms / 2, DERIVED_TIMEOUT_MIN_MS);
    return 0;
}

int controller_config_read(const char *path, struct controller_config *config, struct error *error)
{
    *config = (struct controller_config){0};
    config->lines = config_read(path, controller_config_sections, config, error);
    if (!config->lines || cluster_config_finish(&config->cluster, config->lines, error) < 0 ||
        check_controller(config, error) < 0 || check_etcd(config, error) < 0)
        return -1;
    for (uint32_t i = 0; i < config->node_count; i++)
        if (check_node(config, &config->nodes[i], error) < 0)
            return config_blame(config->lines, "node", config->nodes[i].name, "address", error);
    return 0;
}

void controller_config_free(struct controller_config *config)
{
    config_free(config->lines);
    free(config->nodes);
    explicit_bzero(config, sizeof *config);
}
