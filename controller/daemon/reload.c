#include "controller/daemon/reload.h"

#include <stdio.h>

#include "common/log.h"
#include "common/reload.h"
#include "common/reload_request.h"
#include "controller/core/standby.h"

const char *const controller_live_keys[] = {
    "cluster.key_file",
    "controller.peers",
    "controller.policy",
    "controller.helpers",
    "controller.poll_interval",
    "controller.move_rate",
    "controller.moves_per_node",
    "controller.standbys",
    "controller.restore_wait",
    "node.capacity",
    "node.zone",
    "balanced",
    "paper",
    "http.token_file",
    NULL,
};

static void add_node(struct cluster *cluster, const struct cluster_entry *entry,
                     struct error *not_taken)
{
    struct error error;

    if (cluster->phase != PHASE_LEADING)
        error_format(not_taken, "%s is not added while most agents are missing; reload later",
                     entry->name);
    else if (cluster_add_node(cluster, entry, &error) < 0)
        error_format(not_taken, "add %s: %s", entry->name, error.text);
    else
        return;
    log_warning("%s", not_taken->text);
}

static void reload_node(struct cluster *cluster, const struct cluster_entry *entry,
                        struct error *not_taken)
{
    uint32_t position = cluster_find_node(cluster, entry->name);
    const struct cluster_entry *known;
    char section[sizeof "node " + CONFIG_NAME_MAX];

    if (position == CLUSTER_NONE) {
        add_node(cluster, entry, not_taken);
        return;
    }
    known = &cluster->nodes[position].entry;
    snprintf(section, sizeof section, "node %s", entry->name);
    if (!host_is_same(known->host, known->address, entry->host, entry->address) ||
        known->address.port != entry->address.port)
        reload_defer(not_taken, section, "address");
    if (strcmp(known->zone, entry->zone) != 0) {
        cluster_set_zone(cluster, position, entry->zone);
        log_info("[node %s] zone has its new value", entry->name);
    }
    if (known->capacity != entry->capacity) {
        cluster_set_capacity(cluster, position, entry->capacity);
        log_info("[node %s] capacity has its new value", entry->name);
    }
}

static void swap_nodes(struct controller_config *config, struct controller_config *fresh)
{
    struct cluster_entry *old = config->nodes;

    config->nodes = fresh->nodes;
    config->node_count = fresh->node_count;
    fresh->nodes = old;
}

static void apply(struct controller *controller, struct controller_config *fresh,
                  struct error *not_taken)
{
    struct controller_config *config = &controller->config;

    tls_set_keyring(controller->tls, &config->cluster.keyring);
    reload_keys(controller_config_sections, controller_live_keys, config, fresh, not_taken);
    swap_nodes(config, fresh);
    if (controller->cluster) {
        cluster_configure(controller->cluster, &config->settings);
        for (uint32_t i = 0; i < config->node_count; i++)
            reload_node(controller->cluster, &config->nodes[i], not_taken);
        controller_wake(controller);
    }
    log_info("reloaded %s; read %zu key%s from %s", controller->config_path,
             COUNTED(config->cluster.keyring.count), config->cluster.key_file);
}

void controller_reload(struct controller *controller)
{
    struct controller_config *config = &controller->config, fresh;
    struct error error;

    if (controller_read_config(controller->config_path, &fresh, &error) == 0 &&
        reload_secrets(&config->cluster, &fresh.cluster, &config->http, &fresh.http, fresh.lines,
                       &error) == 0) {
        *error.text = '\0';
        apply(controller, &fresh, &error);
    } else {
        error_prefix(&error, "the settings and keys stay as they were");
        log_error("%s", error.text);
    }
    events_note_reload(controller, NULL, error.text);
    reload_answer(&error);
    controller_config_free(&fresh);
}
