/* What a controller demands of its config beyond what nalctl does, and --check. */
#include <errno.h>
#include <stdio.h>

#include "common/file.h"
#include "common/listen_address.h"
#include "controller/daemon/controller.h"
#include "controller/state/etcd_probe.h"
#include "controller/state/etcd_tls.h"
#include "controller/state/record_json.h"

static int check_nodes(const char *path, const struct controller_config *config,
                       struct error *error)
{
    if (!config->node_count)
        return error_set(error,
                         "%s: there is no node; add a section [node NAME] with a line "
                         "'address = ...' for each",
                         path);
    if (config->cluster.pool.count <= (uint64_t)config->node_count * CLUSTER_SETS_PER_NODE_MAX)
        return 0;
    error_format(error, "a node holds at most %d addresses; use fewer, or add nodes",
                 CLUSTER_SETS_PER_NODE_MAX);
    return config_blame(config->lines, "cluster", NULL, "addresses", error);
}

static int check_election(const struct controller_config *config, struct error *error)
{
    const char *key;
    SSL_CTX *tls;

    if (config->peers.count && !config->etcd.endpoints.count) {
        error_format(error, "several controllers need etcd to elect their leader; add an [etcd] "
                            "section with its endpoints, or delete this line");
        return config_blame(config->lines, "controller", NULL, "peers", error);
    }
    if (!*config->etcd.ca_file)
        return 0;
    tls = etcd_tls_new(&config->etcd, &key, error);
    if (!tls)
        return config_blame(config->lines, "etcd", NULL, key, error);
    SSL_CTX_free(tls);
    return 0;
}

int controller_read_config(const char *path, struct controller_config *config, struct error *error)
{
    if (controller_config_read(path, config, error) < 0 || check_nodes(path, config, error) < 0 ||
        check_election(config, error) < 0)
        return -1;
    return http_config_finish(&config->http, CONTROLLER_HTTP_PORT, config->lines, error);
}

static int check_saved_state(const struct controller_config *config, struct error *error)
{
    struct cluster_record record = {0};
    struct buffer text = {0};
    int result = 0;

    if (file_read(config->state_file, RECORD_BYTES_MAX, &text, error) < 0)
        result = errno == ENOENT ? 0 : -1;
    else if (record_decode(buffer_span(&text), &config->cluster.pool, &record, error) < 0)
        result = error_wrap(error, "%s", config->state_file);
    cluster_record_free(&record);
    buffer_free(&text);
    return result < 0 ? config_blame(config->lines, "controller", NULL, "state_file", error) : 0;
}

/* A config may be checked before etcd runs, so a member that does not answer is only mentioned. */
static int check_etcd_members(const struct controller_config *config, struct error *error)
{
    struct etcd_probe probes[CONTROLLER_ENDPOINTS_MAX];

    if (etcd_probe_members(&config->etcd, probes, error) < 0)
        return -1;
    for (size_t i = 0; i < config->etcd.endpoints.count; i++) {
        if (probes[i].refusal == ETCD_NO_GATEWAY) {
            *error = probes[i].failure;
            return config_blame(config->lines, "etcd", NULL, "endpoints", error);
        }
        if (*probes[i].failure.text)
            printf("not checked: %s\n", probes[i].failure.text);
    }
    return 0;
}

int controller_check(const char *path, struct error *error)
{
    struct controller_config config;
    int result = controller_read_config(path, &config, error);

    if (result == 0 && listen_address_check(config.listen_host, &config.listen, error) < 0)
        result = config_blame(config.lines, "controller", NULL, "listen", error);
    if (result == 0 && listen_address_probe(config.http.at.address, error) < 0)
        result = config_blame(config.lines, "http", NULL, "listen", error);
    if (result == 0)
        result = config.etcd.endpoints.count ? check_etcd_members(&config, error)
                                             : check_saved_state(&config, error);
    if (result == 0)
        printf("%s is valid: %u address%s on %u node%s\n", path,
               COUNTED_ES(config.cluster.pool.count), config.node_count,
               config.node_count == 1 ? "" : "s");
    controller_config_free(&config);
    return result;
}
